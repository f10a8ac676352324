"""The end time of a run, and the times of its rows."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from epika._running.builds import Build
from epika._running.groups import Grid, Group, over_points
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.times import snap
from epika.dsl import limits
from epika.dsl.diagnostics import Code, error

_DEFAULT_UNTIL = 100.0


def default_until(groups: Sequence[Group], grid: Grid) -> float:
    """The model's `%until` under the values given. Where a sweep changes it, the latest."""
    return max(_checked(end) for group in groups for end in _ends(group, grid))


def end_of(build: Build) -> float:
    """The `%until` of a model with every value compiled in."""
    return _DEFAULT_UNTIL if build.until is None else _checked(build.until)


def _checked(end: float) -> float:
    if not 0 <= end < math.inf:
        raise error(Code.TIMELINE, f"%until is {end:g} with these values", hint="it must be 0 or later")
    return end


def _ends(group: Group, grid: Grid) -> Iterable[float]:
    until = group.build.model.until
    return [_DEFAULT_UNTIL] if until is None else over_points(group, grid, until)


def row_times(until: float, step: float) -> Floats:
    """Each multiple of the step, and the end time whether it is one or not."""
    limits.check(until / step, limits.ROWS, "rows", hint="use a longer --step or an earlier --until")
    times = snap(np.append(np.arange(int(until / step) + 1) * step, until))
    times = np.append(times[times < times[-1]], times[-1])
    times.flags.writeable = False
    return times
