"""Draws a diagram of a model's compartments and flows. A position is the complex number x + iy.

Simulated annealing puts the boxes on a grid, so that straight arrows are short and seldom cross. A layered
layout would suit a graph with few cycles, but compartments often have flows both ways.
"""

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.textpath import text_to_path
from numpy.typing import NDArray

from epika._output.figures import label_text, picture
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.network import Network
from epika.compiler.printing.compartments import Arrow, Box, Compartments, compartments

Points = NDArray[np.complex128]

_RESTARTS = 3
_MOVES = 700  # for each node and start
_MOST_MOVES = 15_000
_CROSSING, _THROUGH, _GRAZING, _SLANT, _BACKWARD = 3.0, 30.0, 3.0, 0.6, 0.5  # layout penalties
NAME_SIZE, NOTE_SIZE, LABEL_SIZE, LEADING = 13.0, 7.0, 8.0, 1.3
_MOST_RULE_NAMES = 4
_CURVE_PARAMETER = np.linspace(0, 1, 121)
_LABEL_FRACTIONS = (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82)
_GRID_SCALES = (1.0, 1.15, 1.3, 1.5)
_DPI, _MOST_PIXELS = 200, 5000
_MARGIN = 10 + 10j
_INK, _FILL = "#33475b", "#e8f0f8"


def _place_on_grid(count: int, edges: Sequence[tuple[int, int]]) -> Points:
    """Returns the grid position of each node. Earlier nodes tend to come first. It is deterministic."""
    once = {frozenset(edge): edge for edge in reversed(edges)}  # The first of two opposite edges is kept.
    pairs = np.array(sorted(once.values()), int).reshape(-1, 2)
    cost = partial(_cost, pairs[:, 0], pairs[:, 1], 0.02 * (np.arange(count) - (count - 1) / 2) / count)
    best = min((_anneal(count, cost, np.random.default_rng(seed)) for seed in range(_RESTARTS)), key=cost)
    best = min((best, -best, best.conj(), -best.conj()), key=cost)
    return best - best.real.min() - 1j * best.imag.min()


def _cost(sources: Ints, targets: Ints, order: Floats, points: Points) -> float:
    tails, spans = points[sources], points[targets] - points[sources]
    lengths = np.abs(spans)
    # Each node in each edge's frame: the real part is along the edge, and the imaginary part across it.
    local = (points - tails[:, None]) * (spans.conj() / lengths)[:, None]
    sides = local.imag
    beside = np.abs(sides[(local.real > 0.01) & (local.real < lengths[:, None] - 0.01)])
    parts = sides[:, sources] * sides[:, targets] < -1e-9
    return float(
        (lengths**1.5).sum()
        + _CROSSING * np.count_nonzero(parts & parts.T) / 2
        + _THROUGH * np.count_nonzero(beside < 0.35)
        + _GRAZING * np.count_nonzero(beside < 0.5)
        + _SLANT * np.count_nonzero(spans.real * spans.imag)
        + _BACKWARD * (np.count_nonzero(spans.real < 0) + 0.3 * np.count_nonzero(spans.imag > 0))
        + 0.5 * np.ptp(points.imag)
        + 0.15 * np.ptp(points.real)
        - order @ (points.real - points.imag)
    )


def _anneal(count: int, cost: Callable[[Points], float], random: np.random.Generator) -> Points:
    rows = math.ceil(math.sqrt(count)) + 1
    cells = np.array([complex(column, row) for row in range(rows) for column in range(rows + 2)])
    moves = min(_MOVES * count, _MOST_MOVES)
    now = cost(cells[:count])
    best, least = cells[:count].copy(), now
    allowed = np.geomspace(5, 0.05, moves) * random.exponential(size=moves)
    swaps = np.column_stack([random.integers(count, size=moves), random.integers(len(cells), size=moves)])
    for (one, other), allowance in zip(swaps.tolist(), allowed.tolist(), strict=True):
        cells[one], cells[other] = cells[other], cells[one]
        if (then := cost(cells[:count])) > now + allowance:
            cells[one], cells[other] = cells[other], cells[one]
        elif (now := then) < least:
            best, least = cells[:count].copy(), now
    return best


class Rectangle(NamedTuple):
    centre: complex
    size: complex

    def covers(self, points: Points, margin: complex = 0j) -> int:
        return int(np.count_nonzero(self.inside(points, margin)))

    def inside(self, points: Points, margin: complex = 0j) -> np.typing.NDArray[np.bool_]:
        gaps, half = points - self.centre, (self.size + margin) / 2
        return (np.abs(gaps.real) < half.real) & (np.abs(gaps.imag) < half.imag)


@dataclass(frozen=True)
class DiagramLayout:
    boxes: tuple[Rectangle, ...]
    curves: tuple[Points, ...]
    labels: tuple[Rectangle, ...]
    clashes: float
    """A penalty for labels that overlap boxes, arrows or each other."""


def box_lines(box: Box) -> list[tuple[str, float]]:
    """Returns each line of text in a box, with its font size."""
    size = NAME_SIZE if len(box.name) < 12 else 9.0
    return [(label_text(box.name), size), *((label_text(note), NOTE_SIZE) for note in box.notes)]


def label_lines(arrow: Arrow) -> list[str]:
    names = list(arrow.names)
    if len(names) > _MOST_RULE_NAMES:
        names[_MOST_RULE_NAMES - 1 :] = [f"{len(names) - _MOST_RULE_NAMES + 1} more"]
    listed = [f"{name}," for name in names[:-1]] + names[-1:]
    return [
        label_text(line) for name in listed for line in textwrap.wrap(name, 17, max_lines=3, placeholder="…")
    ]


def lay_out_diagram(model: Compartments) -> DiagramLayout:
    """Positions the boxes, arrows and labels, in points. It widens the grid until the labels fit."""
    sizes = [_size(box_lines(box)) + 14 + 10j for box in model.boxes]
    size = complex(max(50, *(each.real for each in sizes)), max(32, *(each.imag for each in sizes)))
    labels = [_size((line, LABEL_SIZE) for line in label_lines(arrow)) + 4 + 2j for arrow in model.arrows]
    # An inflow, an outflow or a loop gets an empty grid cell to point from or to.
    ends, count = [], len(sizes)
    for source, target, *_ in model.arrows:
        lone = source == target or None in (source, target)
        ends.append((count if source is None else source, count if target in (None, source) else target))
        count += lone
    cells = _place_on_grid(count, [(one, other) for one, other in ends if other is not None])
    pitch = size + complex(
        max((each.real for each in labels), default=0) + 34, 62 + 2 * len(sizes) * (len(sizes) > 12)
    )
    tries = []
    for scale in _GRID_SCALES:
        centres = scale * (cells.real * pitch.real + 1j * cells.imag * pitch.imag)
        boxes = [Rectangle(centre, size) for centre in centres[: len(sizes)].tolist()]
        curves = [
            _curve(arrow, centres[one], centres[other], (other, one) in ends, boxes)
            for arrow, (one, other) in zip(model.arrows, ends, strict=True)
        ]
        tries.append(_place_labels(boxes, curves, labels))
        if not tries[-1].clashes:
            break
    return min(tries, key=lambda each: each.clashes)


def _size(lines: Iterable[tuple[str, float]]) -> complex:
    width = height = 0.0
    for text, size in lines:
        width = max(
            width, text_to_path.get_text_width_height_descent(text, FontProperties(size=size), False)[0]
        )
        height += size * LEADING
    return complex(width, height)


def _curve(arrow: Arrow, start: complex, end: complex, two_way: bool, boxes: Sequence[Rectangle]) -> Points:
    span, t = end - start, _CURVE_PARAMETER
    across = 1j * span / abs(span)
    if arrow.source == arrow.target:
        points = start + span * 0.55 * np.sin(np.pi * t) + across * 16 * np.sin(2 * np.pi * t)
    elif arrow.source is None:
        points = end - span * 0.8 * (1 - t)
    else:
        points = start + span * t * (0.8 if arrow.target is None else 1) + across * 6 * two_way
    for box in {arrow.source, arrow.target}:
        if box is not None:
            points = points[~boxes[box].inside(points, 3 + 3j)]
    return points


def _place_labels(boxes: list[Rectangle], curves: list[Points], sizes: list[complex]) -> DiagramLayout:
    """Puts each label at the best position beside its arrow, in two greedy passes."""
    labels: dict[int, Rectangle] = {}
    clashes = [0.0] * len(curves)
    every = np.concatenate([np.zeros(0, complex), *curves])
    for number in [*range(len(curves))] * 2:
        labels.pop(number, None)
        others = [*boxes, *labels.values()]
        centres, spans = np.array([each.centre for each in others]), np.array([each.size for each in others])
        options = []
        for rank, candidate in enumerate(_label_candidates(curves[number], sizes[number])):
            gaps, room = centres - candidate.centre, (spans + candidate.size) / 2
            hits = np.count_nonzero((np.abs(gaps.real) < room.real) & (np.abs(gaps.imag) < room.imag))
            clash = 100 * int(hits) + candidate.covers(every)
            crowding = candidate.covers(every, 12 + 12j) - candidate.covers(curves[number], 12 + 12j)
            options.append((clash, rank + crowding, rank, candidate))
        clashes[number], *_, labels[number] = min(options, key=lambda option: option[:3])
    return DiagramLayout(
        tuple(boxes), tuple(curves), tuple(labels[n] for n in range(len(curves))), sum(clashes)
    )


def _label_candidates(curve: Points, size: complex) -> Iterable[Rectangle]:
    for share in _LABEL_FRACTIONS:
        index = min(int(share * len(curve)), len(curve) - 2)
        heading = curve[index + 1] - curve[index]
        across = 1j * heading / abs(heading)
        reach = (abs(across.real) * size.real + abs(across.imag) * size.imag) / 2 + 1.5
        for side in sorted((across, -across), key=lambda each: (-round(each.imag, 3), -each.real)):
            yield Rectangle(complex(curve[index] + side * reach), size)


def draw_diagram(network: Network, path: str) -> None:
    with picture(path) as figure:
        draw_compartments(network, figure)
        figure.set_dpi(min(_DPI, _MOST_PIXELS / max(figure.get_size_inches())))


def draw_compartments(network: Network, figure: Figure) -> None:
    model = compartments(network)
    layout = lay_out_diagram(model)
    axes = _canvas(figure, layout)
    for box, patch in zip(model.boxes, layout.boxes, strict=True):
        _draw_box(axes, box, patch)
    for arrow, curve, label in zip(model.arrows, layout.curves, layout.labels, strict=True):
        _draw_arrow(axes, arrow, curve, label)


def _canvas(figure: Figure, layout: DiagramLayout) -> Axes:
    """Sizes the figure to the layout, and returns axes whose unit is one point."""
    corners = [
        each.centre + sign * each.size / 2 for each in (*layout.boxes, *layout.labels) for sign in (1, -1)
    ]
    points = np.concatenate([np.array(corners), *layout.curves])
    low = complex(points.real.min(), points.imag.min()) - _MARGIN
    high = complex(points.real.max(), points.imag.max()) + _MARGIN
    figure.set_size_inches((high - low).real / 72, (high - low).imag / 72)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(low.real, high.real), ylim=(low.imag, high.imag))
    axes.set_axis_off()
    return axes


def _draw_box(axes: Axes, box: Box, patch: Rectangle) -> None:
    corner, size = patch.centre - patch.size / 2, patch.size
    style = "round,pad=0,rounding_size=5"
    axes.add_patch(
        FancyBboxPatch((corner.real, corner.imag), size.real, size.imag, style, fc=_FILL, ec=_INK, zorder=2)
    )
    _write(axes, box_lines(box), patch.centre)


def _draw_arrow(axes: Axes, arrow: Arrow, curve: Points, label: Rectangle) -> None:
    axes.plot(
        curve.real[:-2],
        curve.imag[:-2],
        color=_INK,
        linewidth=0.9,
        linestyle="--" if arrow.timeline else "-",
        zorder=1,
    )
    tail, tip = ((each.real, each.imag) for each in curve[[-3, -1]].tolist())
    axes.add_patch(
        FancyArrowPatch(tail, tip, arrowstyle="-|>", mutation_scale=11, color=_INK, shrinkA=0, shrinkB=0)
    )
    _write(axes, [(line, LABEL_SIZE) for line in label_lines(arrow)], label.centre)


def _write(axes: Axes, lines: list[tuple[str, float]], centre: complex) -> None:
    top = centre.imag + sum(size for _, size in lines) * LEADING / 2
    for text, size in lines:
        axes.text(
            centre.real,
            top - size,
            text,
            fontsize=size,
            ha="center",
            va="baseline",
            color="0.1",
            usetex=False,
        )
        top -= size * LEADING
