"""Recognises differences that are zero but for rounding, such as `1 - 0.9 - 0.1`.

Beside each value it derives a magnitude, which is what the formula would give if no terms cancelled. The
rounding error is a few ulps of that (a running error bound: Higham, Accuracy and Stability, section 3.3).
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from epika.compiler.analysis.dependence import below, is_steady
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import ROUNDING, Amount, Apply, Const, Expr, apply, fold, postorder, total
from epika.compiler.ir.model import RuleModel


class _Rounded(NamedTuple):
    value: Expr
    magnitude: Expr | None
    """None stands for the absolute value, where nothing can have cancelled."""

    def size(self) -> Expr:
        return apply("abs", self.value) if self.magnitude is None else self.magnitude


class RoundingRemover:
    """Rewrites expressions whose variables are written out, so that each such difference is exactly zero.

    A difference that `varies` within a kernel is left alone, which keeps it smooth. The rate that it is part
    of gets a margin below zero instead. `drift` has the magnitude of each token that rules use up in
    fractions.
    """

    def __init__(
        self, varies: Callable[[Expr], bool] = lambda _: False, drift: Mapping[Expr, Expr] = {}
    ) -> None:
        self._varies, self._drift = varies, drift
        self._known: dict[Expr, _Rounded] = {}

    def __call__(self, expression: Expr) -> Expr:
        return fold(expression, self._visit, self._known).value

    def _visit(self, node: Expr, args: list[_Rounded]) -> _Rounded:
        if not isinstance(node, Apply):
            drift = self._drift.get(node)
            return _Rounded(node, None if drift is None else apply("abs", node) + drift)
        value, (first, *_, last) = apply(node.op, *(each.value for each in args)), (*args, args[-1])
        if node.op in ("add", "sub") and not all(map(_is_whole, node.args)):
            magnitude = total(each.size() for each in args)
            if self._varies(node):
                return _Rounded(value, magnitude)
            # Whole numbers are exact, so a difference of 1 is never put down to rounding.
            small = apply("le", apply("abs", value), apply("min", magnitude * ROUNDING, 0.5))
            return _Rounded(apply("if", small, 0, value), magnitude)
        if all(each.magnitude is None for each in args):
            return _Rounded(value, None)
        match node.op:
            case "valid" if self._varies(node):
                return _Rounded(apply("valid", first.value, first.size() * ROUNDING), None)
            case "mul":
                return _Rounded(value, first.size() * last.size())
            case "div":
                return _Rounded(value, first.size() / apply("abs", last.value))
            case "neg":
                return _Rounded(value, first.magnitude)
            case "if":
                return _Rounded(value, apply("if", first.value, args[1].size(), last.size()))
            case "min":
                return _Rounded(
                    value, apply("if", apply("lt", first.value, last.value), first.size(), last.size())
                )
        return _Rounded(value, None)


def cancels_to_zero(model: RuleModel, rate: Expr) -> bool:
    """Tests whether a constant rate is zero by a difference, which other programs may find to be negative."""
    nodes = postorder([rate], lambda node: below(model, node))
    subtracts = any(isinstance(node, Apply) and node.op in ("add", "sub") for node in nodes)
    return subtracts and is_steady(model, [rate]) and evaluate(model, rate) == 0


def _is_whole(node: Expr) -> bool:
    return isinstance(node, Amount) or (isinstance(node, Const) and node.value.is_integer())
