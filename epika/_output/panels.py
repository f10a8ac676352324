"""Draws one panel over time: curves with bands, or a heat map of strata. Importing this loads matplotlib."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, NullLocator

from epika._output.captions import unit_label
from epika._output.data import ResultData
from epika._output.display import evenly_spaced
from epika._output.figures import (
    date_numbers,
    date_ticks,
    finite,
    has_dates,
    label_text,
    number_ticks,
    short_number,
    style,
)
from epika._output.marks import Lane, draw_lanes
from epika._output.summary import STATISTICS, config_means, config_statistics
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.model import Strata

BANDS = (("q05", "q95", 0.15), ("q25", "q75", 0.25))
DATA_COLOUR = "0.1"
_FEW_ROWS = 12
_LOG_RANGE = 1e6  # A log scale leaves out the tail of a curve that decays further than this.
_MOST_LABELS = 60
_MOST_TILES = 1000


class Curve(NamedTuple):
    name: str
    config: int
    colour: Any


def _x_coordinates(result: ResultData, times: Floats) -> Floats:
    return date_numbers(result, times) if has_dates(result, result.time[-1:]) else times


def time_axis(axes: Axes, result: ResultData, lanes: list[Lane], ticks: int, through: bool = True) -> Floats:
    """Sets up the x axis with its marks, and returns the coordinate of each row."""
    times = _x_coordinates(result, result.time)
    if has_dates(result, result.time[-1:]):
        date_ticks(axes.xaxis, ticks)
    else:
        number_ticks(axes.xaxis, ticks)
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.set_xlabel(f"time ({result.time_unit})" if result.time_unit else "time")
    margin = 0.02 * np.ptp(times) * _is_sparse(result.time) if np.ptp(times) else 2
    axes.set_xlim(times[0] - margin, times[-1] + margin)
    draw_lanes(axes, lanes, partial(_x_coordinates, result), through)
    return times


def _is_sparse(times: Floats) -> bool:
    """Tests whether rows are so few, or so uneven, that a plain line would hide where they are."""
    gaps = np.diff(times)[:-1]
    return len(times) <= _FEW_ROWS or (len(times) <= 5 * _FEW_ROWS and not np.allclose(gaps, gaps[0]))


def draw_curves(
    axes: Axes,
    result: ResultData,
    curves: Sequence[Curve],
    bands: int,
    lanes: list[Lane],
    small: bool = False,
) -> None:
    """Draws the mean of each curve, with the first on top, and some of the `BANDS`."""
    style(axes)
    number_ticks(axes.yaxis, 3 if small else 6)
    look: Any = {
        "linewidth": 1.2 if small else 1.6,
        "marker": "o" * _is_sparse(result.time),
        "markersize": 3.5,
    }
    times = _x_coordinates(result, result.time)
    means = {name: finite(config_means(result, name)) for name in {each.name for each in curves}}
    for number, (name, config, colour) in enumerate(curves):
        axes.plot(times, means[name][config], color=colour, zorder=2.4 - 0.4 * number / len(curves), **look)
        if bands and result.runs * result.draw_count > 1:
            edges = dict(zip(STATISTICS, finite(config_statistics(result, name, config)), strict=True))
            for low, high, alpha in BANDS[:bands]:
                if len(times) == 1:
                    axes.vlines(times, edges[low], edges[high], colour, linewidth=8, alpha=alpha)
                else:
                    axes.fill_between(times, edges[low], edges[high], color=colour, alpha=alpha, linewidth=0)
    for name in means.keys() & result._annotations.data.keys():
        draw_data(
            axes,
            result,
            name,
            next(each.colour for each in curves if each.name == name) if len(means) > 1 else DATA_COLOUR,
        )
    time_axis(axes, result, lanes, 4 if small else 7)


def draw_data(axes: Axes, result: ResultData, name: str, colour: Any = DATA_COLOUR) -> None:
    times, values = map(np.array, result._annotations.data[name])
    places = _x_coordinates(result, times)
    axes.scatter(places, values, 14 if len(times) < 60 else 5, color=colour, linewidths=0, zorder=3)


def set_scale(panels: Sequence[Axes], log: bool) -> None:
    """Gives some panels one y axis. It stays linear if there is no positive value."""
    first = panels[0]
    for axes in panels[1:]:
        axes.sharey(first)
    lines = [np.asarray(line.get_ydata(), float) for axes in panels for line in axes.lines]
    low, high = min(axes.dataLim.y0 for axes in panels), max(axes.dataLim.y1 for axes in panels)
    if log and (limits := _log_limits(lines)):
        top = max(limits[1], high)
        bottom = min(limits[0], max(min(axes.dataLim.minposy for axes in panels), top / _LOG_RANGE))
        margin = max((top / bottom) ** 0.04, 1.02)
        for axes in panels:
            axes.set_yscale("log")
        first.set_ylim(bottom / margin, top * margin)
        _log_ticks(first.yaxis, top / bottom)
    elif low < high or 0 < high < np.inf:
        low, high = min(low, 0), max(high, 0)
        first.set_ylim(low - 0.02 * (high - low), high + 0.05 * (high - low))


def _log_limits(curves: Sequence[Floats]) -> tuple[float, float] | None:
    """Returns the range of the positive values. It holds each curve's first, but not an endless decay."""
    positive = [each[each > 0] for each in curves if (each > 0).any()]
    if not positive:
        return None
    top = max(each.max() for each in positive)
    floor = min([top / _LOG_RANGE, *(each[0] for each in curves if each[0] > top / _LOG_RANGE**2)])
    return max(min(each.min() for each in positive), floor), top


def _log_ticks(axis: Axis, ratio: float) -> None:
    if ratio < 8:
        number_ticks(axis)
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if ratio < 100 else LogLocator(numticks=7))
    axis.set_major_formatter(short_number)
    axis.set_minor_locator(NullLocator())


def colour_scale(rows: Floats, log: bool) -> Normalize:
    """Returns the scale of a heat map of some rows of values."""
    if log and (limits := _log_limits(list(rows))) and limits[0] < limits[1]:
        return LogNorm(*limits, clip=True)
    known = rows[~np.isnan(rows)]
    return Normalize(known.min(), known.max()) if known.size else Normalize(0, 1)


def draw_colour_bar(panels: Sequence[Axes], image: Any, label: str) -> None:
    bar = panels[0].figure.colorbar(image, ax=list(panels), pad=0.02, aspect=25)
    bar.set_label(label, fontsize=9)
    bar.ax.spines["outline"].set_visible(False)
    bar.ax.tick_params(color="0.6", labelsize=9)
    if isinstance(image.norm, LogNorm):
        _log_ticks(bar.ax.yaxis, image.norm.inverse(1.0) / image.norm.inverse(0.0))
    bar.ax.yaxis.set_major_formatter(short_number)


def draw_strata_maps(
    panels: Sequence[Axes], result: ResultData, strata: Strata, lanes: Sequence[list[Lane]], log: bool
) -> None:
    """Draws each member's mean as a row over time, in a panel for each of the first configurations.

    With several indices, the one with the fewest members divides the rows into blocks.
    """
    order = np.argsort(strata.shape, kind="stable")
    places = np.arange(len(strata.names)).reshape(strata.shape).transpose(order).ravel()
    rows = evenly_spaced(len(result.time), _MOST_TILES)
    means = finite(
        np.stack([config_means(result, strata.names[at])[: len(panels), rows] for at in places], 1)
    )
    scale = colour_scale(means.reshape(-1, len(rows)), log)
    block = len(places) // next((size for size in sorted(strata.shape) if size > 1), 1)
    for axes, values, own in zip(panels, means, lanes, strict=True):
        style(axes, grid=None)
        times = time_axis(axes, result, own, 7 if len(panels) == 1 else 5, through=False)[rows]
        left, right = axes.get_xlim()
        edges = np.concatenate([[left], (times[1:] + times[:-1]) / 2, [right]])
        shown = np.maximum(values, scale.vmin or 0) if isinstance(scale, LogNorm) else values
        image = axes.pcolormesh(
            edges, np.arange(len(places) + 1) - 0.5, shown, norm=scale, cmap="YlGnBu", rasterized=True
        )
        axes.set_facecolor("0.85")  # It shows where a value is not a number.
        if block > 1:
            axes.hlines(np.arange(block, len(places), block) - 0.5, left, right, "0.3", linewidth=0.8)
        axes.set_ylim(len(places) - 0.5, -0.5)
        axes.set_yticks([])
    ticks = range(0, len(places), -(-len(places) // _MOST_LABELS))
    members = [np.unravel_index(places[tick], strata.shape) for tick in ticks]
    labels = [", ".join(str(strata.members[axis][each[axis]]) for axis in order) for each in members]
    panels[0].set_yticks(ticks, [label_text(each, 32) for each in labels], fontsize=7 if ticks[20:] else 9)
    panels[0].set_ylabel(label_text(", ".join(strata.axes[axis] for axis in order)))
    draw_colour_bar(panels, image, unit_of(result, strata.names))


def unit_of(result: ResultData, names: Sequence[str]) -> str:
    return label_text(unit_label(result, names), 32)
