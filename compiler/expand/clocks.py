"""The hidden sites that hold an agent's stage in each delay, and when they start again."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from epika.compiler.ir.model import Rule, RuleModel
from epika.compiler.ir.patterns import Part, Pattern, Species


@dataclass(eq=False)
class Clock:
    """A hidden site for instances of one rule, no two of which match one agent. It is 0 with no match."""

    rule: Rule
    site: int
    told_by: tuple[int, ...]
    """The sites whose values tell the instances apart."""
    waits: dict[tuple[int, ...], tuple[Pattern, int]] = field(default_factory=dict)
    """By those values: an instance's pattern and its number of stages."""
    tested: set[int] = field(default_factory=set)

    def wait_of(self, species: Species) -> tuple[Pattern, int] | None:
        wait = self.waits.get(tuple(species.values[site] for site in self.told_by))
        return wait if wait and wait[0].matches(species) else None


class Clocks:
    """Add every delay before asking for any species."""

    def __init__(self, model: RuleModel) -> None:
        self._kinds = model.agent_types
        self._of_kind: dict[int, list[Clock]] = defaultdict(list)

    def add(self, rule: Rule, waits: Sequence[tuple[Pattern, int]]) -> list[int]:
        """The hidden site for each of a rule's instances, given their patterns and numbers of stages."""
        exact = [{site: low for site, low, high in pattern.tests if low == high} for pattern, _ in waits]
        told_by = tuple(site for site in exact[0] if all(site in each for each in exact)) if waits else ()
        layers: list[Clock] = []
        taken: Counter[tuple[int, ...]] = Counter()
        sites = []
        for wait, values in zip(waits, exact, strict=True):
            key, kind = tuple(values[site] for site in told_by), wait[0].agent_type
            if taken[key] == len(layers):
                layers.append(Clock(rule, len(self._kinds[kind].sites) + len(self._of_kind[kind]), told_by))
                self._of_kind[kind].append(layers[-1])
            clock = layers[taken[key]]
            taken[key] += 1
            clock.waits[key] = wait
            clock.tested.update(test.site for test in wait[0].tests)
            sites.append(clock.site)
        return sites

    def fresh(self, species: Species) -> Species:
        """A new agent, at the start of every delay."""
        return Species(species.agent_type, species.values + (0,) * len(self._of_kind[species.agent_type]))

    def outcome(self, part: Part, species: Species) -> Species | None:
        """What the agent becomes. Clocks keep running only where it still matches the same instance."""
        after = part.outcome(species)
        if after is None:
            return None
        for clock in self._of_kind[species.agent_type]:
            if not after.values[clock.site] or clock.tested.isdisjoint([each.site for each in part.changes]):
                continue
            if clock.wait_of(after) != clock.wait_of(species):
                after = Species(
                    after.agent_type, (*after.values[: clock.site], 0, *after.values[clock.site + 1 :])
                )
        return after

    def running(self, species: Species) -> Iterator[tuple[Rule, int, int]]:
        """Each delay that the agent is in: the rule, the stage from 0, and the number of stages."""
        for clock in self._of_kind[species.agent_type]:
            if wait := clock.wait_of(species):
                yield clock.rule, species.values[clock.site], wait[1]
