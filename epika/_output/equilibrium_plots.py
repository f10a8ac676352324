"""Plots an equilibrium: the approach to it, or its level over a sweep. Importing this loads matplotlib."""

import contextlib
import itertools
import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epika._output.display import evenly_spaced, rounded
from epika._output.plots import label_text, picture
from epika.compiler.ir.arrays import Floats

_MOST_LINES = 8


@contextlib.contextmanager
def _panels(title: str, names: list[str], across: str, path: object) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yields a figure with a panel for each observable."""
    columns = 1 if len(names) <= 3 else 2 if len(names) <= 8 else 3
    rows, width = math.ceil(len(names) / columns), 3.5 + 3.5 * columns
    with contextlib.ExitStack() as stack:
        if path is None:
            from matplotlib import pyplot

            figure = pyplot.figure()
        else:
            figure = stack.enter_context(picture(path))
        figure.set(layout_engine="constrained", dpi=130, size_inches=(width, 1.4 + 2.0 * rows))
        figure.suptitle(textwrap.fill(label_text(title, 500), int(12 * width)), fontsize=10)
        panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(names))]
        for axes, name in zip(panels, names, strict=True):
            axes.set_ylabel(label_text(name, 24))
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(color="0.92", linewidth=0.6)
            axes.ticklabel_format(useOffset=False, scilimits=(-4, 7))
        for axes in panels[-columns:]:
            axes.set_xlabel(label_text(across))
        yield figure, panels


def _finite(values: Any) -> Floats:
    return np.where(np.abs(values) < 1e300, values, np.nan)


def plot_approach(
    title: str, times: Floats, curves: Floats, levels: Mapping[str, float], unit: str | None, path: object
) -> Figure:
    with _panels(title, list(levels), f"time ({unit})" if unit else "time", path) as (figure, panels):
        for axes, curve, level in zip(panels, _finite(curves), levels.values(), strict=True):
            axes.plot(times, curve, linewidth=1.2)
            axes.margins(x=0)
            if math.isfinite(level):
                axes.axhline(level, color="C3", linestyle="--", linewidth=1)
                axes.set_title(f"equilibrium: {rounded(level)}", loc="right", color="C3", fontsize="small")
            # A first epidemic can dwarf the endemic level.
            if 0 < 50 * level < curve.max(initial=0) and curve.min() >= 0:
                axes.set_yscale("log")
                axes.set_ylim(level / 1000, 2 * curve.max())
    return figure


def plot_branches(
    title: str, sweep: Mapping[str, Floats], levels: Mapping[str, Floats], stable: Any, path: object
) -> Figure:
    """Draws the levels against the first swept name, with a line for each combination of the others."""
    first, *others = sweep
    order, size = sweep[first].argsort(), len(sweep[first])
    across, steady = _finite(sweep[first][order]), stable.reshape(size, -1)[order]
    points = itertools.product(*(sweep[name] for name in others))
    labels = [", ".join(f"{name} = {x:g}" for name, x in zip(others, each, strict=True)) for each in points]
    title += ". Open circles are unstable." if not steady.all() else ""
    title += f" ({_MOST_LINES} of {len(labels):,} lines)" * (len(labels) > _MOST_LINES)
    with _panels(title, list(levels), first, path) as (figure, panels):
        for axes, values in zip(panels, levels.values(), strict=True):
            for number, line in enumerate(evenly_spaced(len(labels), _MOST_LINES)):
                heights, colour = _finite(values.reshape(size, -1)[order, line]), f"C{number}"
                axes.plot(across, heights, color=colour, linewidth=1.2, label=" " + label_text(labels[line]))
                fills = np.where(steady[:, line], colour, "white").tolist()
                axes.scatter(across, heights, 16, facecolors=fills, edgecolors=colour, zorder=3)
        if others:
            panels[0].legend(frameon=False, fontsize="small")
    return figure
