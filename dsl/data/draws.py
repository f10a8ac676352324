"""Reads a table of draws, which has a column for each variable and a parameter set in each row."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise
from typing import Protocol

from epika.dsl.data.body import is_note, is_prose, is_summary, lacks_corner
from epika.dsl.data.cells import is_date, is_missing, is_number, read_numbers
from epika.dsl.data.formats import read_content
from epika.dsl.data.grid import Cell, Grid, Row, filled_columns
from epika.dsl.data.series import read_times
from epika.dsl.diagnostics import EpikaError

_HEADER_WITHIN = 100
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)


class Headings(Protocol):
    def knows(self, text: str) -> bool:
        """Whether the text names a variable, or a column that is skipped."""

    def variable(self, text: str, before: Collection[str]) -> str | None:
        """Return the variable that a heading means, or None to skip its column, or raise an error."""

    def is_time(self, name: str) -> bool:
        """Whether the model uses the variable as a point in time."""


@dataclass(frozen=True)
class DrawTable:
    columns: dict[str, list[float]]
    rows: list[int] = field(compare=False)
    """The number of each draw's row in the file."""
    source: str = field(compare=False)


def read_draw_table(
    content: bytes, name: str, headings: Headings, start: date | None, unit: float
) -> DrawTable:
    """Read the content of a text file or a workbook. Dates become the time since `start`, in `unit` days."""
    return read_content(content, name, None, lambda grid: _table(grid, headings, start, unit))


def _table(grid: Grid, headings: Headings, start: date | None, unit: float) -> DrawTable:
    first = _header(grid, headings)
    rows = [row for row in grid.rows if row.number > first.number and row.texts != first.texts]
    header = _with_whole_names(first, grid.separator)
    while rows and _is_footer(rows[-1], header):
        rows.pop()
    if not rows:
        raise grid.error("there are no draws below the header", header.cell(0))
    if len(header.texts) == 1 and not grid.quotes_rows and grid.separator in (",", " "):
        rows = _rejoined(grid, rows)
    # Between commas, a row's extra cell may be half of a number.
    numbered = len(rows) > 1 and _are_numbered(rows)
    named = grid.quotes_rows or grid.separator not in (",", "") or numbered
    if named and lacks_corner(header, rows) and all(len(row.texts) > len(header.texts) for row in rows):
        header = header.with_corner()
    if len(header.texts) == 1:
        _check_no_gap(grid, header, rows)
    places = _places(grid, header, rows, headings)
    columns = {
        name: _values(grid, [row.cell(column) for row in rows], headings.is_time(name), start, unit)
        for name, column in places.items()
    }
    return DrawTable(columns, [row.number for row in rows], grid.name)


def _is_value(text: str) -> bool:
    return is_number(text) or is_date(text) or bool(_INFINITE.fullmatch(text))


def _header(grid: Grid, headings: Headings) -> Row:
    """Find the row with the most known names, or else the one above the first row of values."""
    top = grid.rows[:_HEADER_WITHIN]
    data = next((at for at, row in enumerate(top) if all(map(_is_value, row.filled[1:] or row.filled))), None)

    def fit(row: Row) -> tuple[int, int]:
        known = [headings.knows(text) for text in _with_whole_names(row, grid.separator).filled]
        return sum(known), -len(known)

    best = max(top, key=fit)
    if not fit(best)[0]:
        if data == 0:
            hint = "put the name of a variable above each column"
            raise grid.error("the table has no header", top[0].cell(0), hint)
        return top[data - 1 if data else 0]
    for row in top[: top.index(best)]:
        if len(row.filled) >= len(best.filled) and all(map(is_number, row.filled)):
            raise grid.error(f"these values are above the header, which is in row {best.number}", row.cell(0))
    return best


def _with_whole_names(row: Row, separator: str) -> Row:
    """Join the parts of a name such as b[child, north], which has no quotes to protect its separator."""
    texts: list[str] = []
    for text in row.texts:
        if separator and texts and texts[-1].count("[") > texts[-1].count("]"):
            texts[-1] += separator + text
        else:
            texts.append(text)
    return replace(row, texts=tuple(texts))


def _is_footer(row: Row, header: Row) -> bool:
    """Whether a last row is a note or a row of totals, rather than a draw with a bad cell."""
    first, *others = row.filled
    if _is_value(first) or is_missing(first):
        return False
    if is_summary(first):
        return True
    if any(map(_is_value, others)) and len(row.texts) >= len(header.texts) and not is_note(row):
        return False
    if others and all(map(_is_value, others)) and not header.texts[0]:  # It has a row name.
        return False
    whole = replace(row, texts=(" ".join(row.filled),))
    return (
        is_note(whole) or is_prose(whole) or (not others and len(header.filled) > 1 and bool(header.texts[0]))
    )


def _are_numbered(rows: Sequence[Row]) -> bool:
    return all(row.text(0) == str(number) for number, row in enumerate(rows, 1))


def _rejoined(grid: Grid, rows: list[Row]) -> list[Row]:
    """Undo the splitting of a single column at the commas or spaces within its values."""
    joined = [replace(row, texts=(grid.separator.join(row.texts),)) for row in rows]
    if not all(_is_value(row.texts[0]) for row in joined):
        return rows
    if len(rows) > 1 and _are_numbered(rows) and lacks_corner(joined[0], rows):
        message = f"{joined[0].cell(0).shown} could be one number, or a row number and a value"
        raise grid.error(message, joined[0].cell(0), "put quotes around each value")
    return joined


def _places(grid: Grid, header: Row, rows: Sequence[Row], headings: Headings) -> dict[str, int]:
    """Map each variable to its column."""
    places: dict[str, int] = {}
    for column in filled_columns([header, *rows]):
        cell = header.cell(column)
        if not cell.text:
            filled = [row.cell(column) for row in rows if row.text(column)]
            # Row names are words or whole numbers.
            fractions = [each for each in filled if is_number(each.text) and not each.text.isdecimal()]
            if places or fractions:
                hint = "a number with a comma in it needs quotes" if grid.separator == "," else ""
                raise grid.error("this cell has no header", (fractions or filled)[0], hint)
        try:
            name = headings.variable(cell.text, places)
        except EpikaError as fault:
            raise grid.error(fault.diagnostics[0].message, cell, fault.diagnostics[0].hint) from None
        if name is not None:
            places[name] = column
    if not places:
        raise grid.error("no column names a variable", header.cell(0))
    return places


def _values(grid: Grid, cells: Sequence[Cell], is_time: bool, start: date | None, unit: float) -> list[float]:
    finite = [cell for cell in cells if not _INFINITE.fullmatch(cell.text)]
    if finite and (is_time or (is_date(finite[0].text) and not is_number(finite[0].text))):
        values = iter(read_times(grid, finite, start, unit))
    else:
        values = iter(read_numbers(grid, finite))
    return [float(cell.text) if _INFINITE.fullmatch(cell.text) else next(values) for cell in cells]


def _check_no_gap(grid: Grid, header: Row, rows: Sequence[Row]) -> None:
    """In a single column, an empty row may be a missing value, unless the whole file is double-spaced."""
    numbers = [row.number for row in grid.rows if header.number <= row.number <= rows[-1].number]
    gaps = [above + 1 for above, below in pairwise(numbers) if below > above + 1]
    if 0 < len(gaps) < len(numbers) - 1:
        raise grid.error("the value is missing", Cell("", gaps[0], 0), "fill it in, or delete the row")
