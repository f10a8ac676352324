"""Writes the labels of species and patterns in the syntax of the model language."""

import re
from collections.abc import Sequence

from epika.compiler.expand.delays import StageCounters
from epika.compiler.ir.model import Fired, RuleModel
from epika.compiler.ir.patterns import Pattern, Site, Species, Test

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


def pattern_label(model: RuleModel, pattern: Pattern) -> str:
    """Writes a pattern, such as `P(x{s}, j{=3})`."""
    agent_type = model.agent_types[pattern.agent_type]
    tests = ((agent_type.sites[test.site], test) for test in pattern.tests)
    shown = (
        f"{site.name}{{{_test_label(site, test)}}}" for site, test in tests if site.states or site.numeric
    )
    return f"{quoted(agent_type.name)}({', '.join(shown)})"


def species_label(model: RuleModel, stage_counters: StageCounters, species: Species) -> str:
    """Writes a species with its stage in each delay, such as `P(x{e}) [onset 2/3]`."""
    declared = species.values[: len(model.agent_types[species.agent_type].sites)]
    tests = tuple(Test(site, value, value) for site, value in enumerate(declared))
    stages = (
        f" [{quoted(rule.name) if rule.name else f'line {rule.span.line}:'} {stage + 1}/{count}]"
        for rule, stage, count in stage_counters.running(species)
    )
    return pattern_label(model, Pattern(species.agent_type, tests)) + "".join(stages)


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
