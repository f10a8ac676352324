"""Turns the faults that halt the kernel into error messages about the user's model."""

import dataclasses
import math
from typing import Any

from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.translation import Translation, split_rate
from epika.backends.runtime.batch import ENDLESS, Batch
from epika.backends.runtime.simulation import Cancelled
from epika.compiler.ir.expr import Expr
from epika.compiler.lower.checks import USE_COUNTS, Snapshot, rate_error, weights_error
from epika.compiler.lower.layout import Layout
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, error


def of_channels(translation: Translation, layout: Layout, batch: Batch, run: int) -> EpikaError:
    now = Snapshot(layout, batch.values[run], float(batch.time[run]))
    time, endless = f"at time {batch.time[run]:g}", batch.status[run] == ENDLESS
    channels = [
        (each, number)
        for each, number in zip(translation.channels, translation.program.channels, strict=True)
        if each.instant == endless
    ]
    rates = now.values_of([channel.rate for channel, _ in channels])
    worst = max(range(len(rates)), key=lambda index: math.inf if math.isnan(rates[index]) else rates[index])
    title, span = translation.origins[channels[worst][1]]
    if endless:
        return error(
            Code.ENDLESS,
            f"{title} fires without end {time}",
            span,
            "rules at rate inf must run out of matches",
        )
    entry = translation.program.instances[channels[worst][1]]
    rule = translation.model.rules[entry.rule]
    instance = translation.rated[entry.number]
    assert isinstance(instance.rate, Expr)
    shared, _ = split_rate(translation.model, rule, instance.rate)
    rate = now.values_of([shared])[0]
    return rate_error(rule, dataclasses.replace(instance, rate=shared), rate, now.time, now.values_of)


def of_state(translation: Translation, state: Any) -> Exception:
    fault, subject, time = state.fault, state.subject, f"at time {state.fault_time:g}"
    if fault == p.CANCELLED:
        return Cancelled()
    if fault in (p.BAD_VALUE, p.UNBOUNDED, p.DEGREE_TOO_HIGH):
        return _of_formula(translation, fault, subject, state.value, time)
    if fault == p.ENDLESS_TRIGGER:
        rule = translation.triggered_rules[subject]
        hint = "give it a depth, or let it change the agents that it reaches"
        return error(Code.ENDLESS, f"{rule.title} is set off without end {time}", rule.span, hint)
    if fault == p.ENDLESS_TIMER:
        title, span = translation.origins[subject]
        return error(Code.ENDLESS, f"{title} fires without end {time}", span, "its delay lets no time pass")
    if fault == p.BAD_WEIGHTS:
        title, span = translation.origins[subject]
        return weights_error(title, span, state.fault_time)
    if fault == p.MANY_AGENTS:
        title, span = translation.origins[subject]
        return error(
            Code.LIMIT,
            f"too many agents {time}: {title} passes the limit of {limits.AGENTS:,}",
            span,
            USE_COUNTS,
        )
    if fault == p.MANY_MATCHES:
        title, place = translation.origins[subject] if subject >= 0 else ("a count", None)
        return error(
            Code.LIMIT, f"{title} has too many matches to list {time}", place, "'any' picks one at random"
        )
    if fault == p.TOO_EARLY:
        title, span = translation.origins[int(state.value)]
        name = translation.model.links[subject].name
        message = f"{title} fires before the first step, when there are no links '{name}'"
        return error(Code.UNSUPPORTED, message, span, "links that vary begin with the rules 'after 0'")
    return _of_link(translation, fault, subject, state.value)


def _of_formula(translation: Translation, fault: int, number: int, value: float, time: str) -> EpikaError:
    source = translation.formulas.sources[number]
    if fault == p.UNBOUNDED:
        fact = "has no upper bound that Epika can find"
        if math.isfinite(value):
            fact = f"may grow {value:.3g}-fold, which is too far above its present values to simulate"
        return error(Code.RATE, f"{source.what} {fact}", source.span, "cap it with min(...)")
    if fault == p.DEGREE_TOO_HIGH:
        message = f"{source.what} is {value:g} {time}, more than in any state at the start"
        return error(Code.AMOUNT, message, source.span, "start from the largest degree, and lower it 'at 0'")
    if math.isnan(value):
        return error(
            Code.AMOUNT,
            f"{source.what} is not a number {time}",
            source.span,
            "check each distribution's arguments",
        )
    return error(Code.AMOUNT, f"{source.what} is {value:g} {time}, which is out of range", source.span)


def _of_link(translation: Translation, fault: int, number: int, agents: float) -> EpikaError:
    link = translation.model.links[number]
    if fault == p.MANY_LINKS:
        return error(Code.LIMIT, f"too many links '{link.name}': the limit is {limits.LINKS:,}", link.span)
    if translation.program.links[number].generator == p.EDGES:
        message = f"the edges of '{link.name}' join more people than the {agents:,.0f} that there are"
        return error(Code.DATA, message, link.span)
    return error(Code.AMOUNT, f"{agents:,.0f} agents are too few for the degrees in '{link.name}'", link.span)
