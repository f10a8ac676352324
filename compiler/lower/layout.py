"""Assigns a column of a run's vector to each number that a parameter or a timeline can set."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epika.compiler.analysis.dependence import assignments, samples
from epika.compiler.analysis.rounding import RoundingRemover
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.event_program import Declared, EventProgram, State
from epika.compiler.ir.expr import Apply, Coefficient, Const, EndTime, Expr, Var, apply, arguments_of, fold
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.timeline import Entry
from epika.compiler.lower.timeline import lower_timeline


@dataclass(frozen=True)
class Multiplier(Expr):
    """A factor on a variable's formula, 1 by default. Elasticities are found by changing it."""

    name: str


@dataclass(frozen=True, eq=False)
class Layout:
    """The state takes the first `slots` columns, and `columns` has the others.

    Every variable that is a plain number has a column, so that no value can change the shape of a kernel.
    """

    model: RuleModel
    program: EventProgram
    slots: int
    columns: Mapping[Expr, int]
    """The columns of `EndTime`, the parameters, other `Declared` numbers, `State`s, draws and factors."""
    defaults: Floats
    parameters: tuple[str, ...]
    """The variables to which each run gives a value of its own."""
    place: Callable[[Expr], Expr]
    """Turns a count or a token into a sum of slots."""
    _live: dict[Expr, Expr] = field(default_factory=dict, init=False)
    _declared: dict[Expr, Expr] = field(default_factory=dict, init=False)
    _without_rounding: RoundingRemover = field(default_factory=RoundingRemover, init=False)

    def live(self, expression: Expr) -> Expr:
        """Writes out the variables of an expression over the columns, as a run sees them."""
        return self._resolve(expression, live=True)

    def declared(self, expression: Expr) -> Expr:
        """Does the same as `%init` sees them, which is without the timeline."""
        return self._resolve(expression, live=False)

    def initial_amount(self, expression: Expr) -> Expr:
        """Writes out the amount of an `%init`, in which a difference that is only rounding error is zero."""
        return self._without_rounding(self.declared(expression))

    def vectors(self, parameters: Floats, until: float, width: int = 0) -> Floats:
        """Returns the values before `%init` for each row of parameters, padded with zeros to a width."""
        values = np.zeros((len(parameters), max(width, len(self.defaults))))
        values[:, : len(self.defaults)] = self.defaults
        values[:, self.slots] = until
        values[:, self.slots + 1 : self.slots + 1 + len(self.parameters)] = parameters
        return values

    def converted(self, values: Floats, old: "Layout", width: int) -> Floats:
        """Returns the vectors of another layout in this one, which has the same slots and more columns."""
        new = self.vectors(np.zeros((len(values), len(self.parameters))), 0.0, width)
        new[:, [*range(old.slots), *map(self.columns.__getitem__, old.columns)]] = values[
            :, : len(old.defaults)
        ]
        return new

    def _meaning(self, node: Expr, live: bool) -> Sequence[Expr]:
        """Returns the arguments of an operation, or the factors that a variable stands for."""
        if isinstance(node, Var):
            changed = self.program.definitions.get(node.name) if live else None
            return (Declared(node.name) if changed is None else changed,)
        if not isinstance(node, Declared):
            return arguments_of(node)
        variable, formula = self.model.variables[node.name], self.model.variables[node.name].formula
        if live and variable.follows is not None and node.name not in self.parameters:
            formula = variable.follows
        elif node in self.columns:
            formula = Coefficient(self.columns[node])
        return (formula * Multiplier(node.name) if Multiplier(node.name) in self.columns else formula,)

    def _resolve(self, expression: Expr, live: bool) -> Expr:
        def visit(node: Expr, args: list[Expr]) -> Expr:
            if isinstance(node, Apply):
                return apply(node.op, *args)
            if args:
                return args[0]
            return Coefficient(self.columns[node]) if node in self.columns else self.place(node)

        known = self._live if live else self._declared
        return fold(expression, visit, known, lambda node: self._meaning(node, live))


def lay_out(
    model: RuleModel,
    place: Callable[[Expr], Expr],
    slots: int,
    entries: Sequence[Entry] = (),
    parameters: Sequence[str] = (),
    multiplied: Iterable[str] = (),
) -> Layout:
    """Lowers the entries of one scenario, and lays out the columns for one choice of parameters."""
    program = lower_timeline(model, entries)
    defaults: dict[Expr, float] = {EndTime(): 0.0, **{Declared(name): 0.0 for name in parameters}}
    for name, variable in model.variables.items():
        if isinstance(variable.formula, Const):
            defaults[Declared(name)] = variable.formula.value
    inputs = (each.value for each in assignments(entries) if isinstance(each.value, State))
    for state in (*program.states, *inputs):
        defaults[state] = state.initial.value if isinstance(state.initial, Const) else 0.0
    defaults |= {each.result: 0.0 for each in samples(model, entries)}
    defaults |= {Multiplier(name): 1.0 for name in multiplied}
    columns = {key: slots + number for number, key in enumerate(defaults)}
    values = np.array([*[0.0] * slots, *defaults.values()])
    return Layout(model, program, slots, columns, values, tuple(parameters), place)


def start_times(layout: Layout) -> list[State]:
    """Lists the state variables whose first value must be computed once the population exists."""
    return [state for state in layout.program.states if not isinstance(state.initial, Const)]
