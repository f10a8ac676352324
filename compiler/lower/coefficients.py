"""Takes out of a kernel's expressions all that holds between stops, to be computed once at each stop."""

from collections.abc import Sequence

from epika.compiler.analysis.discontinuities import Switches
from epika.compiler.ir.expr import Apply, Coefficient, Const, Expr, apply, arguments_of, fold
from epika.compiler.lower.variables import Variables


class Coefficients:
    def __init__(self, variables: Variables) -> None:
        self.variables, self.switches = variables, Switches()
        self.columns: dict[Expr, int] = {}
        """Each coefficient's formula, and where its value goes."""
        self._known: dict[Expr, Expr] = {}

    def for_kernel(self, expression: Expr) -> Expr:
        """A model's expression over `Const`, `Time`, `Amount` and `Coefficient` alone."""
        held = self.switches.hold(self.variables.live(expression))
        return fold(held, self._visit, self._known, self._children)

    def _children(self, node: Expr) -> Sequence[Expr]:
        return arguments_of(node) if self.switches.moves(node) else ()

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if self.switches.moves(node):
            return apply(node.op, *args) if isinstance(node, Apply) else node
        if isinstance(node, Const | Coefficient):
            return node
        self.columns[node] = self.variables.column()
        return Coefficient(self.columns[node])
