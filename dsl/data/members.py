"""The members of a set, from a file's first column."""

import re
from collections.abc import Sequence
from pathlib import Path

from epika.dsl import limits
from epika.dsl.data.body import Body, has_number, is_note, is_prose, is_summary, lacks_corner
from epika.dsl.data.grid import Cell, Grid, Row, filled_columns
from epika.dsl.data.labels import folded, whole
from epika.dsl.data.numbers import is_number
from epika.dsl.data.reading import read
from epika.dsl.diagnostics import Span

_HEADER_WORDS = re.compile(
    "age|area|band|categor(y|ie)|cit(y|ie)|class(e)?|code|count(y|ie)|countr(y|ie)|district|group|id|label|level"
    "|location|member|name|patch(e)?|place|province|region|set|sex|state|strain|strat(um|a)|town|type|variant|zone"
)
_HEADER_WITHIN = 10


def read_members(path: Path, span: Span, name: str = "") -> tuple[str, ...]:
    """The members in the file's order. A first cell that is the set's `name`, or the file's, is a header."""
    return read(path, span, lambda grid: _members(grid, f"{name} {path.stem}"), one_column=True)


def _members(grid: Grid, names: str) -> tuple[str, ...]:
    body = _body(grid, set(_words(names)))
    limits.check(len(body.rows), limits.SET_MEMBERS, f"members in {grid.name}", grid.span)
    members: dict[str, Cell] = {}
    for cell in body.cells(_column(body)):
        if not cell.text:
            raise grid.fault("the member is missing", cell)
        if (first := members.setdefault(whole(cell.text), cell)) is not cell:
            raise grid.fault(f"{cell.shown} is also in {first.place}", cell)
    return tuple(members)


def _body(grid: Grid, names: set[str]) -> Body:
    rows = list(grid.rows)
    while len(rows) > 1 and (is_note(rows[-1]) or (is_summary(rows[-1].filled[0]) and has_number(rows[-1]))):
        rows.pop()
    at = next(
        (index for index in range(min(_HEADER_WITHIN, len(rows) - 1)) if _heads(rows, index, names)), -1
    )
    headers, rows = rows[at : at + 1] if at >= 0 else [], rows[at + 1 :]
    while len(rows) > 1 and is_note(rows[0]):
        del rows[0]
    _check_ends(grid, rows, bool(headers))
    if headers and grid.quotes_rows and lacks_corner(headers[0], rows):
        headers = [headers[0].with_corner()]
    return Body(grid, rows, headers)


def _heads(rows: Sequence[Row], index: int, names: set[str]) -> bool:
    """Whether this row is the header. Only titles may stand above one."""
    row, below = rows[index], rows[index + 1 : index + 1 + _HEADER_WITHIN]
    if any(len(above.filled) == 1 and not _is_title(above, rows, index) for above in rows[:index]):
        return False
    if any(has_number(above) and not _is_title(above, rows, index) for above in rows[:index]):
        return False
    first = filled_columns([row, *below])[0]
    if not row.text(first) or _is_heading(row.text(first), below[0].text(first), names):
        return len(row.texts) >= len(below[0].texts) - 1 and not _is_heading(below[0].text(first), "", names)
    above_numbers = any(
        text and not is_number(text) and all(is_number(each.text(column)) for each in below[:2])
        for column, text in enumerate(row.texts)
    )
    return above_numbers and len(row.texts) >= len(below[0].texts) - 1 and not has_number(row)


def _is_title(row: Row, rows: Sequence[Row], header: int) -> bool:
    apart = rows[header].number - row.number > header - rows.index(row)
    return apart or is_note(row) or is_prose(row) or len(row.texts) < len(rows[header].texts)


def _words(text: str) -> list[str]:
    return [word.removesuffix("s") or word for word in re.findall(r"[^\W_]+", folded(text))]


def _is_heading(text: str, below: str, names: set[str]) -> bool:
    words = _words(text)
    if words == ["x"]:  # R's name for a vector
        return len(below) > 1 or below.isdecimal()
    named = all(word in names or _HEADER_WORDS.fullmatch(word) or word == "clas" for word in words)
    return bool(words) and named and not is_number(text)


def _check_ends(grid: Grid, rows: list[Row], headed: bool) -> None:
    """A line of prose that stands apart from the rest is a note beside a table, and is ambiguous beside a list."""
    for end, inner in ((-1, -2), *(() if headed else ((0, 1),))):
        while len(rows) > 2 and is_prose(rows[end]) and len(rows[end].filled) == 1:
            if len(rows[len(rows) // 2].filled) > 1:
                del rows[end]
            elif abs(rows[end].number - rows[inner].number) > 1:
                cell = rows[end].cell(len(rows[end].texts) - 1)
                hint = "start a note with #, or remove the empty row"
                raise grid.fault(f"{cell.shown} could be a member or a note", cell, hint)
            else:
                break


def _column(body: Body) -> int:
    first, *others = body.columns
    if others and body.is_index(first) and not body.heading(first):
        second = others[0]
        if not body.holds_numbers(second) or _is_heading(body.heading(second), "0", set()):
            return second
    return first
