"""Plots comparisons, sensitivities and optima. Importing this loads matplotlib."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from epika._arguments import base_name
from epika._output.data import ResultData, config_shape
from epika._output.display import describe, evenly_spaced, rounded
from epika._output.figures import (
    FAINT,
    colour_of,
    date_numbers,
    date_ticks,
    finite,
    has_dates,
    headed_figure,
    label_text,
    number_ticks,
    set_heading,
    short_number,
    style,
    time_text,
    value_text,
    wrapped,
)
from epika._output.plot_layout import Layout, Panel
from epika._output.plots import Drawing
from epika._output.strata import present_strata
from epika.compiler.ir.arrays import Floats

_MOST_OUTCOMES = 18
_MOST_LINES = 40
_MOST_VARIABLES = 20
_MOST_WITH_BARS = 4
_MOST_CURVES = 3
_MOST_VARIED = 8
_NO_EFFECT = "no prior affects this outcome"
_NO_VALUE = "infinite or undefined"

_Rows = Sequence[Sequence[Any]]


def _by_outcome(rows: _Rows) -> dict[str, list[Sequence[Any]]]:
    return {name: list(own) for name, own in itertools.groupby(rows, lambda row: row[0])}


def _numbers(rows: _Rows, count: int) -> Floats:
    """Returns the last columns, with gaps in place of what cannot be drawn."""
    return finite(np.array([row[-count:] for row in rows], float).T)


def _omission(shown: int, count: int, what: str) -> str:
    return f"{shown:,} of {count:,} {what} are shown." * (shown < count)


def _label_rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), [label_text(each, 36) for each in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params("y", length=0)


def _scale(axis: Axis, result: ResultData, values: Floats, is_time: bool) -> Floats:
    """Gives an axis ticks that are dates or numbers, and returns the coordinates of the values."""
    if is_time and np.isfinite(values).any() and has_dates(result, values):
        date_ticks(axis, 5)
        return date_numbers(result, values)
    number_ticks(axis, 5)
    return values


# ---- Comparisons


class _Contrasts(NamedTuple):
    """One row of a comparison's figure."""

    title: str
    is_time: bool
    labels: Sequence[str]
    """The members of an indexed outcome, or the points of a sweep. A plain outcome has one empty label."""
    numbers: Floats
    """Its axes are level or difference, the mean and its interval, the label, and the scenario."""


def _contrasts(result: ResultData, rows: _Rows) -> list[_Contrasts]:
    groups, scenarios, found = _by_outcome(rows), len(result.scenarios), {}
    points = [
        ", ".join(
            f"{name} = {value_text(result, name, at)}" for name, at in zip(result.sweep, each, strict=True)
        )
        for each in itertools.product(*result.sweep.values())
    ]
    indexed = {} if result.sweep else present_strata(result._outcome_strata or {}, groups)
    families = {member: (name, each.names) for name, each in indexed.items() for member in each.names}
    if not (result.sweep or result._outcome_strata):  # The standard measures, such as `peak(I[child])`.
        for kind in {name.partition("(")[0] for name in groups}:
            for name, strata in (result._declared_strata or {}).items():
                names = tuple(full for each in strata.names if (full := f"{kind}({each})") in groups)
                families |= dict.fromkeys(names, (f"{kind}({name})", names))
    for name in groups:
        title, names = families.get(name, (name, (name,)))
        if title not in found:
            labels = (
                [each.rstrip(")").partition("[")[2][:-1] for each in names] if name in families else points
            )
            numbers = _numbers([row for each in names for row in groups[each]], 6).reshape(
                2, 3, -1, scenarios
            )
            is_time = name in result._annotations.time_outcomes or name.startswith("peak_time(")
            found[title] = _Contrasts(title, is_time, labels, numbers)
    return list(found.values())


def plot_comparison(result: ResultData, rows: _Rows, path: object) -> Figure:
    """Draws each outcome, and beside it the differences from the first scenario."""
    every, scenarios = _contrasts(result, rows), result.scenarios
    shown, sides = every[:_MOST_OUTCOMES], min(len(scenarios), 2)
    varied = [name for name, values in result.sweep.items() if len(values) > 1]
    along = varied[0] if len(varied) == 1 and np.isfinite(result.sweep[varied[0]]).all() else None
    labelled = bool(along) or any(each.labels[0] for each in shown)
    heights = [
        2.3
        if along
        else 0.62 + min(len(each.labels), _MOST_LINES) * len(scenarios) * (0.1 if each.labels[1:] else 0.22)
        for each in shown
    ]
    most = max(len(each.labels) for each in shown)
    notes = [
        "Means, with intervals that hold 90% of the draws and runs." * (result.draw_count * result.runs > 1),
        f"Differences from {scenarios[0]} are paired, run by run." * (sides > 1),
        _omission(len(shown), len(every), "outcomes"),
        "" if along else _omission(len(evenly_spaced(most, _MOST_LINES)), most, "rows"),
    ]
    key: dict[str, Artist] = {
        name: Line2D([], [], color=colour_of(at, len(scenarios)), marker="o", markersize=4)
        for at, name in enumerate(scenarios)
        if labelled and sides > 1
    }
    with headed_figure(path, describe(result), notes, key, (4 + 4 * sides, sum(heights) + 0.2)) as figure:
        ratios = [each - 0.5 for each in heights]
        for pair, own in zip(
            figure.subplots(len(shown), sides, squeeze=False, height_ratios=ratios), shown, strict=True
        ):
            for side, axes in enumerate(pair):
                set_heading(axes, f"difference from {scenarios[0]}" if side else own.title, 44)
                axes.title.set_color(FAINT if side else "black")
                if along:
                    _draw_along_sweep(axes, result, own, side, along)
                else:
                    _draw_intervals(axes, result, own, side)
    return figure


def _draw_along_sweep(axes: Axes, result: ResultData, own: _Contrasts, side: int, name: str) -> None:
    style(axes)
    order, count = result.sweep[name].argsort(), len(result.scenarios)
    places = _scale(axes.xaxis, result, result.sweep[name][order], name in result._annotations.time_variables)
    mean, low, high = _scale(axes.yaxis, result, own.numbers[side][:, order], own.is_time and not side)
    for at in range(side, count):
        axes.plot(
            places, mean[:, at], color=colour_of(at, count), marker="o" * (len(order) < 25), markersize=3.5
        )
        axes.fill_between(
            places, low[:, at], high[:, at], color=colour_of(at, count), alpha=0.15, linewidth=0
        )
    if side:
        axes.axhline(0, color="0.4", linewidth=0.8)
    if np.isnan(mean[:, side:]).any():
        axes.text(0.99, 0.98, f"gaps: {_NO_VALUE}", transform=axes.transAxes, ha="right", va="top", size=8)
    if np.isnan(mean[:, side:]).all():
        axes.set_yticks([])
    if margin := 0.02 * np.ptp(places):
        axes.set_xlim(places[0] - margin, places[-1] + margin)
    axes.set_xlabel(label_text(name))


def _draw_intervals(axes: Axes, result: ResultData, own: _Contrasts, side: int) -> None:
    """Draws a row for each scenario, or else a row for each label in which the scenarios are stacked."""
    style(axes, "x")
    kept, count = evenly_spaced(len(own.labels), _MOST_LINES), len(result.scenarios)
    numbers, dated = own.numbers[side][:, kept], own.is_time and not side
    mean, low, high = _scale(axes.xaxis, result, numbers, dated)
    stacked = len(kept) > 1
    for at in range(side, count):
        rows = np.arange(len(kept)) + 0.7 * ((at + 0.5) / count - 0.5) if stacked else np.array([at])
        colour = colour_of(at, count)
        axes.hlines(rows, low[:, at], high[:, at], colour, linewidth=2.5 if stacked else 5, alpha=0.35)
        axes.scatter(mean[:, at], rows, 12 if stacked else 30, color=colour, zorder=3)
        if not stacked:
            values = numbers[:, 0, at]
            text = _with_interval([time_text(result, x) if dated else _brief(x, bool(side)) for x in values])
            if side and not own.is_time and (level := own.numbers[0, 0, 0, 0]) > 0:
                text += f", {values[0] / level:+.0%}".replace("-", "−") * bool(abs(values[0] / level) < 100)
            place: Any = {"transform": axes.get_yaxis_transform(), "va": "center", "size": 8, "color": FAINT}
            axes.text(1.02, at, _NO_VALUE if np.isnan(values[0]) else text, **place)
    if side:
        axes.axvline(0, color="0.4", linewidth=0.8)
    if np.isnan(mean[:, side:]).all():
        axes.set_xticks([])
    elif dated and result.start and np.nanmax([mean, high]) - np.nanmin([mean, low]) < 4:
        axes.set_xlim(np.nanmean(mean) - 4, np.nanmean(mean) + 4)
    _label_rows(axes, [own.labels[at] for at in kept] if stacked else result.scenarios)
    axes.tick_params(labelleft=not side)
    if own.labels[0] and not (stacked or side):
        set_heading(axes, f"{own.title} ({own.labels[0]})", 44)


def _brief(value: float, signed: bool) -> str:
    """Spells a number with three digits."""
    text = short_number(float(f"{value:.3g}")) if math.isfinite(value) else "?"
    return ("+" * bool(signed and value > 0) + text).replace("-", "−")


def _with_interval(texts: Sequence[str]) -> str:
    return texts[0] + f" ({texts[1]} to {texts[2]})" * (texts[1] != texts[2])


# ---- Sensitivities


def plot_sensitivity(title: str, rows: _Rows, path: object) -> Figure:
    """Draws bars for a few outcomes, and tables of coloured cells for more."""
    groups = _by_outcome(rows)
    if len(groups) > _MOST_WITH_BARS:
        return _plot_index_tables(title, groups, path)
    count = len(next(iter(groups.values())))
    lines = min(count, _MOST_VARIABLES)
    notes = ["Whiskers are 95% intervals.", _omission(lines, count, "variables")]
    key: dict[str, Artist] = {
        "first-order: by itself": Patch(color="C0"),
        "total: with its interactions": Patch(color="C1"),
    }
    with headed_figure(path, title, notes, key, (9, 0.3 + len(groups) * (0.7 + 0.34 * lines))) as figure:
        panels = figure.subplots(len(groups), 2, squeeze=False, sharey="row", width_ratios=(3, 2))
        for (left, right), (name, own) in zip(panels, groups.items(), strict=True):
            numbers, places = _numbers(own[:lines], 7), np.arange(lines)
            for (index, low, high), shift, colour in zip(
                np.split(numbers[:6], 2), (-0.2, 0.2), ("C0", "C1"), strict=True
            ):
                left.barh(places + shift, index, 0.38, color=colour)
                left.hlines(places + shift, low, high, "0.15", linewidth=1)
            for row in np.flatnonzero(np.isnan(numbers[0])):
                left.text(0.02, row, _NO_VALUE, va="center", color=FAINT, size=8)
            if (numbers[3] == 0).all():
                left.text(0.02, places.mean(), _NO_EFFECT, va="center", color=FAINT, size=8)
            right.barh(places, numbers[6], 0.6, color="0.55")
            right.axvline(0, color="0.3", linewidth=0.8)
            for axes, least in ((left, 0), (right, -1.05)):
                style(axes, "x")
                axes.set_xlim(least, 1.05)
            left.xaxis.set_major_formatter("{x:.0%}")
            right.tick_params("y", length=0)
            set_heading(left, name, 56)
            _label_rows(left, [row[1] for row in own[:lines]])
        left.set_xlabel("share of the variance (Sobol index)")
        right.set_xlabel("partial rank correlation")
    return figure


def _plot_index_tables(title: str, groups: Mapping[str, _Rows], path: object) -> Figure:
    outcomes = list(groups)[:_MOST_LINES]
    numbers = np.array([_numbers(sorted(groups[name], key=lambda row: row[1]), 7) for name in outcomes])
    names = sorted(row[1] for row in groups[outcomes[0]])
    order = np.argsort(-np.nan_to_num(numbers[:, 3]).max(axis=0), kind="stable")[: _MOST_VARIABLES // 2]
    notes = [
        "An index is a share of the outcome's variance. A grey cell is infinite or undefined.",
        _omission(len(outcomes), len(groups), "outcomes"),
        _omission(len(order), len(names), "variables"),
    ]
    tables = (
        ("first-order index", 0, "Blues", 0),
        ("total index", 3, "Oranges", 0),
        ("partial rank correlation", 6, "PuOr_r", -1),
    )
    size = max(9, 2.5 + 1.35 * len(order)), 1.4 + 0.25 * len(outcomes)
    with headed_figure(path, title, notes, {}, size) as figure:
        for axes, (heading, column, colours, least) in zip(
            figure.subplots(1, 3, sharey=True), tables, strict=True
        ):
            cells = numbers[:, column, order]
            axes.imshow(cells, colours, aspect="auto", interpolation="nearest", vmin=least, vmax=1)
            for row, at in zip(*np.nonzero(~np.isnan(cells)), strict=True):
                colour = "white" if abs(cells[row, at]) > 0.6 else "black"
                text = f"{round(cells[row, at], 2) + 0.0:.2f}".replace("-", "−")
                axes.text(at, row, text, ha="center", va="center", size=8, color=colour)
            labels = [label_text(names[at], 28) for at in order]
            slanted: Any = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
            axes.set_xticks(range(len(order)), labels, **(slanted if max(map(len, labels)) > 5 else {}))
            _label_rows(axes, outcomes)
            axes.set(facecolor="0.85", ylim=(len(outcomes) - 0.5, -0.5))
            axes.spines[:].set_visible(False)
            axes.tick_params(length=0, labelsize=9)
            set_heading(axes, heading, 40)
    return figure


# ---- Optima


def _telling_observables(result: ResultData, criteria: Sequence[str]) -> list[str]:
    """Returns the observables that the criteria measure, then those of other outcomes, or else the first."""
    measured = result._annotations.measured
    known = {**{name: (name,) for name in result.observables}, **measured}
    named = [
        name
        for text in criteria
        for outcome, names in known.items()
        if base_name(outcome) in text and re.search(rf"(?<!\w){re.escape(outcome)}(?!\w)", text)
        for name in names
    ]
    ranked = dict.fromkeys([*named, *itertools.chain(*measured.values())])
    return ([name for name in ranked if name in result.observables] or list(result.observables))[
        :_MOST_CURVES
    ]


def plot_optimum(
    title: str,
    values: Mapping[str, float],
    criteria: Mapping[str, float],
    tried: Floats,
    result: ResultData,
    path: object,
) -> Figure:
    """Draws the objective against each varied value, and below that the curves at the best values.

    `criteria` has the objective and then the limits, each with its value there.
    """
    (objective, score), *limits = criteria.items()
    names = list(values)[:_MOST_VARIED]
    panels = [Panel(name, [name]) for name in _telling_observables(result, list(criteria))]
    facets = [np.zeros(config_shape(result)[1:], np.int64)]
    curves = Drawing(result, Layout(False, (), facets, [""], panels, [], []), wide=True)
    scores, met = np.where(np.abs(tried[:, -2]) < 1e150, tried[:, -2], np.nan), tried[:, -1] > 0
    key: dict[str, Artist] = {
        label: Line2D([], [], color=colour, linestyle="", marker="o", markersize=4)
        for label, colour, there in (
            ("meets the limits" if limits else "tried", "C0", met.any()),
            ("breaks a limit", "0.75", not met.all()),
        )
        if there
    }
    key["best" if met.any() else "closest"] = Line2D([], [], color="C3")
    notes = [
        *curves.notes,
        f"The objective, {objective}, is {rounded(score)}.",
        *(f"For the limit {text}, the value is {rounded(each)}." for text, each in limits),
        _omission(len(names), len(values), "variables"),
    ]
    columns = math.ceil(len(names) / math.ceil(len(names) / 4))
    heights = [2.8 * math.ceil(len(names) / columns), *[3.0] * bool(panels)]
    with headed_figure(path, title, notes, key | curves.key, (10.5, sum(heights))) as figure:
        parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        grid = parts[0].add_gridspec(math.ceil(len(names) / columns), columns)
        for at, name in enumerate(names):
            axes = parts[0].add_subplot(grid[at], sharey=parts[0].axes[0] if at else None)
            style(axes)
            is_time = name in result._annotations.time_variables
            *_, best = places = _scale(axes.xaxis, result, np.append(tried[:, at], values[name]), is_time)
            shown = _scale(axes.yaxis, result, scores, objective in result._annotations.time_outcomes)
            for chosen, colour in ((~met, "0.75"), (met, "C0")):
                axes.scatter(places[:-1][chosen], shown[chosen], 9, colour, alpha=0.7, lw=0, rasterized=True)
            axes.axvline(best, color="C3", linewidth=1)
            set_heading(axes, f"{name} = {value_text(result, name, values[name])}", 100 // columns)
            axes.set_xlabel(label_text(name, 100 // columns))
            axes.set_ylabel(wrapped(objective, 32) * (at % columns == 0))
        if panels:
            curves.draw(parts[1])
            parts[1].suptitle("The run at these values", x=0.012, ha="left", fontsize=11)
    return figure
