"""The theory at any values of a model's variables, compiling the model again only where a value sizes it."""

import functools
from collections.abc import Iterator, Mapping

import numpy as np

from epika._running.builds import Build, Builds
from epika._running.groups import Grid, group_points
from epika.backends.theory.discrete.scope import daily_flows
from epika.backends.theory.discrete.theory import DailyTheory
from epika.backends.theory.flows import Flows, check_declarations
from epika.backends.theory.theory import Theory
from epika.compiler.ir.arrays import Floats, Ints
from epika.dsl.diagnostics import Code, EpikaError, error

Rows = Mapping[str, Floats]
"""For each name that is given, its value at each point."""

_KEPT = 32


class _Listed(Grid):
    """Points that are listed one by one."""

    def values(self, names: list[str], points: Ints) -> Floats:
        return np.array([self.axes[name][points] for name in names]).reshape(len(names), len(points)).T


def rows_of(grid: Grid, count: int) -> Rows:
    return dict(zip(grid.axes, grid.values(list(grid.axes), np.arange(count)).T, strict=True))


class Points:
    def __init__(self, builds: Builds, scenario: str | None) -> None:
        self.builds, self.daily = builds, builds.base.model.clock is not None
        self.method = "agents" if self.daily else "ssa"
        flows = functools.lru_cache(_KEPT)(lambda build: (daily_flows if self.daily else Flows)(build.model))
        if self.daily:
            flows(builds.base)
        else:
            check_declarations(builds.base.model)

        def theory(build: Build, given: tuple[str, ...]) -> Theory | DailyTheory:
            if self.daily:
                return DailyTheory(build.model, flows(build), scenario, given)
            return Theory(flows(build), scenario, given)

        self._theory = functools.lru_cache(_KEPT)(theory)

    def groups(self, rows: Rows, count: int) -> Iterator[tuple[Build, Theory | DailyTheory, Ints, Floats]]:
        """Each theory that the points need, the points that need it, and their parameters."""
        grid = _Listed(rows)
        for group in group_points(self.builds, grid, count, self.method):
            values = grid.values(list(group.parameters.values()), group.points)
            yield group.build, self._theory(group.build, tuple(group.parameters)), group.points, values

    def check(self, rows: Rows, count: int) -> None:
        """Refuses what has no reproduction number along a run."""
        for _, theory, _, values in self.groups(rows, count):
            if isinstance(theory, DailyTheory):
                span = dict(self.builds.base.model.individual)["%clock"]
                hint = "epika analyze gives its R0 at the start"
                raise error(Code.UNSUPPORTED, "there is no Rt for a model with a %clock", span, hint)
            theory.numbers(values, strict=True)

    def numbers(self, rows: Rows) -> Floats:
        """R0, or NaN where the model is not valid. At least one name is given."""
        count = len(next(iter(rows.values())))
        numbers = np.full(count, np.nan)
        try:
            for _, theory, points, values in self.groups(rows, count):
                numbers[points] = theory.numbers(values)
        except EpikaError:
            for half in (slice(count // 2), slice(count // 2, None)) if count > 1 else ():
                numbers[half] = self.numbers({name: values[half] for name, values in rows.items()})
        return numbers
