"""Writes variables out as their formulas, over the columns that parameters and timelines set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from epika.compiler.ir.expr import (
    TIME,
    Apply,
    Coefficient,
    Const,
    EndTime,
    Expr,
    Var,
    apply,
    arguments_of,
    fold,
)
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.timeline import Assign, Entry


@dataclass(frozen=True)
class Cells:
    """The columns that hold what a timeline has done to one variable.

    Its base is `scale` times its formula, or, once `scale` is 0, a number that goes from `begin` at
    `ramp_start` to `goal` at `ramp_end`.
    """

    scale: int
    begin: int
    goal: int
    ramp_start: int
    ramp_end: int
    overridden: int
    override: int
    factor: int


class Variables:
    """`leaf` puts counts on the state, which takes the first `slots` columns.

    Each variable that is a plain number gets a column, so no value can change the shape of a kernel.
    """

    def __init__(
        self,
        model: RuleModel,
        leaf: Callable[[Expr], Expr],
        slots: int,
        entries: Sequence[Entry],
        parameters: Sequence[str],
    ) -> None:
        self.model, self._leaf = model, leaf
        self.defaults = [0.0] * slots
        self.end_time = self.column()
        self.parameters = [self.column() for _ in parameters]
        self._numbers: dict[str, Expr] = dict(zip(parameters, map(Coefficient, self.parameters), strict=True))
        self._given = frozenset(parameters)
        assignments = [each for entry in entries for each in entry.actions if isinstance(each, Assign)]
        self._ramped = {each.variable for each in assignments if each.operator == "->"}
        self.cells = {
            name: Cells(*map(self.column, (1, 0, 0, -2, -1, 0, 0, 1)))
            for name in dict.fromkeys(each.variable for each in assignments)
        }
        self._live: dict[Expr, Expr] = {}
        self._declared: dict[Expr, Expr] = {}

    def column(self, default: float = 0.0) -> int:
        self.defaults.append(default)
        return len(self.defaults) - 1

    def live(self, expression: Expr) -> Expr:
        """As a run sees it."""
        return self._resolve(expression, live=True)

    def declared(self, expression: Expr) -> Expr:
        """As `%init` sees it."""
        return self._resolve(expression, live=False)

    def base(self, name: str) -> Expr:
        """A steered variable without its windows."""
        cells = self.cells[name]
        scale, number = Coefficient(cells.scale), Coefficient(cells.goal)
        formula = self.live(self._formula(name, live=True))
        if name not in self._ramped:
            return apply("if", scale, scale * formula, number)
        begin, start, end = map(Coefficient, (cells.begin, cells.ramp_start, cells.ramp_end))
        ramp = begin + (number - begin) * apply("min", (TIME - start) / (end - start), 1)
        return apply("if", scale, scale * formula, apply("if", apply("lt", TIME, end), ramp, number))

    def _formula(self, name: str, live: bool) -> Expr:
        variable = self.model.variables[name]
        if live and variable.follows is not None and name not in self._given:
            return variable.follows
        if isinstance(variable.formula, Const) and name not in self._numbers:
            self._numbers[name] = Coefficient(self.column(variable.formula.value))
        return self._numbers.get(name, variable.formula)

    def _resolve(self, expression: Expr, live: bool) -> Expr:
        def children(node: Expr) -> Sequence[Expr]:
            return (self._formula(node.name, live),) if isinstance(node, Var) else arguments_of(node)

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if isinstance(node, Apply):
                return apply(node.op, *args)
            if isinstance(node, Var):
                return self._steered(node.name) if live and node.name in self.cells else args[0]
            return Coefficient(self.end_time) if isinstance(node, EndTime) else self._leaf(node)

        return fold(expression, visit, self._live if live else self._declared, children)

    def _steered(self, name: str) -> Expr:
        cells = self.cells[name]
        value = apply("if", Coefficient(cells.overridden), Coefficient(cells.override), self.base(name))
        return apply("if", Coefficient(cells.factor), Coefficient(cells.factor) * value, 0)
