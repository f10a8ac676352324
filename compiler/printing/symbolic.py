"""Converts expressions to sympy node by node, so that a user's text is never parsed or evaluated."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import sympy

from epika.compiler.ir.expr import Apply, Const, Expr, fold
from epika.compiler.printing.infix import as_fraction
from epika.compiler.printing.system import without_guards
from epika.dsl.diagnostics import Code, error

Symbolic = Any
"""A sympy expression. Sympy has no type annotations."""


def _as_condition(value: Symbolic) -> Symbolic:
    return value if _is_condition(value) else sympy.Ne(value, 0)


def _is_condition(value: Symbolic) -> bool:
    return not isinstance(value, sympy.Expr)


def _cases(*pieces: tuple[Symbolic, Symbolic]) -> Symbolic:
    """Builds a `Piecewise` without simplifying it, since sympy can loop forever on some conditions."""
    return sympy.Piecewise(*pieces, evaluate=False)


def _as_number(value: Symbolic) -> Symbolic:
    return _cases((1, value), (0, True)) if _is_condition(value) else value


def _trunc(value: Symbolic) -> Symbolic:
    return sympy.sign(value) * sympy.floor(sympy.Abs(value))


def _power(base: Symbolic, exponent: Symbolic) -> Symbolic:
    """Makes a huge whole exponent a float, since sympy would otherwise compute the power exactly."""
    return base ** (sympy.Float(exponent) if exponent.is_Integer and abs(exponent) > 1000 else exponent)


_LOGIC = {"not": sympy.Not, "and": sympy.And, "or": sympy.Or}
_ARITHMETIC: dict[str, Callable[..., Symbolic]] = {
    "add": sympy.Add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": _power,
    "mod": lambda a, b: a - b * _trunc(a / b),
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "floor")},
    "log10": lambda a: sympy.log(a, 10),
    "abs": sympy.Abs,
    "ceil": sympy.ceiling,
    "trunc": _trunc,
    "min": sympy.Min,
    "max": sympy.Max,
    "lt": lambda a, b: sympy.Gt(b, a) if a.is_number else sympy.Lt(a, b),
    "le": lambda a, b: sympy.Ge(b, a) if a.is_number else sympy.Le(a, b),
    "eq": sympy.Eq,
}


class SympyPrinter:
    """Converts expressions without the guards on rates. `leaf` converts every leaf but a constant."""

    def __init__(self, leaf: Callable[[Expr], Symbolic]) -> None:
        self._leaf = leaf
        self._unguarded: dict[Expr, Expr] = {}
        self._printed: dict[Expr, Symbolic] = {}

    def __call__(self, expression: Expr) -> Symbolic:
        try:
            return _as_number(fold(without_guards(expression, self._unguarded), self._visit, self._printed))
        except (TypeError, ValueError, RecursionError):
            message = "sympy cannot express one of this model's formulas"
            hint = "it may compare something undefined, such as 0/0; the equations as text need no sympy"
            raise error(Code.UNSUPPORTED, message, hint=hint) from None

    def _visit(self, node: Expr, args: list[Symbolic]) -> Symbolic:
        if not isinstance(node, Apply):
            return _number(node.value) if isinstance(node, Const) else self._leaf(node)
        if node.op in _LOGIC:
            return _LOGIC[node.op](*map(_as_condition, args))
        if node.op == "if":
            return _cases((_as_number(args[1]), _as_condition(args[0])), (_as_number(args[2]), True))
        return _ARITHMETIC[node.op](*map(_as_number, args))


def _number(value: float) -> Symbolic:
    fraction = as_fraction(value)
    return sympy.Float(value) if fraction is None else sympy.Rational(*fraction.as_integer_ratio())
