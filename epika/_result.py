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
    """The output of a simulation, which `Model.run`, `Model.forecast` and `Simulation.advance` return.

    `result[name]` is one observable, as a numpy array whose axes are named in `dims`. An indexed observable,
    named without its indices, also has the axes in `strata`, just before time.

    Attributes:
        time: The time of each row.
        observables: The full name of each observable.
        scenarios: The names of the scenarios that were run.
        sweep: The values of each swept variable.
        runs: The number of runs for each scenario, point of the sweep and draw.
        statistics: With `summary=True`, the names of the statistics, whose axis replaces those of the draws
            and runs. Otherwise it is empty.
        draws: With `draws=`, the value of each drawn variable in each draw. Otherwise it is None.
        draw_count: The number of draws, which is 1 without `draws=`.
        failures: With `draws=`, the error of each draw that made the model fail, by the draw's number.
        events: With `record=`, the firings of the recorded rules. Otherwise it is None.
        model: The name of the model.
        digest: The `Model.digest` of the model.
        method: The method that made the result.
        parameters: The values that were set in place of the model's own.
        seed: The seed of the random numbers, or None if nothing was random.
        tolerance: The tolerance that was asked for, or None if the method used its default.
        dt: The time step of "binomial", or None under another method.
        start: The date of time 0, or None if the model has no `%start`.
        time_unit: The unit of time that `%time` names. If it is None, dates are counted in days.
        version: The version of Epika that made the result.
    """

    events: Events | None = None

    @property
    def outcomes(self) -> Outcomes:
        """The value of each `%outcome`. Each has the axes in `dims`, except for time."""
        return Outcomes(self)

    def compare(self) -> Comparison:
        """Compares the outcomes of each scenario with those of the first.

        A model with no `%outcome` is compared by the peak, the time of the peak and the final value of each
        observable, which are taken from the rows.

        Returns:
            Each outcome in each scenario, and its paired difference from the first scenario.
        """
        return Comparison(self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes the result to `path`, as the CSV that `epika run` writes.

        An existing file is replaced only once the new one is complete.
        """
        tables.write(self, path, "csv")

    def to_parquet(self, path: str | os.PathLike[str]) -> None:
        """Writes the columns of the CSV to `path` as Parquet, with metadata on how they were made."""
        tables.write(self, path, "parquet")

    def to_netcdf(self, path: str | os.PathLike[str]) -> None:
        """Writes the result to `path` as NetCDF-4, with metadata on how it was made.

        Each observable is a variable with the axes in `dims`.
        """
        tables.write(self, path, "nc")

    def to_pandas(self) -> pandas.DataFrame:
        """Returns a data frame with the rows and columns of the CSV. Its `attrs` say how it was made."""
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
            columns[name] = tables.categorical(library, repeated, labels) if text else repeated
        frame = library.concat([library.DataFrame(columns, copy=False), observables], axis=1)
        frame.attrs = provenance(self)
        return frame

    def to_xarray(self, *, strata: bool = False) -> xarray.Dataset:
        """Converts the result to xarray, without copying the values of the observables.

        Args:
            strata: Whether to make an indexed observable one variable, with a dimension for each index.

        Returns:
            A dataset with a variable for each observable.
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
        """Draws the observables over time.

        Args:
            path: The PNG, SVG or PDF file to write. With no path, the figure opens in pyplot.
            observe: The observables to draw. The default is all of them.
            by_scenario: Whether to draw the scenarios side by side, instead of overlaid.
            log: Whether to make the y axes and the colour scales logarithmic.

        Returns:
            The matplotlib figure.
        """
        from epika._output.plots import plot

        choices = arguments.flag(by_scenario, "by_scenario"), arguments.flag(log, "log")
        return plot(self, arguments.columns(observe, self.observables), path, *choices)

    def __repr__(self) -> str:
        axes = ", ".join(f"{name}: {len(labels)}" for name, labels in self.coords.items())
        return f"<Result of {display.describe(self)} ({axes}): {listing(self.observables)}>"

    def _repr_html_(self) -> str:
        return display.result_html(self)
