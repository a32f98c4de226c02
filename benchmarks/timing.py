"""What every benchmark shares: timing, subprocess measurement and the report line."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

ROUNDS = 5


def rate(work: Callable[[], object], items: int, seconds: float = 0.3) -> float:
    """Items per second over at least `seconds`, for a `work` that is already warm."""
    calls, started = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - started) < seconds or not calls:
        work()
        calls += 1
    return calls * items / elapsed


def race(*sides: tuple[Callable[[], object], int], rounds: int = ROUNDS) -> list[float]:
    """Each side's best rate. Rounds alternate, so that a busy machine slows all sides alike."""
    for work, _ in sides:
        work()
    results = [[rate(work, items) for work, items in sides] for _ in range(rounds)]
    return [max(column) for column in zip(*results, strict=True)]


def best_batch(
    make: Callable[[int], Callable[[], object]], sizes: Sequence[int]
) -> tuple[Callable[[], object], int]:
    """The work and the batch size, among `sizes`, that give the highest rate."""
    sides = [(make(size), size) for size in sizes]
    rates = race(*sides, rounds=2)
    return sides[rates.index(max(rates))]


class Usage(NamedTuple):
    seconds: float
    peak_mb: float


def run_python(*arguments: str) -> Usage:
    """Wall time and peak resident memory of a fresh interpreter (Linux units)."""
    started = time.perf_counter()
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, *arguments], stdout=quiet, stderr=quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: python {' '.join(arguments)}")
    return Usage(time.perf_counter() - started, usage.ru_maxrss / 1024)


def report(work: str, ours: float, peer: str, theirs: float, target: float | None) -> None:
    ratio = ours / theirs
    shown = f"{ratio:,.1f}" if ratio >= 2 else f"{ratio:.2f}"
    judged = "" if target is None else f" {verdict(ratio >= target)} (target {target:,g}x)"
    print(f"{work}: {ours:.3g}/s; {peer} {theirs:.3g}/s; {shown}x{judged}", flush=True)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
