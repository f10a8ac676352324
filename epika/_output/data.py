"""The arrays and labels of a result and of its events.

Writers and plots read these classes. The public `Result` and `Events` add the methods that call them.
"""

import datetime
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epika._arguments import UnknownKey, unknown_key
from epika._output.annotations import Annotations, Deferred
from epika._output.strata import dimension_names, present_strata, strata_from_names
from epika.backends.methods import METHODS
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.dates import unit_length
from epika.compiler.ir.model import Strata
from epika.compiler.ir.times import MOMENT
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class ResultData:
    """The values of a result, their labels, and how they were made. `Result` documents the public fields."""

    model: str
    digest: str
    method: str
    parameters: Mapping[str, float]
    seed: int | None
    tolerance: float | None
    dt: float | None = field(default=None, kw_only=True)
    version: str
    scenarios: tuple[str, ...]
    sweep: Mapping[str, Floats]
    runs: int
    statistics: tuple[str, ...]
    start: datetime.date | None
    time_unit: str | None = field(default=None, kw_only=True)
    time: Floats
    observables: tuple[str, ...]
    _values: Floats
    """Its axes are `dims`, with one for the observables just before time."""
    draws: Mapping[str, Floats] | None = field(default=None, kw_only=True)
    draw_count: int = field(default=1, kw_only=True)
    failures: Mapping[int, Diagnostic] | None = field(default=None, kw_only=True)
    _outcomes: Mapping[str, Floats] | None = field(default=None, kw_only=True)
    """Each is a (configuration, run) array, with the runs of all draws together."""
    _declared_strata: Mapping[str, Strata] | None = field(default=None, kw_only=True)
    """None if the model has no observables, or if an earlier release made the result."""
    _outcome_strata: Mapping[str, Strata] | None = field(default=None, kw_only=True)
    _deferred: Deferred | None = field(default=None, kw_only=True)

    def __getitem__(self, name: str) -> Floats:
        if name not in self:
            if isinstance(name, str) and name in (self._declared_strata or ()):
                self._refuse_ragged(name)
            raise unknown_key("observable", name, (*self.observables, *self._strata))
        if name in self._indices:
            return self._values[..., self._indices[name], :]
        strata = self._strata[name]
        places = [self._indices[each] for each in strata.names]
        together = places == list(range(places[0], places[-1] + 1))  # A slice makes no copy.
        values = self._values[..., slice(places[0], places[-1] + 1) if together else places, :]
        return values.reshape(*values.shape[:-2], *strata.shape, len(self.time))

    def _refuse_ragged(self, name: str) -> None:
        if any(each in self._indices for each in (self._declared_strata or {})[name].names):
            message = f"the members of '{name}' in this result do not fill a grid, so they make no array"
            raise UnknownKey(
                diagnostic(Code.CALL, message, hint=f"observe all of {name}, or name one member")
            )

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and (name in self._indices or name in self._strata)

    def __iter__(self) -> Iterator[str]:
        return iter(self.observables)

    def keys(self) -> tuple[str, ...]:
        """Returns the names of the observables."""
        return self.observables

    @property
    def dates(self) -> NDArray[np.datetime64] | None:
        """The date on which each row's time falls, or None if the model has no `%start`."""
        return None if self.start is None else days_of(self.start, self.time, self.time_unit)

    @property
    def coords(self) -> dict[str, NDArray[Any]]:
        """The labels along each axis of `result[name]`, by the name of the axis."""
        scenarios = {"scenario": np.array(self.scenarios)} if len(self.scenarios) > 1 else {}
        swept = dict(zip(self._headings, self.sweep.values(), strict=False))
        return {**scenarios, **swept, **self._run_axis(), "time": self.time}

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes of `result[name]`.

        In order, they are "scenario" if there are several, each swept variable, "draw" if there are draws,
        "run" if the method is stochastic, and "time". In a summary, "statistic" replaces "draw" and "run".
        """
        return tuple(self.coords)

    @property
    def strata(self) -> dict[str, dict[str, NDArray[Any]]]:
        """The further axes of each indexed observable, as a dict of the members along each axis."""
        axes = dimension_names(self._strata, (*self.columns, *self._strata))
        return {
            name: dict(zip(axes[name], map(np.array, each.members), strict=True))
            for name, each in self._strata.items()
        }

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of the CSV."""
        return (*self.dims, *(["date"] if self.start else []), *self._headings[len(self.sweep) :])

    def _run_axis(self) -> dict[str, NDArray[Any]]:
        if self.statistics:
            return {"statistic": np.array(self.statistics)}
        draws = {} if self.draws is None else {"draw": np.arange(self.draw_count)}
        return draws | (
            {"run": np.arange(self.runs)} if METHODS[self.method].stochastic or self.runs > 1 else {}
        )

    @cached_property
    def _headings(self) -> tuple[str, ...]:
        """The swept names and the observables, kept apart from the columns that Epika adds."""
        optional = {"scenario": len(self.scenarios) > 1, "date": self.start is not None}
        reserved = {"time", *self._run_axis(), *(name for name, there in optional.items() if there)}
        return headings((*self.sweep, *self.observables), reserved)

    @cached_property
    def _strata(self) -> dict[str, Strata]:
        declared = self._declared_strata
        return present_strata(
            strata_from_names(self.observables) if declared is None else declared, self._indices
        )

    @property
    def _annotations(self) -> Annotations:
        return self._deferred.get() if self._deferred else Annotations()

    @cached_property
    def _indices(self) -> dict[str, int]:
        shown = self._headings[len(self.sweep) :]
        return {name: index for names in (shown, self.observables) for index, name in enumerate(names)}


class Column(NamedTuple):
    """A dictionary-encoded column. Its values are `labels[codes]`, or just `codes` if it has no labels."""

    codes: NDArray[Any]
    labels: NDArray[Any] | None = None

    def values(self) -> NDArray[Any]:
        return self.codes if self.labels is None else self.labels[self.codes]

    def rows(self, start: int, stop: int) -> "Column":
        return Column(self.codes[start:stop], self.labels)


@dataclass(frozen=True, eq=False, repr=False)
class EventData:
    """A table, such as that with a row for each firing of a recorded rule."""

    _columns: Mapping[str, Column]
    _provenance: dict[str, str]

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns."""
        return tuple(self._columns)

    def keys(self) -> tuple[str, ...]:
        """Returns the names of the columns."""
        return self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        """The number of rows."""
        return next((len(column.codes) for column in self._columns.values()), 0)

    def __getitem__(self, name: str) -> NDArray[Any]:
        if not isinstance(name, str) or name not in self._columns:
            raise unknown_key("column", name, self._columns)
        return self._columns[name].values()


def days_of(start: datetime.date, times: Floats, unit: str | None) -> NDArray[np.datetime64]:
    """Returns the calendar day in which each time falls."""
    length = float(unit_length(unit))
    # A time that rounding has left just short of midnight is in the next day.
    days = times if length == 1 else times * (length * (1 + MOMENT))
    return np.datetime64(start) + np.where(days < 2**53, days, np.nan).astype("timedelta64[D]")


def headings(names: Sequence[str], reserved: set[str]) -> tuple[str, ...]:
    """Returns the names as column headings, adding `_` to any that is `reserved` or is a repeat."""
    written, taken, found = set(names), set(reserved), []
    for name in names:
        heading = name
        while heading in taken or (heading != name and heading in written):
            heading += "_"
        taken.add(heading)
        found.append(heading)
    return tuple(found)


def config_shape(result: ResultData) -> tuple[int, ...]:
    return (len(result.scenarios), *map(len, result.sweep.values()))


def leading_columns(result: ResultData, numbers: Ints, reserved: set[str]) -> dict[str, Column]:
    """Returns the scenario, swept values, draw and run of some runs, given their places in the result."""
    places = np.unravel_index(numbers, (*config_shape(result), result.draw_count, result.runs))
    scenario, *points, draw, run = (each.astype(np.int32) for each in places)
    lead = {"scenario": Column(scenario, np.array(result.scenarios))} if len(result.scenarios) > 1 else {}
    last = {} if result.draws is None else {"draw": Column(draw)}
    last |= {"run": Column(run)} if METHODS[result.method].stochastic or result.runs > 1 else {}
    swept = headings(tuple(result.sweep), {*lead, *last, *reserved})
    return lead | dict(zip(swept, map(Column, points, result.sweep.values()), strict=True)) | last


def label_columns(result: ResultData) -> dict[str, tuple[NDArray[Any], int]]:
    """Maps each column that comes before the observables to its labels and the axis that they lie along."""
    columns = {name: (labels, axis) for axis, (name, labels) in enumerate(result.coords.items())}
    dates = result.dates
    return columns if dates is None else {**columns, "date": (dates, len(columns) - 1)}


def observable_columns(result: ResultData) -> dict[str, Floats]:
    """Maps the heading of each observable to its values."""
    return dict(zip(result._headings[len(result.sweep) :], np.moveaxis(result._values, -2, 0), strict=True))


def provenance(result: ResultData | EventData) -> dict[str, str]:
    """Returns what produced the data, as metadata for a file, a data frame or a dataset."""
    if isinstance(result, EventData):
        return dict(result._provenance)
    facts = {
        "format": FORMAT_VERSION,
        "version": result.version,
        "model": result.model,
        "digest": result.digest,
        "method": result.method,
        "parameters": parameters_json(result.parameters),
        "scenarios": json.dumps(result.scenarios),
        "runs": result.runs,
        "draws": None if result.draws is None else result.draw_count,
        "seed": result.seed,
        "tolerance": result.tolerance,
        "dt": result.dt,
        "start": result.start,
        "time_unit": result.time_unit,
    }
    return as_metadata(facts)


def parameters_json(parameters: Mapping[str, float]) -> str:
    """Returns strict JSON, in which a value that is not finite is text, such as "inf"."""
    return json.dumps({name: x if math.isfinite(x) else str(x) for name, x in parameters.items()})


def as_metadata(facts: Mapping[str, object]) -> dict[str, str]:
    """Makes every value text, which all formats keep exactly, even a 64-bit seed. None is left out."""
    return {
        f"epika_{name}": str(fact).encode("utf-8", "replace").decode()
        for name, fact in facts.items()
        if fact is not None
    }
