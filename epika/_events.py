"""The `Events` table of a result, which lists the recorded firings of rules."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from epika._output import display, tables
from epika._output.data import Column, EventData
from epika.dsl.diagnostics import listing

if TYPE_CHECKING:
    import pandas

__all__ = ["Column", "Events"]  # The pickles of release 0.1.0 look for `Column` in this module.


class Events(EventData):
    """A table with a row for each firing of a recorded rule, such as a list of who infected whom.

    `events[name]` is one column as a numpy array, and `len(events)` is the number of rows. The columns
    `first` and `second` identify the first two agents of the rule, and are -1 where it has no such agent.
    Agents are numbered from 0 in the order of their creation.
    """

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes the table to `path`, as the CSV that `epika run --events` writes."""
        tables.write(self, path, "csv")

    def to_parquet(self, path: str | os.PathLike[str]) -> None:
        """Writes the table to `path` as Parquet, with metadata on how it was made."""
        tables.write(self, path, "parquet")

    def to_pandas(self) -> pandas.DataFrame:
        """Returns the table as a data frame. Its `attrs` say how it was made."""
        return tables.data_frame(self)

    def __repr__(self) -> str:
        return f"<Events: {len(self):,} rows of {listing(self.columns)}>"

    def _repr_html_(self) -> str:
        return display.events_html(self)
