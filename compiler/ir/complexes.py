"""Complexes, which are agents joined by bonds: how to find a pattern in them, and what a rewrite does."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from epika.compiler.ir.links import Link
from epika.compiler.ir.patterns import Count, Edge, Embeddings, Rewrite, Species, connected, counted

Bond = tuple[int, int, int, int]
"""The position of an agent and its hidden site, and then the same for its partner."""
Image = tuple[int, ...]
"""For each agent of a pattern, the position of the agent that it matches."""


class Complex(NamedTuple):
    """Connected agents in canonical order, so that two complexes of the same shape are equal."""

    agents: tuple[Species, ...]
    bonds: tuple[Bond, ...] = ()


def as_complex(species: Species | Complex) -> Complex:
    return species if isinstance(species, Complex) else Complex((species,))


def _bond(links: Sequence[Link], edge: Edge) -> Bond:
    ends = links[edge.links[0]].ends
    assert ends
    return edge.first, ends[0].site, edge.second, ends[1].site


class Component:
    """A connected pattern. A site has one partner at most, so the match of its first agent fixes the rest."""

    def __init__(self, links: Sequence[Link], count: Count | Embeddings) -> None:
        self.patterns = (count.pattern,) if isinstance(count, Count) else count.patterns
        waiting = [] if isinstance(count, Count) else [_bond(links, edge) for edge in count.edges]
        self.bonds: list[Bond] = []
        """Each starts from the first agent, or from an agent that an earlier bond leads to."""
        reached = {0}
        while waiting:
            bond = next(each for each in waiting if each[0] in reached or each[2] in reached)
            waiting.remove(bond)
            self.bonds.append(bond if bond[0] in reached else (*bond[2:], *bond[:2]))
            reached.update(bond[::2])


def components_of(rewrite: Rewrite) -> list[tuple[list[int], Count | Embeddings]]:
    """Lists the connected components of what a rewrite matches, each as its places and its count."""
    tested = [edge for edge in rewrite.edges if edge.action != "make"]
    patterns = [part.pattern for part in rewrite.parts]
    return [(group, counted(patterns, tested, group)) for group in connected(len(patterns), tested)]


class Mixture:
    """A copy of each of some complexes, on which rewrites act in place. Agents keep their positions.

    `changed` takes an agent before and after a change, and returns the agent to keep.
    """

    def __init__(
        self,
        links: Sequence[Link],
        complexes: Iterable[Complex] = (),
        changed: Callable[[Species, Species], Species] = lambda _, after: after,
    ) -> None:
        self._links, self._changed = links, changed
        self.agents: dict[int, Species] = {}
        self._partners: list[dict[int, tuple[int, int]]] = []
        for each in complexes:
            start = len(self._partners)
            self._create(each.agents)
            for agent, site, partner, far_site in each.bonds:
                self._partners[start + agent][site] = start + partner, far_site
                self._partners[start + partner][far_site] = start + agent, site

    def match(self, component: Component, first: int) -> Image | None:
        """Returns the match of a component whose first agent is at a given position, if there is one."""
        image = {0: first}
        for place, site, other, far_site in component.bonds:
            found = self._partners[image[place]].get(site)
            if not found or found[1] != far_site or image.setdefault(other, found[0]) != found[0]:
                return None
        ordered = tuple(image[place] for place in range(len(image)))
        pairs = zip(component.patterns, ordered, strict=True)
        fits = len(set(ordered)) == len(ordered) and all(each.matches(self.agents[at]) for each, at in pairs)
        return ordered if fits else None

    def matches(self, component: Component) -> list[Image]:
        return [image for first in self.agents if (image := self.match(component, first))]

    def near(self, agents: Iterable[int], radius: float) -> set[int]:
        """Returns the agents that lie at most `radius` bonds from any of some agents."""
        found = front = set(agents)
        while front and radius >= 1:
            front = {partner for agent in front for partner, _ in self._partners[agent].values()} - found
            found, radius = found | front, radius - 1
        return found

    def apply(self, rewrite: Rewrite, image: Sequence[int | None]) -> None:
        """Applies a rewrite without outcomes. The image may have None for a part that is left unchanged."""
        places = [*image, *range(len(self._partners), len(self._partners) + len(rewrite.created))]
        cuts = (_bond(self._links, edge)[:2] for edge in rewrite.edges if edge.action == "cut")
        for place, site in (*cuts, *rewrite.frees):
            self._free(_known(places[place]), site)
        for part, agent in zip(rewrite.parts, image, strict=True):
            if agent is None:
                continue
            if after := part.outcome(self.agents[agent]):
                self.agents[agent] = self._changed(self.agents[agent], after)
                continue
            for site in list(self._partners[agent]):
                self._free(agent, site)
            del self.agents[agent]
        self._create(rewrite.created)
        for edge in (each for each in rewrite.edges if each.action == "make"):
            joined = _known(places[edge.first]), _known(places[edge.second])
            ends = list(zip(joined, self._links[edge.links[0]].ends or (), strict=True))
            for (agent, end), (partner, far_end) in (ends, ends[::-1]):
                self._partners[agent][end.site] = partner, far_end.site
                self._set(agent, end.site, end.value)

    def complexes(self) -> list[Complex]:
        """Splits the mixture into its complexes."""
        found, seen = [], set[int]()
        for start in self.agents:
            if start not in seen:
                members = self._walk(start)
                seen.update(members)
                # Any choice of roots that depends only on the shape will do. The rarest agents are the fewest
                # to try, and the one with the most bonds reads best at the front.
                counts = Counter(self.agents[at] for at in members)
                ranks = {
                    at: (counts[self.agents[at]], -len(self._partners[at]), self.agents[at]) for at in members
                }
                best = min(ranks.values())
                found.append(min(self._from(root) for root in members if ranks[root] == best))
        return found

    def _walk(self, root: int) -> dict[int, int]:
        """Numbers the agents of a complex breadth first, following bonds in the order of their sites."""
        order, numbers = [root], {root: 0}
        for agent in order:
            for _, (partner, _) in sorted(self._partners[agent].items()):
                if partner not in numbers:
                    numbers[partner] = len(order)
                    order.append(partner)
        return numbers

    def _from(self, root: int) -> Complex:
        numbers = self._walk(root)
        bonds = (
            (number, site, numbers[partner], far_site)
            for agent, number in numbers.items()
            for site, (partner, far_site) in self._partners[agent].items()
        )
        agents = tuple(self.agents[agent] for agent in numbers)
        return Complex(agents, tuple(sorted(bond for bond in bonds if bond[:2] < bond[2:])))

    def _create(self, agents: Iterable[Species]) -> None:
        for agent in agents:
            self.agents[len(self._partners)] = agent
            self._partners.append({})

    def _free(self, agent: int, site: int) -> None:
        if far := self._partners[agent].get(site):
            for position, own in ((agent, site), far):
                del self._partners[position][own]
                self._set(position, own, 0)

    def _set(self, position: int, site: int, value: int) -> None:
        agent = self.agents[position]
        values = (*agent.values[:site], value, *agent.values[site + 1 :])
        self.agents[position] = self._changed(agent, Species(agent.agent_type, values))


def _known(position: int | None) -> int:
    assert position is not None
    return position
