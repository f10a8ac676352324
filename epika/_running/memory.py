"""Refusing a result that would not fit in memory, before any time is spent on it."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

from epika._running.options import Options
from epika._running.summary import STATISTICS
from epika.dsl.diagnostics import Code, error

_SMALL = 64 * 10**6  # bytes that are not worth a look
_WORKING = 400 * 10**6  # what numba, the threads and their batches take beside the result
_GROWTH = 3  # times its least size that a population may come to, with its timers and new links
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def check_memory(options: Options, columns: int, rows: int) -> int:
    """Gives the bytes that the result needs."""
    points = len(options.scenarios) * options.points
    paths = points * options.runs
    if options.summary:
        # Each thread may hold the runs of an unfinished point, and of one that it is summarising.
        paths = points * len(STATISTICS) + min(points, 2 * options.threads) * options.runs
    size = f"{points * options.runs:,} runs x {columns:,} observables x {rows:,} rows"
    hint = f"shrink it with {', '.join(_remedies(options, columns))}"
    check_room(needed := 8 * paths * columns * rows, "the result", size, hint)
    return needed


def threads_that_fit(threads: int, population: int, agents: int, result: int) -> int:
    """Each thread holds a `population` of at least so many bytes, beside the one `result`."""
    check_room(population, "one run", f"{agents:,} agents", "use fewer agents or links, or a --cluster")
    if _GROWTH * population * threads <= _SMALL or not population:
        return threads
    return max(1, min(threads, (min(_headroom()) - _WORKING - result) // (_GROWTH * population)))


def check_room(needed: int, what: str, size: str, hint: str) -> None:
    if needed > _SMALL and needed > (free := max(min(_headroom()) - _WORKING, 0)):
        message = f"{what} needs {_bytes(needed)} of memory ({size}), and {_bytes(free)} is free"
        raise error(Code.LIMIT, message, hint=hint)


def _remedies(options: Options, columns: int) -> Iterator[str]:
    if not options.summary and options.runs > len(STATISTICS) and options.points > 1:
        yield "--summary"
    if columns > 1:
        yield "--observe"
    if options.runs > 1:
        yield "fewer --runs"
    if options.points > 1:
        yield "a coarser --sweep"
    yield "a longer --step or an earlier --until"


def _bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def _headroom() -> Iterator[int]:
    """How much more this process may take, by each limit that it is under."""
    import psutil

    used = psutil.Process().memory_info()
    yield psutil.virtual_memory().available
    for limit in _cgroup_limits():
        yield limit - used.rss
    if sys.platform == "linux":
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - taken


def _cgroup_limits() -> Iterator[int]:
    """Those of this process's control group and of each above it, in either version of cgroups."""
    try:
        lines = _OWN_GROUPS.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return
    files = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}
    for _, controller, group in (line.split(":", 2) for line in lines):
        if controller in files:
            (root, file), own = files[controller], Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):
                    yield int(Path(_GROUPS, root, folder, file).read_bytes())
