"""Spells names and expressions in the part of Kappa that KaSim gets right.

Every number is written as a float, since KaSim computes powers of integers wrongly.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from epika.backends.exports.names import transliterated
from epika.compiler.ir.expr import TIME, Apply, Const, Expr, Var, arguments_of, fold
from epika.compiler.printing.infix import (
    ARITHMETIC,
    InfixPrinter,
    Notation,
    Precedence,
    Printed,
    Spelling,
    infix,
)
from epika.dsl.diagnostics import printable
from epika.dsl.words import RESERVED

_KEYWORDS = RESERVED | {"inf", "INF", "total", "after"}
_ATOM, _TEST, _OR = Precedence.ATOM, Precedence.COMPARISON, Precedence.OR


def label(name: str) -> str:
    """Returns a name for a variable or a rule, which may stand between single quotes."""
    return printable(re.sub("[\n\r]", " ", name)).replace("'", "’") or "_"


def identifier(name: str, signs: str = "") -> str:
    """Returns a name for an agent, a site or a token, which cannot be quoted. It may contain `signs`."""
    text = "".join(
        f"u{ord(each):x}" if not each.isascii() else each if each.isalnum() or each in signs else "_"
        for each in transliterated(name)
    )
    text = text if text[:1].isalpha() else f"n{text}"
    return f"{text}_" if text in _KEYWORDS else text


def state_name(name: str) -> str:
    return identifier(name, "+-")


def comment(text: str) -> str:
    """Returns a comment of one line. It has no backslash, which could join it to the next line."""
    return "// " + printable(" ".join(text.split())).replace("\\", "/")


def literal(value: float) -> Printed:
    if math.isnan(value):
        return Printed("(0.0 / 0.0)")
    text = "INF" if math.isinf(value) else repr(float(abs(value)))
    return Printed(f"(-{text})" if value < 0 else text)


def _to_condition(number: Printed) -> Printed:
    text = number.text
    return Printed({"1.0": "[true]", "0.0": "[false]"}.get(text, f"({text} < 0.0 || {text} > 0.0)"), _TEST)


_FUNCTIONS = {
    "pow": "({0} ^ {1})",
    "mod": "({0} [mod] {1})",
    "neg": "(-{0})",
    "abs": "([max] {0} (-{0}))",
    "trunc": "([int] {0})",
    "floor": "(([int] {0}) - (({0} < ([int] {0})) [?] 1.0 [:] 0.0))",
    "ceil": "(([int] {0}) + (({0} > ([int] {0})) [?] 1.0 [:] 0.0))",
    **{name: f"([{name}] {{0}})" for name in ("exp", "log", "sqrt", "sin", "cos", "tan")},
    "log10": "(([log] {0}) / ([log] 10.0))",
    **{name: f"([{name}] {{0}} {{1}})" for name in ("min", "max")},
}
_NOTATION = Notation(
    {
        **ARITHMETIC,
        **{name: Spelling(form, _ATOM, (_ATOM,)) for name, form in _FUNCTIONS.items()},
        "add": infix(" + ", Precedence.SUM, Precedence.SUM, Precedence.PRODUCT),
        "mul": infix(" * ", Precedence.PRODUCT, Precedence.PRODUCT, _ATOM),
        "if": Spelling("(({0}) [?] {1} [:] {2})", _ATOM, (_OR, _ATOM)),
        "not": Spelling("([not] ({0}))", _TEST),
        "and": infix(" && ", Precedence.AND),
        "or": infix(" || ", _OR, _OR, _TEST),
    },
    literal,
    to_number=Spelling("(({0}) [?] 1.0 [:] 0.0)"),
    to_condition=_to_condition,
)


class _Traits(NamedTuple):
    varies: bool
    timed: bool
    may_be_nan: bool


def _traits(node: Expr, args: list[_Traits]) -> _Traits:
    if not args:
        return _Traits(not isinstance(node, Const), node == TIME, False)
    varies, timed, may_be_nan = map(any, zip(*args, strict=True))
    partial = (
        isinstance(node, Apply) and node.op in ("div", "mod", "log", "log10", "sqrt") and args[-1].varies
    )
    return _Traits(varies, timed, may_be_nan or partial)


class KappaPrinter(InfixPrinter):
    """Prints expressions as Kappa. A variable must be in `formulas` before it is printed."""

    def __init__(self, leaf: Callable[[Expr], Printed], formulas: Mapping[str, Expr]) -> None:
        super().__init__(_NOTATION, leaf)
        self._formulas = formulas
        self._traits: dict[Expr, _Traits] = {}

    def atom(self, expression: Expr) -> str:
        return self.number(expression, _ATOM)

    def operands(self, node: Expr) -> Sequence[Expr]:
        """Returns a node's arguments, or a variable's formula."""
        return (self._formulas[node.name],) if isinstance(node, Var) else arguments_of(node)

    def operation(self, node: Apply, operands: Sequence[Printed]) -> Printed:
        if node.op in ("lt", "le", "eq"):
            return self._comparison(node, *map(self.as_number, operands))
        if node.op == "pow" and not any(isinstance(each, Const) for each in node.args):
            operands = [Printed(f"(1.0 * {self.as_number(operands[0]).within(_ATOM)})"), operands[1]]
        return super().operation(node, operands)

    def _comparison(self, node: Apply, first: Printed, second: Printed) -> Printed:
        """Prints a comparison. Kappa has no `<=`, and KaSim refuses `=` on values that depend on time."""
        a, b, flipped = first.text, second.text, isinstance(node.args[0], Const)
        traits = fold(node, _traits, self._traits, self.operands)
        if node.op == "lt":
            tests = [f"{b} > {a}" if flipped else f"{a} < {b}"]
        elif node.op == "eq" and not traits.timed:
            tests = [f"{a} = {b}"]
        else:
            tests = [f"([not] ({b} < {a}))" if flipped else f"([not] ({a} > {b}))"]
            if node.op == "eq":
                tests.append(f"([not] ({a} < {b}))")
            if traits.may_be_nan:
                tests.append(f"{a} - {second.within(_ATOM)} < INF")
        if self._traits[node.args[0]].may_be_nan:
            tests.append(f"([not] ({a} < (-INF)))")  # KaSim takes NaN for less than any number.
        return Printed(" && ".join(tests), Precedence.AND if len(tests) > 1 else _TEST)
