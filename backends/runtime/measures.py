"""Takes the measures of a run, such as its peak, from its rows."""

from collections.abc import Iterable

import numpy as np

from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.expr import Expr
from epika.compiler.ir.study import Measure


def distinct_arguments(measures: Iterable[Measure]) -> dict[Expr, int]:
    """Numbers the arguments, which several measures may share."""
    return {each: number for number, each in enumerate(dict.fromkeys(each.argument for each in measures))}


def from_rows(kind: str, rows: Floats, times: Floats) -> Floats:
    """Returns a measure for each run of a (run, time) array. Rows that are NaN have no part in a peak."""
    if kind == "final":
        return rows[:, -1]
    if kind == "integral":
        return np.asarray(np.trapezoid(rows, times))
    if kind == "first_time":
        holds = rows != 0
        return np.where(holds.any(axis=1), times[holds.argmax(axis=1)], np.inf)
    peaks = np.fmax.reduce(rows, axis=1)
    if kind == "peak":
        return peaks
    return np.where(np.isnan(peaks), np.nan, times[(rows == peaks[:, None]).argmax(axis=1)])
