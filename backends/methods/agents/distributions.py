"""Draws and cumulative distribution functions for the formulas of agents. Invalid arguments give NaN."""

import math

import numpy as np

from epika.backends.jit.distributions import (
    LOGNORMAL,
    NORMAL,
    UNIFORM,
    WEIBULL,
    gamma_shape,
    is_narrow,
    is_valid,
    sample,
    weibull_power,
)
from epika.backends.jit.subroutines import subroutine
from epika.backends.methods.agents.state import PopulationState, as_words


@subroutine
def draw(state: PopulationState, distribution: int, a: float, b: float) -> float:
    power = _weibull_power(state, b / a) if distribution == WEIBULL and a > 0 else 0.0
    return sample(as_words(state.stream), distribution, a, b, power)


@subroutine
def cumulative(state: PopulationState, distribution: int, a: float, b: float, value: float) -> float:
    if not is_valid(distribution, a, b) or math.isnan(value):
        return math.nan
    if distribution == UNIFORM:
        return 1.0 if value >= b else max(0.0, (value - a) / (b - a)) if a < b else 0.0
    if is_narrow(distribution, a, b) or (b if distribution == NORMAL else a) == 0:
        return 1.0 * (value >= a)
    if distribution == NORMAL:
        return 0.5 * math.erfc((a - value) / (b * math.sqrt(2.0)))
    if not 0 < value < math.inf:
        return 1.0 * (value > 0)
    if distribution == LOGNORMAL:
        variance = math.log1p((b / a) ** 2)
        return 0.5 * math.erfc(-(math.log(value / a) + variance / 2) / math.sqrt(2 * variance))
    if distribution == WEIBULL:
        power = _weibull_power(state, b / a)
        return -math.expm1(-math.exp((math.log(value / a) + math.lgamma(1 + power)) / power))
    shape = gamma_shape(distribution, a, b)
    return _incomplete_gamma(shape, value * shape / a)


@subroutine
def _incomplete_gamma(shape: float, x: float) -> float:
    """Computes the regularised lower incomplete gamma function by its series of positive terms."""
    if shape > 1e7:  # The Wilson-Hilferty approximation is then accurate to eight decimals.
        return 0.5 * math.erfc((1 - 1 / (9 * shape) - (x / shape) ** (1 / 3)) * math.sqrt(4.5 * shape))
    if x > shape + 40 + 10 * math.sqrt(shape):
        return 1.0
    term = total = math.exp(shape * math.log(x) - x - math.lgamma(shape + 1))
    while term > 1e-17 * total:
        shape += 1
        term *= x / shape
        total += term
    # Round to twelve decimals to keep it monotonic, so that a difference of two values is never negative.
    return min(1.0, np.rint(total * 1e12) / 1e12 if total > 0.5 else total)


@subroutine
def _weibull_power(state: PopulationState, cv: float) -> float:
    """Caches the last result of `weibull_power`."""
    if cv != state.weibull_cv:
        state.weibull_cv, state.weibull_power = cv, weibull_power(cv)
    return state.weibull_power
