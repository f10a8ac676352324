"""Reads delimited text, whose separator is detected, or an xlsx workbook into grids."""

import contextlib
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, time
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

from epika.dsl import files, limits
from epika.dsl.data.cells import is_number
from epika.dsl.data.grid import FAILED, UNSAVED, FailedFormula, Grid, NumberText, Row, tidy_cell, tidy_rows
from epika.dsl.diagnostics import Code, EpikaError, Span, error

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_FORMULA = re.compile(rb"<(\w+:)?f[\s>/]")
_UNCALCULATED = re.compile(rb"fullCalcOnLoad=.(1|true)")

Content = TypeVar("Content")


def _read_grids(content: bytes, name: str, span: Span | None, one_column: bool) -> list[Grid]:
    """Read the file's grid, or one for each non-empty sheet. The format is detected from the content."""
    if content.startswith(_OLD_OFFICE):
        message = f"{name} is an xls workbook, or has a password"
        raise error(Code.DATA, message, span, "save it as xlsx or CSV")
    if content.startswith(_ZIP):
        grids = _workbook_grids(content, name, span)
    else:
        grids = [_text_grid(files.decode(content, name, span), name, span, one_column)]
    if filled := [grid for grid in grids if grid.rows]:
        return filled
    raise error(Code.DATA, f"{name} is empty", span)


def read_file(path: Path, span: Span, reader: Callable[[Grid], Content], one_column: bool = False) -> Content:
    return read_content(files.read_bytes(path, limits.DATA_BYTES, span), path.name, span, reader, one_column)


def read_content(
    content: bytes, name: str, span: Span | None, reader: Callable[[Grid], Content], one_column: bool = False
) -> Content:
    """Apply `reader` to a file's grid. In a workbook, all the sheets that it can read must agree."""
    found: list[tuple[Grid, Content]] = []
    failures: list[tuple[Grid, EpikaError]] = []
    for grid in _read_grids(content, name, span, one_column):
        try:
            found.append((grid, reader(grid)))
        except FailedFormula:  # With its values, this sheet might have fitted.
            raise
        except EpikaError as failure:
            failures.append((grid, failure))
    if not found:
        raise max(failures, key=lambda each: sum(len(row.texts) for row in each[0].rows))[1]
    first, result = found[0]
    for grid, other in found[1:]:
        if other != result:
            raise first.error(f"this fits, but so does {grid.name}", hint="hide or remove all sheets but one")
    return result


# In order of preference: a comma may be part of a number, but a tab or a semicolon cannot.
_SEPARATORS = "\t;,|"
_DECLARED = re.compile(r'"?sep=([^\w"\n])"?[;,\t ]*$', re.IGNORECASE)
_COMMENT = re.compile(rf"```|\s*(?!{FAILED.pattern})#(?!\d)")
_SAMPLE_LINES = 200
_NUMBER_WEIGHT = 10
_END = "\0"


def _text_grid(text: str, name: str, span: Span | None, one_column: bool) -> Grid:
    """Split text into a grid. With `one_column` it may have no separator, and its cells may hold spaces."""
    limits.check(text.count("\n"), limits.DATA_CELLS, f"rows in {name}", span)
    lines = text.split("\n")
    declared = _DECLARED.match(lines[0])
    if declared:
        lines[0] = ""
    comments = _take_comments(lines)
    sample = list(islice(filter(str.strip, lines), _SAMPLE_LINES))
    separator = declared[1] if declared else _separator(sample, one_column)
    if text.count(separator) + len(lines) > limits.DATA_CELLS:
        with contextlib.suppress(csv.Error):  # counting cells is much faster than storing them
            cells = sum(map(len, _reader(lines, separator))) - 1
            limits.check(cells, limits.DATA_CELLS, f"cells in {name}", span)
    rows = tidy_rows(_records(lines, separator, name, span), name, span)
    grid = Grid(name, span, tuple(rows), separator, any(line.startswith('"') for line in sample))
    return grid if one_column or not rows else _with_commented_header(grid, comments)


def _take_comments(lines: list[str]) -> dict[int, str]:
    """Blank the lines that start with # or a Markdown fence, and return their text by line number."""
    comments = {}
    for number, line in enumerate(lines, 1):
        if _COMMENT.match(line):
            comments[number], lines[number - 1] = line.lstrip("# \t"), ""
    return comments


def _with_commented_header(grid: Grid, comments: dict[int, str]) -> Grid:
    """Use the comment above the first row as the header if it fits, since numpy writes headers so."""
    first = grid.rows[0]
    names = _split(comments.get(first.number - 1, ""), grid.separator)
    if len(names) == len(first.texts) and not any(map(is_number, names)) and is_number(first.texts[-1]):
        return replace(grid, rows=(Row(first.number - 1, tuple(names)), *grid.rows))
    return grid


def _separator(sample: Sequence[str], one_column: bool) -> str:
    scores = {separator: _score(sample, separator, one_column) for separator in _SEPARATORS}
    best = max(scores.values())
    quoted = all(re.match(r'"[^"]*" +\S', line) for line in sample[-2:])
    spaces_may_separate = not one_column or quoted
    if spaces_may_separate and best < _NUMBER_WEIGHT and _score(sample, " ", False) > 2 * best:
        return " "
    return next((each for each, score in scores.items() if best and score >= 0.6 * best), "\t")


def _score(sample: Sequence[str], separator: str, one_column: bool) -> int:
    """Score a separator by the lines that it splits. A line with a numeric cell counts for more."""
    split = [cells for line in sample if len(cells := _split(line, separator)) > 1]
    if one_column and 2 * len(split) <= len(sample) and not _split_together(sample, separator):
        return 0
    return sum(_NUMBER_WEIGHT if any(map(is_number, cells)) else 1 for cells in split)


def _split_together(sample: Sequence[str], separator: str) -> bool:
    """Whether the separator splits off numbers on several lines, as in a short table among long notes."""
    return sum(any(map(is_number, _split(line, separator)[1:])) for line in sample) > 1


def _split(line: str, separator: str) -> list[str]:
    try:
        return [tidy_cell(cell) for cell in next(_reader([line], separator), [])]
    except csv.Error:
        return []


def _reader(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
    ended = (f"{line.strip() if separator == ' ' else line}\n" for line in lines)
    return csv.reader(chain(ended, [_END]), delimiter=separator, skipinitialspace=True)


def _records(
    lines: Sequence[str], separator: str, name: str, span: Span | None
) -> Iterator[tuple[int, list[str]]]:
    number = 1
    try:
        for record in _reader(lines, separator):
            if record == [_END] and number > len(lines):
                return
            if record and record[-1].endswith(_END):
                break
            yield number, record
            number += 1 + sum(cell.count("\n") for cell in record)
    except csv.Error:
        pass
    message = f"{name}, row {number}: a cell is far too long, or its quote is never closed"
    raise error(Code.DATA, message, span)


def _workbook_grids(content: bytes, name: str, span: Span | None) -> list[Grid]:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles that it skips
            return _sheets(content, name, span)
    except EpikaError:
        raise
    except Exception:  # a damaged workbook can fail anywhere in zipfile, the XML parser or openpyxl
        message = f"{name} is damaged, or is not an xlsx workbook"
        raise error(Code.DATA, message, span, "save it as xlsx or CSV") from None


def _sheets(content: bytes, name: str, span: Span | None) -> list[Grid]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.check(unpacked, limits.DATA_BYTES, f"bytes in {name} when unpacked", span)
        parts = [entry for entry in archive.namelist() if entry.endswith(".xml")]
        has_formulas = any(_FORMULA.search(archive.read(part)) for part in parts)
        # openpyxl reports this setting as true when it is absent.
        uncalculated = any(_UNCALCULATED.search(archive.read(part)) for part in parts if "workbook" in part)

    def visible(data_only: bool) -> list[Any]:
        book = openpyxl.load_workbook(io.BytesIO(content), True, data_only=data_only, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state the size wrongly
        return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]

    sheets, grids = visible(data_only=True), []
    for sheet, written in zip(sheets, visible(data_only=False) if has_formulas else sheets, strict=True):
        if has_formulas:
            records = _calculated(sheet, written, uncalculated)
        else:
            records = ([_text(value) for value in row] for row in sheet.values)
        title = f"{name}, sheet '{sheet.title}'" if len(sheets) > 1 else name
        grids.append(Grid(title, span, tuple(tidy_rows(enumerate(records, 1), title, span))))
    return grids


def _calculated(saved: Any, written: Any, uncalculated: bool) -> Iterator[list[str]]:
    """Yield the rows of a sheet's saved values, with `UNSAVED` for each formula that lacks one.

    A library cannot calculate formulas. It saves no value, or saves 0 and marks the workbook `uncalculated`.
    """
    from openpyxl.utils import range_boundaries

    last_rows: dict[int, int] = {}  # by column, where the latest formula ends; an array formula fills a range
    for number, (cells, sources) in enumerate(zip(saved.rows, written.rows, strict=True), 1):
        texts = []
        for column, (cell, source) in enumerate(zip(cells, sources, strict=True), 1):
            if source.data_type == "f":
                *_, right, bottom = range_boundaries(getattr(source.value, "ref", source.coordinate))
                last_rows |= dict.fromkeys(range(column, right + 1), bottom)
            blank = cell.value is None and cell.data_type != "str"  # A formula may give empty text.
            unsaved = blank or (uncalculated and cell.value in (0, time()))
            texts.append(UNSAVED if unsaved and number <= last_rows.get(column, 0) else _text(cell.value))
        yield texts


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumberText(repr(value))
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else files.tidy(str(value))
