"""What the network, or its large-population limit, cannot honour."""

from __future__ import annotations

from collections.abc import Iterable

from epika.compiler.analysis.dependence import (
    acts_on_events,
    assignments,
    entry_expressions,
    reached,
    rule_expressions,
    transfers,
    variables_in,
)
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.ir.expr import INFINITY, ONE, ZERO, Amount, Expr, Var
from epika.compiler.ir.model import Delay, Events, Token
from epika.compiler.ir.network import Network
from epika.compiler.ir.patterns import Count
from epika.compiler.ir.timeline import At, Transfer, Trigger, Window
from epika.dsl.diagnostics import Code, EpikaError, Span, error


def _refusal(what: str, span: Span) -> EpikaError:
    return error(Code.UNSUPPORTED, f"the ode method cannot honour {what}", span, "use --method ssa")


def check_delays(network: Network, scenario: str | None) -> None:
    """For every counting method. Stages would pass a change of delay on to the agents already waiting."""
    model = network.model
    for rule in (rule for rule in model.rules if rule.timing == "after"):
        delays = {each.rate for each in rule.instances if isinstance(each.rate, Delay)}
        used = variables_in(model, (each for delay in delays for each in delay.arguments))
        for entry in model.entries_of(scenario):
            for action in (each for each in assignments([entry]) if each.variable in used):
                if action.variable in network.structural or not _sets_for_good(entry.trigger):
                    message = f"'{action.variable}' sets the delay of {rule.title}, so it cannot change"
                    raise error(Code.UNSUPPORTED, message, action.span, "use --set, or --method agents")


def _sets_for_good(trigger: Trigger) -> bool:
    """Before anyone has waited."""
    return trigger in (At(ZERO), Window(ZERO, INFINITY))


def check_rules(network: Network) -> None:
    """For the limit, whatever the scenario."""
    model = network.model
    for rule in model.rules:
        _check_events(network, rule_expressions(rule), rule.span)
    for name in model.observables:
        _check_events(network, [Var(name)], model.variables[name].span)
    baseline = Infinities(model, model.entries_of(None))
    for rule, rate, agents in network.infinite:
        if baseline.when(rate) not in (ZERO, ONE):
            raise _refusal(f"{rule.title}, whose rate is infinite only at times", rule.span)
        if baseline.when(rate) == ONE and agents != 1:
            raise _refusal(f"{rule.title}: a rule with an infinite rate must match just one agent", rule.span)
    for reaction in (each for each in network.reactions if each.instant and each.flow != ZERO):
        used = reached(model, (change for _, change in reaction.changes))
        if any(isinstance(leaf, Amount | Count | Token) for leaf in used):
            rule = reaction.rules[0]
            raise _refusal(
                f"{rule.title}, which is instant and has an amount that depends on the state", rule.span
            )


def check_entries(network: Network, scenario: str | None) -> None:
    """For the limit, under one scenario."""
    check_delays(network, scenario)
    model, entries = network.model, network.model.entries_of(scenario)
    for entry in entries:
        if acts_on_events(model, entry):
            raise _refusal("a %mod that acts again after each event", entry.span)
        _check_events(network, entry_expressions(entry), entry.span)
    for transfer in transfers(entries):
        _check_transfer(network, transfer)
    chosen, baseline = Infinities(model, entries), Infinities(model, model.entries_of(None))
    for rule, rate, _ in network.infinite:
        if chosen.when(rate) != baseline.when(rate):
            used = variables_in(model, [rate])
            spans = [each.span for each in assignments(entries) if each.variable in used]
            raise _refusal(f"a change that makes {rule.title} instant only at times", [rule.span, *spans][-1])


def _check_events(network: Network, roots: Iterable[Expr], span: Span) -> None:
    if network.events is not None and Events() in reached(network.model, roots):
        raise _refusal("[E], the number of events", span)


def _check_transfer(network: Network, transfer: Transfer) -> None:
    """A transfer is spread in proportion, which is its limit only if no agent comes twice."""
    effect = network.effects[transfer]
    pools = {frozenset(slot for slot, _ in part) for part in effect.parts}
    matched = [slot for pool in pools for slot in pool]
    if len(set(matched)) < len(matched):
        raise _refusal("an action on several agents whose patterns partly overlap", transfer.span)
    made = [*effect.created, *(after for part in effect.parts for _, after in part)]
    if not transfer.distinct and not set(matched).isdisjoint(made):
        raise _refusal("an $APPLY that can match again the agents that it leaves", transfer.span)
