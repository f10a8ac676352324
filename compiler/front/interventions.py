"""Compiles `%timeline`, `%scenario` and Kappa's `%mod` into timeline entries."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, cast

from epika.compiler.analysis.dependence import assignments, entry_expressions
from epika.compiler.front.context import Context, Scope, all_scopes
from epika.compiler.front.dependence import DYNAMICS, POLICY, DependsOn, Role, dependence_through
from epika.compiler.front.draws import sampled, translate_with_draws
from epika.compiler.front.expressions import declaration_of, loop_scopes
from epika.compiler.front.patterns import common_ranges, site_bindings
from epika.compiler.front.rewrites import RewritePlan
from epika.compiler.front.tokens import token_name
from epika.compiler.front.triggers import entry_trigger, mod_trigger
from epika.compiler.front.values import constant_value
from epika.compiler.front.variables import variable_names
from epika.compiler.ir import timeline as t
from epika.compiler.ir.expr import ONE, ZERO, Apply, Const, Expr, Var, apply, fold, leaves, postorder
from epika.compiler.ir.links import Draw, within
from epika.compiler.ir.model import Fired
from epika.compiler.ir.patterns import Part, Rewrite
from epika.dsl import limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error


class Interventions:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._written_out: dict[Expr, Expr | None] = {}
        self._fixed_guards: list[tuple[Expr, s.Expression, str]] = []
        """The conditions after `if` that must not change during a run, each with its kind of trigger."""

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
        entries: list[t.Entry] = []
        for node, scenario in sorted(written, key=lambda each: each[1] is not None):
            if all(isinstance(action, s.Skipped) for action in node.actions):
                continue
            with self._context.report.attempt():
                if isinstance(node, s.Mod):
                    actions = self._actions(node, {}, DYNAMICS)
                    entries.append(t.Entry(mod_trigger(self._context, node), actions, scenario, node.span))
                else:
                    entries += self._repeated(node, scenario, len(entries))
        self._check_fixed_guards(entries)
        return entries

    def _repeated(self, node: s.Entry, scenario: str | None, so_far: int) -> Iterator[t.Entry]:
        """Yield an entry for each value of the names that `for` binds, up to the first that has an error."""
        context, errors = self._context, len(self._context.report.errors)
        scopes = list(loop_scopes(context, node.loops, {}, 1))
        limits.check(so_far + len(scopes), limits.TIMELINE_ENTRIES, "timeline entries", node.span)
        role = POLICY if node.trigger.kind in ("at", "every") else DYNAMICS
        for scope in scopes:
            guard = self._value(node.guard, scope, role) if node.guard else ONE
            if guard == ZERO and scope:  # This lets a condition on bound names guard an index.
                continue
            if node.guard and role is not POLICY:
                self._fixed_guards.append((guard, node.guard, node.trigger.kind))
            actions = self._actions(node, scope, role)
            entry = t.Entry(entry_trigger(context, node.trigger, scope), actions, scenario, node.span, guard)
            yield self._with_known_period(entry, node.trigger, scope)
            if len(context.report.errors) > errors:
                return

    def _with_known_period(self, entry: t.Entry, written: s.Trigger, scope: Scope) -> t.Entry:
        """Evaluate the period of an entry that reads `last=`, since it decides how many totals to keep."""
        trigger, period = entry.trigger, written.arguments[0]
        if not (period and isinstance(trigger, t.Every)) or isinstance(trigger.period, Const):
            return entry
        if not any(map(_looks_back, leaves(entry_expressions(entry)))):
            return entry
        return replace(
            entry, trigger=replace(trigger, period=Const(constant_value(self._context, period, scope)))
        )

    def _check_fixed_guards(self, entries: Sequence[t.Entry]) -> None:
        assigned = {Var(action.variable) for action in assignments(entries)}
        depends = dependence_through(self._context.formulas)
        for guard, node, kind in {
            each[1]: each for each in reversed(self._fixed_guards) if not isinstance(each[0], Const)
        }.values():
            changed = not assigned.isdisjoint(postorder([guard], self._operands))
            if changed or depends(guard) & (DependsOn.STATE | DependsOn.TIME):
                hint = f"join the two conditions, as in {kind} A && B"
                if kind == "window":
                    hint = "to decide as the window begins, write v *= if(COND, 0.5, 1)"
                message = "only 'at' and 'every' take an 'if' whose condition can change during a run"
                with self._context.report.attempt():
                    raise error(Code.TIMELINE, message, node.span, hint)

    def _operands(self, node: Expr) -> Sequence[Expr]:
        formulas = self._context.formulas
        return (formulas[node.name],) if isinstance(node, Var) and node.name in formulas else within(node)

    def _value(self, node: s.Expression, scope: Scope, role: Role, draws: bool = False) -> Expr:
        """Translate an expression. Each variable that leads to a `last=` is replaced by its formula."""
        context = self._context
        value = translate_with_draws(context, node, scope) if draws else context.translate(node, scope)
        context.use(value, role, node.span)

        def visit(each: Expr, below: list[Expr | None]) -> Expr | None:
            """Return a node written out, or None if it stays as it is."""
            if not any(below):
                return each if _looks_back(each) else None
            arguments = [new or old for new, old in zip(below, self._operands(each), strict=True)]
            if isinstance(each, Var):
                context.written_out.add(each.name)
                return arguments[0]
            if isinstance(each, Draw):
                return Draw(each.distribution, tuple(arguments))
            return apply(each.op, *arguments) if isinstance(each, Apply) else None

        return (fold(value, visit, self._written_out, self._operands) if role is POLICY else None) or value

    def _actions(self, entry: s.Mod | s.Entry, scope: Scope, role: Role) -> tuple[t.Action, ...]:
        in_window = isinstance(entry, s.Entry) and entry.trigger.kind == "window"
        actions: list[t.Action] = []
        for node in entry.actions:
            with self._context.report.attempt():
                _check_place(node, in_window)
                actions += self._action(node, scope, role)
        if isinstance(entry, s.Mod) and entry.span.source.is_kappa:  # KaSim runs no effect after `$STOP`.
            stops = [at for at, each in enumerate(actions) if isinstance(each, t.Stop)]
            del actions[min(stops, default=len(actions)) + 1 :]
        return tuple(actions)

    def _action(self, node: s.Action, scope: Scope, role: Role) -> Iterator[t.Action]:
        match node:
            case s.Assignment():
                yield from self._assignments(node, scope, role)
            case s.Transfer():
                yield from self._transfers(node, scope, role)
            case s.Reset():
                token = token_name(self._context, s.TokenAmount(node.token.span, node.token), scope)
                samples, value = sampled(self._value(node.value, scope, role, draws=True), node.span)
                yield from samples
                yield t.SetToken(token, value, node.span)
            case s.Stop():
                yield t.Stop(node.span)

    def _assignments(self, node: s.Assignment, scope: Scope, role: Role) -> Iterator[t.Action]:
        if node.target.name.text in scope:
            message = f"'{node.target.name.text}' is bound by 'for', and only a variable can be changed"
            raise error(Code.TIMELINE, message, node.target.span)
        declaration = declaration_of(self._context, node.target.name, {})
        if not isinstance(declaration, s.Variable):
            what = "table" if isinstance(declaration, s.Table) else "series"
            message = f"'{node.target.name.text}' is a {what}, and only a variable can be changed"
            raise error(Code.TIMELINE, message, node.target.span, "multiply it by a %var, and change that")
        value = self._value(node.value, scope, role, draws=True)
        operator = cast(Literal["=", "*=", "->"], node.operator)
        names = variable_names(self._context, declaration, node.target, scope)
        self._context.expand(len(names), "assignments", node.span)
        samples, drawn = sampled(value, node.span)
        for name in names:
            yield from samples
            yield t.Assign(name, operator, drawn, node.span)
            if samples:
                samples, drawn = sampled(value, node.span)

    def _instances(self, plan: RewritePlan, node: s.Transfer, outer: Scope) -> Iterator[Scope]:
        """Yield the scope of each instance of an action. A name that `for` binds keeps its one value."""
        bindings = list(site_bindings(self._context, plan.agents))
        for name, members in bindings:
            if name.text in outer and members.position(member := outer[name.text].member) is None:
                message = f"'{name.text}' stands for '{member}', which this site cannot hold"
                raise error(Code.SITE, message, name.span, members.hint(member))
        ranges = common_ranges(self._context, (each for each in bindings if each[0].text not in outer))
        self._context.expand(math.prod(map(len, ranges.values())), "instances of one statement", node.span)
        return all_scopes(ranges, outer)

    def _transfers(self, node: s.Transfer, outer: Scope, role: Role) -> Iterator[t.Action]:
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
        for scope in self._instances(plan, node, outer):
            rewrite = plan.ground(scope)
            if rewrite is None:
                continue
            if node.verb == "move" and rewrite == Rewrite((Part(rewrite.parts[0].pattern),)) and not scope:
                message = "this move changes nothing"
                raise error(Code.TIMELINE, message, node.rewrite.span, "write an edit, such as P(x{s/v})")
            for amount in rewrite.values:
                self._context.use(amount, DYNAMICS, node.rewrite.span)
            as_kasim = node.span.source.is_kappa and node.span.text.startswith("$")
            distinct = node.verb in ("remove", "move") and not as_kasim
            samples, amount = sampled(self._value(node.amount, scope, role, draws=True), node.span)
            yield from samples
            if as_kasim:
                amount = self._context.kappa.applications(node.amount, amount)
            yield t.Transfer(amount, rewrite, distinct, node.span)


def _looks_back(node: Expr) -> bool:
    return isinstance(node, Fired) and node.last is not None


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
                hint = "a range, an index, a site's value or an entry that reads last= depends on it"
                raise error(Code.TIMELINE, message, action.span, hint)
