"""Resolves what must be known at compile time: variables' formulas, constants, sets, tables and series."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from epika.compiler.front.context import Context, Member, Members, Scope, cycle_error
from epika.compiler.front.declarations import declare
from epika.compiler.front.dependence import variables_in
from epika.compiler.ir.dates import unit_length
from epika.compiler.ir.expr import Apply, Const, Expr, Var, apply, arguments_of, fold
from epika.compiler.ir.model import Series
from epika.dsl import limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, EpikaError, Span, error, suggest

_LARGEST_WHOLE = 1e15


def resolve_formula(context: Context, name: str) -> Expr:
    """Translate a variable's formula, and add it to `context.formulas` after those that it depends on."""
    path: dict[str, Iterator[str]] = {}
    stack = [name]
    try:
        while stack:
            current = stack[-1]
            if current in context.formulas:
                stack.pop()
                continue
            if current not in path:
                path[current] = iter(variables_in(_translated_formula(context, current)))
            needed = next(path[current], None)
            if needed is None:
                context.formulas[current] = _translated_formula(context, current)
                del path[current]
            elif needed in path:
                span = context.definitions[needed].statement.name.span
                raise cycle_error(stack[stack.index(needed) :], span)
            else:
                stack.append(needed)
    except EpikaError as failure:
        context.failed.update(dict.fromkeys(path, failure))
        raise
    return context.formulas[name]


def _translated_formula(context: Context, name: str) -> Expr:
    if name in context.failed:
        raise EpikaError(*context.failed[name].diagnostics)
    statement, scope = context.definitions[name]
    if (value := context.setting(name)) is not None:
        return Const(value)
    key = s.Name(statement.name.span, name)
    return context.once("formula", key, lambda: context.translate(statement.value, scope))


def constant_value(context: Context, node: s.Expression, scope: Scope) -> float:
    """Evaluate an expression at compile time. The variables that it uses become structural parameters."""

    def children(each: Expr) -> Sequence[Expr]:
        return (resolve_formula(context, each.name),) if isinstance(each, Var) else arguments_of(each)

    def visit(each: Expr, values: list[Expr]) -> Expr:
        if isinstance(each, Apply):
            return apply(each.op, *values)
        return values[0] if values else each

    value = fold(context.translate(node, scope), visit, context.constants, children)
    if not isinstance(value, Const):
        message = f"'{node.span.text}' shapes the model, so it cannot depend on time or on the state"
        raise error(Code.NOT_CONSTANT, message, node.span)
    return value.value


def whole_number(context: Context, node: s.Expression, scope: Scope) -> int:
    value = constant_value(context, node, scope)
    if not abs(value) < _LARGEST_WHOLE:
        raise error(Code.INDEX, f"this must be a whole number of at most 15 digits, not {value:g}", node.span)
    # Allow for rounding error, as in 0.29 * 100.
    if abs(value - round(value)) > 1e-9:
        raise error(Code.INDEX, f"this must be a whole number, not {value:.12g}", node.span, "use floor(...)")
    return round(value)


def path_of(file: s.File) -> Path:
    return file.span.source.folder / file.path


def named_set(context: Context, name: s.Name) -> Members:
    declaration = context.declared.sets.get(name.text)
    if declaration is None:
        is_value = name.text in context.declared.values
        hint = f"for a range, write 1..{name.text}" if is_value else suggest(name.text, context.declared.sets)
        raise context.declared.unknown("set", name, hint)
    return context.once("set", declaration.name, lambda: _declared_set(context, declaration))


def _declared_set(context: Context, declaration: s.SetDeclaration) -> Members:
    written, span = declaration.members, declaration.span
    if isinstance(written, s.Domain):
        return resolve_domain(context, written, {})
    if isinstance(written, s.File):
        from epika.dsl.data import read_members

        members = Members(read_members(path_of(written), written.span, declaration.name.text), span)
        context.add_to_digest(members.values)
    else:
        members = listed_members(written, span, "member")
    if not members:
        raise error(Code.INDEX, f"set '{declaration.name.text}' has no members", span)
    limits.check(len(members), limits.SET_MEMBERS, "members in a set", span)
    return members


def listed_members(names: Sequence[s.Name], span: Span, what: str) -> Members:
    known: dict[str, s.Name] = {}
    for name in names:
        declare(known, name, name, what)
    return Members(tuple(known), span)


def resolve_domain(context: Context, node: s.Domain, scope: Scope) -> Members:
    if node.high is not None:
        low, high = whole_number(context, node.low, scope), whole_number(context, node.high, scope)
        return Members(range(low, high + 1), node.span)
    if not isinstance(node.low, s.Reference):
        raise error(Code.INDEX, "expected a set's name, or a range such as 1..10", node.span)
    return named_set(context, node.low.name)


def resolve_member(context: Context, node: s.Expression, scope: Scope, among: Members) -> Member:
    """Evaluate `node` where one of `among` is expected. The caller checks that the result is one of them."""
    name = s.bare_name(node)
    if name in scope:
        return scope[name].member
    if name and name not in context.declared.values and among.position(name) is None:
        context.declared.check_parsed(name)
    if not among.numeric:
        if name and (among.position(name) is not None or name not in context.declared.values):
            return name
        if isinstance(node, s.Number) and among.position(node.span.text) is not None:
            return node.span.text
        if isinstance(node, s.Group) and s.bare_name(node.inner) not in context.declared.values:
            return resolve_member(context, node.inner, scope, among)
    return whole_number(context, node, scope)


def index_positions(
    context: Context, node: s.Reference | s.TokenAmount, scope: Scope, dimensions: Sequence[Members]
) -> list[int]:
    """Return the position of each index of `node` in its dimension."""
    name = node.name.text
    if len(node.indices) != len(dimensions):
        wanted = {0: "no index", 1: "one index"}.get(len(dimensions), f"{len(dimensions)} indices")
        term = f"|{name}[u]|" if isinstance(node, s.TokenAmount) else f"{name}[u]"
        hint = f"for a total, write sum({term} for u in ...)" if not node.indices else ""
        raise error(Code.INDEX, f"'{name}' takes {wanted}", node.span, hint)
    found = []
    for index, members in zip(node.indices, dimensions, strict=True):
        chosen = resolve_member(context, index, scope, members)
        position = members.position(chosen)
        if position is None:
            raise error(Code.INDEX, f"'{name}' has no entry for '{chosen}'", index.span, members.hint(chosen))
        found.append(position)
    return found


def table_dimensions(context: Context, table: s.Table) -> list[Members]:
    return context.once(
        "dimensions", table.name, lambda: [resolve_domain(context, each, {}) for each in table.dimensions]
    )


def table_entries(context: Context, table: s.Table) -> list[Expr]:
    """Return the table's entries in row-major order."""
    return context.once("entries", table.name, lambda: _read_entries(context, table))


def _read_entries(context: Context, table: s.Table) -> list[Expr]:
    shape, written = table_dimensions(context, table), table.entries
    size = math.prod(map(len, shape))
    limits.check(max(size, *map(len, shape)), limits.TABLE_ENTRIES, "entries in a table", table.name.span)
    if isinstance(written, s.File):
        from epika.dsl.data import read_table

        labels = [[str(member) for member in members.values] for members in shape]
        values = read_table(path_of(written), labels, written.column, written.span)
        context.add_to_digest(values)
        return [Const(value) for value in values]
    if len(written) != size:
        needed = " x ".join(str(len(members)) for members in shape)
        message = f"table '{table.name.text}' needs {needed} entries, and has {len(written)}"
        raise error(Code.INDEX, message, table.name.span, "an entry that is a formula goes in parentheses")
    return [context.translate(entry, {}) for entry in written]


def table_entry(context: Context, table: s.Table, node: s.Reference, scope: Scope) -> Expr:
    shape, place = table_dimensions(context, table), 0
    for members, position in zip(shape, index_positions(context, node, scope, shape), strict=True):
        place = place * len(members) + position
    return table_entries(context, table)[place]


def load_series(context: Context, node: s.Series) -> Series:
    def read() -> Series:
        from epika.dsl.data import read_series

        if context.calendar is None:
            context.declared.check_parsed("start")
        start, unit = (
            context.calendar.start if context.calendar else None,
            float(unit_length(context.time_unit)),
        )
        times, values = read_series(path_of(node.file), node.file.column, start, node.file.span, unit)
        context.add_to_digest((times, values))
        return Series(node.name.text, times, values, node.linear)

    return context.once("series", node.name, read)
