"""A data file as rows of text, whatever its format, and errors that name a cell of it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, Span, error

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\u00ad]")

UNSAVED = "#UNSAVED!"
"""Stands for a workbook's formula whose value was never calculated."""
FAILED = re.compile(r"#(N/[ABD]|NV|Н/Д|[¡¿]?[A-ZÀ-ÞА-Я/0_]+[!?])|Err:\d{3}")
"""Matches `UNSAVED` and a spreadsheet's error values, such as #REF!."""


class FailedFormula(EpikaError):
    """Raised for a cell that is needed, but whose formula gave no value."""


class NumberText(str):
    """The text of a workbook cell of numeric type. A point in it is always a decimal point."""


class Cell(NamedTuple):
    text: str
    row: int
    column: int

    @property
    def shown(self) -> str:
        return f"'{self.text}'" if len(self.text) <= 40 else f"'{self.text[:40]}...'"

    @property
    def place(self) -> str:
        return f"row {self.row}, column {self.column + 1}"


@dataclass(frozen=True, slots=True)
class Row:
    """A row that is not empty, without its trailing empty cells. `number` is its line in the file."""

    number: int
    texts: tuple[str, ...]

    def text(self, column: int) -> str:
        return self.texts[column] if column < len(self.texts) else ""

    def cell(self, column: int) -> Cell:
        return Cell(self.text(column), self.number, column)

    @property
    def filled(self) -> list[str]:
        return [text for text in self.texts if text]

    def with_corner(self) -> Row:
        """Add the empty first cell that R leaves out of a header above its row names."""
        return replace(self, texts=("", *self.texts))


@dataclass(frozen=True)
class Grid:
    """One text file or one sheet. `span` is where the model names it, if it does."""

    name: str
    span: Span | None
    rows: tuple[Row, ...]
    separator: str = ""
    quotes_rows: bool = False

    def error(self, message: str, cell: Cell | None = None, hint: str = "") -> EpikaError:
        place = f"{self.name}, {cell.place}" if cell else self.name
        if cell and FAILED.fullmatch(cell.text):
            cause, cure = _failure(cell)
            return FailedFormula(*error(Code.DATA, f"{place}: {cause}", self.span, cure).diagnostics)
        return error(Code.DATA, f"{place}: {message}", self.span, hint)

    def failure_hint(self) -> str:
        """Describe the first formula without a value, if any, since it may be a label that was not found."""
        cells = (row.cell(column) for row in self.rows for column in range(len(row.texts)))
        cell = next((each for each in cells if FAILED.fullmatch(each.text)), None)
        return f"in {cell.place}, {': '.join(_failure(cell))}" if cell else ""


def _failure(cell: Cell) -> tuple[str, str]:
    if cell.text == UNSAVED:
        return "the formula has no saved value", "recalculate the workbook in a spreadsheet, and save it"
    return f"the value is missing, since a formula gave {cell.shown}", "correct the formula, or type a value"


def filled_columns(rows: Iterable[Row]) -> list[int]:
    return sorted({column for row in rows for column, text in enumerate(row.texts) if text})


def tidy_rows(records: Iterable[tuple[int, Sequence[str]]], name: str, span: Span | None) -> list[Row]:
    """Turn numbered records into rows, dropping stray spaces, trailing empty cells and empty rows."""
    rows, cells, what = [], 0, f"cells in {name}"
    for number, record in records:
        cells += max(1, len(record))
        limits.check(cells - (not record), limits.DATA_CELLS, what, span)  # A file ends in an empty line.
        texts = [text if isinstance(text, NumberText) else tidy_cell(text) for text in record]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            rows.append(Row(number, tuple(texts)))
    return rows


def tidy_cell(text: str) -> str:
    text = " ".join((text if text.isascii() else _INVISIBLE.sub("", text)).split())
    if len(text) > 2 and text[0] + text[-1] in ("''", "‘’", "“”"):
        return text[1:-1].strip()
    return text[2:-1] if len(text) > 2 and text.startswith('="') and text.endswith('"') else text
