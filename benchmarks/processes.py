"""The time and memory of work that spans this process, Spark's JVMs and its Python workers."""

import os
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import psutil


@dataclass
class Cost:
    """`memory` is the most bytes that each kind of process, and `all` together, held at once."""

    result: Any = None
    clock: float = 0.0
    processor: float = 0.0
    memory: dict[str, int] = field(default_factory=dict)


def _family():
    me = psutil.Process()
    return [me, *me.children(recursive=True)]


def _processor_seconds():
    total = 0.0
    for process in _family():
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


def _kind(process):
    command = " ".join(process.cmdline())
    if "pyspark.daemon" in command or "pyspark.worker" in command:
        return "Python workers"
    if "CoarseGrainedExecutorBackend" in command:
        return "executor JVM"
    if "SparkSubmit" in command:
        return "driver JVM"
    return "driver Python" if process.pid == os.getpid() else None


def cost_of(work):
    cost, done = Cost(), threading.Event()

    def watch():
        while True:
            held = {}
            for process in _family():
                with suppress(psutil.Error):
                    if kind := _kind(process):
                        size = process.memory_info().rss
                        # A JVM's fork, before it becomes another program, shares all of the JVM's memory.
                        held[kind] = (
                            max(held.get(kind, 0), size)
                            if "JVM" in kind
                            else held.get(kind, 0) + size
                        )
            for kind, size in (held | {"all": sum(held.values())}).items():
                cost.memory[kind] = max(cost.memory.get(kind, 0), size)
            if done.wait(0.5):
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    clock, processor = time.perf_counter(), _processor_seconds()
    try:
        cost.result = work()
        cost.clock, cost.processor = time.perf_counter() - clock, _processor_seconds() - processor
    finally:
        done.set()
        watcher.join()
    return cost


def compare(work, ours, beside, theirs):
    sides = [f"{cost.clock:.1f} s ({cost.processor:.0f})" for cost in (ours, theirs)]
    ratios = f"{ours.clock / theirs.clock:.2f} ({ours.processor / theirs.processor:.2f})"
    print(f"| {work} | {sides[0]} | {beside} | {sides[1]} | {ratios} |", flush=True)


def alone(work, cost):
    print(f"| {work} | {cost.clock:.2f} s ({cost.processor:.1f}) | | | |", flush=True)


def gigabytes(memory):
    return ", ".join(f"{kind} {size / 1e9:.2f}" for kind, size in sorted(memory.items()))


def peak_memory(cost, beside=None):
    print(
        f"| its peak memory, in GB | {gigabytes(cost.memory)} | | {gigabytes(beside.memory) if beside else ''} | |",
        flush=True,
    )
