"""Translates `fired(...)` and `incidence(...)`, and finds the agent of the rule that a pattern tests."""

import math

from epika.compiler.front.context import Context, Scope
from epika.compiler.front.declarations import rule_directions
from epika.compiler.front.edges import Place, agent_at
from epika.compiler.front.patterns import check_all_bound, selector_pattern, written_agents
from epika.compiler.front.rewrites import RewritePlan
from epika.compiler.front.values import constant_value
from epika.compiler.ir.expr import ZERO, Expr
from epika.compiler.ir.model import Fired, Incidence
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error


def firings(context: Context, node: s.Call, scope: Scope) -> Expr:
    rule, *rest = node.arguments
    agents = written_agents(rest[0].pattern) if rest and isinstance(rest[0], s.Count) else []
    name, options = s.bare_name(rule), [s.keyword(each) for each in rest[bool(agents) :]]
    kind = Incidence if node.function == "incidence" else Fired
    if kind is Incidence and (options or not name or len(agents) > 1):
        raise error(Code.SYNTAX, "write incidence('rule') or incidence('rule', P(a{=u}))", node.span)
    if not name or len(agents) > 1 or [option for option, _ in options] not in ([], ["last"]):
        message = "write fired('rule'), fired('rule', last=7) or fired('rule', P(a{=u}), last=7)"
        raise error(Code.SYNTAX, message, node.span)
    if name not in context.declared.rules:
        raise context.declared.unknown("rule", s.Name(rule.span, name))
    last = constant_value(context, options[0][1], scope) if options else math.inf
    if not last > 0:
        raise error(Code.INDEX, f"last= must be a positive length of time, not {last:g}", options[0][1].span)
    window = last if last < math.inf else None
    if not agents:
        return kind(name, window)
    check_all_bound(context, agents, scope)
    pattern = selector_pattern(context, agents[0], scope)
    place = _tested_place(context, name, agents[0].name)
    return kind(name, window, pattern, place) if pattern else ZERO


def _tested_place(context: Context, rule: str, kind: s.Name) -> int:
    """Returns the place of the first agent of a kind that the rule changes, or matches if it changes none."""
    places = RewritePlan(context, dict(rule_directions(context.declared.rules[rule]))[rule]).places
    changed = [each for each in places if _is_changed(each)] or places
    for place in sorted(changed, key=lambda each: agent_at(each).span.start):
        if agent_at(place).name.text == kind.text:
            return places.index(place)
    message = f"rule '{rule}' changes no {kind.text}"
    raise error(Code.RULE, message, kind.span, "the pattern tests the agent that the rule changes")


def _is_changed(place: Place) -> bool:
    old, new = place
    if old is None or new is None:
        return True
    if old is new:
        return any(getattr(site.value, "change", None) or (site.bond and site.bond.new) for site in old.sites)
    before, after = ({"".join(site.span.text.split()) for site in each.sites} for each in (old, new))
    return not after <= before
