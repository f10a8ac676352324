"""Plots a result as curves or heat maps. Importing this loads matplotlib.

One swept name colours the lines, and the last two of several make a heat map. Scenarios and any other swept
names become facets, which stand side by side. A configuration (`config`) is one scenario at one point of the
sweep.
"""

import contextlib
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from epika._arguments import base_name
from epika._output import files
from epika._output.data import ResultData, config_shape
from epika._output.display import describe, evenly_spaced
from epika._output.summary import STATISTICS, config_labels, config_means, config_statistics
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.dates import unit_length
from epika.dsl.diagnostics import Code, error, printable

_LONGEST = 48
_LAST_DATE = np.datetime64("9000-01-01")  # matplotlib's calendar ends in 9999
_MOST_FACETS = 6
_MOST_PANELS = 24
_MOST_ROWS = 12
_MOST_LINES = 6
_SIZE_RATIO = 12  # between the largest and the smallest peak in one panel
_DPI = 130
_BANDS = (("q05", "q95", 0.15), ("q25", "q75", 0.25))
_GRADIENT = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
_DISTINCT = 10
_MOST_CURVES = 200
_IN_LEGEND = 8
_MOST_BANDED = 4  # swept values that get bands; more would hide each other


def label_text(text: str, most: int = _LONGEST) -> str:
    """Shortens a user's text, and escapes it so that matplotlib does not read it as mathematics."""
    short = text if len(text) <= most else text[: most - 1] + "…"
    return printable(short).replace("$", r"\$")


def _finite(values: Floats) -> Floats:
    """Replaces values that are too large to draw with NaN, which leaves a gap."""
    return np.where(np.abs(values) < 1e300, values, np.nan)


def _short(value: float, _position: Any) -> str:
    for size, suffix in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1000 * size:
            return f"{value / size:.8g}{suffix}"
    return f"{value + 0.0:.8g}"


def _time_axis(axes: Axes, result: ResultData) -> Floats:
    """Styles a panel of curves, and returns the x coordinate of each row."""
    times, dates = result.time, result.dates
    if dates is not None and dates[-1] < _LAST_DATE:
        times = date2num(result.start) + times * float(unit_length(result.time_unit))
        locator = AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        axes.set_xlabel(f"time ({result.time_unit})" if result.time_unit else "time")
    if times[-1] > times[0]:
        axes.set_xlim(times[0], times[-1])
    axes.yaxis.set_major_formatter(_short)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92", linewidth=0.6)
    axes.set_axisbelow(True)
    return times


@dataclass(frozen=True)
class Layout:
    swept: tuple[str, ...]
    """The swept names that vary within a panel: one colours the lines, and two make a heat map."""
    facets: Sequence[Ints]
    """The configurations that each facet shows, with an axis for each of the `swept` names."""
    titles: Sequence[str]
    panels: Sequence[Sequence[str]]
    """The observables of each panel. Every facet has all the panels."""
    omissions: Sequence[str]


def _lay_out(result: ResultData, names: Sequence[str]) -> Layout:
    swept = tuple(name for name, values in result.sweep.items() if len(values) > 1)[-2:]
    shape = config_shape(result)
    inner = [1 + list(result.sweep).index(name) for name in swept]
    configs = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), inner, range(-len(inner), 0))
    configs = configs.reshape(-1, *(shape[axis] for axis in inner))
    facets = [configs[index, ...] for index in evenly_spaced(len(configs), _MOST_FACETS)]
    titles = []
    for facet in facets:
        labels = enumerate(config_labels(result, int(facet.flat[0])), 0 if len(result.scenarios) > 1 else 1)
        titles.append(", ".join(label for axis, label in labels if axis not in inner))
    most = _MOST_PANELS if len(facets) == 1 else _MOST_ROWS
    panels = ([[name] for name in names] if swept else _group_observables(result, names))[:most]
    omissions = []
    if (shown := sum(map(len, panels))) < len(names):
        omissions.append(f"{shown} of {len(names):,} observables shown; choose with --observe")
    if len(facets) < len(configs):
        omissions.append(f"{len(facets)} of {len(configs):,} combinations shown")
    return Layout(swept, facets, titles, panels, omissions)


def _group_observables(result: ResultData, names: Sequence[str]) -> list[list[str]]:
    """Groups observables into panels: members of an indexed one together, and the others by magnitude."""
    families: dict[str, list[str]] = {}
    for name in names:
        if base_name(name) != name:
            families.setdefault(base_name(name), []).append(name)
    sizes = {name: _magnitude(config_means(result, name)) for name in names if base_name(name) == name}
    groups: list[list[str]] = []
    for name in sorted(sizes, key=lambda name: -sizes[name]):
        if not groups or len(groups[-1]) == _MOST_LINES or sizes[groups[-1][0]] > _SIZE_RATIO * sizes[name]:
            groups.append([])
        groups[-1].append(name)
    order = {name: index for index, name in enumerate(names)}
    panels = [sorted(group, key=order.__getitem__) for group in (*groups, *families.values())]
    return sorted(panels, key=lambda panel: order[panel[0]])


def _magnitude(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def plot(result: ResultData, names: Sequence[str], path: object) -> Figure:
    """Draws the named observables. It uses pyplot, and so its global state, only if `path` is None."""
    if not names:
        raise error(Code.OUTPUT, "there is nothing to draw, since the model has no observable or species")
    if path is None:
        from matplotlib import pyplot

        return _draw(pyplot.figure(layout="constrained"), result, names)
    with picture(path) as figure:
        figure.set(layout_engine="constrained", dpi=_DPI)
        return _draw(figure, result, names)


@contextlib.contextmanager
def picture(path: object) -> Iterator[Figure]:
    """Yields a new figure, and then saves it in the format that the path names."""
    kind, figure = files.format_of(files.path_name(path), files.PICTURE_FORMATS), Figure()
    with files.replacing(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The picture shows that anyway.
        yield figure
        figure.savefig(file, format=kind, dpi=figure.dpi)


def _draw(figure: Figure, result: ResultData, names: Sequence[str]) -> Figure:
    layout = _lay_out(result, names)
    rows = _panels(figure, layout)
    for panel, row in zip(layout.panels, rows, strict=True):
        if len(layout.swept) == 2:
            _draw_heat_map(row, result, panel[0], layout)
        else:
            _draw_curves(row, result, panel, layout)
    if len(layout.swept) == 1:
        _sweep_colorbar(
            [axes for row in rows for axes in row], layout.swept[0], result.sweep[layout.swept[0]]
        )
    if len(layout.facets) > 1:
        for axes, title in zip(rows[0], layout.titles, strict=True):
            axes.set_title(label_text(title), fontsize="medium")
    figure.suptitle(_title(result, layout, int(11 * figure.get_figwidth())), fontsize="medium")
    return figure


def _panels(figure: Figure, layout: Layout) -> list[list[Axes]]:
    """Creates the axes, as a list of facets for each panel. With one facet, the panels wrap into rows."""
    count, facets = len(layout.panels), len(layout.facets)
    wrapped = 1 if count <= 2 and not layout.swept else math.ceil(math.sqrt(count * 0.75))
    columns = facets if facets > 1 else wrapped
    rows = math.ceil(count * facets / columns)
    width = 7.5 if columns == 1 else 4.8 if facets == 1 and not layout.swept else 4.0
    figure.set_size_inches(
        width * columns + (facets > 1), (4.2 if rows == 1 and columns == 1 else 2.8) * rows + 0.5
    )
    every = [figure.add_subplot(rows, columns, index + 1) for index in range(count * facets)]
    return [every[start : start + facets] for start in range(0, len(every), facets)]


def _draw_curves(row: Sequence[Axes], result: ResultData, names: Sequence[str], layout: Layout) -> None:
    for axes in row[1:]:
        axes.sharey(row[0])
    for axes, facet in zip(row, layout.facets, strict=True):
        if layout.swept:
            _draw_sweep(axes, result, names[0], layout.swept[0], facet)
        else:
            _draw_observables(axes, result, names, int(facet), legend=axes is row[-1])
    for axes in row[1:]:
        axes.set_ylabel("")
    if row[0].dataLim.y0 >= 0:
        row[0].set_ylim(bottom=-0.02 * row[0].get_ylim()[1])


def _title(result: ResultData, layout: Layout, width: int) -> str:
    notes = [*layout.titles] if len(layout.facets) == 1 else []
    notes += (f"{name} = {value:g}" for name, value in list(result.parameters.items())[:8])
    if result.runs * result.draw_count > 1:
        sizes = [len(result.sweep[name]) for name in layout.swept]
        banded = len(sizes) < 2 and math.prod(sizes) <= _MOST_BANDED
        notes.append("means, with 50% and 90% of runs shaded" if banded else "means over runs")
    lines = [describe(result), *textwrap.wrap("; ".join(filter(None, [*notes, *layout.omissions])), width)]
    return "\n".join(label_text(line, width) for line in lines)


def _draw_observables(
    axes: Axes, result: ResultData, names: Sequence[str], config: int, legend: bool
) -> None:
    times, few = _time_axis(axes, result), len(names) <= _DISTINCT
    drawn = evenly_spaced(len(names), _MOST_CURVES)
    for index in drawn:
        colour = f"C{index}" if few else _GRADIENT(index / (len(names) - 1))
        _curve(axes, times, config_means(result, names[index])[config], colour)
        if few and result.runs * result.draw_count > 1:
            _bands(axes, times, config_statistics(result, names[index], config), colour)
    if len(names) == 1 or base_name(names[0]) != names[0]:
        axes.set_ylabel(label_text(names[0] if len(names) == 1 else base_name(names[0]), 32))
    if legend and len(names) > 1:
        shown = evenly_spaced(len(drawn), _DISTINCT if few else _IN_LEGEND)
        # matplotlib may leave out a label that starts with an underscore.
        labels = [" " + label_text(names[drawn[index]], 28) for index in shown]
        lines = [axes.lines[index] for index in shown]
        axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def _draw_sweep(axes: Axes, result: ResultData, name: str, swept: str, configs: Ints) -> None:
    """Draws a line for each swept value, coloured by rank so that 0.01, 0.1, 1 and inf can be told apart."""
    times, values, means = _time_axis(axes, result), result.sweep[swept], config_means(result, name)
    order = values.argsort()
    for rank in evenly_spaced(len(order), _MOST_CURVES):
        config, colour = configs[order[rank]], _GRADIENT(rank / (len(order) - 1))
        _curve(axes, times, means[config], colour)
        if result.runs * result.draw_count > 1 and len(order) <= _MOST_BANDED:
            _bands(axes, times, config_statistics(result, name, config), colour)
    axes.set_ylabel(label_text(name, 32))


def _sweep_colorbar(panels: Sequence[Axes], swept: str, values: Floats) -> None:
    count, figure = len(values), panels[0].figure
    colours = ListedColormap(_GRADIENT(np.linspace(0, 1, min(count, 256))))
    scale = ScalarMappable(Normalize(-0.5, count - 0.5), colours)
    rows = len({axes.get_position().y0 for axes in panels})
    bar = figure.colorbar(
        scale, ax=panels, label=label_text(swept), shrink=min(1, 2 / rows), aspect=25, pad=0.02
    )
    ticks = evenly_spaced(count, 11)
    bar.set_ticks(ticks, labels=[f"{value:.4g}" for value in np.sort(values)[ticks]])
    bar.ax.spines["outline"].set_visible(False)


def _curve(axes: Axes, times: Floats, values: Floats, colour: Any) -> None:
    axes.plot(times, _finite(values), color=colour, linewidth=1.5, marker="o" if len(times) == 1 else "")


def _bands(axes: Axes, times: Floats, statistics: Floats, colour: Any) -> None:
    for low, high, alpha in _BANDS:
        edges = _finite(statistics[[STATISTICS.index(low), STATISTICS.index(high)]])
        axes.fill_between(times, edges[0], edges[1], color=colour, alpha=alpha, linewidth=0)


def _draw_heat_map(panels: Sequence[Axes], result: ResultData, name: str, layout: Layout) -> None:
    """Draws a heat map in each facet, on one scale. Tiles have one size, however the values are spaced."""
    across, up = (result.sweep[swept] for swept in layout.swept)
    heights, title = _peak_or_final(result, name)
    known = heights[~np.isnan(heights)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    for axes, facet in zip(panels, layout.facets, strict=True):
        tiles = heights[facet][np.ix_(across.argsort(), up.argsort())].T
        image = axes.imshow(
            tiles, origin="lower", aspect="auto", interpolation="nearest", vmin=low, vmax=high
        )
        _ticks(axes.xaxis, layout.swept[0], across)
        _ticks(axes.yaxis, layout.swept[1], up)
    bar = panels[0].figure.colorbar(image, ax=panels, label=title, pad=0.02)
    bar.ax.yaxis.set_major_formatter(_short)


def _peak_or_final(result: ResultData, name: str) -> tuple[Floats, str]:
    """Returns each configuration's peak, or its final value if the observable never rises, and a title."""
    means = _finite(config_means(result, name))
    peaks = np.fmax.reduce(means, axis=1)
    if (peaks > means[:, 0]).any() or np.isnan(means[:, 0]).any():
        return peaks, f"peak {label_text(name, 24)}"
    return means[:, -1], f"final {label_text(name, 24)}"


def _ticks(axis: Axis, name: str, values: Floats) -> None:
    indices = evenly_spaced(len(values), 6)
    axis.set_ticks(indices, labels=[f"{value:.3g}" for value in np.sort(values)[indices]])
    axis.set_label_text(label_text(name))
