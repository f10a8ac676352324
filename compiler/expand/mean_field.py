"""Derives the mean field, the large-population limit of a network, and refuses models that have none.

A vanishing species is one that a rule with an infinite rate (an instant rule) consumes at once. Such species
are eliminated: what would arrive in one goes straight to where it ends up on average.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial, reduce
from operator import add, mul, sub, truediv
from typing import Any

from epika.compiler.analysis.dependence import (
    acts_on_events,
    assignments,
    entry_expressions,
    reached,
    rule_expressions,
    samples,
    transfers,
    variables_in,
)
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.expand.delays import check_delays
from epika.compiler.expand.outcomes import has_chance, is_number, sum_of_chances
from epika.compiler.expand.views import summed
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import ONE, ZERO, Amount, Const, Expr, Var, apply, rewrite
from epika.compiler.ir.model import Events, Token
from epika.compiler.ir.network import Network, Reaction
from epika.compiler.ir.patterns import Count, Embeddings
from epika.compiler.ir.timeline import Alarm, At, Every, Transfer, Window
from epika.dsl.diagnostics import Code, EpikaError, Span, error


@dataclass(frozen=True, eq=False)
class MeanField:
    reactions: tuple[Reaction, ...]
    """The reactions with finite rates. Eliminating vanishing species can make their changes fractional."""
    settle: tuple[tuple[int, tuple[tuple[int, Expr], ...]], ...]
    """For each vanishing species, what one agent adds to other slots after `%init` or a transfer."""


def mean_field_of(network: Network) -> MeanField:
    """Derives the mean field, or raises an error if there is none. Check a scenario with `check_entries`."""
    check_rules(network)
    check_entries(network, None)
    ends = eliminate_vanishing(network)
    _check_filled(network, ends)
    timed = (each for each in network.reactions if not each.instant and each.flow != ZERO)
    kept = (each for each in timed if ends.keys().isdisjoint(each.consumed))
    passed = (piece for each in kept for piece in _passed_on(each, ends, network))
    return MeanField(tuple(each for each in passed if each.changes), tuple(ends.items()))


def _passed_on(
    reaction: Reaction, ends: Mapping[int, tuple[tuple[int, Expr], ...]], network: Network
) -> Iterator[Reaction]:
    """Sends on what a reaction puts in vanishing species.

    A share that depends on weights gets a reaction of its own, so that they may be bad while nothing flows.
    """
    if ends.keys().isdisjoint(reaction.produced):
        yield reaction
        return
    changes = summed(
        (end, change * share)
        for slot, change in reaction.changes
        for end, share in ends.get(slot, ((slot, ONE),))
    )
    species, flowing = len(network.species), apply("lt", ZERO, reaction.flow)
    kept, apart = [], []
    for slot, change in changes:
        if not has_chance(change):
            kept.append((slot, change))
        elif 0 <= slot - species < len(network.model.tokens):  # a token may fall, and no flow is negative
            kept.append((slot, apply("if", flowing, change, ZERO)))
        else:
            apart.append((slot, change))
    yield replace(reaction, changes=tuple(kept))
    for slot, share in apart:
        rate, flow = (apply("gate", each, share) for each in (reaction.rate, reaction.flow))
        yield Reaction(reaction.rules, rate, flow, (), (slot,) * (slot < species), ((slot, ONE),))


_Times = Fraction | Expr
"""An exact number, unless it depends on weights of outcomes that are formulas."""


def _formula(times: _Times) -> Expr:
    return Const(float(times)) if isinstance(times, Fraction) else times


def _worked(operation: Callable[[Any, Any], _Times], first: _Times, second: _Times) -> _Times:
    exact = isinstance(first, Fraction) and isinstance(second, Fraction)
    return operation(first, second) if exact else operation(_formula(first), _formula(second))


_Row = dict[tuple[int, Expr], _Times]
"""The expected number of times that each amount is added to each slot. An agent is the amount ONE."""


def eliminate_vanishing(network: Network) -> dict[int, tuple[tuple[int, Expr], ...]]:
    """Computes what one agent of each vanishing species has become, on average, once instant rules stop.

    This solves an absorbing Markov chain, which branches where a rule creates agents, by eliminating one
    species at a time. Exact fractions tell a loop with no exit from one whose exit is merely unlikely.
    """
    ways: dict[int, list[Reaction]] = defaultdict(list)
    for reaction in network.reactions:
        if reaction.instant and reaction.flow != ZERO:
            ways[reaction.consumed[0]].append(reaction)
    rows: dict[int, _Row] = {}
    for slot in sorted(ways):
        row = _substituted(_first_firing(ways[slot]), rows)
        away = _worked(sub, Fraction(1), row.pop((slot, ONE), Fraction(0)))
        if (away if isinstance(away, Fraction) else evaluate(network.model, away)) <= 0:
            raise endless_loop(ways[slot][0])
        rows[slot] = {key: _worked(truediv, times, away) for key, times in row.items()}
    for slot in reversed(rows):
        rows[slot] = _substituted(rows[slot], rows)
    return {
        slot: summed((target, _formula(times) * amount) for (target, amount), times in row.items())
        for slot, row in rows.items()
    }


def _first_firing(ways: list[Reaction]) -> _Row:
    row: _Row = defaultdict(Fraction)
    weights: list[_Times] = [
        Fraction(each.value) if isinstance(each, Const) and is_number(each) else each
        for each in (reaction.weight for reaction in ways)
    ]
    every = reduce(partial(_worked, add), weights)
    if isinstance(every, Expr):
        every = sum_of_chances(every)
    for reaction, weight in zip(ways, weights, strict=True):
        agents = {*reaction.consumed, *reaction.produced}
        other_changes = [change for change in reaction.changes if change[0] not in agents]
        for key in (*((slot, ONE) for slot in reaction.produced), *other_changes):
            row[key] = _worked(add, row[key], _worked(truediv, weight, every))
    return row


def _substituted(row: _Row, rows: dict[int, _Row]) -> _Row:
    """Replaces each eliminated species in a row by its own row, which holds only higher or tangible slots."""
    result: _Row = defaultdict(Fraction, row)
    while (slot := min((slot for slot, _ in result if slot in rows), default=None)) is not None:
        agents = result.pop((slot, ONE))
        for key, times in rows[slot].items():
            result[key] = _worked(add, result[key], _worked(mul, agents, times))
    return result


_PLENTY = 100.0


def check_loops(network: Network) -> None:
    """Raises an error if, with no scenario, an agent can enter an endless loop of instant rules."""
    entries = network.model.entries_of(None)
    if not all(isinstance(entry.trigger, At | Every | Window | Alarm) for entry in entries):
        return
    traps = _traps(network)
    if traps and (entered := traps.keys() & _occupied(network)):
        raise endless_loop(traps[min(entered)])


def endless_loop(reaction: Reaction) -> EpikaError:
    rule, hint = reaction.rules[0], "instant rules keep giving it a match, so time cannot move on"
    return error(Code.ENDLESS, f"{rule.title} would fire for ever", rule.span, hint)


def _traps(network: Network) -> dict[int, Reaction]:
    """Finds the species that always match an instant rule, and that such rules only turn into each other."""
    infinities = Infinities(network.model, network.model.entries_of(None))
    unsure = {rule for rule, rate, of in network.infinite if len(of) != 1 or infinities.when(rate) != ONE}
    instant = [each for each in network.reactions if each.instant]
    traps = {
        each.consumed[0]: each
        for each in instant
        if len(each.consumed) == 1 and each.flow != ZERO and unsure.isdisjoint(each.rules)
    }
    making: dict[int, list[Reaction]] = defaultdict(list)
    for reaction in instant:
        for slot in reaction.produced:
            making[slot].append(reaction)
    while instant:
        reaction = instant.pop()
        if traps.keys().isdisjoint(reaction.produced):
            for slot in reaction.consumed:
                if traps.pop(slot, None):
                    instant += making[slot]
    return traps


def _occupied(network: Network) -> set[int]:
    """Finds the slots that are filled at the start, or from those by reactions whose rates are not zero."""
    model = network.model
    found = {slot for slot, amount, _ in network.initial if evaluate(model, amount) >= 0.5}

    def filled(leaf: Expr) -> Expr:
        return Const(_PLENTY * len(found.intersection(leaf.slots))) if isinstance(leaf, Amount) else leaf

    size = -1
    while size < len(found):
        size = len(found)
        for each in network.reactions:
            fresh = found.issuperset(each.consumed) and not found.issuperset(each.produced)
            if fresh and evaluate(model, rewrite(each.rate, filled)) != 0:
                found.update(each.produced)
    return found


def _refusal(what: str, span: Span) -> EpikaError:
    return error(Code.UNSUPPORTED, f"the ode method cannot honour {what}", span, "use --method ssa")


def check_rules(network: Network) -> None:
    """Refuses the rules and observables that have no mean field, whatever the scenario."""
    model = network.model
    for rule in model.rules:
        _check_events(network, rule_expressions(rule), rule.span)
    for name in model.observables:
        _check_events(network, [Var(name)], model.variables[name].span)
    baseline = Infinities(model, model.entries_of(None))
    for rule, rate, groups in network.infinite:
        if baseline.when(rate) not in (ZERO, ONE):
            raise _refusal(f"{rule.title}, whose rate is infinite only at times", rule.span)
        if baseline.when(rate) == ONE and len(groups) != 1:
            what = "agent, or agents that bonds join" if model.links else "agent"
            raise _refusal(
                f"{rule.title}: a rule with an infinite rate must match just one {what}", rule.span
            )
    for reaction in (each for each in network.reactions if each.instant and each.flow != ZERO):
        if _reads_state(network, (change for _, change in reaction.changes)):
            rule = reaction.rules[0]
            what = f"{rule.title}, which is instant and has an amount that depends on the state"
            raise _refusal(what, rule.span)


def check_entries(network: Network, scenario: str | None) -> None:
    """Refuses the timeline entries of one scenario that have no mean field."""
    check_delays(network, scenario)
    model, entries = network.model, network.model.entries_of(scenario)
    for sample in samples(model, entries):
        raise _refusal("a random draw", sample.span)
    for entry in entries:
        if acts_on_events(model, entry):
            raise _refusal("a %mod that acts again after each event", entry.span)
        _check_events(network, entry_expressions(entry), entry.span)
    for transfer in transfers(entries):
        _check_transfer(network, transfer)
    chosen, baseline = Infinities(model, entries), Infinities(model, model.entries_of(None))
    for rule, rate, _ in network.infinite:
        if chosen.when(rate) != baseline.when(rate):
            used = variables_in(model, [rate])
            spans = [each.span for each in assignments(entries) if each.variable in used]
            raise _refusal(f"a change that makes {rule.title} instant only at times", [rule.span, *spans][-1])


def _check_filled(network: Network, ends: Mapping[int, tuple[tuple[int, Expr], ...]]) -> None:
    """Refuses instant outcomes whose weights would change while many agents pass through at one moment."""
    filled = {slot for slot, _, _ in network.initial}
    for effect in network.effects.values():
        filled.update(effect.created, (new for _, new in effect.moves if new is not None))
    if _reads_state(network, (share for slot in filled for _, share in ends.get(slot, ()))):
        rule = next(each for each in network.reactions if _reads_state(network, [each.weight])).rules[0]
        what = f"{rule.title}, which is instant, has weights that depend on the state"
        raise _refusal(f"{what}, and takes agents from %init or an action", rule.span)
    flowing = (each for each in network.reactions if each.flow != ZERO)
    if not filled.isdisjoint(ends) or any(sum(slot in ends for slot in r.produced) > 1 for r in flowing):
        _check_even_choice(network)


def _check_even_choice(network: Network) -> None:
    """Refuses instant rules that are picked evenly, if their shares depend on what else is waiting.

    Each is as likely as the next, however many matches it has. So where two compete for one species but match
    different species besides, the fate of an agent depends on the others that arrived with it.
    """
    first: dict[int, tuple[tuple[int, ...], bool]] = {}
    for rule, _, groups in (each for each in network.infinite if len(each.groups) == 1):
        own = groups[0], rule.picked_evenly
        for slot in groups[0]:
            if (other := first.setdefault(slot, own)) != own and (own[1] or other[1]):
                what = "which competes evenly with another instant rule that has other matches"
                raise _refusal(f"{rule.title}, {what}, while several agents wait at once", rule.span)


def _reads_state(network: Network, roots: Iterable[Expr]) -> bool:
    return any(
        isinstance(leaf, Amount | Count | Embeddings | Token) for leaf in reached(network.model, roots)
    )


def _check_events(network: Network, roots: Iterable[Expr], span: Span) -> None:
    if network.events is not None and Events() in reached(network.model, roots):
        raise _refusal("[E], the number of events", span)


def _check_transfer(network: Network, transfer: Transfer) -> None:
    """Refuses a transfer that can pick an agent twice, whose mean field is not a proportional split."""
    effect = network.effects[transfer]
    pools = {tuple(sorted(slot for slot, _ in part)) for part in effect.parts}
    matched = [slot for pool in pools for slot in pool]
    if len(set(matched)) < len(matched):
        what = (
            "whose matches overlap" if effect.overall else "on several agents whose patterns partly overlap"
        )
        raise _refusal(f"an action {what}", transfer.span)
    made = [*effect.created, *(after for part in effect.parts for _, after in part)]
    if not transfer.distinct and not set(matched).isdisjoint(made):
        raise _refusal("an $APPLY that can match again the agents that it leaves", transfer.span)
