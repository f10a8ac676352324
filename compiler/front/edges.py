"""Resolves the names of links, and turns the links and bonds of a pattern into edges between its agents.

An agent's place is its index in the rewrite: the matched agents come first, and then the created ones.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from epika.compiler.front.context import Context
from epika.compiler.front.declarations import is_bond_label, options_of
from epika.compiler.front.signatures import signature
from epika.compiler.front.values import whole_number
from epika.compiler.ir.patterns import Edge
from epika.dsl import limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Span, error, suggest


class LinkSet(NamedTuple):
    """The stored links that a name stands for, and for how many clock steps back they count."""

    links: tuple[int, ...]
    steps: int = 1


def stored_links(context: Context) -> list[s.Links]:
    """List the `%links` that are not aliases of others. Bonds are numbered after them."""
    return [node for node in context.declared.links.values() if not isinstance(node.source, tuple)]


def is_directed(node: s.Links) -> bool:
    return "directed" in options_of(node.options)


def _varies(context: Context, found: LinkSet) -> bool:
    nodes = stored_links(context)
    words = {option.word for link in found.links if link < len(nodes) for option in nodes[link].options}
    return found.steps > 1 or not words.isdisjoint(("active", "while", "redrawn"))


def require_clock(context: Context, what: str, span: Span, hint: str = "add %clock: 1") -> None:
    if not context.declared.all(s.Clock):
        context.declared.check_parsed("clock")
        raise error(Code.RULE, f"{what} needs steps of time, and the model has no %clock", span, hint)


def resolve_link(context: Context, name: s.Name) -> LinkSet:
    node = context.declared.links.get(name.text)
    if node is None:
        hint = suggest(name.text, context.declared.links, f"declare it with %links: {name.text}")
        raise context.declared.unknown("link", name, hint)
    return context.once("link", node.name, lambda: _declared_link(context, node))


def _declared_link(context: Context, node: s.Links) -> LinkSet:
    context.needs_agents("a link", node.span)
    if not isinstance(node.source, tuple):
        return LinkSet((stored_links(context).index(node),))
    options, parts = options_of(node.options), [resolve_link(context, name) for name in node.source]
    for option in (each for each in node.options if each.word != "keep"):
        raise error(Code.RULE, f"a name for other links takes 'keep', but not '{option.word}'", option.span)
    steps = {part.steps for part in parts}
    if "keep" in options:
        require_clock(context, "a diary of links", node.span)
        steps = {whole_number(context, options["keep"], {})}
        limits.check(max(steps), limits.DAYS_KEPT, "steps in a diary", options["keep"].span)
    if len(steps) > 1 or min(steps) < 1:
        raise error(Code.RULE, "these links must be kept for the same number of steps, at least 1", node.span)
    return LinkSet(tuple(dict.fromkeys(link for part in parts for link in part.links)), min(steps))


def stored_link(context: Context, name: s.Name) -> int:
    """Return the index of a link that rules may make and cut, and refuse any other."""
    found, node = resolve_link(context, name), context.declared.links[name.text]
    if isinstance(node.source, tuple) or "redrawn" in options_of(node.options):
        what = "stands for other links" if isinstance(node.source, tuple) else "is redrawn at each step"
        raise error(Code.RULE, f"'{name.text}' {what}, so it cannot be made or cut", name.span)
    return found.links[0]


Place = tuple[s.Agent | None, s.Agent | None]
"""An agent before and after a firing, or None where it does not exist. In edit notation both are one node."""
_End = tuple[int, str]
_Action = Literal["test", "make", "cut"]
_ACTIONS: dict[str, _Action] = {"-": "test", "+": "make", "/": "cut"}


def agent_at(place: Place) -> s.Agent:
    agent = place[0] or place[1]
    assert agent is not None
    return agent


def _bonds(agent: s.Agent | None) -> dict[str, s.Bond]:
    return {site.name.text: site.bond for site in agent.sites if site.bond} if agent else {}


class PatternEdges:
    """A pattern's `edges` are its `links` and then its bonds. `frees` lists sites freed from any partner."""

    def __init__(self, context: Context, places: Sequence[Place], pattern: s.Pattern) -> None:
        self._context, self._places, self.links = context, places, pattern.links
        self.frees: tuple[tuple[int, int], ...] = ()
        self.edges = (*(self._link_edge(pattern, use) for use in pattern.links), *self._bond_edges())

    def check_fixed(self, purpose: str, tests_only: bool = False) -> None:
        """Refuse links that vary from step to step, since their matches cannot be counted."""
        for use, edge in zip(self.links, self.edges, strict=False):
            if edge.action != "make" and _varies(self._context, LinkSet(edge.links, edge.steps)):
                message = f"'{use.name.text}' varies from step to step, so its matches cannot be {purpose}"
                raise error(Code.UNSUPPORTED, message, use.span, "use a rule with a chance")
            if tests_only and edge.action != "test":
                message = "this pattern only selects agents, so it cannot change links"
                raise error(Code.RULE, message, use.span)

    def _link_edge(self, pattern: s.Pattern, use: s.LinkUse) -> Edge:
        agents = [agent_at(place) for place in self._places]
        first, second = (agents.index(pattern.agents[at]) for at in (use.first, use.second))  # type: ignore[arg-type]
        action = _ACTIONS[use.sign]
        if any(self._places[place][action == "make"] is None for place in (first, second)):
            what = "that is removed cannot get a link" if action == "make" else "that is new has no link yet"
            raise error(Code.RULE, f"an agent {what}", use.span, f"+{use.name.text}+ makes a link")
        if action == "test":
            found = resolve_link(self._context, use.name)
            return Edge(first, second, found.links, action, found.steps)
        return Edge(first, second, (stored_link(self._context, use.name),), action)

    def _bond_edges(self) -> Iterator[Edge]:
        before: dict[str, list[tuple[_End, Span]]] = defaultdict(list)
        after: dict[str, list[tuple[_End, Span]]] = defaultdict(list)
        for place, (old, new) in enumerate(self._places):
            olds, news = _bonds(old), _bonds(new)
            for site, bond in (olds | news).items():
                was = olds[site].listed[0] if site in olds else "#" if old else "."
                if bond.new and old is not new:
                    message = "a bond is edited only on an agent that stays, in a rule with no arrow"
                    raise error(Code.RULE, message, bond.span)
                becomes = (bond.new or bond.listed[0]) if new else "."
                if is_bond_label(was):
                    before[was].append(((place, site), olds[site].span))
                if is_bond_label(becomes):
                    after[becomes].append(((place, site), bond.span))
                if new and becomes != was:
                    self._rebind(place, site, was, becomes, bond.span)
        tested, kept = self._pairs(before), self._pairs(after)
        for pair in dict.fromkeys([*tested, *kept]):
            yield self._edge(pair, "make" if pair not in tested else "test" if pair in kept else "cut")

    def _rebind(self, place: int, site: str, was: str, becomes: str, span: Span) -> None:
        old, new = self._places[place]
        if old and becomes != "." and not is_bond_label(becomes):
            message = "a rule leaves a site as it was, frees it or gives it a numbered bond"
            raise error(Code.RULE, message, span)
        hidden = signature(self._context, agent_at((old, new)).name).bonds.get(site)
        if hidden and was != "." and not is_bond_label(was):
            self.frees += ((place, hidden.number),)

    def _pairs(self, labelled: dict[str, list[tuple[_End, Span]]]) -> list[tuple[_End, _End]]:
        pairs = []
        for label, ends in labelled.items():
            if len(ends) != 2:
                message = f"bond {label} has {len(ends)} end{'s' * (len(ends) > 1)}, and needs two"
                raise error(Code.RULE, message, ends[-1][1])
            (first, _), (second, _) = ends
            pairs.append((min(first, second), max(first, second)))
        return pairs

    def _edge(self, pair: tuple[_End, _End], action: _Action) -> Edge:
        (first, one), (second, other) = sorted(
            ((place, (agent_at(self._places[place]).name.text, site)) for place, site in pair),
            key=lambda end: end[1],
        )
        link = len(stored_links(self._context)) + list(self._context.declared.bond_types).index((one, other))
        return Edge(first, second, (link,), action)
