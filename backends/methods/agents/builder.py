"""Assigns indices to a model's slots, formulas, patterns, edits and links, and lays out an agent's record."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from epika.backends.jit.structs import Vector
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.search_plans import MatchGraph, SearchPlanner
from epika.compiler.analysis.dependence import entry_expressions, transfers
from epika.compiler.ir import links as ir
from epika.compiler.ir.expr import TIME, ZERO, Amount, Expr, postorder, rewrite
from epika.compiler.ir.links import Personal, own_inputs, within
from epika.compiler.ir.model import Delay, Events, Fired, Instance, RuleModel, Token
from epika.compiler.ir.patterns import Change, Count, Embeddings, Part, Pattern, Rewrite, Species
from epika.compiler.ir.timeline import Entry, While
from epika.compiler.lower.layout import Layout
from epika.dsl.diagnostics import Span
from epika.dsl.words import DISTRIBUTIONS

if TYPE_CHECKING:
    from epika.backends.jit.bytecode import Bytecode  # it loads numba


@dataclass(frozen=True)
class KernelValue(Expr):
    """A slot that the kernel maintains for its own use, such as a rate bound."""

    purpose: str
    subject: object = None


def _of_instance(instance: Instance) -> Iterator[Expr | None]:
    yield from instance.rate.arguments if isinstance(instance.rate, Delay) else (instance.rate,)
    yield from (instance.chance, instance.times, *instance.rewrite.values)
    yield instance.unary.rate if instance.unary else None


def _expressions(model: RuleModel, entries: Sequence[Entry]) -> Iterator[Expr | None]:
    for variable in model.variables.values():
        yield from (variable.formula, variable.follows)
    yield from (measure.argument for measure in model.measures)
    for rule in model.rules:
        yield rule.depth
        for instance in rule.instances:
            yield from _of_instance(instance)
    for init in model.inits:
        yield from (init.aged, *(store.value for store in init.stores))
    for entry in entries:
        yield from (*entry_expressions(entry), Events() if isinstance(entry.trigger, While) else None)
    for transfer in transfers(entries):
        yield from transfer.rewrite.values
    yield from (each for observation in model.observations for each in observation.arguments)
    for link in model.links:
        yield link.active
        if link.generator:
            yield from (link.generator.rewire, *(degree for _, degree in link.generator.cases))


class Slots:
    """Numbers the slots. All must be requested before the `Layout` has the registers that follow them."""

    def __init__(self, model: RuleModel, entries: Sequence[Entry]) -> None:
        self.indices: dict[Expr, int] = {}
        for name in model.tokens:
            self.of(Token(name))
        for node in postorder(filter(None, _expressions(model, entries)), within):
            if isinstance(node, Count | Embeddings | Events | Personal):
                self.of(node)
            elif isinstance(node, Fired):
                self.of(node.so_far)

    def of(self, node: Expr) -> int:
        return self.indices.setdefault(node, len(self.indices))

    def amount(self, node: Expr) -> Expr:
        return Amount((self.of(node),))

    def leaf(self, node: Expr) -> Expr:
        return node if isinstance(node, Fired) or node not in self.indices else self.amount(node)


NOW = KernelValue("time")


@dataclass(frozen=True)
class FormulaSource:
    """A formula's expression, and its name and span for errors. Link ages start at `places` in its rows."""

    expression: Expr
    what: str
    span: Span
    places: int = 0


class Formulas:
    def __init__(self, slots: Slots) -> None:
        self.sources: list[FormulaSource] = []
        self._slots, self._indices = slots, dict[FormulaSource, int]()
        self._lowered: dict[Expr, Expr] = {}
        slots.of(NOW)

    def add(self, expression: Expr | None, what: str, span: Span, places: int = 0) -> int:
        if expression is None:
            return -1
        source = FormulaSource(expression, what, span, places)
        if source not in self._indices:
            self._indices[source] = len(self.sources)
            self.sources.append(source)
            for each in own_inputs(expression):
                self._slots.of(each)
        return self._indices[source]

    def expressions(self, layout: Layout) -> dict[Expr, Expr]:
        """Writes out each formula.

        They read the exact time, whereas a rate evaluates `[T] > 5` just after it.
        """
        now, known = self._slots.amount(NOW), dict[Expr, Expr]()
        roots = [source.expression for source in self.sources]
        roots += [each for root in roots for node in own_inputs(root) for each in within(node)]
        return {
            each: rewrite(layout.live(each), lambda leaf: now if leaf == TIME else leaf, known)
            for each in roots
        }

    def encode(self, code: Bytecode, lowered: dict[Expr, Expr]) -> Vector[p.Formula]:
        """Compiles the formulas, given the kernel's form of each of `expressions`."""
        self._lowered = lowered
        formulas: Vector[p.Formula] = Vector()
        for source in self.sources:
            inputs = Vector(self._input(code, each, source.places) for each in own_inputs(source.expression))
            start, result = len(code), code.add(self._lowered[source.expression])
            formulas.append(p.Formula(inputs, start, len(code), result))
        return formulas

    def _input(self, code: Bytecode, node: Personal, places: int) -> p.Input:
        register = self._slots.of(node)
        if isinstance(node, ir.Number | ir.Since):
            source = p.ATTRIBUTE if isinstance(node, ir.Number) else p.SINCE
            return p.Input(source, register, node.place, node.number)
        if isinstance(node, ir.LinkAge):
            return p.Input(p.LINK_AGE, register, places + node.edge)
        assert isinstance(node, ir.Draw | ir.Cdf)
        start, source = len(code), list(DISTRIBUTIONS).index(node.distribution)
        arguments = Vector(code.add(self._lowered[each]) for each in within(node))
        if len(node.arguments) == 1:
            arguments.insert(1, code.register(ZERO))
        return p.Input(source + p.CDF * isinstance(node, ir.Cdf), register, 0, 0, start, len(code), arguments)


class ProgramBuilder:
    def __init__(self, model: RuleModel, slots: Slots) -> None:
        self.model, self.slots = model, slots
        self.program = p.Program(
            patterns_by_type=Vector(Vector() for _ in model.agent_types),
            sites=max((len(agent_type.sites) for agent_type in model.agent_types), default=0),
            attribute_count=max((len(agent_type.numbers) for agent_type in model.agent_types), default=0),
            timestamps=Vector(Vector(number for _, number in each.stamps) for each in model.agent_types),
        )
        self._bonds = {number for number, link in enumerate(model.links) if link.ends}
        self._patterns: dict[Pattern, int] = {}
        self._edits: dict[Hashable, int] = {}
        self._components: dict[Embeddings, int] = {}
        self._pairs: dict[Hashable, int] = {}
        self._shared_fields: dict[Hashable, int] = {}

    def add_fields(self, count: int = 1) -> int:
        self.program.record_size += count
        return self.program.record_size - count

    def pattern(self, pattern: Pattern, listed: bool = False) -> int:
        if pattern not in self._patterns:
            self._patterns[pattern] = len(self._patterns)
            tests = Vector(p.Test(*test[:3]) for test in pattern.tests)
            tests += (p.Test(test.site, *gap, 1) for test in pattern.tests for gap in test.gaps)
            self.program.patterns.append(p.Pattern(pattern.agent_type, tests))
            self.program.patterns_by_type[pattern.agent_type].append(self._patterns[pattern])
        entry = self.program.patterns[self._patterns[pattern]]
        if listed and entry.offset < 0:
            entry.offset = self.shared_field(pattern, owner=None)
        return self._patterns[pattern]

    def shared_field(self, pattern: Pattern, owner: Hashable) -> int:
        """Returns a field for the pattern. Mutually exclusive patterns on the same sites share one."""
        key = (owner, *(test.site if test.low == test.high else test for test in pattern.tests))
        if key not in self._shared_fields:
            self._shared_fields[key] = self.add_fields()
        return self._shared_fields[key]

    def change(self, agent_type: int, changes: Sequence[Change]) -> int:
        stamps = dict(self.model.agent_types[agent_type].stamps)
        return self._edit(-1, [(*each[:3], stamps.get(each.site, -1)) for each in changes]) if changes else -1

    def creation(self, species: Species) -> int:
        return self._edit(
            species.agent_type, [(site, value, 0, -1) for site, value in enumerate(species.values)]
        )

    def removal(self) -> int:
        return self._edit(p.REMOVAL, [])

    def _edit(self, agent_type: int, changes: Sequence[tuple[int, ...]]) -> int:
        if (agent_type, *changes) not in self._edits:
            self._edits[agent_type, *changes] = len(self._edits)
            self.program.edits.append(p.Edit(agent_type, Vector(p.Change(*change) for change in changes)))
        return self._edits[agent_type, *changes]

    def planner(self, graph: MatchGraph) -> SearchPlanner:
        return SearchPlanner(graph, self.pattern, self._bonds)

    def search(self, search: p.Search) -> int:
        self.program.searches.append(search)
        return len(self.program.searches) - 1

    def component(self, group: Embeddings) -> int:
        """Registers a component, with searches that update its count whenever an agent or a link changes."""
        if group in self._components:
            return self._components[group]
        number = self._components[group] = len(self._components)
        rigid = all(edge.links[0] in self._bonds for edge in group.edges)
        self.program.components.append(p.Component(self.slots.of(group), self.add_fields() if rigid else -1))
        graph = MatchGraph.of(Rewrite(tuple(map(Part, group.patterns)), edges=group.edges))

        def through(places: Sequence[int], age: int | None = None, link: int = -1) -> int:
            planner = self.planner(graph)
            planner.bind_anchors(list(dict.fromkeys(places)), checked=age is not None)
            # A bond within one agent is checked, since the link that changed may lead to another agent.
            if age is not None and places[0] != places[1]:
                planner.skip(age, link, self.model.links[link].directed)
            planner.bind_rest()
            return self.search(p.Search(planner.steps, graph.width, component=number))

        for place, pattern in enumerate(group.patterns):
            self.program.patterns[self.pattern(pattern)].count_searches.append(through([place]))
        for age, edge in graph.edges.items():
            for link in edge.links:
                ways = [edge[:2]] if self.model.links[link].directed else [edge[:2], edge[1::-1]]
                self.program.links[link].count_searches += [through(ends, age, link) for ends in ways]
        return number

    def component_pair(self, groups: Sequence[Count | Embeddings], radius: float) -> int:
        """Registers the two components of a rule with a unary rate."""
        key = (*groups, radius)
        if key in self._pairs:
            return self._pairs[key]
        number = self._pairs[key] = len(self._pairs)
        searches, sizes = [], []
        for group in groups:
            patterns, edges = (
                ((group.pattern,), ()) if isinstance(group, Count) else (group.patterns, group.edges)
            )
            graph = MatchGraph.of(Rewrite(tuple(map(Part, patterns)), edges=edges))
            searches.append(self.anchored_search(graph, [0]))
            sizes.append(len(patterns))
            for pattern in patterns:
                self.program.patterns[self.pattern(pattern)].pairs.append(number)
        picks, near, far = (self.slots.of(KernelValue(each, number)) for each in ("picks", "near", "far"))
        limit, counts = int(min(radius, p.NO_RADIUS)), Vector(map(self.slots.of, groups))
        self.program.pairs.append(
            p.ComponentPair(searches[0], searches[1], sizes[0], sizes[1], limit, picks, near, far, counts)
        )
        return number

    def anchored_search(self, graph: MatchGraph, anchors: Sequence[int], instance: int = -1) -> int:
        """Registers a search for all the matches that have the anchors at the given places."""
        planner = self.planner(graph)
        planner.bind_anchors(anchors)
        planner.bind_rest()
        return self.search(p.Search(planner.steps, graph.width, instance))

    def count_all(self) -> None:
        """Registers every pattern and component whose count has a slot."""
        for node, slot in list(self.slots.indices.items()):
            if isinstance(node, Count):
                self.program.patterns[self.pattern(node.pattern)].slot = slot
            elif isinstance(node, Embeddings):
                self.component(node)


def max_degree(link: int) -> KernelValue:
    return KernelValue("max degree", link)


def add_links(builder: ProgramBuilder, formulas: Formulas) -> None:
    model, program = builder.model, builder.program
    for number, link in enumerate(model.links):
        offset = builder.add_fields(p.LINK_LIST_FIELDS)
        entry = p.Link(
            offset=offset,
            back_offset=builder.add_fields(p.LINK_LIST_FIELDS) if link.directed else offset,
            max_degree_slot=builder.slots.of(max_degree(number)),
            lifetime=link.lifetime or 0.0,
            varies=link.varies,
            active=formulas.add(link.active, f"the chance that a link '{link.name}' is active", link.span),
            present=Vector(builder.pattern(pattern) for pattern in link.present or ()),
        )
        for bound in (True, False):
            changes = ((end.agent_type, Change(end.site, end.value * bound)) for end in link.ends or ())
            entry.bond_edits += [builder.change(agent_type, [change]) for agent_type, change in changes]
        if link.ends:
            program.bond_sides += range(2 * number, 2 * number + 1 + link.directed)
        if link.generator:
            _add_generator(builder, formulas, link, link.generator, entry)
        program.links.append(entry)
    edges = [edge for rule in model.rules for each in rule.instances for edge in each.rewrite.edges]
    program.history_days = max((edge.steps for edge in edges), default=1)
    if any(link.varies for link in model.links):
        program.history_offset = builder.add_fields(1 + program.history_days)


def _add_generator(
    builder: ProgramBuilder, formulas: Formulas, link: ir.Link, generator: ir.Generator, entry: p.Link
) -> None:
    what = f"the {'size' if generator.shape == 'households' else 'degree'} in '{link.name}'"
    entry.generator = p.REDRAWN if generator.redrawn else p.GENERATORS.index(generator.shape)
    entry.rewire = formulas.add(generator.rewire, f"the chance of rewiring in '{link.name}'", link.span)
    for pattern, degree in generator.cases:
        entry.cases.append(p.Case(builder.pattern(pattern), formulas.add(degree, what, link.span)))
    if generator.edges is not None:
        entry.edges = generator.edges.ravel()  # type: ignore[assignment]


def needs_link_times(builder: ProgramBuilder, formulas: Formulas) -> bool:
    """Tests whether stored links must record when they were made."""
    links = builder.model.links
    read = any(
        isinstance(each, ir.LinkAge) for source in formulas.sources for each in own_inputs(source.expression)
    )
    return any(link.lifetime for link in links) or (read and not all(link.varies for link in links))
