"""Builds the syntax tree. The LALR driver calls the method named after the grammar rule that it reduced."""

import datetime
from collections.abc import Callable
from typing import Any

from lark import Token

from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Report, Source, Span, error
from epika.dsl.lexer import kappa_3_error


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


def _node(kind: Callable[..., s.Node], *fixed: Any, rest: int | None = None) -> Callable[..., s.Node]:
    """Build a node from `fixed` and then a rule's parts. The parts from index `rest` on make one tuple."""
    if rest is None:
        return lambda builder, span, *parts: kind(span, *fixed, *parts)
    return lambda builder, span, *parts: kind(span, *fixed, *parts[:rest], parts[rest:])


class Builder:
    def __init__(self, source: Source, report: Report) -> None:
        self.source, self._report = source, report

    def build(self, rule: str, start: int, end: int, parts: list[Any]) -> Any:
        parts = [self._leaf(part) if isinstance(part, Token) else part for part in parts]
        return getattr(self, rule)(Span(self.source, start, end), *parts)

    def _leaf(self, token: Token) -> s.Name | str:
        """Make a name into a node. Any other token becomes plain text, unless its place is still needed."""
        if token.type in ("NAME", "LABEL", "RESET"):
            return s.Name(self._span(token), str(token))
        return token if token.type in ("STRING", "LINK", "DATE") else str(token)

    def _span(self, token: Token) -> Span:
        return Span(self.source, token.start_pos or 0, token.end_pos or 0)

    def _tuple(self, span: Span, *items: Any) -> tuple[Any, ...]:
        return tuple(item for item in items if item is not None)

    def _text(self, span: Span, *parts: s.Name | str) -> str:
        return "".join(part if isinstance(part, str) else part.text for part in parts)

    def _first(self, span: Span, part: Any, *ignored: Any) -> Any:
        return part

    def _nothing(self, span: Span, token: str) -> None:
        return None

    start = binders = dimensions = tokens = entries = arguments = joined_links = anchors = _tuple
    loops = firings = _tuple
    column = interpolation = chosen = fate = arrow = bond_state = _text
    assigner = comparator = _text
    absent = wildcard = _nothing
    name = again = site_domain = joint = _first

    # The parts of these grammar rules are already the fields of their nodes.
    agent_declaration, token_declaration, clock = s.AgentDeclaration, s.TokenDeclaration, s.Clock
    plot, until, infected, binder, loop, domain = s.Plot, s.Until, s.Infected, s.Binder, s.Binder, s.Domain
    counter, token_change, period_timing = s.Counter, s.TokenChange, s.Period
    mod, stop, scenario, assignment, side = s.Mod, s.Stop, s.Timeline, s.Assignment, s.Side
    group, count, edit, outcome, time_unit = s.Group, s.Count, s.Rewrite, s.Outcome, s.TimeUnit
    comprehension, prior = s.Comprehension, s.Prior
    set_declaration, table, edge_file, option = s.SetDeclaration, s.Table, s.Generator, s.Option
    cause, reset_effect, skipped_effect, primitive, call = s.Cause, s.Reset, s.Skipped, s.Primitive, s.Call

    # These end in a list of parts.
    listed_table, links, generator = (_node(kind, rest=2) for kind in (s.Table, s.Links, s.Generator))
    reference, prefix = (_node(kind, rest=1) for kind in (s.Reference, s.Call))
    rule, causes, outcomes = _node(s.Rule, rest=3), _node(s.Causes, rest=0), _node(s.Outcomes, rest=0)

    # These share their node with other rules, so its first field says which was written.
    at, every, window = (_node(s.Trigger, kind, rest=0) for kind in ("at", "every", "window"))
    when, whenever = (_node(s.Trigger, kind, rest=0) for kind in ("when", "whenever"))
    choice, power, negation = (_node(s.Call, function, rest=0) for function in ("if", "^", "not"))
    each_timing, total_timing = _node(s.Timing, "each"), _node(s.Timing, "total")
    add, remove, move, apply = (_node(s.Transfer, verb) for verb in ("add", "remove", "move", "apply"))
    timeline, counter_step = _node(s.Timeline, None), _node(s.States, ())

    # ---- Declarations

    def variable(self, span: Span, name: s.Name, binders: Any, value: s.Expression) -> s.Node:
        return s.Variable(span, name, binders or (), value, observed=False)

    def labelled_variable(self, span: Span, label: s.Name, value: s.Expression) -> s.Node:
        return s.Variable(span, label, (), value, observed=False)

    def observable(self, span: Span, name: s.Name, binders: Any, value: s.Expression) -> s.Node:
        return s.Variable(span, name, binders or (), value, observed=True)

    def measured(self, span: Span, name: s.Name, binders: Any, value: s.Expression) -> s.Node:
        return s.Measured(span, s.Variable(span, name, binders or (), value, observed=False))

    def data(self, span: Span, name: s.Name, binders: Any, file: s.File | None, value: s.Call) -> s.Node:
        return s.Data(span, s.Variable(span, name, binders or (), value, observed=False), file)

    def distribution(self, span: Span, name: s.Name, arguments: tuple[s.Expression, ...]) -> s.Call:
        return s.Call(span, name.text, arguments)

    def init(self, span: Span, amount: s.Expression, pattern: s.Pattern, *options: s.Option) -> s.Node:
        return s.Init(span, amount, pattern, (), options)

    def init_tokens(self, span: Span, amount: s.Expression, *tokens: s.TokenAmount) -> s.Node:
        return s.Init(span, amount, s.Pattern(span, ()), tokens)

    def init_reset(self, span: Span, token: s.Name, amount: s.Expression) -> s.Node:
        return s.Init(span, amount, s.Pattern(span, ()), (s.TokenAmount(token.span, token),))

    def setting(self, span: Span, *strings: Token) -> s.Node:
        if strings[0] == "T0":
            self._report.warn(Code.UNLIKE_KASIM, "KaSim starts its clock at T0, and Epika at 0", span)
        return s.Skipped(span, "%def")

    def start_date(self, span: Span, date: Token) -> s.Node:
        return s.Start(span, read_date(date, self._span(date)))

    def listed_set(self, span: Span, name: s.Name, *members: s.Name) -> s.Node:
        if None in members:
            raise error(Code.SYNTAX, "'#' cannot be a member of a set", span, "comments start with //")
        return s.SetDeclaration(span, name, members)

    def file(self, span: Span, path: Token, column: str | None = None) -> s.File:
        return s.File(self._span(path), str(path), column)

    def series(self, span: Span, name: s.Name, file: s.File, shape: str | None) -> s.Node:
        return s.Series(span, name, file, shape == "linear")

    # ---- Patterns and rules

    def agent(self, span: Span, chosen: str | None, tag: s.Name | None, name: s.Name, *rest: Any) -> s.Agent:
        return s.Agent(span, name, rest[:-1], rest[-1], tag, bool(chosen))

    def site(self, span: Span, name: s.Name, *parts: Any) -> s.Site:
        if self.source.is_kappa and "~" in name.text[1:] and not parts:
            raise kappa_3_error(span)
        bonds = [part for part in parts if isinstance(part, s.Bond)]
        values = [part for part in parts if not isinstance(part, s.Bond)]
        if len(bonds) > 1 or len(values) > 1:
            raise error(Code.SYNTAX, f"site {name.text} is described twice", span)
        return s.Site(span, name, values[0] if values else None, bonds[0] if bonds else None)

    def states(self, span: Span, *states: Any) -> s.States:
        return s.States(span, states[:-1], states[-1])

    def other_states(self, span: Span, *states: Any) -> s.States:
        return s.States(span, states[:-1], states[-1], negated=True)

    def token(self, span: Span, name: s.Name, *indices: s.Expression | None) -> s.TokenAmount:
        return s.TokenAmount(span, name, self._tuple(span, *indices))

    def state(self, span: Span, state: s.Name | str | None) -> s.Name | None:
        return s.Name(span, state) if isinstance(state, str) else state

    def new_state(self, span: Span, state: s.Name | None) -> s.Name:
        if state is None:
            raise error(Code.SYNTAX, "a site cannot be changed to '#'", span)
        return state

    def counter_part(self, span: Span, operator: str, operand: s.Expression) -> s.CounterPart:
        return s.CounterPart(span, "=" if operator == "==" else operator, operand)

    def bond(self, span: Span, *states: Any) -> s.Bond:
        return s.Bond(span, states[:-1], states[-1])

    def step_rule(self, span: Span, label: s.Name | None, rewrite: s.Rewrite, *options: s.Option) -> s.Node:
        return s.Rule(span, label, rewrite, None, options)

    def caused_rule(self, span: Span, label: s.Name | None, causes: s.Causes, *rest: Any) -> s.Node:
        return s.Rule(span, label, rest[0], causes, rest[1:])

    def rewrite(self, span: Span, left: s.Side | None, arrow: str, right: s.Side | None) -> s.Rewrite:
        empty = self.token_side(span, ())
        return s.Rewrite(span, left or empty, right or empty, arrow == "<->")

    def token_side(self, span: Span, tokens: Any) -> s.Side:
        return s.Side(span, s.Pattern(span, ()), tokens)

    def delay_timing(self, span: Span, delay: s.Expression) -> s.Delay:
        return s.Delay(delay.span, delay)

    def unary_rate(self, span: Span, value: s.Expression, radius: s.Expression | None) -> s.Rate:
        return s.Rate(span, value, None, radius)

    def rate(self, span: Span, value: s.Expression, braced: s.Rate | None) -> s.Rate:
        return s.Rate(span, value, braced.value, braced.radius) if braced else s.Rate(span, value)

    def reversed_rate(self, span: Span, braced: s.Rate, value: s.Expression) -> s.Rate:
        return self.rate(span, value, braced)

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

    def site_call(self, span: Span, function: str, tag: s.Name, site: s.Name) -> s.Expression:
        return s.Call(span, function, (s.SiteOf(tag.span.to(site.span), tag, site),))

    # ---- Interventions

    def entry(self, span: Span, loops: Any, trigger: s.Trigger, guard: Any, *actions: s.Action) -> s.Entry:
        return s.Entry(span, loops or (), trigger, guard, actions)

    def effects(self, span: Span, *items: Any) -> tuple[s.Action, ...]:
        return tuple(each for item in items for each in (item if isinstance(item, tuple) else (item,)))

    def update_effect(self, span: Span, name: s.Name, value: s.Expression) -> s.Node:
        return s.Assignment(span, s.Reference(name.span, name), "=", value)

    # ---- Expressions

    def token_amount(self, span: Span, token: s.TokenAmount) -> s.Expression:
        return s.TokenAmount(span, token.name, token.indices)

    def selector(self, span: Span, name: s.Name, *sites: s.Site) -> s.Expression:
        """The pattern in `fired('rule', P(...))` has the same node as `|P(...)|`."""
        return s.Count(span, s.Pattern(span, (s.Agent(span, name, sites, None),)))

    def number(self, span: Span, token: str) -> s.Expression:
        return s.Number(span, float(token))

    def date(self, span: Span, token: Token) -> s.Expression:
        return s.Date(span, read_date(token, span))

    def comparison(self, span: Span, left: s.Expression, operator: str, right: s.Expression) -> s.Expression:
        return s.Call(span, operator, (left, right))

    def negative(self, span: Span, operand: s.Expression) -> s.Expression:
        if self.source.is_kappa and isinstance(operand, s.Call) and operand.function == "^":
            message = "in a Kappa file, -a^b means (-a)^b"
            self._report.warn(Code.DOUBTFUL, message, span, "add parentheses to say which you mean")
            base, exponent = operand.arguments
            return s.Call(span, "^", (s.Call(span, "negative", (base,)), exponent))
        return s.Call(span, "negative", (operand,))

    def sum(self, span: Span, first: s.Expression, *rest: Any) -> s.Expression:
        return s.Chain(span, first, tuple(zip(rest[::2], rest[1::2], strict=True)))

    either = both = product = modulo = sum
