"""Finds what is not infected, and yet passes infection on or steers it from the first case onwards.

Germs in water are an example, and so is a state that an instant rule turns into an infected one.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from epika.backends.theory.flows import Flows, Formulas
from epika.backends.theory.split import Splitter
from epika.compiler.ir.expr import Amount, Const, leaves
from epika.compiler.ir.network import Reaction


def carriers(flows: Flows, formula: Formulas, empty: frozenset[int]) -> frozenset[int]:
    """`empty` are the slots that hold nothing in the disease-free state."""
    infected = flows.infected
    shed = _shed(flows, formula)
    traces = _staying_empty(flows, formula, empty | infected | shed) | shed | flows.instant
    if traces <= infected:
        return frozenset()
    split = Splitter(traces | infected)
    feeds: dict[int | Reaction, list[int | Reaction]] = defaultdict(list)
    needs: dict[int | Reaction, list[int | Reaction]] = defaultdict(list)
    for reaction in flows.reactions:
        flow = split(formula(reaction.flow))
        if flow.order > 1 or not flow.rates:
            continue
        small = (each for each in leaves([flow.value]) if isinstance(each, Amount) and split(each).vanishes)
        needs[reaction] += {slot for group in (*flow.rates, *small) for slot in group.slots}
        feeds[reaction] += (slot for slot in _made(reaction) if slot in split.cases)
        for slot in needs[reaction]:
            feeds[slot].append(reaction)
        for slot, _ in reaction.changes:
            needs[slot].append(reaction)
    found = _closure(infected, feeds) & _closure(infected, needs)
    return frozenset(each for each in found if isinstance(each, int)) - infected


def _made(reaction: Reaction) -> Iterator[int]:
    return (slot for slot, change in reaction.changes if not isinstance(change, Const) or change.value > 0)


def _closure(
    start: Iterable[int], edges: Mapping[int | Reaction, list[int | Reaction]]
) -> set[int | Reaction]:
    found: set[int | Reaction] = set(start)
    waiting = list(found)
    while waiting:
        new = set(edges.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return found


def _shed(flows: Flows, formula: Formulas) -> frozenset[int]:
    """What cases give off, but for the susceptible that they give birth to."""
    split = Splitter(flows.infected)
    shed, susceptible = set[int](), set[int]()
    for reaction in flows.reactions:
        if not reaction.consumed and split(formula(reaction.flow)).vanishes:
            shed.update(slot for slot in _made(reaction) if slot < flows.state)
    for reaction in (each for each in flows.reactions if not shed.isdisjoint(each.consumed)):
        if not flows.infected.isdisjoint(reaction.produced) and split(formula(reaction.flow)).rates:
            susceptible.update(reaction.consumed)
    return frozenset(shed - susceptible)


def _staying_empty(flows: Flows, formula: Formulas, slots: frozenset[int]) -> frozenset[int]:
    """Those of the slots that nothing fills while they are all empty."""
    while True:
        split = Splitter(slots)
        filled = {
            slot
            for reaction in flows.mean_field.reactions
            for slot in _made(reaction)
            if slot in slots and slot not in flows.infected and not split(formula(reaction.flow)).vanishes
        }
        if not filled:
            return slots
        slots -= filled
