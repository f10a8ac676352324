"""Plots an equilibrium: the approach to it, or its level over a sweep. Importing this loads matplotlib."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from epika._output.display import evenly_spaced, rounded
from epika._output.figures import finite, headed_figure, label_text, number_ticks, set_heading, style
from epika.compiler.ir.arrays import Floats

_MOST_LINES = 8


@contextlib.contextmanager
def _panels(
    title: str, notes: Sequence[str], key: Mapping[str, Artist], names: list[str], across: str, path: object
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yields a figure with a panel for each observable."""
    columns = 1 if len(names) <= 3 else 2 if len(names) <= 8 else 3
    rows = math.ceil(len(names) / columns)
    with headed_figure(path, title, notes, key, (4.5 + 2.5 * columns, 0.6 + 2.0 * rows)) as figure:
        panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(names))]
        for axes, name in zip(panels, names, strict=True):
            set_heading(axes, name, 24)
            style(axes)
            number_ticks(axes.xaxis)
            number_ticks(axes.yaxis, 5)
        for axes in panels[-columns:]:
            axes.set_xlabel(label_text(across))
        yield figure, panels


def plot_approach(
    title: str,
    notes: Sequence[str],
    times: Floats,
    curves: Floats,
    levels: Mapping[str, float],
    unit: str | None,
    path: object,
) -> Figure:
    across = f"time ({unit})" if unit else "time"
    with _panels(title, notes, {}, list(levels), across, path) as (figure, panels):
        for axes, curve, level in zip(panels, finite(curves), levels.values(), strict=True):
            axes.plot(times, curve, linewidth=1.2)
            axes.margins(x=0)
            if math.isfinite(level):
                axes.axhline(level, color="C3", linestyle="--", linewidth=1)
                axes.set_title(f"equilibrium: {rounded(level)}", loc="right", color="C3", fontsize=9)
            # A first epidemic can dwarf the endemic level.
            if 0 < 50 * level < curve.max(initial=0) and curve.min() >= 0:
                axes.set_yscale("log")
                axes.set_ylim(level / 1000, 2 * curve.max())
    return figure


def plot_branches(
    title: str,
    notes: Sequence[str],
    sweep: Mapping[str, Floats],
    levels: Mapping[str, Floats],
    stable: Any,
    path: object,
) -> Figure:
    """Draws the levels against the first swept name, with a line for each combination of the others."""
    first, *others = sweep
    order, size = sweep[first].argsort(), len(sweep[first])
    across, steady = finite(sweep[first][order]), stable.reshape(size, -1)[order]
    points = itertools.product(*(sweep[name] for name in others))
    labels = [", ".join(f"{name} = {x:g}" for name, x in zip(others, each, strict=True)) for each in points]
    colours = {line: f"C{number}" for number, line in enumerate(evenly_spaced(len(labels), _MOST_LINES))}
    key = {labels[line]: Line2D([], [], color=colour) for line, colour in colours.items() if others}
    notes = [
        *notes,
        "" if steady.all() else "Open circles are unstable.",
        f"{_MOST_LINES} of the {len(labels):,} lines are drawn." * (len(labels) > _MOST_LINES),
    ]
    with _panels(title, notes, key, list(levels), first, path) as (figure, panels):
        for axes, values in zip(panels, levels.values(), strict=True):
            for line, colour in colours.items():
                heights = finite(values.reshape(size, -1)[order, line])
                axes.plot(across, heights, color=colour, linewidth=1.2)
                fills = np.where(steady[:, line], colour, "white").tolist()
                axes.scatter(across, heights, 16, facecolors=fills, edgecolors=colour, zorder=3)
    return figure
