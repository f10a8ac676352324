"""Compiles the `%outcome` statements. Each may use those above it."""

from epika.compiler.front.context import Context, all_scopes, full_name
from epika.compiler.front.declarations import declare
from epika.compiler.front.dependence import DependsOn, dependence_through
from epika.compiler.front.variables import index_ranges
from epika.compiler.ir.expr import Expr
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error


def compile_outcomes(context: Context) -> dict[str, Expr]:
    outcomes: dict[str, Expr] = {}
    declared: dict[str, s.Variable] = {}
    depends_on = dependence_through(context.formulas)
    for node in (each.definition for each in context.declared.all(s.Measured)):
        with context.report.attempt():
            declare(declared, node.name, node, "outcome")
            for scope in all_scopes(index_ranges(context, node), {}):
                context.outcomes = outcomes
                try:
                    formula = context.translate(node.value, scope)
                finally:
                    context.outcomes = None
                if depends_on(formula) is not DependsOn.NOTHING:
                    message = "an outcome is one number for each run, and this changes during a run"
                    hint = "measure it with peak, peak_time, final, integral or first_time, as in peak(I)"
                    raise error(Code.NOT_CONSTANT, message, node.value.span, hint)
                outcomes[full_name(node.name.text, (each.member for each in scope.values()))] = formula
    return outcomes
