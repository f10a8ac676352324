"""Turns uniform numbers into draws from a model's priors."""

import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.stats import qmc

from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import at_start_of_each
from epika.compiler.ir.expr import Expr, Var
from epika.compiler.ir.model import RuleModel
from epika.compiler.lower.priors import weibull_power
from epika.dsl.diagnostics import Code, error


def _lognormal(mean: Any, sd: Any) -> Any:
    variance = np.log1p((sd / mean) ** 2)
    return stats.lognorm(np.sign(sd) * np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def _weibull(mean: Any, sd: Any) -> Any:
    power = weibull_power(mean, sd)
    return stats.weibull_min(np.sign(sd) / power, scale=mean / special.gamma(1 + power))


_DISTRIBUTIONS: dict[str, Callable[..., Any]] = {
    "uniform": lambda lo, hi: stats.uniform(lo, hi - lo),
    "exponential": lambda mean: stats.expon(scale=mean),
    "gamma": lambda mean, sd: stats.gamma(np.sign(sd) * (mean / sd) ** 2, scale=sd**2 / mean),
    "erlang": lambda mean, stages: stats.gamma(np.where(stages % 1, np.nan, stages), scale=mean / stages),
    "lognormal": _lognormal,
    "lognormal of logs": lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
    "weibull": _weibull,
    "normal": stats.norm,
    "beta": stats.beta,
    "loguniform": stats.loguniform,
}


def sobol_points(count: int, dimensions: int, seed: int) -> Floats:
    """Returns points of a scrambled Sobol sequence, strictly inside the unit cube."""
    with warnings.catch_warnings(action="ignore"):  # A count that is not a power of two is still unbiased.
        return qmc.Sobol(dimensions, seed=np.random.default_rng(seed)).random(count) + 2.0**-31


def draw_values(
    model: RuleModel, names: Collection[str], points: Floats, fixed: Mapping[str, float]
) -> dict[str, Floats]:
    """Returns the quantiles of some priors at the columns of `points`, each given the values before it."""
    known: dict[Expr, Any] = {Var(name): np.float64(value) for name, value in fixed.items()}
    for name, shares in zip(names, points.T, strict=True):
        prior = model.priors[name]
        low, high, *arguments = (
            at_start_of_each(model, each, known) for each in (prior.low, prior.high, *prior.arguments)
        )
        with np.errstate(all="ignore"):
            law = _DISTRIBUTIONS[prior.distribution](*arguments)
            below, above = law.cdf(low), law.sf(low)
            # In the upper tail, only the survival function has any precision.
            upper = np.all(below > 0.5)
            mass = above - law.sf(high) if upper else law.cdf(high) - below
            values = law.isf(above - shares * mass) if upper else law.ppf(below + shares * mass)
        if len(bad := np.flatnonzero(~(np.isfinite(values) & (mass > 0)))):
            first = [
                float(np.broadcast_to(each, shares.shape)[bad[0]]) for each in (mass, low, high, *arguments)
            ]
            if np.isnan(first[0]):
                message = f"the prior of {name} has arguments that it cannot take: {_listed(first[3:])}"
            else:
                message = f"the prior of {name} has no weight in {first[1]:g}..{first[2]:g}"
            raise error(Code.AMOUNT, message, prior.span)
        known[Var(name)] = np.clip(values, low, high)
    return {name: known[Var(name)] for name in names}


def _listed(values: list[float]) -> str:
    return ", ".join(f"{each:g}" for each in values)
