"""Loops of instant rules that an agent can enter and never leave."""

from __future__ import annotations

from collections import defaultdict

from epika.compiler.analysis.infinity import Infinities
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import ONE, ZERO, Amount, Const, Expr, rewrite
from epika.compiler.ir.network import Network, Reaction
from epika.compiler.ir.timeline import Alarm, At, Every, Window
from epika.dsl.diagnostics import Code, EpikaError, error

_PLENTY = 100.0


def check_loops(network: Network) -> None:
    """Refuses a loop of the baseline that no condition can break, if the rules can bring an agent to it."""
    entries = network.model.entries_of(None)
    if not all(isinstance(entry.trigger, At | Every | Window | Alarm) for entry in entries):
        return
    traps = _traps(network)
    if traps and (entered := traps.keys() & _peopled(network)):
        raise endless(traps[min(entered)])


def endless(reaction: Reaction) -> EpikaError:
    rule, hint = reaction.rules[0], "instant rules keep giving it a match, so time cannot move on"
    return error(Code.ENDLESS, f"{rule.title} would fire for ever", rule.span, hint)


def _traps(network: Network) -> dict[int, Reaction]:
    """Species that always match an instant rule, and that instant rules turn only into more of the same."""
    infinities = Infinities(network.model, network.model.entries_of(None))
    unsure = {rule for rule, rate, agents in network.infinite if agents != 1 or infinities.when(rate) != ONE}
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


def _peopled(network: Network) -> set[int]:
    """The slots that are filled at the start, or from those by reactions whose rates are not zero."""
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
