"""Rules in edit notation: one for each value of a bound name, each number of a range and each stage."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from epika.backends.exports.kappa.bonds import tested
from epika.backends.exports.kappa.draft import Draft
from epika.backends.exports.kappa.matches import Matches, overlap
from epika.compiler.expand.steps import Step
from epika.compiler.ir.expr import ONE, ZERO, Expr, apply
from epika.compiler.ir.links import Edge
from epika.compiler.ir.model import Events, Fired, Rule
from epika.compiler.ir.patterns import Part, Pattern, Rewrite
from epika.dsl import limits


@dataclass(frozen=True)
class KappaRule:
    name: str
    edit: str
    rate: str


def rules_of(draft: Draft) -> list[KappaRule]:
    written: list[KappaRule] = []
    for rule, steps in itertools.groupby(draft.steps.steps, lambda step: step.rule):
        written += _rules(draft, rule, list(steps))
        limits.check(len(written), limits.REACTIONS, "Kappa rules", rule.span)
    _warn_of_races(draft)
    _warn_of_splits(draft)
    return written


def _rules(draft: Draft, rule: Rule, steps: Sequence[Step]) -> Iterator[KappaRule]:
    for step, name in zip(steps, _names(draft, rule, steps), strict=True):
        counted = [
            each for each in (Fired(rule.name or ""), Events()) if step.fires and each in draft.counters
        ]
        tokens = (*step.rewrite.tokens, *((draft.counters[each], ONE) for each in counted))
        shared = _shared_rate(draft, step) if rule.timing == "total" and step.rewrite.parts else None
        for rewrite in draft.grounding.rewrites(replace(step.rewrite, tokens=tokens), rule.span):
            _warn_of_sharing(draft, rule, rewrite)
            if edit := draft.rewrite(rewrite):
                rate = _rate(draft, step, rewrite) if shared is None else shared
                yield KappaRule(draft.labels.fresh(name), edit, draft.printer.number(rate))


def _names(draft: Draft, rule: Rule, steps: Sequence[Step]) -> Iterator[str]:
    name = stem = rule.name or f"line {rule.span.line}"
    bindings = [", ".join(value for _, value in each.bindings) for each in rule.instances]
    instances = (f"{stem}[{each}]" if each else stem for each in bindings)
    previous = None
    for step in steps:
        stage = _stage(draft, step)
        # A stage with two ways out has its onward step first.
        if not stage and not (stage == 0 and previous and not previous.fires):
            name = next(instances)
        yield name if stage is None or step.fires else f"{name} stage {stage + 1}"
        previous = step


def _stage(draft: Draft, step: Step) -> int | None:
    for kind, tests in (part.pattern for part in step.rewrite.parts):
        if tests and tests[-1].site >= len(draft.model.agent_types[kind].sites):
            return tests[-1].low
    return None


def _left(rewrite: Rewrite) -> tuple[list[Pattern], tuple[Edge, ...]]:
    return [part.pattern for part in rewrite.parts], tested(rewrite.edges)


def _rewires(rewrite: Rewrite) -> bool:
    return bool(rewrite.frees) or any(edge.action != "test" for edge in rewrite.edges)


def _shared_rate(draft: Draft, step: Step) -> Expr:
    count = Matches(draft.model.links, step.rule.span).count(*_left(step.rewrite))
    return apply("if", apply("lt", 0, count), step.rate / count, 0)


def _rate(draft: Draft, step: Step, rewrite: Rewrite) -> Expr:
    """KaSim tries an instant rule for ever if its only matches use one agent twice."""
    matches, left = Matches(draft.model.links, step.rule.span), _left(rewrite)
    if step.instant == ZERO or not matches.can_share(*left):
        return step.rate
    return apply("if", apply("lt", 0, matches.count(*left)), step.rate, 0)


def _warn_of_sharing(draft: Draft, rule: Rule, rewrite: Rewrite) -> None:
    patterns, edges = _left(rewrite)
    if edges and Matches(draft.model.links, rule.span).can_share(patterns, edges):
        message = (
            f"{rule.title} matches several groups that could share an agent, "
            "and KaSim does not always keep them apart"
        )
        draft.approximate(message, rule.span, "this matters only while there are few matches")


def _warn_of_splits(draft: Draft) -> None:
    """KaSim has a rule for each number of a range and each kind of partner, and picks evenly among those."""
    for step in (each for each in draft.steps.steps if each.instant != ZERO):
        rewrite, rule = step.rewrite, step.rule
        if len(rewrite.parts) > 1 and len(draft.grounding.rewrites(rewrite, rule.span, typed=True)) > 1:
            message = (
                f"{rule.title} is instant and matches agents in several states; "
                "KaSim picks between the states evenly, not by their numbers of matches"
            )
            draft.approximate(message, rule.span, "give it a large finite rate")


def _warn_of_races(draft: Draft) -> None:
    """KaSim picks evenly among instant rules. That matters if they want the same agents, unevenly."""
    wants: dict[Part, Step] = {}
    for step in (each for each in draft.steps.steps if each.instant != ZERO):
        for part, (other, rival) in itertools.product(step.rewrite.parts, wants.items()):
            changing = part.changes or part.removed or other.changes or other.removed
            rewiring = _rewires(step.rewrite) or _rewires(rival.rewrite)
            alike = _left(step.rewrite) == _left(rival.rewrite)
            if (changing or rewiring) and not alike and overlap(part.pattern, other.pattern):
                message = (
                    f"{step.rule.title} and {rival.rule.title} are instant and can want the same agent; "
                    "KaSim picks between them evenly, not by their numbers of matches"
                )
                draft.approximate(message, step.rule.span, "give them large finite rates")
                return
        wants.update(dict.fromkeys(step.rewrite.parts, step))
