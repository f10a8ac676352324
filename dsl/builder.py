"""Builds the syntax tree. The LALR driver calls the method named after the grammar rule that it reduced."""

import datetime
from collections.abc import Callable
from typing import Any

from lark import Token

from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Report, Source, Span, error


def read_date(text: str, span: Span | None) -> datetime.date:
    year, month, day = map(int, text.split("-"))
    try:
        date = datetime.date(year, month, day)
    except ValueError:
        raise error(Code.DATE, f"there is no date {text}", span, "dates are year-month-day") from None
    if date.isoformat() != text:
        hint = f"write {date.isoformat()}, or put spaces around a minus"
        raise error(Code.DATE, f"{text} is neither a date nor a subtraction", span, hint)
    return date


def _trigger(kind: Any) -> Callable[..., s.Trigger]:
    return lambda builder, span, *arguments: s.Trigger(span, kind, arguments)


def _chain(operator: str) -> Callable[..., s.Chain]:
    return lambda builder, span, first, *rest: s.Chain(span, first, tuple((operator, each) for each in rest))


def _operator(function: str) -> Callable[..., s.Call]:
    return lambda builder, span, *arguments: s.Call(span, function, arguments)


class Builder:
    def __init__(self, source: Source, report: Report) -> None:
        self.source, self._report = source, report

    def build(self, rule: str, start: int, end: int, parts: list[Any]) -> Any:
        return getattr(self, rule)(Span(self.source, start, end), *parts)

    def _span(self, token: Token) -> Span:
        return Span(self.source, token.start_pos or 0, token.end_pos or 0)

    def _name(self, token: Token) -> s.Name:
        return s.Name(self._span(token), str(token))

    def _optional(self, token: Token | None) -> s.Name | None:
        return None if token is None else self._name(token)

    def _file(self, path: Token, column: str | None = None) -> s.File:
        return s.File(self._span(path), str(path), column)

    def _tuple(self, span: Span, *items: Any) -> tuple[Any, ...]:
        return tuple(item for item in items if item is not None)

    def _text(self, span: Span, *tokens: Token) -> str:
        return "".join(tokens)

    def _nothing(self, span: Span, token: Token) -> None:
        return None

    start = binders = dimensions = tokens = entries = arguments = joined_links = anchors = _tuple
    column = interpolation = chosen = fate = arrow = bond_state = _text
    assigner = comparator = adder = multiplier = _text
    absent = wildcard = _nothing

    # The parts of these grammar rules are already the fields of their nodes.
    agent_declaration, token_declaration, clock = s.AgentDeclaration, s.TokenDeclaration, s.Clock
    plot, until, infected, binder, loop, domain = s.Plot, s.Until, s.Infected, s.Binder, s.Binder, s.Domain
    counter, token_change, rate, period_timing = s.Counter, s.TokenChange, s.Rate, s.Period
    mod, stop, scenario, assignment = s.Mod, s.Stop, s.Timeline, s.Assignment
    group, count, token_amount = s.Group, s.Count, s.TokenAmount

    at, every, window, when, whenever = map(_trigger, ("at", "every", "window", "when", "whenever"))
    either, both, modulo = map(_chain, ("||", "&&", "[mod]"))
    choice, power, negation = map(_operator, ("if", "^", "not"))

    # ---- Declarations

    def name(self, span: Span, token: Token) -> s.Name:
        return self._name(token)

    again = name

    def variable(self, span: Span, name: s.Name, binders: Any, value: s.Expression) -> s.Node:
        return s.Variable(span, name, binders or (), value, observed=False)

    def labelled_variable(self, span: Span, label: Token, value: s.Expression) -> s.Node:
        return s.Variable(span, self._name(label), (), value, observed=False)

    def observable(self, span: Span, name: s.Name, binders: Any, value: s.Expression) -> s.Node:
        return s.Variable(span, name, binders or (), value, observed=True)

    def init(self, span: Span, amount: s.Expression, pattern: s.Pattern, *options: s.Option) -> s.Node:
        return s.Init(span, amount, pattern, (), options)

    def init_tokens(self, span: Span, amount: s.Expression, *names: s.Name) -> s.Node:
        return s.Init(span, amount, s.Pattern(span, ()), names)

    def init_reset(self, span: Span, token: Token, amount: s.Expression) -> s.Node:
        return s.Init(span, amount, s.Pattern(span, ()), (self._name(token),))

    def setting(self, span: Span, *strings: Token) -> s.Node:
        return s.Skipped(span, "%def")

    def start_date(self, span: Span, date: Token) -> s.Node:
        return s.Start(span, read_date(date, self._span(date)))

    def listed_set(self, span: Span, name: s.Name, *members: s.Name) -> s.Node:
        if None in members:
            raise error(Code.SYNTAX, "'#' cannot be a member of a set", span, "comments start with //")
        return s.SetDeclaration(span, name, members)

    def file_set(self, span: Span, name: s.Name, path: Token) -> s.Node:
        return s.SetDeclaration(span, name, self._file(path))

    def range_set(self, span: Span, name: s.Name, low: s.Expression, high: s.Expression) -> s.Node:
        return s.SetDeclaration(span, name, s.Domain(low.span.to(high.span), low, high))

    def listed_table(self, span: Span, name: s.Name, dimensions: Any, *entries: s.Expression) -> s.Node:
        return s.Table(span, name, dimensions, entries)

    def file_table(self, span: Span, name: s.Name, dimensions: Any, path: Token, column: Any) -> s.Node:
        return s.Table(span, name, dimensions, self._file(path, column))

    def series(self, span: Span, name: s.Name, path: Token, column: str | None, shape: str | None) -> s.Node:
        return s.Series(span, name, self._file(path, column), shape == "linear")

    # ---- Patterns and rules

    def agent(self, span: Span, chosen: str | None, tag: Token | None, name: s.Name, *rest: Any) -> s.Agent:
        return s.Agent(span, name, rest[:-1], rest[-1], self._optional(tag), bool(chosen))

    def site(self, span: Span, name: s.Name, *parts: Any) -> s.Site:
        bonds = [part for part in parts if isinstance(part, s.Bond)]
        values = [part for part in parts if not isinstance(part, s.Bond)]
        if len(bonds) > 1 or len(values) > 1:
            raise error(Code.SYNTAX, f"site {name.text} is described twice", span)
        return s.Site(span, name, values[0] if values else None, bonds[0] if bonds else None)

    def states(self, span: Span, *states: Any) -> s.States:
        return s.States(span, states[:-1], states[-1])

    def state(self, span: Span, token: Token | None) -> s.Name | None:
        return self._optional(token)

    def new_state(self, span: Span, state: s.Name | None) -> s.Name:
        if state is None:
            raise error(Code.SYNTAX, "a site cannot be changed to '#'", span)
        return state

    def counter_step(self, span: Span, step: s.CounterPart) -> s.States:
        return s.States(span, (), step)

    def counter_part(self, span: Span, operator: Token, operand: s.Expression) -> s.CounterPart:
        return s.CounterPart(span, "=" if operator == "==" else str(operator), operand)

    def bond(self, span: Span, *states: Any) -> s.Bond:
        return s.Bond(span, states[:-1], states[-1])

    def rule(self, span: Span, label: Token | None, rewrite: s.Rewrite, timing: Any, *options: Any) -> s.Node:
        return s.Rule(span, self._optional(label), rewrite, timing, options)

    def step_rule(self, span: Span, label: Token | None, rewrite: s.Rewrite, *options: s.Option) -> s.Node:
        return self.rule(span, label, rewrite, None, *options)

    def caused_rule(self, span: Span, label: Token | None, causes: s.Causes, *rest: Any) -> s.Node:
        return self.rule(span, label, rest[0], causes, *rest[1:])

    def edit(self, span: Span, side: s.Side) -> s.Rewrite:
        return s.Rewrite(span, side, None)

    def rewrite(self, span: Span, left: s.Side | None, arrow: str, right: s.Side | None) -> s.Rewrite:
        empty = self.token_side(span, ())
        return s.Rewrite(span, left or empty, right or empty, arrow == "<->")

    def side(self, span: Span, pattern: s.Pattern, tokens: Any) -> s.Side:
        return s.Side(span, pattern, tokens or ())

    def token_side(self, span: Span, tokens: Any) -> s.Side:
        return s.Side(span, s.Pattern(span, ()), tokens)

    def each_timing(self, span: Span, forward: s.Rate, backward: s.Rate | None) -> s.Timing:
        return s.Timing(span, "each", forward, backward)

    def total_timing(self, span: Span, forward: s.Rate, backward: s.Rate | None) -> s.Timing:
        return s.Timing(span, "total", forward, backward)

    def delay_timing(self, span: Span, delay: s.Expression) -> s.Delay:
        return s.Delay(delay.span, delay)

    def reversed_rate(self, span: Span, unary: s.Expression, value: s.Expression) -> s.Rate:
        return s.Rate(span, value, unary)

    def _first(self, span: Span, part: Any, *ignored: Any) -> Any:
        return part

    site_domain = joint = unary_rate = _first  # the radius of a unary rate is ignored

    def pattern(self, span: Span, *items: s.Agent | s.Name | Token | None) -> s.Pattern:
        """Build a pattern. A bare tag refers to the agent with that tag; a link joins its two neighbours."""
        agents = [item for item in items if not isinstance(item, s.Name | Token)]
        tagged = {agent.tag.text: at for at, agent in enumerate(agents) if agent and agent.tag}
        positions, fresh = [], iter(range(len(agents)))
        for item in items:
            if isinstance(item, s.Name) and item.text not in tagged:
                raise error(Code.UNKNOWN, f"no agent here has the tag '{item.text}'", item.span)
            if isinstance(item, s.Name):
                positions.append(tagged[item.text])
            else:
                positions.append(-1 if isinstance(item, Token) else next(fresh))
        links = []
        for at, item in enumerate(items):
            if isinstance(item, Token):
                place, first, second = self._span(item), positions[at - 1], positions[at + 1]
                if first == second or None in (agents[first], agents[second]):
                    raise error(Code.RULE, "a link joins two different agents", place)
                links.append(s.LinkUse(place, item[0], s.Name(place, item[1:-1].strip("'")), first, second))
        return s.Pattern(span, tuple(agents), tuple(links))

    def option(self, span: Span, word: Token, value: Any = None) -> s.Option:
        return s.Option(span, str(word), value)

    def links(self, span: Span, name: s.Name, source: Any, *options: s.Option) -> s.Node:
        return s.Links(span, name, source, options)

    def edge_file(self, span: Span, path: Token, among: s.Agent | None) -> s.Generator:
        return s.Generator(span, self._file(path), among)

    def generator(self, span: Span, shape: Token, among: s.Agent, *arguments: s.Expression) -> s.Generator:
        return s.Generator(span, str(shape), among, arguments)

    def causes(self, span: Span, *causes: s.Cause) -> s.Causes:
        return s.Causes(span, causes)

    at_start = causes

    def cause(self, span: Span, rule: Token, tags: tuple[s.Name, ...] | None) -> s.Cause:
        return s.Cause(span, self._name(rule), tags)

    def site_call(self, span: Span, function: Token, tag: s.Name, site: s.Name) -> s.Expression:
        return s.Call(span, str(function), (s.SiteOf(tag.span.to(site.span), tag, site),))

    # ---- Interventions

    def effects(self, span: Span, *items: Any) -> tuple[s.Action, ...]:
        return tuple(each for item in items for each in (item if isinstance(item, tuple) else (item,)))

    def update_effect(self, span: Span, name: s.Name, value: s.Expression) -> s.Node:
        return s.Assignment(span, s.Reference(name.span, name), "=", value)

    def add(self, span: Span, amount: s.Expression, pattern: s.Pattern) -> s.Node:
        return s.Transfer(span, "add", amount, s.as_rewrite(pattern))

    def remove(self, span: Span, amount: s.Expression, pattern: s.Pattern) -> s.Node:
        return s.Transfer(span, "remove", amount, s.as_rewrite(pattern))

    def move(self, span: Span, amount: s.Expression, rewrite: s.Rewrite) -> s.Node:
        return s.Transfer(span, "move", amount, rewrite)

    def apply_effect(self, span: Span, amount: s.Expression, rewrite: s.Rewrite) -> s.Node:
        return s.Transfer(span, "apply", amount, rewrite)

    def reset_effect(self, span: Span, token: Token, value: s.Expression) -> s.Node:
        return s.Reset(span, self._name(token), value)

    def skipped_effect(self, span: Span, token: Token) -> s.Node:
        return s.Skipped(span, str(token))

    def timeline(self, span: Span, entries: Any) -> s.Node:
        return s.Timeline(span, None, entries)

    def entry(self, span: Span, trigger: s.Trigger, *actions: s.Action | None) -> s.Entry:
        return s.Entry(span, trigger, tuple(action for action in actions if action is not None))

    # ---- Expressions

    def number(self, span: Span, token: Token) -> s.Expression:
        return s.Number(span, float(token))

    def date(self, span: Span, token: Token) -> s.Expression:
        return s.Date(span, read_date(token, span))

    def primitive(self, span: Span, token: Token) -> s.Expression:
        return s.Primitive(span, str(token))

    def reference(self, span: Span, name: s.Name, *indices: s.Expression) -> s.Expression:
        return s.Reference(span, name, indices)

    def prefix(self, span: Span, function: Token, *arguments: s.Expression) -> s.Expression:
        return s.Call(span, str(function), arguments)

    def call(self, span: Span, function: Token, arguments: Any) -> s.Expression:
        return s.Call(span, str(function), arguments)

    def comprehension(self, span: Span, function: Token, body: s.Expression, *loops: s.Binder) -> s.Node:
        return s.Comprehension(span, str(function), body, loops)

    def comparison(self, span: Span, left: s.Expression, operator: str, right: s.Expression) -> s.Expression:
        return s.Call(span, operator, (left, right))

    def negative(self, span: Span, operand: s.Expression) -> s.Expression:
        if self.source.is_kappa and isinstance(operand, s.Call) and operand.function == "^":
            message = "Epika reads -a^b as -(a^b), and KaSim as (-a)^b"
            self._report.warn(Code.UNLIKE_KASIM, message, span, "add parentheses to say which you mean")
        return s.Call(span, "negative", (operand,))

    def sum(self, span: Span, first: s.Expression, *rest: Any) -> s.Expression:
        return s.Chain(span, first, tuple(zip(rest[::2], rest[1::2], strict=True)))

    product = sum
