"""Rewrites the rules of a `.ka` file so that their counters mean what they do in KaSim."""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from typing import Any

from epika.dsl import syntax as s

_Counters = Mapping[tuple[str, str], s.Counter]
"""The declaration of each counter, by its agent and site."""


def with_kasim_counters(statements: Sequence[s.Node]) -> list[s.Node]:
    counters = {
        (node.agent.name.text, site.name.text): site.value
        for node in statements
        if isinstance(node, s.AgentDeclaration)
        for site in node.agent.sites
        if isinstance(site.value, s.Counter)
    }
    variables = {node.name.text for node in statements if isinstance(node, s.Variable)}
    return [
        _with_own_names(node, counters, variables)
        if counters and isinstance(node, s.Rule) and node.span.source.is_kappa
        else node
        for node in statements
    ]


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
