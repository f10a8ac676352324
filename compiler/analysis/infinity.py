"""Finds out whether a rate is infinite never, always, or at some times.

A rule is instant if its rate is written as `inf`, or if its constants give infinity. An infinity that comes
only from a division by zero during a run is an error instead.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

from epika.compiler.analysis.dependence import assignments, below, variables_in
from epika.compiler.ir.expr import INFINITY, ONE, ZERO, Apply, Const, Expr, Var, apply, arguments_of, fold
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.timeline import Assign, Entry

_Signs = frozenset[int]
_Value = Const | _Signs
"""The value of a constant expression, or else the signs of the infinities that the expression may take."""

_FINITE: _Signs = frozenset()
_ABOVE, _BELOW = frozenset({1}), frozenset({-1})
_EITHER = _ABOVE | _BELOW


class Infinities:
    """Analyses the rates under some timeline entries. `structural` collects the variables that matter."""

    def __init__(self, model: RuleModel, entries: Iterable[Entry]) -> None:
        self.structural: set[str] = set()
        self._model = model
        self._values: dict[Expr, _Value] = {}
        self._conditions: dict[Expr, Expr] = {}
        actions = assignments(entries)
        self._assigned = {action.variable: _FINITE for action in actions}
        while (given := self._given_by(actions)) != self._assigned:
            self._assigned, self._values = given, {}

    def when(self, rate: Expr) -> Expr:
        """Returns the condition under which the rate is infinite: ZERO if never, ONE if always."""
        return fold(rate, self._condition, self._conditions, self._branches)

    def _branches(self, node: Expr) -> Sequence[Expr]:
        chooses = isinstance(node, Apply) and node.op == "if"
        return arguments_of(node)[1:] if chooses and self._value(node) in (_ABOVE, _EITHER) else ()

    def _condition(self, node: Expr, branches: list[Expr]) -> Expr:
        value = self._value(node)
        if 1 not in _signs(value):
            return ZERO
        if branches:
            test = arguments_of(node)[0]
            known = self._value(test)
            return apply("if", known if isinstance(known, Const) else test, *branches)
        used = variables_in(self._model, [node])
        if isinstance(value, Const):
            self.structural |= used
            return ONE
        self.structural.update(name for name in used if self._value(Var(name)) == INFINITY)
        return apply("eq", node, INFINITY)

    def _given_by(self, actions: Iterable[Assign]) -> dict[str, _Signs]:
        given = defaultdict(frozenset, self._assigned)
        for action in actions:
            given[action.variable] |= _signs(self._value(action.value))
        return dict(given)

    def _value(self, root: Expr) -> _Value:
        return fold(root, self._visit, self._values, lambda node: below(self._model, node))

    def _visit(self, node: Expr, args: list[_Value]) -> _Value:
        if isinstance(node, Var):
            return _signs(args[0]) | self._assigned[node.name] if node.name in self._assigned else args[0]
        if not isinstance(node, Apply):
            return node if isinstance(node, Const) else _FINITE
        if node.op == "if" and isinstance(args[0], Const):
            if any(map(_signs, args[1:])):
                self.structural |= variables_in(self._model, node.args[:1])
            return args[1] if args[0].value else args[2]
        constants = [each for each in args if isinstance(each, Const)]
        if len(constants) < len(args):
            return _outcome(node.op, args)
        value = apply(node.op, *constants)
        assert isinstance(value, Const)
        return value


def _signs(value: _Value) -> _Signs:
    if isinstance(value, Const):
        return {math.inf: _ABOVE, -math.inf: _BELOW}.get(value.value, _FINITE)
    return value


def _flipped(signs: _Signs) -> _Signs:
    return frozenset(-sign for sign in signs)


def _scaled(signs: _Signs, factor: _Value) -> _Signs:
    if isinstance(factor, Const):
        return _flipped(signs) if factor.value < 0 else signs
    return _EITHER if signs else _FINITE


def _outcome(op: str, args: list[_Value]) -> _Signs:
    signs = [_signs(each) for each in args]
    first, last, every = signs[0], signs[-1], _FINITE.union(*signs)
    match op:
        case "add" | "floor" | "ceil" | "trunc":
            return every
        case "if":
            return signs[1] | last
        case "sub":
            return first | _flipped(last)
        case "neg":
            return _flipped(first)
        case "mul":
            return _scaled(first, args[1]) | _scaled(last, args[0])
        case "div":
            return _scaled(first, args[1])
        case "exp" | "log" | "log10" | "sqrt":
            return first & _ABOVE
        case "abs" | "pow":
            return _ABOVE if every else _FINITE
        case "min":
            return (first & last) | (every & _BELOW)
        case "max":
            return (first & last) | (every & _ABOVE)
    return _FINITE
