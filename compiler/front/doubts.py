"""Warnings about text that is sound, but may well not mean what its author thinks."""

import math

from epika.compiler.front.context import Context
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error
from epika.dsl.words import OTHER_DATE

_YEARS = range(1800, 2200)


def warn_of_doubts(context: Context) -> None:
    instant = []
    for node in context.declared.nodes:
        if isinstance(node, s.Trigger) and node.kind in ("at", "every", "window"):
            for time in filter(None, node.arguments):
                _check_time(context, time)
        elif isinstance(node, s.Transfer) and node.verb in ("move", "remove"):
            if isinstance(node.amount, s.Number) and 0 < node.amount.value < 1:
                hint = f"for a share, write {node.amount.span.text} * |PATTERN|"
                context.report.warn(
                    Code.DOUBTFUL, "this is a number of agents, not a share", node.amount.span, hint
                )
        elif isinstance(node, s.Rate) and node.span.source.is_kappa and _is_infinite(node.value):
            instant.append(node)
    if len(instant) > 1:
        message = "Epika picks among inf rules by their numbers of matches, and KaSim picks evenly"
        hint = "results differ if these rules compete for the same agents"
        context.report.warn(Code.UNLIKE_KASIM, message, instant[1].span, hint)


def _is_infinite(node: s.Expression) -> bool:
    return any(isinstance(each, s.Number) and each.value == math.inf for each in s.walk(node))


def _check_time(context: Context, time: s.Expression) -> None:
    if OTHER_DATE.fullmatch(time.span.text):
        hint = "write a date as 2020-03-23; for arithmetic, put spaces around the signs"
        raise error(Code.DATE, f"{time.span.text} could be a date or arithmetic", time.span, hint)
    if context.start and time.span.text.isdecimal() and isinstance(time, s.Number):
        year = time.value
        if year in _YEARS and 0 <= year - context.start.year <= 100:
            message = f"this is {year:.0f} days after the start, not the year"
            context.report.warn(Code.DOUBTFUL, message, time.span, f"for the year, write {year:.0f}-01-01")
