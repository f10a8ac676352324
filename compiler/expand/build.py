"""Puts the network together: steps, species, slots, reactions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from epika.compiler.analysis.dependence import acts_on_events, entry_expressions, rule_expressions, transfers
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.expand.labels import distinct, species_label
from epika.compiler.expand.phases import EXACT_METHOD
from epika.compiler.expand.reach import Cause, Reach
from epika.compiler.expand.reactions import reactions_of
from epika.compiler.expand.refusals import check_delays
from epika.compiler.expand.slots import SlotView
from epika.compiler.expand.steps import Step, Steps, steps_of
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import ONE, ZERO, Expr, leaves
from epika.compiler.ir.model import Events, Fired, Init, RuleModel
from epika.compiler.ir.network import InfiniteRate, Network
from epika.compiler.ir.patterns import Rewrite
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic


def build_network(model: RuleModel) -> Network:
    plan = steps_of(model)
    reach = _reach(model, plan, model.inits)
    live = [step for step in plan.steps if reach.applies(step.rewrite)]
    network = _slots(model, plan, reach)
    view = SlotView(network, reach, plan.clocks)
    infinite = _infinite(model, plan, live)
    baseline = Infinities(model, model.entries_of(None))
    settling = frozenset(step for step in infinite if baseline.when(step.rate) == ONE)
    network = replace(
        network,
        reactions=reactions_of(live, view, settling),
        structural=model.structural | plan.structural | baseline.structural,
        initial=tuple(_initial(network, view)),
        effects={each: view.effect(each.rewrite) for each in transfers(model.entries)},
        warnings=tuple(dict.fromkeys(_warnings(model, plan, live))),
        infinite=tuple({InfiniteRate(each.rule, each.rate, len(each.rewrite.parts)): 0 for each in infinite}),
    )
    check_delays(network, None)
    return network


def _reach(model: RuleModel, plan: Steps, inits: Iterable[Init]) -> Reach:
    causes = {rule: Cause(rule.title, rule.span) for rule in model.rules}
    rewrites = [
        *((Rewrite(created=init.agents), Cause("this %init", init.span)) for init in inits),
        *((each.rewrite, Cause("this action", each.span)) for each in transfers(model.entries)),
        *((step.rewrite, causes[step.rule]) for step in plan.steps),
    ]
    return Reach(rewrites, plan.clocks)


def _infinite(model: RuleModel, plan: Steps, live: Sequence[Step]) -> list[Step]:
    """The steps whose infinite rates the large-population limit must reckon with.

    A contact rate divided by the size of an empty group is infinite, but has no match. Such a step stays
    timed in the flows, where it is a bad rate if it ever does get one.
    """
    infinite = [step for step in live if step.instant != ZERO]
    if all(len(step.rewrite.parts) < 2 for step in infinite):
        return infinite
    peopled = _reach(model, plan, (init for init in model.inits if evaluate(model, init.amount) != 0))
    return [step for step in infinite if len(step.rewrite.parts) < 2 or peopled.applies(step.rewrite)]


def _expressions(model: RuleModel) -> Iterator[Expr]:
    for variable in model.variables.values():
        yield from (each for each in (variable.formula, variable.follows) if each is not None)
    for rule in model.rules:
        yield from rule_expressions(rule)
    for entry in model.entries:
        yield from entry_expressions(entry)


def _slots(model: RuleModel, plan: Steps, reach: Reach) -> Network:
    """The network with its slots, and nothing yet that acts on them."""
    used = leaves(_expressions(model))
    fired = dict.fromkeys(leaf.rule for leaf in used if isinstance(leaf, Fired))
    species = reach.species
    labels = [*(species_label(model, plan.clocks, each) for each in species), *model.tokens]
    counters = {name: slot for slot, name in enumerate(fired, len(labels))}
    labels += (f"fired('{name}')" for name in counters)
    counts_events = Events() in used or any(acts_on_events(model, entry) for entry in model.entries)
    return Network(
        model=model,
        species=species,
        labels=distinct([*labels, "[E]"] if counts_events else labels),
        counters=counters,
        events=len(labels) if counts_events else None,
        reactions=(),
        initial=(),
        effects={},
        structural=frozenset(),
        warnings=(),
        stages=tuple(tuple(stage for _, stage, _ in plan.clocks.running(each)) for each in species),
    )


def _initial(network: Network, view: SlotView) -> Iterator[tuple[int, Expr, int]]:
    for number, init in enumerate(network.model.inits):
        for slot in (*map(view.fresh, init.agents), *map(network.token, init.tokens)):
            yield slot, init.amount, number


def _warnings(model: RuleModel, plan: Steps, live: Sequence[Step]) -> Iterator[Diagnostic]:
    firing = {step.rule for step in live}
    for rule in model.rules:
        if rule not in firing:
            hint = "no %init, rule or timeline makes agents that match it"
            yield diagnostic(Code.NEVER, f"{rule.title} can never fire", rule.span, hint)
        elif fits := plan.approximations.get(rule):
            others = ", and likewise for its other values" if len(fits) > 1 else ""
            message = f"the delay of {rule.title} is approximated by {fits[0]}{others}"
            yield diagnostic(Code.APPROXIMATED, message, rule.span, EXACT_METHOD)
