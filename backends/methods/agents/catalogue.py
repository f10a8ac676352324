"""Numbers the patterns, edits and counted groups of a model, and lays out an agent's cells."""

from collections.abc import Hashable, Sequence

from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.plans import Planner, Shape
from epika.backends.methods.agents.slots import Slots
from epika.backends.methods.agents.structs import Vector
from epika.compiler.ir.links import Embeddings
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.patterns import Change, Count, Part, Pattern, Rewrite, Species


class Catalogue:
    def __init__(self, model: RuleModel, slots: Slots) -> None:
        self.model, self.slots = model, slots
        self.program = p.Program(
            kinds=Vector(Vector() for _ in model.agent_types),
            sites=max((len(kind.sites) for kind in model.agent_types), default=0),
            numbers=max((len(kind.numbers) for kind in model.agent_types), default=0),
            stamps=Vector(Vector(number for _, number in kind.stamps) for kind in model.agent_types),
        )
        self._patterns: dict[Pattern, int] = {}
        self._edits: dict[Hashable, int] = {}
        self._components: dict[Embeddings, int] = {}
        self._shared_cells: dict[Hashable, int] = {}

    def cells(self, count: int = 1) -> int:
        self.program.cells += count
        return self.program.cells - count

    def pattern(self, pattern: Pattern, listed: bool = False) -> int:
        if pattern not in self._patterns:
            self._patterns[pattern] = len(self._patterns)
            self.program.patterns.append(
                p.Pattern(pattern.agent_type, Vector(p.Test(*test) for test in pattern.tests))
            )
            self.program.kinds[pattern.agent_type].append(self._patterns[pattern])
        entry = self.program.patterns[self._patterns[pattern]]
        if listed and entry.cell < 0:
            entry.cell = self.shared_cell(pattern, owner=None)
        return self._patterns[pattern]

    def shared_cell(self, pattern: Pattern, owner: Hashable) -> int:
        """No agent matches two patterns that give the same sites one value each, so they share a cell."""
        key = (owner, *(test.site if test.low == test.high else test for test in pattern.tests))
        if key not in self._shared_cells:
            self._shared_cells[key] = self.cells()
        return self._shared_cells[key]

    def change(self, kind: int, changes: Sequence[Change]) -> int:
        stamps = dict(self.model.agent_types[kind].stamps)
        return (
            self._edit(-1, [(*change, stamps.get(change.site, -1)) for change in changes]) if changes else -1
        )

    def creation(self, species: Species) -> int:
        return self._edit(
            species.agent_type, [(site, value, 0, -1) for site, value in enumerate(species.values)]
        )

    def removal(self) -> int:
        return self._edit(p.REMOVAL, [])

    def _edit(self, kind: int, changes: Sequence[tuple[int, ...]]) -> int:
        if (kind, *changes) not in self._edits:
            self._edits[kind, *changes] = len(self._edits)
            self.program.edits.append(p.Edit(kind, Vector(p.Change(*change) for change in changes)))
        return self._edits[kind, *changes]

    def search(self, search: p.Search) -> int:
        self.program.searches.append(search)
        return len(self.program.searches) - 1

    def component(self, group: Embeddings) -> int:
        """Has the kernel count the group's embeddings, by finding those through whatever changes."""
        if group in self._components:
            return self._components[group]
        number = self._components[group] = len(self._components)
        self.program.components.append(p.Component(self.slots.of(group)))
        shape = Shape.of(Rewrite(tuple(map(Part, group.patterns)), edges=group.edges))

        def through(places: Sequence[int], age: int | None = None, link: int = -1) -> int:
            planner = Planner(shape, self.pattern)
            planner.given(places, checked=age is not None)
            if age is not None:
                planner.skip(age, link, self.model.links[link].directed)
            planner.the_rest()
            return self.search(p.Search(planner.steps, shape.width, component=number))

        for place, pattern in enumerate(group.patterns):
            self.program.patterns[self.pattern(pattern)].watchers.append(through([place]))
        for age, edge in shape.edges.items():
            for link in edge.links:
                ways = [(edge.first, edge.second), (edge.second, edge.first)][
                    : 2 - self.model.links[link].directed
                ]
                self.program.links[link].watchers += [through(ends, age, link) for ends in ways]
        return number

    def count_all(self) -> None:
        """Has the kernel keep every count that has a slot."""
        for node, slot in list(self.slots.numbers.items()):
            if isinstance(node, Count):
                self.program.patterns[self.pattern(node.pattern)].slot = slot
            elif isinstance(node, Embeddings):
                self.component(node)
