"""Reads the members of a set from a file's first column."""

import re
from collections.abc import Sequence
from pathlib import Path

from epika.dsl import limits
from epika.dsl.data.body import Body, has_number, is_note, is_prose, is_summary, lacks_corner
from epika.dsl.data.cells import is_missing, is_number, normalise, strip_zero_decimals
from epika.dsl.data.formats import read_file
from epika.dsl.data.grid import FAILED, Cell, Grid, Row, filled_columns
from epika.dsl.diagnostics import Span

_HEADER_WORDS = re.compile(
    "((age|area|band|categor(y|ie)|cit(y|ie)|classe?|code|countr?(y|ie)|district|group|grp|id|label|level|location"
    "|member|name|patche?|place|province|region|set|sex|state|strain|strat(um|a)|town|type|variant|zone)s?){1,3}"
)
# UTF-8 or another alphabet's code page, decoded as Windows-1252.
_GARBLED = re.compile("[ÂÃ][\xa0-\xbf]|[\xa1-\xff]{5}")
_HEADER_WITHIN = 10


def read_members(path: Path, span: Span, name: str = "") -> tuple[str, ...]:
    """The members in the file's order. A first cell that is the set's `name`, or the file's, is a header."""
    return read_file(path, span, lambda grid: _members(grid, f"{name} {path.stem}"), one_column=True)


def _members(grid: Grid, names: str) -> tuple[str, ...]:
    body = _body(grid, set(_words(names)))
    limits.check(len(body.rows), limits.SET_MEMBERS, f"members in {grid.name}", grid.span)
    members: dict[str, Cell] = {}
    for cell in body.cells(_column(body)):
        if not cell.text or FAILED.fullmatch(cell.text):
            raise grid.error("the member is missing", cell)
        if _GARBLED.search(cell.text):
            message = f"{cell.shown} is in an encoding that Epika cannot tell"
            raise grid.error(message, cell, "save it as UTF-8")
        if (first := members.setdefault(strip_zero_decimals(cell.text), cell)) is not cell:
            raise grid.error(f"{cell.shown} is also in {first.place}", cell)
    return tuple(members)


def _body(grid: Grid, names: set[str]) -> Body:
    rows = list(grid.rows)
    at = next((index for index in range(min(_HEADER_WITHIN, len(rows))) if _heads(rows, index, names)), -1)
    headers, rows = rows[at : at + 1] if at >= 0 else [], rows[at + 1 :]
    if headers and rows and not rows[0].text(filled_columns(rows)[0]) and not has_number(rows[0]):
        del rows[0]  # units
    if not rows:
        raise grid.error("there are no members under this header", headers[0].cell(0))
    _drop_notes(grid, rows, -1)
    if not headers:
        _drop_notes(grid, rows, 0)
        _check_first(grid, rows)
    elif grid.quotes_rows and lacks_corner(headers[0], rows):
        headers = [headers[0].with_corner()]
    return Body(grid, rows, headers)


def _heads(rows: Sequence[Row], index: int, names: set[str]) -> bool:
    """Whether this row is the header. Only titles may stand above one."""
    row, below = rows[index], rows[index + 1 : index + 1 + _HEADER_WITHIN]
    if index > _HEADER_WITHIN or not all(_is_title(above, rows, index) for above in rows[:index]):
        return False
    if not below:
        return index == 0 and _is_heading(row.filled[0], "", set())
    first = filled_columns([row, *below])[0]
    next_text = below[0].text(first)
    title = len(row.texts) < len(below[0].texts) and _heads(rows, index + 1, names)
    if title or (_is_heading(next_text, "", set()) and not _outranks(row, below[0], first, names)):
        return False
    if not row.text(first) or _is_heading(row.text(first), next_text, names):
        return True
    data = [each for each in below if each.text(first)][:2]
    return any(
        not (is_missing(text) or _has_digit(text)) and all(is_number(each.text(column)) for each in data)
        for column, text in enumerate(row.texts)
    )


def _outranks(row: Row, below: Row, first: int, names: set[str]) -> bool:
    """Whether a row is the header although the next one starts with a usual heading, such as "city"."""
    if len(below.filled) == 1:
        return below.number == row.number + 1 and normalise(row.text(first)) in names
    headings = set(row.texts[first + 1 :]) - {""}
    return has_number(below) and not has_number(row) and len(headings) >= len(below.filled) - 1


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _is_title(row: Row, rows: Sequence[Row], header: int) -> bool:
    if is_note(row) or len(row.texts) < len(rows[header].texts):
        return True
    if len(row.texts) > 1 and not has_number(row) and _is_heading(rows[header].filled[0], "", set()):
        return True  # the upper row of a header of two
    apart = rows[header].number - row.number > header - rows.index(row)
    return apart if has_number(row) else apart or is_prose(row)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", normalise(text))


def _is_heading(text: str, below: str, names: set[str]) -> bool:
    words = _words(text)
    if words == ["x"]:  # R's name for a vector
        return len(below) > 1 or below.isdecimal()
    named = all(
        {word, f"{word}s", word.removesuffix("s")} & names or _HEADER_WORDS.fullmatch(word) for word in words
    )
    return bool(words) and named and not _has_digit(text)


def _drop_notes(grid: Grid, rows: list[Row], end: int) -> None:
    """Remove titles, notes and totals from one `end`. In a one-column list, prose may be a member."""
    typical = rows[(len(rows) - 1) // 2 if end else len(rows) // 2]
    while len(rows) > 1:
        row, inner = rows[end], rows[-2 if end else 1]
        prose = is_prose(row) and len(row.filled) == 1
        total = is_summary(row.filled[0]) and has_number(row)
        if total or (is_note(row) and not is_note(typical)) or (prose and len(typical.filled) > 1):
            del rows[end]
        elif prose and abs(row.number - inner.number) > 1:
            cell = row.cell(len(row.texts) - 1)
            hint = "start a note with #, or remove the empty row"
            raise grid.error(f"{cell.shown} could be a member or a note", cell, hint)
        else:
            return


def _check_first(grid: Grid, rows: Sequence[Row]) -> None:
    """Refuse a word above labels such as 0-4 and 5-9: it may be their header or the youngest group."""
    first, *others = (row.filled[0] for row in rows)
    if len(others) > 1 and not has_number(rows[0]) and not _has_digit(first) and all(map(_has_digit, others)):
        cell = rows[0].cell(rows[0].texts.index(first))
        raise grid.error(f"{cell.shown} could be a member or a header", cell, "head the column with 'name'")


def _column(body: Body) -> int:
    first, *others = body.columns
    if others and body.is_index(first) and not body.heading(first):
        second = others[0]
        if not body.holds_numbers(second) or _is_heading(body.heading(second), "0", set()):
            return second
    return first
