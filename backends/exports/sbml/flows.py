"""The reactions of the large-population limit, with rate laws as plain as they can safely be."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from epika.backends.exports.sbml.blueprint import Flow
from epika.backends.exports.sbml.quantities import Quantities
from epika.compiler.analysis.dependence import below
from epika.compiler.expand.totals import exact_share
from epika.compiler.ir.expr import INFINITY, ZERO, Apply, Const, Expr, Var, apply, fold
from epika.compiler.ir.network import Reaction

_PARTIAL = {"div": 1, "mod": 1, "log": 0, "sqrt": 0, "pow": 0}
"""The operations that can leave the finite numbers, and the argument that decides it."""


class _Value(NamedTuple):
    number: float | None
    """If it never changes."""
    finite: bool = True


def add_flows(quantities: Quantities, reactions: Sequence[Reaction], running: Expr) -> None:
    """A change that is a formula gets a reaction of its own, since few tools let stoichiometry vary."""
    laws, flows = _Laws(quantities), quantities.blueprint.flows
    for reaction in reactions:
        name = ", ".join(rule.name or f"line {rule.span.line}" for rule in reaction.rules)
        rate = running * quantities.held(laws.tidy(reaction.flow))
        changes = [(quantities.slots[slot], change) for slot, change in reaction.changes]
        if fixed := [(symbol, change.value) for symbol, change in changes if isinstance(change, Const)]:
            flows.append(Flow(name, fixed, rate))
        for symbol, change in (each for each in changes if not isinstance(each[1], Const)):
            law = rate * quantities.held(change)
            law = law if laws.is_finite(change) else apply("if", rate, law, ZERO)
            flows.append(Flow(f"{name}: {quantities.blueprint.names[symbol]}", [(symbol, 1.0)], law, True))


class _Laws:
    def __init__(self, quantities: Quantities) -> None:
        self._model, self._steered = quantities.model, quantities.steered
        self._tidied: dict[Expr, Expr] = {}
        self._values: dict[Expr, _Value] = {}

    def tidy(self, flow: Expr) -> Expr:
        return fold(flow, self._visit, self._tidied)

    def is_finite(self, expression: Expr) -> bool:
        """Whether it stays a finite number when counts reach zero."""
        return fold(expression, self._value, self._values, lambda node: below(self._model, node)).finite

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Apply):
            return node
        if node.op == "valid":
            return args[0]
        first = node.args[0]
        if node.op == "if" and first == apply("lt", apply("valid", node.args[1]), INFINITY):
            return apply("max", args[1], ZERO)
        if node.op != "gate":
            return apply(node.op, *args)
        matches, rate = args
        plain = self.is_finite(rate) and exact_share(first) is None
        return rate * matches if plain else apply("if", apply("lt", ZERO, matches), rate * matches, ZERO)

    def _value(self, node: Expr, args: list[_Value]) -> _Value:
        finite, numbers = all(each.finite for each in args), [each.number for each in args]
        if isinstance(node, Const):
            return _Value(node.value, math.isfinite(node.value))
        if isinstance(node, Var):
            return _Value(None, finite) if node.name in self._steered else args[0]
        if not isinstance(node, Apply):
            return _Value(None)
        if None not in numbers:
            return self._value(apply(node.op, *(each for each in numbers if each is not None)), [])
        if node.op == "pow" and numbers[1] is not None and numbers[1] >= 0 and numbers[1].is_integer():
            return _Value(None, finite)
        return _Value(None, finite and (node.op not in _PARTIAL or bool(numbers[_PARTIAL[node.op]])))
