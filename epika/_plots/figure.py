"""A whole figure of a result."""

import math
import textwrap
import warnings
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epika._output import files
from epika._output.preview import describe
from epika._plots import curves
from epika._plots.heat import draw_heat
from epika._plots.layout import Layout, lay_out
from epika._plots.style import plain
from epika._result import Result
from epika.dsl.diagnostics import Code, error

_DPI = 130


def plot(result: Result, names: Sequence[str], path: object) -> Figure:
    """A figure that goes to a file leaves pyplot, and its windows and state, alone."""
    if not names:
        raise error(Code.OUTPUT, "there is nothing to draw, since the model has no observable or species")
    if path is None:
        from matplotlib import pyplot

        return _draw(pyplot.figure(layout="constrained"), result, names)
    kind = files.format_of(files.path_name(path), files.PICTURE_FORMATS)
    figure = _draw(Figure(layout="constrained"), result, names)
    with files.replacing(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the picture shows as much
        figure.savefig(file, format=kind, dpi=_DPI)
    return figure


def _draw(figure: Figure, result: Result, names: Sequence[str]) -> Figure:
    layout = lay_out(result, names)
    rows = _panels(figure, layout)
    for panel, row in zip(layout.panels, rows, strict=True):
        if len(layout.graded) == 2:
            draw_heat(row, result, panel[0], layout)
        else:
            _draw_curves(row, result, panel, layout)
    if len(layout.graded) == 1:
        curves.sweep_key(
            [axes for row in rows for axes in row], layout.graded[0], result.sweep[layout.graded[0]]
        )
    if len(layout.facets) > 1:
        for axes, facet in zip(rows[0], layout.facets, strict=True):
            axes.set_title(plain(facet.title), fontsize="medium")
    figure.suptitle(_title(result, layout, int(11 * figure.get_figwidth())), fontsize="medium")
    return figure


def _panels(figure: Figure, layout: Layout) -> list[list[Axes]]:
    """For each panel of the layout, its axes in each facet. With one facet, the panels wrap."""
    count, facets = len(layout.panels), len(layout.facets)
    columns = (
        facets
        if facets > 1
        else 1
        if count <= 2 and not layout.graded
        else math.ceil(math.sqrt(count * 0.75))
    )
    rows = math.ceil(count * facets / columns)
    width = 7.5 if columns == 1 else 4.8 if facets == 1 and not layout.graded else 4.0
    figure.set_size_inches(
        width * columns + (facets > 1), (4.2 if rows == 1 and columns == 1 else 2.8) * rows + 0.5
    )
    every = [figure.add_subplot(rows, columns, place + 1) for place in range(count * facets)]
    return [every[start : start + facets] for start in range(0, len(every), facets)]


def _draw_curves(row: Sequence[Axes], result: Result, names: Sequence[str], layout: Layout) -> None:
    for axes in row[1:]:
        axes.sharey(row[0])
    for axes, facet in zip(row, layout.facets, strict=True):
        if layout.graded:
            curves.draw_sweep(axes, result, names[0], layout.graded[0], facet.cells)
        else:
            curves.draw_observables(axes, result, names, int(facet.cells), key=axes is row[-1])
    for axes in row[1:]:
        axes.set_ylabel("")
    if row[0].dataLim.y0 >= 0:
        row[0].set_ylim(bottom=-0.02 * row[0].get_ylim()[1])


def _title(result: Result, layout: Layout, width: int) -> str:
    notes = [layout.facets[0].title] if len(layout.facets) == 1 else []
    notes += (f"{name} = {value:g}" for name, value in list(result.parameters.items())[:8])
    if result.runs > 1:
        sizes = [len(result.sweep[name]) for name in layout.graded]
        banded = len(sizes) < 2 and math.prod(sizes) <= curves.MOST_BANDED
        notes.append("means, with 50% and 90% of runs shaded" if banded else "means over runs")
    lines = [describe(result), *textwrap.wrap("; ".join(filter(None, [*notes, *layout.omissions])), width)]
    return "\n".join(plain(line, width) for line in lines)
