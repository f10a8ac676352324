"""Text, ticks and the time axis, alike in every kind of panel."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import FuncFormatter

from epika._result import Result
from epika.compiler.ir.arrays import Floats
from epika.dsl.diagnostics import printable

_LONGEST = 48
_LAST_DATE = np.datetime64("9000-01-01")  # matplotlib's calendar ends in 9999


def plain(text: str, most: int = _LONGEST) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    short = text if len(text) <= most else text[: most - 1] + "…"
    return printable(short).replace("$", r"\$")


def finite(values: Floats) -> Floats:
    """With a gap wherever a value is too large to draw."""
    return np.where(np.abs(values) < 1e300, values, np.nan)


def short_numbers(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(_short))


def _short(value: float, _position: Any) -> str:
    for size, suffix in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1000 * size:
            return f"{value / size:.8g}{suffix}"
    return f"{value + 0.0:.8g}"


def time_axis(axes: Axes, result: Result) -> Floats:
    """Dresses a panel of curves, and gives the place of each row along it."""
    times, dates = result.time, result.dates
    if dates is not None and dates[-1] < _LAST_DATE:
        times = date2num(dates[0]) + times
        locator = AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        axes.set_xlabel("time")
    if times[-1] > times[0]:
        axes.set_xlim(times[0], times[-1])
    short_numbers(axes.yaxis)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92", linewidth=0.6)
    axes.set_axisbelow(True)
    return times
