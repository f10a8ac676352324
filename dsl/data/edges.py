"""An edge list: two columns of names or numbers, with a row for each link."""

import re
from collections.abc import Sequence
from pathlib import Path

from epika.dsl.data.body import is_index_name, is_note, is_prose, lacks_corner
from epika.dsl.data.grid import Grid, Row, filled_columns
from epika.dsl.data.labels import folded, whole
from epika.dsl.data.numbers import is_missing
from epika.dsl.data.reading import read
from epika.dsl.diagnostics import Span

_HEADING = re.compile(
    r"(from|to|source|target|src|dst|ego|alter|head|tail|sender|receiver|contact|node|vertex|person|agent|id"
    r"|individual|first|second|infector|infectee|start|end|origin|destination)[\W_]*(id|node)?[\W_]*[012abij]?"
)
_LETTERS = {("u", "v"), ("i", "j"), ("v1", "v2"), ("x1", "x2")}
_WHOLE = re.compile(r"\d{1,9}", re.ASCII)


def read_edges(path: Path, span: Span) -> list[int]:
    """Both ends of each edge in turn, numbered from 0.

    Whole numbers keep their value, less 1 if there is no 0. Names are numbered as they are first met.
    """
    return read(path, span, _edges)


def _edges(grid: Grid) -> list[int]:
    rows = [_split(row) for row in grid.rows if not _is_remark(row)]
    at = next((at for at, row in enumerate(rows[:10]) if _is_header(row, rows[at + 1 : at + 3])), -1)
    header, rows = rows[at] if at >= 0 else None, rows[at + 1 :]
    rows = [row for row in rows if header is None or row.texts != header.texts]
    columns = filled_columns(rows)
    if header and len(columns) > 2 and (lacks_corner(header, rows) or _is_index(header, columns[0])):
        del columns[0]
    if len(columns) < 2:
        raise grid.fault("an edge list needs two columns, with a row for each link")
    if len(columns) > 2 and any(
        row.text(column) not in ("{}", "1", "1.0") for row in rows for column in columns[2:]
    ):
        hint = "links have no weights or other values: keep just the two columns of ends"
        raise grid.fault("there are more than two columns", rows[0].cell(columns[2]), hint)
    names = []
    for row in rows:
        for cell in map(row.cell, columns[:2]):
            if is_missing(cell.text):
                raise grid.fault("an end of this edge is missing", cell)
            names.append(whole(cell.text))
    return _numbered(grid, rows, columns, names)


def _numbered(grid: Grid, rows: Sequence[Row], columns: Sequence[int], names: Sequence[str]) -> list[int]:
    odd = [at for at, name in enumerate(names) if not _WHOLE.fullmatch(name)]
    if not odd:
        numbers = list(map(int, names))
        return numbers if min(numbers) == 0 else [number - 1 for number in numbers]
    if 2 * len(odd) < len(names):
        cell = rows[odd[0] // 2].cell(columns[odd[0] % 2])
        raise grid.fault(f"{cell.shown} is not a whole number from 0 up, as the other ends are", cell)
    known: dict[str, int] = {}
    return [known.setdefault(folded(name), len(known)) for name in names]


def _is_remark(row: Row) -> bool:
    alone = len(row.filled) == 1 and not row.filled[0].endswith("}")
    return row.filled[0][0] in "#%" or (
        alone and (is_note(row) or is_prose(row)) and not row.filled[0][0].isdigit()
    )


def _split(row: Row) -> Row:
    """networkx and igraph put spaces between the ends."""
    return Row(row.number, tuple(row.texts[0].split())) if len(row.texts) == 1 else row


def _is_index(header: Row, column: int) -> bool:
    return is_index_name(header.text(column)) and folded(header.text(column)) != "id"


def _is_header(row: Row, below: Sequence[Row]) -> bool:
    ends = tuple(folded(text) for text in row.filled if not is_index_name(text) or folded(text) == "id")[:2]
    if len(ends) < 2 or not below:
        return False
    numbers = all(_WHOLE.fullmatch(whole(text)) for each in below for text in each.filled[:2])
    named = not any(_WHOLE.fullmatch(whole(text)) for text in ends)
    known = all(map(_HEADING.fullmatch, ends)) and not any(
        _HEADING.fullmatch(folded(t).rstrip("0123456789")) for t in below[0].filled
    )
    return (numbers and named) or known or ends in _LETTERS
