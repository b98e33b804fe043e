"""Timing, and the one line that each comparison prints."""

import time


def timed(work):
    """The result, and its processor seconds. Unlike the clock, these ignore other programs."""
    start = time.process_time()
    result = work()
    return result, time.process_time() - start


def line(work, ours, beside, theirs, unit="s"):
    ratio = float(f"{theirs / ours:.3g}")
    print(
        f"| {work} | {ours:.3g} {unit} | {beside} | {theirs:.3g} {unit} | {ratio:,g} |", flush=True
    )
