"""A picture of a model's compartments and flows."""

import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from epika._output import files
from epika._plots.grid import Points
from epika._plots.sketch import LABEL_SIZE, LEADING, Patch, Sketch, box_lines, label_lines, sketch
from epika.compiler.ir.network import Network
from epika.compiler.printing.compartments import Arrow, Box, compartments

_DPI, _MOST_PIXELS = 200, 5000
_MARGIN = 10 + 10j
_INK, _FILL = "#33475b", "#e8f0f8"


def draw_diagram(network: Network, path: str) -> None:
    kind = files.format_of(path, files.PICTURE_FORMATS)
    model = compartments(network)
    with files.replacing(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the picture shows as much
        places = sketch(model)
        figure = Figure()
        axes = _canvas(figure, places)
        for box, patch in zip(model.boxes, places.boxes, strict=True):
            _draw_box(axes, box, patch)
        for arrow, curve, label in zip(model.arrows, places.curves, places.labels, strict=True):
            _draw_arrow(axes, arrow, curve, label)
        figure.savefig(file, format=kind, dpi=min(_DPI, _MOST_PIXELS / max(figure.get_size_inches())))


def _canvas(figure: Figure, places: Sketch) -> Axes:
    """Axes whose unit is a point."""
    corners = [
        each.centre + sign * each.size / 2 for each in (*places.boxes, *places.labels) for sign in (1, -1)
    ]
    points = np.concatenate([np.array(corners), *places.curves])
    low = complex(points.real.min(), points.imag.min()) - _MARGIN
    high = complex(points.real.max(), points.imag.max()) + _MARGIN
    figure.set_size_inches((high - low).real / 72, (high - low).imag / 72)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(low.real, high.real), ylim=(low.imag, high.imag))
    axes.set_axis_off()
    return axes


def _draw_box(axes: Axes, box: Box, patch: Patch) -> None:
    corner, size = patch.centre - patch.size / 2, patch.size
    style = "round,pad=0,rounding_size=5"
    axes.add_patch(
        FancyBboxPatch((corner.real, corner.imag), size.real, size.imag, style, fc=_FILL, ec=_INK, zorder=2)
    )
    _write(axes, box_lines(box), patch.centre)


def _draw_arrow(axes: Axes, arrow: Arrow, curve: Points, label: Patch) -> None:
    axes.plot(
        curve.real[:-2],
        curve.imag[:-2],
        color=_INK,
        linewidth=0.9,
        linestyle="--" if arrow.timeline else "-",
        zorder=1,
    )
    tail, tip = ((each.real, each.imag) for each in curve[[-3, -1]].tolist())
    axes.add_patch(
        FancyArrowPatch(tail, tip, arrowstyle="-|>", mutation_scale=11, color=_INK, shrinkA=0, shrinkB=0)
    )
    _write(axes, [(line, LABEL_SIZE) for line in label_lines(arrow)], label.centre)


def _write(axes: Axes, lines: list[tuple[str, float]], centre: complex) -> None:
    top = centre.imag + sum(size for _, size in lines) * LEADING / 2
    for text, size in lines:
        axes.text(
            centre.real,
            top - size,
            text,
            fontsize=size,
            ha="center",
            va="baseline",
            color="0.1",
            usetex=False,
        )
        top -= size * LEADING
