"""Finds which priors drive each outcome, by Sobol indices and partial rank correlations."""

from __future__ import annotations

import dataclasses
import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from epika import _arguments as arguments
from epika._draws import from_priors, uncertain
from epika._output import display
from epika._output.data import EventData, provenance
from epika._output.report import Named, Report, table_of, with_interval
from epika._study.evaluation import Evaluator
from epika.compiler.ir.arrays import Floats
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESAMPLES = 200


@dataclasses.dataclass(frozen=True)
class Indices:
    """How much one variable contributes to the uncertainty in one outcome.

    Attributes:
        first: The first-order Sobol index, which is the share of the outcome's variance that the variable
            explains by itself.
        total: The total Sobol index, which also counts the variable's interactions with the others.
        prcc: The partial rank correlation coefficient. It is positive if the outcome rises with the variable.
        first_interval: The 95% bootstrap interval of `first`.
        total_interval: The 95% bootstrap interval of `total`.
    """

    first: float
    total: float
    prcc: float
    first_interval: tuple[float, float]
    total_interval: tuple[float, float]


class Sensitivity(Report, Named[Named[Indices]]):
    """A global sensitivity analysis, which `Model.sensitivity` returns.

    `sensitivity[outcome][variable]` is an `Indices`. Printing the analysis shows it as a table.

    Attributes:
        seed (int): The seed of the samples and the runs.
    """

    def __init__(
        self, items: dict[str, Named[Indices]], title: str, facts: dict[str, str], seed: int
    ) -> None:
        super().__init__("outcome", items)
        self._title, self._facts, self.seed = title, facts, seed

    def _rows(self) -> list[list[Any]]:
        return [
            [outcome, name, each.first, *each.first_interval, each.total, *each.total_interval, each.prcc]
            for outcome, indices in self.items()
            for name, each in sorted(indices.items(), key=lambda item: -item[1].total)
        ]

    def _table(self) -> EventData:
        header = (
            "outcome",
            "variable",
            "first",
            "first_low",
            "first_high",
            "total",
            "total_low",
            "total_high",
        )
        return table_of((*header, "prcc"), self._rows(), self._facts)

    def _shown(self) -> display.Table:
        rows = []
        for outcome, name, *numbers in self._rows():
            first, *rest = np.round(numbers, 3)
            shown = (
                with_interval(first, rest[:2]),
                with_interval(rest[2], rest[3:5]),
                display.rounded(rest[5]),
            )
            rows.append([outcome, name, *shown])
        return display.Table(["outcome", "variable", "first-order", "total", "PRCC"], rows)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draws the indices of each outcome, and returns the figure.

        `path` is the PNG, SVG or PDF file to write. With no path, the figure opens in pyplot.
        """
        from epika._output.study_plots import plot_sensitivity

        return plot_sensitivity(self._title, self._rows(), path)


def sensitivity(evaluator: Evaluator, samples: object) -> tuple[Sensitivity, list[Diagnostic]]:
    """Uses Saltelli's design: two samples A and B, and for each variable A with that column from B."""
    from epika._priors import sobol_points

    base, options = evaluator.builds.base, evaluator.options
    count = 1 << (arguments.whole(samples, "samples", 8, limits.RUNS) - 1).bit_length()
    names = uncertain(base, options.params, ())
    size = len(names)
    limits.check(count * (size + 2) * options.runs, limits.RUNS, "runs", hint="use fewer --samples")
    a, b = np.split(sobol_points(count, 2 * size, evaluator.seed), 2, axis=1)
    points = np.concatenate([a, b, *(np.where(np.arange(size) == each, b, a) for each in range(size))])
    # The chance in a run is one more input, which a mixed sample takes from A.
    streams = np.tile(np.arange(count), size + 2)
    streams[count : 2 * count] += count
    draws = dataclasses.replace(from_priors(base, names, points, options.params), streams=streams)
    result, outcomes = evaluator.outcomes(draws)
    inputs = np.column_stack([each[: 2 * count] for each in draws.values.values()])
    items, found, random = {}, evaluator.warnings, np.random.default_rng(evaluator.seed)
    for outcome, runs in outcomes.items():
        with np.errstate(invalid="ignore"):
            values = runs.mean(axis=1).reshape(size + 2, count)
        usable = np.flatnonzero(~np.isnan(values).any(axis=0))
        if np.isinf(values).any() or len(usable) < 8:
            message = f"{outcome} is infinite in some runs, or seldom a number, so it has no Sobol indices"
            hint = "bound it, as in min(first_time(...), 365)"
            found.append(diagnostic(Code.STUDY, message, hint=hint))
            estimates, bounds = np.full((2, size), np.nan), np.full((2, 2, size), np.nan)
        else:
            if len(usable) < count:
                message = (
                    f"the indices of {outcome} leave out {count - len(usable):,} samples that have no value"
                )
                found.append(diagnostic(Code.STUDY, message))
            if np.ptp(values[:, usable]) == 0:
                message = (
                    f"{outcome} is {values[0, usable[0]]:g} in every run, so no prior explains any of it"
                )
                hint = "its Sobol indices are 0 and it has no PRCC; if it needs a scenario, give --scenario"
                found.append(diagnostic(Code.STUDY, message, hint=hint))
            estimates = _sobol(values[:, np.resize(usable, count)])
            again = [_sobol(values[:, random.choice(usable, count)]) for _ in range(_RESAMPLES)]
            bounds = np.quantile(again, [0.025, 0.975], axis=0)
        correlations = _prcc(inputs, values[:2].ravel())
        first, total = (map(tuple, each.tolist()) for each in np.moveaxis(bounds, 0, -1))
        indices = map(
            Indices, estimates[0].tolist(), estimates[1].tolist(), correlations.tolist(), first, total
        )
        items[outcome] = Named("variable", dict(zip(names, indices, strict=True)))
    scenario = "" if options.scenarios == ("baseline",) else f" ({options.scenarios[0]})"
    title = f"Sensitivity of {result.model}{scenario} by {result.method}"
    title += f", {count:,} samples, seed {evaluator.seed}"
    facts = provenance(dataclasses.replace(result, seed=evaluator.seed))
    return Sensitivity(items, title, facts, evaluator.seed), found


def _sobol(values: Floats) -> Floats:
    """Returns the first-order and the total indices, from the rows for A, B and the mixed samples."""
    from scipy import stats

    twice = np.repeat(values[:, None], 2, axis=1)  # scipy fails on one outcome of one variable.
    samples = {"f_A": twice[0], "f_B": twice[1], "f_AB": twice[2:]}
    with warnings.catch_warnings(action="ignore"):  # An outcome that never varies has indices of zero.
        found = stats.sobol_indices(func=samples, n=values.shape[1])
    return np.reshape([found.first_order[0], found.total_order[0]], (2, -1))


def _prcc(inputs: Floats, outcome: Floats) -> Floats:
    """Correlates the ranks of each input and of the outcome, once the other inputs are regressed out."""
    from scipy import stats

    known = np.column_stack([inputs, outcome])[~np.isnan(outcome)]
    if len(known) <= known.shape[1] or (known == known[0]).all(axis=0).any():
        return np.full(inputs.shape[1], np.nan)
    # The ridge keeps an outcome that one input decides from making the matrix singular.
    matrix = np.corrcoef(stats.rankdata(known, axis=0), rowvar=False) + 1e-12 * np.eye(known.shape[1])
    precision = np.linalg.inv(matrix)
    return -precision[-1, :-1] / np.sqrt(precision[-1, -1] * np.diag(precision)[:-1])
