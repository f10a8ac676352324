"""Reads the variable names and values that users give on the command line or from Python."""

import math
from collections.abc import Collection

from epika.compiler.front.context import Context, canonical_name
from epika.compiler.front.declarations import Declarations
from epika.compiler.front.expressions import translate
from epika.compiler.ir.dates import Calendar
from epika.compiler.ir.expr import Const
from epika.compiler.ir.model import RuleModel
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, EpikaError, Report, Source, error, suggest
from epika.dsl.parser import parse


def read_number(text: str, calendar: Calendar | None) -> float:
    """Evaluate a number, a date, or constant arithmetic such as 1/7."""
    report = Report()
    try:
        declared = Declarations(parse([Source("value", f"%until: {text}")], report)[0], report)
        report.raise_errors()
        context = Context(declared, {}, report, translate)
        context.calendar = calendar
        value = (
            translate(context, declared.all(s.Until)[0].value, {}) if len(declared.statements) == 1 else None
        )
        report.raise_errors()
    except EpikaError as failure:
        first = failure.diagnostics[0]
        if first.code == Code.DATE.value:
            raise error(Code.CALL, f"cannot read '{text}': {first.message}", hint=first.hint) from None
        value = None
    if not isinstance(value, Const) or math.isnan(value.value):
        hint = "write a number such as 0.25 or 1e6, arithmetic such as 1/7, or a date such as 2020-03-23"
        raise error(Code.CALL, f"'{text}' is not a number", hint=hint)
    return value.value


def setting_targets(model: RuleModel, name: str) -> tuple[str, ...]:
    """Return the variables that a user's name means: `v` alone is every member of an indexed `v`."""
    return _targets(model.variables, name)


def _targets(variables: Collection[str], name: str) -> tuple[str, ...]:
    for spelling in (name, canonical_name(name)):
        if spelling in variables:
            return (spelling,)
    prefix = f"{canonical_name(name)}["
    members = tuple(each for each in variables if each.startswith(prefix) and each.endswith("]"))
    if not members:
        hint = suggest(name, {*variables, *(each.partition("[")[0] for each in variables)})
        raise error(Code.CALL, f"the model has no variable '{name}'", hint=hint)
    return members


def check_settable(context: Context, name: str) -> None:
    declaration = context.declared.values.get(canonical_name(name).partition("[")[0])
    if isinstance(declaration, s.Table | s.Series) and name not in context.definitions:
        what = "table" if isinstance(declaration, s.Table) else "series"
        message = f"'{declaration.name.text}' is a {what}, and only a variable can be set"
        raise error(Code.CALL, message, hint="multiply it by a %var, and set that")
    _targets(context.definitions, name)
