"""Reads an edge list: two columns of names or numbers, with a row for each link."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from epika.dsl import files, limits
from epika.dsl.data.body import is_index_name, is_note, is_prose, lacks_corner
from epika.dsl.data.cells import is_missing, is_number, normalise, strip_zero_decimals
from epika.dsl.data.formats import read_file
from epika.dsl.data.grid import Cell, Grid, Row, filled_columns
from epika.dsl.diagnostics import EpikaError, Span

_HEADING = re.compile(
    r"(from|to|source|target|src|dst|ego|alter|head|tail|sender|receiver|contact|node|vertex|person|agent|id"
    r"|individual|first|second|infector|infectee|start|end|origin|destination|name|case)"
    r"[\W_]*(id|node|name)?[\W_]*[012abij]?"
)
_LETTERS = {("u", "v"), ("i", "j"), ("v1", "v2"), ("x1", "x2")}
_WHOLE = re.compile(r"\d{1,9}", re.ASCII)
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?[eE]\+0\d", re.ASCII)  # as R writes 100000, and numpy every number
_NO_WEIGHT = {"{}", "1", "1.0", "1,0", "{'weight': 1}", "{'weight': 1.0}"}
_HEADER_WITHIN = 10
_SOURCE = re.compile(r"from|source|src|sender|infector|origin")
_TARGET = re.compile(r"to(\b|_)|target|dst|receiver|infectee|destination")
_PLAIN = re.compile(
    rb'(?:"?(?P<heading>[A-Za-z]\w*)"?[,;\t ]"?[A-Za-z]\w*"?\r?\n)?'
    rb"(?P<rows>(?:\d{1,9}[,;\t ]\d{1,9}(?: \{\})?\r?\n)++)"
)
_TO_SPACES = bytes.maketrans(b",;{}", b"    ")


def read_edges(path: Path, span: Span) -> list[int]:
    """Return the two ends of each edge in a flat list, numbered from 0.

    Numbers in the file may start from 0 or 1. Names are numbered in order of first appearance.
    """
    return _plain(files.read_bytes(path, limits.DATA_BYTES, span)) or read_file(path, span, _edges)


def _plain(content: bytes) -> list[int] | None:
    """Read a file of bare numbers quickly, without a grid. Return None if it is any other kind of file."""
    found = _PLAIN.fullmatch(content.rstrip() + b"\n")
    if not found or 2 * content.count(b"\n") >= limits.DATA_CELLS:
        return None
    heading = (found["heading"] or b"from").decode().lower()
    if _TARGET.match(heading) or is_missing(heading):
        return None
    ends = list(map(int, found["rows"].translate(_TO_SPACES).split()))
    base = min(ends)
    return ends if base == 0 else [end - 1 for end in ends] if base == 1 else None


@dataclass(frozen=True)
class _Ends:
    """The ends of all edges: `texts` has two for each row, and `counts` has the distinct ones in order."""

    grid: Grid
    rows: Sequence[Row]
    columns: Sequence[int]
    texts: list[str]
    counts: Counter[str]

    def error(self, text: str, message: str, hint: str = "") -> EpikaError:
        at = self.texts.index(text)
        cell = self.rows[at // 2].cell(self.columns[at % 2])
        return self.grid.error(message.format(cell.shown), cell, hint)


def _edges(grid: Grid) -> list[int]:
    header, rows = _body(grid)
    columns = _columns(grid, header, rows)
    texts = [row.text(column) for row in rows for column in columns]
    ends = _Ends(grid, rows, columns, texts, Counter(texts))
    for text in filter(is_missing, ends.counts):
        raise ends.error(text, "an end of this edge is missing")
    numbers = {text: number for text in ends.counts if (number := _number(text)) is not None}
    if 2 * sum(map(ends.counts.__getitem__, numbers)) > len(texts):
        places = _by_value(ends, numbers)
    else:
        places = _by_name(ends, header is not None)
    return list(map(places.__getitem__, texts))


def _number(text: str) -> int | None:
    if _WHOLE.fullmatch(plain := strip_zero_decimals(text)):
        return int(plain)
    value = float(text.replace(",", ".")) if _SCIENTIFIC.fullmatch(text) else 0.5
    return int(value) if value.is_integer() and value < 1e9 else None


def _by_value(ends: _Ends, numbers: dict[str, int]) -> dict[str, int]:
    for text in (text for text in ends.counts if text not in numbers):
        raise ends.error(text, "{} is not a whole number from 0 up, as the other ends are")
    lowest = min(numbers, key=numbers.__getitem__)
    if (base := numbers[lowest]) > 1:
        message = "the lowest number is {}, so the agents could be numbered from 0, from 1, or not at all"
        hint = "add the row 0,0 or 1,1 to say which; or put a letter before each, to make them names"
        raise ends.error(lowest, message, hint)
    return {text: number - base for text, number in numbers.items()}


def _by_name(ends: _Ends, headed: bool) -> dict[str, int]:
    spellings: dict[str, str] = {}
    for text in ends.counts:
        if not text.isdecimal() and _number(text) is None and is_number(text):
            raise ends.error(text, "{} is neither a name nor a whole number from 0 up")
        if (other := spellings.setdefault(normalise(text).rstrip("."), text)) != text:
            message = "{} is spelled almost like an earlier name, and may or may not be the same agent"
            raise ends.error(text, message, f"the other is {Cell(other, 0, 0).shown}")
    first, once = ends.texts[:2], sum(count == 1 for count in ends.counts.values())
    if not headed and all(ends.counts[text] == 1 for text in first) and 2 * once < len(ends.counts):
        message = "{} could be a heading or an agent, since no other row has either name of this row"
        raise ends.error(first[0], message, "head the columns: from,to")
    return {text: place for place, text in enumerate(ends.counts)}


def _columns(grid: Grid, header: Row | None, rows: Sequence[Row]) -> list[int]:
    columns = filled_columns(rows)
    if header and len(columns) > 2 and _has_index(header, rows, columns):
        del columns[0]
    if len(columns) < 2:
        raise grid.error("an edge list needs two columns, with a row for each link")
    for column in columns[2:]:
        for row in (row for row in rows if row.text(column) and row.text(column) not in _NO_WEIGHT):
            hint = "links have no weights or other values: keep just the two columns of ends"
            raise grid.error("there are more than two columns", row.cell(column), hint)
        for row in (row for row in rows if not row.text(column)):
            raise grid.error("other rows have a third value, and this has none", row.cell(column))
    first, second = (normalise(header.text(column)) if header else "" for column in columns[:2])
    if header and lacks_corner(header, rows[:1]) and columns[0]:
        first, second = (normalise(text) for text in header.texts[:2])
    return columns[1::-1] if _TARGET.match(first) and _SOURCE.match(second) else columns[:2]


def _has_index(header: Row, rows: Sequence[Row], columns: Sequence[int]) -> bool:
    """Whether the first column numbers the rows, as R and pandas do."""
    name = normalise(header.text(columns[0]))
    if name == "id":
        return any(row.text(columns[2]) not in _NO_WEIGHT for row in rows) and _heads(header.filled[1:3])
    if lacks_corner(header, rows) and all(len(row.texts) > len(header.texts) for row in rows):
        return len({row.texts[0] for row in rows}) == len(rows) and rows[0].texts[-1] != "{}"
    return is_index_name(name)


def _body(grid: Grid) -> tuple[Row | None, list[Row]]:
    """Return the header, if any, and the rows below it, without titles, notes and repeated headers."""
    written = [row for row in grid.rows if not row.texts[0].startswith("%")]
    while written and _is_remark(written[-1]):
        written.pop()
    written = written[next((at for at, row in enumerate(written) if not _is_remark(row)), 0) :]
    rows = [row if len(row.texts) > 1 or " " not in row.texts[0] else _split(grid, row) for row in written]
    for at, row in enumerate(rows[:_HEADER_WITHIN]):
        below = [each for each in rows[at + 1 : at + 1 + _HEADER_WITHIN] if each.texts != row.texts]
        if _is_header(row, below):
            return row, [each for each in rows[at + 1 :] if each.texts != row.texts]
        if len(written[at].filled) > 1 and (_numbered([row]) or not _numbered(below[1:2])):
            break
    return None, rows


def _is_remark(row: Row) -> bool:
    text = row.filled[0]
    return (
        len(row.filled) == 1
        and (is_note(row) or (is_prose(row) and not text[0].isdigit()))
        and text[-1] != "}"
    )


def _split(grid: Grid, row: Row) -> Row:
    """Split a one-cell row at its spaces, which is how networkx and igraph separate the ends."""
    return row if grid.separator in (",", ";") else Row(row.number, tuple(row.texts[0].split(" ", 2)))


def _numbered(rows: Sequence[Row]) -> bool:
    return bool(rows) and all(_number(text) is not None for row in rows for text in row.filled[:2])


def _heads(texts: Sequence[str]) -> bool:
    names = tuple(map(normalise, texts))
    return names in _LETTERS or all(map(_HEADING.fullmatch, names))


def _is_header(row: Row, below: Sequence[Row]) -> bool:
    if len(row.filled) < 2 or not below:
        return len(row.filled) > 1 and _heads(row.filled)
    if not row.texts[0] and below[0].texts[0]:
        return True  # above the row numbers of R or pandas
    names = row.filled[len(row.filled) > 2 and is_index_name(row.filled[0]) :][:2]
    if _numbered(below[:2]):
        return not any(is_number(name) or is_missing(name) for name in names)
    if names == ["0", "1"]:  # pandas, when the columns have no names
        return all(_number(text) is None for each in below for text in each.filled)
    others = [text for each in below for text in each.filled]
    alike = any(_HEADING.fullmatch(normalise(text).rstrip("0123456789")) for text in others)
    again = not set(names).isdisjoint(others)
    return _heads(names) and not again and not (alike and any(name[-1].isdigit() for name in names))
