"""The links and bonds of one written pattern or rule, as edges between its places."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal

from epika.compiler.front.bonds import bond_types, is_label
from epika.compiler.front.context import Context
from epika.compiler.front.link_names import Reach, reach, stored, stored_link, varies
from epika.compiler.front.signatures import signature
from epika.compiler.ir.links import Edge
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Span, error

Place = tuple[s.Agent | None, s.Agent | None]
"""An agent before and after. In edit notation both are one node."""
_End = tuple[int, str]
_Action = Literal["test", "make", "cut"]
_ACTIONS: dict[str, _Action] = {"-": "test", "+": "make", "/": "cut"}


def agent_at(place: Place) -> s.Agent:
    agent = place[0] or place[1]
    assert agent is not None
    return agent


def _bonds(agent: s.Agent | None) -> dict[str, s.Bond]:
    return {site.name.text: site.bond for site in agent.sites if site.bond} if agent else {}


class Wiring:
    """The pattern's `joints` are the first `edges`."""

    def __init__(self, context: Context, places: Sequence[Place], pattern: s.Pattern) -> None:
        self._context, self._places, self.joints = context, places, pattern.joints
        self._frees: list[tuple[int, int]] = []
        self.edges = (*(self._joint(pattern, joint) for joint in pattern.joints), *self._bond_edges())
        self.frees = tuple(self._frees)

    def check_fixed(self, use: str, tests_only: bool = False) -> None:
        """Refuses the links whose matches cannot be counted."""
        for joint, edge in zip(self.joints, self.edges, strict=False):
            if edge.action != "make" and varies(self._context, Reach(edge.links, edge.steps)):
                message = f"'{joint.name.text}' varies from step to step, so its matches cannot be {use}"
                raise error(Code.UNSUPPORTED, message, joint.span, "use a rule with a chance")
            if tests_only and edge.action != "test":
                raise error(
                    Code.RULE, "this pattern only selects agents, so it cannot change links", joint.span
                )

    def _joint(self, pattern: s.Pattern, joint: s.Joint) -> Edge:
        agents = [agent_at(place) for place in self._places]
        first, second = (agents.index(pattern.agents[at]) for at in (joint.first, joint.second))  # type: ignore[arg-type]
        action = _ACTIONS[joint.sign]
        if any(self._places[place][action == "make"] is None for place in (first, second)):
            what = "that is removed cannot get a link" if action == "make" else "that is new has no link yet"
            raise error(Code.RULE, f"an agent {what}", joint.span, f"+{joint.name.text}+ makes a link")
        if action == "test":
            found = reach(self._context, joint.name)
            return Edge(first, second, found.links, action, found.steps)
        return Edge(first, second, (stored_link(self._context, joint.name),), action)

    def _bond_edges(self) -> Iterator[Edge]:
        before: dict[str, list[tuple[_End, Span]]] = defaultdict(list)
        after: dict[str, list[tuple[_End, Span]]] = defaultdict(list)
        for place, (old, new) in enumerate(self._places):
            olds, news = _bonds(old), _bonds(new)
            for site, bond in (olds | news).items():
                was = olds[site].listed[0] if site in olds else "#" if old else "."
                if bond.new and old is not new:
                    raise error(
                        Code.RULE,
                        "a bond is edited only on an agent that stays, in a rule with no arrow",
                        bond.span,
                    )
                becomes = (bond.new or bond.listed[0]) if new else "."
                if is_label(was):
                    before[was].append(((place, site), olds[site].span))
                if is_label(becomes):
                    after[becomes].append(((place, site), bond.span))
                if new and becomes != was:
                    self._rebind(place, site, was, becomes, bond.span)
        tested, kept = self._pairs(before), self._pairs(after)
        for pair in dict.fromkeys([*tested, *kept]):
            yield self._edge(pair, "make" if pair not in tested else "test" if pair in kept else "cut")

    def _rebind(self, place: int, site: str, was: str, becomes: str, span: Span) -> None:
        old, new = self._places[place]
        if old and becomes != "." and not is_label(becomes):
            raise error(
                Code.RULE, "a rule leaves a site as it was, frees it or gives it a numbered bond", span
            )
        hidden = signature(self._context, agent_at((old, new)).name).bonds.get(site)
        if hidden and was != "." and not is_label(was):
            self._frees.append((place, hidden.number))

    def _pairs(self, labelled: dict[str, list[tuple[_End, Span]]]) -> list[tuple[_End, _End]]:
        pairs = []
        for label, ends in labelled.items():
            if len(ends) != 2:
                raise error(
                    Code.RULE,
                    f"bond {label} has {len(ends)} end{'s' * (len(ends) > 1)}, and needs two",
                    ends[-1][1],
                )
            (first, span), (second, _) = ends
            if first[0] == second[0]:
                raise error(Code.UNSUPPORTED, "a bond cannot join two sites of one agent", span)
            pairs.append((min(first, second), max(first, second)))
        return pairs

    def _edge(self, pair: tuple[_End, _End], action: _Action) -> Edge:
        (first, one), (second, other) = sorted(
            ((place, (agent_at(self._places[place]).name.text, site)) for place, site in pair),
            key=lambda end: end[1],
        )
        link = len(stored(self._context)) + list(bond_types(self._context)).index((one, other))
        return Edge(first, second, (link,), action)
