"""Separates a file's data rows from the titles, header and notes around them, and picks a column by name."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from epika.dsl.data.cells import Labels, is_number, normalise
from epika.dsl.data.grid import FAILED, Cell, Grid, Row, filled_columns
from epika.dsl.diagnostics import listing, suggest

_SUMMARY = re.compile(r"(grand |row |column )?(totals?|sum|mean|average):?", re.IGNORECASE)
_NOTE = re.compile(r"(sources?|notes?)\b ?[:.]|\w[\w ]*: |[*†©#]+ ?[^\W\d]|\(?\d+ rows?\b", re.IGNORECASE)
_INDEX_NAMES = frozenset({"", "x", "#", "...1", "unnamed: 0", "index", "row", "no", "no.", "id"})


def is_summary(text: str) -> bool:
    return bool(_SUMMARY.fullmatch(text))


def is_index_name(text: str) -> bool:
    return normalise(text) in _INDEX_NAMES


def is_note(row: Row) -> bool:
    return bool(_NOTE.match(row.filled[0])) and not FAILED.fullmatch(row.filled[0])


def is_prose(row: Row) -> bool:
    return row.filled[0].count(" ") > 1


def has_number(row: Row) -> bool:
    """Whether it has a number after its first filled cell, as data has."""
    return any(map(is_number, row.filled[1:]))


@dataclass(frozen=True)
class Body:
    """The rows of data, and the rows above them that may name the columns, the nearest first."""

    grid: Grid
    rows: Sequence[Row]
    headers: Sequence[Row]

    @cached_property
    def columns(self) -> list[int]:
        return filled_columns(self.rows)

    def cells(self, column: int) -> list[Cell]:
        return [row.cell(column) for row in self.rows]

    def heading(self, column: int) -> str:
        return self.headers[0].text(column) if self.headers else ""

    def holds_numbers(self, column: int) -> bool:
        return any(is_number(row.text(column)) for row in self.rows)

    def is_index(self, column: int) -> bool:
        """Whether the column may be the row numbers that R and pandas add."""
        unnamed = bool(self.headers) and is_index_name(self.heading(column))
        return (
            unnamed and column == self.columns[0] and all(row.text(column).isdecimal() for row in self.rows)
        )

    def value_column(self, name: str | None, taken: Sequence[int]) -> int:
        """Find the column called `name`, or else the only numeric one that is not `taken` by labels."""
        self._check_width()
        if name is not None:
            return self._named(name, taken)
        free = [column for column in self.columns if column not in taken and not self.is_index(column)]
        choices = [column for column in free if self.holds_numbers(column)] or free[:1] or [max(taken) + 1]
        if len(choices) > 1:
            names = listing(f'"{self.heading(column) or column + 1}"' for column in choices)
            advice = 'add column "NAME" after the file name' if self.headers else "give the file a header"
            raise self.grid.error(f"several columns hold numbers: {names}", hint=advice)
        return choices[0]

    def _named(self, name: str, taken: Sequence[int]) -> int:
        wanted = Labels([name])
        for header in self.headers:
            loose = [column for column, text in enumerate(header.texts) if wanted.find(text) is not None]
            found = [column for column in loose if header.texts[column] == name] or loose
            if len(found) > 1:
                raise self.grid.error(f"a second column is called '{name}'", header.cell(found[1]))
            if found and found[0] in taken:
                message = f"'{name}' holds the times or labels, not values"
                raise self.grid.error(message, header.cell(found[0]))
            if found:
                return found[0]
        names = self.headers[0].filled if self.headers else []
        otherwise = f"its columns are: {listing(names)}" if names else "the file has no header"
        raise self.grid.error(f"there is no column '{name}'", hint=suggest(name, names[:1000], otherwise))

    def _check_width(self) -> None:
        width = max((len(header.texts) for header in self.headers), default=None)
        for row in self.rows if width else ():
            if any(map(is_number, row.texts[width:])):
                hint = "a number with a comma in it needs quotes" if self.grid.separator == "," else ""
                raise self.grid.error("this cell has no header", row.cell(len(row.texts) - 1), hint)


def find_body(grid: Grid, is_data: Callable[[Row], bool]) -> Body:
    """Take the rows from the first to the last that `is_data`, and adjacent ones with a misspelt label."""
    rows = grid.rows
    found = [index for index, row in enumerate(rows) if is_data(row)]
    if not found:
        return Body(grid, (), ())
    start, end = found[0], found[-1] + 1
    while start > 1 and has_number(rows[start - 1]) and _is_table_row(rows[start - 2], rows[start - 1]):
        start -= 1
    end = max((index + 1 for index in range(end, len(rows)) if _is_stray_data(rows[index])), default=end)
    headers = [row for row in reversed(rows[max(0, start - 3) : start]) if len(row.texts) > 1]
    repeated = headers[0].texts if headers else None
    data = [row for row in rows[start:end] if row.texts != repeated]
    return Body(grid, data, [_aligned(grid, header, data) for header in headers])


def _is_table_row(row: Row, below: Row) -> bool:
    return len(row.texts) >= len(below.texts) and not (is_note(row) or is_prose(row))


def _is_stray_data(row: Row) -> bool:
    numeric = has_number(row) or (not row.texts[0] and is_number(row.filled[0]))
    return numeric and not (is_note(row) or is_prose(row) or any(map(is_summary, row.filled[:2])))


def lacks_corner(header: Row, rows: Sequence[Row]) -> bool:
    """Whether the header is one cell shorter than the rows, as when R writes row names."""
    return bool(header.texts[0]) and max((len(row.texts) for row in rows), default=0) == len(header.texts) + 1


def _aligned(grid: Grid, header: Row, rows: Sequence[Row]) -> Row:
    """Shift a header that lacks its corner cell, unless the rows' extra cell may be half of a number."""
    full = all(len(row.texts) > len(header.texts) for row in rows)
    if full and lacks_corner(header, rows) and (grid.quotes_rows or grid.separator not in (",", "")):
        return header.with_corner()
    return header
