"""The ways in which a table can lie in a grid, and which of them fits a file best."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from epika.dsl.data.body import Body, find_body, is_index_name, is_summary, lacks_corner
from epika.dsl.data.grid import Cell, Grid, Row, filled_columns
from epika.dsl.data.labels import Labels
from epika.dsl.data.numbers import is_number

_HEADER_WITHIN = 100


@dataclass(frozen=True)
class Layout:
    """Each dimension has its labels `down` a column, but for one that may have them `across` the header."""

    body: Body
    dimensions: Sequence[Labels]
    down: Mapping[int, int]
    across: int | None = None

    def fit(self) -> int:
        """How many entries of the table it finds."""
        places = {
            tuple(self.dimensions[axis].find(row.text(column)) for axis, column in self.down.items())
            for row in self.body.rows
        }
        rows = sum(None not in place for place in places)
        if self.across is None:
            return rows
        return rows * _known(self.body.headers[0].texts, self.dimensions[self.across])[0]

    def entries(self, name: str | None) -> Iterator[tuple[list[Cell], Cell]]:
        """For each entry, the cells of its labels in the order of the dimensions, and that of its value."""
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
        """The columns of values. Those of notes, totals and row numbers are left out."""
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


def best_layout(grid: Grid, dimensions: Sequence[Labels], long_only: bool) -> Layout | None:
    """Where several fit equally, long form wins, and then the one with the last dimension across."""
    layouts = [_long(grid, dimensions)]
    if not long_only:
        layouts += [_wide(grid, dimensions, across) for across in reversed(range(len(dimensions)))]
    fits = [(layout.fit(), layout) for layout in layouts if layout]
    fit, layout = max(fits, key=lambda each: each[0], default=(0, None))
    return layout if fit else None


def _known(texts: Sequence[str], labels: Labels) -> tuple[int, int]:
    """How many of the labels are among the texts, and how many of the texts are labels."""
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
    """For each dimension in turn, the leftmost free column that holds most of its labels.

    Labels that are numbers are not sought in the `last` column, and give way to a later column
    where they may be row numbers.
    """
    chosen: dict[int, int] = {}
    for axis, labels in dimensions.items():
        numeric = all(map(is_number, labels.names))
        free = [each for each in columns if each not in chosen.values() and not (numeric and each == last)]
        if not free:
            return None
        chosen[axis] = max(free, key=lambda column: _merit(rows, column, labels))
    return chosen


def _merit(rows: Sequence[Row], column: int, labels: Labels) -> tuple[int, int, bool]:
    return (*_known([row.text(column) for row in rows], labels), column > 0 or not _starts_numbered(rows))


def _starts_numbered(rows: Sequence[Row]) -> bool:
    """Whether the first column holds whole numbers under no name of its own."""
    header, row = next((pair for pair in pairwise(rows) if pair[1].texts[0].isdecimal()), (None, None))
    return bool(header and row and (is_index_name(header.texts[0]) or lacks_corner(header, [row])))
