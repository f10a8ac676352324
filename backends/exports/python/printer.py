"""Expressions as Python that a person can read. Its arithmetic is numpy's, which never raises."""

import math
from collections.abc import Callable
from enum import IntEnum, auto
from typing import NamedTuple

from epika.backends.exports.python.reading import Reading
from epika.compiler.ir.expr import INFINITY, ZERO, Apply, Const, Expr, apply, arguments_of, fold
from epika.compiler.printing.infix import as_fraction

_DEEPEST = 30  # Python's parser gives up on deep nesting
_LONGEST_SUM = 40
_LONGEST_REPEAT = 100  # letters; what is longer and used twice gets a name


class _Binding(IntEnum):
    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARISON = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGN = auto()
    POWER = auto()
    ATOM = auto()


class _Code(NamedTuple):
    """What binds less tightly than a sum is a `bool`."""

    text: str
    binding: _Binding = _Binding.ATOM
    depth: int = 0


# The sign, how tightly it binds, and the least that its first and its other operands must.
_INFIX = {
    "lt": (" < ", _Binding.COMPARISON, _Binding.SUM, _Binding.SUM),
    "le": (" <= ", _Binding.COMPARISON, _Binding.SUM, _Binding.SUM),
    "eq": (" == ", _Binding.COMPARISON, _Binding.SUM, _Binding.SUM),
    "add": (" + ", _Binding.SUM, _Binding.SUM, _Binding.PRODUCT),
    "sub": (" - ", _Binding.SUM, _Binding.SUM, _Binding.PRODUCT),
    "mul": (" * ", _Binding.PRODUCT, _Binding.PRODUCT, _Binding.PRODUCT),
    "div": (" / ", _Binding.PRODUCT, _Binding.PRODUCT, _Binding.SIGN),
    "pow": (" ** ", _Binding.POWER, _Binding.ATOM, _Binding.SIGN),
}
_LOGIC = {"or": _Binding.OR, "and": _Binding.AND, "not": _Binding.NOT}
_BLENDED_LOGIC = {"or": ("{0}", "1", "{1}"), "and": ("{0}", "{1}", "0"), "not": ("{0}", "0", "1")}
_NUMPY = {"mod": "fmod", "min": "minimum", "max": "maximum"}


class Printer:
    """`leaf` spells any leaf but a number. `aside` takes a formula, and gives the name that stands for it."""

    def __init__(self, reading: Reading, leaf: Callable[[Expr], str], aside: Callable[[str], str]) -> None:
        self.helpers: set[str] = set()
        """The functions that the file must define."""
        self._reading, self._leaf, self._aside = reading, leaf, aside
        self._printed: dict[Expr, _Code] = {}

    def __call__(self, expression: Expr) -> str:
        return self._code(expression).text

    def factor(self, expression: Expr) -> str:
        return _within(self._code(expression), _Binding.PRODUCT)

    def _code(self, expression: Expr) -> _Code:
        return fold(self._reading.read(expression), self._visit, self._printed)

    def _visit(self, node: Expr, args: list[_Code]) -> _Code:
        if not isinstance(node, Apply):
            return _number(node.value) if isinstance(node, Const) else _Code(self._leaf(node))
        code = self._applied(node, args)._replace(depth=1 + max(each.depth for each in args))
        if code.depth > _DEEPEST or (len(code.text) > _LONGEST_REPEAT and node in self._reading.repeated):
            return _Code(self._aside(code.text))
        return code

    def _applied(self, node: Apply, args: list[_Code]) -> _Code:
        op, texts = node.op, [each.text for each in args]
        numbers = [_within(each, _Binding.SUM) for each in args]
        if op in _LOGIC:
            return self._logic(node, args)
        if op == "if" and node.args == (
            apply("lt", apply("valid", node.args[1]), INFINITY),
            node.args[1],
            ZERO,
        ):
            return self._call("usable", numbers[1])
        if op == "if":
            return self._call("choose", *texts)
        if op in ("gate", "valid"):
            return self._call(op, *numbers)
        if node in self._reading.thresholds:
            self.helpers |= {"less", "choose"}
            return _Code(f"m.less({', '.join(numbers)}{', or_equal=True' * (op == 'le')})")
        if op == "eq" and self._reading.follows_time_alone(node):
            return self._call("coincide", *numbers, "m.t")
        if op == "add" and len(args) > _LONGEST_SUM:
            return _Code(f"sum([{', '.join(numbers)}])")
        if op in _INFIX:
            sign, binding, first, rest = _INFIX[op]
            return _Code(sign.join([_within(args[0], first), *(_within(a, rest) for a in args[1:])]), binding)
        if op == "neg":
            return _Code(f"-{_within(args[0], _Binding.POWER)}", _Binding.SIGN)
        return _Code(f"np.{_NUMPY.get(op, op)}({', '.join(numbers)})")

    def _logic(self, node: Apply, args: list[_Code]) -> _Code:
        if self._reading.has_threshold(node):
            truths = [
                code.text if self._reading.is_truth(each) else _truth(code, _Binding.OR)
                for each, code in zip(arguments_of(node), args, strict=True)
            ]
            return self._call("choose", *(each.format(*truths) for each in _BLENDED_LOGIC[node.op]))
        binding = _LOGIC[node.op]
        truths = [_truth(each, binding) for each in args]
        return _Code(f"not {truths[0]}" if node.op == "not" else f" {node.op} ".join(truths), binding)

    def _call(self, helper: str, *arguments: str) -> _Code:
        self.helpers.add(helper)
        return _Code(f"{helper}({', '.join(arguments)})")


def _within(code: _Code, least: _Binding) -> str:
    """As a number."""
    if code.binding < _Binding.SUM:
        return f"np.float64({code.text})"
    return code.text if code.binding >= least else f"({code.text})"


def _truth(code: _Code, least: _Binding) -> str:
    if code.binding >= _Binding.SUM:
        return f"{code.text} != 0"
    return code.text if code.binding >= least else f"({code.text})"


def _number(value: float) -> _Code:
    fraction = as_fraction(value)
    if fraction is not None and fraction.denominator > 1:
        return _Code(f"{fraction.numerator} / {fraction.denominator}", _Binding.PRODUCT)
    size = str(abs(fraction or value) if value else 0) if math.isfinite(value) else f"np.{abs(value)}"
    return _Code(f"-{size}", _Binding.SIGN) if value < 0 else _Code(size)


def number(value: float) -> str:
    return _number(float(value)).text
