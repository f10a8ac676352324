"""The recorded firings of a run, as a table."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import NDArray

from epika._running import arguments
from epika.dsl.diagnostics import listing

if TYPE_CHECKING:
    import pandas


class Column(NamedTuple):
    """Its values are `labels[codes]`, or with no labels the codes themselves."""

    codes: NDArray[Any]
    labels: NDArray[Any] | None = None

    def values(self, rows: slice = slice(None)) -> NDArray[Any]:
        return self.codes[rows] if self.labels is None else self.labels[self.codes[rows]]


@dataclass(frozen=True, eq=False, repr=False)
class Events:
    """A row for each firing of a recorded rule. `events[name]` is one column, as an array.

    `first` and `second` number the rule's first two agents in their order of creation, from 0.
    They are -1 where the rule has no such agent.
    """

    _columns: Mapping[str, Column]
    _provenance: dict[str, str]

    @property
    def columns(self) -> tuple[str, ...]:
        """The header of the CSV."""
        return tuple(self._columns)

    def keys(self) -> tuple[str, ...]:
        return self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        """The number of rows."""
        return len(self._columns["time"].codes)

    def __getitem__(self, name: str) -> NDArray[Any]:
        if not isinstance(name, str) or name not in self._columns:
            raise arguments.UnknownKey(*arguments.unknown("column", str(name), self._columns).diagnostics)
        return self._columns[name].values()

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes what `epika run --events` does. An existing file is replaced only by a whole new one."""
        from epika._output.events import write

        write(self, path, "csv")

    def to_parquet(self, path: str | os.PathLike[str]) -> None:
        """Writes the columns of the CSV as Parquet, with what made them."""
        from epika._output.events import write

        write(self, path, "parquet")

    def to_pandas(self) -> pandas.DataFrame:
        """The rows and columns of the CSV. Its `attrs` say what made them."""
        from epika._output.events import data_frame

        return data_frame(self)

    def __repr__(self) -> str:
        return f"<Events: {len(self):,} rows of {listing(self.columns)}>"

    def _repr_html_(self) -> str:
        from epika._output.html import events_html

        return events_html(self)
