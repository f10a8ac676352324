"""Compiles `%timeline`, `%scenario` and Kappa's `%mod` into timeline entries."""

from collections.abc import Iterator, Sequence
from typing import Literal, cast

from epika.compiler.analysis.dependence import assignments
from epika.compiler.front.context import Context, Scope
from epika.compiler.front.dependence import DYNAMICS
from epika.compiler.front.expressions import declaration_of
from epika.compiler.front.patterns import instance_scopes
from epika.compiler.front.rewrites import RewritePlan
from epika.compiler.front.tokens import token_name
from epika.compiler.front.variables import variable_names
from epika.compiler.ir import timeline as t
from epika.compiler.ir.expr import INFINITY, ONE, ZERO, Expr
from epika.compiler.ir.patterns import Part, Rewrite
from epika.dsl import limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error


class Interventions:
    def __init__(self, context: Context) -> None:
        self._context = context

    def entries(self) -> list[t.Entry]:
        """Return the entries that always apply and then the scenarios', each in the order written."""
        written: list[tuple[s.Mod | s.Entry, str | None]] = []
        for node in self._context.declared.statements:
            if isinstance(node, s.Mod):
                written.append((node, None))
            elif isinstance(node, s.Timeline):
                written += [(entry, node.scenario.text if node.scenario else None) for entry in node.entries]
        if written:
            limits.check(len(written), limits.TIMELINE_ENTRIES, "timeline entries", written[-1][0].span)
        entries = []
        for node, scenario in sorted(written, key=lambda each: each[1] is not None):
            if all(isinstance(action, s.Skipped) for action in node.actions):
                continue
            actions = self._actions(node)
            with self._context.report.attempt():
                trigger = self._mod(node) if isinstance(node, s.Mod) else self._trigger(node.trigger)
                entries.append(t.Entry(trigger, actions, scenario, node.span))
        return entries

    def _value(self, node: s.Expression, scope: Scope) -> Expr:
        return self._context.use(self._context.translate(node, scope), DYNAMICS, node.span)

    def _values(self, nodes: Sequence[s.Expression | None]) -> list[Expr | None]:
        return [self._value(node, {}) if node else None for node in nodes]

    def _trigger(self, node: s.Trigger) -> t.Trigger:
        first, *rest = self._values(node.arguments)
        assert first is not None
        match node.kind:
            case "at":
                return t.At(first)
            case "every":
                return t.Every(first, rest[0] or first, rest[1] or INFINITY)
            case "window":
                return t.Window(first, rest[0] or INFINITY)
        return t.When(first, rest[1] or ZERO, repeats=node.kind == "whenever")

    def _mod(self, node: s.Mod) -> t.Trigger:
        period, condition, repeat = self._values((node.alarm, node.condition, node.repeat))
        if repeat == ZERO:
            repeat = None
        if period is None:
            condition = condition or ONE
            return t.While(condition, repeat) if repeat else t.When(condition, ZERO, repeats=False)
        if node.condition is None and node.repeat is None:
            return t.At(period)
        return t.Alarm(period, condition or ONE, repeat or ZERO)

    def _actions(self, entry: s.Mod | s.Entry) -> tuple[t.Action, ...]:
        in_window = isinstance(entry, s.Entry) and entry.trigger.kind == "window"
        actions: list[t.Action] = []
        for node in entry.actions:
            with self._context.report.attempt():
                _check_place(node, in_window)
                actions += self._action(node)
        return tuple(actions)

    def _action(self, node: s.Action) -> Iterator[t.Action]:
        match node:
            case s.Assignment():
                yield from self._assignments(node)
            case s.Transfer():
                yield from self._transfers(node)
            case s.Reset():
                token = token_name(self._context, s.TokenAmount(node.token.span, node.token), {})
                yield t.SetToken(token, self._value(node.value, {}), node.span)
            case s.Stop():
                yield t.Stop(node.span)

    def _assignments(self, node: s.Assignment) -> Iterator[t.Assign]:
        declaration = declaration_of(self._context, node.target.name, {})
        if not isinstance(declaration, s.Variable):
            what = "table" if isinstance(declaration, s.Table) else "series"
            message = f"'{node.target.name.text}' is a {what}, and only a variable can be changed"
            raise error(Code.TIMELINE, message, node.target.span, "multiply it by a %var, and change that")
        value, operator = self._value(node.value, {}), cast(Literal["=", "*=", "->"], node.operator)
        names = variable_names(self._context, declaration, node.target)
        self._context.expand(len(names), "assignments", node.span)
        for name in names:
            yield t.Assign(name, operator, value, node.span)

    def _transfers(self, node: s.Transfer) -> Iterator[t.Transfer]:
        plan = RewritePlan(self._context, node.rewrite, {"add": "+", "remove": "-"}.get(node.verb))
        plan.graph.check_fixed("acted on by a timeline")
        for agent in (old for old, _ in plan.places if old and old.any):
            raise error(
                Code.RULE, "an action picks its matches at random already", agent.span, "leave out 'any'"
            )
        if plan.outcomes and node.verb not in ("move", "remove"):
            message = "of the actions, only move can have outcomes"
            raise error(Code.TIMELINE, message, node.rewrite.span, "write move N P(x{s / a: p, b: 1 - p})")
        if node.rewrite.reversible:
            raise error(Code.TIMELINE, "an action goes one way, so it cannot use '<->'", node.rewrite.span)
        if node.verb == "move" and plan.matched != 1:
            message = "move takes an edit of one agent, such as P(x{s/v})"
            raise error(Code.TIMELINE, message, node.rewrite.span)
        if node.verb in ("add", "remove") and not plan.agents:
            raise error(Code.TIMELINE, f"there is no agent to {node.verb} here", node.rewrite.span)
        for scope in instance_scopes(self._context, plan.agents, node.span):
            rewrite = plan.ground(scope)
            if rewrite is None:
                continue
            if node.verb == "move" and rewrite == Rewrite((Part(rewrite.parts[0].pattern),)) and not scope:
                message = "this move changes nothing"
                raise error(Code.TIMELINE, message, node.rewrite.span, "write an edit, such as P(x{s/v})")
            for amount in rewrite.values:
                self._context.use(amount, DYNAMICS, node.rewrite.span)
            distinct = node.verb in ("remove", "move")
            yield t.Transfer(self._value(node.amount, scope), rewrite, distinct, node.span)


def _check_place(node: s.Action, in_window: bool) -> None:
    if in_window and not isinstance(node, s.Assignment):
        hint = "use 'at T', or 'every D from A to B'"
        raise error(Code.TIMELINE, "a window can only change variables", node.span, hint)
    if not in_window and isinstance(node, s.Assignment) and node.operator == "->":
        raise error(Code.TIMELINE, "a ramp needs a window", node.span, "write from A to B: v -> value")


def check_no_structural_assignment(
    context: Context, entries: Sequence[t.Entry], structural: frozenset[str]
) -> None:
    for action in assignments(entries):
        if action.variable in structural:
            with context.report.attempt():
                message = f"'{action.variable}' shapes the model, so it cannot change during a run"
                hint = "a range, an index or a site's value depends on it"
                raise error(Code.TIMELINE, message, action.span, hint)
