"""Time and memory."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Settings:
    peers: tuple[str, ...]
    seconds: float
    repeats: int
    targets_only: tuple[str, ...] = ()
    """The peers that run only where a target refers to them."""


def timed(work: Callable[[], Outcome]) -> tuple[float, Outcome]:
    start = time.perf_counter()
    outcome = work()
    return time.perf_counter() - start, outcome


def median_times(settings: Settings, *works: Callable[[], object]) -> list[float]:
    """Each work's median time. They take turns, so that a busy moment slows them all alike."""
    rounds: list[list[float]] = []
    start = time.perf_counter()
    while len(rounds) < max(1, settings.repeats) or time.perf_counter() - start < settings.seconds:
        rounds.append([timed(work)[0] for work in works])
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def warm_times(settings: Settings, *works: Callable[[], object]) -> list[float]:
    """The same, after one call of each that is not timed."""
    for work in works:
        work()
    return median_times(settings, *works)


def in_new_process(work: Callable[..., Outcome], *arguments: object) -> Outcome:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def peak_megabytes() -> float:
    # On Linux ru_maxrss starts from the parent's peak, so ask for this process's own.
    if sys.platform == "linux":
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
