"""Where the boxes, arrows and labels of a diagram go, in points. A place is the complex number x + iy."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from epika._plots.grid import Points, arrange
from epika._plots.style import plain
from epika.compiler.printing.compartments import Arrow, Box, Compartments

NAME_SIZE, NOTE_SIZE, LABEL_SIZE, LEADING = 13.0, 7.0, 8.0, 1.3
_MOST_NAMES = 4
_ALONG = np.linspace(0, 1, 121)
_SPOTS = (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82)
_SPREADS = (1.0, 1.15, 1.3, 1.5)


class Patch(NamedTuple):
    centre: complex
    size: complex

    def covers(self, points: Points, margin: complex = 0j) -> int:
        return int(np.count_nonzero(self.inside(points, margin)))

    def inside(self, points: Points, margin: complex = 0j) -> np.typing.NDArray[np.bool_]:
        gaps, half = points - self.centre, (self.size + margin) / 2
        return (np.abs(gaps.real) < half.real) & (np.abs(gaps.imag) < half.imag)

    def overlaps(self, other: "Patch") -> bool:
        return bool(self.covers(np.array([other.centre]), other.size))


@dataclass(frozen=True)
class Sketch:
    boxes: tuple[Patch, ...]
    curves: tuple[Points, ...]
    labels: tuple[Patch, ...]
    clashes: float
    """How badly labels lie on other things."""


def box_lines(box: Box) -> list[tuple[str, float]]:
    """Each line of text, and its size."""
    size = NAME_SIZE if len(box.name) < 12 else 9.0
    return [(plain(box.name), size), *((plain(note), NOTE_SIZE) for note in box.notes)]


def label_lines(arrow: Arrow) -> list[str]:
    names = list(arrow.names)
    if len(names) > _MOST_NAMES:
        names[_MOST_NAMES - 1 :] = [f"{len(names) - _MOST_NAMES + 1} more"]
    listed = [f"{name}," for name in names[:-1]] + names[-1:]
    return [plain(line) for name in listed for line in textwrap.wrap(name, 17, max_lines=3, placeholder="…")]


def sketch(model: Compartments) -> Sketch:
    """Spreads the grid until the labels fit."""
    sizes = [_size(box_lines(box)) + 14 + 10j for box in model.boxes]
    size = complex(max(50, *(each.real for each in sizes)), max(32, *(each.imag for each in sizes)))
    labels = [_size((line, LABEL_SIZE) for line in label_lines(arrow)) + 4 + 2j for arrow in model.arrows]
    # What comes from outside, leaves or loops back has a cell of its own to do it in.
    ends, count = [], len(sizes)
    for source, target, *_ in model.arrows:
        lone = source == target or None in (source, target)
        ends.append((count if source is None else source, count if target in (None, source) else target))
        count += lone
    cells = arrange(count, [(one, other) for one, other in ends if other is not None])
    pitch = size + complex(
        max((each.real for each in labels), default=0) + 34, 62 + 2 * len(sizes) * (len(sizes) > 12)
    )
    tries = []
    for spread in _SPREADS:
        places = spread * (cells.real * pitch.real + 1j * cells.imag * pitch.imag)
        boxes = [Patch(place, size) for place in places[: len(sizes)].tolist()]
        curves = [
            _curve(arrow, places[one], places[other], (other, one) in ends, boxes)
            for arrow, (one, other) in zip(model.arrows, ends, strict=True)
        ]
        tries.append(_labelled(boxes, curves, labels))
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


def _curve(arrow: Arrow, start: complex, end: complex, two_way: bool, boxes: Sequence[Patch]) -> Points:
    span, t = end - start, _ALONG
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


def _labelled(boxes: list[Patch], curves: list[Points], sizes: list[complex]) -> Sketch:
    """Each label takes the best spot beside its arrow, and then has a second try among the others."""
    labels: dict[int, Patch] = {}
    clashes = [0.0] * len(curves)
    every = np.concatenate([np.zeros(0, complex), *curves])
    for number in [*range(len(curves))] * 2:
        labels.pop(number, None)
        others = [*boxes, *labels.values()]
        centres, spans = np.array([each.centre for each in others]), np.array([each.size for each in others])
        options = []
        for rank, spot in enumerate(_spots(curves[number], sizes[number])):
            gaps, room = centres - spot.centre, (spans + spot.size) / 2
            hits = np.count_nonzero((np.abs(gaps.real) < room.real) & (np.abs(gaps.imag) < room.imag))
            clash = 100 * int(hits) + spot.covers(every)
            crowding = spot.covers(every, 12 + 12j) - spot.covers(curves[number], 12 + 12j)
            options.append((clash, rank + crowding, rank, spot))
        clashes[number], *_, labels[number] = min(options, key=lambda option: option[:3])
    return Sketch(tuple(boxes), tuple(curves), tuple(labels[n] for n in range(len(curves))), sum(clashes))


def _spots(curve: Points, size: complex) -> Iterable[Patch]:
    for share in _SPOTS:
        place = min(int(share * len(curve)), len(curve) - 2)
        heading = curve[place + 1] - curve[place]
        across = 1j * heading / abs(heading)
        reach = (abs(across.real) * size.real + abs(across.imag) * size.imag) / 2 + 1.5
        for side in sorted((across, -across), key=lambda each: (-round(each.imag, 3), -each.real)):
            yield Patch(complex(curve[place] + side * reach), size)
