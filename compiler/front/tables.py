"""Tables and series."""

import math

from epika.compiler.front import sets
from epika.compiler.front.context import Context
from epika.compiler.front.members import Members, Scope
from epika.compiler.ir.expr import Const, Expr
from epika.compiler.ir.model import Series
from epika.dsl import limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error


def dimensions(context: Context, table: s.Table) -> list[Members]:
    return context.once(
        "dimensions",
        table.name.text,
        table.name.span,
        lambda: [sets.domain(context, each, {}) for each in table.dimensions],
    )


def entries(context: Context, table: s.Table) -> list[Expr]:
    """Row by row."""
    return context.once("entries", table.name.text, table.name.span, lambda: _entries(context, table))


def _entries(context: Context, table: s.Table) -> list[Expr]:
    shape, written = dimensions(context, table), table.entries
    size = math.prod(map(len, shape))
    limits.check(max(size, *map(len, shape)), limits.TABLE_ENTRIES, "entries in a table", table.name.span)
    if isinstance(written, s.File):
        from epika.dsl.data import read_table

        labels = [[str(member) for member in members.values] for members in shape]
        values = read_table(sets.path_of(written), labels, written.column, written.span)
        context.note(values)
        return [Const(value) for value in values]
    if len(written) != size:
        needed = " x ".join(str(len(members)) for members in shape)
        message = f"table '{table.name.text}' needs {needed} entries, and has {len(written)}"
        raise error(Code.INDEX, message, table.name.span, "an entry that is a formula goes in parentheses")
    return [context.translate(entry, {}) for entry in written]


def entry(context: Context, table: s.Table, node: s.Reference, scope: Scope) -> Expr:
    shape, place = dimensions(context, table), 0
    for members, position in zip(shape, sets.positions(context, node, scope, shape), strict=True):
        place = place * len(members) + position
    return entries(context, table)[place]


def series(context: Context, node: s.Series) -> Series:
    def read() -> Series:
        from epika.dsl.data import read_series

        times, values = read_series(sets.path_of(node.file), node.file.column, context.start, node.file.span)
        context.note((times, values))
        return Series(node.name.text, times, values, node.linear)

    return context.once("series", node.name.text, node.name.span, read)
