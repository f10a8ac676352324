"""`%links` and `%clock`, and the links that stand for Kappa's bonds."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from epika.compiler.expand.formulas import transfers
from epika.compiler.expr import ZERO, Expr
from epika.compiler.front import agents, binding, sets
from epika.compiler.front.bonds import bond_types
from epika.compiler.front.causes import directions
from epika.compiler.front.context import Context
from epika.compiler.front.declarations import options_of
from epika.compiler.front.dependence import DYNAMICS, Uses
from epika.compiler.front.formulas import constant
from epika.compiler.front.link_names import need_clock
from epika.compiler.front.own import Own, by_name
from epika.compiler.front.signatures import signature
from epika.compiler.front.wiring import Wiring
from epika.compiler.links import BondEnd, Generator, Link
from epika.compiler.model import RuleModel
from epika.compiler.patterns import Pattern
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error

_ARGUMENTS = {"random_graph": ("degree",), "small_world": ("degree", "rewire"), "households": ("size",)}


def _positive(context: Context, node: s.Expression) -> float:
    value = constant(context, node, {})
    if not 0 < value < math.inf:
        raise error(Code.INDEX, f"this must be a positive length of time, not {value:g}", node.span)
    return value


def clock(context: Context, node: s.Clock) -> list[float]:
    context.needs_agents("%clock", node.span)
    return [_positive(context, node.step)]


def declared_link(context: Context, uses: Uses, node: s.Links) -> list[Link]:
    options, source = options_of(node.options), node.source
    assert not isinstance(source, tuple)
    for option in node.options:
        _check_option(context, option, source)
    statements = context.declared.statements[: context.declared.statements.index(node)]
    active = options.get("active")
    link = Link(
        name=node.name.text,
        span=node.span,
        directed="directed" in options,
        generator=_generator(context, uses, source, "redrawn" in options) if source else None,
        position=sum(len(directions(each)) for each in statements if isinstance(each, s.Rule)),
        lifetime=_positive(context, options["keep"]) if "keep" in options else None,
        active=active and uses.add(context.translate(active, {}), DYNAMICS, active.span),
        present=tuple(_present(context, options["while"])) if "while" in options else None,
    )
    if link.present == ():
        raise error(Code.RULE, "no agent can match this", options["while"].span)
    return [link]


def _check_option(context: Context, option: s.Option, source: s.Generator | None) -> None:
    shape = source.source if source else None
    if option.word in ("active", "while", "redrawn"):
        need_clock(context, f"'{option.word}'", option.span)
    if option.word == "redrawn" and shape != "random_graph":
        raise error(Code.RULE, "only a random_graph can be redrawn", option.span)
    if option.word == "directed" and isinstance(shape, str):
        raise error(Code.RULE, f"the links of a {shape} have no direction", option.span)
    if option.word == "keep" and source:
        hint = "for a diary of them, declare another name: %links: diary = NAME keep 5"
        raise error(Code.RULE, "only the links that rules make can expire", option.span, hint)


def _present(context: Context, written: s.Pattern) -> Iterator[Pattern]:
    for agent in agents.separate(written):
        for scope in binding.instances(context, [agent], agent.span):
            yield from filter(None, [agents.pattern(context, agent, scope)])


def _generator(context: Context, uses: Uses, node: s.Generator, redrawn: bool) -> Generator:
    among = node.among or _only_kind(context, node)
    scopes = binding.instances(context, [among], among.span)
    found = [(agents.pattern(context, among, scope, numbers=True), scope) for scope in scopes]
    if isinstance(node.source, s.File):
        return Generator(
            "edges", tuple((each, ZERO) for each, _ in found if each), edges=_edges(context, node.source)
        )
    places = [(among, among)]
    own = Own(context, places, Wiring(context, places, s.Pattern(among.span, (among,))))
    degree, *rest = by_name(node.source, _ARGUMENTS[node.source], node.arguments, node.span, Code.SYNTAX)
    if own.stores({}):
        raise error(Code.RULE, "this pattern only selects agents, so it cannot change them", among.span)

    def value(written: s.Expression, scope: Any, places: int) -> Expr:
        return uses.add(own.translate(written, scope, not redrawn, places), DYNAMICS, written.span)

    cases = tuple((each, value(degree, scope, 1)) for each, scope in found if each)
    shape: Any = node.source
    return Generator(shape, cases, value(rest[0], {}, 0) if rest else None, redrawn=redrawn)


def _only_kind(context: Context, node: s.Generator) -> s.Agent:
    if len(context.declared.agents) != 1:
        raise error(Code.RULE, "say which agents these edges join", node.span, "add: among P()")
    return s.Agent(node.span, s.Name(node.span, next(iter(context.declared.agents))), (), None)


def _edges(context: Context, file: s.File) -> Any:
    from epika.dsl.data import read_edges

    edges = np.array(read_edges(sets.path_of(file), file.span), np.int32).reshape(-1, 2)
    context.digest.update(edges.tobytes())
    return edges


def bond_links(context: Context) -> Iterator[Link]:
    for pair, span in bond_types(context).items():
        context.needs_agents("a bond", span)
        ends = []
        for (agent, site), (other, other_site) in (pair, pair[::-1]):
            declared = signature(context, s.Name(span, agent))
            hidden = declared.bonds[declared.site(s.Name(span, site)).site.name]
            ends.append(
                BondEnd(declared.number, hidden.number, hidden.site.states.index(f"{other_site}.{other}"))
            )
        name = "-".join(f"{agent}.{site}" for agent, site in pair)
        yield Link(name, span, directed=pair[0] != pair[1], ends=(ends[0], ends[1]))


def check_lifelong(model: RuleModel) -> None:
    """Stubs are dealt once, so an agent created later would have none."""
    redrawn = (link for link in model.links if link.generator and link.generator.redrawn)
    kinds = {pattern.kind: link for link in redrawn if link.generator for pattern, _ in link.generator.cases}
    makers = [(each.rewrite, rule.span) for rule in model.rules for each in rule.instances] if kinds else []
    for rewrite, span in (*makers, *((each.rewrite, each.span) for each in transfers(model.entries))):
        for species in (each for each in rewrite.created if each.kind in kinds):
            message = (
                f"an agent created after the start cannot join the redrawn links '{kinds[species.kind].name}'"
            )
            raise error(
                Code.UNSUPPORTED, message, span, "create it at the start, in a state that has no contacts"
            )
