"""Names for slots, spelled as in a model."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from epika.compiler.expand.clocks import Clocks
from epika.compiler.model import RuleModel
from epika.compiler.patterns import Kind, Site, Species

_PLAIN = re.compile(r"[^\W\d]\w*")


def quoted(name: str) -> str:
    return name if _PLAIN.fullmatch(name) else f"'{name}'"


def site_label(site: Site, value: int) -> str:
    label = site.label(value)
    if site.numeric:
        return f"{site.name}{{={label}}}"
    return f"{site.name}{{{label if label.isdecimal() else quoted(label)}}}"


def agent_label(kind: Kind, values: Iterable[tuple[int, int]]) -> str:
    """`P(x{s}, j{=3})`, from pairs of a site and its value."""
    sites = ((kind.sites[site], value) for site, value in values)
    shown = ", ".join(site_label(site, value) for site, value in sites if site.states or site.numeric)
    return f"{kind.name}({shown})"


def species_label(model: RuleModel, clocks: Clocks, species: Species) -> str:
    """The agent, and how far it is in each delay: `P(x{e}) [onset 2/3]`."""
    kind = model.kinds[species.kind]
    stages = (
        f" [{quoted(rule.name) if rule.name else f'line {rule.span.line}:'} {stage + 1}/{count}]"
        for rule, stage, count in clocks.running(species)
    )
    return agent_label(kind, enumerate(species.values[: len(kind.sites)])) + "".join(stages)


def distinct(names: Sequence[str], taken: Iterable[str] = ()) -> tuple[str, ...]:
    """The names, with `_` added to any that is already in use."""
    used, result = set(taken), []
    for name in names:
        while name in used:
            name += "_"
        used.add(name)
        result.append(name)
    return tuple(result)
