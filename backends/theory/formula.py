"""Derives R0 as a sympy formula in the model's variables.

Symbolic algebra can take unbounded time, so every operation has a limit on its size. A formula is reported
only if it is short and reproduces the numerical R0.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from sympy.polys.fields import sfield

from epika.backends.theory import linear
from epika.backends.theory.next_generation import Offspring
from epika.backends.theory.outbreak_model import at_start, slots_read
from epika.backends.theory.start import InitialState
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.event_program import Declared
from epika.compiler.ir.expr import (
    ZERO,
    Amount,
    Apply,
    Coefficient,
    Const,
    Expr,
    Var,
    apply,
    fold,
    rewrite,
    total,
)
from epika.compiler.printing.symbolic import SympyPrinter
from epika.dsl.diagnostics import EpikaError

_LENGTH = 600
_CHECKS = 5
_PLAIN = 1_000_000
"""A fraction whose numerator and denominator both exceed this is shown as a decimal."""

_Matrix = dict[tuple[int, int], Any]


def r0_formula(
    symbols: Symbols, rates: Iterable[Any], born: Offspring, moved: Offspring, size: int, numbers: Floats
) -> Any:
    """Returns R0 as a formula if it is short and gives `numbers`, or else None.

    `born` and `moved` are the entries of F and V. `rates` yields each transition's parent and sympy rate.
    """
    finite = np.flatnonzero(np.isfinite(numbers))
    if not len(finite):
        return None
    try:
        parents, written = zip(*rates, strict=True)
        field = Fractions(written)
        births, moves = (_summed(field, each, parents) for each in (born, moved))
        found = _radius(field, births, moves, size)
    except (TooLarge, ZeroDivisionError, EpikaError):
        return None
    if found is None:
        return None
    long = (each for each in found.atoms(sympy.Rational) if min(abs(each.p), each.q) > _PLAIN)
    found = found.xreplace({each: sympy.Float(each, 12) for each in long})
    if len(str(found)) > _LENGTH:
        return None
    for point in finite[np.unique(np.linspace(0, len(finite) - 1, _CHECKS).astype(int))]:
        try:
            value = found.xreplace(symbols.at(point)).evalf()
        except ValueError:  # sympy cannot take the maximum of complex roots
            return None
        if not (
            value.is_number and value.is_finite and np.isclose(complex(value), numbers[point], 1e-7, 1e-12)
        ):
            return None
    return found


def _summed(field: Fractions, entries: Offspring, parents: Sequence[int]) -> _Matrix:
    summed: _Matrix = defaultdict(lambda: field.zero)
    for at, child, count in zip(*(each.tolist() for each in entries), strict=True):
        summed[child, parents[at]] = field.add(summed[child, parents[at]], field.given[at] * int(count))
    return {place: each for place, each in summed.items() if each}


def _radius(field: Fractions, births: _Matrix, moves: _Matrix, size: int) -> Any:
    """Returns the spectral radius of F V^-1 as a formula, or None if it has no short form."""
    terms = _next_generation(field, births, moves, size)
    rows, columns = np.array(list(terms), int).reshape(-1, 2).T
    labels = linear.classes(linear.matrix(rows, columns, np.ones(len(rows)), size))
    cyclic = sorted({labels[row] for row, column in terms if labels[row] == labels[column]})
    roots = [_root(field, terms, np.flatnonzero(labels == label).tolist()) for label in cyclic]
    if any(each is None for each in roots):
        return None
    distinct = list(dict.fromkeys(roots)) or [sympy.S.Zero]
    return distinct[0] if len(distinct) == 1 else sympy.Max(*distinct, evaluate=False)


def _next_generation(field: Fractions, births: _Matrix, moves: _Matrix, size: int) -> _Matrix:
    """Computes F V^-1 among the states-at-infection, each entry as a list of one term per infectious type.

    This is Gaussian elimination on V, bordered by a row for each entry of F.
    """
    rows, columns = np.array(list(moves), int).reshape(-1, 2).T
    infectious = np.isin(np.arange(size), [parent for _, parent in births])
    matters = linear.reached(linear.matrix(columns, rows, np.ones(len(rows)), size), infectious)
    born = {child for child, _ in births if matters[child]}
    table = {place: each for place, each in moves.items() if matters[list(place)].all()}
    ways = [place for place in births if place[0] in born]
    table |= {(size + way, place[1]): births[place] for way, place in enumerate(ways)}
    table |= {(child, size + child): -field.one for child in born}
    for pivot in np.flatnonzero(matters).tolist():
        diagonal = table.pop((pivot, pivot), field.zero)
        into = {place[1]: table.pop(place) for place in list(table) if place[0] == pivot}
        out = {place[0]: table.pop(place) for place in list(table) if place[1] == pivot}
        for row, leaving in out.items():
            share = field.divide(leaving, diagonal)
            for column, arriving in into.items():
                before = table.get((row, column), field.zero)
                table[row, column] = field.add(before, -field.multiply(share, arriving))
    terms: _Matrix = defaultdict(list)
    for (row, column), each in table.items():
        if each:
            terms[ways[row - size][0], column - size].append(each)
    return dict(terms)


def _shortest(field: Fractions, terms: list[Any]) -> Any:
    """Writes a sum as one fraction or term by term, whichever is shorter."""
    forms = []
    with contextlib.suppress(TooLarge):
        forms.append(sympy.factor_terms(sympy.Add(*map(field.tidy, terms))))
    with contextlib.suppress(TooLarge):
        forms.insert(0, field.tidy(functools.reduce(field.add, terms)))
    return min(forms, key=sympy.count_ops, default=None)


def _root(field: Fractions, terms: _Matrix, members: list[int]) -> Any:
    """Returns the Perron root of one class, assuming that it is a cycle or has rank 1 or 2.

    For a higher rank the result is wrong, and `r0_formula` discards it.
    """
    if len(members) == 1:
        return _shortest(field, terms[members[0], members[0]])
    inside = {
        place: functools.reduce(field.add, each)
        for place, each in terms.items()
        if set(place) <= set(members)
    }
    trace = minors = field.zero
    if len(inside) == len(members):
        product = functools.reduce(field.multiply, inside.values())
        return field.tidy(product) ** sympy.Rational(1, len(members))
    for place, first in enumerate(members):
        own = inside.get((first, first), field.zero)
        minors = field.add(minors, field.multiply(trace, own))
        trace = field.add(trace, own)
        for second in members[:place]:
            pair = (inside.get(each, field.zero) for each in ((first, second), (second, first)))
            minors = field.add(minors, -field.multiply(*pair))
    if not minors:
        return field.tidy(trace)
    if not trace:
        return sympy.sqrt(field.tidy(-minors))
    return field.quadratic(trace, field.add(field.multiply(trace, trace), minors * -4))


_GENERATORS = 20
_TERMS = 150
_DEGREE = 120
_WORK = 40_000
_DIGITS = 10_000
_FACTORED_TERMS = 100


class TooLarge(Exception):
    """The formula would be too long to read, or cannot be written in the model's variables."""


class Fractions:
    """Exact arithmetic on rational functions, which raises `TooLarge` before an operation can take long.

    A subexpression that is not rational, such as exp(x), is treated as a symbol. `given` holds the
    expressions that the field was made for, as its elements.
    """

    def __init__(self, expressions: Sequence[Any]) -> None:
        self._opaque: dict[Any, Any] = {}
        plain = list(map(self._rational, expressions))
        symbols = sorted({symbol for each in plain for symbol in each.free_symbols}, key=str)
        if len(symbols) > _GENERATORS:
            raise TooLarge
        self._field = sfield(symbols or [sympy.Dummy()], domain=sympy.QQ)[0]
        self.zero, self.one, self._work = self._field.zero, self._field.one, 0
        self.given = list(map(self._converted, plain))

    def _rational(self, expression: Any) -> Any:
        if expression.is_Add or expression.is_Mul:
            return expression.func(*map(self._rational, expression.args))
        if expression.is_Pow and expression.exp.is_Integer:
            return self._rational(expression.base) ** expression.exp
        if expression.is_Symbol or expression.is_Rational:
            return expression
        return self._opaque.setdefault(expression, sympy.Dummy())

    def _converted(self, expression: Any) -> Any:
        if expression.is_Atom:
            return self._field(expression)
        if expression.is_Pow:
            if abs(expression.exp) > _DEGREE:
                raise TooLarge
            combine = self.multiply if expression.exp > 0 else self.divide
            terms = [self._converted(expression.base)] * abs(int(expression.exp))
        else:
            combine = self.add if expression.is_Add else self.multiply
            terms = [self._converted(each) for each in expression.args]
        return functools.reduce(combine, terms, self.zero if expression.is_Add else self.one)

    def _charge(self, first: Any, second: Any) -> None:
        sizes = [len(each.numer) + len(each.denom) for each in (first, second)]
        self._work += sizes[0] * sizes[1]
        if max(sizes) > _TERMS or self._work > _WORK:
            raise TooLarge
        # sympy cancels by evaluating at huge integers, whose length is the product of the degrees.
        degrees = zip(first.denom.degrees(), second.denom.degrees(), strict=True)
        if (
            min(len(first.denom), len(second.denom)) > 1
            and math.prod(1 + sum(each) / 2 for each in degrees) > _DIGITS
        ):
            raise TooLarge

    def add(self, first: Any, second: Any) -> Any:
        self._charge(first, second)
        return first + second

    def multiply(self, first: Any, second: Any) -> Any:
        self._charge(first, second)
        return first * second

    def divide(self, first: Any, second: Any) -> Any:
        self._charge(first, second)
        return first / second

    def tidy(self, fraction: Any) -> Any:
        """Converts a fraction to a factorised sympy expression."""
        if max(len(fraction.numer), len(fraction.denom)) > _FACTORED_TERMS:
            raise TooLarge
        above, below = (self._factors(each) for each in (fraction.numer, fraction.denom))
        product = sympy.Mul(*above, *(1 / each for each in below))
        sums = [each for each in product.args if each.is_Add]
        if product.is_Mul and product.args[0].is_negative and sums:  # Write N - 20, and not -(20 - N).
            rest = [each for each in product.args if each is not sums[0]]
            product = sympy.Mul(-1, *rest, -sums[0])
        return product.xreplace({symbol: meaning for meaning, symbol in self._opaque.items()})

    def _factors(self, polynomial: Any) -> list[Any]:
        """Factorises a polynomial, preferring 1 - p to -(p - 1), and decimals to huge whole coefficients."""
        number, factors = polynomial.factor_list()
        found = []
        for factor, power in factors:
            lowest = min(factor.terms(), key=lambda term: sum(term[0]))[1]
            long = max(map(abs, factor.coeffs())) > _PLAIN**2
            unit = lowest if long else sympy.QQ(-1 if lowest < 0 else 1)
            number *= unit**power
            found.append((factor / unit).as_expr() ** power)
        return [sympy.QQ.to_sympy(number), *found]

    def quadratic(self, trace: Any, discriminant: Any) -> Any:
        """Returns (trace + sqrt(discriminant)) / 2, with common factors taken out."""
        shared = self._field(1)
        for polynomial, power in ((trace.numer, 1), (trace.denom, -1)):
            other = discriminant.numer if power > 0 else discriminant.denom
            for factor, times in polynomial.factor_list()[1] if len(polynomial) <= _FACTORED_TERMS else ():
                if min(factor.coeffs()) > 0 and not other.rem(factor ** (2 * times)):
                    shared *= self._field(factor) ** (times * power)
        inner = self.tidy(trace / shared / 2) + sympy.sqrt(self.tidy(discriminant / shared**2 / 4))
        return self.tidy(shared) * inner


_WRITTEN_OUT = 400
_CASE = Amount((-1,))


class Symbols:
    """Converts expressions to sympy, with a symbol for each variable that is declared as a plain number.

    Structural parameters, and variables that the timeline sets at time 0, enter as their numbers in the first
    row of `values`. The `absent` slots count as zero.
    """

    def __init__(self, start: InitialState, values: Floats, absent: Iterable[int]) -> None:
        self._values, self._absent = values, set(absent)
        declared = {key.name: at for key, at in start.layout.columns.items() if isinstance(key, Declared)}
        self._names = {at: name for name, at in declared.items() if name not in start.layout.model.structural}
        self._initial: dict[int, list[Expr]] = defaultdict(list)
        for slot, amount, _ in start.outbreak.network.initial:
            self._initial[slot].append(start.layout.declared(amount))
        self._case = sympy.Dummy(positive=True)
        self._print = SympyPrinter(lambda at: sympy.Symbol(at.name) if isinstance(at, Var) else self._case)

    def at(self, point: int) -> dict[Any, Any]:
        """Returns the value of each symbol at a point."""
        return {sympy.Symbol(name): sympy.Float(self._values[point, at]) for at, name in self._names.items()}

    def value(self, expression: Expr) -> Any:
        """Converts an expression, taking the branch of each `if` that holds at the first point."""
        return self._converted(fold(expression, self._choose), -1)

    def limit(self, rate: Expr, parent: int) -> Any:
        """Converts a rate, in the limit as the count in the slot `parent` goes to zero."""
        written = self._converted(fold(rate, self._branch), parent)
        limit = written.xreplace({self._case: sympy.S.Zero})
        if limit.has(sympy.nan, sympy.zoo):
            limit = sympy.factor_terms(written).xreplace({self._case: sympy.S.Zero})
        if limit.has(sympy.nan, sympy.zoo, sympy.oo):
            raise TooLarge
        return limit

    def _converted(self, expression: Expr, parent: int) -> Any:
        plain = rewrite(expression, lambda leaf: self._leaf(leaf, parent))
        if fold(plain, lambda _, sizes: 1 + sum(sizes)) > _WRITTEN_OUT:
            raise TooLarge
        written = self._print(plain)
        return written.xreplace({each: _rational(float(each)) for each in written.atoms(sympy.Float)})

    def _choose(self, node: Expr, args: list[Expr]) -> Expr:
        if isinstance(node, Apply) and node.op == "if":
            return args[1] if self._number(node.args[0]) else args[2]
        return apply(node.op, *args) if isinstance(node, Apply) else node

    def _number(self, expression: Expr) -> float:
        return float(at_start(Tape([expression]), self._values[:1])[0, 0])

    def _branch(self, node: Expr, args: list[Expr]) -> Expr:
        """Resolves each choice that depends on a count, taking the branch that holds when cases are few."""
        if not isinstance(node, Apply):
            return node
        if node.op in ("min", "max") and slots_read([node]):
            return args[int(self._number(node) != self._number(node.args[0]))]
        if node.op == "if" and slots_read(node.args[:1]):
            return self._choose(node, args)
        if node.op in ("lt", "le", "eq") and slots_read([node]):
            return Const(self._number(node))
        return apply("mul" if node.op == "gate" else node.op, *args)

    def _leaf(self, leaf: Expr, parent: int) -> Expr:
        if isinstance(leaf, Amount):
            others = (self._count(slot) for slot in leaf.slots if slot not in self._absent)
            return total([*others, _CASE if parent in leaf.slots else ZERO])
        if isinstance(leaf, Coefficient) and leaf.column in self._names:
            return Var(self._names[leaf.column])
        return leaf if isinstance(leaf, Const) else Const(self._number(leaf))

    def _count(self, slot: int) -> Expr:
        """Returns a slot's count as `%init` writes it, or gives up if something has changed it since."""
        written, actual = total(self._initial[slot]), self._values[0, slot]
        if math.isclose(self._number(written), actual, rel_tol=1e-12):
            return rewrite(written, lambda leaf: self._leaf(leaf, -1))
        raise TooLarge


def _rational(value: float) -> Any:
    """Recovers the fraction behind a number, such as 3/35 from 0.6 / 7, or else takes 14 digits."""
    if not math.isfinite(value):
        return sympy.oo
    for digits in range(1, 12):
        near = Fraction(value).limit_denominator(10**digits)
        if abs(near.numerator) * near.denominator < 1e12 and math.isclose(near, value, rel_tol=2e-15):
            return sympy.Rational(near)
    return sympy.Rational(f"{value:.14g}")
