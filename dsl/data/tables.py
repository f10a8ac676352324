"""Reads a table of numbers in long or wide form, and matches it to the model's sets by label."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from epika.dsl.data.body import Body, find_body, is_index_name, is_summary, lacks_corner
from epika.dsl.data.cells import Labels, is_number, read_numbers
from epika.dsl.data.formats import read_file
from epika.dsl.data.grid import Cell, Grid, Row, filled_columns
from epika.dsl.diagnostics import Span, listing


def read_table(
    path: Path, dimensions: Sequence[Sequence[str]], column: str | None, span: Span
) -> tuple[float, ...]:
    """Return the entries in row-major order of `dimensions`. `column` names the values of a long table."""
    labels = [Labels(names) for names in dimensions]
    return read_file(path, span, lambda grid: _table(grid, labels, column))


def _table(grid: Grid, dimensions: Sequence[Labels], column: str | None) -> tuple[float, ...]:
    layout = _best_layout(grid, dimensions, long_only=column is not None)
    if layout is None:
        wanted = " by ".join(dict.fromkeys(f"({listing(labels.names)})" for labels in dimensions))
        hint = "label the rows and the columns" if column is None else "give each index a column of labels"
        raise grid.error(
            f"found no values labelled {wanted}", grid.rows[0].cell(0), grid.failure_hint() or hint
        )
    cells: dict[tuple[int, ...], Cell] = {}
    for labels, cell in layout.entries(column):
        place = tuple(each.index(grid, label) for each, label in zip(dimensions, labels, strict=True))
        if place in cells:
            message = f"a second value for {_named(dimensions, place)}; the first is in {cells[place].place}"
            raise grid.error(message, cell)
        cells[place] = cell
    ordered = []
    for place in itertools.product(*(range(len(labels.names)) for labels in dimensions)):
        if place not in cells:
            message = f"there is no value for {_named(dimensions, place)}"
            raise grid.error(message, hint=grid.failure_hint() or "write 0 if it is zero")
        ordered.append(cells[place])
    return tuple(read_numbers(grid, ordered))


def _named(dimensions: Sequence[Labels], place: Sequence[int]) -> str:
    return f"[{', '.join(labels.names[index] for labels, index in zip(dimensions, place, strict=True))}]"


_HEADER_WITHIN = 100


@dataclass(frozen=True)
class Layout:
    """Where a table's labels are. `down` maps dimensions to columns; the one `across` is in the header."""

    body: Body
    dimensions: Sequence[Labels]
    down: Mapping[int, int]
    across: int | None = None

    def fit(self) -> int:
        """Count the entries of the table that this layout finds."""
        places = {
            tuple(self.dimensions[axis].find(row.text(column)) for axis, column in self.down.items())
            for row in self.body.rows
        }
        rows = sum(None not in place for place in places)
        if self.across is None:
            return rows
        return rows * _known(self.body.headers[0].texts, self.dimensions[self.across])[0]

    def entries(self, name: str | None) -> Iterator[tuple[list[Cell], Cell]]:
        """Yield each entry's label cells, in the order of the dimensions, and its value cell."""
        taken = list(self.down.values())
        columns = [self.body.value_column(name, taken)] if self.across is None else self._headed(self.across)
        for row in self.body.rows:
            for column in columns:
                labels = [
                    row.cell(self.down[axis]) if axis in self.down else self.body.headers[0].cell(column)
                    for axis in range(len(self.dimensions))
                ]
                yield labels, row.cell(column)

    def _headed(self, across: int) -> list[int]:
        """List the value columns of a wide table, leaving out notes, totals and row numbers."""
        body = self.body
        return [
            column
            for column in filled_columns([body.headers[0], *body.rows])
            if column not in self.down.values()
            if self.dimensions[across].find(body.heading(column)) is not None
            or (
                body.holds_numbers(column) and not (is_summary(body.heading(column)) or body.is_index(column))
            )
        ]


def _best_layout(grid: Grid, dimensions: Sequence[Labels], long_only: bool) -> Layout | None:
    """Pick the layout that finds most entries. Ties go to long form, then to the last dimension across."""
    layouts = [_long(grid, dimensions)]
    if not long_only:
        layouts += [_wide(grid, dimensions, across) for across in reversed(range(len(dimensions)))]
    fits = [(layout.fit(), layout) for layout in layouts if layout]
    fit, layout = max(fits, key=lambda each: each[0], default=(0, None))
    return layout if fit else None


def _known(texts: Sequence[str], labels: Labels) -> tuple[int, int]:
    """Count the labels that are among the texts, and the texts that are labels."""
    found = [index for index in map(labels.find, texts) if index is not None]
    return len(set(found)), len(found)


def _long(grid: Grid, dimensions: Sequence[Labels]) -> Layout | None:
    columns = filled_columns(grid.rows)
    down = _label_columns(grid.rows, dict(enumerate(dimensions)), columns, columns[-1])
    return Layout(_labelled_body(grid, dimensions, down), dimensions, down) if down else None


def _wide(grid: Grid, dimensions: Sequence[Labels], across: int) -> Layout | None:
    labels = dimensions[across]
    header = max(grid.rows[:_HEADER_WITHIN], key=lambda row: _known(row.texts, labels)[0])
    below = [row for row in grid.rows if row.number > header.number and row.texts != header.texts]
    if lacks_corner(header, [row for row in below if is_number(row.texts[-1])]):
        header = header.with_corner()
    headed = {column for column, text in enumerate(header.texts) if labels.find(text) is not None}
    others = {axis: each for axis, each in enumerate(dimensions) if axis != across}
    rows = [header, *below]
    down = _label_columns(
        rows, others, [column for column in filled_columns(below) if column not in headed], None
    )
    if down is None:
        return None
    if down:
        data = _labelled_body(replace(grid, rows=(header, *below)), dimensions, down, header).rows
    else:
        data = [row for row in below if any(is_number(row.text(column)) for column in headed)]
    return Layout(Body(grid, data, [header]), dimensions, down, across) if data else None


def _labelled_body(
    grid: Grid, dimensions: Sequence[Labels], down: Mapping[int, int], header: Row | None = None
) -> Body:
    def is_data(row: Row) -> bool:
        found = (dimensions[axis].find(row.text(column)) for axis, column in down.items())
        return row is not header and any(index is not None for index in found)

    return find_body(grid, is_data)


def _label_columns(
    rows: Sequence[Row], dimensions: Mapping[int, Labels], columns: Sequence[int], last: int | None
) -> dict[int, int] | None:
    """Give each dimension in turn the leftmost free column that holds most of its labels.

    Numeric labels are not sought in the `last` column, nor in a column of row numbers if another is as good.
    """
    chosen: dict[int, int] = {}
    for axis, labels in dimensions.items():
        numeric = all(map(is_number, labels.names))
        free = [each for each in columns if each not in chosen.values() and not (numeric and each == last)]
        if not free:
            return None
        chosen[axis] = max(free, key=lambda column: _label_column_score(rows, column, labels))
    return chosen


def _label_column_score(rows: Sequence[Row], column: int, labels: Labels) -> tuple[int, int, bool]:
    return (*_known([row.text(column) for row in rows], labels), column > 0 or not _starts_numbered(rows))


def _starts_numbered(rows: Sequence[Row]) -> bool:
    """Whether the first column holds whole numbers under no name of its own."""
    header, row = next((pair for pair in pairwise(rows) if pair[1].texts[0].isdecimal()), (None, None))
    return bool(header and row and (is_index_name(header.texts[0]) or lacks_corner(header, [row])))
