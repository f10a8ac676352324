"""What the exported file calls everything, and the formulas behind those names."""

from dataclasses import dataclass

from epika.backends.exports.python.names import Names
from epika.backends.exports.python.printer import Printer, number
from epika.backends.exports.python.reading import Needs, Reading
from epika.compiler.ir.expr import TIME, Amount, Const, EndTime, Expr, Var, fold, total
from epika.compiler.ir.model import Fired, Series
from epika.compiler.ir.network import Network
from epika.compiler.printing.system import made_name

_LONGEST_UNNAMED_SUM = 4
_DEEPEST_CHAIN = 100  # formulas that Python can evaluate inside one another, with room to spare


@dataclass(frozen=True)
class Item:
    """A line of a table. `name` is an identifier, and `note` is any text."""

    name: str
    code: str = ""
    note: str = ""


class Scope:
    """A variable that only counts one species lends that state its name."""

    def __init__(self, network: Network, reading: Reading) -> None:
        self._network, self._reading, self._names = network, reading, Names()
        self.show = Printer(reading, self._leaf, self._aside)
        self.formulas: list[Item] = []
        self.lags: set[float] = set()
        model = network.model
        by_spelling = sorted(model.variables, key=lambda name: not name.isidentifier())
        self._named: dict[Expr, str] = {Var(name): self._names.new(name) for name in by_spelling}
        self._lent: dict[Expr, Var] = {}
        for name in (*model.observables, *model.variables):
            [formula] = reading.below(Var(name))
            if (
                isinstance(formula, Amount)
                and name not in reading.assigned
                and not model.variables[name].follows
            ):
                self._lent.setdefault(formula, Var(name))
        self._named |= {counted: self._named[variable] for counted, variable in self._lent.items()}
        counters = {slot: f"fired_{rule}" for rule, slot in network.counters.items()}
        self.states = [
            self._named.get(Amount((slot,)))
            or self._names.new(counters.get(slot) or made_name(network, Amount((slot,))))
            for slot in range(len(network.labels))
        ]
        self.parameters: list[Item] = []
        variables = [node for node in reading.nodes(map(Var, model.variables)) if isinstance(node, Var)]
        for variable in variables:
            self._define(variable)
        depths: dict[Expr, int] = {}
        for variable in variables:
            fold(variable, lambda _, parts: 1 + max(parts, default=0), depths, reading.below)
        self.deep = max(depths.values(), default=0) > _DEEPEST_CHAIN

    def name(self, leaf: Expr) -> str:
        if isinstance(leaf, Series) and leaf not in self._named:
            self._named[leaf] = self._names.new(leaf.name)
            times, values = (", ".join(map(number, each.tolist())) for each in leaf.arrays)
            self.show.helpers.add("Series")
            self.formulas.append(
                Item(self._named[leaf], f"Series([{times}], [{values}], linear={leaf.linear})")
            )
        return self._named[leaf]

    def later(self, expression: Expr) -> str:
        """A number, or a function that works it out when it is needed."""
        return (
            self.show(expression) if isinstance(expression, Const) else f"lambda m: {self.show(expression)}"
        )

    def _define(self, variable: Var) -> None:
        [formula], name = self._reading.below(variable), self._named[variable]
        notes = [repr(variable.name)] * (name != variable.name)
        notes += ["fixed: it shaped the equations"] * (variable.name in self._network.structural)
        if isinstance(formula, Amount) and self._lent.get(formula) == variable:
            if len(formula.slots) > 1:
                self.formulas.append(Item(name, self._sum(formula), ", ".join(notes)))
            return
        item = Item(name, self.later(formula), ", ".join(notes))
        moves = self._reading.needs(formula) & (Needs.STATE | Needs.TIME)
        (self.formulas if moves else self.parameters).append(item)

    def _sum(self, counted: Amount) -> str:
        return self.later(total(Amount((slot,)) for slot in counted.slots))

    def _leaf(self, leaf: Expr) -> str:
        if isinstance(leaf, Amount):
            return self._amount(leaf)
        if isinstance(leaf, Fired):
            counter = self.states[self._network.counters[leaf.rule]]
            if leaf.last is None:
                return f"m.{counter}"
            self.lags.add(leaf.last)
            return f'm.recent("{counter}", {number(leaf.last)})'
        return "m.t" if leaf == TIME else "m.until" if leaf == EndTime() else f"m.{self.name(leaf)}"

    def _amount(self, counted: Amount) -> str:
        if len(counted.slots) == 1:
            return f"m.{self.states[counted.slots[0]]}"
        if counted not in self._named:
            if len(counted.slots) <= _LONGEST_UNNAMED_SUM:
                return f"({' + '.join(f'm.{self.states[slot]}' for slot in counted.slots)})"
            self._named[counted] = self._names.new(made_name(self._network, counted))
            self.formulas.append(Item(self._named[counted], self._sum(counted)))
        return f"m.{self._named[counted]}"

    def _aside(self, code: str) -> str:
        name = self._names.new("part")
        self.formulas.append(Item(name, f"lambda m: {code}"))
        return f"m.{name}"
