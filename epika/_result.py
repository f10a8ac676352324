"""The `Result` that `Model.run` returns."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epika import _arguments as arguments
from epika._events import Events
from epika._memory import require_memory
from epika._outcomes import Comparison, Outcomes
from epika._output import display, tables
from epika._output.data import ResultData, headings, label_columns, observable_columns, provenance
from epika.dsl.diagnostics import listing

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultData):
    """The output of `Model.run`. `result[name]` is one observable, as an array whose axes are `dims`.

    An indexed observable, named without its indices, also has the axes in `strata`, just before time.
    """

    events: Events | None = None
    """The firings of the rules named in `record=`."""

    @property
    def outcomes(self) -> Outcomes:
        """The value of each `%outcome`, with the axes `dims` but without time."""
        return Outcomes(self)

    def compare(self) -> Comparison:
        """Returns each outcome in each scenario, and its paired difference from the first scenario.

        With no `%outcome`, it takes the peak, the peak time and the final value of each observable's rows.
        """
        return Comparison(self)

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
        library = arguments.extra("pandas", "pandas", "to_pandas")
        shape = [len(labels) for labels in self.coords.values()]
        rows, width = math.prod(shape), len(self.columns)
        hint = "to_xarray and to_parquet make no copy; or run with observe=, summary=True or a longer step="
        require_memory(8 * rows * width, "the data frame", f"{rows:,} rows x {width:,} columns", hint)
        numbers = np.moveaxis(self._values, -2, 0).copy().reshape(-1, rows)
        observables = library.DataFrame(numbers.T, columns=list(observable_columns(self)), copy=False)
        columns: dict[str, Any] = {}
        for name, (labels, axis) in label_columns(self).items():
            text = labels.dtype.kind == "U"
            values = np.arange(len(labels), dtype=np.int32) if text else labels
            values = values.astype("datetime64[s]") if labels.dtype.kind == "M" else values
            repeated = np.broadcast_to(values.reshape(-1, *[1] * (len(shape) - axis - 1)), shape).flatten()
            columns[name] = library.Categorical.from_codes(repeated, labels) if text else repeated
        frame = library.concat([library.DataFrame(columns, copy=False), observables], axis=1)
        frame.attrs = provenance(self)
        return frame

    def to_xarray(self, *, strata: bool = False) -> xarray.Dataset:
        """Returns a dataset with a variable for each observable, which shares this result's memory.

        With `strata`, an indexed observable is one variable, with a dimension for each index.
        """
        library, dims = arguments.extra("xarray", "xarray", "to_xarray"), self.dims
        coords = {name: (dims[axis], labels) for name, (labels, axis) in label_columns(self).items()}
        indexed = self.strata if arguments.flag(strata, "strata") else {}
        titles = dict(zip(indexed, headings(list(indexed), set(coords)), strict=True))
        owners = {member: name for name in indexed for member in self._strata[name].names}
        variables = {}
        for member, (heading, values) in zip(self.observables, observable_columns(self).items(), strict=True):
            name = owners.get(member)
            if name is None:
                variables[heading] = (dims, values)
            elif titles[name] not in variables:
                variables[titles[name]] = ((*dims[:-1], *indexed[name], dims[-1]), self[name])
                coords |= {axis: (axis, members) for axis, members in indexed[name].items()}
        return library.Dataset(variables, coords, provenance(self))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        observe: str | Sequence[str] | None = None,
        by_scenario: bool = False,
        log: bool = False,
    ) -> Figure:
        """Draws the result into a png, svg or pdf file. With no `path`, opens the figure in pyplot.

        Scenarios are overlaid, or with `by_scenario` stand side by side. `log` makes the scales logarithmic.
        """
        from epika._output.plots import plot

        choices = arguments.flag(by_scenario, "by_scenario"), arguments.flag(log, "log")
        return plot(self, arguments.columns(observe, self.observables), path, *choices)

    def __repr__(self) -> str:
        axes = ", ".join(f"{name}: {len(labels)}" for name, labels in self.coords.items())
        return f"<Result of {display.describe(self)} ({axes}): {listing(self.observables)}>"

    def _repr_html_(self) -> str:
        return display.result_html(self)
