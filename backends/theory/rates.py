"""The rate of each event for one case: in a given state, or in the limit of few cases."""

from dataclasses import dataclass

import numpy as np

from epika.backends.theory import linear
from epika.backends.theory.events import Events, refusal
from epika.backends.theory.linear import Mask
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.network import Reaction
from epika.dsl.diagnostics import Code, EpikaError, error

FEW, _FEWER = 2.0**-100, 2.0**-200
HUGE = 1e100
"""A rate from which on the arithmetic could overflow."""
_SAME = 1e-9
_ROUNDS, _BOLD_ROUNDS = 400, 15
_NUMBERS = 8_000_000


@dataclass(frozen=True, eq=False)
class Limiting:
    """The rates at one point, as the cases go to zero."""

    rates: Floats
    steady: bool = True
    """Whether they were the same in every mix of cases."""
    share: Reaction | None = None
    """A reaction whose flow is no sum over cases. The rates are then those of the mix in which cases grow."""
    alone: Floats | None = None
    """With a `share`, the rates of a case that has no others beside it, if it has any."""


class Rates:
    def __init__(self, events: Events) -> None:
        self._events, self._process = events, events.process
        self._tape = Tape([*events.rates, *(rate for _, rate in events.pairs)])
        self.cost = self._tape.size + len(events.family)
        self.most = max(1, _NUMBERS // self.cost)
        """Points to take at once."""
        uneven = np.random.default_rng(0).uniform(0.5, 1.5, (2, self._process.size))
        self._mixes = uneven * ~self._process.instant

    def with_cases(self, values: Floats, cases: Floats | None = None) -> Floats:
        """The values with these cases in place of their own. By default, a trace of every type."""
        values = values.copy()
        values[:, self._events.slots] = FEW * self._mixes[0] if cases is None else cases
        return values

    def _evaluate(self, values: Floats, times: Floats) -> Floats:
        runs = np.arange(len(values))
        parts = (self._tape(values, times, runs[at : at + self.most]) for at in runs[:: self.most])
        return np.concatenate(list(parts), axis=1)

    def in_state(self, values: Floats, times: Floats) -> Floats:
        """[event, row]. A type that is absent counts as a trace."""
        cases = np.maximum(values[:, self._events.slots], FEW * self._mixes[0])
        return self._evaluate(self.with_cases(values, cases), times)[self._events.family]

    def _limit(self, values: Floats, mix: Floats) -> Floats:
        """By formula and point. A rate that fades with the cases is 0, and one that soars is infinite."""
        few, fewer = (
            self._evaluate(self.with_cases(values, size * mix), np.zeros(len(values)))
            for size in (FEW, _FEWER)
        )
        with np.errstate(all="ignore"):
            ratio = fewer / few
            return np.where(ratio < 1 - 1e-6, 0.0, np.where(ratio > 1 + 1e-6, fewer * np.inf, fewer))

    def even(self, values: Floats) -> Floats:
        """[event, point], in a mix of all types."""
        return self._limit(values, self._mixes[0])[self._events.family]

    def limits(self, values: Floats, present: Mask) -> list[Limiting | EpikaError]:
        """For each point, its rates or the reason why there are none. `present` is by point and type."""
        first, second = (self._limit(values, mix) for mix in self._mixes)
        family, acts = self._events.family, self._process.acts
        steady = np.asarray(np.isclose(first, second, _SAME, 0.0, equal_nan=True)[family[acts]].all(axis=0))
        found: list[Limiting | EpikaError] = []
        for point, column in enumerate(first.T):
            try:
                self._check_pairs(column[len(self._events.rates) :])
                rates = self._checked(column[family], present[point])
                self._check_powers(rates, values[point])
                found.append(
                    Limiting(rates) if steady[point] else self._unsteady(values[point], present[point])
                )
            except EpikaError as fault:
                found.append(fault)
        return found

    def _check_pairs(self, rates: Floats) -> None:
        for place in np.flatnonzero(rates > 0):
            why = "it changes two cases at once, however few there are"
            raise refusal(self._events.pairs[place][0], why, "cases must act independently of each other")

    def _check_powers(self, rates: Floats, values: Floats) -> None:
        born = self._process.born.event
        if not rates[born].any():
            faded = (self.in_state(values[None], np.zeros(1))[born, 0] > 0) & (self._events.order[born] <= 1)
            for event in born[faded]:
                raise refusal(self._reaction(event), "it is not linear in the cases", "a few cause no others")

    def _reaction(self, event: int) -> Reaction:
        return self._events.reactions[self._events.family[event]]

    def _checked(self, rates: Floats, present: Mask) -> Floats:
        """Types that cannot occur may have any rates: an empty group's are often 0/0."""
        process = self._process
        bad = np.where(process.acts, ~((rates >= 0) & (rates < HUGE)), self._events.whole & (rates < 0))
        if not bad.any():
            return rates
        for event in np.flatnonzero(bad & process.live(rates, present)[process.parent]):
            raise self._fault(int(event), rates[event])
        return np.where(bad, 0.0, rates)

    def _fault(self, event: int, rate: float) -> EpikaError:
        reaction, events = self._reaction(event), self._events
        rule, label = (
            reaction.rules[0],
            events.flows.network.labels[events.slots[self._process.parent[event]]],
        )
        if rate >= HUGE and rule.timing == "total":
            why = "a total rate falls on the first few cases, however few they are"
            return refusal(reaction, why, "give each case a rate, as in  total min(capacity, rate * cases)")
        if rate >= HUGE:
            why = f"its rate for each {label} has no bound when cases are few"
            return refusal(reaction, why, "it must be in proportion to the cases, and not divide by zero")
        message = f"{rule.title} has the rate {rate:g} for each {label} in the disease-free state"
        return error(Code.RATE, message, rule.span, "a rate must be a number, 0 or more")

    def _unsteady(self, values: Floats, present: Mask) -> Limiting:
        """Each type's rates when it is alone, if every flow is the sum of those."""
        process, family = self._process, self._events.family
        alone = self._limit(np.tile(values, (process.size, 1)), np.eye(process.size))[family, process.parent]
        live = process.live(np.nan_to_num(alone), present)
        mix = self._mixes[0] * live
        mixed = self._limit(values[None], mix)[family, 0]
        counted = process.acts & live[process.parent] & ~process.instant[process.parent]
        numbers = {reaction: number for number, reaction in enumerate(self._events.reactions)}
        reaction = np.array([numbers[each] for each in self._events.reactions])[family[counted]]
        sums = (
            np.bincount(reaction, each[counted] * mix[process.parent[counted]]) for each in (alone, mixed)
        )
        uneven = np.flatnonzero(~np.isclose(next(sums), next(sums), _SAME, 0.0))
        if not len(uneven):
            return Limiting(self._checked(alone, present), steady=False)
        share = self._events.reactions[uneven[0]]
        valid = ((alone >= 0) & (alone < HUGE))[process.acts].all()
        return Limiting(self._growing(values, present, share), False, share, alone if valid else None)

    def _growing(self, values: Floats, present: Mask, share: Reaction) -> Floats:
        """The rates in the mix of cases that those very rates lead to."""
        process, mix = self._process, self._mixes[0] / self._mixes[0].sum()
        for done in range(_ROUNDS):
            rates = self._checked(self._limit(values[None], mix)[self._events.family, 0], present)
            timed, change = process.timed_change(rates, process.live(rates, present))
            settled = 1e-30 * self._mixes[0]
            settled[timed] += linear.leading_vector(change, linear.class_roots(change).max())
            if np.abs(settled - mix).max() < 1e-12:
                return rates
            mix = settled if done < _BOLD_ROUNDS else 0.6 * mix + 0.4 * settled
        why = "its rate depends on the mix of cases, and that mix does not settle"
        raise refusal(share, why, "cases must act independently of each other")
