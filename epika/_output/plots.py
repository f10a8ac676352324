"""Plots a result as curves, small multiples or heat maps. Importing this loads matplotlib."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D

from epika._output.captions import band_note
from epika._output.data import ResultData
from epika._output.display import describe, evenly_spaced
from epika._output.figures import (
    DISTINCT,
    GRADIENT,
    colour_of,
    finite,
    headed_figure,
    label_text,
    set_heading,
    style,
    value_text,
)
from epika._output.marks import LANE_HEIGHT, Lane, lane_key, lanes_of, mark_notes
from epika._output.panels import (
    Curve,
    colour_scale,
    draw_colour_bar,
    draw_curves,
    draw_strata_maps,
    set_scale,
    unit_of,
)
from epika._output.plot_layout import MOST_MAPS, SIZE_RATIO, Layout, Panel, Section, lay_out, magnitude
from epika._output.summary import config_means
from epika.compiler.ir.arrays import Floats, Ints
from epika.dsl.diagnostics import Code, error

_MOST_CURVES = 200
_MOST_SCENARIOS_IN_KEY = 20
_IN_LEGEND = 8
_MOST_BANDED = 4  # More bands than this would hide each other.
_OWN_MARKS = "0.2"  # the colour of a scenario's marks, where the lines' colours mean something else


def plot(
    result: ResultData, names: Sequence[str], path: object, by_scenario: bool = False, log: bool = False
) -> Figure:
    """Draws the named observables. It uses pyplot, and so its global state, only if `path` is None."""
    if not names:
        raise error(Code.OUTPUT, "there is nothing to draw, since the model has no observable or species")
    if not len(result.time):
        raise error(Code.OUTPUT, "there is nothing to draw, since the result has no rows")
    drawing = Drawing(result, lay_out(result, names, by_scenario), log)
    size = drawing.width, sum(drawing.heights)
    with headed_figure(path, describe(result), drawing.notes, drawing.key, size) as figure:
        drawing.draw(figure)
    return figure


@dataclass(frozen=True)
class Drawing:
    """The body of a plot: the grid of panels, and below it a section for some indexed observables."""

    result: ResultData
    layout: Layout
    log: bool = False
    wide: bool = False
    """Whether the panels stand in one row."""

    # ---- Sizes, in inches

    @property
    def _columns(self) -> int:
        count, facets = len(self.layout.panels), len(self.layout.facets)
        if facets > 1 or self.wide:
            return count if self.wide else facets
        if len(self.layout.swept) == 2 or self.layout.sections:
            return count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
        return 1 if count <= 3 else 2 if count <= 6 else 3 if count <= 12 else 4

    @property
    def width(self) -> float:
        legends = len(self.layout.facets) == 1 and any(each.names[1:] for each in self.layout.panels)
        grid = (4.4 if legends or self.layout.swept else 3.6) * self._columns + (len(self.layout.facets) > 1)
        return max(grid, 11 if self.layout.sections else 6 if len(self.layout.swept) == 2 else 8.5)

    @property
    def heights(self) -> list[float]:
        """The height of the grid, if there is one, and of each section."""
        cells, heights = len(self.layout.panels) * len(self.layout.facets), []
        if cells:
            alone = cells == 1 and not self.layout.sections
            row = 4.2 if alone else 3.1 if len(self.layout.swept) == 2 else 2.5
            heights.append(row * math.ceil(cells / self._columns) + 0.2)
        for section in self.layout.sections:
            if count := len(section.multiples):
                heights.append(0.9 + (1.8 if count <= 4 else 1.3) * math.ceil(count / _across(count)))
            else:
                heights.append(1.4 + min(max(0.13 * len(section.strata.names), 1.4), 6.5))
        return heights

    # ---- The heading

    @property
    def notes(self) -> list[str]:
        result, layout = self.result, self.layout
        fixed = [f"{name} = {value_text(result, name, each)}" for name, each in result.parameters.items()]
        fixed = [each for each in (*layout.titles[: len(layout.facets) == 1], *fixed[:8]) if each]
        curves = layout.panels or any(each.multiples for each in layout.sections)
        return [
            f"With {', '.join(fixed)}{', and more' * (len(result.parameters) > 8)}." * bool(fixed),
            band_note(result, self._bands if curves else 0),
            "The scales are logarithmic." * self.log,
            *(mark_notes(result) if len(layout.swept) < 2 else ()),
            *layout.omissions,
        ]

    @property
    def key(self) -> dict[str, Artist]:
        scenarios, key = self.result.scenarios, dict[str, Artist]()
        for index in evenly_spaced(len(scenarios), _MOST_SCENARIOS_IN_KEY) if self.layout.overlaid else ():
            key[scenarios[index]] = Line2D([], [], color=colour_of(index, len(scenarios)), linewidth=1.6)
        for facet in self.layout.facets if len(self.layout.swept) < 2 else ():
            key |= lane_key(self._lanes(facet))
        return key

    @property
    def _bands(self) -> int:
        count = self.layout.facets[0].size
        if len(self.layout.swept) == 2 or count > _MOST_BANDED + 2 * self.layout.overlaid:
            return 0
        return 1 if self.layout.overlaid and count > 2 else 2

    @cached_property
    def _lift(self) -> float:
        """The room that the titles of panels leave for the marks, in points."""
        facets = self.layout.facets if len(self.layout.swept) < 2 else ()
        return LANE_HEIGHT * max((len(self._lanes(each)) for each in facets), default=0)

    def _lanes(self, configs: Ints) -> list[Lane]:
        scenarios = self.result.scenarios
        shown = np.unique(configs // math.prod(map(len, self.result.sweep.values()))).tolist()
        colours = {
            scenarios[at]: colour_of(at, len(scenarios)) if self.layout.overlaid else _OWN_MARKS
            for at in shown
        }
        return lanes_of(self.result, colours)

    # ---- The body

    def draw(self, figure: FigureBase) -> None:
        layout, heights = self.layout, self.heights
        parts: list[Any] = [figure]
        if layout.sections:
            parts = list(figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0])
        if layout.panels:
            self._draw_grid(parts.pop(0))
        for part, section in zip(parts, layout.sections, strict=True):
            note = (
                self._draw_multiples(part, section) if section.multiples else self._draw_maps(part, section)
            )
            title = f"{label_text(section.name)} by {label_text(' and '.join(section.strata.axes))}{note}"
            part.suptitle(title, x=0.12 / self.width, ha="left", fontsize=11)

    def _draw_grid(self, figure: FigureBase) -> None:
        layout, facets, columns = self.layout, len(self.layout.facets), self._columns
        every = _add_panels(figure, len(layout.panels) * facets, columns)
        rows = [every[start : start + facets] for start in range(0, len(every), facets)]
        letters = int(9.5 * self.width / columns)
        for panel, row in zip(layout.panels, rows, strict=True):
            titles = [panel.title] if facets == 1 else layout.titles if row is rows[0] else []
            for axes, title in zip(row, titles, strict=False):
                set_heading(axes, title, letters, lift=self._lift)
            if len(layout.swept) == 2:
                self._draw_sweep_maps(row, panel.title)
                continue
            for axes, facet in zip(row, layout.facets, strict=True):
                self._draw_panel(axes, panel, facet)
            set_scale(row, self.log)
            if facets == 1:
                row[0].set_ylabel(unit_of(self.result, panel.names))
            else:
                row[0].set_ylabel(label_text(panel.title, 28), fontsize=10, color="black")
            if panel.names[1:]:
                _name_lines(row[-1], panel)
        if len(layout.swept) < 2:
            for axes in every[:-columns]:
                axes.set_xlabel("")
            self._draw_sweep_key(every, len(every) / columns)

    def _draw_panel(self, axes: Axes, panel: Panel, configs: Ints, small: bool = False) -> None:
        names, bands = panel.names, self._bands
        if self.layout.swept:  # Colours go by rank, so that 0.01, 0.1, 1 and inf can be told apart.
            order = configs[self.result.sweep[self.layout.swept[0]].argsort()]
            curves = [Curve(names[0], each, GRADIENT(at / (len(order) - 1))) for at, each in enumerate(order)]
        else:
            pairs = [(name, config) for name in names for config in configs.ravel().tolist()]
            curves = [Curve(*pair, colour_of(at, len(pairs))) for at, pair in enumerate(pairs)]
            bands *= len(pairs) <= DISTINCT
        drawn = [curves[at] for at in evenly_spaced(len(curves), _MOST_CURVES)]
        draw_curves(axes, self.result, drawn, bands, self._lanes(configs), small)

    def _draw_multiples(self, figure: FigureBase, section: Section) -> str:
        """Draws a small panel for each member, and returns a note on their scales."""
        members, columns = section.multiples, _across(len(section.multiples))
        panels = _add_panels(figure, len(members), columns)
        peaks = [peak for each in members if (peak := magnitude(self.result, each.names[0]))] or [0]
        shared = self.log or max(peaks) <= SIZE_RATIO * min(peaks)
        for at, (axes, member) in enumerate(zip(panels, members, strict=True)):
            set_heading(axes, member.title, int(10.5 * self.width / columns), 9, self._lift)
            self._draw_panel(axes, member, self.layout.facets[0], small=len(members) > 4)
            lowest = at >= len(members) - columns
            axes.tick_params(labelbottom=lowest, labelleft=not shared or at % columns == 0, labelsize=8)
            axes.xaxis.get_offset_text().set_visible(lowest)
            axes.xaxis.label.set_visible(lowest)
        for group in [panels] if shared else ([each] for each in panels):
            set_scale(group, self.log)
        self._draw_sweep_key(panels, len(panels) / columns / 2)
        notes = [unit_of(self.result, section.strata.names), "each on its own scale" * (not shared)]
        return f" ({'; '.join(filter(None, notes))})" * any(notes)

    def _draw_maps(self, figure: FigureBase, section: Section) -> str:
        configs = self.layout.facets[0].ravel()[:MOST_MAPS]
        panels = _add_panels(figure, len(configs), len(configs))
        for axes, scenario in zip(
            panels, self.result.scenarios if self.layout.overlaid else (), strict=False
        ):
            set_heading(axes, scenario, int(8 * self.width / len(panels)), lift=self._lift)
        draw_strata_maps(panels, self.result, section.strata, list(map(self._lanes, configs)), self.log)
        return ""

    def _draw_sweep_key(self, panels: Sequence[Axes], rows: float) -> None:
        for name in self.layout.swept:
            values = np.sort(self.result.sweep[name])
            colours = ListedColormap(GRADIENT(np.linspace(0, 1, min(len(values), 256))))
            scale = ScalarMappable(Normalize(-0.5, len(values) - 0.5), colours)
            bar = panels[0].figure.colorbar(
                scale, ax=panels, label=label_text(name), shrink=min(1, 1.5 / rows), aspect=25, pad=0.02
            )
            ticks = evenly_spaced(len(values), 11)
            bar.set_ticks(ticks, labels=[value_text(self.result, name, each) for each in values[ticks]])
            bar.ax.tick_params(color="0.6", labelsize=9)
            bar.ax.spines["outline"].set_visible(False)

    def _draw_sweep_maps(self, panels: Sequence[Axes], name: str) -> None:
        """Draws a heat map in each facet, on one scale. Tiles have one size, however values are spaced."""
        across, up = self.layout.swept
        order = np.ix_(self.result.sweep[across].argsort(), self.result.sweep[up].argsort())
        heights, title = _peak_or_final(self.result, name)
        scale = colour_scale(heights[None], self.log)
        for axes, facet in zip(panels, self.layout.facets, strict=True):
            tiles = heights[facet][order].T
            image = axes.imshow(tiles, origin="lower", aspect="auto", interpolation="nearest", norm=scale)
            style(axes, grid=None)
            self._sweep_ticks(axes.xaxis, across)
            self._sweep_ticks(axes.yaxis, up)
        draw_colour_bar(panels, image, title)

    def _sweep_ticks(self, axis: Axis, name: str) -> None:
        values = np.sort(self.result.sweep[name])
        labels = [value_text(self.result, name, each) for each in values]
        indices = evenly_spaced(len(values), 6 if max(map(len, labels)) < 8 else 3)
        axis.set_ticks(indices, labels=[labels[at] for at in indices])
        axis.set_label_text(label_text(name))


def _across(count: int) -> int:
    """Returns the columns of some small multiples, which fill their rows as evenly as they can."""
    return math.ceil(count / math.ceil(count / 6))


def _add_panels(figure: FigureBase, count: int, columns: int) -> list[Axes]:
    grid = figure.add_gridspec(math.ceil(count / columns), columns)
    return [figure.add_subplot(grid[at]) for at in range(count)]


def _name_lines(axes: Axes, panel: Panel) -> None:
    drawn = evenly_spaced(len(panel.names), _MOST_CURVES)
    shown = evenly_spaced(len(drawn), DISTINCT if len(drawn) <= DISTINCT else _IN_LEGEND)
    names = [panel.names[drawn[at]] for at in shown]
    members = [
        each[len(panel.title) + 1 : -1] if each.startswith(f"{panel.title}[") else each for each in names
    ]
    # matplotlib may leave out a label that starts with an underscore.
    labels = [" " + label_text(each, 28) for each in members]
    look: Any = {"frameon": False, "fontsize": 9, "handlelength": 1.2, "handletextpad": 0.2, "borderpad": 0}
    axes.legend([axes.lines[at] for at in shown], labels, loc="upper left", bbox_to_anchor=(1, 1), **look)


def _peak_or_final(result: ResultData, name: str) -> tuple[Floats, str]:
    """Returns each configuration's peak, or its final value if the observable never rises, and a title."""
    means = finite(config_means(result, name))
    peaks = np.fmax.reduce(means, axis=1)
    if (peaks > means[:, 0]).any() or np.isnan(means[:, 0]).any():
        return peaks, f"peak {label_text(name, 24)}"
    return means[:, -1], f"final {label_text(name, 24)}"
