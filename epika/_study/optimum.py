"""Searches for the values that give the best outcome, by differential evolution and then a local search."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from epika import _arguments as arguments
from epika._builds import Builds
from epika._draws import Draws, resolved
from epika._output import display
from epika._output.data import EventData, provenance
from epika._output.report import Report, table_of
from epika._result import Result
from epika._study.criteria import Criterion, statistic
from epika._study.evaluation import Evaluator
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.expr import Expr, Var
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, diagnostic, error, listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ON_BOUND = 1e-3
"""A value this close to an end of its range, as a share of the range, lies on that bound."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Optimum(Report):
    """The best values that `Model.optimize` found, and what they give.

    `objective`, `outcomes` and `result` come from fresh draws and runs, which the search did not use.

    Attributes:
        values: The best value of each varied variable.
        feasible: Whether these values met the limits during the search. If no values did, these are the ones
            that came closest.
        objective: The value of the objective.
        outcomes: The mean of each outcome.
        result: The runs with the best values.
        seed: The seed of the search.
    """

    values: dict[str, float]
    feasible: bool
    objective: float
    outcomes: dict[str, float]
    result: Result
    seed: int
    _title: str
    _criteria: dict[str, float]
    """The value of the objective, and of what each limit bounds."""
    _tried: Floats
    """For each candidate, its values, its objective and whether it met the limits."""

    def _table(self) -> EventData:
        kinds = (("value", self.values), ("outcome", self.outcomes))
        rows = [[kind, *item] for kind, items in kinds for item in items.items()]
        rows += [["limit" if at else "objective", *item] for at, item in enumerate(self._criteria.items())]
        return table_of(
            ("kind", "name", "value"),
            [*rows, ["verdict", "feasible", self.feasible]],
            provenance(self.result),
        )

    def _shown(self) -> display.Table:
        shown = super()._shown()
        return display.Table(shown.header, shown.rows[:-1])

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draws the values that the search tried and the best of them, and returns the figure.

        `path` is the PNG, SVG or PDF file to write. With no path, the figure opens in pyplot.
        """
        from epika._output.study_plots import plot_optimum

        return plot_optimum(self._title, self.values, self._criteria, self._tried, self.result, path)


def _must_be_whole(builds: Builds, name: str, low: float) -> bool:
    """Tests whether the model refuses a fraction for a variable, as it does for the end of a range."""
    if builds.base.model.structural.isdisjoint(builds.base.targets(name)):
        return False
    try:
        builds.changed(builds.base, {name: math.ceil(low) + 0.37})
    except EpikaError:
        return True
    return False


class _Search:
    """Scores candidates, which are points of the unit cube, all on the same draws and random numbers."""

    def __init__(
        self,
        evaluator: Evaluator,
        ranges: Mapping[str, Floats],
        objective: Criterion,
        sign: int,
        limits: list[Criterion],
    ) -> None:
        self._evaluator, self._ranges, self._objective, self._sign = evaluator, ranges, objective, sign
        self.limits = [(each, *sides) for each in limits for sides in each.sides()]
        options, base = evaluator.options, evaluator.builds.base
        self._draws = resolved(options.draws or Draws({}, 1), base, options.params, ranges, evaluator.seed)
        self._whole = {
            name for name, (low, _) in ranges.items() if _must_be_whole(evaluator.builds, name, low)
        }
        self.scores: dict[bytes, Floats] = {}
        """For each candidate so far, what is to be minimised, and its relative excess over each limit."""

    def values(self, points: Floats) -> dict[str, Floats]:
        values = {}
        for (name, (low, high)), shares in zip(self._ranges.items(), points.T, strict=True):
            if name in self._whole:
                low, high = math.ceil(low), math.floor(high)
                values[name] = np.clip(np.floor(low + (high + 1 - low) * shares), low, high)
            else:
                values[name] = np.clip(low + (high - low) * shares, low, high)
        return values

    def measured(self, outcomes: Mapping[str, Floats], values: Mapping[str, Any]) -> list[Floats]:
        """Returns the objective, and then both sides of each limit, for each candidate."""
        base, every = self._evaluator.builds.base, {**self._evaluator.options.params, **values}
        ordered = sorted(every, key=lambda name: "[" in name)
        given: dict[Expr, Any] = {Var(key): every[name] for name in ordered for key in base.targets(name)}
        parts = [(self._objective, self._objective.formula)]
        parts += [(each, side) for each, *sides in self.limits for side in sides]
        return [criterion.values(formula, outcomes, given) for criterion, formula in parts]

    def score(self, columns: Floats) -> Floats:
        """Takes a candidate in each column, as scipy gives them, and returns a column of scores for each."""
        points = np.ascontiguousarray(np.reshape(columns, (len(self._ranges), -1)).T)
        if new := [each for each in points if each.tobytes() not in self.scores]:
            count = self._draws.count
            values = {name: np.repeat(each, count) for name, each in self.values(np.array(new)).items()}
            values |= {name: np.tile(each, len(new)) for name, each in self._draws.values.items()}
            _, found = self._evaluator.outcomes(
                Draws(values, count * len(new), np.tile(np.arange(count), len(new))), bool(self.scores)
            )
            by_candidate = [
                {name: each.reshape(len(new), -1) for name, each in items.items()}
                for items in (found, values)
            ]
            objective, *sides = self.measured(*by_candidate)
            with np.errstate(all="ignore"):
                excesses = [
                    np.where(
                        np.isinf(low - high),
                        np.sign(low - high),
                        (low - high) / (abs(low) + abs(high) + 1e-300),
                    )
                    for low, high in zip(sides[::2], sides[1::2], strict=True)
                ]
            scores = np.nan_to_num(
                np.column_stack([self._sign * objective, *excesses]), nan=1e150, posinf=1e150, neginf=-1e150
            )
            self.scores.update(zip((each.tobytes() for each in new), scores, strict=True))
        return np.reshape(
            [self.scores[each.tobytes()] for each in points], (len(points), 1 + len(self.limits))
        ).T

    def best(self) -> tuple[Floats, Floats]:
        """Returns the best candidate that meets the limits, or else the closest, with its scores."""
        scores = np.array(list(self.scores.values()))
        place = np.lexsort((scores[:, 0], np.maximum(scores[:, 1:], 0).sum(axis=1)))[0]
        return np.frombuffer(list(self.scores)[place]), scores[place]

    def run(self) -> None:
        from scipy import optimize

        size, seed = len(self._ranges), self._evaluator.seed
        costly = self._draws.count * self._evaluator.options.runs > 1
        precision, patience = (3e-3, 8) if costly else (1e-5, 30)
        history: list[Floats] = []

        def has_settled(intermediate_result: Any) -> bool:
            history.append(self.best()[1])
            stalled = len(history) > patience and np.allclose(
                history[-1 - patience], history[-1], precision / 10, 0
            )
            return stalled or np.ptp(intermediate_result.population, axis=0).max() < precision

        def excesses(columns: Floats) -> Floats:
            return self.score(columns)[1:] if np.ndim(columns) > 1 else self.score(columns)[1:, 0]

        limits = [optimize.NonlinearConstraint(excesses, -np.inf, 0)] if self.limits else []
        optimize.differential_evolution(
            lambda columns: self.score(columns)[0],
            [(0, 1)] * size,
            strategy="randtobest1bin" if costly else "rand1bin",
            maxiter=(25 if costly else 150) * size,
            popsize=math.ceil((16 if costly else 64) / size) if size < 4 else 8 if costly else 15,
            tol=0,
            seed=np.random.default_rng(seed),
            callback=has_settled,
            polish=False,
            init="sobol",
            updating="deferred",
            constraints=limits,
            vectorized=True,
        )
        optimize.minimize(
            lambda point: self.score(np.clip(point, 0, 1))[0, 0],
            self.best()[0],
            method="COBYLA",
            bounds=[(0, 1)] * size,
            # The margin keeps the last steps on the right side of a limit.
            constraints=[{"type": "ineq", "fun": lambda point: -1e-7 - excesses(np.clip(point, 0, 1))}]
            * bool(limits),
            options={"rhobeg": 0.01, "tol": precision / 100, "maxiter": 40 * size},
        )


def optimize(
    evaluator: Evaluator, vary: object, minimize: object, maximize: object, subject_to: object
) -> tuple[Optimum, list[Diagnostic]]:
    model, options = evaluator.builds.base.model, evaluator.options
    if (minimize is None) == (maximize is None):
        raise error(Code.CALL, "give one objective, either to minimize or to maximize")
    ranges = _ranges(vary, evaluator)
    objective = Criterion(maximize if minimize is None else minimize, "the objective", model)
    limits = [
        Criterion(each, "the limit", model)
        for each in (arguments.names(subject_to, "subject_to") if subject_to else ())
    ]
    search = _Search(evaluator, ranges, objective, -1 if minimize is None else 1, limits)
    search.run()
    point, scores = search.best()
    values = {name: float(each[0]) for name, each in search.values(point[None]).items()}
    fresh = int(np.random.default_rng([evaluator.seed, 1]).integers(2**32))
    result = evaluator.run(
        dataclasses.replace(evaluator.options, params={**options.params, **values}, seed=fresh)
    )
    outcomes = {name: each.reshape(1, -1) for name, each in (result._outcomes or {}).items()}
    drawn = {name: each[None] for name, each in (result.draws or {}).items()}
    value, *sides = (float(each[0]) for each in search.measured(outcomes, {**drawn, **values}))
    feasible, found, criteria = bool((scores[1:] <= 0).all()), evaluator.warnings, {objective.text: value}
    for (limit, low, _), smaller, larger in zip(search.limits, sides[::2], sides[1::2], strict=True):
        criteria[limit.text] = larger if hasattr(low, "value") else smaller
        if feasible and not smaller <= larger:
            given = f"{criteria[limit.text]:.6g}"
            message = f"the best values met '{limit.text}' in the search, but fresh runs give {given}"
            found.append(diagnostic(Code.STUDY, message, hint="more draws or runs narrow the gap"))
    shares = {name: (values[name] - low) / (high - low) for name, (low, high) in ranges.items()}
    found += _doubts(feasible, shares, values, scores[0])
    points, every = (
        np.array([np.frombuffer(each) for each in search.scores]),
        np.array(list(search.scores.values())),
    )
    tried = [
        *search.values(points).values(),
        every[:, 0] * (-1 if minimize is None else 1),
        (every[:, 1:] <= 0).all(axis=1),
    ]
    verdict = "The best values" if feasible else "No values meet the limits. The closest"
    title = f"{verdict} of {len(points):,} tried, with seed {evaluator.seed}; then {display.describe(result)}"
    means = {name: float(statistic(each)[0]) for name, each in outcomes.items()}
    return Optimum(
        values, feasible, value, means, result, evaluator.seed, title, criteria, np.column_stack(tried)
    ), found


def _ranges(vary: object, evaluator: Evaluator) -> dict[str, Floats]:
    base, ranges = evaluator.builds.base, {}
    for name, given in arguments.by_name(vary, "vary").items():
        what = f"the range of {name}"
        ends = [
            arguments.number(each, what, base.model.calendar)
            for each in arguments.sequence(given, what, "a pair")
        ]
        if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
            raise arguments.wrong(what, "two finite values, the lower first", given)
        if name in evaluator.options.params:
            raise error(Code.CALL, f"{name} is both set and varied", hint="leave one of the two out")
        base.targets(name)
        ranges[name] = np.array(ends)
    if not ranges:
        raise error(
            Code.CALL, "there is nothing to vary", hint="give a variable a range, as in --vary start=0:120"
        )
    return ranges


def _doubts(
    feasible: bool, shares: Mapping[str, float], values: Mapping[str, float], score: float
) -> Iterator[Diagnostic]:
    if abs(score) >= 1e150:
        yield diagnostic(Code.STUDY, "the objective is not a finite number at the best values")
    if not feasible:
        message = "no values in the ranges meet the limits, so these are the ones that come closest"
        yield diagnostic(Code.STUDY, message, hint="widen the ranges, or loosen the limits")
    elif bound := [
        f"{name} = {values[name]:g}" for name, at in shares.items() if min(at, 1 - at) < _ON_BOUND
    ]:
        hint = "a wider range may hold better values"
        yield diagnostic(Code.STUDY, f"the best lies on a bound: {listing(bound)}", hint=hint)
