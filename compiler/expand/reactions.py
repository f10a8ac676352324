"""Merges the applications of Markov rules into reactions, each with its rate and its flow."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from epika.compiler.expand.markov import MarkovRule, too_large
from epika.compiler.expand.matches import OverlapError, of_species
from epika.compiler.expand.outcomes import shared_rate
from epika.compiler.expand.totals import Totals, shares_by_priority
from epika.compiler.expand.views import SlotView
from epika.compiler.ir.expr import ONE, ZERO, Amount, Const, Expr, apply, product, total
from epika.compiler.ir.model import Rule
from epika.compiler.ir.network import Reaction
from epika.dsl import limits

_Changes = tuple[tuple[int, Expr], ...]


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
        self._terms: dict[_Stoichiometry, _ReactionTerms] = defaultdict(_ReactionTerms)
        self._check_size()
        shared = [markov for markov in rules if markov.rule.timing == "total"]
        drains = ((view.place(markov.rate), view.drained(markov)) for markov in shared)
        self._totals = Totals(drains, view.counting.amount)
        self._shares: dict[MarkovRule, tuple[Expr, Expr]] = {}
        """For an instance with a priority, each match's share of the total: exact, and in the ODE."""

    def _share_by_priority(self, instances: Sequence[MarkovRule]) -> None:
        priorities = [each.priority for each in instances]
        exact = shares_by_priority(priorities, list(map(self._view.matches, instances)))
        smooth = self._totals.by_priority(priorities, list(map(self._view.groups, instances)))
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
            size = self._view.size(markov)
            sizes[markov.rule] += size
            so_far += size
            if so_far > limits.REACTIONS:
                [(worst, _)] = sizes.most_common(1)
                raise too_large(worst.title, worst.span, limits.REACTIONS, "reactions")

    def _add(self, markov: MarkovRule) -> None:
        view = self._view
        tokens, groups = view.tokens(markov.rewrite), view.groups(markov)
        instant, whole = view.place(markov.instant), apply("valid", view.place(markov.rate))
        shared, vanishes = markov.rule.timing == "total", markov in self._vanishing
        shared, evenly = shared and markov not in self._shares, markov.rule.picked_evenly
        rates: dict[Expr, tuple[Expr, Expr]] = {}
        for consumed, produced, counters, chance, matches, plain, chosen, rivals in view.applications(markov):
            if chance not in rates:
                rate = valid = shared_rate(whole, chance)
                if markov in self._shares:
                    rate, valid = (valid * share for share in self._shares[markov])
                elif shared:
                    rate = valid / view.matches(markov)
                rates[chance] = rate if instant == ZERO else apply("if", instant, ZERO, rate), valid
            rate, valid = rates[chance]
            other_changes = tokens + tuple((slot, ONE) for slot in counters)
            if instant != ZERO:
                terms = self._terms_of(markov, _Stoichiometry(consumed, produced, other_changes, True))
                weight = instant if chance == ONE else apply("gate", instant, chance)
                terms.rate.add(matches, weight / view.counting.plain(groups) if evenly else weight)
                terms.flow.add(plain, chance if vanishes else ZERO)
                terms.weights += [chance / rivals if evenly else chance] * vanishes
            if instant == ONE and vanishes:
                continue
            terms = self._terms_of(markov, _Stoichiometry(consumed, produced, other_changes, False))
            terms.rate.add(matches, rate)
            if vanishes or plain == ZERO:
                continue
            if shared:
                terms.total_flows.append(self._totals.flow(valid, zip(chosen, groups, strict=True)))
            else:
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
