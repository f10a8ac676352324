"""Translates what has a value only for one match of a rule: agent attributes, `since`, `cdf` and draws."""

import dataclasses
from collections.abc import Iterator, Sequence

from epika.compiler.front.context import Context, Scope, as_number
from epika.compiler.front.declarations import declare
from epika.compiler.front.edges import PatternEdges, Place, agent_at
from epika.compiler.front.patterns import check_bindable
from epika.compiler.front.signatures import Signature, signature
from epika.compiler.ir.expr import Expr
from epika.compiler.ir.links import Cdf, Draw, LinkAge, Number, Since, own_inputs
from epika.compiler.ir.patterns import AgentType, Store
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Span, error
from epika.dsl.words import DISTRIBUTIONS

_CONTINUOUS = list(DISTRIBUTIONS)[:7]


def keyword_arguments(
    function: str, wanted: Sequence[str], written: Sequence[s.Expression], span: Span, code: Code
) -> list[s.Expression]:
    """Order arguments as `wanted`. Names are required with `sd` or `stages`: `gamma(2, 3)` is ambiguous."""
    given = [s.keyword(each) for each in written]
    if len(given) == len(wanted) and not {"sd", "stages"} & set(wanted):
        given = [(name or default, value) for (name, value), default in zip(given, wanted, strict=True)]
    if sorted(name for name, _ in given) != sorted(wanted):
        raise error(code, f"this is written {function}({', '.join(f'{name}=...' for name in wanted)})", span)
    return [dict(given)[name] for name in wanted]


def distribution_arguments(node: s.Call) -> list[s.Expression]:
    wanted = DISTRIBUTIONS[node.function]
    return keyword_arguments(node.function, wanted, node.arguments, node.span, Code.DELAY)


def with_timestamps(context: Context, declared: Signature) -> AgentType:
    """Add a hidden attribute for each site that `since` reads, to hold the time of its last change."""
    agent_type, stamps = declared.agent_type, context.timestamps.get(declared.number, {})
    hidden = tuple(f"since({agent_type.sites[site].name})" for site in stamps)
    return dataclasses.replace(agent_type, numbers=agent_type.numbers + hidden, stamps=tuple(stamps.items()))


class MatchAttributes:
    """The attributes that one rewrite binds, as in `k{=v}`, and those that it sets."""

    def __init__(self, context: Context, places: Sequence[Place], graph: PatternEdges) -> None:
        self._context, self._places, self._graph = context, places, graph
        self._numbers: dict[str, Number] = {}
        self._sets: list[tuple[Number, s.CounterPart]] = []
        self._draws = True
        for place, (old, new) in enumerate(places):
            for site, number in self._number_sites(old, place):
                self._read(site, number)
                if isinstance(site.value, s.Counter | s.States) and site.value.change:
                    self._set(site, number, site.value.change if old is new else None)
            for site, number in self._number_sites(None if new is old else new, place):
                self._set(site, number, _given(site, stepping=old is not None))

    def tags(self) -> dict[str, int]:
        tagged: dict[str, s.Agent] = {}
        agents = [agent_at(place) for place in self._places]
        for agent in agents:
            if agent.tag:
                declare(tagged, agent.tag, agent, "the tag")
        return {tag: agents.index(agent) for tag, agent in tagged.items()}

    def translate(
        self, node: s.Expression, scope: Scope, draws: bool = True, places: int | None = None
    ) -> Expr:
        """Translate an expression of the match. Given `places`, it may read only that many agents."""
        outer, self._context.match, self._draws = self._context.match, self, draws
        try:
            expression = self._context.translate(node, scope)
        finally:
            self._context.match = outer
        for each in own_inputs(expression) if places is not None else ():
            if isinstance(each, LinkAge) or (
                isinstance(each, Number | Since) and each.place >= (places or 0)
            ):
                message = "this is needed before the agent that it reads has been chosen"
                raise error(Code.RULE, message, node.span)
        return expression

    def stores(self, scope: Scope) -> tuple[Store, ...]:
        stores = []
        for number, part in self._sets:
            value = self.translate(part.operand, scope)
            value = {"+=": number + value, "-=": number - value}.get(part.operator, value)
            stores.append(Store(number.place, number.number, value))
        return tuple(stores)

    def number(self, name: str) -> Expr | None:
        return self._numbers.get(name)

    def call(self, node: s.Call, scope: Scope) -> Expr:
        self._context.needs_agents(f"{node.function}(...)", node.span)
        if node.function == "since":
            return self._since(node)
        if node.function != "cdf":
            if not self._draws:
                message = "a random draw cannot stand here"
                raise error(Code.RULE, message, node.span, "keep it in an agent's number")
            return Draw(node.function, self._arguments(node, scope))
        of = node.arguments[0]
        if len(node.arguments) != 2 or not isinstance(of, s.Call) or of.function not in _CONTINUOUS:
            message = "write cdf(gamma(mean=..., sd=...), x), with a continuous distribution"
            raise error(Code.SYNTAX, message, node.span)
        return Cdf(of.function, self._arguments(of, scope), self._context.translate(node.arguments[1], scope))

    def _arguments(self, node: s.Call, scope: Scope) -> tuple[Expr, ...]:
        return tuple(self._context.translate(each, scope) for each in distribution_arguments(node))

    def _since(self, node: s.Call) -> Expr:
        argument = node.arguments[0]
        if isinstance(argument, s.SiteOf):
            place, site = self.tags().get(argument.tag.text, -1), argument.site
        else:
            place, site = 0, s.Name(argument.span, s.bare_name(argument))
            written = enumerate(self._graph.links)
            links = [at for at, use in written if use.name.text == site.text and use.sign != "+"]
            if len(links) == 1 == len(node.arguments):
                return LinkAge(links[0])
        old = self._places[place][0] if 0 <= place < len(self._places) else None
        if len(node.arguments) > 1 or not site.text or old is None:
            hint = "write since(x) for the first agent, since(a.x) for the one tagged a, or since(LINK)"
            message = "since(...) takes a site of an agent that the rule matches"
            raise error(Code.RULE, message, node.span, hint)
        declared = signature(self._context, old.name)
        stamps = self._context.timestamps.setdefault(declared.number, {})
        next_free = len(declared.agent_type.numbers) + len(stamps)
        return Since(place, stamps.setdefault(declared.site(site).number, next_free))

    def _number_sites(self, agent: s.Agent | None, place: int) -> Iterator[tuple[s.Site, Number]]:
        numbers = signature(self._context, agent.name).agent_type.numbers if agent else ()
        for site in agent.sites if agent else ():
            if site.name.text in numbers and (site.value or site.bond):
                yield site, Number(place, numbers.index(site.name.text))

    def _read(self, site: s.Site, number: Number) -> None:
        value = site.value
        if isinstance(value, s.Counter) and value.test.operator == "=" and s.bare_name(value.test.operand):
            name = s.Name(value.test.operand.span, s.bare_name(value.test.operand))
            check_bindable(self._context, name, self._numbers)
            self._numbers[name.text] = number
        elif not isinstance(value, s.States) or any(value.listed) or site.bond:
            hint = f"bind it, as in {site.name.text}{{=v}}, and add 'where v > 0'"
            raise error(Code.SITE, f"a pattern cannot test the number {site.name.text}", site.span, hint)

    def _set(self, site: s.Site, number: Number, value: s.Node | None) -> None:
        if isinstance(value, s.Name) and (plain := as_number(value.text)) is not None:
            value = s.CounterPart(value.span, "=", s.Number(value.span, plain))
        if not isinstance(value, s.CounterPart):
            name = site.name.text
            hint = f"write {name}{{/=(...)}} in an edit, and {name}{{=(...)}} in a new agent"
            raise error(Code.SITE, f"the number {name} cannot be set like this", site.span, hint)
        self._sets.append((number, value))


def _given(site: s.Site, stepping: bool) -> s.Node | None:
    """Return the value that is written for an attribute of a new agent, or on the right of an arrow."""
    value = site.value
    if isinstance(value, s.Counter):
        return value.test if value.test.operator == "=" and not value.change else None
    if isinstance(value, s.States) and len(value.listed) == 1 and not (value.change or value.negated):
        return value.listed[0]
    return value.change if isinstance(value, s.States) and stepping and not value.listed else None
