"""Writes the arguments of a model's measures over the columns of a run's vector."""

from dataclasses import dataclass

from epika.compiler.ir.expr import TIME, Amount, Apply, Expr, amount, apply, fold, total
from epika.compiler.ir.model import Fired
from epika.compiler.ir.network import Network
from epika.compiler.ir.study import Measure
from epika.compiler.ir.times import Now
from epika.compiler.lower.layout import Layout


@dataclass(frozen=True)
class Lagged(Expr):
    """The counter in a slot as it stood `lag` ago, or 0 if that is before the start."""

    slot: int
    lag: float


def over_slots(network: Network, layout: Layout, argument: Expr) -> Expr:
    """Returns a tree whose leaves are `Const`, `Time`, `Amount`, `Coefficient`, `Series` and `Lagged`.

    Jumps in time are not hoisted, since a breakpoint for one would change the solver's steps.
    """

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if isinstance(node, Apply):
            return _sum(args) if node.op == "add" else apply(node.op, *args)
        if not isinstance(node, Fired):
            return TIME if isinstance(node, Now) else node
        slot = network.counters[node.so_far]
        return Amount((slot,)) if node.last is None else Amount((slot,)) - Lagged(slot, node.last)

    return fold(layout.live(argument), visit)


def _sum(terms: list[Expr]) -> Expr:
    """Adds terms. Counts that share no slot become one, which is quicker to follow and to bound."""
    slots = [slot for term in terms if isinstance(term, Amount) for slot in term.slots]
    if len(set(slots)) < len(slots):
        return total(terms)
    return total([amount(slots), *(term for term in terms if not isinstance(term, Amount))])


def lower_measures(network: Network, layout: Layout) -> list[Measure]:
    return [Measure(each.kind, over_slots(network, layout, each.argument)) for each in network.model.measures]
