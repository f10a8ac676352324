"""Lists the points of a sweep and its draws, and groups them by the compiled model that they need.

Most values are passed at run time, so most sweeps are one group. A value has to be compiled in if it is
structural, is infinite, or replaces a formula that depends on the state.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from epika._builds import Build, Builds
from epika._draws import Draws
from epika._options import Options
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import at_start_of_each, evaluate
from epika.compiler.ir.expr import Expr, Var, postorder
from epika.dsl.diagnostics import Code, EpikaError, error


@dataclass(frozen=True)
class Grid:
    """The values of each name that is set (one value), swept or drawn. A point is one combination of them.

    The draw changes fastest from point to point, and then the last swept name.
    """

    axes: Mapping[str, Floats]
    draws: Draws | None = None

    @staticmethod
    def of(options: Options) -> "Grid":
        fixed = {name: np.array([value]) for name, value in options.params.items()}
        return Grid({**fixed, **options.sweep}, options.draws if isinstance(options.draws, Draws) else None)

    @property
    def names(self) -> list[str]:
        return [*self.axes, *self.draws.values] if self.draws else list(self.axes)

    def values(self, names: list[str], points: Ints) -> Floats:
        """Returns the values at some points, as a (point, name) array."""
        columns, stride = {}, self.draws.count if self.draws else 1
        for name in self.draws.values.keys() & names if self.draws else ():
            columns[name] = self._every(name)[points % stride]
        for name, axis in reversed(list(self.axes.items())):
            columns[name] = axis if len(axis) == 1 else axis[points // stride % len(axis)]
            stride *= len(axis)
        values = np.empty((len(points), len(names)))
        for column, name in enumerate(names):
            values[:, column] = columns[name]
        return values

    def _every(self, name: str) -> Floats:
        return self.draws.values[name] if self.draws and name not in self.axes else self.axes[name]

    def is_ever_infinite(self, name: str, points: Ints) -> bool:
        every = self._every(name)
        if len(every) == 1:
            return math.isinf(every[0])
        return bool(np.isinf(every).any() and np.isinf(self.values([name], points)).any())


@dataclass(frozen=True)
class Group:
    """The points of a grid that share one build."""

    build: Build
    points: Ints
    parameters: Mapping[str, str]
    """Maps each variable that is passed at run time to the name in the grid that sets it."""
    fault: EpikaError | None = None
    """Why the model does not compile with these draws. They are then left out of the run."""


def initial_values(group: Group, grid: Grid, expression: Expr) -> Iterator[float]:
    """Yields the values that an expression has at time 0, over the points of a group."""
    model = group.build.model

    used = (node.name for node in postorder([expression], model.declared_operands) if isinstance(node, Var))
    keys = [name for name in used if name in group.parameters]
    if not keys:
        yield evaluate(model, expression)
        return
    columns = grid.values([group.parameters[key] for key in keys], group.points).T
    yield from np.unique(at_start_of_each(model, expression, dict(zip(map(Var, keys), columns, strict=True))))


def group_points(builds: Builds, grid: Grid, points: int, method: str) -> list[Group]:
    return list(_groups(builds, builds.base, grid, np.arange(points), method))


def _groups(builds: Builds, build: Build, grid: Grid, points: Ints, method: str) -> Iterator[Group]:
    """Splits points by the values that have to be compiled in.

    It recurses on each part, since compiling one value in can change which others are structural.
    """
    setters = _not_compiled_in(build, grid, points)
    variables = build.model.variables
    structural = {
        key for key in setters if key in build.model.structural or variables[key].follows is not None
    }
    infinite = {name for name in set(setters.values()) if grid.is_ever_infinite(name, points)}
    if setters and not structural and not infinite:
        structural = setters.keys() & build.structural(method)
    keys = [key for key, name in setters.items() if key in structural or name in infinite]
    if not keys:
        yield Group(build, points, setters)
        return
    parts = defaultdict(list)
    for point, row in zip(points, grid.values([setters[key] for key in keys], points).tolist(), strict=True):
        pairs = zip(keys, row, strict=True)
        parts[tuple((key, value) for key, value in pairs if key in structural or np.isinf(value))].append(
            point
        )
    for settings, part in parts.items():
        try:
            changed = builds.changed(build, dict(settings))
        except EpikaError as fault:
            if not (grid.draws and any(setters[key] in grid.draws.values for key, _ in settings)):
                raise
            yield Group(build, np.array(part), {}, fault)
        else:
            yield from _groups(builds, changed, grid, np.array(part), method)


def _not_compiled_in(build: Build, grid: Grid, points: Ints) -> dict[str, str]:
    """Returns `setters_of` without the variables that the build already has at the same value."""
    setters, compiled_in = setters_of(build, grid), {}
    for name, value in build.settings:
        compiled_in.update(dict.fromkeys(build.targets(name), value))
    return {
        key: name
        for key, name in sorted(setters.items())
        if key not in compiled_in or (grid.values([name], points) != compiled_in[key]).any()
    }


def setters_of(build: Build, grid: Grid) -> dict[str, str]:
    """Maps each variable to the name in the grid that sets it. `v[child]` wins over `v`."""
    setters: dict[str, str] = {}
    for name in sorted(grid.names, key=lambda name: -len(build.targets(name))):
        setters.update(dict.fromkeys(build.targets(name), name))
    used = set(setters.values())
    for name in grid.names:
        if name not in used:
            key = build.targets(name)[0]
            raise error(Code.CALL, f"{key} is given twice, as {name} and as {setters[key]}")
    return setters
