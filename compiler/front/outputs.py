"""A model's columns: its `%obs` and `%plot` lines."""

from epika.compiler.front import families
from epika.compiler.front.context import Context, Definition
from epika.compiler.front.declarations import repeated
from epika.compiler.front.dependence import OUTPUT, Uses
from epika.compiler.front.formulas import formula
from epika.compiler.ir.expr import Var
from epika.dsl import syntax as s


def observables(context: Context, uses: Uses) -> tuple[str, ...]:
    """In the order declared."""
    names: dict[str, None] = {}
    for node in context.declared.statements:
        if isinstance(node, s.Plot) or (isinstance(node, s.Variable) and node.observed):
            with context.report.attempt():
                for name in _columns(context, node):
                    uses.add(Var(name), OUTPUT, node.value.span)
                    names[name] = None
    return tuple(names)


def _columns(context: Context, node: s.Plot | s.Variable) -> tuple[str, ...]:
    if isinstance(node, s.Variable):
        return families.family(context, node).names if context.declared.values[node.name.text] is node else ()
    value = node.value
    if isinstance(value, s.Reference):
        declaration = context.declared.values.get(value.name.text)
        if isinstance(declaration, s.Variable):
            return families.every_name(context, declaration, value, {})
    name = s.Name(value.span, value.span.text)
    statement = s.Variable(node.span, name, (), value, observed=True)
    first = context.definitions.setdefault(name.text, Definition(statement, {})).statement
    if first.name.span != first.value.span:
        raise repeated(f"the name '{name.text}'", value.span, first.span)
    formula(context, name.text)
    return (name.text,)
