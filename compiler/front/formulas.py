"""Variables' formulas, in the order of their dependence, and the values that are needed while compiling."""

from collections.abc import Iterator, Sequence

from epika.compiler.front.context import Context, circular
from epika.compiler.front.members import Scope
from epika.compiler.ir.expr import Apply, Const, Expr, Var, apply, arguments_of, fold, leaves
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, EpikaError, error

_LARGEST_WHOLE = 1e15


def variables_in(*expressions: Expr) -> list[str]:
    return [leaf.name for leaf in leaves(expressions) if isinstance(leaf, Var)]


def formula(context: Context, name: str) -> Expr:
    """A variable's formula. It enters `context.formulas`, after all that it depends on."""
    path: dict[str, Iterator[str]] = {}
    stack = [name]
    try:
        while stack:
            current = stack[-1]
            if current in context.formulas:
                stack.pop()
                continue
            if current not in path:
                path[current] = iter(variables_in(_written(context, current)))
            needed = next(path[current], None)
            if needed is None:
                context.formulas[current] = _written(context, current)
                del path[current]
            elif needed in path:
                raise circular(stack[stack.index(needed) :], context.definitions[needed].statement.name.span)
            else:
                stack.append(needed)
    except EpikaError as fault:
        context.broken.update(dict.fromkeys(path, fault))
        raise
    return context.formulas[name]


def _written(context: Context, name: str) -> Expr:
    if name in context.broken:
        raise EpikaError(*context.broken[name].diagnostics)
    definition = context.definitions[name]
    statement = definition.statement
    if (value := context.setting(name)) is not None:
        return Const(value)
    return context.once(
        "formula", name, statement.name.span, lambda: context.translate(statement.value, definition.scope)
    )


def constant(context: Context, node: s.Expression, scope: Scope) -> float:
    """A value that shapes the model. The variables behind it are noted in `context.constants`."""

    def children(each: Expr) -> Sequence[Expr]:
        return (formula(context, each.name),) if isinstance(each, Var) else arguments_of(each)

    def visit(each: Expr, values: list[Expr]) -> Expr:
        if isinstance(each, Apply):
            return apply(each.op, *values)
        return values[0] if values else each

    value = fold(context.translate(node, scope), visit, context.constants, children)
    if not isinstance(value, Const):
        message = f"'{node.span.text}' shapes the model, so it cannot depend on time or on the state"
        raise error(Code.NOT_CONSTANT, message, node.span)
    return value.value


def whole(context: Context, node: s.Expression, scope: Scope) -> int:
    value = constant(context, node, scope)
    if not abs(value) < _LARGEST_WHOLE:
        raise error(Code.INDEX, f"this must be a whole number of at most 15 digits, not {value:g}", node.span)
    # 0.29 * 100 is 29 to anyone but a computer.
    if abs(value - round(value)) > 1e-9:
        raise error(Code.INDEX, f"this must be a whole number, not {value:.12g}", node.span, "use floor(...)")
    return round(value)


def structural(context: Context) -> frozenset[str]:
    return frozenset(each.name for each in context.constants if isinstance(each, Var))
