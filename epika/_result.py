"""The numbers of a run, with what made them."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epika._events import Events
from epika._output import tables
from epika._running import arguments
from epika.compiler.ir.arrays import Floats
from epika.dsl.diagnostics import listing

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure


def days_of(start: datetime.date, times: Floats) -> NDArray[np.datetime64]:
    """The day in which each time falls."""
    return np.datetime64(start) + np.where(times < 2**53, times, np.nan).astype("timedelta64[D]")


def headings(names: Sequence[str], own: set[str]) -> tuple[str, ...]:
    """Each name, with a trailing `_` if it would clash with an earlier one or with one of Epika's `own`."""
    written, taken, found = set(names), set(own), []
    for name in names:
        heading = name
        while heading in taken or (heading != name and heading in written):
            heading += "_"
        taken.add(heading)
        found.append(heading)
    return tuple(found)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `Model.run` gives. `result[name]` is one observable, as an array whose axes are `dims`."""

    model: str
    digest: str
    """SHA-256 of the model's text and data, and of the values set when it was loaded."""
    method: str
    parameters: Mapping[str, float]
    """The values that were set in place of the model's own."""
    seed: int | None
    """None if the method is not stochastic."""
    tolerance: float | None
    version: str
    scenarios: tuple[str, ...]
    sweep: Mapping[str, Floats]
    runs: int
    statistics: tuple[str, ...]
    """With `summary=True`, what stands in place of the runs."""
    start: datetime.date | None
    time: Floats
    observables: tuple[str, ...]
    _values: Floats
    """The axes before time, then observable, then time."""
    events: Events | None = None
    """The firings of the rules named in `record=`."""

    def __getitem__(self, name: str) -> Floats:
        if name not in self:
            raise arguments.UnknownKey(
                *arguments.unknown("observable", str(name), self.observables).diagnostics
            )
        return self._values[..., self._places[name], :]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self.observables)

    def keys(self) -> tuple[str, ...]:
        return self.observables

    @property
    def dates(self) -> NDArray[np.datetime64] | None:
        """The day in which each time falls, if the model has a `%start`."""
        return None if self.start is None else days_of(self.start, self.time)

    @property
    def coords(self) -> dict[str, NDArray[Any]]:
        """The labels along each axis of `result[name]`, in order."""
        coords: dict[str, NDArray[Any]] = {}
        if "scenario" in self._own:
            coords["scenario"] = np.array(self.scenarios)
        coords.update(zip(self._headings, self.sweep.values(), strict=False))
        if "run" in self._own:
            coords["run"] = np.arange(self.runs)
        if "statistic" in self._own:
            coords["statistic"] = np.array(self.statistics)
        return {**coords, "time": self.time}

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.coords)

    @property
    def columns(self) -> tuple[str, ...]:
        """The header of the CSV."""
        return (*self.dims, *(["date"] if self.start else []), *self._headings[len(self.sweep) :])

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes what `epika run -o` does. An existing file is replaced only once the new one is whole."""
        tables.write(self, path, "csv")

    def to_parquet(self, path: str | os.PathLike[str]) -> None:
        """Writes the columns of the CSV as Parquet, with what made them."""
        tables.write(self, path, "parquet")

    def to_netcdf(self, path: str | os.PathLike[str]) -> None:
        """Writes each observable as a NetCDF-4 variable on the axes `dims`, with what made them."""
        tables.write(self, path, "nc")

    def to_pandas(self) -> pandas.DataFrame:
        """The rows and columns of the CSV. Its `attrs` say what made them."""
        from epika._output.frames import data_frame

        return data_frame(self)

    def to_xarray(self) -> xarray.Dataset:
        """A variable for each observable, sharing this result's memory. Its `attrs` say what made them."""
        from epika._output.frames import dataset

        return dataset(self)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, observe: str | Sequence[str] | None = None
    ) -> Figure:
        """Draws the result into a png, svg or pdf file, or with no `path`, through pyplot."""
        from epika._plots.figure import plot

        names = self.observables
        if observe is not None:
            names = arguments.columns(arguments.names(observe, "observe"), names)
        return plot(self, names, path)

    @cached_property
    def _own(self) -> set[str]:
        """The columns that are Epika's and not the model's."""
        present = {
            "scenario": len(self.scenarios) > 1,
            "run": self.seed is not None and not self.statistics,
            "statistic": bool(self.statistics),
            "time": True,
            "date": self.start is not None,
        }
        return {name for name, there in present.items() if there}

    @cached_property
    def _headings(self) -> tuple[str, ...]:
        return headings((*self.sweep, *self.observables), self._own)

    @cached_property
    def _places(self) -> dict[str, int]:
        shown = self._headings[len(self.sweep) :]
        return {name: place for names in (shown, self.observables) for place, name in enumerate(names)}

    def __repr__(self) -> str:
        from epika._output.preview import describe

        axes = ", ".join(f"{name}: {len(labels)}" for name, labels in self.coords.items())
        return f"<Result of {describe(self)} ({axes}): {listing(self.observables)}>"

    def _repr_html_(self) -> str:
        from epika._output.html import result_html

        return result_html(self)
