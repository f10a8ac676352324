"""Plots a fit: the data over their predictive bands, and the unknowns. Importing this loads matplotlib."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from epika._arguments import base_name
from epika._output.data import ResultData
from epika._output.display import evenly_spaced, rounded
from epika._output.figures import finite, headed_figure, label_text, number_ticks, set_heading, style
from epika._output.panels import BANDS, DATA_COLOUR, draw_data, time_axis
from epika._output.summary import STATISTICS, summarise
from epika.compiler.ir.arrays import Floats

_MOST_SERIES, _MOST_UNKNOWNS = 12, 16
_FEWEST_IN_A_ROW = 5  # members of an indexed unknown that share a panel
_COLOUR, _PRIOR = "C0", "0.55"


class Marginal(NamedTuple):
    name: str
    draws: Floats
    """By chain and draw."""
    prior: Floats | None
    interval: tuple[float, float]


def plot_fit(
    title: str, verdict: str, result: ResultData, marginals: Sequence[Marginal], path: object
) -> Figure:
    """`result` has simulated data at the times of the real ones."""
    series = [result.observables[each] for each in evenly_spaced(len(result.observables), _MOST_SERIES)]
    families: dict[str, list[Marginal]] = {}
    for each in marginals:
        families.setdefault(base_name(each.name), []).append(each)
    long = {name: each for name, each in families.items() if len(each) >= _FEWEST_IN_A_ROW}
    single = [each for each in marginals if base_name(each.name) not in long]
    sampled, notes = marginals[0].draws.size > 1, [verdict]
    if len(series) < len(result.observables) or len(single) > _MOST_UNKNOWNS or len(long) > 4:
        notes.append("Some of the data or the unknowns are left out.")
    single, rows = single[:_MOST_UNKNOWNS], list(long.items())[:4]
    key: dict[str, Artist] = {
        "data": Line2D([], [], color=DATA_COLOUR, linestyle="", marker="o", markersize=4),
        "simulated data: median, 50% and 90%": Patch(color=_COLOUR, alpha=0.35, linewidth=0),
    }
    if sampled:
        key |= {
            "posterior, with a line for each chain": Line2D([], [], color=_COLOUR),
            "prior": Line2D([], [], color=_PRIOR, linestyle="--"),
        }
    across = 1 if len(series) == 1 else 2 if len(series) <= 4 else 3, min(4, max(len(single), 1))
    parts = [(math.ceil(len(series) / across[0]), 3.0 if len(series) == 1 else 2.3), (len(rows), 2.0)]
    parts.append((math.ceil(len(single) / across[1]), 1.7 if sampled else 1.0))
    heights = [count * each for count, each in parts]
    with headed_figure(path, title, notes, key, (9.0, sum(heights) + 0.2)) as figure:
        grid = figure.add_gridspec(3, 1, height_ratios=np.maximum(heights, 1e-3))
        cells = [
            grid[part].subgridspec(max(parts[part][0], 1), columns)
            for part, columns in enumerate((across[0], 1, across[1]))
        ]
        for place, name in enumerate(series):
            _draw_series(figure.add_subplot(cells[0][place]), result, name, across[0])
        for place, (name, members) in enumerate(rows):
            _draw_members(figure.add_subplot(cells[1][place]), name, members)
        for place, each in enumerate(single):
            (_draw_density if sampled else _draw_interval)(figure.add_subplot(cells[2][place]), each)
    return figure


def _draw_series(axes: Axes, result: ResultData, name: str, columns: int) -> None:
    style(axes)
    set_heading(axes, name, 90 // columns)
    number_ticks(axes.yaxis, 5)
    own = np.isin(result.time, result._annotations.data[name][0])
    times = time_axis(axes, result, [], 7 if columns == 1 else 4)[own]
    axes.set_xlim(np.array(axes.get_xlim()) + np.ptp(axes.get_xlim()) * np.array([-0.01, 0.01]))
    edges = dict(
        zip(STATISTICS, finite(summarise(result[name].reshape(-1, len(own))[:, own].T.copy())), strict=True)
    )
    for low, high, alpha in BANDS:
        axes.fill_between(times, edges[low], edges[high], color=_COLOUR, alpha=alpha, linewidth=0)
    axes.plot(times, edges[STATISTICS[4]], color=_COLOUR, linewidth=1.3)
    draw_data(axes, result, name)


def _set_values(axes: Axes, each: Marginal) -> None:
    low, high = each.interval
    ends = "" if math.isnan(low) else f" ({rounded(low)} to {rounded(high)})"
    axes.set_title(f"{label_text(each.name, 28)}\n{rounded(each.draws.mean())}{ends}", fontsize=9, loc="left")


def _draw_density(axes: Axes, each: Marginal) -> None:
    style(axes, None)
    _set_values(axes, each)
    low, high = np.quantile(finite(each.draws), [0.001, 0.999]).tolist()
    margin = 0.25 * (high - low or 1e-3 * abs(low) or 1)
    edges = np.linspace(low - margin, high + margin, 41)
    centres, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]

    def density(values: Floats) -> Floats:
        return np.convolve(np.histogram(values, edges)[0], [0.25, 0.5, 0.25], "same") / (values.size * width)

    axes.fill_between(centres, density(each.draws), color=_COLOUR, alpha=0.25, linewidth=0)
    for chain in each.draws[:8]:
        axes.plot(centres, density(chain), color=_COLOUR, linewidth=0.7)
    if each.prior is not None:
        # A narrow posterior holds few of the prior's draws, so its density comes from their quantiles.
        knots = np.quantile(each.prior, shares := np.linspace(0, 1, 25))
        heights = np.diff(shares) / np.maximum(np.diff(knots), 1e-300)
        inside = (knots[0] <= centres) & (centres <= knots[-1])
        axes.plot(
            centres,
            np.interp(centres, (knots[1:] + knots[:-1]) / 2, heights) * inside,
            color=_PRIOR,
            linestyle="--",
        )
    axes.set(yticks=[], xlim=edges[[0, -1]], ylim=(0, 1.5 * density(each.draws).max() or 1))
    axes.spines["left"].set_visible(False)
    number_ticks(axes.xaxis, 4)


def _draw_interval(axes: Axes, each: Marginal) -> None:
    style(axes, None)
    value, (low, high) = float(each.draws[0, 0]), each.interval
    _set_values(axes, each)
    reach = 2 * max([abs(end - value) for end in (low, high) if math.isfinite(end)] or [abs(value) or 1])
    axes.plot(np.clip([low, high], value - reach, value + reach), [0, 0], color=_COLOUR, linewidth=2)
    axes.plot([value], [0], "o", color=_COLOUR)
    axes.set(yticks=[])
    axes.spines["left"].set_visible(False)
    number_ticks(axes.xaxis, 4)


def _draw_members(axes: Axes, name: str, members: Sequence[Marginal]) -> None:
    style(axes, "y")
    set_heading(axes, f"{name}, with 95% intervals", 90)
    places, ends = np.arange(len(members)), finite(np.array([each.interval for each in members]))
    axes.vlines(places, ends[:, 0], ends[:, 1], _COLOUR, linewidth=2, alpha=0.5)
    axes.plot(places, [each.draws.mean() for each in members], "o", color=_COLOUR, markersize=3.5)
    shown = evenly_spaced(len(members), 16)
    axes.set_xticks(shown, [label_text(members[each].name[len(name) + 1 : -1], 10) for each in shown])
    number_ticks(axes.yaxis, 5)
