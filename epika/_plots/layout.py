"""What goes in which panel.

The last two swept names that have several values make a heat map, or the only one grades the lines. The
scenarios, and any other swept names, stand side by side.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epika._output import cells
from epika._output.preview import spread
from epika._result import Result
from epika._running.arguments import family
from epika.compiler.ir.arrays import Floats, Ints

_MOST_FACETS = 6
_MOST_PANELS = 24
_MOST_ROWS = 12
_MOST_LINES = 6
_SIZE_RATIO = 12  # between the largest and the smallest peak in one panel


@dataclass(frozen=True)
class Facet:
    title: str
    cells: Ints
    """With an axis for each graded name."""


@dataclass(frozen=True)
class Layout:
    graded: tuple[str, ...]
    facets: Sequence[Facet]
    panels: Sequence[Sequence[str]]
    """The observables of each. Every facet has all the panels."""
    omissions: Sequence[str]


def lay_out(result: Result, names: Sequence[str]) -> Layout:
    graded = tuple(name for name, values in result.sweep.items() if len(values) > 1)[-2:]
    shape = cells.shape_of(result)
    inner = [1 + list(result.sweep).index(name) for name in graded]
    numbers = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), inner, range(-len(inner), 0))
    numbers = numbers.reshape(-1, *(shape[axis] for axis in inner))
    facets = [_facet(result, numbers[place, ...], inner) for place in spread(len(numbers), _MOST_FACETS)]
    most = _MOST_PANELS if len(facets) == 1 else _MOST_ROWS
    panels = ([[name] for name in names] if graded else _alike(result, names))[:most]
    omissions = []
    if (shown := sum(map(len, panels))) < len(names):
        omissions.append(f"{shown} of {len(names):,} observables shown; choose with --observe")
    if len(facets) < len(numbers):
        omissions.append(f"{len(facets)} of {len(numbers):,} combinations shown")
    return Layout(graded, facets, panels, omissions)


def _facet(result: Result, numbers: Ints, inner: Sequence[int]) -> Facet:
    labels = enumerate(cells.labels(result, int(numbers.flat[0])), 0 if len(result.scenarios) > 1 else 1)
    return Facet(", ".join(label for axis, label in labels if axis not in inner), numbers)


def _alike(result: Result, names: Sequence[str]) -> list[list[str]]:
    """The members of an indexed observable go together. Others share a panel with those of their size."""
    families: dict[str, list[str]] = {}
    for name in names:
        if family(name) != name:
            families.setdefault(family(name), []).append(name)
    sizes = {name: _size(cells.means(result, name)) for name in names if family(name) == name}
    groups: list[list[str]] = []
    for name in sorted(sizes, key=lambda name: -sizes[name]):
        if not groups or len(groups[-1]) == _MOST_LINES or sizes[groups[-1][0]] > _SIZE_RATIO * sizes[name]:
            groups.append([])
        groups[-1].append(name)
    place = {name: number for number, name in enumerate(names)}
    panels = [sorted(group, key=place.__getitem__) for group in (*groups, *families.values())]
    return sorted(panels, key=lambda panel: place[panel[0]])


def _size(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
