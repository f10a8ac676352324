"""Plots comparisons, sensitivities and optima. Importing this loads matplotlib."""

import contextlib
import itertools
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epika._output.data import ResultData
from epika._output.display import rounded
from epika._output.plots import label_text, picture
from epika._output.summary import STATISTICS, config_statistics
from epika.compiler.ir.arrays import Floats

_MOST_OUTCOMES = 12
_MOST_LINES = 20
_MOST_CURVES = 3


@contextlib.contextmanager
def _figure(path: object, title: str, width: float, height: float) -> Iterator[Figure]:
    with contextlib.ExitStack() as stack:
        if path is None:
            from matplotlib import pyplot

            figure = pyplot.figure()
        else:
            figure = stack.enter_context(picture(path))
        figure.set(layout_engine="constrained", dpi=130, size_inches=(width, height))
        figure.suptitle(textwrap.fill(label_text(title, 400), int(12 * width)), fontsize=10)
        yield figure
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
            axes.set_axisbelow(True)


def _by_outcome(title: str, rows: Sequence[Sequence[Any]]) -> tuple[str, dict[str, list[Sequence[Any]]]]:
    """Groups the rows by their first cell. The title says so if some are left out."""
    groups = {name: list(own) for name, own in itertools.groupby(rows, lambda row: row[0])}
    shown = {name: groups[name][:_MOST_LINES] for name in list(groups)[:_MOST_OUTCOMES]}
    left_out = len(rows) - sum(map(len, shown.values()))
    return title + f" ({left_out:,} rows of the table are not drawn)" * bool(left_out), shown


def _numbers(rows: Sequence[Sequence[Any]], count: int) -> Floats:
    """Returns the last columns, with gaps in place of what cannot be drawn."""
    numbers = np.array([row[-count:] for row in rows], float).T
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _note_gaps(axes: Axes, values: Floats) -> None:
    for row in np.flatnonzero(np.isnan(values)).tolist():
        axes.text(
            0.99,
            row,
            "infinite or undefined",
            transform=axes.get_yaxis_transform(),
            ha="right",
            color="0.45",
            size=8,
        )


def _label_rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), [label_text(each, 32) for each in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)


def plot_comparison(title: str, rows: Sequence[Sequence[Any]], swept: Sequence[str], path: object) -> Figure:
    title, groups = _by_outcome(title, rows)
    height = 0.6 + sum(0.75 + 0.24 * len(own) for own in groups.values())
    scenarios = list(dict.fromkeys(row[1] for row in rows))
    with _figure(path, title, 9, height) as figure:
        for pair, (name, own) in zip(
            figure.subplots(len(groups), 2, squeeze=False, sharey="row"), groups.items(), strict=True
        ):
            numbers, colours = _numbers(own, 6), [f"C{scenarios.index(row[1]) % 10}" for row in own]
            for axes, (mean, low, high), heading in zip(
                pair, np.split(numbers, 2), (name, f"{name}: difference"), strict=True
            ):
                axes.hlines(range(len(own)), low, high, colours, linewidth=4, alpha=0.4)
                axes.scatter(mean, range(len(own)), c=colours, zorder=3)
                _note_gaps(axes, mean)
                axes.set_title(label_text(heading), fontsize=10, loc="left")
                axes.xaxis.set_major_formatter(lambda value, _: rounded(value))
                axes.locator_params("x", nbins=5)
                axes.grid(axis="x", color="0.92")
            pair[1].axvline(0, color="0.4", linewidth=0.8)
            labels = [
                [row[1], *(f"{each} = {value:g}" for each, value in zip(swept, row[2:], strict=False))]
                for row in own
            ]
            _label_rows(pair[0], [", ".join(each) for each in labels])
    return figure


def plot_sensitivity(title: str, rows: Sequence[Sequence[Any]], path: object) -> Figure:
    title, groups = _by_outcome(title, rows)
    height = 0.9 + sum(0.7 + 0.32 * len(own) for own in groups.values())
    with _figure(path, title, 8.5, height) as figure:
        panels = figure.subplots(len(groups), 2, squeeze=False, sharey="row", width_ratios=(3, 2))
        for (left, right), (name, own) in zip(panels, groups.items(), strict=True):
            numbers, places = _numbers(own, 7), np.arange(len(own))
            for (index, low, high), shift, label in zip(
                np.split(numbers[:6], 2), (-0.2, 0.2), ("first-order", "total"), strict=True
            ):
                left.barh(places + shift, index, 0.38, label=label)
                left.hlines(places + shift, low, high, "0.15", linewidth=1)
            _note_gaps(left, numbers[0])
            right.barh(places, numbers[6], 0.6, color="0.45")
            right.axvline(0, color="0.3", linewidth=0.8)
            for axes, heading, least in (
                (left, "share of variance", 0),
                (right, "partial rank correlation", -1.05),
            ):
                axes.set_title(f"{label_text(name, 28)}: {heading}", fontsize=10, loc="left")
                axes.set_xlim(least, 1.05)
                axes.grid(axis="x", color="0.92")
            _label_rows(left, [row[1] for row in own])
        figure.legend(
            *panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
        )
    return figure


def plot_optimum(
    title: str, values: Mapping[str, float], objective: str, tried: Floats, result: ResultData, path: object
) -> Figure:
    """Draws the objective against each varied value, and below that the first observables of the best run."""
    names, shown = list(values)[:4], result.observables[:_MOST_CURVES]
    scores, met = np.where(np.abs(tried[:, -2]) < 1e150, tried[:, -2], np.nan), tried[:, -1] > 0
    with _figure(path, title, 9, 6.4 if shown else 3.6) as figure:
        parts = figure.subfigures(2 if shown else 1, squeeze=False)[:, 0]
        panels = parts[0].subplots(1, len(names), squeeze=False, sharey=True)[0]
        for axes, name, column in zip(panels, names, tried.T, strict=False):
            if not met.all():
                axes.scatter(column[~met], scores[~met], 8, "0.8", label="breaks a limit")
            axes.scatter(column[met], scores[met], 8, "C0", alpha=0.6, label="tried")
            axes.axvline(values[name], color="C3", linewidth=1, label="best")
            axes.set_xlabel(f"{label_text(name)} (best: {rounded(values[name])})")
        panels[0].set_ylabel(label_text(objective))
        panels[0].yaxis.set_major_formatter(lambda value, _: rounded(value))
        panels[-1].legend(frameon=False, fontsize=8)
        for axes, name in zip(
            parts[-1].subplots(1, len(shown), squeeze=False)[0] if shown else (), shown, strict=True
        ):
            curves = dict(zip(STATISTICS, config_statistics(result, name, 0), strict=True))
            axes.fill_between(result.time, curves["q05"], curves["q95"], alpha=0.2, linewidth=0)
            axes.plot(result.time, curves["mean"])
            axes.set_title(f"{label_text(name)} at the best values", fontsize=10, loc="left")
            axes.set_xlabel("time")
            axes.yaxis.set_major_formatter(lambda value, _: rounded(value))
    return figure
