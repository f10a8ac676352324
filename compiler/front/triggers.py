"""Translates the trigger of a timeline entry or of a `%mod`."""

from collections.abc import Sequence

from epika.compiler.front.context import Context, Scope
from epika.compiler.front.dependence import DYNAMICS
from epika.compiler.front.values import whole_number
from epika.compiler.ir import timeline as t
from epika.compiler.ir.dates import MEAN_MONTH, TIME_UNITS, unit_length
from epika.compiler.ir.expr import INFINITY, ONE, ZERO, Const, Expr
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error
from epika.dsl.words import CALENDAR_PERIODS


def entry_trigger(context: Context, node: s.Trigger, scope: Scope) -> t.Trigger:
    if node.kind == "every":
        first, last = _values(context, node.arguments[1:], scope)
        period, months = _period(context, node.arguments[0], scope)
        if months and context.calendar and first is None:
            first = context.calendar.months_later(context.calendar.parts(ZERO), Const(float(months)))
            return t.Every(period, first, last or INFINITY, months, from_start=True)
        return t.Every(period, first or period, last or INFINITY, months)
    first, *rest = _values(context, node.arguments[: 2 if node.kind == "window" else None], scope)
    assert first is not None
    if node.kind == "at":
        return t.At(first)
    if node.kind == "window":
        return t.Window(first, rest[0] or INFINITY, *_period(context, node.arguments[2], scope))
    return t.When(first, rest[1] or ZERO, node.kind == "whenever", rest[0] or ZERO)


def mod_trigger(context: Context, node: s.Mod) -> t.Trigger:
    period, condition, repeat = _values(context, (node.alarm, node.condition, node.repeat), {})
    if repeat == ZERO:
        repeat = None
    if period is None:
        condition = condition or ONE
        return t.While(condition, repeat) if repeat else t.When(condition, ZERO, repeats=False)
    if node.condition is None and node.repeat is None:
        return t.At(period)
    return t.Alarm(period, condition or ONE, repeat or ZERO)


def _values(context: Context, nodes: Sequence[s.Expression | None], scope: Scope) -> list[Expr | None]:
    return [
        context.use(context.translate(each, scope), DYNAMICS, each.span) if each else None for each in nodes
    ]


def _period(context: Context, node: s.Expression | None, scope: Scope) -> tuple[Expr, int]:
    """Return a period, and how many calendar months it is, or 0 if it is a plain length of time."""
    months = _months(context, node, scope) if node else 0
    if not (node and months):
        return _values(context, [node], scope)[0] or INFINITY, 0
    if context.calendar is None:
        context.declared.check_parsed("start")
        length = float(TIME_UNITS["years"] * months / 12 / unit_length(context.time_unit))
        hint = f"add a line such as %start: 2020-03-01, or write every {length:.7g}"
        raise error(Code.DATE, "a period by the calendar needs the model's %start", node.span, hint)
    return Const(context.calendar.from_days(MEAN_MONTH * months)), months


def _months(context: Context, node: s.Expression, scope: Scope) -> int:
    """Return the months in `year`, `month` or a multiple such as `3 * month`, and 0 for anything else."""
    match node:
        case s.Group(inner=inner):
            return _months(context, inner, scope)
        case s.Chain(first=first, rest=(("*", second),)):
            for count, unit in ((first, second), (second, first)):
                if months := _months(context, unit, scope):
                    if (times := whole_number(context, count, scope)) < 1:
                        raise error(Code.TIMELINE, f"this must be 1 or more, not {times}", count.span)
                    return times * months
    name = s.bare_name(node)
    if name not in CALENDAR_PERIODS or name in scope or name in context.declared.values:
        return 0
    context.declared.check_parsed(name)
    return CALENDAR_PERIODS[name]
