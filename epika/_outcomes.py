"""The outcomes of a result, and the comparison of its scenarios by them."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from epika._output import display
from epika._output.data import (
    Column,
    EventData,
    ResultData,
    config_shape,
    days_of,
    headings,
    leading_columns,
    provenance,
)
from epika._output.report import Named, Report, table_of, with_interval
from epika._output.strata import present_strata
from epika._output.summary import STATISTICS, summarise
from epika.backends.runtime.measures import from_rows
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.study import STANDARD_MEASURES
from epika.dsl.diagnostics import Code, error

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Outcomes(Report, Named[Floats]):
    """The value of each `%outcome` in each run, which `Result.outcomes` gives.

    `outcomes[name]` is one outcome, as a numpy array with the axes of the result except for time. An indexed
    outcome, named without its indices, has a further axis at the end for each index. The table has a row for
    each run, with any drawn values beside the outcomes.
    """

    def __init__(self, result: ResultData) -> None:
        self._result, self._title = result, f"Outcomes of {display.describe(result)}"
        found, shape = dict(result._outcomes or {}), result._values.shape[:-2]
        if result.statistics:
            found = {name: summarise(each.copy()).T for name, each in found.items()}
        super().__init__("outcome", {name: each.reshape(shape)[()] for name, each in found.items()})
        self._strata = present_strata(result._outcome_strata or {}, found)

    def __getitem__(self, name: str) -> Floats:
        """Returns one outcome, or all the members of an indexed outcome."""
        if name not in self._strata:
            return super().__getitem__(name)
        strata = self._strata[name]
        values = np.stack([self[each] for each in strata.names], axis=-1)
        return values.reshape(*values.shape[:-1], *strata.shape)

    def _table(self) -> EventData:
        result, count = self._result, math.prod(self._result._values.shape[:-2])
        if result.statistics:
            config, statistic = np.divmod(np.arange(count), len(STATISTICS))
            leading = leading_columns(result, config * result.draw_count * result.runs, {"statistic"})
            leading = {name: each for name, each in leading.items() if name not in ("draw", "run")}
            leading["statistic"], drawn = Column(statistic, np.array(STATISTICS)), {}
        else:
            leading = leading_columns(result, np.arange(count), set())
            drawn = {name: Column(leading["draw"].codes, each) for name, each in (result.draws or {}).items()}
        own = [Column(np.ravel(each)) for each in self.values()]
        # An outcome keeps its name, and a drawn variable of the same name gives way.
        names = headings([*self, *drawn], set(leading))
        columns = [*zip(names[len(own) :], drawn.values(), strict=True), *zip(names, own, strict=False)]
        return EventData(leading | dict(columns), provenance(result))


@dataclasses.dataclass(frozen=True)
class Contrast:
    """One outcome in one scenario, and its difference from the first scenario.

    With a sweep, each number is an array with an axis for each swept variable.

    Attributes:
        mean: The mean of the outcome over the draws and runs.
        interval: The 5% and 95% quantiles of the outcome.
        difference: The mean difference from the first scenario, taken draw by draw and run by run.
        difference_interval: The 5% and 95% quantiles of that difference.
    """

    mean: Any
    interval: tuple[Any, Any]
    difference: Any
    difference_interval: tuple[Any, Any]


class Comparison(Report, Named[Named[Contrast]]):
    """The outcomes of several scenarios, which `Result.compare` returns.

    `comparison[scenario][outcome]` is a `Contrast`. Printing a comparison shows it as a table.
    """

    def __init__(self, result: ResultData) -> None:
        self._result, shape = result, config_shape(result)
        self._title = f"{display.describe(result)}: differences are from {result.scenarios[0]}"
        self._title += ", and intervals hold 90%" * (result.draw_count * result.runs > 1)
        contrasts: dict[str, dict[str, Contrast]] = {name: {} for name in result.scenarios}
        for name, values in _compared(result).items():
            values = values.reshape(*shape, -1)
            with np.errstate(invalid="ignore"):  # An event that happens in neither scenario is no difference.
                differences = np.where(values == values[0], 0, values - values[0])
            (mean, _, low, *_, high), (gap, _, least, *_, most) = (
                summarise(values.copy()),
                summarise(differences),
            )
            for at, scenario in enumerate(result.scenarios):
                contrasts[scenario][name] = Contrast(
                    mean[at], (low[at], high[at]), gap[at], (least[at], most[at])
                )
        super().__init__("scenario", {name: Named("outcome", each) for name, each in contrasts.items()})

    def _rows(self) -> list[list[Any]]:
        axes, outcomes = self._result.sweep.values(), next(iter(self.values()))
        return [
            [name, scenario, *(axis[at] for axis, at in zip(axes, point, strict=True))]
            + [each[point] for each in (one.mean, *one.interval, one.difference, *one.difference_interval)]
            for name in outcomes
            for point in np.ndindex(*map(len, axes))
            for scenario, one in ((scenario, each[name]) for scenario, each in self.items())
        ]

    def _table(self) -> EventData:
        numbers = ("mean", "q05", "q95", "difference", "difference_q05", "difference_q95")
        swept = headings(tuple(self._result.sweep), {"outcome", "scenario", *numbers})
        return table_of(("outcome", "scenario", *swept, *numbers), self._rows(), provenance(self._result))

    def _shown(self) -> display.Table:
        rows = [
            [
                *row[:2],
                *map(display.rounded, row[2:-6]),
                with_interval(row[-6], row[-5:-3]) + self._date(row[0], row[-6]),
                "" if row[1] == self._result.scenarios[0] else with_interval(row[-3], row[-2:]),
            ]
            for row in self._rows()
        ]
        return display.Table(["outcome", "scenario", *self._result.sweep, "mean", "difference"], rows)

    def _date(self, outcome: str, mean: float) -> str:
        """Returns the date to print after the mean of an outcome that is a time, if the model has dates."""
        result = self._result
        if result.start is None or not math.isfinite(mean):
            return ""
        is_time = outcome in result._annotations.time_outcomes or outcome.startswith("peak_time(")
        return f" on {days_of(result.start, np.array([mean]), result.time_unit)[0]}" if is_time else ""

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draws each outcome and its differences between scenarios, and returns the figure.

        `path` is the PNG, SVG or PDF file to write. With no path, the figure opens in pyplot.
        """
        from epika._output.study_plots import plot_comparison

        return plot_comparison(self._result, self._rows(), path)


def _compared(result: ResultData) -> Mapping[str, Floats]:
    """Returns the outcomes, or else the standard measures of each observable's rows."""
    if result._outcomes:
        return result._outcomes
    if result.statistics or not result.observables:
        message = "this result has no outcomes, and no runs to take them from"
        raise error(Code.CALL, message, hint="give the model an %outcome, or run it without summary=True")
    return {
        f"{kind}({name})": from_rows(kind, result[name].reshape(-1, len(result.time)), result.time)
        for name in result.observables
        for kind in STANDARD_MEASURES
    }
