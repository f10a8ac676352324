"""Warns where a `.ka` file does not get KaSim's answer, because that answer is a fault or an artefact."""

import math
from collections.abc import Iterator

from epika.compiler.analysis.dependence import (
    assignments,
    below,
    dependents,
    is_idempotent,
    reached,
    rule_expressions,
    transfers,
)
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.front.context import Context
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import ONE, TIME, ZERO, Expr
from epika.compiler.ir.model import RuleModel, Token
from epika.compiler.ir.patterns import Count, Embeddings
from epika.compiler.ir.timeline import Alarm, At, When, While
from epika.compiler.ir.times import snap_time
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Diagnostic, Span, diagnostic


def departures(model: RuleModel, context: Context) -> Iterator[Diagnostic]:
    if any(each.span.source.is_kappa for each in context.declared.statements):
        yield from _integer_powers(context)
        yield from _uses_of_time(model)
        yield from _applications(model)
        yield from _overwritten_variables(model)
        yield from _alarms_at_one_time(model)


def _warning(message: str, span: Span, hint: str = "") -> Diagnostic:
    return diagnostic(Code.UNLIKE_KASIM, message, span, hint)


def _integer_powers(context: Context) -> Iterator[Diagnostic]:
    """KaSim's power of two integers is right only for the exponents 0, 1, 3, 7 and so on, and below 0."""
    for node in context.declared.nodes:
        if not (isinstance(node, s.Call) and node.function == "^" and node.span.source.is_kappa):
            continue
        exponent = node.arguments[1]
        while isinstance(exponent, s.Group):
            exponent = exponent.inner
        match exponent:
            case s.Call(function="negative", arguments=(s.Number(),)):
                continue
            case s.Number(value=value) if (value + 1).is_integer() and int(value + 1).bit_count() == 1:
                continue
        if all(map(context.kappa.may_be_integer, node.arguments)):
            message = "KaSim gets powers of integers wrong, such as 3 for 3^2; Epika computes the true power"
            yield _warning(message, node.span, "for the same result in both, write the exponent as 2.0")


def _applications(model: RuleModel) -> Iterator[Diagnostic]:
    for action in (each for each in transfers(model.entries) if each.span.source.is_kappa):
        changes = reached(model, (change for _, change in action.rewrite.tokens))
        if action.amount != ONE and any(isinstance(each, Count | Embeddings | Token) for each in changes):
            message = "KaSim evaluates a token's change for each application, and Epika once for all"
            yield _warning(message, action.span)
        if any(
            change.relative and change.value > 0 for part in action.rewrite.parts for change in part.changes
        ):
            message = "KaSim ends the run if this takes a counter past its bound; Epika skips such a match"
            yield _warning(message, action.span)


def _overwritten_variables(model: RuleModel) -> Iterator[Diagnostic]:
    """A repeating `%mod` that sets constants does not wait for an event, so that every method can run it."""
    repeating = [each for each in model.entries if each.span.source.is_kappa and is_idempotent(model, each)]
    others = {each.variable for each in assignments(set(model.entries).difference(repeating))}
    for action in (each for each in assignments(repeating) if each.variable in others):
        message = "KaSim undoes another change to this variable at the next event, and Epika at once"
        yield _warning(message, action.span)


def _alarms_at_one_time(model: RuleModel) -> Iterator[Diagnostic]:
    """KaSim runs an alarm only when time is about to pass, and so fires instant rules between two."""
    infinities = Infinities(model, model.entries)
    rates = (each.rate for rule in model.rules for each in rule.instances if isinstance(each.rate, Expr))
    if all(infinities.when(rate) == ZERO for rate in rates):
        return
    once, periods = set[float](), set[float]()
    for entry in (each for each in model.entries if each.span.source.is_kappa):
        if not isinstance(trigger := entry.trigger, At | Alarm):
            continue
        time = evaluate(model, trigger.time if isinstance(trigger, At) else trigger.period)
        if not 0 < time < math.inf:
            continue
        if isinstance(trigger, At):
            shared = time in once or any(snap_time(time / each).is_integer() for each in periods)
        else:
            shared = bool(periods) or any(snap_time(each / time).is_integer() for each in once)
        (once if isinstance(trigger, At) else periods).add(time)
        if shared:
            message = "KaSim fires instant rules between alarms that share a time, and Epika after the last"
            yield _warning(message, entry.span, "for the same result in both, join the alarms into one")


def _uses_of_time(model: RuleModel) -> Iterator[Diagnostic]:
    uses = [
        (rule.span, list(rule_expressions(rule)), "keeps this rate fixed between events", "follows it")
        for rule in model.rules
    ]
    uses += [
        (entry.span, [entry.trigger.condition], "tests this condition only at events", "fires on time")
        for entry in model.entries
        if isinstance(entry.trigger, When | While)
    ]
    uses += [
        (each.span, [each.follows], "updates this variable only at events", "follows it")
        for each in model.variables.values()
        if each.follows
    ]
    roots = (each for _, own, _, _ in uses for each in own)
    timed = dependents(roots, lambda node: node == TIME, lambda node: below(model, node))
    for span, own, theirs, ours in uses:
        if span.source.is_kappa and not timed.isdisjoint(own):
            hint = "the results differ only where events are far apart"
            yield _warning(f"KaSim {theirs} although it reads [T]; Epika {ours}", span, hint)
