"""Applies Markov rules to the reachable species, and merges the results into reactions.

Only the agents that a rule changes are expanded into species. The others are catalysts, whose counts are
summed inside the rate.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from epika.compiler.expand.delays import StageCounters
from epika.compiler.expand.markov import MarkovRule
from epika.compiler.expand.outcomes import shared_rate
from epika.compiler.expand.species import ReachableSpecies, too_large
from epika.compiler.expand.totals import Slots, Totals, shares_by_priority
from epika.compiler.ir.expr import ONE, ZERO, Amount, Const, Expr, amount, apply, product, rewrite, total
from epika.compiler.ir.model import Rule
from epika.compiler.ir.network import Effect, Network, Reaction
from epika.compiler.ir.patterns import Part, Pattern, Rewrite, Species
from epika.dsl import limits

_Changes = tuple[tuple[int, Expr], ...]


class _Choice(NamedTuple):
    """The slots from which one part of a rule takes its agent, and the slot that the agent goes to."""

    slots: Slots
    catalyst: bool
    after: int | None = None
    chance: Expr = ONE
    """The chance of the part's outcome."""


class _Stoichiometry(NamedTuple):
    """What a reaction does. Rules that do the same are merged into one reaction."""

    consumed: tuple[int, ...]
    produced: tuple[int, ...]
    other_changes: _Changes
    """The changes to tokens and counters."""
    instant: bool


class _Sum:
    """A sum of numbers of matches times rates, in which terms with equal matches are collected."""

    def __init__(self) -> None:
        self._rates: dict[Expr, list[Expr]] = {}

    def add(self, matches: Expr, rate: Expr) -> None:
        if rate != ZERO:
            self._rates.setdefault(matches, []).append(rate)

    def times(self, shared: Expr) -> Expr:
        terms = [(matches, _gathered(rates)) for matches, rates in self._rates.items()]
        if len(terms) == 1:
            return apply("gate", shared * terms[0][0], terms[0][1])
        return apply("gate", shared, total(apply("gate", *term) for term in terms))


def _gathered(terms: list[Expr]) -> Expr:
    return terms[0] if len(terms) == 1 else total(term * times for term, times in Counter(terms).items())


@dataclass
class _ReactionTerms:
    rules: dict[Rule, None] = field(default_factory=dict)
    rate: _Sum = field(default_factory=_Sum)
    flow: _Sum = field(default_factory=_Sum)
    total_flows: list[Expr] = field(default_factory=list)
    weights: list[Expr] = field(default_factory=list)


def reactions_of(
    rules: Sequence[MarkovRule], view: SlotView, vanishing: frozenset[MarkovRule]
) -> tuple[Reaction, ...]:
    """Builds the reactions. In the flows, only the `vanishing` rules are treated as instant."""
    return tuple(_ReactionBuilder(rules, view, vanishing).reactions())


class _ReactionBuilder:
    def __init__(self, rules: Sequence[MarkovRule], view: SlotView, vanishing: frozenset[MarkovRule]) -> None:
        self._rules, self._view, self._vanishing = rules, view, vanishing
        self._matches = Matches()
        self._known_choices: dict[tuple[Part, bool], list[_Choice]] = {}
        self._terms: dict[_Stoichiometry, _ReactionTerms] = defaultdict(_ReactionTerms)
        self._check_size()
        shared = [markov for markov in rules if markov.rule.timing == "total"]
        drains = ((view.place(markov.rate), self._drained(markov)) for markov in shared)
        self._totals = Totals(drains, self._matches.amount)
        self._shares: dict[MarkovRule, tuple[Expr, Expr]] = {}
        """For an instance with a priority, each match's share of the total: exact, and in the ODE."""

    def _share_by_priority(self, instances: Sequence[MarkovRule]) -> None:
        priorities = [each.priority for each in instances]
        groups = [[self._view.group(part.pattern) for part in each.rewrite.parts] for each in instances]
        exact = shares_by_priority(priorities, list(map(self._matches.distinct, groups)))
        smooth = self._totals.by_priority(priorities, groups)
        self._shares.update(zip(instances, zip(exact, smooth, strict=True), strict=True))

    def reactions(self) -> Iterator[Reaction]:
        for markov in self._rules:
            try:
                if markov.priority is not None and markov not in self._shares:
                    self._share_by_priority([each for each in self._rules if each.rule is markov.rule])
                self._add(markov)
            except OverlapError:
                rule = markov.rule
                raise too_large(rule.title, rule.span, limits.OVERLAPS, "overlaps of patterns") from None
        for effect, terms in self._terms.items():
            changes = _net(effect.consumed, effect.produced) + effect.other_changes
            rate = terms.rate.times(of_species(effect.consumed))
            flow = terms.flow.times(product(Amount((slot,)) for slot in effect.consumed))
            flow = total([flow, *terms.total_flows]) if terms.total_flows else flow
            # An instant reaction that changes nothing still matters: time cannot pass while it has a match.
            if (changes or effect.instant) and (rate, flow) != (ZERO, ZERO):
                weight = total(terms.weights) if terms.weights else ZERO
                yield Reaction(tuple(terms.rules), rate, flow, *effect[:2], changes, effect.instant, weight)

    def _check_size(self) -> None:
        sizes: Counter[Rule] = Counter()
        so_far = 0
        for markov in self._rules:
            size = math.prod(map(len, self._choices(markov)))
            sizes[markov.rule] += size
            so_far += size
            if so_far > limits.REACTIONS:
                [(worst, _)] = sizes.most_common(1)
                raise too_large(worst.title, worst.span, limits.REACTIONS, "reactions")

    def _drained(self, markov: MarkovRule) -> set[int]:
        choices = itertools.chain.from_iterable(self._choices(markov))
        return {slot for choice in choices if not choice.catalyst for slot in choice.slots}

    def _choices(self, markov: MarkovRule) -> list[list[_Choice]]:
        # The mean field needs each species of a one-agent instant rule listed, even one left unchanged.
        concrete = markov.instant != ZERO and len(markov.rewrite.parts) == 1
        for part in markov.rewrite.parts:
            if (part, concrete) not in self._known_choices:
                self._known_choices[part, concrete] = [
                    choice
                    for chance, branch in part.branches
                    for choice in self._part_choices(branch, concrete, self._view.place(chance))
                ]
        choices = [self._known_choices[part, concrete] for part in markov.rewrite.parts]
        # Catalysts that a `fired` tells apart cannot be summed.
        for _, place, counted in self._view.counters(markov):
            if counted is not None and any(each.catalyst for each in choices[place]):
                halves = (
                    (each, half)
                    for each in choices[place]
                    for half in (each.slots & counted, each.slots - counted)
                )
                choices[place] = [each._replace(slots=half) for each, half in halves if half]
        return choices

    def _part_choices(self, part: Part, concrete: bool, chance: Expr) -> list[_Choice]:
        if not (concrete or part.changes or part.removed):
            return [_Choice(self._view.group(part.pattern), True)]
        outcomes = self._view.outcomes(part)
        kept = frozenset(slot for slot, after in outcomes if slot == after and not concrete)
        changed = [
            _Choice(frozenset((slot,)), False, to, chance) for slot, to in outcomes if slot not in kept
        ]
        return [*changed, _Choice(kept, True, None, chance)] if kept else changed

    def _add(self, markov: MarkovRule) -> None:
        view = self._view
        created, tokens = view.created(markov.rewrite), view.tokens(markov.rewrite)
        counters = view.counters(markov)
        instant, whole = view.place(markov.instant), apply("valid", view.place(markov.rate))
        groups = [view.group(part.pattern) for part in markov.rewrite.parts]
        shared, vanishes = markov.rule.timing == "total", markov in self._vanishing
        shared, evenly = shared and markov not in self._shares, markov.rule.picked_evenly
        rates: dict[Expr, tuple[Expr, Expr]] = {}
        for choices in itertools.product(*self._choices(markov)):
            chance = product(each.chance for each in choices if each.chance != ONE)
            if chance not in rates:
                rate = valid = shared_rate(whole, chance)
                if markov in self._shares:
                    rate, valid = (valid * share for share in self._shares[markov])
                elif shared:
                    rate = valid / self._matches.distinct(groups)
                rates[chance] = rate if instant == ZERO else apply("if", instant, ZERO, rate), valid
            rate, valid = rates[chance]
            other_changes = tokens + tuple(
                (slot, ONE)
                for slot, place, counted in counters
                if counted is None or choices[place].slots <= counted
            )
            consumed = tuple(sorted(slot for each in choices if not each.catalyst for slot in each.slots))
            produced = tuple(sorted([*created, *(each.after for each in choices if each.after is not None)]))
            catalysts = [each.slots for each in choices if each.catalyst]
            matches, plain = self._matches.distinct(catalysts, consumed), self._matches.plain(catalysts)
            if instant != ZERO:
                terms = self._terms_of(markov, _Stoichiometry(consumed, produced, other_changes, True))
                weight = instant if chance == ONE else apply("gate", instant, chance)
                terms.rate.add(matches, weight / self._matches.plain(groups) if evenly else weight)
                terms.flow.add(plain, chance if vanishes else ZERO)
                terms.weights += [chance] * vanishes
            if instant == ONE and vanishes:
                continue
            terms = self._terms_of(markov, _Stoichiometry(consumed, produced, other_changes, False))
            terms.rate.add(matches, rate)
            if shared and not vanishes:
                picks = zip((each.slots for each in choices), groups, strict=True)
                terms.total_flows.append(self._totals.flow(valid, picks))
            elif not vanishes:
                terms.flow.add(plain, valid)

    def _terms_of(self, markov: MarkovRule, effect: _Stoichiometry) -> _ReactionTerms:
        terms = self._terms[effect]
        terms.rules[markov.rule] = None
        return terms


def _net(consumed: Iterable[int], produced: Iterable[int]) -> _Changes:
    net: dict[int, int] = {}
    for sign, slots in ((-1, consumed), (1, produced)):
        for slot in slots:
            net[slot] = net.get(slot, 0) + sign
    return tuple((slot, Const(float(net[slot]))) for slot in sorted(net) if net[slot])


def summed(changes: Iterable[tuple[int, Expr]]) -> tuple[tuple[int, Expr], ...]:
    """Adds up the changes to each slot, and returns those that are not zero in the order of the slots."""
    net: dict[int, Expr] = {}
    for slot, change in changes:
        net[slot] = net[slot] + change if slot in net else change
    return tuple((slot, net[slot]) for slot in sorted(net) if net[slot] != ZERO)


class SlotView:
    """Translates patterns, rewrites and expressions into a network's slots. It needs no reactions."""

    def __init__(self, network: Network, reachable: ReachableSpecies, stage_counters: StageCounters) -> None:
        self._network, self._reachable, self._stage_counters = network, reachable, stage_counters
        self._numbers = {species: slot for slot, species in enumerate(network.species)}
        self._placed: dict[Expr, Expr] = {}
        self.group, self._matching = cache(self._group), cache(lambda test: frozenset(network.matching(test)))

    def place(self, expression: Expr) -> Expr:
        return rewrite(expression, self._network.leaf, self._placed)

    def _group(self, pattern: Pattern) -> Slots:
        return frozenset(self._numbers[species] for species in self._reachable.members(pattern))

    def outcomes(self, part: Part) -> tuple[tuple[int, int | None], ...]:
        """Pairs each slot that the part matches with the slot that its agent goes to, or None if removed."""
        slots = sorted(self.group(part.pattern))
        outcomes = (self._stage_counters.outcome(part, self._network.species[slot]) for slot in slots)
        return tuple(zip(slots, (self._numbers[after] if after else None for after in outcomes), strict=True))

    def fresh(self, species: Species) -> int:
        return self._numbers[self._stage_counters.fresh(species)]

    def created(self, change: Rewrite) -> tuple[int, ...]:
        return tuple(map(self.fresh, change.created))

    def tokens(self, change: Rewrite) -> tuple[tuple[int, Expr], ...]:
        return summed((self._network.token(name), self.place(amount)) for name, amount in change.tokens)

    def counters(self, markov: MarkovRule) -> list[tuple[int, int, Slots | None]]:
        """Lists the slots that count a rule's firings, each with a place and the slots that count there."""
        found: list[tuple[int, int, Slots | None]] = []
        for fired, slot in self._network.counters.items():
            if fired.rule == markov.rule.name and (test := fired.tests_on(markov.rewrite)):
                found.append((slot, fired.place, None if test is True else self._matching(test)))
        found += [] if self._network.events is None else [(self._network.events, 0, None)]
        return found if markov.fires else []

    def effect(self, change: Rewrite) -> Effect:
        if not self._reachable.applies(change):
            return Effect(((),) * len(change.parts), (), ())
        parts, outcomes = change.parts, []
        if change.splits:
            [part] = parts
            parts = (Part(part.pattern, removed=True),)
            for chance, branch in part.branches:
                ends = tuple(after for _, after in self.outcomes(branch) if after is not None)
                outcomes.append((self.place(chance), ends))
        moves = tuple(map(self.outcomes, parts))
        return Effect(moves, self.created(change), self.tokens(change), tuple(outcomes))


class OverlapError(Exception):
    """The patterns overlap in too many ways to count."""


def of_species(slots: Iterable[int]) -> Expr:
    """Counts the ordered ways to pick distinct agents, one from each of the slots."""
    repeats = Counter(slots)
    return product(Amount((slot,)) - taken for slot in repeats for taken in range(repeats[slot]))


class Matches:
    """Counts the ordered matches of several patterns, as polynomials in the counts of their slots."""

    def __init__(self) -> None:
        self.amount = cache(amount)

    def plain(self, groups: Iterable[Slots]) -> Expr:
        """Counts the matches in the mean field, where picking the same agent twice is negligible."""
        return product(map(self.amount, groups))

    def distinct(self, groups: Sequence[Slots], taken: Sequence[int] = ()) -> Expr:
        """Counts the ways to pick distinct agents, one per group, once those in `taken` are set aside."""
        if len(groups) < 2:
            return self._left(groups[0], taken) if groups else ONE
        return self._picks(_widest_first(groups), taken, {(): ONE})

    def _left(self, group: Slots, taken: Sequence[int], others: int = 0) -> Expr:
        return self.amount(group) - (others + sum(slot in group for slot in taken))

    def _picks(
        self, groups: tuple[Slots, ...], taken: Sequence[int], known: dict[tuple[Slots, ...], Expr]
    ) -> Expr:
        """Counts by inclusion and exclusion: any pick for the first group, less those that repeat another."""
        if groups not in known:
            if len(known) > limits.OVERLAPS:
                raise OverlapError
            first, rest = groups[0], groups[1:]
            inside = sum(group <= first for group in rest)
            repeated = [
                self._picks(_widest_first([*rest[:at], group & first, *rest[at + 1 :]]), taken, known)
                for at, group in enumerate(rest)
                if not (group <= first or group.isdisjoint(first))
            ]
            every = self._picks(rest, taken, known) * self._left(first, taken, inside)
            known[groups] = every - (total(repeated) if repeated else ZERO)
        return known[groups]


def _widest_first(groups: Iterable[Slots]) -> tuple[Slots, ...]:
    return tuple(sorted(groups, key=lambda group: (-len(group), -min(group), hash(group))))
