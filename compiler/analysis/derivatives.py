"""Differentiates expressions. Derivatives that are always zero are left out.

A function that jumps, such as a comparison or `floor`, counts as constant, and at a kink one side is taken.
Counts are never negative, so a rate with no matches takes its derivative from the right.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, cast

from epika.compiler.ir.expr import ONE, ZERO, Amount, Apply, Expr, apply, fold, total

Gradient = dict[Amount, Expr]

# An operation's derivative with respect to each argument, from its own value and its arguments.
_FACTORS: dict[str, Callable[..., tuple[Expr, ...]]] = {
    "sub": lambda _, a, b: (ONE, -ONE),
    "mul": lambda _, a, b: (b, a),
    "div": lambda value, a, b: (ONE / b, -value / b),
    "pow": lambda value, a, b: (
        apply("if", b, b * apply("pow", a, b - 1), 0),
        apply("if", value, value * apply("log", a), 0),
    ),
    "mod": lambda _, a, b: (ONE, -apply("trunc", a / b)),
    "neg": lambda _, a: (-ONE,),
    "exp": lambda value, a: (value,),
    "log": lambda _, a: (ONE / a,),
    "log10": lambda _, a: (ONE / (a * apply("log", 10)),),
    "sqrt": lambda value, a: (ONE / (value * 2),),
    "sin": lambda _, a: (apply("cos", a),),
    "cos": lambda _, a: (-apply("sin", a),),
    "tan": lambda value, a: (value * value + 1,),
    "abs": lambda _, a: (apply("if", apply("lt", a, 0), -1, 1),),
    "valid": lambda *_: (ONE,),
}


def gradients(roots: Iterable[Expr]) -> list[Gradient]:
    """Differentiates by each `Amount` as a whole, so that a sum of many slots gives one derivative."""
    return cast(list[Gradient], partial_derivatives(roots, lambda leaf: isinstance(leaf, Amount)))


def partial_derivatives(roots: Iterable[Expr], varies: Callable[[Expr], bool]) -> list[dict[Expr, Expr]]:
    """Differentiates by each leaf that `varies`."""

    def visit(node: Expr, below: list[dict[Any, Expr]]) -> dict[Any, Expr]:
        return _gradient(node, below) if isinstance(node, Apply) else {node: ONE} if varies(node) else {}

    known: dict[Expr, dict[Any, Expr]] = {}
    return [fold(root, visit, known) for root in roots]


def jacobian(roots: Iterable[Expr]) -> list[dict[int, Expr]]:
    """Differentiates with respect to each slot."""
    rows = []
    for gradient in gradients(roots):
        terms = defaultdict(list)
        for leaf, derivative in gradient.items():
            for slot in leaf.slots:
                terms[slot].append(derivative)
        rows.append({slot: total(terms[slot]) for slot in sorted(terms)})
    return rows


def _gradient(node: Apply, below: list[Gradient]) -> Gradient:
    if not any(below):
        return {}
    if node.op == "if":
        return _either(node.args[0], below[1], below[2])
    if node.op in ("min", "max"):
        first, second = below if node.op == "min" else reversed(below)
        return _either(apply("le", *node.args), first, second)
    if node.op == "add":
        return _sum(below)
    if node.op == "gate":
        matches, rate = node.args
        gated = {leaf: apply("gate", matches, each) for leaf, each in below[1].items()}
        return _sum([_scaled(rate, below[0]), gated])
    if node.op in _FACTORS:
        return _sum(map(_scaled, _FACTORS[node.op](node, *node.args), below))
    return {}


def _either(condition: Expr, first: Gradient, second: Gradient) -> Gradient:
    """Selects a branch without multiplying by the test, since the other branch may be NaN."""
    return {leaf: apply("if", condition, first.get(leaf, 0), second.get(leaf, 0)) for leaf in first | second}


def _scaled(factor: Expr, gradient: Gradient) -> Gradient:
    return {leaf: factor * each for leaf, each in gradient.items()}


def _sum(parts: Iterable[Gradient]) -> Gradient:
    terms = defaultdict(list)
    for part in parts:
        for leaf, each in part.items():
            terms[leaf].append(each)
    return {leaf: found for leaf, each in terms.items() if (found := total(each)) != ZERO}
