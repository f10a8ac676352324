"""Reads a time series: a column of times or dates, and a column of values."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from pathlib import Path

from epika.dsl.data.body import Body, find_body, has_number, is_note, is_summary
from epika.dsl.data.cells import is_date, is_missing, is_number, normalise, read_dates, read_numbers
from epika.dsl.data.formats import read_file
from epika.dsl.data.grid import Cell, Grid, Row
from epika.dsl.diagnostics import Span

Series = tuple[tuple[float, ...], tuple[float, ...]]

_TIME_NAME = re.compile(r"(t|time|date|day|week|month|year|datetime|timestamp)s?([ _(\[].*)?")
_ONLY_TIME_NAMES = frozenset({"t", "time", "date", "day"})
_EARLIEST_SERIAL = 20_000  # 1954, as a spreadsheet counts days


def read_series(path: Path, column: str | None, start: date | None, span: Span, unit: float = 1.0) -> Series:
    """Return the times in increasing order, and the value at each.

    Dates become the time since `start`, in units of `unit` days.
    """
    return read_file(path, span, lambda grid: _series(grid, column, start, unit))


def _series(grid: Grid, column: str | None, start: date | None, unit: float) -> Series:
    body = timed_body(grid)
    clock = time_column(body, column)
    cells = body.cells(clock)
    times = read_times(grid, cells, start, unit)
    values = read_numbers(grid, body.cells(body.value_column(column, [clock])))
    order = sorted(range(len(times)), key=times.__getitem__)
    for one, other in pairwise(order):
        if times[one] == times[other]:
            raise grid.error(f"the time {cells[other].shown} is also in {cells[one].place}", cells[other])
    return tuple(times[index] for index in order), tuple(values[index] for index in order)


def timed_body(grid: Grid, labelled: bool = False) -> Body:
    """Finds the rows that have a time. If they are `labelled`, the labels may stand before it."""

    def is_data(row: Row) -> bool:
        later = (
            labelled
            and not (is_note(row) or is_summary(row.filled[0]))
            and any(is_number(x) or is_date(x) for x in row.filled[1:-1])
        )
        return _is_data(row) or (later and not any(map(_TIME_NAME.fullmatch, map(normalise, row.filled))))

    # A time alone on its row has lost its value, unless a header follows: then it is a title.
    header = next((row for row in grid.rows if len(row.filled) > 1), grid.rows[0])
    top = 0 if is_data(header) else header.number
    body = find_body(grid, lambda row: row.number > top and is_data(row))
    if not body.rows:
        hint = "the first column must hold times or dates, and another the values"
        raise grid.error("found no times", grid.rows[-1].cell(0), hint)
    return body


def _is_data(row: Row) -> bool:
    """Whether the row starts with a time, or with what may be a misspelt time beside a number."""
    first = row.filled[0]
    if is_number(first) or is_date(first):
        return True
    return has_number(row) and not is_note(row) and bool(re.search(r"\d", first) or is_missing(first))


def time_column(body: Body, wanted: str | None) -> int:
    first, *others = body.columns
    if len(others) > 1 and body.is_index(first):
        second = others[0]
        if _TIME_NAME.fullmatch(normalise(body.heading(second))) or is_date(body.rows[0].text(second)):
            return second
        if normalise(wanted or "") != normalise(body.heading(second)):
            message = "this column could hold the times, or row numbers"
            hint = "head the column of times with 'time'"
            raise body.grid.error(message, body.rows[0].cell(first), hint)
    if _TIME_NAME.fullmatch(normalise(body.heading(first))) or is_date(body.rows[0].text(first)):
        return first
    return _moved_time_column(body, wanted)


def _moved_time_column(body: Body, wanted: str | None) -> int:
    """Pick a later column headed time or date if the first cannot hold the times, and else the first."""
    first, *others = body.columns
    names = _ONLY_TIME_NAMES - {normalise(wanted or "")}
    named = next((column for column in others if normalise(body.heading(column)) in names), None)
    if named is None:
        return first
    first_is_values = normalise(body.heading(first)) == normalise(wanted) if wanted else len(others) == 1
    if first_is_values or is_date(body.rows[0].text(named)):
        return named
    cell = body.headers[0].cell(named)
    raise body.grid.error(f"{cell.shown} is not the first column", cell, "put the times first")


def read_times(grid: Grid, cells: Sequence[Cell], start: date | None, unit: float) -> list[float]:
    for cell in cells:
        if is_missing(cell.text):
            raise grid.error("the time is missing", cell)
    # 20200323 is a number too, and is a date only in a model that has dates.
    dated = next((cell for cell in cells if is_date(cell.text) and (start or not is_number(cell.text))), None)
    if dated and start:
        return [days / unit for days in read_dates(grid, cells, start)]
    if dated:
        hint = "give the model a first day, as in %start: 2020-03-01"
        raise grid.error(f"{dated.shown} is a date, but the model has no %start", dated, hint)
    for cell in cells:
        if not is_number(cell.text):
            raise grid.error(f"{cell.shown} is not a time or a date", cell, "write dates as 2020-03-23")
    times = read_numbers(grid, cells)
    if start and min(times) * min(unit, 1) > _EARLIEST_SERIAL:
        message = f"{cells[0].shown} is too late for a time since the start: is it a date saved as a number?"
        raise grid.error(message, cells[0], "write dates as 2020-03-23")
    return times
