"""All that can come of one case, as a graph in which each node is a type of a branching process.

A node stands for an agent at some place in the step, or for a random choice on the way to the next place.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from epika.backends.theory.discrete.laws import Check, Law
from epika.compiler.ir.expr import ONE, ZERO, Amount, Expr, product, total
from epika.compiler.ir.model import Rule
from epika.dsl import limits
from epika.dsl.diagnostics import Diagnostic

NOTHING = 0
"""The node with no offspring."""

Passage = Literal["move", "birth", "night"]
"""A birth makes a new case, and a night leads to the next step."""


class Arc(NamedTuple):
    child: int
    mean: Expr = ONE
    passage: Passage = "move"


class Node(NamedTuple):
    """`ending` is the chance that its line ends, over that of each child. It may count a firing of `rule`."""

    arcs: tuple[Arc, ...] = ()
    ending: Expr = ONE
    rule: Rule | None = None
    fires: bool = False
    infected: bool = False


def ending_of(node: int) -> Expr:
    """These leaves read the columns from the last one backwards."""
    return ONE if node == NOTHING else Amount((-1 - node,))


def passing(child: int, passage: Passage = "move") -> Node:
    return Node((Arc(child, ONE, passage),), ending_of(child))


@dataclass
class Graph:
    nodes: list[Node] = field(default_factory=lambda: [Node()])
    entries: list[int] = field(default_factory=list)
    """The node of a first case, for each infected slot in rising order."""
    checks: dict[tuple[Rule, Check], None] = field(default_factory=dict)
    doubts: dict[Diagnostic, Expr] = field(default_factory=dict)
    """Each warning holds where its expression is above zero."""

    def add(self, node: Node) -> int:
        hint = "use fewer states or shorter delays, or run the model with --method agents"
        limits.check(len(self.nodes), limits.SPECIES, "things that can happen to a case", hint=hint)
        self.nodes.append(node)
        return len(self.nodes) - 1

    def all_of(self, children: Iterable[int]) -> int:
        """Independently."""
        some = [each for each in children if each != NOTHING]
        if len(some) < 2:
            return some[0] if some else NOTHING
        return self.add(Node(tuple(map(Arc, some)), product(map(ending_of, some))))

    def one_of(self, choices: Sequence[tuple[Expr, int]]) -> int:
        """The chances add up to 1."""
        choices = [(chance, child) for chance, child in choices if chance != ZERO]
        if len({child for _, child in choices}) == 1:
            return choices[0][1]
        arcs = tuple(Arc(child, chance) for chance, child in choices if child != NOTHING)
        return self.add(Node(arcs, ONE - total(arc.mean * (ONE - ending_of(arc.child)) for arc in arcs)))

    def maybe(self, chance: Expr, child: int, otherwise: int = NOTHING) -> int:
        return self.one_of([(chance, child), (ONE - chance, otherwise)])

    def repeat(self, law: Law, child: int, rule: Rule) -> int:
        if child == NOTHING or law.mean == law.least == ONE:
            return child
        return self.add(Node((Arc(child, law.mean),), law.generating(ending_of(child)), rule))
