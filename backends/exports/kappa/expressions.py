"""Expressions in the part of Kappa that KaSim gets right.

Numbers are floats, since its powers of integers are wrong. Conditions and numbers are different types.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from epika.compiler.ir.expr import TIME, Apply, Const, Expr, Var, arguments_of, fold


class Level(IntEnum):
    """How tightly a piece of text holds together."""

    EITHER = 0
    BOTH = 1
    TEST = 2
    SUM = 3
    PRODUCT = 4
    ATOM = 5


class Text(NamedTuple):
    text: str
    level: Level = Level.ATOM

    def number(self, level: Level = Level.ATOM) -> str:
        if self.level <= Level.TEST:
            return f"(({self.text}) [?] 1.0 [:] 0.0)"
        return self.text if self.level >= level else f"({self.text})"

    def condition(self, level: Level = Level.TEST) -> str:
        if self.level > Level.TEST:
            return {"1.0": "[true]", "0.0": "[false]"}.get(
                self.text, f"({self.text} < 0.0 || {self.text} > 0.0)"
            )
        return self.text if self.level >= level else f"({self.text})"


def literal(value: float) -> str:
    if math.isnan(value):
        return "(0.0 / 0.0)"
    text = "INF" if math.isinf(value) else repr(float(abs(value)))
    return f"(-{text})" if value < 0 else text


class _Traits(NamedTuple):
    varies: bool
    timed: bool
    may_be_nan: bool


class Printer:
    """`formulas` has every variable's, by the time that an expression with it is printed."""

    def __init__(self, leaf: Callable[[Expr], Text], formulas: Mapping[str, Expr]) -> None:
        self._leaf, self._formulas = leaf, formulas
        self._texts: dict[Expr, Text] = {}
        self._traits: dict[Expr, _Traits] = {}

    def number(self, node: Expr) -> str:
        return fold(node, self._visit, self._texts).number(Level.SUM)

    def atom(self, node: Expr) -> str:
        return fold(node, self._visit, self._texts).number()

    def condition(self, node: Expr) -> str:
        return fold(node, self._visit, self._texts).condition(Level.EITHER)

    def below(self, node: Expr) -> Sequence[Expr]:
        return (self._formulas[node.name],) if isinstance(node, Var) else arguments_of(node)

    def _visit(self, node: Expr, args: list[Text]) -> Text:
        if isinstance(node, Const):
            return Text(literal(node.value))
        if not isinstance(node, Apply):
            return self._leaf(node)
        if node.op in ("lt", "le", "eq"):
            return self._comparison(node, args[0], args[1])
        if node.op in ("not", "and", "or", "if"):
            return _logic(node.op, args)
        return _arithmetic(node, args)

    def _comparison(self, node: Apply, first: Text, second: Text) -> Text:
        """Kappa has no `<=`, and KaSim refuses `=` in a condition that depends on time."""
        a, b = first.number(Level.SUM), second.number(Level.SUM)
        traits = fold(node, _traits, self._traits, self.below)
        if node.op == "lt":
            return Text(f"{b} > {a}" if isinstance(node.args[0], Const) else f"{a} < {b}", Level.TEST)
        if node.op == "eq" and not traits.timed:
            return Text(f"{a} = {b}", Level.TEST)
        tests = [f"([not] ({b} < {a}))" if isinstance(node.args[0], Const) else f"([not] ({a} > {b}))"]
        if node.op == "eq":
            tests.append(f"([not] ({a} < {b}))")
        if traits.may_be_nan:
            tests.append(f"{a} - {second.number()} < INF")
        return Text(" && ".join(tests), Level.BOTH if len(tests) > 1 else Level.TEST)


def _traits(node: Expr, args: list[_Traits]) -> _Traits:
    if not args:
        return _Traits(not isinstance(node, Const), node == TIME, False)
    varies, timed, may_be_nan = map(any, zip(*args, strict=True))
    partial = isinstance(node, Apply) and node.op in ("div", "mod", "log", "sqrt") and args[-1].varies
    return _Traits(varies, timed, may_be_nan or partial)


def _logic(op: str, args: list[Text]) -> Text:
    if op == "if":
        return Text(f"(({args[0].condition(Level.EITHER)}) [?] {args[1].number()} [:] {args[2].number()})")
    if op == "not":
        return Text(f"([not] ({args[0].condition(Level.EITHER)}))", Level.TEST)
    if op == "and":
        return Text(" && ".join(each.condition(Level.BOTH) for each in args), Level.BOTH)
    return Text(f"{args[0].condition(Level.EITHER)} || {args[1].condition()}", Level.EITHER)


_SPELLING = {
    "mod": "({0} [mod] {1})",
    "neg": "(-{0})",
    "abs": "([max] {0} (-{0}))",
    "trunc": "([int] {0})",
    "floor": "(([int] {0}) - (({0} < ([int] {0})) [?] 1.0 [:] 0.0))",
    "ceil": "(([int] {0}) + (({0} > ([int] {0})) [?] 1.0 [:] 0.0))",
    **{name: f"([{name}] {{0}})" for name in ("exp", "log", "sqrt", "sin", "cos", "tan")},
    **{name: f"([{name}] {{0}} {{1}})" for name in ("min", "max")},
}


def _arithmetic(node: Apply, args: list[Text]) -> Text:
    if node.op in ("add", "sub"):
        terms = [args[0].number(Level.SUM), *(each.number(Level.PRODUCT) for each in args[1:])]
        return Text((" + " if node.op == "add" else " - ").join(terms), Level.SUM)
    if node.op in ("mul", "div"):
        sign = "*" if node.op == "mul" else "/"
        return Text(f"{args[0].number(Level.PRODUCT)} {sign} {args[1].number()}", Level.PRODUCT)
    atoms = [each.number() for each in args]
    if node.op == "pow":
        has_float = any(isinstance(each, Const) for each in node.args)
        return Text(f"({atoms[0]} ^ {atoms[1]})" if has_float else f"((1.0 * {atoms[0]}) ^ {atoms[1]})")
    return Text(_SPELLING[node.op].format(*atoms))
