"""Plans a search: the order in which its steps bind the agents of a rule."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass

from epika.backends.jit.structs import Vector
from epika.backends.methods.agents import program as p
from epika.compiler.ir.patterns import Edge, Part, Pattern, Rewrite


@dataclass(frozen=True)
class MatchGraph:
    """The agents and links that a rule must match."""

    parts: Sequence[Part]
    edges: dict[int, Edge]  # the links that must exist, keyed by the position of their age in a row
    width: int

    @staticmethod
    def of(rewrite: Rewrite) -> "MatchGraph":
        places = len(rewrite.parts) + len(rewrite.created)
        edges = {places + number: edge for number, edge in enumerate(rewrite.edges) if edge.action != "make"}
        return MatchGraph(rewrite.parts, edges, max(1, places + len(rewrite.edges)))


class SearchPlanner:
    """Builds a search's steps.

    `number(pattern, listed)` registers a pattern, with a member list if asked. `bonds` are link types.
    """

    def __init__(
        self, graph: MatchGraph, number: Callable[[Pattern, bool], int], bonds: Container[int]
    ) -> None:
        self.steps: Vector[p.SearchStep] = Vector()
        self.bound: list[int] = []
        self._graph, self._number, self._bonds = graph, number, bonds
        self._edges = dict(graph.edges)
        self._group_start = 0

    def bind_anchors(self, places: Sequence[int], checked: bool = True) -> None:
        for anchor, place in enumerate(places):
            step = self._bind(p.ANCHOR, place, anchor)
            step.pattern = step.pattern if checked else -1

    def skip(self, age: int, link: int, directed: bool) -> None:
        """Assumes `link` at an edge, and bars it from earlier parallel edges to avoid double counting."""
        skipped = self._edges.pop(age)
        for earlier, edge in list(self._edges.items()):
            if earlier < age and skipped[:2] in (edge[:2], edge[1::-1])[: 2 - directed]:
                self._edges[earlier] = edge._replace(links=tuple(each for each in edge.links if each != link))

    def bind_rest(self, repeated: bool = False) -> None:
        """Binds all remaining places. Those marked `any` follow REPEAT, so each repeat picks them afresh."""
        parts = self._graph.parts
        self._extend(
            [place for place in range(len(parts)) if not parts[place].any], p.EACH_MEMBER, p.EACH_NEIGHBOUR
        )
        if repeated:
            self.steps.append(p.SearchStep(p.REPEAT))
        self._extend(range(len(parts)), p.ANY_MEMBER, p.ANY_NEIGHBOUR)

    def checks_link_after_any(self) -> bool:
        """Tests whether a link is checked after an `any` pick, which could fail though a match exists."""
        ops = [step.op for step in self.steps]
        return any(
            p.CHECK_LINK in ops[at:] for at, op in enumerate(ops) if op in (p.ANY_MEMBER, p.ANY_NEIGHBOUR)
        )

    def bind_at_random(self, places: Sequence[int], component: int | None) -> None:
        """Binds one random match of a component, and only then rejects agents that are already bound."""
        earlier, self._group_start = list(self.bound), len(self.bound)
        if component is None:
            self._extend(places, p.PICK_MEMBER, p.PICK_LINK)
        else:
            start = len(self.steps)
            self._bind(p.PICK_ROOT, places[0], component)
            self._extend(places, p.PICK_MEMBER, p.EACH_NEIGHBOUR)
            if any(step.op != p.FOLLOW_BOND for step in self.steps[start + 1 :]):
                self.steps.append(p.SearchStep(p.KEEP_ONE))
        for place in places:
            if others := self._of_same_type(place, earlier):
                self.steps.append(p.SearchStep(p.CHECK_DISTINCT, place, others=others))

    def _of_same_type(self, place: int, places: Sequence[int]) -> Vector[int]:
        parts = self._graph.parts
        return Vector(
            each for each in places if parts[each].pattern.agent_type == parts[place].pattern.agent_type
        )

    def _bind(self, op: int, place: int, origin: int = 0) -> p.SearchStep:
        pattern = self._number(
            self._graph.parts[place].pattern, op in (p.PICK_MEMBER, p.ANY_MEMBER, p.EACH_MEMBER)
        )
        self.steps.append(
            p.SearchStep(
                op, place, pattern, origin, self._of_same_type(place, self.bound[self._group_start :])
            )
        )
        self.bound.append(place)
        return self.steps[-1]

    def _extend(self, places: Sequence[int], listed: int, linked: int) -> None:
        while True:
            self._check_edges()
            waiting = [place for place in places if place not in self.bound]
            if not waiting:
                return
            age, origin, place = next(self._ways_to(waiting), (None, 0, waiting[0]))
            if age is None:
                self._bind(listed, place, origin)
            else:
                bond = linked == p.EACH_NEIGHBOUR and self._edges[age].links[0] in self._bonds
                self._follow(self._bind(p.FOLLOW_BOND if bond else linked, place, origin), age)

    def _ways_to(self, waiting: Sequence[int]) -> Iterator[tuple[int | None, int, int]]:
        for age, edge in self._edges.items():
            for origin, place in ((edge.first, edge.second), (edge.second, edge.first)):
                if origin in self.bound and place in waiting:
                    yield age, origin, place

    def _check_edges(self) -> None:
        for age, edge in list(self._edges.items()):
            if edge.first in self.bound and edge.second in self.bound:
                self.steps.append(p.SearchStep(p.CHECK_LINK, edge.second, origin=edge.first))
                self._follow(self.steps[-1], age)

    def _follow(self, step: p.SearchStep, age: int) -> None:
        edge = self._edges.pop(age)
        step.sides = Vector(2 * link + (step.origin != edge.first) for link in edge.links)
        step.days, step.age = edge.steps, age
