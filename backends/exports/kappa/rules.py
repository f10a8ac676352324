"""Writes rules in edit notation: one for each value of a bound name, number of a range and delay stage."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from epika.backends.exports.kappa.agents import tested
from epika.backends.exports.kappa.instants import InstantRates
from epika.backends.exports.kappa.model import KappaModel
from epika.backends.exports.kappa.patterns import MatchCounter
from epika.compiler.analysis.rounding import cancels_to_zero
from epika.compiler.expand.markov import MarkovRule
from epika.compiler.expand.outcomes import is_number
from epika.compiler.expand.totals import shares_by_priority
from epika.compiler.ir.complexes import components_of
from epika.compiler.ir.expr import ONE, ZERO, Apply, Const, Expr, apply, postorder
from epika.compiler.ir.model import Events, Fired, Rule
from epika.compiler.ir.patterns import Edge, Pattern, Rewrite, Test
from epika.compiler.lower.checks import weights_error
from epika.compiler.printing.system import without_guards
from epika.dsl import limits
from epika.dsl.diagnostics import Code, error


def rules_of(kappa: KappaModel) -> list[str]:
    written: list[str] = []
    instants = InstantRates(kappa)
    for rule, group in itertools.groupby(kappa.markov.rules, lambda step: step.rule):
        steps = list(group)
        for step, rate in zip(steps, _rates_per_match(kappa, steps), strict=True):
            written += _rules(kappa, step, rate, instants)
            limits.check(len(written), limits.REACTIONS, "Kappa rules", rule.span)
    return written


def _rules(kappa: KappaModel, step: MarkovRule, shared: Expr | None, instants: InstantRates) -> Iterator[str]:
    rule = step.rule
    counting = _with_counters(kappa, step) if step.fires else [step.rewrite]
    for chance, branch in (branch for each in counting for branch in each.branches):
        for rewrite in kappa.grounding.rewrites(branch, rule.span):
            _warn_of_sharing(kappa, rule, rewrite)
            if edit := kappa.edit(rewrite):
                rate = _rate(kappa, step, rewrite) if shared is None else shared
                share = _plain_chance(kappa, rule, chance)
                cancels = cancels_to_zero(kappa.model, rate * share)
                rate = instants.rate(step, rate) * share
                rate = apply("max", rate, 0) if cancels else rate
                if rates := _rates(step, rewrite, kappa.printer.number(rate)):
                    yield f"'{kappa.labels.fresh(_name(step))}' {edit} @ {rates}"


def _rates(step: MarkovRule, rewrite: Rewrite, rate: str) -> str | None:
    """Returns what follows `@`, or None if no match of this case has the rate.

    A rule with a unary rate becomes two, `@ k {0}` and `@ 0 {k1}`.
    """
    if not step.radius:
        return rate
    if len(rewrite.parts) > len(step.rewrite.parts) and step.radius < math.inf:
        message = (
            f"in {step.rule.title}, Kappa needs the partner of a [_] written out, which shifts the radius"
        )
        raise error(Code.UNSUPPORTED, message, step.rule.span, "write the partners out, with numbered bonds")
    if len(components_of(rewrite)) == 1:
        return rate if step.within else None
    radius = f":{int(step.radius)}" if step.radius < math.inf else ""
    return f"0 {{{rate}{radius}}}" if step.within else f"{rate} {{0{radius}}}"


def _plain_chance(kappa: KappaModel, rule: Rule, chance: Expr) -> Expr:
    """Returns an outcome's chance without guards. It is 0 while all the weights are, as counts may be."""
    if isinstance(chance, Const) and not is_number(chance):
        raise weights_error(rule.title, rule.span, 0.0)
    plain = without_guards(chance)
    divides = any(isinstance(each, Apply) and each.op == "div" for each in postorder([plain]))
    return apply("if", apply("lt", 0, plain), plain, 0) if divides else plain


def _with_counters(kappa: KappaModel, step: MarkovRule) -> list[Rewrite]:
    """Adds the tokens that count firings. Where `fired` tests a site, it gives a rewrite for each value."""
    rewrites = [step.rewrite]
    for counter, token in kappa.counters.items():
        test: Pattern | bool = counter == Events()
        place = 0
        if isinstance(counter, Fired) and counter.rule == step.rule.name:
            test, place = counter.tests_on(step.rewrite), counter.place
        if test:
            cases = [case for each in rewrites for case in _cases(kappa, each, place, test)]
            rewrites = [
                replace(each, tokens=(*each.tokens, (token, ONE))) if counts else each
                for each, counts in cases
            ]
    return rewrites


def _cases(
    kappa: KappaModel, rewrite: Rewrite, place: int, test: Pattern | bool
) -> Iterator[tuple[Rewrite, bool]]:
    """Splits a rewrite so that the agent at a place either always or never passes a test, and says which."""
    if isinstance(test, bool) or not rewrite.parts[place].pattern.overlap(test):
        yield rewrite, test is True
        return
    part, sites = rewrite.parts[place], kappa.model.agent_types[test.agent_type].sites
    others = [each for each in part.pattern.tests if all(each.site != own.site for own in test.tests)]
    values = [
        [Test(own.site, v, v) for v in range(sites[own.site].low, sites[own.site].high + 1)]
        for own in test.tests
    ]
    for tests in itertools.product(*values):
        pattern = Pattern(test.agent_type, tuple(sorted([*others, *tests])))
        if pattern.overlap(part.pattern):
            parts = (*rewrite.parts[:place], part._replace(pattern=pattern), *rewrite.parts[place + 1 :])
            yield replace(rewrite, parts=parts), bool(pattern.overlap(test))


def _name(step: MarkovRule) -> str:
    """Returns a name such as `infection[child]` or `onset stage 2`."""
    name = step.rule.name or f"line {step.rule.span.line}"
    name += f"[{', '.join(value for _, value in step.bindings)}]" if step.bindings else ""
    name += " within a complex" * step.within
    return name if step.stage is None or step.fires else f"{name} stage {step.stage.low + 1}"


def _left_side(rewrite: Rewrite) -> tuple[list[Pattern], tuple[Edge, ...]]:
    return [part.pattern for part in rewrite.parts], tested(rewrite.edges)


def _rates_per_match(kappa: KappaModel, steps: Sequence[MarkovRule]) -> Sequence[Expr | None]:
    """Shares the `total` rates of one rule among their matches. Any other rate gives None."""
    first = steps[0]
    if first.rule.timing != "total" or (first.priority is None and not first.rewrite.parts):
        return [None] * len(steps)
    matches = MatchCounter(kappa.model.links, first.rule.span)
    counts = [matches.count(*_left_side(step.rewrite)) for step in steps]
    if first.priority is None:
        return [
            apply("if", apply("lt", 0, n), step.rate / n, 0) for step, n in zip(steps, counts, strict=True)
        ]
    shares = shares_by_priority([step.priority for step in steps], counts)
    return [step.rate * share for step, share in zip(steps, shares, strict=True)]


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
