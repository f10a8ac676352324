"""Heat maps of one observable over a two-way sweep."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from epika._output import cells
from epika._output.preview import spread
from epika._plots.layout import Layout
from epika._plots.style import finite, plain, short_numbers
from epika._result import Result
from epika.compiler.ir.arrays import Floats


def draw_heat(panels: Sequence[Axes], result: Result, name: str, layout: Layout) -> None:
    """One panel for each facet, on one scale. Tiles are of one size, however the values are spaced."""
    across, up = (result.sweep[swept] for swept in layout.graded)
    outcome, title = _outcome(result, name)
    known = outcome[~np.isnan(outcome)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    for axes, facet in zip(panels, layout.facets, strict=True):
        tiles = outcome[facet.cells][np.ix_(across.argsort(), up.argsort())].T
        image = axes.imshow(
            tiles, origin="lower", aspect="auto", interpolation="nearest", vmin=low, vmax=high
        )
        _ticks(axes.xaxis, layout.graded[0], across)
        _ticks(axes.yaxis, layout.graded[1], up)
    bar = panels[0].figure.colorbar(image, ax=panels, label=title, pad=0.02)
    short_numbers(bar.ax.yaxis)


def _outcome(result: Result, name: str) -> tuple[Floats, str]:
    """The peak in each cell, or the last value if the observable never rises above its first."""
    means = finite(cells.means(result, name))
    peaks = np.fmax.reduce(means, axis=1)
    if (peaks > means[:, 0]).any() or np.isnan(means[:, 0]).any():
        return peaks, f"peak {plain(name, 24)}"
    return means[:, -1], f"final {plain(name, 24)}"


def _ticks(axis: Axis, name: str, values: Floats) -> None:
    places = spread(len(values), 6)
    axis.set_ticks(places, labels=[f"{value:.3g}" for value in np.sort(values)[places]])
    axis.set_label_text(plain(name))
