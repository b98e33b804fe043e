"""The time and memory of work that spans this process, Spark's JVMs and its Python workers."""

import operator
import os
import sys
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


def _memory():
    held = {}
    for process in _family():
        with suppress(psutil.Error):
            if kind := _kind(process):
                size = process.memory_info().rss
                # A JVM's fork, before it becomes another program, shares all of the JVM's memory.
                combine = max if "JVM" in kind else operator.add
                held[kind] = combine(held.get(kind, 0), size)
    return held | {"all": sum(held.values())}


def _end_everything(memory):
    print(f"Over the limit of memory, with GB of {gigabytes(memory)}", file=sys.stderr, flush=True)
    for process in reversed(_family()):
        with suppress(psutil.Error):
            process.kill()


def cost_of(work, most_bytes=None):
    """Past `most_bytes` in all, this process and its children are killed, as a container would."""
    cost = Cost()
    done = threading.Event()

    def watch():
        while True:
            memory = _memory()
            if most_bytes and memory["all"] > most_bytes:
                _end_everything(memory)
            for kind, size in memory.items():
                cost.memory[kind] = max(cost.memory.get(kind, 0), size)
            if done.wait(0.1 if most_bytes else 0.5):
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    clock = time.perf_counter()
    processor = _processor_seconds()
    try:
        cost.result = work()
        cost.clock = time.perf_counter() - clock
        cost.processor = _processor_seconds() - processor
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
    theirs = gigabytes(beside.memory) if beside else ""
    print(f"| its peak memory, in GB | {gigabytes(cost.memory)} | | {theirs} | |", flush=True)
