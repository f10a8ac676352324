"""The variables that one `%var` or `%obs` declares: one, or one for each member of its indices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from epika.compiler.front import sets, tables
from epika.compiler.front.binding import check_bindable, common_ranges, site_bindings
from epika.compiler.front.context import Context, Definition
from epika.compiler.front.declarations import repeated
from epika.compiler.front.members import Members, Scope, full_name, scopes
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error


@dataclass(frozen=True)
class Family:
    dimensions: tuple[Members, ...]
    names: tuple[str, ...]


def family(context: Context, statement: s.Variable) -> Family:
    return context.once(
        "family", statement.name.text, statement.name.span, lambda: _declared(context, statement)
    )


def _declared(context: Context, statement: s.Variable) -> Family:
    ranges: dict[str, Members] = {}
    for binder in statement.binders:
        check_bindable(context, binder.name, ranges)
        written = binder.domain
        ranges[binder.name.text] = (
            sets.domain(context, written, {}) if written else _inferred(context, statement, binder.name)
        )
    context.expand(math.prod(map(len, ranges.values())), "members of one variable", statement.name.span)
    return Family(tuple(ranges.values()), _define(context, statement, ranges))


def _define(context: Context, statement: s.Variable, ranges: Mapping[str, Members]) -> tuple[str, ...]:
    names = []
    for scope in scopes(ranges, {}):
        name = full_name(statement.name.text, (bound.member for bound in scope.values()))
        if name in context.definitions:
            raise repeated(
                f"the name '{name}'", statement.name.span, context.definitions[name].statement.span
            )
        context.definitions[name] = Definition(statement, scope)
        names.append(name)
    return tuple(names)


def _inferred(context: Context, statement: s.Variable, name: s.Name) -> Members:
    """An index with no `in` runs over the sites where it stands, or else over what it indexes."""
    nodes = list(s.walk(statement.value))
    bindings = site_bindings(context, (node for node in nodes if isinstance(node, s.Agent)))
    if ranges := common_ranges(context, (each for each in bindings if each[0].text == name.text)):
        return ranges[name.text]
    for node in nodes:
        if isinstance(node, s.Reference) and node.name.text != statement.name.text:
            indices = [s.bare_name(index) for index in node.indices]
            if name.text in indices and len(shape := _dimensions(context, node.name.text)) == len(indices):
                return shape[indices.index(name.text)]
    hint = f"name its set: {statement.name.text}[{name.text} in ...]"
    raise error(Code.INDEX, f"nothing here says which values '{name.text}' takes", name.span, hint)


def _dimensions(context: Context, name: str) -> tuple[Members, ...]:
    declaration = context.declared.values.get(name)
    if isinstance(declaration, s.Variable):
        return family(context, declaration).dimensions
    return tuple(tables.dimensions(context, declaration)) if isinstance(declaration, s.Table) else ()


def one_name(context: Context, statement: s.Variable, node: s.Reference, scope: Scope) -> str:
    shape = family(context, statement).dimensions
    places = sets.positions(context, node, scope, shape)
    return full_name(node.name.text, (members.values[at] for members, at in zip(shape, places, strict=True)))


def every_name(context: Context, statement: s.Variable, node: s.Reference, scope: Scope) -> tuple[str, ...]:
    """As `one_name`, but with no indices `node` means the whole family."""
    return (one_name(context, statement, node, scope),) if node.indices else family(context, statement).names
