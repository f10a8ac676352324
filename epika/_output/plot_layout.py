"""Decides which panels the plot of a result has.

A configuration (`config`) is one scenario at one point of the sweep. With no sweep, the scenarios colour the
lines. One swept name colours them instead, and the last two of several make a heat map. What is left over
becomes facets, which stand side by side.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epika._output.data import ResultData, config_shape
from epika._output.display import evenly_spaced
from epika._output.strata import present_strata
from epika._output.summary import config_labels, config_means
from epika.compiler.ir.arrays import Ints
from epika.compiler.ir.model import Strata

SIZE_RATIO = 12
"""The most by which the peaks of curves on one scale differ."""
_MOST_FACETS = 6
_MOST_PANELS = 24
_MOST_ROWS = 12
_MOST_LINES = 6
_MOST_MEMBER_LINES = 8
_MOST_MULTIPLES = 36
_MOST_MULTIPLES_IN_ALL = 72
_MOST_SECTIONS = 8
MOST_MAPS = 4


class Panel(NamedTuple):
    title: str
    names: Sequence[str]


class Section(NamedTuple):
    """An indexed observable that has a part of the figure to itself."""

    name: str
    strata: Strata
    multiples: Sequence[Panel]
    """A small panel for each member. With none, the section is a heat map."""


@dataclass(frozen=True)
class Layout:
    overlaid: bool
    """Whether the scenarios share each panel."""
    swept: tuple[str, ...]
    """The swept names that vary within a panel."""
    facets: Sequence[Ints]
    """The configurations that each facet shows, with an axis for the scenarios or each `swept` name."""
    titles: Sequence[str]
    panels: Sequence[Panel]
    """Every facet has all the panels."""
    sections: Sequence[Section]
    omissions: Sequence[str]


def lay_out(result: ResultData, names: Sequence[str], by_scenario: bool) -> Layout:
    swept = tuple(name for name, values in result.sweep.items() if len(values) > 1)[-2:]
    overlaid, shape = len(result.scenarios) > 1 and not swept and not by_scenario, config_shape(result)
    inner = [0] if overlaid else [1 + list(result.sweep).index(name) for name in swept]
    configs = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), inner, range(-len(inner), 0))
    configs = configs.reshape(-1, *(shape[axis] for axis in inner))
    facets = [configs[index, ...] for index in evenly_spaced(len(configs), _MOST_FACETS)]
    titles = []
    for facet in facets:
        labels = enumerate(config_labels(result, int(facet.flat[0])), 0 if len(result.scenarios) > 1 else 1)
        titles.append(", ".join(label for axis, label in labels if axis not in inner))
    indexed = {name: each for name, each in present_strata(result._strata, names).items() if each.names[1:]}
    apart = len(facets) == 1 and len(swept) < 2
    sections = list(_sections(indexed, overlaid, bool(swept))) if apart else []
    taken = {name for each in sections for name in each.strata.names}
    rest = [name for name in names if name not in taken]
    panels = [Panel(name, [name]) for name in rest] if inner else _grouped(result, rest, indexed)
    panels, sections = panels[: _MOST_PANELS if len(facets) == 1 else _MOST_ROWS], sections[:_MOST_SECTIONS]
    shown = sum(len(each.names) for each in panels)
    shown += sum(len(each.multiples or each.strata.names) for each in sections)
    omissions = []
    if shown < len(names):
        omissions.append(f"{shown:,} of {len(names):,} observables are shown; choose with --observe.")
    if len(facets) < len(configs):
        omissions.append(f"{len(facets)} of {len(configs):,} combinations are shown.")
    if overlaid and shape[0] > MOST_MAPS and not all(each.multiples for each in sections):
        omissions.append(f"Heat maps show the first {MOST_MAPS} scenarios.")
    return Layout(overlaid, swept, facets, titles, panels, sections, omissions)


def _sections(indexed: dict[str, Strata], overlaid: bool, swept: bool) -> Iterator[Section]:
    """Yields the indexed observables whose members cannot be the lines of one panel."""
    plain = {name for name, each in indexed.items() if max(each.shape) == len(each.names)}
    sizes = {name: len(each.names) for name, each in indexed.items()}
    lines = {name for name in plain if sizes[name] <= _MOST_MEMBER_LINES and not (overlaid or swept)}
    small = {name for name in plain - lines if sizes[name] <= _MOST_MULTIPLES}
    if sum(sizes[name] for name in small) > _MOST_MULTIPLES_IN_ALL:
        small = {name for name in small if sizes[name] <= _MOST_MULTIPLES_IN_ALL // _MOST_SECTIONS}
    room = _MOST_MULTIPLES_IN_ALL
    for name, strata in indexed.items():
        members = [Panel(each[len(name) + 1 : -1], [each]) for each in strata.names]
        if swept and room <= 0:  # A heat map over time has no place for the swept values.
            continue
        if name not in lines:
            room -= len(multiples := members[:_MOST_MULTIPLES] if swept or name in small else [])
            yield Section(name, strata, multiples)


def _grouped(result: ResultData, names: Sequence[str], indexed: dict[str, Strata]) -> list[Panel]:
    """Gives a panel to each indexed observable, and to others that are alike in kind and in size."""
    wanted, order = set(names), {name: index for index, name in enumerate(names)}
    panels = [Panel(name, each.names) for name, each in indexed.items() if each.names[0] in wanted]
    wanted -= {name for each in panels for name in each.names}
    sizes = {name: magnitude(result, name) for name in names if name in wanted}
    kinds: dict[Hashable, list[list[str]]] = {}
    for name in sorted(sizes, key=lambda name: -sizes[name]):
        groups = kinds.setdefault(_kind(result, name), [])
        if not groups or len(groups[-1]) == _MOST_LINES or sizes[groups[-1][0]] > SIZE_RATIO * sizes[name]:
            groups.append([])
        groups[-1].append(name)
    for group in (sorted(group, key=order.__getitem__) for groups in kinds.values() for group in groups):
        panels.append(Panel(", ".join(group), group))
    return sorted(panels, key=lambda panel: order[panel.names[0]])


def _kind(result: ResultData, name: str) -> Hashable:
    """A column that is no observable is Rt, a token, or a species such as `P(x{s})`, of the kind `P`."""
    known = result._annotations.quantities
    if result._deferred is None and name != "Rt":  # An earlier release made the result.
        return None
    return known[name].kind if name in known else name.partition("(")[0]


def magnitude(result: ResultData, name: str) -> float:
    values = config_means(result, name)
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
