"""Rewrites the rules of a `.ka` file so that their counters mean what they do in KaSim."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Report

_Counters = Mapping[tuple[str, str], s.Counter]
"""The declaration of each counter, by its agent and site."""
_OVERFLOWS = "counter overflows"


def with_kasim_counters(statements: Sequence[s.Node], report: Report) -> list[s.Node]:
    counters = {
        (node.agent.name.text, site.name.text): site.value
        for node in statements
        if isinstance(node, s.AgentDeclaration)
        for site in node.agent.sites
        if isinstance(site.value, s.Counter)
    }
    variables = {node.name.text for node in statements if isinstance(node, s.Variable)}
    rewritten: list[s.Node] = []
    overflows: list[s.Rule] = []
    for node in statements:
        if counters and isinstance(node, s.Rule) and node.span.source.is_kappa:
            node = _with_own_names(node, counters, variables)
            overflows += _overflows(node, counters, report)
            _warn_if_dropped(node, report)
        rewritten.append(node)
    if overflows:
        span = overflows[0].span
        token = s.Name(span, _OVERFLOWS)
        happened = s.Call(span, ">=", (s.TokenAmount(span, token), s.Number(span, 1.0)))
        stop = s.Mod(span, None, happened, (s.Stop(span),), None)
        rewritten += [*overflows, s.TokenDeclaration(span, token), stop]
    return rewritten


def _warn_if_dropped(rule: s.Rule, report: Report) -> None:
    """In a model with counters, KaSim drops a rule whose first agent names no site (KappaTools issue 683)."""
    for side in filter(None, (rule.rewrite.left, rule.rewrite.right if rule.rewrite.reversible else None)):
        agents = sorted(filter(None, side.pattern.agents), key=lambda agent: agent.fate == "+")
        if agents and not agents[0].sites:
            message = "KaSim drops this rule, by a fault in models with counters; Epika runs it"
            hint = "for the same result in both, name a site of this agent"
            report.warn(Code.UNLIKE_KASIM, message, agents[0].span, hint)


def _whole(node: s.Expression) -> int | None:
    """Read a whole number. Kappa allows nothing else as a counter's bound or step."""
    if isinstance(node, s.Call) and node.function == "negative":
        return (value := _whole(node.arguments[0])) and -value
    return int(node.value) if isinstance(node, s.Number) and node.value.is_integer() else None


def _overflows(rule: s.Rule, counters: _Counters, report: Report) -> Iterator[s.Rule]:
    """KaSim ends a run when a counter passes its bound. Yield a rule that counts each way in which it can."""
    left, right = rule.rewrite.left.pattern, rule.rewrite.right
    if not isinstance(rule.timing, s.Timing) or rule.timing.kind != "each":
        return
    for old, new in zip(left.agents, right.pattern.agents if right else left.agents, strict=False):
        if not (old and new and old.name.text == new.name.text and not old.fate):
            continue
        tests = {site.name.text: site.value.test for site in old.sites if isinstance(site.value, s.Counter)}
        for site in new.sites:
            declared, step = (
                counters.get((old.name.text, site.name.text)),
                getattr(site.value, "change", None),
            )
            if not (declared and isinstance(step, s.CounterPart) and step.operator == "+="):
                continue
            top = _whole(
                (declared.change if isinstance(declared.change, s.CounterPart) else declared.test).operand
            )
            values = _passing(top, _whole(step.operand), tests.get(site.name.text))
            if values is not None:
                message = f"as in KaSim, the run stops if this takes {site.name.text} above {top}"
                hint = (
                    f"for a counter that stays at its bound, write {site.name.text}{{=n / {step.span.text}}}"
                )
                report.warn(Code.DOUBTFUL, message, site.span, hint)
                test = s.CounterPart(site.span, values[0], s.Number(site.span, float(values[1])))
                yield _counting(
                    rule,
                    rule.timing,
                    old,
                    s.Site(site.span, site.name, s.Counter(site.span, test, None), None),
                )


def _passing(top: int | None, step: int | None, test: s.CounterPart | None) -> tuple[str, int] | None:
    """Return a test for the values that a rule takes past `top`, if it has any. A bound name takes none."""
    value = _whole(test.operand) if test else 0
    if top is None or step is None or value is None or step <= 0 or value > top:
        return None
    if test is None or test.operator == ">=":
        return ">=", max(top - step + 1, value)
    return ("=", value) if test.operator == "=" and value + step > top else None


def _counting(rule: s.Rule, timing: s.Timing, agent: s.Agent, counter: s.Site) -> s.Rule:
    """Return a rule with the same rate and matches, but for one counter, that only adds to the overflows."""
    span, agents = counter.span, []
    for old in (each for each in rule.rewrite.left.pattern.agents if each and each.fate != "+"):
        sites = {site.name.text: _only_tested(site) for site in old.sites}
        sites |= {counter.name.text: counter} if old is agent else {}
        agents.append(replace(old, sites=tuple(sites.values()), fate=None))
    change = s.TokenChange(span, s.Number(span, 1.0), s.TokenAmount(span, s.Name(span, _OVERFLOWS)))
    side = s.Side(span, s.Pattern(span, tuple(agents)), (change,))
    return s.Rule(rule.span, None, s.Rewrite(span, side), replace(timing, backward=None), rule.options)


def _only_tested(site: s.Site) -> s.Site:
    value = replace(site.value, change=None) if isinstance(site.value, s.States | s.Counter) else site.value
    return replace(site, value=value, bond=site.bond and replace(site.bond, new=None))


def _with_own_names(rule: s.Rule, counters: _Counters, variables: Container[str]) -> s.Rule:
    """A counter's name hides a variable's, may stand between bars, and does not ask two counters to agree.

    KaSim refuses a name that two counters share if the rule reads it. Such a name keeps Epika's meaning.
    """
    binders: dict[str, list[s.Expression]] = defaultdict(list)
    for agent in filter(None, rule.rewrite.left.pattern.agents):
        for site in agent.sites:
            if isinstance(site.value, s.Counter) and (agent.name.text, site.name.text) in counters:
                test = site.value.test
                if test.operator == "=" and (name := s.bare_name(test.operand)):
                    binders[name].append(test.operand)
    values = [each for each in s.walk(rule) if isinstance(each, s.Reference | s.TokenAmount)]
    tokens = {each.token for each in s.walk(rule) if isinstance(each, s.TokenChange)}
    new: dict[s.Node, s.Node] = {}
    for name, own in binders.items():
        uses = [each for each in values if each.name.text == name and each not in tokens and not each.indices]
        for number, each in enumerate(uses):
            primes = (name in variables) + (number if len(uses) == len(own) else 0)
            if primes or isinstance(each, s.TokenAmount):  # No name in a file can have a prime.
                new[each] = s.Reference(each.span, s.Name(each.name.span, name + "'" * primes))
    return _substituted(rule, new) if new else rule


def _substituted(item: Any, new: Mapping[s.Node, s.Node]) -> Any:
    if isinstance(item, tuple):
        return tuple(_substituted(each, new) for each in item)
    if not isinstance(item, s.Node):
        return item
    return new.get(item) or replace(item, **{key: _substituted(old, new) for key, old in vars(item).items()})
