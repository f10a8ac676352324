"""A result as a long table, a stretch of rows at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epika._result import Result

Places = tuple[NDArray[np.intp], ...]
"""For each axis of a result, the place along it of each row."""


def row_count(result: Result) -> int:
    return math.prod(map(len, result.coords.values()))


def stretches(result: Result, cells: int) -> Iterator[Places]:
    """Every row in order, with about so many cells in each stretch."""
    shape = [len(labels) for labels in result.coords.values()]
    rows, stride = math.prod(shape), max(1, cells // len(result.columns))
    for start in range(0, rows, stride):
        yield np.unravel_index(np.arange(start, min(start + stride, rows)), shape)


def label_columns(result: Result) -> list[tuple[NDArray[Any], int]]:
    """The columns before the observables: the labels of each, and the axis that they lie along."""
    columns = [(labels, axis) for axis, labels in enumerate(result.coords.values())]
    dates = result.dates
    return columns if dates is None else [*columns, (dates, len(columns) - 1)]


def observable_columns(result: Result) -> tuple[str, ...]:
    return result.columns[len(result.columns) - len(result.observables) :]
