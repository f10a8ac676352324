"""A model's links, as the kernel's tables."""

from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.catalogue import Catalogue
from epika.backends.methods.agents.codes import Formulas
from epika.backends.methods.agents.slots import Gauge
from epika.backends.methods.agents.structs import Vector
from epika.compiler.ir.links import Generator, Link, LinkAge, own_inputs
from epika.compiler.ir.patterns import Change

_SHAPES = {
    "random_graph": p.RANDOM_GRAPH,
    "small_world": p.SMALL_WORLD,
    "households": p.HOUSEHOLDS,
    "edges": p.EDGES,
}


def widest(link: int) -> Gauge:
    return Gauge("widest", link)


def add_links(catalogue: Catalogue, formulas: Formulas) -> None:
    model, program = catalogue.model, catalogue.program
    for number, link in enumerate(model.links):
        cell = catalogue.cells(p.ROW_CELLS)
        entry = p.Link(
            cell=cell,
            back_cell=catalogue.cells(p.ROW_CELLS) if link.directed else cell,
            widest_slot=catalogue.slots.of(widest(number)),
            lifetime=link.lifetime or 0.0,
            varies=link.varies,
            active=formulas.add(link.active, f"the chance that a link '{link.name}' is active", link.span),
            present=Vector(catalogue.pattern(pattern) for pattern in link.present or ()),
        )
        for bound in (True, False):
            changes = ((end.agent_type, Change(end.site, end.value * bound)) for end in link.ends or ())
            entry.binds += [catalogue.change(kind, [change]) for kind, change in changes]
        if link.generator:
            _add_generator(catalogue, formulas, link, link.generator, entry)
        program.links.append(entry)
    edges = [edge for rule in model.rules for each in rule.instances for edge in each.rewrite.edges]
    program.days = max((edge.steps for edge in edges), default=1)
    if any(link.varies for link in model.links):
        program.history_cell = catalogue.cells(1 + program.days)


def _add_generator(
    catalogue: Catalogue, formulas: Formulas, link: Link, generator: Generator, entry: p.Link
) -> None:
    what = f"the {'size' if generator.shape == 'households' else 'degree'} in '{link.name}'"
    entry.shape = p.REDRAWN if generator.redrawn else _SHAPES[generator.shape]
    entry.rewire = formulas.add(generator.rewire, f"the chance of rewiring in '{link.name}'", link.span)
    for pattern, degree in generator.cases:
        entry.cases.append(p.Case(catalogue.pattern(pattern), formulas.add(degree, what, link.span)))
    if generator.edges is not None:
        entry.edges = generator.edges.ravel()  # type: ignore[assignment]


def are_timed(catalogue: Catalogue, formulas: Formulas) -> bool:
    """Whether stored links must note when they were made."""
    links = catalogue.model.links
    read = any(
        isinstance(each, LinkAge) for wanted in formulas.wanted for each in own_inputs(wanted.expression)
    )
    return any(link.lifetime for link in links) or (read and not all(link.varies for link in links))
