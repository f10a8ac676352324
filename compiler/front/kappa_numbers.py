"""KaSim's arithmetic, for the expressions of a `.ka` file: comparisons with NaN, and amounts of agents.

A formula keeps its plain form wherever its text shows that KaSim's special cases cannot arise.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property

from epika.compiler.front.declarations import Declarations
from epika.compiler.ir.expr import INFINITY, ZERO, Expr, apply
from epika.dsl import syntax as s
from epika.dsl.words import COMPARISONS

_Test = Callable[[s.Expression, set[str]], bool]
"""Tests an expression, given the variables that are known to pass."""
_TRUTHS = {*COMPARISONS, "not"}


class KappaNumbers:
    """Finds what kind of number an expression may be, through every value that its variables are given."""

    def __init__(self, declared: Declarations) -> None:
        self._declared = declared

    def call(self, node: s.Call, values: Sequence[Expr]) -> Expr | None:
        """Translate a comparison, `[min]` or `[max]` as KaSim does. Return None if Epika does the same.

        KaSim compares NaN as a number below all others. `[min]` and `[max]` give their second operand if
        either is NaN.
        """
        if len(values) != 2:
            return None
        first, second = values
        nan = {
            value for each, value in zip(node.arguments, values, strict=True) if _may_be_nan(each, self._nan)
        }

        def less(low: Expr, high: Expr) -> Expr:
            if low not in nan:
                return apply("lt", low, high)
            below = apply("not", apply("le", high, low))
            return apply("and", below, _is_number(high)) if high in nan else below

        match node.function:
            case "<" | ">":
                return less(first, second) if node.function == "<" else less(second, first)
            case "!=" if nan:
                return apply("or", less(first, second), less(second, first))
            case "=" if nan >= {first, second}:
                neither = apply("not", apply("or", _is_number(first), _is_number(second)))
                return apply("or", apply("eq", first, second), neither)
            case "min" | "max" if first in nan:
                return apply("if", _is_number(first), apply(node.function, first, second), second)
        return None

    def applications(self, node: s.Expression, amount: Expr) -> Expr:
        """Return how often KaSim applies an effect. It rounds up, and does nothing unless that is above 0."""
        if isinstance(node, s.Count):
            return amount
        whole = apply("ceil", amount) if _may_be_fraction(node, self._fractions) else amount
        if _may_be_nan(node, self._nan):
            return apply("if", apply("lt", ZERO, amount), whole, ZERO)
        return apply("max", whole, ZERO)

    def may_be_integer(self, node: s.Expression) -> bool:
        """Whether KaSim may hold this as an integer, and not in floating point."""
        return _may_be_integer(node, self._integers)

    @cached_property
    def _values(self) -> dict[str, list[s.Expression]]:
        """Each variable's formula, and then the values that are assigned to it."""
        values = defaultdict(list)
        for node in self._declared.all(s.Variable):
            values[node.name.text].append(node.value)
        for each in self._declared.nodes:
            if isinstance(each, s.Assignment):
                values[each.target.name.text].append(each.value)
        return values

    def _variables(self, test: _Test, found: set[str]) -> set[str]:
        """Add to `found` each variable that has a value which passes the test."""
        size = -1
        while size < (size := len(found)):
            for name, values in self._values.items():
                if name not in found and any(test(each, found) for each in values):
                    found.add(name)
        return found

    @cached_property
    def _nan(self) -> set[str]:
        return self._variables(_may_be_nan, set())

    @cached_property
    def _integers(self) -> set[str]:
        """A name that is not declared stands for a counter's value."""
        names = {each.name.text for each in self._declared.nodes if isinstance(each, s.Reference)}
        return self._variables(_may_be_integer, names - self._declared.values.keys())

    @cached_property
    def _fractions(self) -> set[str]:
        """Only a variable that is made of counts is sure to be whole, since a run may set any other."""
        counts = self._variables(_reads_count, set())
        return self._variables(_may_be_fraction, self._declared.values.keys() - counts)


def _is_number(value: Expr) -> Expr:
    return apply("le", -INFINITY, value)


def _operands(node: s.Expression) -> Sequence[s.Expression]:
    """Return the parts of an expression that its value is made of, which excludes conditions."""
    match node:
        case s.Group(inner=inner) | s.Comprehension(body=inner):
            return (inner,)
        case s.Chain(first=first, rest=rest) if rest[0][0] not in ("&&", "||"):
            return (first, *(operand for _, operand in rest))
        case s.Call(function=function, arguments=arguments) if function not in _TRUTHS:
            return arguments[function == "if" :]
    return ()


def _reads_count(node: s.Expression, variables: set[str]) -> bool:
    is_count = isinstance(node, s.Count) or s.bare_name(node) in variables
    return is_count or any(_reads_count(each, variables) for each in _operands(node))


def _may_be_nan(node: s.Expression, variables: set[str]) -> bool:
    if isinstance(node, s.Chain):
        divisors = (operand for operator, operand in node.rest if operator in ("/", "[mod]"))
        if any(not (isinstance(each, s.Number) and each.value) for each in divisors):
            return True
        if any(isinstance(each, s.Number) and each.value == math.inf for each in _operands(node)):
            return True
    if isinstance(node, s.Call) and node.function in ("log", "sqrt", "^"):
        return True
    return s.bare_name(node) in variables or any(_may_be_nan(each, variables) for each in _operands(node))


def _may_be_fraction(node: s.Expression, variables: set[str]) -> bool:
    match node:
        case s.Number(value=value):
            return math.isfinite(value) and not value.is_integer()
        case s.Reference(name=name):
            return name.text in variables
        case s.Count() | s.Call(function="int"):
            return False
        case s.Chain(rest=rest) if any(operator == "/" for operator, _ in rest):
            return True
        case s.Group() | s.Chain() | s.Call(function="negative" | "min" | "max" | "if"):
            return any(_may_be_fraction(each, variables) for each in _operands(node))
    return True


def _may_be_integer(node: s.Expression, variables: set[str]) -> bool:
    match node:
        case s.Number():
            return node.span.text.isdecimal()
        case s.Reference(name=name):
            return name.text in variables
        case s.Count() | s.Call(function="int") | s.Primitive(name="E"):
            return True
        case s.Chain(first=s.Number(value=above), rest=(("/", s.Number(value=below)),)) if below:
            if above % below:
                return False
        case s.Call(function="if"):
            return any(_may_be_integer(each, variables) for each in _operands(node))
    keeps = isinstance(node, s.Group | s.Chain) or getattr(node, "function", "") in (
        "negative",
        "min",
        "max",
        "^",
    )
    return keeps and all(_may_be_integer(each, variables) for each in _operands(node))
