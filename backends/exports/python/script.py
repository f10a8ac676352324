"""Gathers what the templates lay out."""

import textwrap
from collections import defaultdict

from epika.backends.exports.python.names import Names
from epika.backends.exports.python.printer import number
from epika.backends.exports.python.reading import Reading
from epika.backends.exports.python.scope import Item, Scope
from epika.backends.exports.python.timeline import Timeline
from epika.backends.jit.codegen import templates
from epika.compiler.compiled import Compiled
from epika.compiler.ir.expr import ONE, Const, Expr, Var, total
from epika.compiler.ir.network import Network, Reaction
from epika.compiler.lower.support import check_smooth
from epika.dsl.diagnostics import Diagnostic

_WIDTH = 100


def export(compiled: Compiled, scenario: str | None, until: float) -> tuple[str, tuple[Diagnostic, ...]]:
    """The file's text, and warnings. It refuses just what the method `ode` does."""
    check_smooth(compiled, scenario)
    model, network = compiled.model, compiled.network
    entries = model.entries_of(scenario)
    reading = Reading(compiled, entries)
    scope = Scope(network, reading)
    flows, slopes = _equations(compiled, scope)
    followers = (each for each in model.variables.values() if each.follows is not None)
    spelled = {name: scope.name(Var(name)) for name in model.variables}
    text = (
        templates(__package__)
        .get_template("script.py.j2")
        .render(
            title=repr(model.name),
            scenario=repr(scenario or "baseline"),
            until=number(until),
            start=model.start,
            states=[
                Item(name, note=repr(label)) for name, label in zip(scope.states, network.labels, strict=True)
            ],
            species=len(network.species),
            initial=_initial(network, scope),
            flows=flows,
            slopes=slopes,
            settle=_settle(compiled, scope),
            declared=[Item(spelled[each.name], scope.later(each.formula)) for each in followers],
            timeline=list(map(Timeline(network, scope).write, entries)),
            phases=list(map(scope.show, reading.phases())),
            crossings=list(map(scope.show, reading.crossings())),
            series=list(map(scope.name, reading.series())),
            follows_time=reading.rates_follow_time(),
            columns=_columns(network, scope),
            spellings=[Item(name, note=repr(own)) for own, name in spelled.items() if own != name],
            fixed=[name for own, name in spelled.items() if own in network.structural],
            scope=scope,
            lags=list(map(number, sorted(scope.lags))),
            uses=scope.show.helpers,
            wrap=_wrap,
        )
    )
    return text, network.warnings


def _wrap(code: str, indent: int) -> str:
    """Code that holds no string with a space in it, broken into lines where it is long."""
    if len(code) + indent <= _WIDTH - 15:
        return code
    margin = " " * (indent + 4)
    lines = textwrap.wrap(code, _WIDTH - len(margin), break_long_words=False, break_on_hyphens=False)
    return "(\n" + "".join(f"{margin}{line}\n" for line in lines) + " " * indent + ")"


def _equations(compiled: Compiled, scope: Scope) -> tuple[list[Item], list[Item]]:
    names, flows = Names(), []
    terms: list[list[str]] = [[] for _ in scope.states]
    for reaction in compiled.mean_field.reactions:
        name = names.new(reaction.rules[0].name or f"line_{reaction.rules[0].span.line}")
        flows.append(Item(name, scope.show(reaction.flow), _summary(reaction, scope)))
        for slot, change in reaction.changes:
            terms[slot].append(_term(change, f"f.{name}", scope))
    return flows, [Item(state, _sum(each)) for state, each in zip(scope.states, terms, strict=True)]


def _summary(reaction: Reaction, scope: Scope) -> str:
    sides = (reaction.consumed, reaction.produced)
    change = " -> ".join(" + ".join(scope.states[slot] for slot in side) or "nothing" for side in sides)
    rules = list(dict.fromkeys(repr(rule.name) for rule in reaction.rules if rule.name))
    return (
        f"{change}, by {', '.join(rules[:4])}{' and more' * (len(rules) > 4)}" if len(rules) > 1 else change
    )


def _term(change: Expr, flow: str, scope: Scope) -> str:
    if not isinstance(change, Const):
        scope.show.helpers.add("gate")
        return f"+ gate({flow}, {scope.show.factor(change)})"
    sign, size = "-" if change.value < 0 else "+", Const(abs(change.value))
    return f"{sign} {flow}" if size == ONE else f"{sign} {scope.show.factor(size)} * {flow}"


def _sum(terms: list[str]) -> str:
    signed = [term[2:] if term[0] == "+" else f"-{term[2:]}" for term in terms]
    if len(terms) > _WIDTH:
        return f"sum([{', '.join(signed)}])"
    return " ".join([*signed[:1], *terms[1:]]) or "0"


def _initial(network: Network, scope: Scope) -> list[Item]:
    amounts: dict[int, list[Expr]] = defaultdict(list)
    for slot, amount, _ in network.initial:
        amounts[slot].append(amount)
    return [Item(scope.states[slot], scope.show(total(each))) for slot, each in amounts.items()]


def _settle(compiled: Compiled, scope: Scope) -> list[Item]:
    return [
        Item(
            scope.states[slot],
            ", ".join(f'"{scope.states[to]}": {scope.show(share)}' for to, share in shares),
        )
        for slot, shares in compiled.mean_field.settle
    ]


def _columns(network: Network, scope: Scope) -> list[Item]:
    shown = len(network.species) + len(network.model.tokens)
    named = {name: scope.name(Var(name)) for name in network.model.observables}
    columns = named or dict(zip(network.labels[:shown], scope.states, strict=False))
    return [Item(name, note=repr(heading)) for heading, name in columns.items()]
