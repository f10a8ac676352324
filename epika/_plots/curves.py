"""Panels of curves against time: a few observables with their bands, or one along a sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from epika._output import cells
from epika._output.preview import spread
from epika._plots.style import finite, plain, time_axis
from epika._result import Result
from epika._running.arguments import family
from epika._running.summary import STATISTICS
from epika.compiler.ir.arrays import Floats, Ints

_BANDS = (("q05", "q95", 0.15), ("q25", "q75", 0.25))
_GRADES = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
_DISTINCT = 10
_MOST_CURVES = 200
_IN_KEY = 8
MOST_BANDED = 4  # values of a sweep; with more, bands would hide each other


def draw_observables(axes: Axes, result: Result, names: Sequence[str], cell: int, key: bool) -> None:
    times, few = time_axis(axes, result), len(names) <= _DISTINCT
    drawn = spread(len(names), _MOST_CURVES)
    for place in drawn:
        colour = f"C{place}" if few else _GRADES(place / (len(names) - 1))
        _curve(axes, times, cells.means(result, names[place])[cell], colour)
        if few and result.runs > 1:
            _bands(axes, times, cells.statistics(result, names[place], cell), colour)
    if len(names) == 1 or family(names[0]) != names[0]:
        axes.set_ylabel(plain(names[0] if len(names) == 1 else family(names[0]), 32))
    if key and len(names) > 1:
        shown = spread(len(drawn), _DISTINCT if few else _IN_KEY)
        # matplotlib may leave out a label that starts with an underscore.
        labels = [" " + plain(names[drawn[place]], 28) for place in shown]
        lines = [axes.lines[place] for place in shown]
        axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def draw_sweep(axes: Axes, result: Result, name: str, swept: str, numbers: Ints) -> None:
    """The colours go by rank, so that values such as 0.01, 0.1, 1 and inf can be told apart."""
    times, values, means = time_axis(axes, result), result.sweep[swept], cells.means(result, name)
    order = values.argsort()
    for rank in spread(len(order), _MOST_CURVES):
        cell, colour = numbers[order[rank]], _GRADES(rank / (len(order) - 1))
        _curve(axes, times, means[cell], colour)
        if result.runs > 1 and len(order) <= MOST_BANDED:
            _bands(axes, times, cells.statistics(result, name, cell), colour)
    axes.set_ylabel(plain(name, 32))


def sweep_key(panels: Sequence[Axes], swept: str, values: Floats) -> None:
    count, figure = len(values), panels[0].figure
    colours = ListedColormap(_GRADES(np.linspace(0, 1, min(count, 256))))
    scale = ScalarMappable(Normalize(-0.5, count - 0.5), colours)
    rows = len({axes.get_position().y0 for axes in panels})
    bar = figure.colorbar(scale, ax=panels, label=plain(swept), shrink=min(1, 2 / rows), aspect=25, pad=0.02)
    ticks = spread(count, 11)
    bar.set_ticks(ticks, labels=[f"{value:.4g}" for value in np.sort(values)[ticks]])
    bar.ax.spines["outline"].set_visible(False)


def _curve(axes: Axes, times: Floats, values: Floats, colour: Any) -> None:
    axes.plot(times, finite(values), color=colour, linewidth=1.5, marker="o" if len(times) == 1 else "")


def _bands(axes: Axes, times: Floats, statistics: Floats, colour: Any) -> None:
    for low, high, alpha in _BANDS:
        edges = finite(statistics[[STATISTICS.index(low), STATISTICS.index(high)]])
        axes.fill_between(times, edges[0], edges[1], color=colour, alpha=alpha, linewidth=0)
