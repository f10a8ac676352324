"""The `Result` that `Model.run` returns."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from epika import _arguments as arguments
from epika._events import Events
from epika._output import display, tables
from epika._output.data import ResultData
from epika.dsl.diagnostics import listing

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultData):
    """The output of `Model.run`. `result[name]` is one observable, as an array whose axes are `dims`."""

    events: Events | None = None
    """The firings of the rules named in `record=`."""

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes the CSV of `epika run`. An existing file is replaced only once the new one is complete."""
        tables.write(self, path, "csv")

    def to_parquet(self, path: str | os.PathLike[str]) -> None:
        """Writes the columns of the CSV as Parquet, with metadata that says what produced them."""
        tables.write(self, path, "parquet")

    def to_netcdf(self, path: str | os.PathLike[str]) -> None:
        """Writes each observable as a NetCDF-4 variable on the axes `dims`, with the same metadata."""
        tables.write(self, path, "nc")

    def to_pandas(self) -> pandas.DataFrame:
        """Returns the rows and columns of the CSV. The `attrs` say what produced them."""
        return tables.result_frame(self)

    def to_xarray(self) -> xarray.Dataset:
        """Returns a dataset with a variable for each observable, which shares this result's memory."""
        return tables.dataset(self)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, observe: str | Sequence[str] | None = None
    ) -> Figure:
        """Draws the result into a png, svg or pdf file. With no `path`, opens the figure in pyplot."""
        from epika._output.plots import plot

        names = self.observables
        if observe is not None:
            names = arguments.columns(arguments.names(observe, "observe"), names)
        return plot(self, names, path)

    def __repr__(self) -> str:
        axes = ", ".join(f"{name}: {len(labels)}" for name, labels in self.coords.items())
        return f"<Result of {display.describe(self)} ({axes}): {listing(self.observables)}>"

    def _repr_html_(self) -> str:
        return display.result_html(self)
