"""Exact arithmetic on ratios of polynomials, which gives up before any step can take long."""

from collections.abc import Sequence
from typing import Any

import sympy
from sympy.polys.fields import sfield

_GENERATORS = 20
_TERMS = 150
_DEGREE = 120
_WORK = 40_000
_FACTORED_TERMS = 100


class TooLarge(Exception):
    """The formula would be too long to read."""


class Fractions:
    """The field in which some expressions lie. What is not rational, such as exp(x), counts as a symbol."""

    def __init__(self, expressions: Sequence[Any]) -> None:
        self._opaque: dict[Any, Any] = {}
        plain = {each: self._rational(each) for each in expressions}
        symbols = sorted({symbol for each in plain.values() for symbol in each.free_symbols}, key=str)
        if len(symbols) > _GENERATORS:
            raise TooLarge
        self._field = sfield(symbols or [sympy.Dummy()], domain=sympy.QQ)[0]
        self.zero, self.one, self._work = self._field.zero, self._field.one, 0

    def _rational(self, expression: Any) -> Any:
        if expression.is_Add or expression.is_Mul:
            return expression.func(*map(self._rational, expression.args))
        if expression.is_Pow and expression.exp.is_Integer:
            return self._rational(expression.base) ** expression.exp
        if expression.is_Symbol or expression.is_Rational:
            return expression
        return self._opaque.setdefault(expression, sympy.Dummy())

    def of(self, expression: Any) -> Any:
        return self._converted(self._rational(expression))

    def _converted(self, expression: Any) -> Any:
        if expression.is_Atom:
            return self._field(expression)
        if expression.is_Pow:
            if abs(expression.exp) > _DEGREE:
                raise TooLarge
            step = self.multiply if expression.exp > 0 else self.divide
            terms = [self._converted(expression.base)] * abs(int(expression.exp))
        else:
            step = self.add if expression.is_Add else self.multiply
            terms = [self._converted(each) for each in expression.args]
        result = self.zero if expression.is_Add else self.one
        for term in terms:
            result = step(result, term)
        return result

    def _charge(self, first: Any, second: Any) -> None:
        sizes = [len(each.numer) + len(each.denom) for each in (first, second)]
        self._work += sizes[0] * sizes[1]
        if max(sizes) > _TERMS or self._work > _WORK:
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
        """Factorised, as an expression."""
        if max(len(fraction.numer), len(fraction.denom)) > _FACTORED_TERMS:
            raise TooLarge
        above, below = (self._factors(each) for each in (fraction.numer, fraction.denom))
        product = sympy.Mul(*above, *(1 / each for each in below))
        return product.xreplace({symbol: meaning for meaning, symbol in self._opaque.items()})

    def _factors(self, polynomial: Any) -> list[Any]:
        """With 1 - p rather than -(p - 1)."""
        number, factors = polynomial.factor_list()
        found = []
        for factor, power in factors:
            lowest = min(factor.terms(), key=lambda term: sum(term[0]))[1]
            sign = -1 if lowest < 0 else 1
            number *= sign**power
            found.append((factor * sign).as_expr() ** power)
        return [sympy.QQ.to_sympy(number), *found]

    def quadratic(self, trace: Any, discriminant: Any) -> Any:
        """The larger root, with what the two terms share taken out."""
        shared = self._field(1)
        for polynomial, power in ((trace.numer, 1), (trace.denom, -1)):
            other = discriminant.numer if power > 0 else discriminant.denom
            for factor, times in polynomial.factor_list()[1] if len(polynomial) <= _FACTORED_TERMS else ():
                if min(factor.coeffs()) > 0 and not other.rem(factor ** (2 * times)):
                    shared *= self._field(factor) ** (times * power)
        inner = self.tidy(trace / shared / 2) + sympy.sqrt(self.tidy(discriminant / shared**2 / 4))
        return self.tidy(shared) * inner
