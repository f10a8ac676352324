"""Finds how much memory is free, and estimates how much a population of agents needs."""

import contextlib
import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from epika._sweep import Grid, Group, initial_values
from epika.compiler.ir.expr import Expr
from epika.compiler.ir.links import Draw, Link, own_inputs
from epika.dsl import limits
from epika.dsl.diagnostics import Code, error

_SMALL = 64 * 10**6  # bytes; anything smaller is not checked
_OVERHEAD = 400 * 10**6  # bytes that numba, the threads and their tasks need besides the result
_GROWTH = 3  # the factor by which timers and new links may enlarge a population
_AGENT, _NUMBER, _LINK_KIND, _LINK_END = 40, 8, 12, 8  # lower bounds on the bytes for each
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def threads_that_fit(threads: int, population: int, agents: int, result: int) -> int:
    """Returns how many threads fit in memory, if each holds `population` bytes besides the one `result`."""
    require_memory(population, "one run", f"{agents:,} agents", "use fewer agents or links, or a --cluster")
    if _GROWTH * population * threads <= _SMALL or not population:
        return threads
    return max(1, min(threads, (min(_free_bytes()) - _OVERHEAD - result) // (_GROWTH * population)))


def is_small(needed: int) -> bool:
    """Whether so few bytes need no check."""
    return needed <= _SMALL


def require_memory(needed: int, what: str, size: str, hint: str) -> None:
    """Raises an error if fewer than `needed` bytes are free."""
    if not is_small(needed) and needed > (free := max(min(_free_bytes()) - _OVERHEAD, 0)):
        message = (
            f"{what} needs {_format_bytes(needed)} of memory ({size}), and {_format_bytes(free)} is free"
        )
        raise error(Code.LIMIT, message, hint=hint)


def _format_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def _free_bytes() -> Iterator[int]:
    """Yields the bytes that this process may still allocate, under each limit that applies to it."""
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
    """Yields the memory limits of this process's control group and its ancestors, under cgroups v1 or v2."""
    try:
        lines = _OWN_CGROUPS.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return
    files = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}
    for _, controller, group in (line.split(":", 2) for line in lines):
        if controller in files:
            (root, file), own = files[controller], Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):
                    yield int(Path(_CGROUP_ROOT, root, folder, file).read_bytes())


def population_size(groups: Sequence[Group], grid: Grid) -> tuple[int, int]:
    """Returns a lower bound on the bytes of the largest initial population, and its number of agents."""
    return max(_group_size(group, grid) for group in groups)


def _group_size(group: Group, grid: Grid) -> tuple[int, int]:
    model = group.build.model
    agents = sum(_largest(group, grid, init.amount) * len(init.agents) for init in model.inits)
    if agents > limits.AGENTS:
        return 0, 0  # The method refuses this itself, and names the line.
    each = _AGENT + _NUMBER * min((len(kind.numbers) for kind in model.agent_types), default=0)
    ends = sum(_link_ends(group, grid, link, agents) for link in model.links)
    return int(agents * (each + _LINK_KIND * len(model.links)) + _LINK_END * ends), int(agents)


def _link_ends(group: Group, grid: Grid, link: Link, agents: float) -> float:
    """Estimates how many link ends a generator makes. One that links only some agents counts as 0."""
    generator = link.generator
    if generator is None:
        return 0
    if generator.edges is not None:
        return generator.edges.size
    if len(group.build.model.agent_types) > 1 or not generator.cases or generator.cases[0][0].tests:
        return 0
    degree = generator.cases[0][1]
    if isinstance(degree, Draw) and degree.distribution == "poisson":
        degree = degree.arguments[0]
    ends = 0 if own_inputs(degree) else agents * _largest(group, grid, degree)
    return ends if ends <= 2 * limits.LINKS else 0


def _largest(group: Group, grid: Grid, expression: Expr) -> float:
    return max([0.0, *filter(math.isfinite, initial_values(group, grid, expression))])
