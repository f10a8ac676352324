"""Writes rules in edit notation: one for each value of a bound name, number of a range and delay stage."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from epika.backends.exports.kappa.agents import tested
from epika.backends.exports.kappa.model import KappaModel
from epika.backends.exports.kappa.patterns import MatchCounter, overlap
from epika.compiler.analysis.rounding import cancels_to_zero
from epika.compiler.expand.markov import MarkovRule
from epika.compiler.ir.expr import ONE, ZERO, Expr, apply
from epika.compiler.ir.model import Events, Fired, Rule
from epika.compiler.ir.patterns import Edge, Part, Pattern, Rewrite
from epika.dsl import limits


def rules_of(kappa: KappaModel) -> list[str]:
    written: list[str] = []
    for step in kappa.markov.rules:
        written += _rules(kappa, step)
        limits.check(len(written), limits.REACTIONS, "Kappa rules", step.rule.span)
    _warn_of_races(kappa)
    _warn_of_splits(kappa)
    return written


def _rules(kappa: KappaModel, step: MarkovRule) -> Iterator[str]:
    rule = step.rule
    counted = [each for each in (Fired(rule.name or ""), Events()) if step.fires and each in kappa.counters]
    tokens = (*step.rewrite.tokens, *((kappa.counters[each], ONE) for each in counted))
    shared = _rate_per_match(kappa, step) if rule.timing == "total" and step.rewrite.parts else None
    for rewrite in kappa.grounding.rewrites(replace(step.rewrite, tokens=tokens), rule.span):
        _warn_of_sharing(kappa, rule, rewrite)
        if edit := kappa.edit(rewrite):
            rate = _rate(kappa, step, rewrite) if shared is None else shared
            rate = apply("max", rate, 0) if cancels_to_zero(kappa.model, rate) else rate
            yield f"'{kappa.labels.fresh(_name(step))}' {edit} @ {kappa.printer.number(rate)}"


def _name(step: MarkovRule) -> str:
    """Returns a name such as `infection[child]` or `onset stage 2`."""
    name = step.rule.name or f"line {step.rule.span.line}"
    name += f"[{', '.join(value for _, value in step.bindings)}]" if step.bindings else ""
    return name if step.stage is None or step.fires else f"{name} stage {step.stage.low + 1}"


def _left_side(rewrite: Rewrite) -> tuple[list[Pattern], tuple[Edge, ...]]:
    return [part.pattern for part in rewrite.parts], tested(rewrite.edges)


def _rewires(rewrite: Rewrite) -> bool:
    return bool(rewrite.frees) or any(edge.action != "test" for edge in rewrite.edges)


def _rate_per_match(kappa: KappaModel, step: MarkovRule) -> Expr:
    """Divides a `total` rate by the number of matches."""
    count = MatchCounter(kappa.model.links, step.rule.span).count(*_left_side(step.rewrite))
    return apply("if", apply("lt", 0, count), step.rate / count, 0)


def _rate(kappa: KappaModel, step: MarkovRule, rewrite: Rewrite) -> Expr:
    """Returns the rate. An instant rule gets 0 if all picks share an agent, or KaSim would try for ever."""
    matches, left = MatchCounter(kappa.model.links, step.rule.span), _left_side(rewrite)
    if step.instant == ZERO or not matches.can_share(*left):
        return step.rate
    return apply("if", apply("lt", 0, matches.count(*left)), step.rate, 0)


def _warn_of_sharing(kappa: KappaModel, rule: Rule, rewrite: Rewrite) -> None:
    patterns, edges = _left_side(rewrite)
    if edges and MatchCounter(kappa.model.links, rule.span).can_share(patterns, edges):
        message = (
            f"{rule.title} matches several groups that could share an agent, "
            "and KaSim does not always keep them apart"
        )
        kappa.approximate(message, rule.span, "this matters only while there are few matches")


def _warn_of_splits(kappa: KappaModel) -> None:
    """Warns of an instant rule that becomes several in KaSim, which picks evenly among them."""
    for step in (each for each in kappa.markov.rules if each.instant != ZERO):
        rewrite, rule = step.rewrite, step.rule
        if len(rewrite.parts) > 1 and len(kappa.grounding.rewrites(rewrite, rule.span, typed=True)) > 1:
            message = (
                f"{rule.title} is instant and matches agents in several states; "
                "KaSim picks between the states evenly, not by their numbers of matches"
            )
            kappa.approximate(message, rule.span, "give it a large finite rate")


def _warn_of_races(kappa: KappaModel) -> None:
    """Warns of instant rules that compete for an agent, since KaSim ignores their numbers of matches."""
    wants: dict[Part, MarkovRule] = {}
    for step in (each for each in kappa.markov.rules if each.instant != ZERO):
        for part, (other, rival) in itertools.product(step.rewrite.parts, wants.items()):
            changing = part.changes or part.removed or other.changes or other.removed
            rewiring = _rewires(step.rewrite) or _rewires(rival.rewrite)
            alike = _left_side(step.rewrite) == _left_side(rival.rewrite)
            if (changing or rewiring) and not alike and overlap(part.pattern, other.pattern):
                message = (
                    f"{step.rule.title} and {rival.rule.title} are instant and can want the same agent; "
                    "KaSim picks between them evenly, not by their numbers of matches"
                )
                kappa.approximate(message, step.rule.span, "give them large finite rates")
                return
        wants.update(dict.fromkeys(step.rewrite.parts, step))
