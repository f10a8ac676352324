"""What the results of studies share: each is a table that can be printed, written and looked up by name."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from epika._arguments import unknown_key
from epika._output import display, tables
from epika._output.data import Column, EventData

if TYPE_CHECKING:
    import pandas

_T = TypeVar("_T")
_PRINTED_ROWS = 200


class Named(Mapping[str, _T], Generic[_T]):
    """A mapping whose error for an unknown name suggests the nearest known one."""

    def __init__(self, kind: str, items: Mapping[str, _T]) -> None:
        self._kind, self._items = kind, dict(items)

    def __getitem__(self, name: str) -> _T:
        if name not in self._items:
            raise unknown_key(self._kind, name, self._items)
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


class Report:
    """The base class of results that are tables. A subclass provides the title and the table."""

    _title: str

    def _table(self) -> EventData:
        raise NotImplementedError

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes the table to `path` as CSV."""
        tables.write(self._table(), path, "csv")

    def to_parquet(self, path: str | os.PathLike[str]) -> None:
        """Writes the table to `path` as Parquet, with metadata on how it was made."""
        tables.write(self._table(), path, "parquet")

    def to_pandas(self) -> pandas.DataFrame:
        """Returns the table as a data frame."""
        return tables.data_frame(self._table())

    def to_json(self) -> str:
        """Returns the table as JSON, with an object for each row. A number that is not finite is null."""
        table = self._table()
        rows = zip(*(table[name].tolist() for name in table), strict=True)
        return json.dumps([json_ready(dict(zip(table, row, strict=True))) for row in rows], indent=2)

    def _shown(self) -> display.Table:
        """Returns the table as it is printed."""
        table = self._table()
        columns = (table._columns[name].rows(0, _PRINTED_ROWS).values().tolist() for name in table)
        rows = [
            [x if isinstance(x, str) else display.rounded(x) for x in row]
            for row in zip(*columns, strict=True)
        ]
        return display.Table(list(table), rows)

    def __repr__(self) -> str:
        shown, hidden = self._shown(), len(self._table()) - _PRINTED_ROWS
        text = display.aligned(display.Table(shown.header, shown.rows[:_PRINTED_ROWS]))
        return "\n".join([self._title, "", *text, *[f"and {hidden:,} more rows"] * (hidden > 0)])

    def _repr_html_(self) -> str:
        return display.html_block(self._title, display.html_table(self._shown(), "left"))


def json_ready(value: Any) -> Any:
    """Converts arrays and mappings to what JSON holds. A number that is not finite becomes None."""
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, Mapping):
        return {key: json_ready(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | tuple):
        return [json_ready(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table_of(header: Sequence[str], rows: Sequence[Sequence[Any]], provenance: dict[str, str]) -> EventData:
    """Makes a table from rows, each of whose columns holds text or numbers."""
    columns = {}
    for name, cells in zip(header, zip(*rows, strict=True), strict=True):
        labels, codes = np.unique(cells, return_inverse=True)
        columns[name] = Column(codes, labels) if isinstance(cells[0], str) else Column(np.array(cells, float))
    return EventData(columns, provenance)


def with_interval(value: float, interval: Sequence[float]) -> str:
    low, high = map(display.rounded, interval)
    return display.rounded(value) + (f" ({low} to {high})" if low != high else "")
