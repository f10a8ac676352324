"""A few rows of a result, rounded for reading."""

import math
from dataclasses import dataclass

import numpy as np

from epika._output import cells
from epika._result import Result

_ROWS = 12


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]


def describe(result: Result) -> str:
    scenario = (
        f" ({result.scenarios[0]})"
        if len(result.scenarios) == 1 and result.scenarios != ("baseline",)
        else ""
    )
    runs = f", {result.runs:,} runs" if result.runs > 1 else ""
    seed = "" if result.seed is None else f", seed {result.seed}"
    return f"{result.model}{scenario} by {result.method}{runs}{seed}"


def rounded(value: float) -> str:
    if 1000 <= abs(value) < 1e10:
        return f"{value:,.0f}"
    return f"{value + 0.0:.4g}"


def spread(count: int, most: int) -> list[int]:
    """Evenly spaced places among `count`, always with the last."""
    last = count - 1
    if most == 1 or last == 0:
        return [last]
    least = math.ceil(last / (most - 1))
    stride = next((each for each in range(least, least * 3 // 2 + 1) if last % each == 0), least)
    return [*range(0, last, stride), last]


def preview(result: Result, most_observables: int) -> Table:
    """Means over runs, for some cells at some times."""
    shape, names = cells.shape_of(result), result.observables[:most_observables]
    chosen = spread(math.prod(shape), _ROWS)
    times = spread(len(result.time), min(_ROWS // len(chosen), _ROWS - 1))
    means, dates = [cells.means(result, name) for name in names], result.dates
    rows = []
    for cell in chosen:
        scenario, *places = np.unravel_index(cell, shape)
        lead = [result.scenarios[scenario]] if shape[0] > 1 else []
        lead += (f"{axis[place]:g}" for axis, place in zip(result.sweep.values(), places, strict=True))
        for time in times:
            when = [f"{result.time[time]:g}", *([] if dates is None else [str(dates[time])])]
            rows.append([*lead, *when, *(rounded(mean[cell, time]) for mean in means)])
    lead = ["scenario"] if shape[0] > 1 else []
    return Table([*lead, *result.sweep, "time", *([] if dates is None else ["date"]), *names], rows)
