"""Reads the data to which a model is fitted: a series with gaps, or one for each member of some sets."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from epika.dsl.data.body import Body
from epika.dsl.data.cells import Labels, is_date, is_missing, is_number, normalise, read_numbers
from epika.dsl.data.formats import read_content
from epika.dsl.data.grid import FAILED, Cell, Grid
from epika.dsl.data.series import read_times, time_column, timed_body
from epika.dsl.diagnostics import Span, listing

_SPELLINGS: Sequence[Callable[[str], str]] = (str, normalise)
WEEK_HEADING = re.compile(r"week|\bwk\b", re.IGNORECASE)


@dataclass(frozen=True)
class Observed:
    """One member's value at each time of a file, in the order of time. A missing value is None."""

    times: tuple[float, ...]
    values: tuple[float | None, ...]
    places: tuple[str, ...] = field(compare=False)
    """The file and cell of each value. It is empty where a file in long form has no row for the member."""
    heading: str = field(default="", compare=False)
    """The heading of the column of times."""


class Wanted(NamedTuple):
    """What to look for in a file. `names` has the full name of each member, in row-major order."""

    name: str
    names: Sequence[str]
    dimensions: Sequence[Sequence[str]]
    column: str | None
    strict: bool
    """Whether the file must have `column`. One that was given in place of the model's own need not."""
    start: date | None
    unit: float


def read_observations(content: bytes, name: str, span: Span, wanted: Wanted) -> tuple[Observed, ...]:
    return read_content(content, name, span, lambda grid: _observations(grid, wanted))


def _observations(grid: Grid, wanted: Wanted) -> tuple[Observed, ...]:
    body = timed_body(grid, labelled=bool(wanted.dimensions))
    clock = _headed(body, ("time", "date", "day", "week", "t") if wanted.dimensions else ("time",))
    clock = time_column(body, wanted.column or wanted.name) if clock is None else clock
    clock = _dates_of_weeks(body, clock, wanted)
    stamps = body.cells(clock)
    times = read_times(grid, stamps, wanted.start, wanted.unit)
    found: list[dict[float, Cell]] = [{} for _ in wanted.names]
    for row, member, cell in _entries(body, clock, wanted):
        if (first := found[member].setdefault(times[row], cell)) is not cell:
            whose = f" of {wanted.names[member]}" if wanted.dimensions else ""
            raise grid.error(f"the time {stamps[row].shown}{whose} is also in row {first.row}", stamps[row])
    # The value of a formula that failed is refused when it is read. A lookup that found nothing is a gap.
    cells = [cell for each in found for cell in each.values() if not _is_gap(cell.text)]
    if not cells:
        raise grid.error(f"every value of {wanted.name} is missing")
    numbers, order = dict(zip(cells, read_numbers(grid, cells), strict=True)), tuple(sorted(set(times)))
    return tuple(
        Observed(
            order,
            tuple(numbers.get(each[time]) if time in each else None for time in order),
            tuple(f"{grid.name}, {each[time].place}" if time in each else "" for time in order),
            body.heading(clock),
        )
        for each in found
    )


def _dates_of_weeks(body: Body, clock: int, wanted: Wanted) -> int:
    """Prefers the one column of dates to a column that only numbers the weeks, as in 10 or 2024-W10."""
    first = body.rows[0].text(clock)
    is_time = is_date(first) or (is_number(first) and wanted.unit == 7)
    if is_time or wanted.start is None or not WEEK_HEADING.search(body.heading(clock)):
        return clock
    texts = {column: body.rows[0].text(column) for column in body.columns}
    dated = [column for column, text in texts.items() if is_date(text) and not is_number(text)]
    return dated[0] if len(dated) == 1 else clock


def _is_gap(text: str) -> bool:
    return is_missing(text) and (not FAILED.fullmatch(text) or text.casefold() == "#n/a")


def _headed(body: Body, names: Sequence[str]) -> int | None:
    """Returns the column that has the first of some names as its heading. Exact spellings come first."""
    for header, spell, name in itertools.product(body.headers, _SPELLINGS, names):
        if found := [column for column, text in enumerate(header.texts) if spell(text) == spell(name)]:
            return found[0]
    return None


def _entries(body: Body, clock: int, wanted: Wanted) -> Iterator[tuple[int, int, Cell]]:
    """Yields the row, the member and the cell of each value."""
    if wanted.dimensions and (columns := _member_columns(body, wanted)):
        for (row, cells), (member, column) in itertools.product(enumerate(body.rows), enumerate(columns)):
            yield row, member, cells.cell(column)
        return
    labels, taken = [Labels(each) for each in wanted.dimensions], [clock]
    for each in labels:
        free = [column for column in body.columns if column not in taken and not body.is_index(column)]
        known = {column: sum(each.find(x.text) is not None for x in body.cells(column)) for column in free}
        if not any(known.values()):
            hint = "give each member a column under its name, or give the members' names a column"
            raise body.grid.error(f"found no values labelled {listing(each.names)}", hint=hint)
        taken.append(max(free, key=known.__getitem__))
    value = _value_column(body, taken, wanted)
    for row, cells in enumerate(body.rows):
        places = (each.index(body.grid, cells.cell(at)) for each, at in zip(labels, taken[1:], strict=True))
        strides = (math.prod(map(len, wanted.dimensions[axis + 1 :])) for axis in range(len(labels)))
        yield row, sum(map(int.__mul__, places, strides)), cells.cell(value)


def _value_column(body: Body, taken: Sequence[int], wanted: Wanted) -> int:
    if wanted.column is not None and wanted.strict:
        return body.value_column(wanted.column, taken)
    # `epika run --noise` adds an underscore if an observable has the same name.
    named = _headed(body, [each for each in (f"{wanted.name}_", wanted.column, wanted.name) if each])
    return body.value_column(None, taken) if named is None or named in taken else named


def _member_columns(body: Body, wanted: Wanted) -> list[int]:
    """Returns the column of each member, or nothing if the file is in long form."""
    spellings = [[f"{name}_", name] for name in wanted.names]
    columns = [_headed(body, each) for each in spellings]
    for header in body.headers if len(wanted.dimensions) == 1 else ():
        for column, member in enumerate(map(Labels(wanted.dimensions[0]).find, header.texts)):
            if member is not None and columns[member] is None:
                columns[member] = column
    if None in columns and any(each is not None for each in columns):
        hint = "if it has no data, leave its column empty"
        raise body.grid.error(f"there is no column for {wanted.names[columns.index(None)]}", hint=hint)
    return [each for each in columns if each is not None]
