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
    """A row for each firing of a recorded rule. `events[name]` is one column, as an array.

    `first` and `second` number the rule's first two agents in their order of creation, from 0.
    They are -1 where the rule has no such agent.
    """

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes the CSV of `epika run --events`. An old file is replaced only by a complete new one."""
        tables.write(self, path, "csv")

    def to_parquet(self, path: str | os.PathLike[str]) -> None:
        """Writes the columns of the CSV as Parquet, with metadata that says what produced them."""
        tables.write(self, path, "parquet")

    def to_pandas(self) -> pandas.DataFrame:
        """Returns the rows and columns of the CSV. The `attrs` say what produced them."""
        return tables.data_frame(self)

    def __repr__(self) -> str:
        return f"<Events: {len(self):,} rows of {listing(self.columns)}>"

    def _repr_html_(self) -> str:
        return display.events_html(self)
