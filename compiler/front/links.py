"""Compiles `%links` and `%clock`, and makes the links that represent Kappa's bonds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epika.compiler.analysis.dependence import transfers
from epika.compiler.front.attributes import MatchAttributes, keyword_arguments
from epika.compiler.front.context import Context
from epika.compiler.front.declarations import End, options_of, rule_directions
from epika.compiler.front.dependence import DYNAMICS
from epika.compiler.front.edges import PatternEdges, is_directed, require_clock
from epika.compiler.front.patterns import instance_scopes, selector_pattern, selector_patterns
from epika.compiler.front.signatures import signature
from epika.compiler.front.values import constant_value, path_of
from epika.compiler.ir.expr import ZERO, Expr
from epika.compiler.ir.links import BondEnd, Generator, Link, Number, Since, own_inputs
from epika.compiler.ir.model import BOND, RuleModel
from epika.compiler.ir.patterns import Rewrite
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Source, Span, error

_ARGUMENTS = {"random_graph": ("degree",), "small_world": ("degree", "rewire"), "households": ("size",)}


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges that the caller gives for a link. `directed` is None for a plain list of pairs."""

    edges: NDArray[np.int32]
    directed: bool | None = None
    weighted: bool = False


@dataclass(frozen=True)
class SourceWithGraphs(Source):
    """A source with the caller's graphs by link name, so that they are pickled and compiled with it."""

    graphs: Mapping[str, Graph] = field(default_factory=dict, repr=False, compare=False)


def _positive(context: Context, node: s.Expression) -> float:
    value = constant_value(context, node, {})
    if not 0 < value < math.inf:
        raise error(Code.INDEX, f"this must be a positive length of time, not {value:g}", node.span)
    return value


def clock_step(context: Context, node: s.Clock) -> list[float]:
    context.needs_agents("%clock", node.span)
    return [_positive(context, node.step)]


def compile_link(context: Context, node: s.Links) -> list[Link]:
    options, source = options_of(node.options), node.source
    assert not isinstance(source, tuple)
    graph = _given_graph(node)
    if graph:
        source = s.Generator(node.span, s.File(node.span, ""), source.among if source else None)
    for option in node.options:
        _check_option(context, option, source)
    statements = context.declared.statements[: context.declared.statements.index(node)]
    active = options.get("active")
    link = Link(
        name=node.name.text,
        span=node.span,
        directed="directed" in options,
        generator=_generator(context, source, "redrawn" in options, graph) if source else None,
        position=sum(len(rule_directions(each)) for each in statements if isinstance(each, s.Rule)),
        lifetime=_positive(context, options["keep"]) if "keep" in options else None,
        active=active and context.use(context.translate(active, {}), DYNAMICS, active.span),
        present=tuple(selector_patterns(context, options["while"])) if "while" in options else None,
    )
    if link.present == ():
        raise error(Code.RULE, "no agent can match this", options["while"].span)
    if link.generator and link.generator.edges is not None:
        context.add_to_digest((link.name, len(link.generator.edges)))
        context.digest.update(link.generator.edges.tobytes())
    return [link]


def _given_graph(node: s.Links) -> Graph | None:
    name, text = node.name.text, node.span.source
    graph = text.graphs.get(name) if isinstance(text, SourceWithGraphs) else None
    if graph and "redrawn" in options_of(node.options):
        raise error(Code.CALL, f"'{name}' is redrawn at each step, so it cannot take a graph", node.span)
    if graph and graph.directed not in (None, is_directed(node)):
        if graph.directed:
            message = f"the graph for '{name}' is directed, and this link is not"
            raise error(Code.CALL, message, node.span, "add 'directed', or give graph.to_undirected()")
        message = f"this link is directed, and the graph for '{name}' is not"
        raise error(Code.CALL, message, node.span, "for a link each way, give graph.to_directed()")
    return graph


def _check_option(context: Context, option: s.Option, source: s.Generator | None) -> None:
    shape = source.source if source else None
    if option.word in ("active", "while", "redrawn"):
        require_clock(context, f"'{option.word}'", option.span)
    if option.word == "redrawn" and shape != "random_graph":
        raise error(Code.RULE, "only a random_graph can be redrawn", option.span)
    if option.word == "directed" and isinstance(shape, str):
        raise error(Code.RULE, f"the links of a {shape} have no direction", option.span)
    if option.word == "keep" and source:
        hint = "for a diary of them, declare another name: %links: diary = NAME keep 5"
        raise error(Code.RULE, "only the links that rules make can expire", option.span, hint)


def _generator(context: Context, node: s.Generator, redrawn: bool, graph: Graph | None) -> Generator:
    among = node.among or _only_agent_type(context, node)
    scopes = instance_scopes(context, [among], among.span)
    found = [(selector_pattern(context, among, scope, numbers=True), scope) for scope in scopes]
    if isinstance(node.source, s.File):
        from epika.dsl.data import read_edges

        pairs = graph.edges if graph else read_edges(path_of(node.source), node.source.span)
        edges = np.asarray(pairs, np.int32).reshape(-1, 2)
        return Generator("edges", tuple((each, ZERO) for each, _ in found if each), edges=edges)
    places = [(among, among)]
    no_edges = PatternEdges(context, places, s.Pattern(among.span, (among,)))
    attributes = MatchAttributes(context, places, no_edges)
    wanted = _ARGUMENTS[node.source]
    degree, *rest = keyword_arguments(node.source, wanted, node.arguments, node.span, Code.SYNTAX)
    if attributes.stores({}):
        raise error(Code.RULE, "this pattern only selects agents, so it cannot change them", among.span)

    def value(written: s.Expression, scope: Any, places: int) -> Expr:
        return context.use(attributes.translate(written, scope, not redrawn, places), DYNAMICS, written.span)

    cases = tuple((each, value(degree, scope, 1)) for each, scope in found if each)
    shape: Any = node.source
    return Generator(shape, cases, value(rest[0], {}, 0) if rest else None, redrawn=redrawn)


def _only_agent_type(context: Context, node: s.Generator) -> s.Agent:
    if len(context.declared.agents) != 1:
        context.declared.check_parsed("agent")
        hint = 'write: %links: NAME = "edges.csv" among P(); a graph from Python takes the place of the file'
        raise error(Code.RULE, "say which agents these edges join", node.span, hint)
    return s.Agent(node.span, s.Name(node.span, next(iter(context.declared.agents))), (), None)


def bond_link(context: Context, pair: tuple[End, End]) -> list[Link]:
    span, ends = context.declared.bond_types[pair], []
    context.needs_agents(BOND, span)
    for (agent, site), (other, other_site) in (pair, pair[::-1]):
        declared = signature(context, s.Name(span, agent))
        hidden = declared.bonds[declared.site(s.Name(span, site)).site.name]
        state = hidden.site.states.index(f"{other_site}.{other}")
        ends.append(BondEnd(declared.number, hidden.number, state))
    name = "-".join(f"{agent}.{site}" for agent, site in pair)
    return [Link(name, span, directed=pair[0] != pair[1], ends=(ends[0], ends[1]))]


def check_link_histories(model: RuleModel) -> None:
    """Refuse changes to what decides a past step's links, since those are computed only on first use."""
    if model.clock is None:
        return
    acted = [(each.rewrite, each.span) for each in transfers(model.entries)]
    ruled = [(each.rewrite, rule) for rule in model.rules for each in rule.instances]
    running = [(rewrite, rule.span) for rewrite, rule in ruled if rule.timing != "start"] + acted
    edges = {edge for rewrite, _ in running for edge in rewrite.edges}
    changing = {edge.links[0] for edge in edges if edge.action != "test"}
    kept = {link for edge in edges if edge.steps > 1 for link in edge.links}
    for number, link in enumerate(model.links):
        if number in kept and (number in changing or link.lifetime):
            message = f"links '{link.name}' come and go, so a diary cannot keep them"
            raise error(Code.UNSUPPORTED, message, link.span, "have the rules make a link that has 'keep'")
        if link.generator and link.generator.redrawn:
            _check_degree(link.generator, link, running)


def _check_degree(generator: Generator, link: Link, running: list[tuple[Rewrite, Span]]) -> None:
    inputs = {
        (pattern.agent_type, each) for pattern, degree in generator.cases for each in own_inputs(degree)
    }
    if any(isinstance(each, Since) for _, each in inputs):
        raise error(Code.UNSUPPORTED, "the degree of a redrawn link cannot use since(...)", link.span)
    for rewrite, span in running:
        for store in (each for each in rewrite.stores if each.place < len(rewrite.parts)):
            if (rewrite.parts[store.place].pattern.agent_type, Number(0, store.number)) in inputs:
                message = f"this changes a number that the degree of the redrawn links '{link.name}' reads"
                raise error(Code.UNSUPPORTED, message, span, "let the degree depend on a site instead")
