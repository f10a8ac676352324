"""Lint: warnings about text that is valid, but probably does not do what its author meant."""

from epika.compiler.front.context import Context
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Span, error
from epika.dsl.parser import names_in
from epika.dsl.words import OTHER_DATE

_YEARS = range(1800, 2200)


def lint(context: Context) -> None:
    _warn_of_unused(context)
    _warn_of_likely_mistakes(context)


def _warn_of_unused(context: Context) -> None:
    skipped: dict[str, Span] = {}
    used: set[str] = set()
    for node in context.declared.nodes:
        if isinstance(node, s.Reference):
            used.add(node.name.text)
        elif isinstance(node, s.Skipped):
            skipped.setdefault(node.what, node.span)
            used.update(name.text for name in names_in(node.span))
    for what, span in skipped.items():
        context.report.warn(Code.SKIPPED, f"{what} only drives KaSim's own output, and is skipped", span)
    if context.report.errors:  # a variable's only use may be misspelt, or in a statement that did not parse
        return
    # A fit reports a formula such as R0, which nothing else need use.
    fitted = bool(context.declared.all(s.Data))
    for name, declaration in context.declared.values.items():
        if not isinstance(declaration, s.Variable) or (fitted and context.names_in(declaration.value)):
            continue
        if not declaration.observed and name not in used:
            context.report.warn(Code.UNUSED, f"variable '{name}' is never used", declaration.name.span)


def _warn_of_likely_mistakes(context: Context) -> None:
    for node in context.declared.nodes:
        if isinstance(node, s.Trigger) and node.kind in ("at", "every", "window"):
            for time in filter(None, node.arguments):
                with context.report.attempt():
                    _check_time(context, time)
        elif isinstance(node, s.Transfer) and node.verb in ("move", "remove"):
            amount = node.amount
            if isinstance(amount, s.Number) and 0 < amount.value < 1:
                hint = f"for a share, write {node.amount.span.text} * |PATTERN|"
                message = "this is a number of agents, not a share"
                context.report.warn(Code.DOUBTFUL, message, node.amount.span, hint)


def _check_time(context: Context, time: s.Expression) -> None:
    if OTHER_DATE.fullmatch(time.span.text):
        hint = "write a date as 2020-03-23; for arithmetic, put spaces around the signs"
        raise error(Code.DATE, f"{time.span.text} could be a date or arithmetic", time.span, hint)
    if context.calendar and time.span.text.isdecimal() and isinstance(time, s.Number):
        year = time.value
        if year in _YEARS and 0 <= year - context.calendar.start.year <= 100:
            message = f"this is {year:.0f} {context.calendar.unit} after the start, not the year"
            context.report.warn(Code.DOUBTFUL, message, time.span, f"for the year, write {year:.0f}-01-01")
