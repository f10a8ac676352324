"""Writes the priors of a fit over free coordinates, which can each take any real value.

With n unknowns, the columns up to n are the coordinates, and the next n are the unknowns themselves.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import at_start_of_each
from epika.compiler.ir.expr import (
    INFINITY,
    ONE,
    ZERO,
    Apply,
    Coefficient,
    Const,
    Expr,
    Var,
    apply,
    fold,
    total,
)
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.study import Prior
from epika.dsl.diagnostics import Code, error

_Term = tuple[str, tuple[Expr, ...]]
"""A distribution of `backends.inference.densities`, with its value and its arguments."""


class FreePriors(NamedTuple):
    values: Sequence[Expr]
    """Each unknown, as a function of the coordinates."""
    terms: Sequence[_Term] = ()
    """Their sum is the log density of the unknowns, up to a constant."""
    log_jacobian: Expr = ZERO


def weibull_power(mean: Any, sd: Any) -> Any:
    """Finds the reciprocal of a Weibull distribution's shape, by bisection."""
    from scipy.special import gammaln

    low, high, wanted = np.array(1e-9), np.array(100.0), np.log1p((sd / mean) ** 2)
    for _ in range(64):
        power = np.sqrt(low * high)
        small = gammaln(1 + 2 * power) - 2 * gammaln(1 + power) < wanted
        low, high = np.where(small, power, low), np.where(small, high, power)
    return power


def _written_out(model: RuleModel, root: Expr, known: Mapping[Expr, Expr]) -> Expr:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        return apply(node.op, *args) if isinstance(node, Apply) else args[0] if args else node

    return fold(root, visit, dict(known), model.declared_operands)


def _range(model: RuleModel, prior: Prior, known: Mapping[Expr, Expr]) -> tuple[Expr, Expr]:
    """Returns the range in which a prior has weight."""
    ends = {"normal": (-INFINITY, INFINITY), "beta": (ZERO, ONE)}.get(prior.distribution, (ZERO, INFINITY))
    least, most = prior.arguments if prior.distribution in ("uniform", "loguniform") else ends
    least, low, most, high = (
        _written_out(model, each, known) for each in (least, prior.low, most, prior.high)
    )
    return (
        low if least == -INFINITY else least if low == -INFINITY else apply("max", least, low),
        high if most == INFINITY else most if high == INFINITY else apply("min", most, high),
    )


def _constants(fixed: Mapping[str, float]) -> dict[Expr, Expr]:
    return {Var(name): Const(value) for name, value in fixed.items()}


def ranges(model: RuleModel, values: Mapping[str, Any], fixed: Mapping[str, float]) -> Floats:
    """Returns the low and high end of each unknown's range, given their values, by end, unknown and draw."""
    known: dict[Expr, Any] = {Coefficient(place): each for place, each in enumerate(values.values())}
    columns = _constants(fixed) | dict(zip(map(Var, values), known, strict=True))
    ends = (
        [at_start_of_each(model, end, known) + 0 * each for end in _range(model, model.priors[name], columns)]
        for name, each in values.items()
    )
    return np.swapaxes(np.array(list(ends)), 0, 1)


def coordinates(model: RuleModel, values: Mapping[str, Floats], fixed: Mapping[str, float]) -> Floats:
    """Returns the coordinates of some draws, by draw and unknown. One outside its range is not finite."""
    (low, high), given = ranges(model, values, fixed), np.array(list(values.values()))
    with np.errstate(all="ignore"):
        above = np.where(low > -np.inf, np.log(given - low), 0)
        below = np.where(high < np.inf, np.log(high - given), 0)
        return np.where(np.isinf(low) & np.isinf(high), given, above - below).T.copy()


def lower_priors(
    model: RuleModel, names: Sequence[str], fixed: Mapping[str, float], weighed: bool
) -> FreePriors:
    """A range with one end has a logarithm for its coordinate, and one with two a logit.

    Unless the priors are to be `weighed`, only their ranges count.
    """
    of_free, values, terms, jacobians = _constants(fixed), [], list[_Term](), []
    of_own = of_free | {Var(name): Coefficient(len(names) + place) for place, name in enumerate(names)}
    for place, name in enumerate(names):
        free, prior = Coefficient(place), model.priors[name]
        low, high = _range(model, prior, of_free)
        if low == -INFINITY and high == INFINITY:
            value: Expr = free
            jacobian: Expr = ZERO
        elif high == INFINITY:
            value, jacobian = low + apply("exp", free), free
        elif low == -INFINITY:
            value, jacobian = high - apply("exp", -free), -free
        else:
            value, size = low + (high - low) / (ONE + apply("exp", -free)), apply("abs", free)
            jacobian = apply("log", high - low) - size - apply("log", ONE + apply("exp", -size)) * 2
        values.append(of_free.setdefault(Var(name), value))
        jacobians.append(jacobian)
        if weighed:
            arguments = [_written_out(model, each, of_own) for each in prior.arguments]
            terms += _terms(name, prior, of_own[Var(name)], arguments, *_range(model, prior, of_own))
    return FreePriors(values, terms, total(jacobians))


def _terms(
    name: str, prior: Prior, x: Expr, arguments: Sequence[Expr], low: Expr, high: Expr
) -> Iterator[_Term]:
    def log(value: Expr) -> Expr:
        return apply("log", value)

    kind, a, b = prior.distribution, arguments[0], arguments[-1]
    constant = all(isinstance(each, Const) for each in (*arguments, low, high))
    cut = (
        not constant
        and (prior.low, prior.high) != (-INFINITY, INFINITY)
        and (low, high) != (ZERO, INFINITY if kind != "beta" else ONE)
    )
    if kind == "uniform":
        yield "formula", (-log(high - low),)
    elif kind == "loguniform":
        yield "formula", (-log(x) - log(log(high / low)),)
    elif kind == "exponential":
        beyond = ZERO if high == INFINITY else apply("exp", (low - high) / a)
        yield "formula", ((low - x) / a - log(a) - log(ONE - beyond),)
    elif kind == "normal":
        yield kind, (x, a, b)
        if not constant and (low, high) != (-INFINITY, INFINITY):
            yield "normal mass", (ZERO, (low - a) / b, (high - a) / b)
    elif kind.startswith("lognormal"):
        yield kind, (x, a, b)
        if cut and kind == "lognormal":
            variance = log(ONE + b * b / (a * a))
            a, b = log(a) - variance / 2, apply("sqrt", variance)
        if cut:
            yield "normal mass", (ZERO, (log(low) - a) / b, (log(high) - a) / b)
    elif cut or (kind == "weibull" and not constant):
        what = "a weibull prior" if kind == "weibull" else f"a {kind} prior that is cut to a range"
        message = f"a fit cannot take {what} if it depends on another unknown, as that of {name} does"
        raise error(Code.UNSUPPORTED, message, prior.span, "use lognormal or normal")
    elif kind == "weibull":
        assert isinstance(a, Const) and isinstance(b, Const)
        power = float(weibull_power(a.value, b.value))
        scaled = x * (math.gamma(1 + power) / a.value)
        yield "formula", (log(scaled) * (1 / power - 1) - apply("pow", scaled, 1 / power),)
    else:
        yield ("gamma", (x, a, a / apply("sqrt", b))) if kind == "erlang" else (kind, (x, a, b))
