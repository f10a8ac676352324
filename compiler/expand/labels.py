"""Writes the labels of species and patterns in the syntax of the model language."""

import re
from collections.abc import Iterable, Mapping, Sequence

from epika.compiler.expand.delays import StageCounters
from epika.compiler.ir.complexes import Bond, Complex, Component, as_complex
from epika.compiler.ir.model import Fired, RuleModel
from epika.compiler.ir.patterns import Count, Embeddings, Pattern, Site, Species, Test

_PLAIN = re.compile(r"[^\W\d]\w*")


def quoted(name: str) -> str:
    return name if _PLAIN.fullmatch(name) else f"'{name}'"


def _test_label(site: Site, test: Test) -> str:
    """Writes what stands between a site's braces. A set of values is listed, or else those that it lacks."""
    _, low, high, gaps = test
    if site.numeric and low == high:
        return f"={low}"
    if site.numeric and not gaps and (low == site.low or high == site.high):
        return f">={low}" if low > site.low else f"<={high}" if high < site.high else "#"
    size = sum(last - first + 1 for first, last in test.ranges)
    negated = 0 < site.high - site.low + 1 - size < size
    ranges = ((site.low, low - 1), *gaps, (high + 1, site.high)) if negated else test.ranges
    labels = (site.label(value) for first, last in ranges for value in range(first, last + 1))
    return "!" * negated + " ".join(each if each.isdecimal() else quoted(each) for each in labels)


def _bond_label(site: Site, test: Test) -> str:
    """Writes what stands between a site's brackets."""
    if test.low == 0:
        return "." if test.high == 0 else "#"
    return "_" if (test.low, test.high) == (1, site.high) else site.label(test.low)


def pattern_label(model: RuleModel, pattern: Pattern, bonds: Mapping[int, int] | None = None) -> str:
    """Writes a pattern, such as `P(x{s}, j{=3}, p[1])`. `bonds` numbers the bonds of hidden sites."""
    agent_type, bonds = model.agent_types[pattern.agent_type], bonds or {}
    shown = dict.fromkeys((site.name for site in agent_type.sites), "")
    for test in pattern.tests:
        site = agent_type.sites[test.site]
        if site.bond and test.site not in bonds:
            shown[site.name] += f"[{_bond_label(site, test)}]"
        elif not site.bond and (site.states or site.numeric):
            shown[site.name] += f"{{{_test_label(site, test)}}}"
    for number, bond in bonds.items():
        shown[agent_type.sites[number].name] += f"[{bond}]"
    return f"{quoted(agent_type.name)}({', '.join(name + text for name, text in shown.items() if text)})"


def _bonded_labels(model: RuleModel, patterns: Sequence[Pattern], bonds: Iterable[Bond]) -> list[str]:
    numbers: list[dict[int, int]] = [{} for _ in patterns]
    for number, (agent, site, partner, far_site) in enumerate(bonds, 1):
        numbers[agent][site] = numbers[partner][far_site] = number
    return [pattern_label(model, *pair) for pair in zip(patterns, numbers, strict=True)]


def count_label(model: RuleModel, count: Count | Embeddings) -> str:
    """Writes the connected pattern that a count has between its bars."""
    component = Component(model.links, count)
    return ", ".join(_bonded_labels(model, component.patterns, component.bonds))


def species_label(model: RuleModel, stage_counters: StageCounters, species: Species | Complex) -> str:
    """Writes a species, with each agent's stage in each delay, such as `P(x{e}) [onset 2/3]`."""
    agents, bonds = as_complex(species)
    patterns = []
    for kind, values in agents:
        declared = enumerate(values[: len(model.agent_types[kind].sites)])
        patterns.append(Pattern(kind, tuple(Test(site, value, value) for site, value in declared)))
    labels = _bonded_labels(model, patterns, bonds)
    for position, agent in enumerate(agents):
        for rule, stage, count in stage_counters.running(agent):
            name = quoted(rule.name) if rule.name else f"line {rule.span.line}:"
            labels[position] += f" [{name} {stage + 1}/{count}]"
    return ", ".join(labels)


def distinct(names: Sequence[str]) -> tuple[str, ...]:
    """Makes names unique by adding `_` to any that is already in use."""
    used: dict[str, None] = {}
    for name in names:
        while name in used:
            name += "_"
        used[name] = None
    return tuple(used)


def firings_label(model: RuleModel, fired: Fired) -> str:
    """Returns the arguments of a `fired`, without its window."""
    return f"'{fired.rule}', {pattern_label(model, fired.pattern)}" if fired.pattern else f"'{fired.rule}'"
