"""Prints expressions in infix notation, for any target language that a `Notation` describes.

This module decides where parentheses go, and where a condition must be turned into a number or a number
into a condition. It does not recurse, so a tree may have any depth.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from fractions import Fraction
from typing import NamedTuple

from epika.compiler.ir.expr import Apply, Const, Expr, fold


class Precedence(IntEnum):
    """How tightly an operator binds, from the loosest to the tightest."""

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


class Printed(NamedTuple):
    """The text of an expression, and the precedence of its outermost operator."""

    text: str
    precedence: Precedence = Precedence.ATOM

    @property
    def is_condition(self) -> bool:
        return self.precedence <= Precedence.COMPARISON

    def within(self, least: Precedence) -> str:
        """Returns the text, in parentheses if its precedence is below `least`."""
        return self.text if self.precedence >= least else f"({self.text})"


@dataclass(frozen=True)
class Spelling:
    """How a language writes one operation."""

    form: str
    """A format string with `{0}`, `{1}` and so on for the operands, or with `{all}` for all of them."""
    precedence: Precedence = Precedence.ATOM
    operands: tuple[Precedence, ...] = (Precedence.OR,)
    """The least precedence that each operand can have without parentheses. The last one repeats."""
    separator: str = ", "
    """What stands between the operands in `{all}`."""

    def __call__(self, *operands: Printed) -> Printed:
        last = len(self.operands) - 1
        texts = [each.within(self.operands[min(place, last)]) for place, each in enumerate(operands)]
        return Printed(self.form.format(*texts, all=self.separator.join(texts)), self.precedence)


def infix(sign: str, precedence: Precedence, *operands: Precedence) -> Spelling:
    """Returns the spelling of an operator that stands between its operands."""
    return Spelling("{all}", precedence, operands or (precedence,), sign)


ARITHMETIC: Mapping[str, Spelling] = {
    "lt": infix(" < ", Precedence.COMPARISON, Precedence.SUM),
    "le": infix(" <= ", Precedence.COMPARISON, Precedence.SUM),
    "eq": infix(" == ", Precedence.COMPARISON, Precedence.SUM),
    "add": infix(" + ", Precedence.SUM),
    "sub": infix(" - ", Precedence.SUM, Precedence.SUM, Precedence.PRODUCT),
    "mul": infix(" * ", Precedence.PRODUCT),
    "div": infix(" / ", Precedence.PRODUCT, Precedence.PRODUCT, Precedence.MODULO),
}
"""The spellings that most languages share."""
_CONDITION_OPERANDS = {"not": 1, "and": 2, "or": 2, "if": 1}
"""How many of an operation's first operands are conditions. All other operands are numbers."""


@dataclass(frozen=True)
class Notation:
    """Describes how a language writes expressions."""

    spellings: Mapping[str, Spelling]
    """By the name of the operation."""
    literal: Callable[[float], Printed]
    call: str = "{op}({{all}})"
    """Gives the form of an operation that is not in `spellings`, when it is formatted with its name."""
    to_number: Callable[[Printed], Printed] | None = None
    """Turns a condition into 1 or 0, in a language in which the two are different types."""
    to_condition: Callable[[Printed], Printed] | None = None
    """Tests whether a number differs from 0, in such a language."""


class InfixPrinter:
    """Prints expressions in one notation, and each shared subexpression only once.

    `leaf` prints every leaf that is not a constant. A subclass can override `operation` where a language
    needs more than a table of spellings.
    """

    def __init__(self, notation: Notation, leaf: Callable[[Expr], Printed]) -> None:
        self._notation, self._leaf = notation, leaf
        self._printed: dict[Expr, Printed] = {}

    def printed(self, expression: Expr) -> Printed:
        return fold(expression, self._visit, self._printed)

    def number(self, expression: Expr, least: Precedence = Precedence.OR) -> str:
        """Prints an expression as a number, in parentheses if its precedence is below `least`."""
        return self.as_number(self.printed(expression)).within(least)

    def condition(self, expression: Expr, least: Precedence = Precedence.OR) -> str:
        """Prints an expression as a condition, in parentheses if its precedence is below `least`."""
        return self.as_condition(self.printed(expression)).within(least)

    def as_number(self, printed: Printed) -> Printed:
        convert = self._notation.to_number
        return convert(printed) if convert and printed.is_condition else printed

    def as_condition(self, printed: Printed) -> Printed:
        convert = self._notation.to_condition
        return convert(printed) if convert and not printed.is_condition else printed

    def operation(self, node: Apply, operands: Sequence[Printed]) -> Printed:
        """Prints an operation. Its operands are printed already, but not yet converted or parenthesised."""
        spelling = self._notation.spellings.get(node.op) or Spelling(self._notation.call.format(op=node.op))
        tests = _CONDITION_OPERANDS.get(node.op, 0)
        return spelling(*map(self.as_condition, operands[:tests]), *map(self.as_number, operands[tests:]))

    def _visit(self, node: Expr, operands: list[Printed]) -> Printed:
        if isinstance(node, Apply):
            return self.operation(node, operands)
        return self._notation.literal(node.value) if isinstance(node, Const) else self._leaf(node)


def as_fraction(value: float) -> Fraction | None:
    """Returns the whole number or the fraction, such as 1/7, that a number is easier to read as, if any."""
    if not math.isfinite(value) or value.is_integer():
        return Fraction(value) if abs(value) < 1e15 else None
    near = Fraction(value).limit_denominator(1000) if len(repr(value)) > 12 else None
    return near if near is not None and float(near) == value else None
