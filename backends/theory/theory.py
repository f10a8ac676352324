"""Early-outbreak theory for a model in continuous time, under one scenario, at any number of points."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from epika.backends.theory.doubts import Doubts, doubt
from epika.backends.theory.events import Events
from epika.backends.theory.extinction import survival
from epika.backends.theory.findings import Findings
from epika.backends.theory.flows import Flows, Formulas
from epika.backends.theory.generations import Generations
from epika.backends.theory.linear import Mask
from epika.backends.theory.rates import Limiting, Rates
from epika.backends.theory.start import STEP, Cases, Start
from epika.compiler.ir.arrays import Floats
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, diagnostic

NO_CASE = diagnostic(
    Code.THEORY,
    "there is no whole case at time 0, so the chance of extinction is 1",
    hint="give the first cases in an %init",
)
_ELASTIC_WORK = 3e8
_CHANCE = 1e-7


class _Reading(NamedTuple):
    """The model's events, which depend on what is empty in the disease-free state."""

    events: Events
    rates: Rates


class Theory:
    """Each method takes a row for each point, with a value for each of the `parameters`."""

    def __init__(self, flows: Flows, scenario: str | None, parameters: Sequence[str]) -> None:
        self._flows, self._start = flows, Start(flows, scenario, parameters)
        self._formula = Formulas(self._start.variables)
        for reaction in flows.reactions:  # so that every number has its column before values are asked for
            self._formula(reaction.flow)
            for _, change in reaction.changes:
                self._formula(change)
        self._readings: dict[frozenset[int], _Reading] = {}
        self.network, self.elastic = flows.network, self._start.elastic

    def empty(self, points: Floats) -> frozenset[int]:
        """The slots that hold nothing in the disease-free state of every point."""
        return _empty(self._start.disease_free(points), self._flows)

    def _read(self, values: Floats) -> _Reading:
        empty = _empty(values, self._flows)
        if empty not in self._readings:
            events = Events(self._flows, self._formula, empty)
            self._readings[empty] = _Reading(events, Rates(events))
        return self._readings[empty]

    def numbers(self, points: Floats, strict: bool = False) -> Floats:
        """R0. Where the theory does not fit it is NaN, or an error if `strict`."""
        values = self._start.disease_free(points)
        return self._numbers(self._read(values), values, strict)

    def _numbers(self, reading: _Reading, values: Floats, strict: bool = False) -> Floats:
        process, numbers = reading.events.process, np.full(len(values), np.nan)
        for first in range(0, len(values), reading.rates.most):
            part = values[first : first + reading.rates.most]
            limits = reading.rates.limits(part, np.zeros((len(part), process.size), bool))
            fitting = {first + at: each.rates for at, each in enumerate(limits) if isinstance(each, Limiting)}
            if strict:
                _all_fitting(limits)
            if fitting:
                numbers[list(fitting)] = process.numbers(np.column_stack(list(fitting.values())))
        return numbers

    def findings(self, points: Floats) -> Iterator[Findings]:
        values = self._start.disease_free(points)
        reading = self._read(values)
        doubts = Doubts(*reading, self._formula)
        step = max(1, reading.rates.most // (2 * len(self.elastic) + 1))
        for first in range(0, len(points), step):
            part = slice(first, first + step)
            yield from self._findings(reading, points[part], values[part], tuple(doubts(values[part])))

    def _findings(
        self, reading: _Reading, points: Floats, values: Floats, doubts: tuple[Diagnostic, ...]
    ) -> Iterator[Findings]:
        events, process = reading.events, reading.events.process
        cases = self._start.cases(points, events.slots)
        first = cases.certain + sum(cases.draws)
        affordable = reading.rates.cost * len(self.elastic) < _ELASTIC_WORK
        nudged = self._start.nudged(points, self.elastic) if affordable and self.elastic else None
        for point, limit in enumerate(_all_fitting(reading.rates.limits(values, first > 0))):
            generations = process.generations(limit.rates)
            growth = process.growth(limit.rates, process.live(limit.rates, first[point] > 0))
            ending, unsure = _extinction(events, limit, generations, growth, cases, point)
            fastest = growth[process.infected].max()
            yield Findings(
                R0=generations.number,
                growth_rate=float(fastest) if fastest > -math.inf else math.nan,
                extinction_probability=ending,
                firings=_firings(events, limit.rates, generations, first[point]),
                elasticity={}
                if nudged is None
                else self._elasticity(reading, limit, generations, nudged[point]),
                warnings=(*doubts, *unsure, *_endless(events, generations.endless), *_too_many(affordable)),
            )

    def _elasticity(
        self, reading: _Reading, limit: Limiting, generations: Generations, nudged: Floats
    ) -> dict[str, float]:
        process, rates = reading.events.process, reading.rates
        if not 0 < generations.number < math.inf:
            return dict.fromkeys(self.elastic, math.nan)
        if limit.steady:
            weights = process.sensitivity(generations)
            used = weights != 0
            parts = (nudged[at : at + rates.most] for at in range(0, len(nudged), rates.most))
            shifts = np.concatenate(
                [weights[used] @ (rates.even(each)[used] - limit.rates[used, None]) for each in parts]
            )
        else:
            shifts = self._numbers(reading, nudged) / generations.number - 1
        return dict(zip(self.elastic, elasticities(shifts[::2], shifts[1::2]).tolist(), strict=True))

    def formula(self, points: Floats, numbers: Floats) -> Any:
        """R0 in sympy, if there is a short formula that gives these numbers."""
        from epika.backends.theory.formula import formula

        values = self._start.disease_free(points)
        return formula(*self._read(values), self._start, values, numbers)


def elasticities(up: Floats, down: Floats) -> Floats:
    """From the relative changes of R0 as a variable goes a `STEP` each way. One way will do."""
    found = np.where(np.isnan(up), -down, np.where(np.isnan(down), up, (up - down) / 2)) / STEP
    return np.round(found, 9) + 0.0


def _empty(values: Floats, flows: Flows) -> frozenset[int]:
    return frozenset(np.flatnonzero(~values[:, : flows.state].any(axis=0)).tolist())


def _all_fitting(limits: Sequence[Limiting | EpikaError]) -> list[Limiting]:
    for each in limits:
        if isinstance(each, EpikaError):
            raise each
    return [each for each in limits if isinstance(each, Limiting)]


def _extinction(
    events: Events, limit: Limiting, generations: Generations, growth: Floats, cases: Cases, point: int
) -> tuple[float, list[Diagnostic]]:
    process, span = events.process, events.flows.network.model.agent_types[0].span

    def chance(rates: Floats, generations: Generations, growth: Floats) -> float:
        return cases.ending(point, 1 - survival(process, rates, generations, growth), span)

    found, doubts = chance(limit.rates, generations, growth), []
    if limit.share is not None:
        alone, rule = limit.alone, limit.share.rules[0]
        other = math.nan
        if alone is not None:
            other = chance(
                alone, process.generations(alone), process.growth(alone, np.ones(process.size, bool))
            )
        message = f"the rate of {rule.title} depends on the mix of cases, so they do not act independently"
        hint = "the numbers are for the mix in which cases grow"
        if not abs(found - other) < _CHANCE:
            found, hint = math.nan, f"{hint}; for the chance of extinction, run ssa"
        doubts.append(doubt(rule, message, hint))
    if not cases.counts(point, span).any():
        doubts.append(NO_CASE)
    return found, doubts


def _firings(events: Events, rates: Floats, generations: Generations, first: Floats) -> dict[str, float]:
    """Where nobody is ever infected anew, the first cases stand in."""
    start = generations.newborn if len(generations.born) or not first.any() else first / first.sum()
    time = generations.life(start)[events.process.parent]
    fires = (events.fired >= 0) & (rates != 0) & (time > 0)
    firings = np.bincount(events.fired[fires], rates[fires] * time[fires], len(events.flows.names))
    return dict(zip(events.flows.names, firings.astype(float).tolist(), strict=True))


def _endless(events: Events, endless: Mask) -> Iterator[Diagnostic]:
    for slot in events.slots[endless][:1]:
        message = f"R0 is infinite, since {events.flows.network.labels[slot]} passes on infection for ever"
        yield diagnostic(Code.THEORY, message, hint="no rule ends that state")


def _too_many(affordable: bool) -> Iterator[Diagnostic]:
    if not affordable:
        message = "elasticities are left out, since the model has too many variables for its size"
        yield diagnostic(Code.THEORY, message, hint="sweep a variable to see its effect")
