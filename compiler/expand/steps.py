"""Rules as steps that have no memory: a delay becomes one step for each way out of each stage."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from epika.compiler.analysis.dependence import variables_in
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.expand.clocks import Clocks
from epika.compiler.expand.phases import Phases, phases_of
from epika.compiler.expand.reach import explosion
from epika.compiler.ir.expr import INFINITY, ONE, ZERO, Const, Expr
from epika.compiler.ir.model import Delay, Instance, Rule, RuleModel
from epika.compiler.ir.patterns import Change, Part, Pattern, Rewrite, Test
from epika.dsl import limits
from epika.dsl.diagnostics import Report


@dataclass(frozen=True, eq=False)
class Step:
    rule: Rule
    rewrite: Rewrite
    rate: Expr
    instant: Expr = ZERO
    """The condition under which the rate is infinite."""
    fires: bool = True
    """False if it only takes an agent to the next stage of a delay."""


@dataclass(frozen=True)
class Steps:
    steps: tuple[Step, ...]
    clocks: Clocks
    structural: frozenset[str]
    approximations: Mapping[Rule, tuple[str, ...]]


def steps_of(model: RuleModel) -> Steps:
    clocks, infinities, report = Clocks(model), Infinities(model, model.entries), Report()
    steps: list[Step] = []
    deciding: list[Expr] = []
    approximations = {}
    for rule in model.rules:
        if rule.timing != "after":
            rated = [(each.rewrite, each.rate) for each in rule.instances if isinstance(each.rate, Expr)]
            steps += (Step(rule, rewrite, rate, infinities.when(rate)) for rewrite, rate in rated)
            continue
        with report.attempt():
            waits = _waits(model, rule)
            if len(steps) + sum(len(phases.stages) for _, phases in waits) > limits.REACTIONS:
                raise explosion(rule.title, rule.span, limits.REACTIONS, "reactions")
            steps += _delayed(rule, waits, clocks)
            deciding += (each for _, phases in waits for each in phases.deciding)
            approximations[rule] = tuple({each.approximation: 0 for _, each in waits if each.approximation})
    report.raise_errors()
    return Steps(tuple(steps), clocks, variables_in(model, deciding) | infinities.structural, approximations)


def _waits(model: RuleModel, rule: Rule) -> list[tuple[Instance, Phases]]:
    delays = dict.fromkeys(each.rate for each in rule.instances if isinstance(each.rate, Delay))
    phases = {delay: phases_of(model, rule, delay) for delay in delays}
    return [(each, phases[each.rate]) for each in rule.instances if isinstance(each.rate, Delay)]


def _delayed(rule: Rule, waits: list[tuple[Instance, Phases]], clocks: Clocks) -> Iterator[Step]:
    staged = [(each.rewrite.parts[0].pattern, len(phases.stages)) for each, phases in waits]
    sites = iter(clocks.add(rule, [wait for wait in staged if wait[1] > 1]))
    for instance, phases in waits:
        if not phases.stages:
            yield Step(rule, instance.rewrite, INFINITY, ONE)
        elif len(phases.stages) == 1:
            yield Step(rule, instance.rewrite, ONE / phases.mean)
        else:
            yield from _staged(rule, instance.rewrite, phases, next(sites))


def _staged(rule: Rule, rewrite: Rewrite, phases: Phases, site: int) -> Iterator[Step]:
    [part] = rewrite.parts
    for number, stage in enumerate(phases.stages):
        pattern = Pattern(part.pattern.agent_type, (*part.pattern.tests, Test(site, number, number)))
        if stage.onward:
            advance = Rewrite((Part(pattern, (Change(site, number + 1),)),))
            yield Step(rule, advance, Const(float(stage.onward)) / phases.mean, fires=False)
        if stage.out:
            ending = Part(pattern, (*part.changes, Change(site, 0)), part.removed)
            yield Step(rule, replace(rewrite, parts=(ending,)), Const(float(stage.out)) / phases.mean)
