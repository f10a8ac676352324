"""The transitions of the continuous-time branching process, and their rates.

A transition is one reaction together with one type of case, its parent, that causes it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epika.backends.theory import linear
from epika.backends.theory.continuous.branching import BranchingProcess
from epika.backends.theory.continuous.linearisation import Split, Splitter, carriers
from epika.backends.theory.findings import THEORY
from epika.backends.theory.linear import Mask
from epika.backends.theory.next_generation import Offspring
from epika.backends.theory.outbreak_model import OutbreakModel
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.complexes import as_complex
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import Amount, Const, Expr
from epika.compiler.ir.network import Reaction
from epika.compiler.ir.patterns import Species
from epika.compiler.lower.layout import Layout
from epika.dsl.diagnostics import Code, EpikaError, error


class _Family(NamedTuple):
    """Transitions that differ only in their parent. `parents`, `born` and `kept` hold slots."""

    reaction: Reaction
    flow: Split
    rate: Expr
    parents: Sequence[int]
    leaves: bool
    born: Sequence[int]
    kept: Sequence[int]


def _refusal(reaction: Reaction, why: str, hint: str) -> EpikaError:
    rule = reaction.rules[0]
    return error(Code.UNSUPPORTED, f"{THEORY} does not fit {rule.title}: {why}", rule.span, hint)


class Transitions:
    """Lists a model's transitions. `empty` are the slots that are empty in the disease-free state."""

    def __init__(self, outbreak: OutbreakModel, layout: Layout, empty: frozenset[int]) -> None:
        self.outbreak = outbreak
        self.slots = np.array(sorted(outbreak.infected | carriers(outbreak, layout, empty)))
        """The slot of each type."""
        self._types = {slot: number for number, slot in enumerate(self.slots.tolist())}
        self._split, self._split_infected = Splitter(self._types, layout), Splitter(outbreak.infected, layout)
        self.imports: list[tuple[Reaction, Expr]] = []
        """The flows into the types that no case causes (importation)."""
        self.pairs: list[tuple[Reaction, Expr]] = []
        """The reactions that consume two cases at once, each with its rate per case of the first type."""
        families = [each for reaction in outbreak.reactions for each in self._families(reaction)]
        self.rates = [each.rate for each in families]
        self.reactions = [each.reaction for each in families]
        self.family = np.repeat(np.arange(len(families)), [len(each.parents) for each in families])
        """For each transition, the index of its family in `rates` and `reactions`."""
        self.fired = np.array([outbreak.fired(each) for each in self.reactions], int)[self.family]
        self.order = np.array([each.flow.order for each in families], float)[self.family]
        self.case_driven = np.array([each.flow.vanishes for each in families], bool)[self.family]
        """For each transition, whether its reaction's flow is zero without cases."""
        self.process = self._process(families)
        self._check_infection()

    def _families(self, reaction: Reaction) -> Iterator[_Family]:
        split = self._split
        if split(reaction.flow).order > 1 and not split.cases <= self.outbreak.infected:
            split = self._split_infected
        flow = split(reaction.flow)
        taken, made = self._consumed_and_produced(reaction)
        taken = [slot for slot in taken if slot in split.cases]
        cases = [slot for slot in made if slot in self.outbreak.infected]
        carried = [slot for slot in made if slot not in self.outbreak.infected]
        if len(taken) > 1:
            self.pairs.append((reaction, flow.value / Amount((taken[0],))))
        elif taken:
            if taken[0] in self.outbreak.infected and cases:
                carried.append(cases.pop(self._successor(reaction, taken[0], cases)))
            rate = split(reaction.weight).value if reaction.instant else flow.value / Amount((taken[0],))
            yield _Family(reaction, flow, rate, taken, True, cases, carried)
        elif not reaction.instant:
            if made and not flow.vanishes:
                self.imports.append((reaction, flow.rest))
            for group, rate in flow.rates.items():
                parents = [slot for slot in group.slots if slot not in self.outbreak.instant]
                yield _Family(reaction, flow, rate, parents, False, cases, carried)

    def _consumed_and_produced(self, reaction: Reaction) -> tuple[list[int], list[int]]:
        """Lists the cases and carriers that one firing consumes, and those that it produces."""
        taken, made = (
            [slot for slot in side if slot in self._types] for side in (reaction.consumed, reaction.produced)
        )
        for slot, change in reaction.changes:
            if slot >= len(self.outbreak.network.species) and slot in self._types:
                if not (
                    isinstance(change, Const) and change.value.is_integer() and -1 <= change.value <= 1e6
                ):
                    label = self.outbreak.network.labels[slot]
                    why = f"{label} carries infection, and is not counted in units"
                    raise _refusal(reaction, why, "add a plain whole number of it, or take one")
                (made if change.value > 0 else taken).extend([slot] * int(abs(change.value)))
        return taken, made

    def _successor(self, reaction: Reaction, parent: int, cases: list[int]) -> int:
        """Decides which of the `cases` that a firing produces is the parent itself, and returns its index."""
        if len(set(cases)) == 1:
            return 0
        network = self.outbreak.network
        before = as_complex(network.species[parent]).agents

        def declared(agent: Species) -> Species:
            return agent._replace(
                values=agent.values[: len(network.model.agent_types[agent.agent_type].sites)]
            )

        written = (part for each in reaction.rules[0].instances for part in each.rewrite.parts)
        parts = [branch for part in written for _, branch in part.branches if branch.changes]
        outcomes = (part.outcome(agent) for part in parts for agent in before if part.pattern.matches(agent))
        likely = {declared(each) for each in outcomes if each is not None}

        def likeness(place: int) -> tuple[int, ...]:
            after = as_complex(network.species[cases[place]]).agents
            predicted = not likely.isdisjoint(map(declared, after))
            size = min(len(after), len(before))
            return size, predicted, cases[place] == parent, after[0].agent_type == before[0].agent_type

        return max(range(len(cases)), key=likeness)

    def _process(self, families: Sequence[_Family]) -> BranchingProcess:
        parents = np.array([slot for each in families for slot in each.parents], int)
        return BranchingProcess(
            infected=np.isin(self.slots, list(self.outbreak.infected)),
            instant=np.isin(self.slots, list(self.outbreak.instant)),
            parent=np.searchsorted(self.slots, parents),
            leaves=np.array([each.leaves for each in families], bool)[self.family],
            born=self._offspring([each.born for each in families]),
            kept=self._offspring([each.kept for each in families]),
        )

    def _offspring(self, made: Sequence[Sequence[int]]) -> Offspring:
        entries = [
            (transition, self._types[slot], made[family].count(slot))
            for transition, family in enumerate(self.family.tolist())
            for slot in set(made[family])
        ]
        transition, child, count = np.array(entries, int).reshape(-1, 3).T
        return Offspring(transition, child, count.astype(float))

    def _check_infection(self) -> None:
        """Raises an error unless some transition lets a single case cause a new one."""
        births = self.process.born.transition
        if (self.order[births] <= 1).any():
            return
        if len(births):
            why = "it needs several cases at once, and no rule lets one case infect"
            raise _refusal(self.reactions[self.family[births[0]]], why, "a few cases then cause no others")
        hint = "%infected should list every infected state, and the rate of infection should count the cases"
        for reaction, _ in self.imports:
            raise _refusal(reaction, "its rate does not rise with the cases, and no other rule infects", hint)
        raise error(Code.UNSUPPORTED, "no rule lets a case add to the number of %infected agents", hint=hint)


FEW, _FEWER = 2.0**-100, 2.0**-200
HUGE = 1e100
"""A rate at or above this counts as unbounded, since the arithmetic could overflow."""
_SAME = 1e-9
_ROUNDS, _BOLD_ROUNDS = 400, 15
_NUMBERS = 8_000_000


@dataclass(frozen=True, eq=False)
class LimitingRates:
    """The rates of the transitions at one point, in the limit as the cases go to zero."""

    rates: Floats
    mix_independent: bool = True
    """Whether the rates are the same however the cases are distributed over the types."""
    nonadditive: Reaction | None = None
    """A reaction whose flow is not a sum over cases, if any. `rates` are then for the stable distribution."""
    alone: Floats | None = None
    """If a reaction is `nonadditive`, the rates of a case with no others present, provided they are valid."""


class Rates:
    """Evaluates the rate per case of each transition. A mix is a distribution of cases over the types."""

    def __init__(self, transitions: Transitions) -> None:
        self.transitions, self._process = transitions, transitions.process
        self._tape = Tape([*transitions.rates, *(rate for _, rate in transitions.pairs)])
        self.cost = self._tape.size + len(transitions.family)
        self.chunk_size = max(1, _NUMBERS // self.cost)
        """The number of points to evaluate at once, which bounds the memory used."""
        uneven = np.random.default_rng(0).uniform(0.5, 1.5, (2, self._process.size))
        self._mixes = uneven * ~self._process.instant

    def with_cases(self, values: Floats, cases: Floats | None = None) -> Floats:
        """Copies the values with the given cases in them, by default a tiny amount of every type."""
        values = values.copy()
        values[:, self.transitions.slots] = FEW * self._mixes[0] if cases is None else cases
        return values

    def _evaluate(self, values: Floats, times: Floats) -> Floats:
        runs = np.arange(len(values))
        size = self.chunk_size
        parts = (self._tape(values, times, runs[at : at + size]) for at in runs[::size])
        return np.concatenate(list(parts), axis=1)

    def in_state(self, values: Floats, times: Floats) -> Floats:
        """Returns the rates [transition, row] in given states. An absent type is given a tiny amount."""
        cases = np.maximum(values[:, self.transitions.slots], FEW * self._mixes[0])
        return self._evaluate(self.with_cases(values, cases), times)[self.transitions.family]

    def _limit(self, values: Floats, mix: Floats) -> Floats:
        """Returns the limits [formula, point] as the cases go to zero, from the rates at two tiny amounts.

        A rate that falls with the cases has the limit 0, and one that rises is infinite.
        """
        few, fewer = (
            self._evaluate(self.with_cases(values, size * mix), np.zeros(len(values)))
            for size in (FEW, _FEWER)
        )
        with np.errstate(all="ignore"):
            ratio = fewer / few
            return np.where(ratio < 1 - 1e-6, 0.0, np.where(ratio > 1 + 1e-6, fewer * np.inf, fewer))

    def in_fixed_mix(self, values: Floats) -> Floats:
        """Returns the limiting rates [transition, point] in a fixed mix of all types."""
        return self._limit(values, self._mixes[0])[self.transitions.family]

    def limits(self, values: Floats, present: Mask, strict: bool) -> dict[int, LimitingRates]:
        """Returns the rates of each valid point. Any other raises if `strict`. `present` is [point, type]."""
        first, second = (self._limit(values, mix) for mix in self._mixes)
        family, acts = self.transitions.family, self._process.acts
        same = np.asarray(np.isclose(first, second, _SAME, 0.0, equal_nan=True)[family[acts]].all(axis=0))
        found = {}
        for point, column in enumerate(first.T):
            try:
                self._check_pairs(column[len(self.transitions.rates) :])
                rates = self._checked(column[family], present[point])
                self._check_powers(rates, values[point])
                state = values[point], present[point]
                found[point] = LimitingRates(rates) if same[point] else self._mix_dependent(*state)
            except EpikaError:
                if strict:
                    raise
        return found

    def _check_pairs(self, rates: Floats) -> None:
        for place in np.flatnonzero(rates > 0):
            why = "it changes two cases at once, however few there are"
            raise _refusal(
                self.transitions.pairs[place][0], why, "cases must act independently of each other"
            )

    def _check_powers(self, rates: Floats, values: Floats) -> None:
        born = self._process.born.transition
        if not rates[born].any():
            positive = self.in_state(values[None], np.zeros(1))[born, 0] > 0
            for at in born[positive & (self.transitions.order[born] <= 1)]:
                raise _refusal(self._reaction(at), "it is not linear in the cases", "a few cause no others")

    def _reaction(self, transition: int) -> Reaction:
        return self.transitions.reactions[self.transitions.family[transition]]

    def _checked(self, rates: Floats, present: Mask) -> Floats:
        """Raises an error for an invalid rate, unless its type cannot occur, as in an empty group."""
        process, case_driven = self._process, self.transitions.case_driven
        bad = np.where(process.acts, ~((rates >= 0) & (rates < HUGE)), case_driven & (rates < 0))
        if not bad.any():
            return rates
        for transition in np.flatnonzero(bad & process.live(rates, present)[process.parent]):
            raise self._fault(int(transition), rates[transition])
        return np.where(bad, 0.0, rates)

    def _fault(self, transition: int, rate: float) -> EpikaError:
        reaction, transitions = self._reaction(transition), self.transitions
        rule = reaction.rules[0]
        label = transitions.outbreak.network.labels[transitions.slots[self._process.parent[transition]]]
        if rate >= HUGE and rule.timing == "total":
            why = "a total rate falls on the first few cases, however few they are"
            return _refusal(reaction, why, "give each case a rate, as in  total min(capacity, rate * cases)")
        if rate >= HUGE:
            why = f"its rate for each {label} has no bound when cases are few"
            return _refusal(reaction, why, "it must be in proportion to the cases, and not divide by zero")
        message = f"{rule.title} has the rate {rate:g} for each {label} in the disease-free state"
        return error(Code.RATE, message, rule.span, "a rate must be a number, 0 or more")

    def _mix_dependent(self, values: Floats, present: Mask) -> LimitingRates:
        """Handles rates that depend on the mix. If flows are additive, each type is evaluated alone."""
        process, family = self._process, self.transitions.family
        alone = self._limit(np.tile(values, (process.size, 1)), np.eye(process.size))[family, process.parent]
        live = process.live(np.nan_to_num(alone), present)
        mix = self._mixes[0] * live
        mixed = self._limit(values[None], mix)[family, 0]
        counted = process.acts & live[process.parent] & ~process.instant[process.parent]
        numbers = {reaction: number for number, reaction in enumerate(self.transitions.reactions)}
        reaction = np.array([numbers[each] for each in self.transitions.reactions])[family[counted]]
        sums = (
            np.bincount(reaction, each[counted] * mix[process.parent[counted]]) for each in (alone, mixed)
        )
        uneven = np.flatnonzero(~np.isclose(next(sums), next(sums), _SAME, 0.0))
        if not len(uneven):
            return LimitingRates(self._checked(alone, present), mix_independent=False)
        nonadditive = self.transitions.reactions[uneven[0]]
        valid = ((alone >= 0) & (alone < HUGE))[process.acts].all()
        rates = self._in_stable_mix(values, present, nonadditive)
        return LimitingRates(rates, False, nonadditive, alone if valid else None)

    def _in_stable_mix(self, values: Floats, present: Mask, nonadditive: Reaction) -> Floats:
        """Finds, by fixed-point iteration, the rates in the stable mix that those same rates lead to."""
        process, mix = self._process, self._mixes[0] / self._mixes[0].sum()
        for done in range(_ROUNDS):
            rates = self._checked(self._limit(values[None], mix)[self.transitions.family, 0], present)
            timed, change = process.reduced_jacobian(rates, process.live(rates, present))
            settled = 1e-30 * self._mixes[0]
            settled[timed] += linear.leading_vector(change, linear.class_roots(change).max())
            if np.abs(settled - mix).max() < 1e-12:
                return rates
            mix = settled if done < _BOLD_ROUNDS else 0.6 * mix + 0.4 * settled
        why = "its rate depends on the mix of cases, and that mix does not settle"
        raise _refusal(nonadditive, why, "cases must act independently of each other")
