"""What all pictures share: the file, the heading, the colours, and the styles of text and axes.

Importing this loads matplotlib.
"""

import contextlib
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from epika._output import files
from epika._output.data import ResultData, days_of
from epika._output.display import rounded
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.dates import unit_length
from epika.dsl.diagnostics import printable

GRADIENT = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
DISTINCT = 10
"""The most lines that can have colours of their own."""
FAINT = "0.35"
"""The colour of notes."""
_DPI = 130
_DATES = np.datetime64("0100-01-01"), np.datetime64("9000-01-01")  # matplotlib's calendar ends in 9999
_MARGIN = 0.12  # inches


def label_text(text: str, most: int = 48) -> str:
    """Shortens a user's text, and escapes it so that matplotlib does not read it as mathematics.

    The cut is in the middle, since long names often differ only at their ends.
    """
    tail = (most - 1) // 3
    short = text if len(text) <= most else text[: most - 1 - tail] + "…" + text[len(text) - tail :]
    return printable(short).replace("$", r"\$")


def wrapped(text: str, width: int, most_lines: int = 2) -> str:
    """Does what `label_text` does, on several lines."""
    lines = textwrap.wrap(text, width)
    if len(lines) > most_lines:
        lines[most_lines - 1 :] = [" ".join(lines[most_lines - 1 :])]
    return "\n".join(label_text(line, width) for line in lines)


def finite(values: Floats) -> Floats:
    """Replaces values that are too large to draw with NaN, which leaves a gap."""
    return np.where(np.abs(values) < 1e300, values, np.nan)


def short_number(value: float, _position: Any = None) -> str:
    for size, suffix in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1000 * size:
            return f"{value / size:.8g}{suffix}"
    return f"{value + 0.0:.8g}"


def colour_of(index: int, count: int) -> Any:
    return f"C{index}" if count <= DISTINCT else GRADIENT(index / (count - 1))


def has_dates(result: ResultData, times: Floats) -> bool:
    """Tests whether some times can be shown as dates. Any that are not finite do not count."""
    if result.start is None:
        return False
    days = days_of(result.start, np.clip(times[np.isfinite(times)], -1e12, 1e12), result.time_unit)
    return bool(((_DATES[0] < days) & (days < _DATES[1])).all())


def date_numbers(result: ResultData, times: Floats) -> Floats:
    """Converts times to the coordinates that matplotlib has for dates."""
    return date2num(result.start) + times * float(unit_length(result.time_unit))


def time_text(result: ResultData, time: float) -> str:
    """Spells a time as a date, if the model has a calendar."""
    if result.start and np.isfinite(time) and has_dates(result, np.array([time])):
        return str(days_of(result.start, np.array([time]), result.time_unit)[0])
    return rounded(time)


def value_text(result: ResultData, name: str, value: float) -> str:
    """Spells a variable's value, as a date if the variable is the time of a timeline entry."""
    return time_text(result, value) if name in result._annotations.time_variables else rounded(value)


def date_ticks(axis: Axis, most: int = 7) -> None:
    locator = AutoDateLocator(minticks=min(3, most // 2), maxticks=most)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator))
    axis.get_offset_text().set(fontsize=8, color=FAINT)


def number_ticks(axis: Axis, most: int = 6) -> None:
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(short_number)


def style(axes: Axes, grid: Any = "both") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("0.6")
    axes.tick_params(which="both", color="0.6", labelsize=9)
    for label in (axes.xaxis.label, axes.yaxis.label):
        label.set(fontsize=9, color=FAINT)
    if grid:
        axes.grid(axis=grid, color="0.92", linewidth=0.6)
    axes.set_axisbelow(True)


def set_heading(axes: Axes, text: str, width: int, size: float = 10, lift: float = 0) -> None:
    """Sets a panel's title, flush left. `width` is in characters, and `size` and `lift` are in points."""
    axes.set_title(wrapped(text, width), fontsize=size, x=0, ha="left", pad=6 + lift)


@contextlib.contextmanager
def picture(path: object) -> Iterator[Figure]:
    """Yields a new figure, and then saves it in the format that the path names."""
    kind, figure = files.format_of(files.path_name(path), files.PICTURE_FORMATS), Figure()
    with files.replacing(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The picture shows that anyway.
        yield figure
        figure.savefig(file, format=kind, dpi=figure.dpi)


@contextlib.contextmanager
def headed_figure(
    path: object, title: str, notes: Sequence[str], key: Mapping[str, Artist], size: tuple[float, float]
) -> Iterator[Figure]:
    """Yields a figure with a title, notes and a legend, above a body of some inches, and then saves it.

    It uses pyplot, and so its global state, only if `path` is None.
    """
    width, body = size
    heading = wrapped(title, int(9.5 * width), 3)
    remarks = wrapped(" ".join(filter(None, notes)), int(14.5 * width), 8)
    # matplotlib may leave out a label that starts with an underscore.
    labels = [" " + label_text(each, 64) for each in key]
    widths = [0.5 + 0.066 * len(each) for each in labels] or [width]
    columns = len(widths) if sum(widths) <= width else max(1, int(width / max(widths)))
    heights = (
        0.21 * len(heading.splitlines()) + 0.06,
        0.16 * len(remarks.splitlines()),
        0.2 * -(-len(labels) // columns) + 0.06 * bool(labels),
    )
    height = body + _MARGIN + sum(heights)
    left, tops = _MARGIN / width, 1 - np.cumsum([_MARGIN, *heights]) / height
    with contextlib.ExitStack() as stack:
        if path is None:
            from matplotlib import pyplot

            figure = pyplot.figure()
        else:
            figure = stack.enter_context(picture(path))
            figure.set_dpi(_DPI)
        figure.set_size_inches(width, height)
        figure.set_layout_engine(ConstrainedLayoutEngine(rect=(0, 0, 1, tops[3]), h_pad=0.06, w_pad=0.08))
        figure.suptitle(heading, x=left, y=tops[0], ha="left", fontsize=12, fontweight="bold")
        figure.text(left, tops[1], remarks, va="top", fontsize=9, color=FAINT)
        if key:
            place: Any = {"loc": "upper left", "bbox_to_anchor": (left, tops[2] - 0.06 / height)}
            spacing: Any = {"borderpad": 0, "borderaxespad": 0, "handletextpad": 0.3, "columnspacing": 1.5}
            figure.legend(key.values(), labels, ncols=columns, frameon=False, fontsize=9, **place, **spacing)
        yield figure
