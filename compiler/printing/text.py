"""Expressions in Epika's own syntax."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import IntEnum, auto
from typing import NamedTuple

from epika.compiler.expand.labels import pattern_label, quoted
from epika.compiler.ir.expr import Apply, Const, EndTime, Expr, Time, Var, fold
from epika.compiler.ir.model import Events, Fired, RuleModel, Series, Token
from epika.compiler.ir.patterns import Count
from epika.compiler.printing.tidy import as_fraction, tidy
from epika.dsl.words import RESERVED


class _Binding(IntEnum):
    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARISON = auto()
    SUM = auto()
    PRODUCT = auto()
    MODULO = auto()
    SIGN = auto()
    POWER = auto()
    ATOM = auto()


class _Text(NamedTuple):
    text: str
    binding: _Binding = _Binding.ATOM

    def within(self, least: _Binding) -> str:
        return self.text if self.binding >= least else f"({self.text})"


# The sign, how tightly it binds, and the least that its first and its other operands must.
_INFIX = {
    "or": (" || ", _Binding.OR, _Binding.OR, _Binding.OR),
    "and": (" && ", _Binding.AND, _Binding.AND, _Binding.AND),
    "lt": (" < ", _Binding.COMPARISON, _Binding.SUM, _Binding.SUM),
    "le": (" <= ", _Binding.COMPARISON, _Binding.SUM, _Binding.SUM),
    "eq": (" == ", _Binding.COMPARISON, _Binding.SUM, _Binding.SUM),
    "add": (" + ", _Binding.SUM, _Binding.SUM, _Binding.SUM),
    "sub": (" - ", _Binding.SUM, _Binding.SUM, _Binding.PRODUCT),
    "mul": (" * ", _Binding.PRODUCT, _Binding.PRODUCT, _Binding.PRODUCT),
    "div": (" / ", _Binding.PRODUCT, _Binding.PRODUCT, _Binding.MODULO),
    "mod": (" [mod] ", _Binding.MODULO, _Binding.MODULO, _Binding.SIGN),
    "pow": ("^", _Binding.POWER, _Binding.ATOM, _Binding.SIGN),
}
_PREFIX = {
    "not": ("[not] ", _Binding.NOT, _Binding.ATOM),
    "neg": ("-", _Binding.SIGN, _Binding.ATOM),
    "trunc": ("[int] ", _Binding.SIGN, _Binding.ATOM),
}
_PRIMITIVES: dict[Expr, str] = {Time(): "[T]", EndTime(): "[Tmax]", Events(): "[E]"}


class TextPrinter:
    """`leaf` spells any leaf but a number, as one operand. Rates are printed in their `tidy` form."""

    def __init__(self, leaf: Callable[[Expr], str]) -> None:
        self._leaf = leaf
        self._tidied: dict[Expr, Expr] = {}
        self._printed: dict[Expr, _Text] = {}

    def __call__(self, expression: Expr) -> str:
        return self._print(expression).text

    def factor(self, expression: Expr) -> str:
        """In parentheses, if it would need them in a product."""
        return self._print(expression).within(_Binding.PRODUCT)

    def operand(self, expression: Expr) -> str:
        """In parentheses, unless it is a single operand or its negative."""
        printed = self._print(expression)
        return printed.text if printed.binding == _Binding.SIGN else printed.within(_Binding.ATOM)

    def _print(self, expression: Expr) -> _Text:
        return fold(tidy(expression, self._tidied), self._visit, self._printed)

    def _visit(self, node: Expr, args: list[_Text]) -> _Text:
        if not isinstance(node, Apply):
            return _number(node.value) if isinstance(node, Const) else _Text(self._leaf(node))
        if node.op in _INFIX:
            sign, binding, first, rest = _INFIX[node.op]
            return _Text(
                sign.join([args[0].within(first), *(each.within(rest) for each in args[1:])]), binding
            )
        if node.op in _PREFIX:
            sign, binding, least = _PREFIX[node.op]
            return _Text(sign + args[0].within(least), binding)
        return _Text(f"{node.op}({', '.join(each.text for each in args)})")


def _number(value: float) -> _Text:
    if math.isnan(value):
        return _Text("0/0", _Binding.PRODUCT)
    if value in (math.pi, 2 * math.pi):
        return _Text("[pi]") if value == math.pi else _Text("2 * [pi]", _Binding.PRODUCT)
    fraction = as_fraction(value)
    text = f"{value:.15g}" if fraction is None else str(fraction)
    return _Text(text, _Binding.PRODUCT if "/" in text else _Binding.SIGN if value < 0 else _Binding.ATOM)


def split_index(name: str) -> tuple[str, list[str]]:
    """`v[child,north]` as its family and its members."""
    family, _, members = name.partition("[")
    if not (family and members.endswith("]")):
        return name, []
    return family, [member.strip() for member in members[:-1].split(",")]


def written(name: str) -> str:
    """A variable's name, with the quotes that it needs."""
    family, members = split_index(name)
    family = f"'{family}'" if family in (*RESERVED, "inf", "INF") else quoted(family)
    index = ", ".join(each if each.removeprefix("-").isdecimal() else quoted(each) for each in members)
    return f"{family}[{index}]" if members else family


def spelling(model: RuleModel, leaf: Expr) -> str:
    """A leaf of the rule model, as a model would write it."""
    match leaf:
        case Var() | Series():
            return written(leaf.name)
        case Token():
            return f"|{quoted(leaf.name)}|"
        case Count():
            return f"|{pattern_label(model, leaf.pattern)}|"
        case Fired():
            last = "" if leaf.last is None else f", last={_number(leaf.last).text}"
            return f"fired('{leaf.rule}'{last})"
    return _PRIMITIVES[leaf]
