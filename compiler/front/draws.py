"""Translates the value of an action or an initial amount, which may have random draws in it."""

from epika.compiler.analysis.dependence import dependents
from epika.compiler.front.context import Context, Scope
from epika.compiler.ir.expr import ONE, ZERO, Apply, Expr, apply, postorder, rewrite
from epika.compiler.ir.links import Draw, within
from epika.compiler.ir.timeline import Drawn, Sample
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Span
from epika.dsl.words import DISTRIBUTIONS


def translate_with_draws(context: Context, node: s.Expression, scope: Scope) -> Expr:
    outer = context.drawing
    context.drawing = any(
        isinstance(each, s.Call) and each.function in DISTRIBUTIONS for each in s.walk(node)
    )
    try:
        return context.translate(node, scope)
    finally:
        context.drawing = outer


def sampled(value: Expr, span: Span) -> tuple[tuple[Sample, ...], Expr]:
    """Return new draws for a value, and the value in terms of their results."""
    random = dependents([value], lambda node: isinstance(node, Draw), within)
    if not random:
        return (), value
    nodes = [node for node in postorder([value], within) if node in random]
    needed: dict[Expr, Expr] = {value: ONE}
    for node in reversed(nodes):
        for place, argument in enumerate(within(node)):
            condition = needed[node]
            if place and isinstance(node, Apply) and node.op == "if":
                condition = apply(
                    "if", condition, node.args[0] if place == 1 else apply("not", node.args[0]), 0
                )
            needed[argument] = apply("or", needed[argument], condition) if argument in needed else condition
    results = {node: Drawn() for node in nodes if isinstance(node, Draw)}
    known: dict[Expr, Expr] = dict(results.items())

    def read(expression: Expr) -> Expr:
        return rewrite(expression, lambda leaf: leaf, known)

    samples = []
    for draw, result in results.items():
        first, second, *_ = (*draw.arguments, ZERO)
        samples.append(
            Sample(result, draw.distribution, (read(first), read(second), read(needed[draw])), span)
        )
    return tuple(samples), read(value)
