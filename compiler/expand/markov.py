"""Rewrites a model's rules as Markov rules, which have exponential waiting times.

A rule with a delay becomes one Markov rule for each way out of each of its stages.
"""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

from epika.compiler.analysis.dependence import variables_in
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.expand.delays import EXACT_METHOD, PhaseType, StageCounters, phase_type_of
from epika.compiler.ir.complexes import components_of
from epika.compiler.ir.expr import INFINITY, ONE, ZERO, Const, Expr
from epika.compiler.ir.model import Delay, Instance, Rule, RuleModel
from epika.compiler.ir.patterns import Change, Part, Pattern, Rewrite, Test
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, Report, Span, error


@dataclass(frozen=True, eq=False)
class MarkovRule:
    rule: Rule
    rewrite: Rewrite
    rate: Expr
    instant: Expr = ZERO
    """The condition under which the rate is infinite."""
    fires: bool = True
    """Whether this counts as a firing of `rule`, rather than a move to the next stage of its delay."""
    bindings: tuple[tuple[str, str], ...] = ()
    stage: Test | None = None
    """The hidden site that counts the stages of its delay, and the stage that it leaves."""
    priority: float | None = None
    radius: float = 0
    within: bool = False
    """Whether it takes the matches whose two components lie at most `radius` bonds apart, or the others."""

    @property
    def lists_every_match(self) -> bool:
        """Whether the mean field needs each species that it matches listed, even one left unchanged."""
        return self.instant != ZERO and len(components_of(self.rewrite)) == 1


@dataclass(frozen=True)
class MarkovModel:
    rules: tuple[MarkovRule, ...]
    stage_counters: StageCounters
    structural: frozenset[str]
    approximations: Mapping[Rule, tuple[str, ...]]


def too_large(title: str, span: Span, limit: int, what: str) -> EpikaError:
    message = f"{title} takes the network past {limit:,} {what}"
    hint = "use fewer states, or --method agents, which needs no network"
    return error(Code.EXPLOSION, message, span, hint)


def markov_model_of(model: RuleModel) -> MarkovModel:
    stage_counters, infinities, report = StageCounters(model), Infinities(model, model.entries), Report()
    rules: list[MarkovRule] = []
    structural: list[Expr] = []
    approximations = {}
    for rule in model.rules:
        if rule.timing != "after":
            rules += (markov for each in rule.instances for markov in _rated(rule, each, infinities))
            continue
        with report.attempt():
            delayed = [(each, each.rate) for each in rule.instances if isinstance(each.rate, Delay)]
            fit = functools.cache(functools.partial(phase_type_of, model, rule))
            waits = [(each, fit(delay)) for each, delay in delayed]
            if len(rules) + sum(len(phases.stages) for _, phases in waits) > limits.REACTIONS:
                raise too_large(rule.title, rule.span, limits.REACTIONS, "reactions")
            rules += _delayed(rule, waits, stage_counters)
            structural += (each for _, phases in waits for each in phases.structural)
            approximations[rule] = tuple({each.approximation: 0 for _, each in waits if each.approximation})
    report.raise_errors()
    return MarkovModel(
        tuple(rules), stage_counters, variables_in(model, structural) | infinities.structural, approximations
    )


def _rated(rule: Rule, instance: Instance, infinities: Infinities) -> Iterator[MarkovRule]:
    """Yields an instance with a rate, as two Markov rules if it has a unary rate too."""
    rate, unary = instance.rate, instance.unary
    assert isinstance(rate, Expr)
    whole = MarkovRule(
        rule,
        instance.rewrite,
        rate,
        infinities.when(rate),
        True,
        instance.bindings,
        priority=instance.priority,
    )
    if not unary:
        yield whole
        return
    # A rate that is written as 0 must make no complexes: `@ 0 {k}` closes rings, and builds no chains.
    if rate != ZERO:
        yield replace(whole, radius=unary.radius)
    if unary.rate != ZERO:
        instant = infinities.when(unary.rate)
        yield replace(whole, rate=unary.rate, instant=instant, radius=unary.radius, within=True)


def _delayed(
    rule: Rule, waits: list[tuple[Instance, PhaseType]], stage_counters: StageCounters
) -> Iterator[MarkovRule]:
    staged = [(each.rewrite.parts[0].pattern, len(phases.stages)) for each, phases in waits]
    sites = iter(stage_counters.add(rule, [wait for wait in staged if wait[1] > 1]))
    for instance, phases in waits:
        whole = MarkovRule(rule, instance.rewrite, INFINITY, bindings=instance.bindings)
        if not phases.stages:
            yield replace(whole, instant=ONE)
        elif len(phases.stages) == 1:
            yield replace(whole, rate=ONE / phases.mean)
        else:
            yield from _staged(whole, phases, next(sites))


def _staged(whole: MarkovRule, phases: PhaseType, site: int) -> Iterator[MarkovRule]:
    [part] = whole.rewrite.parts
    if any(edge.action != "make" for edge in whole.rewrite.edges):
        message = f"the stages of {whole.rule.title} cannot follow a bond within one agent"
        raise error(Code.UNSUPPORTED, message, whole.rule.span, EXACT_METHOD)
    for number, stage in enumerate(phases.stages):
        pattern = Pattern(part.pattern.agent_type, (*part.pattern.tests, Test(site, number, number)))
        step = partial(replace, whole, stage=pattern.tests[-1])
        if stage.onward:
            advance = Rewrite((Part(pattern, (Change(site, number + 1),)),))
            yield step(rewrite=advance, rate=Const(float(stage.onward)) / phases.mean, fires=False)
        if stage.out:
            ending = Part(pattern, (*part.changes, Change(site, 0)), part.removed)
            yield step(
                rewrite=replace(whole.rewrite, parts=(ending,)), rate=Const(float(stage.out)) / phases.mean
            )
