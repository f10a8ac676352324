"""Evaluates the theory at many points, recompiling the model only when a structural parameter changes."""

import functools
from collections.abc import Iterator, Mapping

import numpy as np

from epika._builds import Build, Builds
from epika._sweep import Grid, group_points
from epika.backends.theory.continuous import ContinuousTheory
from epika.backends.theory.discrete import DiscreteTheory
from epika.backends.theory.discrete.partition import check_discrete
from epika.backends.theory.outbreak_model import check_declarations
from epika.compiler.ir.arrays import Floats, Ints
from epika.dsl.diagnostics import Code, EpikaError, error

Rows = Mapping[str, Floats]
"""For each variable that is given, its value at each point."""

_KEPT = 32


class _Listed(Grid):
    """A grid whose points are listed one by one, rather than formed from all combinations of its axes."""

    def values(self, names: list[str], points: Ints) -> Floats:
        return np.array([self.axes[name][points] for name in names]).reshape(len(names), len(points)).T


def rows_of(grid: Grid, count: int) -> Rows:
    return dict(zip(grid.axes, grid.values(list(grid.axes), np.arange(count)).T, strict=True))


class Points:
    """Chooses the continuous-time or discrete-time theory for a model, and caches one for each build."""

    def __init__(self, builds: Builds, scenario: str | None) -> None:
        self.builds, self._scenario, self._discrete = builds, scenario, builds.base.model.clock is not None
        self.method = "agents" if self._discrete else "ssa"
        (check_discrete if self._discrete else check_declarations)(builds.base.model)
        self._theory = functools.lru_cache(_KEPT)(self._make_theory)

    def _make_theory(self, build: Build, given: tuple[str, ...]) -> ContinuousTheory | DiscreteTheory:
        return (DiscreteTheory if self._discrete else ContinuousTheory)(build.model, self._scenario, given)

    def groups(
        self, rows: Rows, count: int
    ) -> Iterator[tuple[Build, ContinuousTheory | DiscreteTheory, Ints, Floats]]:
        """Yields each build that the points need, with its theory, its points and their parameter values."""
        grid = _Listed(rows)
        for group in group_points(self.builds, grid, count, self.method):
            values = grid.values(list(group.parameters.values()), group.points)
            yield group.build, self._theory(group.build, tuple(group.parameters)), group.points, values

    def check(self, rows: Rows, count: int) -> None:
        """Raises an error if Rt cannot be computed at one of the points."""
        for _, theory, _, values in self.groups(rows, count):
            if isinstance(theory, DiscreteTheory):
                span = dict(self.builds.base.model.individual)["%clock"]
                hint = "epika analyze gives its R0 at the start"
                raise error(Code.UNSUPPORTED, "there is no Rt for a model with a %clock", span, hint)
            theory.r0(values, strict=True)

    def r0(self, rows: Rows) -> Floats:
        """Computes R0 at each point, or NaN where the model is not valid. `rows` must not be empty."""
        count = len(next(iter(rows.values())))
        numbers = np.full(count, np.nan)
        try:
            for _, theory, points, values in self.groups(rows, count):
                numbers[points] = theory.r0(values)
        except EpikaError:
            for half in (slice(count // 2), slice(count // 2, None)) if count > 1 else ():
                numbers[half] = self.r0({name: values[half] for name, values in rows.items()})
        return numbers
