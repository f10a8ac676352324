"""The builder's methods for patterns with links, and for the statements that only individuals have."""

from typing import Any

from lark import Token

from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Source, Span, error


class IndividualBuilder:
    source: Source

    def _span(self, token: Token) -> Span:
        return Span(self.source, token.start_pos or 0, token.end_pos or 0)

    def _name(self, token: Token) -> s.Name:
        return s.Name(self._span(token), str(token))

    def _file(self, path: Token, column: str | None = None) -> s.File:
        return s.File(self._span(path), str(path), column)

    def pattern(self, span: Span, *items: s.Agent | s.Name | Token | None) -> s.Pattern:
        """A bare tag stands for the agent that has it, and a link joins its two neighbours."""
        agents = [item for item in items if not isinstance(item, s.Name | Token)]
        tagged = {agent.tag.text: at for at, agent in enumerate(agents) if agent and agent.tag}
        positions, fresh = [], iter(range(len(agents)))
        for item in items:
            if isinstance(item, s.Name) and item.text not in tagged:
                raise error(Code.UNKNOWN, f"no agent here has the tag '{item.text}'", item.span)
            positions.append(
                -1
                if isinstance(item, Token)
                else tagged[item.text]
                if isinstance(item, s.Name)
                else next(fresh)
            )
        joints = []
        for at, item in enumerate(items):
            if isinstance(item, Token):
                place, first, second = self._span(item), positions[at - 1], positions[at + 1]
                if first == second or None in (agents[first], agents[second]):
                    raise error(Code.RULE, "a link joins two different agents", place)
                joints.append(s.Joint(place, item[0], s.Name(place, item[1:-1].strip("'")), first, second))
        return s.Pattern(span, tuple(agents), tuple(joints))

    def joint(self, span: Span, token: Token) -> Token:
        return token

    def again(self, span: Span, tag: Token) -> s.Name:
        return self._name(tag)

    def option(self, span: Span, word: Token, value: Any = None) -> s.Option:
        return s.Option(span, str(word), value)

    def clock(self, span: Span, step: s.Expression) -> s.Node:
        return s.Clock(span, step)

    def links(self, span: Span, name: s.Name, source: Any, *options: s.Option) -> s.Node:
        return s.Links(span, name, source, options)

    def joined_links(self, span: Span, *names: s.Name) -> tuple[s.Name, ...]:
        return names

    def edge_file(self, span: Span, path: Token, among: s.Agent | None) -> s.Generator:
        return s.Generator(span, self._file(path), among)

    def generator(self, span: Span, shape: Token, among: s.Agent, *arguments: s.Expression) -> s.Generator:
        return s.Generator(span, str(shape), among, arguments)

    def causes(self, span: Span, *causes: s.Cause) -> s.Causes:
        return s.Causes(span, causes)

    at_start = causes

    def cause(self, span: Span, rule: Token, tags: tuple[s.Name, ...] | None) -> s.Cause:
        return s.Cause(span, self._name(rule), tags)

    def anchors(self, span: Span, *tags: s.Name | None) -> tuple[s.Name, ...]:
        return tuple(filter(None, tags))

    def period_timing(self, span: Span, period: s.Expression) -> s.Period:
        return s.Period(span, period)

    def site_call(self, span: Span, function: Token, tag: s.Name, site: s.Name) -> s.Expression:
        return s.Call(span, str(function), (s.SiteOf(tag.span.to(site.span), tag, site),))
