"""Prints a model's expressions as Python for the exported file, and gives everything in them a name."""

import keyword
import math
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from epika.backends.exports.names import Namespace
from epika.backends.exports.python.jumps import Jumps
from epika.compiler.analysis.dependence import below, is_steady, variables_in
from epika.compiler.analysis.rounding import cancels_to_zero
from epika.compiler.ir.evaluate import Knot, evaluate
from epika.compiler.ir.event_program import Declared, EventProgram
from epika.compiler.ir.expr import (
    TIME,
    Amount,
    Apply,
    Const,
    EndTime,
    Expr,
    Var,
    apply,
    fold,
    postorder,
    total,
)
from epika.compiler.ir.model import Fired, Series
from epika.compiler.ir.network import Network
from epika.compiler.ir.times import Now
from epika.compiler.printing.infix import (
    ARITHMETIC,
    InfixPrinter,
    Notation,
    Precedence,
    Printed,
    Spelling,
    as_fraction,
    infix,
)
from epika.compiler.printing.system import made_name

_RESERVED = ("t", "until", "run", "y", "band", "declared", "less", "recent", "formula", "evaluate")
"""The names that the exported file's `Moment` keeps for itself."""
_LONGEST_NAME = 60
_LONGEST_UNNAMED_SUM = 4
_LONGEST_REPEAT = 100  # characters
# Python's parser gives up on deep nesting, and a long chain of `+` nests too.
_DEEPEST = 30
_LONGEST_CHAIN = 40


class Item(NamedTuple):
    """A line of a table in the exported file. `note` is its comment."""

    name: str
    code: str = ""
    note: str = ""


def identifier(text: str) -> str:
    """Returns an identifier with no leading `_`, in the Unicode normal form in which Python reads it.

    It is used only after `m.` or `f.`, so it cannot shadow anything in the exported file.
    """
    letters = unicodedata.normalize("NFKC", text.removesuffix("]"))[:_LONGEST_NAME]
    name = "".join(each if f"_{each}".isidentifier() and each.isprintable() else "_" for each in letters)
    name = name.lstrip("_")
    name = unicodedata.normalize("NFKC", name if name.isidentifier() else f"x{name}")
    return f"{name}_" if name in _RESERVED or keyword.iskeyword(name) else name


def _literal(value: float) -> Printed:
    fraction = as_fraction(value)
    if fraction is not None and fraction.denominator > 1:
        return Printed(f"{fraction.numerator} / {fraction.denominator}", Precedence.PRODUCT)
    size = str(abs(fraction or value) if value else 0) if math.isfinite(value) else f"np.{abs(value)}"
    return Printed(f"-{size}", Precedence.SIGN) if value < 0 else Printed(size)


def literal(value: float) -> str:
    return _literal(float(value)).text


_PYTHON = Notation(
    {
        **ARITHMETIC,
        "or": infix(" or ", Precedence.OR),
        "and": infix(" and ", Precedence.AND),
        "not": Spelling("not {0}", Precedence.NOT, (Precedence.NOT,)),
        "add": infix(" + ", Precedence.SUM, Precedence.SUM, Precedence.PRODUCT),
        "neg": Spelling("-{0}", Precedence.SIGN, (Precedence.POWER,)),
        "pow": infix(" ** ", Precedence.POWER, Precedence.ATOM, Precedence.SIGN),
        "mod": Spelling("np.fmod({all})"),
        "min": Spelling("np.minimum({all})"),
        "max": Spelling("np.maximum({all})"),
        "gate": Spelling("gate({all})"),
        "valid": Spelling("valid({all})"),
    },
    _literal,
    call="np.{op}({{all}})",
    to_number=Spelling("np.float64({0})"),
    to_condition=Spelling("{0} != 0", Precedence.COMPARISON),
)
_BLENDED = {
    "lt": "m.less({all})",
    "le": "m.less({all}, or_equal=True)",
    "or": "choose({0}, 1, truth({1}))",
    "and": "choose({0}, truth({1}), 0)",
    "not": "choose({0}, 0, 1)",
}
"""The forms of the conditions along which a solution may slide. Their values can lie between 0 and 1."""


class PythonPrinter(InfixPrinter):
    """Prints expressions of `m`, the model at one moment, and collects the formulas that they refer to.

    A state that a variable counts exactly takes that variable's name.
    """

    def __init__(self, network: Network, program: EventProgram, jumps: Jumps) -> None:
        super().__init__(_PYTHON, lambda leaf: Printed(self._spell(leaf)))
        self._network, self._program, self._jumps = network, program, jumps
        self.parameters: list[Item] = []
        self.formulas: list[Item] = []
        self.series: list[Item] = []
        self.lags: set[float] = set()
        self._prepared: dict[Expr, Expr] = {}
        self._safe_rates: set[Expr] = set()
        self._depths: dict[Expr, int] = {}
        self._used: set[Expr] = set()
        model = network.model
        self._names = Namespace(identifier, model.variables)
        self.named: dict[Expr, str] = {Var(name): spelled for name, spelled in self._names.given.items()}
        for name in (*model.observables, *model.variables):
            variable = model.variables[name]
            counted = network.leaf(variable.formula)
            if isinstance(counted, Amount) and name not in program.definitions and variable.follows is None:
                self.named.setdefault(counted, self.named[Var(name)])
        counters = {slot: f"fired_{each.rule}" for each, slot in network.counters.items()}
        self.states = [
            self.named.get(Amount((slot,)))
            or self._names.fresh(counters.get(slot) or made_name(network, Amount((slot,))))
            for slot in range(len(network.labels))
        ]
        self.named |= {state: self._names.fresh(state.name) for state in program.states}
        self._blended = {self._prepare(node) for node in jumps.thresholds}
        for node in postorder(map(Var, model.variables), lambda node: below(model, node)):
            if isinstance(node, Var):
                self._define_variable(node)

    def __call__(self, expression: Expr) -> str:
        return self.printed(expression).text

    def printed(self, expression: Expr) -> Printed:
        return super().printed(self._prepare(expression))

    def deferred(self, expression: Expr) -> str:
        """Prints a constant as it is, and anything else as a function of `m`."""
        return self(expression) if isinstance(expression, Const) else f"lambda m: {self(expression)}"

    def operation(self, node: Apply, operands: Sequence[Printed]) -> Printed:
        operands = list(map(self._shortened, node.args, operands))
        self._depths[node] = 1 + max(self._depths.get(each, 0) for each in node.args)
        if node.op == "if":
            return Spelling("choose({all})")(*operands)
        if node in self._blended:
            return Spelling(_BLENDED[node.op])(*map(self.as_number, operands))
        if node.op == "eq" and self._jumps.follows_time_alone(node):
            return Spelling("coincide({all}, m.t)")(*map(self.as_number, operands))
        if node.op == "add" and len(operands) > _LONGEST_CHAIN:
            return Spelling("sum([{all}])")(*map(self.as_number, operands))
        return super().operation(node, operands)

    def _shortened(self, node: Expr, printed: Printed) -> Printed:
        """Replaces an operand by a named formula if it is nested too deeply, or is long and used again."""
        if not isinstance(node, Apply):
            return printed
        repeated = len(printed.text) > _LONGEST_REPEAT and node in self._used
        self._used.add(node)
        if node not in self.named and (repeated or self._depths[node] > _DEEPEST):
            self.named[node], self._depths[node] = self._names.fresh("part"), 0
            self._define(Item(self.named[node], f"lambda m: {printed.text}"), node)
        return Printed(f"m.{self.named[node]}") if node in self.named else printed

    def _define(self, item: Item, formula: Expr) -> None:
        (self.parameters if is_steady(self._network.model, [formula]) else self.formulas).append(item)

    def _define_variable(self, variable: Var) -> None:
        formula, name = self._network.leaf(below(self._network.model, variable)[0]), self.named[variable]
        if isinstance(formula, Amount) and self.named.get(formula) == name:
            if len(formula.slots) == 1:
                return
            formula = _sum_of(formula.slots)
        notes = [repr(variable.name)] * (name != variable.name)
        notes += ["fixed: it shaped the equations"] * (variable.name in self._network.structural)
        self._define(Item(name, self.deferred(formula), ", ".join(notes)), formula)

    def _spell(self, leaf: Expr) -> str:
        match leaf:
            case Amount(slots):
                return self._amount(slots)
            case Declared(name):
                return f'm.formula("{self.named[Var(name)]}")'
            case Fired(last=last):
                counter = self.states[self._network.counters[leaf.so_far]]
                if last is None:
                    return f"m.{counter}"
                self.lags.add(last)
                return f'm.recent("{counter}", {literal(last)})'
            case Series():
                return f"m.{self._series(leaf)}"
            case Knot(series, following, of_time):
                found = f'point(SERIES["{self._series(series)}"], m.run.last_breakpoint, {following})'
                return f"{found}.time" if of_time else f"{found}.value"
        times = {TIME: "t", EndTime(): "until", Now(): "run.last_breakpoint"}
        return f"m.{times.get(leaf) or self.named[leaf]}"

    def _amount(self, slots: tuple[int, ...]) -> str:
        counted = Amount(slots)
        if len(slots) == 1:
            return f"m.{self.states[slots[0]]}"
        if counted not in self.named:
            if len(slots) <= _LONGEST_UNNAMED_SUM:
                return f"({self(_sum_of(slots))})"
            self.named[counted] = self._names.fresh(made_name(self._network, counted))
            self.formulas.append(Item(self.named[counted], self.deferred(_sum_of(slots))))
        return f"m.{self.named[counted]}"

    def _series(self, series: Series) -> str:
        if series not in self.named:
            name = self.named[series] = self._names.fresh(series.name)
            times, values = (", ".join(map(literal, each.tolist())) for each in series.arrays)
            self.series.append(Item(name, f"np.array([[{times}], [{values}]], float)"))
            data = f'SERIES["{name}"]'
            value = f"np.interp(m.t, *{data})" if series.linear else f"point({data}, m.t).value"
            self.formulas.append(Item(name, f"lambda m: {value}"))
        return self.named[series]

    def _prepare(self, expression: Expr) -> Expr:
        """Turns counts into sums of states, and drops the guards on rates that need none."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if not isinstance(node, Apply):
                return self._network.leaf(node)
            if node.op == "valid" and self._is_safe(args[0]):
                return args[0]
            if node.op == "gate" and self._is_safe(args[1]):
                self._safe_rates.add(args[1] * args[0])
                return args[1] * args[0]
            return apply(node.op, *args)

        return fold(expression, visit, self._prepared)

    def _is_safe(self, rate: Expr) -> bool:
        """Tests whether a rate is finite and not negative throughout a run."""
        model, safe = self._network.model, self._safe_rates
        if rate in safe or (isinstance(rate, Apply) and rate.op == "add" and safe.issuperset(rate.args)):
            return True
        constant = is_steady(model, [rate]) and variables_in(model, [rate]).isdisjoint(
            self._program.definitions
        )
        if constant and 0 <= evaluate(model, rate) < math.inf and not cancels_to_zero(model, rate):
            safe.add(rate)
        return rate in safe


def _sum_of(slots: Iterable[int]) -> Expr:
    return total(Amount((slot,)) for slot in slots)
