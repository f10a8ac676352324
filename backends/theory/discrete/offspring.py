"""Offspring distributions: the exact means and probability generating functions (PGFs) of random counts.

A generating function that is not known evaluates to NaN.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from epika.backends.theory.findings import refusal
from epika.compiler.ir.expr import ONE, ZERO, Apply, Const, Expr, apply, fold, leaves, product, total
from epika.compiler.ir.links import Draw
from epika.compiler.ir.model import Instance, Rule
from epika.compiler.lower.layout import Layout

UNKNOWN = Const(math.nan)
_COUNTS = ("uniform_count", "poisson", "binomial", "negative_binomial", "geometric")
_TINY = 1e-9


class Inexact(Exception):
    """An expression has no exact mean. The message says why."""


class Check(NamedTuple):
    """A condition that must hold at each point. `fault` is the error message, with a field for `value`."""

    holds: Expr
    value: Expr
    fault: str


@dataclass(frozen=True)
class Distribution:
    """The distribution of a count, given by its mean, its generating function and its least value."""

    mean: Expr
    pgf: Callable[[Expr], Expr]
    least: Expr = ZERO
    checks: tuple[Check, ...] = ()


def fixed(number: Expr) -> Distribution:
    return Distribution(number, lambda z: apply("pow", z, number), number)


def poisson(mean: Expr) -> Distribution:
    return Distribution(mean, lambda z: apply("exp", mean * (z - 1)))


def is_random(expression: Expr) -> bool:
    return any(isinstance(leaf, Draw) for leaf in leaves([expression]))


def between(low: Expr | float, value: Expr, high: Expr | float = 1e300) -> Expr:
    return apply("and", apply("le", low, value), apply("le", value, high))


class Distributions:
    """Derives distributions from expressions that contain random draws.

    `live` replaces the variables in a draw's arguments by their formulas. `unrounded` maps each rounding that
    is introduced here to the expression that it rounds.
    """

    def __init__(self, live: Callable[[Expr], Expr]) -> None:
        self._live = live
        self.unrounded: dict[Expr, Expr] = {}

    def _rounded(self, op: str, value: Expr, shift: float = 0.0) -> Expr:
        rounded = apply(op, value + shift)
        if isinstance(rounded, Apply):
            self.unrounded[rounded] = value
        return rounded

    def arguments(self, draw: Draw) -> tuple[Expr, Expr]:
        first, second, *_ = *map(self._live, draw.arguments), ZERO
        return first, second

    def mean(self, expression: Expr, end: int | None = None) -> Expr:
        """Returns an expression's mean. `end` fixes each uniform draw at its low (0) or high (1) end."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if isinstance(node, Draw):
                uniform = end is not None and node.distribution.startswith("uniform")
                return self.mean(self.arguments(node)[end or 0]) if uniform else self._mean_of(node)
            if not isinstance(node, Apply):
                return node
            fixed_ones = {"div": node.args[1:], "if": node.args[:1]}.get(node.op, node.args)
            if node.op not in ("add", "sub", "neg", "mul") and any(map(is_random, fixed_ones)):
                raise Inexact("a draw in it does not enter linearly")
            return apply(node.op, *args)

        return fold(expression, visit)

    def _mean_of(self, draw: Draw) -> Expr:
        if draw.distribution in _COUNTS:
            return self._drawn(draw).mean
        first, second = map(self.mean, self.arguments(draw))
        return (first + second) / 2 if draw.distribution == "uniform" else first

    def count(self, expression: Expr) -> Distribution:
        """Returns the distribution of an expression rounded to the nearest integer."""
        if not is_random(expression):
            return fixed(self._rounded("floor", expression, 0.5))
        if isinstance(expression, Apply) and expression.op == "if" and not is_random(expression.args[0]):
            return _either(expression.args[0], *map(self.count, expression.args[1:]))
        if isinstance(expression, Apply) and expression.op in ("add", "sub"):
            terms = list(expression.args)
            if expression.op == "sub":
                terms[1] = -terms[1]
            shift = self.count(total(each for each in terms if not is_random(each))).mean
            return _sum([self._whole(each) for each in terms if is_random(each)], shift)
        return self._whole(expression)

    def _whole(self, expression: Expr) -> Distribution:
        """Returns the distribution of an expression that must be an integer without rounding."""
        if not is_random(expression):
            whole = apply("and", apply("eq", apply("floor", expression), expression), between(0, expression))
            check = Check(whole, expression, "has no exact mean, since a draw is combined with {:g}")
            return Distribution(expression, fixed(expression).pgf, expression, (check,))
        if isinstance(expression, Draw) and expression.distribution in _COUNTS:
            return self._drawn(expression)
        op, args = (expression.op, expression.args) if isinstance(expression, Apply) else ("", ())
        if op == "add":
            return _sum(list(map(self._whole, args)), ZERO)
        if op == "if" and not is_random(args[0]):
            return _either(args[0], *map(self._whole, args[1:]))
        if op == "mul":
            factor, draw = sorted(args, key=is_random)
            return _product(self._whole(factor), self._whole(draw), known=not is_random(factor))
        self.mean(expression)
        raise Inexact("it is rounded, and is no sum of whole draws")

    def _drawn(self, draw: Draw) -> Distribution:
        name, (a, b) = draw.distribution, self.arguments(draw)
        if name == "poisson":
            mean = self.mean(a)
            return Distribution(mean, lambda z: self._mgf(a, z - 1), ZERO, _require(name, between(0, mean)))
        if name == "binomial" and not is_random(b):
            trials = self.count(a)
            checks = trials.checks + _require(name, between(0, trials.least), between(0, b, 1))
            return Distribution(trials.mean * b, lambda z: trials.pgf(ONE - b + b * z), ZERO, checks)
        if is_random(a) or is_random(b):
            raise Inexact(f"an argument of {name}(...) is itself drawn")
        if name == "geometric":
            checks = _require(name, between(1e-300, a, 1))
            return Distribution(ONE / a, lambda z: a * z / (ONE - z + a * z), ONE, checks)
        if name == "negative_binomial":
            checks = _require(name, between(0, a), between(0, b), apply("le", a * (1 - 1e-12), b * b))
            return Distribution(a, lambda z: _gamma_mgf(a, b * b - a, z - 1), ZERO, checks)
        low, high = self._rounded("ceil", a), self._rounded("floor", b)
        checks = _require(name, between(low, high))
        return Distribution((low + high) / 2, lambda z: _uniform(low, high, z), low, checks)

    def _mgf(self, value: Expr, t: Expr) -> Expr:
        """Returns the moment generating function of `value` at t, which is the mean of exp(t value)."""
        if not is_random(value):
            return apply("exp", value * t)
        if isinstance(value, Draw):
            a, b = self.arguments(value)
            variance = {"gamma": b * b, "exponential": a * a, "erlang": a * a / b}.get(value.distribution)
            return UNKNOWN if variance is None or is_random(a + b) else _gamma_mgf(a, variance, t)
        assert isinstance(value, Apply)
        factor, draw = sorted(value.args, key=is_random)[0], sorted(value.args, key=is_random)[-1]
        if value.op in ("mul", "div") and not is_random(factor):
            return self._mgf(draw, apply(value.op, t, factor))
        return product(self._mgf(each, t) for each in value.args) if value.op == "add" else UNKNOWN


def _require(name: str, *conditions: Expr) -> tuple[Check, ...]:
    return (Check(product(conditions), ZERO, f"has a {name}(...) whose arguments give it no mean"),)


def _gamma_mgf(mean: Expr, variance: Expr, t: Expr) -> Expr:
    spread = apply("pow", ONE - t * variance / mean, -mean * mean / variance)
    return apply("if", apply("lt", _TINY, variance / mean) * mean, spread, apply("exp", mean * t))


def _uniform(low: Expr, high: Expr, z: Expr) -> Expr:
    """Returns the PGF of a uniform count, using its series near z = 1, where the closed form loses digits."""
    size, x = high - low + 1, ONE - z
    series = ONE - (size - 1) * x / 2 * (ONE - (size - 2) * x / 3 * (ONE - (size - 3) * x / 4))
    closed = (ONE - apply("pow", z, size)) / (size * x)
    return apply("pow", z, low) * apply("if", apply("lt", size * x, 1e-3), series, closed)


def _either(condition: Expr, first: Distribution, second: Distribution) -> Distribution:
    def choose(a: Expr, b: Expr) -> Expr:
        return apply("if", condition, a, b)

    checks = (
        *(each._replace(holds=choose(each.holds, ONE)) for each in first.checks),
        *(each._replace(holds=choose(ONE, each.holds)) for each in second.checks),
    )
    return Distribution(
        choose(first.mean, second.mean),
        lambda z: choose(first.pgf(z), second.pgf(z)),
        choose(first.least, second.least),
        checks,
    )


def _sum(terms: list[Distribution], shift: Expr) -> Distribution:
    def pgf(z: Expr) -> Expr:
        z = apply("if", apply("lt", shift, 0), apply("max", z, _TINY), z)
        return product(each.pgf(z) for each in terms) * apply("pow", z, shift)

    mean, least = total(each.mean for each in terms), total(each.least for each in terms)
    return Distribution(mean + shift, pgf, least + shift, sum((each.checks for each in terms), ()))


def _product(factor: Distribution, draw: Distribution, known: bool) -> Distribution:
    return Distribution(
        factor.mean * draw.mean,
        lambda z: draw.pgf(factor.pgf(z)) if known else UNKNOWN,
        factor.least * draw.least,
        factor.checks + draw.checks,
    )


class Trials:
    """The number of tries (`times`) of a rule instance, and the chance that one try succeeds.

    `chance` is a mean. Using it is exact, because each try draws its chance independently.
    """

    def __init__(self, rule: Rule, instance: Instance, layout: Layout, distributions: Distributions) -> None:
        written = layout.live(instance.chance)
        part = "chance"
        try:
            self.chance, *ends = (distributions.mean(written, end) for end in (None, 0, 1))
            part = "number of tries"
            self.tries = distributions.count(layout.live(instance.times)) if instance.times else fixed(ONE)
        except Inexact as reason:
            raise refusal(f"{rule.title}: its {part} has no exact mean, since {reason}", rule.span) from None
        least = self.tries.least
        self.checks = (
            *(
                Check(between(0, each, 1), each, "has the chance {:g}, which is not between 0 and 1")
                for each in dict.fromkeys([self.chance, *ends])
            ),
            *self.tries.checks,
            Check(between(0, least), least, "can have {:g} tries"),
        )
        once = apply("max", ONE - self.tries.pgf(ONE - self.chance), 0)
        self.once = self.chance if instance.times is None else once
        """The probability that at least one try succeeds."""
