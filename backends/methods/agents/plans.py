"""The order in which a search binds the agents of a pattern."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.structs import Vector
from epika.compiler.ir.links import Edge
from epika.compiler.ir.patterns import Part, Pattern, Rewrite


@dataclass(frozen=True)
class Shape:
    """What a rewrite looks for."""

    parts: Sequence[Part]
    edges: dict[int, Edge]
    """Those that must be there, by the place of their age in a row."""
    width: int

    @staticmethod
    def of(rewrite: Rewrite) -> "Shape":
        places = len(rewrite.parts) + len(rewrite.created)
        edges = {places + number: edge for number, edge in enumerate(rewrite.edges) if edge.action != "make"}
        return Shape(rewrite.parts, edges, max(1, places + len(rewrite.edges)))


class Planner:
    """`number` gives a pattern's index, and notes whether a list of its members is needed."""

    def __init__(self, shape: Shape, number: Callable[[Pattern, bool], int]) -> None:
        self.steps: Vector[p.Step] = Vector()
        self.bound: list[int] = []
        self._shape, self._number = shape, number
        self._edges = dict(shape.edges)
        self._apart_from = 0

    def given(self, places: Sequence[int], checked: bool = True) -> None:
        for anchor, place in enumerate(places):
            step = self._bind(p.GIVEN, place, anchor)
            step.pattern = step.pattern if checked else -1

    def skip(self, age: int, link: int, directed: bool) -> None:
        """Takes `link` for granted at an edge, as the first of the edges at which a match uses that link."""
        skipped = self._edges.pop(age)
        for earlier, edge in list(self._edges.items()):
            if earlier < age and skipped[:2] in (edge[:2], edge[1::-1])[: 2 - directed]:
                self._edges[earlier] = edge._replace(links=tuple(each for each in edge.links if each != link))

    def the_rest(self, repeated: bool = False) -> None:
        """Every match. Those marked `any` come last, after the repeats, each of which picks anew."""
        parts = self._shape.parts
        self._extend([place for place in range(len(parts)) if not parts[place].any], p.EACH, p.ALONG)
        if repeated:
            self.steps.append(p.Step(p.REPEAT))
        self._extend(range(len(parts)), p.ANY, p.ANY_ALONG)

    def may_pick_in_vain(self) -> bool:
        """Whether a link is checked only after an `any` is picked, though another pick might have it."""
        hows = [step.how for step in self.steps]
        return any(p.JOINED in hows[at:] for at, how in enumerate(hows) if how in (p.ANY, p.ANY_ALONG))

    def at_random(self, places: Sequence[int], component: int | None) -> None:
        """One match of a connected group. Only then does it fail if an agent is there twice."""
        earlier, self._apart_from = list(self.bound), len(self.bound)
        if component is None:
            self._extend(places, p.PICK, p.TRY)
        else:
            self._bind(p.ROOT, places[0], component)
            self._extend(places, p.PICK, p.ALONG)
            self.steps.append(p.Step(p.KEEP_ONE))
        for place in places:
            if others := self._of_kind(place, earlier):
                self.steps.append(p.Step(p.APART, place, others=others))

    def _of_kind(self, place: int, places: Sequence[int]) -> Vector[int]:
        parts = self._shape.parts
        return Vector(
            each for each in places if parts[each].pattern.agent_type == parts[place].pattern.agent_type
        )

    def _bind(self, how: int, place: int, origin: int = 0) -> p.Step:
        pattern = self._number(self._shape.parts[place].pattern, how in (p.PICK, p.ANY, p.EACH))
        self.steps.append(
            p.Step(how, place, pattern, origin, self._of_kind(place, self.bound[self._apart_from :]))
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
            step = self._bind(listed if age is None else linked, place, origin)
            if age is not None:
                self._along(step, age)

    def _ways_to(self, waiting: Sequence[int]) -> Iterator[tuple[int | None, int, int]]:
        for age, edge in self._edges.items():
            for origin, place in ((edge.first, edge.second), (edge.second, edge.first)):
                if origin in self.bound and place in waiting:
                    yield age, origin, place

    def _check_edges(self) -> None:
        for age, edge in list(self._edges.items()):
            if edge.first in self.bound and edge.second in self.bound:
                self.steps.append(p.Step(p.JOINED, edge.second, origin=edge.first))
                self._along(self.steps[-1], age)

    def _along(self, step: p.Step, age: int) -> None:
        edge = self._edges.pop(age)
        step.sides = Vector(2 * link + (step.origin != edge.first) for link in edge.links)
        step.days, step.age = edge.steps, age
