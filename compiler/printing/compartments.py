"""Reduces a model to the boxes and arrows of a compartment diagram.

The hidden stages of a delay share one box. To keep a diagram small, a site can be folded: species that
differ only in that site then share a box too. A box holds agents, whatever complexes they are in.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import zip_longest
from typing import NamedTuple

from epika.compiler.analysis.dependence import transfers
from epika.compiler.expand.labels import pattern_label
from epika.compiler.ir.network import Network
from epika.compiler.ir.patterns import Count, Part, Pattern, Rewrite, Species, Test
from epika.dsl.diagnostics import Code, error

_FEW_BOXES = 6  # nothing is folded in a diagram this small
_FEW_NUMBERS = 6  # a whole-number site with more values is folded
_FEW_SITES = 2  # a named box also shows its pattern if that tests no more sites
_MANY_BOXES = 30  # with more boxes, even sites that rules change are folded
_MOST_BOXES = 60

_Site = tuple[int, int]
"""The index of an agent type and of one of its sites."""


class Box(NamedTuple):
    name: str
    notes: tuple[str, ...]


class Arrow(NamedTuple):
    """`source` and `target` are indices of boxes, or None for agents that are created or removed."""

    source: int | None
    target: int | None
    names: tuple[str, ...]
    timeline: bool
    """Whether timeline entries alone move agents this way."""


class Compartments(NamedTuple):
    boxes: tuple[Box, ...]
    arrows: tuple[Arrow, ...]


def compartments(network: Network) -> Compartments:
    folded = _folded(network)
    groups = _groups(network, folded)
    if not 0 < len(groups) <= _MOST_BOXES:
        message = f"a diagram shows 1 to {_MOST_BOXES} kinds of agent, and this model has {len(groups)}"
        raise error(Code.OUTPUT, message, hint="list the flows with: epika show MODEL reactions")
    flows = _Flows(network, folded, list(groups))
    ways: dict[tuple[int | None, int | None], dict[str, bool]] = defaultdict(dict)
    for name, rewrite, timeline in _rewrites(network):
        for way in flows.of(rewrite):
            ways[way].setdefault(name, timeline)
    model, names = network.model, {}
    for name in reversed((*model.observables, *model.variables)):
        names[network.leaf(model.variables[name].formula)] = name
    boxes = (
        _box(network, pattern, agents, names.get(network.leaf(Count(pattern))))
        for pattern, agents in groups.items()
    )
    arrows = (Arrow(*way, tuple(labels), all(labels.values())) for way, labels in ways.items())
    return Compartments(tuple(boxes), tuple(arrows))


def _rewrites(network: Network) -> Iterator[tuple[str, Rewrite, bool]]:
    for rule in network.model.rules:
        name = rule.name or f"line {rule.span.line}"
        yield from ((name, branch, False) for each in rule.instances for _, branch in each.rewrite.branches)
    for entry in network.model.entries:
        name = entry.scenario or "timeline"
        yield from (
            (name, branch, True) for each in transfers([entry]) for _, branch in each.rewrite.branches
        )


def _folded(network: Network) -> set[_Site]:
    """Chooses the sites to fold."""
    kinds = network.model.agent_types
    values: dict[_Site, set[int]] = defaultdict(set)
    for agent in network.agents():
        for site, value in _shown(network, agent):
            values[agent.agent_type, site].add(value)
    if len(_groups(network, set())) <= _FEW_BOXES:
        return set()
    parts = [part for _, rewrite, _ in _rewrites(network) for part in rewrite.parts]
    changed = {(part.pattern.agent_type, change.site) for part in parts for change in part.changes}
    sites = sorted(
        (site for site in values if len(values[site]) > 1), key=lambda s: (s[1] > 0, len(values[s]))
    )
    long = {s for s in sites if kinds[s[0]].sites[s[1]].numeric and len(values[s]) > _FEW_NUMBERS}
    # A stratum is a site that nothing changes, and that goes with an agent from one box to the next.
    alike = Counter(site for kind in kinds for site in kind.sites)
    moving = {kind for kind, _ in changed}
    strata = {s for s in set(sites) - changed if s[0] in moving or alike[kinds[s[0]].sites[s[1]]] > 1}
    folded = long | strata
    while sites and len(_groups(network, folded)) > _MANY_BOXES:
        folded.add(sites.pop())
    return folded


def _shown(network: Network, agent: Species) -> list[tuple[int, int]]:
    """Lists the sites of an agent with their values, without its bonds and the stages of its delays."""
    sites = network.model.agent_types[agent.agent_type].sites
    return [(number, agent.values[number]) for number, site in enumerate(sites) if not site.bond]


def _group(network: Network, folded: set[_Site], agent: Species) -> Pattern:
    shown = _shown(network, agent)
    tests = (Test(site, value, value) for site, value in shown if (agent.agent_type, site) not in folded)
    return Pattern(agent.agent_type, tuple(tests))


def _groups(network: Network, folded: set[_Site]) -> dict[Pattern, list[Species]]:
    groups = defaultdict(list)
    for agent in network.agents():
        groups[_group(network, folded, agent)].append(agent)
    return groups


def _box(network: Network, pattern: Pattern, agents: list[Species], name: str | None) -> Box:
    label = pattern_label(network.model, pattern)
    notes = [label] if name and 0 < len(pattern.tests) <= _FEW_SITES else []
    for number, _ in _shown(network, agents[0]):
        site = network.model.agent_types[pattern.agent_type].sites[number]
        values = {agent.values[number] for agent in agents}
        if len(values) > 1:
            span = f"{min(values)} to {max(values)}" if site.numeric else f"{len(values)} groups"
            notes.append(f"{site.name}: {span}")
    return Box(name or label.removesuffix("()"), tuple(notes))


class _Flows:
    """Finds the arrows of a rewrite.

    An agent that it removes flows into one that it creates, or else into one whose whole-number site it
    raises.
    """

    def __init__(self, network: Network, folded: set[_Site], groups: list[Pattern]) -> None:
        self._network, self._folded = network, folded
        self._numbers = {pattern: number for number, pattern in enumerate(groups)}
        self._transitions = cache(self._find_transitions)

    def of(self, rewrite: Rewrite) -> Iterator[tuple[int | None, int | None]]:
        created = [self._box(species) for species in rewrite.created]
        if None in created or not all(map(self._transitions, rewrite.parts)):
            return
        grown = []
        for part in (each for each in rewrite.parts if each.changes):
            yield from self._transitions(part)
            if self._grows(part):
                grown += [after for _, after in self._transitions(part)]
        removed = [
            [before for before, _ in self._transitions(part)] for part in rewrite.parts if part.removed
        ]
        for sources, target in zip_longest(removed, created):
            targets = grown if target is None and grown else [target]
            yield from ((source, each) for source in sources or [None] for each in targets)

    def _grows(self, part: Part) -> bool:
        sites = self._network.model.agent_types[part.pattern.agent_type].sites
        highest = {test.site: test.high for test in part.pattern.tests}
        return any(
            sites[site].numeric and value > (0 if relative else highest.get(site, value))
            for site, value, relative, _ in part.changes
        )

    def _box(self, species: Species | None) -> int | None:
        return None if species is None else self._numbers.get(_group(self._network, self._folded, species))

    def _find_transitions(self, part: Part) -> list[tuple[int, int | None]]:
        """Returns the box of each agent that the part matches, before and after the rewrite."""
        matched = self._network.agents(part.pattern)
        pairs = dict.fromkeys((self._box(each), self._box(part.outcome(each))) for each in matched)
        return [(old, new) for old, new in pairs if old is not None and (part.removed or new is not None)]
