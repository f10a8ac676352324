"""Tables of numbers, matched to the model's sets by label."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from epika.dsl.data.grid import Cell, Grid
from epika.dsl.data.labels import Labels
from epika.dsl.data.layouts import best_layout
from epika.dsl.data.numbers import read_numbers
from epika.dsl.data.reading import read
from epika.dsl.diagnostics import Span, listing


def read_table(
    path: Path, dimensions: Sequence[Sequence[str]], column: str | None, span: Span
) -> tuple[float, ...]:
    """The entries, row-major in the order of the labels given. `column` names the values of a long table."""
    labels = [Labels(names) for names in dimensions]
    return read(path, span, lambda grid: _table(grid, labels, column))


def _table(grid: Grid, dimensions: Sequence[Labels], column: str | None) -> tuple[float, ...]:
    layout = best_layout(grid, dimensions, long_only=column is not None)
    if layout is None:
        wanted = " by ".join(dict.fromkeys(f"({listing(labels.names)})" for labels in dimensions))
        hint = "label the rows and the columns" if column is None else "give each index a column of labels"
        raise grid.fault(f"found no values labelled {wanted}", grid.rows[0].cell(0), hint)
    cells: dict[tuple[int, ...], Cell] = {}
    for labels, cell in layout.entries(column):
        place = tuple(each.index(grid, label) for each, label in zip(dimensions, labels, strict=True))
        if place in cells:
            message = f"a second value for {_named(dimensions, place)}; the first is in {cells[place].place}"
            raise grid.fault(message, cell)
        cells[place] = cell
    ordered = []
    for place in itertools.product(*(range(len(labels.names)) for labels in dimensions)):
        if place not in cells:
            raise grid.fault(
                f"there is no value for {_named(dimensions, place)}", hint="write 0 if it is zero"
            )
        ordered.append(cells[place])
    return tuple(read_numbers(grid, ordered))


def _named(dimensions: Sequence[Labels], place: Sequence[int]) -> str:
    return f"[{', '.join(labels.names[index] for labels, index in zip(dimensions, place, strict=True))}]"
