"""Samplers and cumulative distribution functions. Invalid arguments give NaN."""

import math

import numpy as np

from epika.backends.jit.random import binomial, gamma, minus_log, normal, poisson
from epika.backends.jit.subroutines import subroutine
from epika.backends.methods.agents.state import PopulationState, as_words

# In the order of dsl.words.DISTRIBUTIONS.
UNIFORM, EXPONENTIAL, GAMMA, ERLANG, LOGNORMAL, WEIBULL, NORMAL = range(7)
UNIFORM_COUNT, POISSON, BINOMIAL, NEGATIVE_BINOMIAL, GEOMETRIC = range(7, 12)


@subroutine
def _is_valid(distribution: int, a: float, b: float) -> bool:
    if not abs(a) + abs(b) < math.inf:
        return False
    if distribution in (UNIFORM, UNIFORM_COUNT):
        return a <= b and (distribution == UNIFORM or np.ceil(a) <= b)
    if distribution == ERLANG:
        return a >= 0 and b >= 1 and b == np.floor(b)
    if distribution == BINOMIAL:
        return a >= 0 and 0 <= b <= 1
    if distribution == NEGATIVE_BINOMIAL:
        return a >= 0 and b >= 0 and b * b >= a * (1 - 1e-12)
    return b >= 0 and (distribution == NORMAL or a >= 0) and (distribution != GEOMETRIC or a <= 1)


@subroutine
def _is_narrow(distribution: int, mean: float, sd: float) -> bool:
    """Tests whether a distribution is so narrow that its shape parameter might overflow."""
    return distribution in (GAMMA, LOGNORMAL, WEIBULL) and sd <= 1e-12 * mean


@subroutine
def draw(state: PopulationState, distribution: int, a: float, b: float) -> float:
    if a == math.inf and EXPONENTIAL <= distribution <= WEIBULL and b >= 0:
        return a
    if not _is_valid(distribution, a, b):
        return math.nan
    stream = as_words(state.stream)
    if distribution == UNIFORM:
        return a + (b - a) * state.uniform()
    if distribution == UNIFORM_COUNT:
        return np.ceil(a) + np.floor((np.floor(b) - np.ceil(a) + 1) * state.uniform())
    if distribution == NORMAL:
        return a + b * normal(stream)
    if distribution == GEOMETRIC:
        return 1.0 + np.floor(minus_log(state.uniform()) / -math.log1p(-a)) if a else math.inf
    if distribution == BINOMIAL:
        return binomial(stream, np.floor(a + 0.5), b)
    if a == 0 or _is_narrow(distribution, a, b):
        return a
    if distribution in (POISSON, NEGATIVE_BINOMIAL):
        excess = b * b / a - 1
        mean = excess * gamma(stream, a / excess) if excess > max(1e-9, 1e-24 * a) else a
        return poisson(stream, mean) if mean < 1e30 else mean
    if distribution == LOGNORMAL:
        variance = math.log1p((b / a) ** 2)
        return a * math.exp(math.sqrt(variance) * normal(stream) - variance / 2)
    if distribution == WEIBULL:
        power = _weibull_power(state, b / a)
        return a * math.exp(power * math.log(minus_log(state.uniform())) - math.lgamma(1 + power))
    shape = _shape(distribution, a, b)
    return a / shape * gamma(stream, shape)


@subroutine
def cumulative(state: PopulationState, distribution: int, a: float, b: float, value: float) -> float:
    if not _is_valid(distribution, a, b) or math.isnan(value):
        return math.nan
    if distribution == UNIFORM:
        return 1.0 if value >= b else max(0.0, (value - a) / (b - a)) if a < b else 0.0
    if _is_narrow(distribution, a, b) or (b if distribution == NORMAL else a) == 0:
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
    shape = _shape(distribution, a, b)
    return _incomplete_gamma(shape, value * shape / a)


@subroutine
def _shape(distribution: int, mean: float, b: float) -> float:
    return 1.0 if distribution == EXPONENTIAL else b if distribution == ERLANG else (mean / b) ** 2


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
    """Finds 1 / shape for a Weibull coefficient of variation by bisection, and caches the last result."""
    if cv != state.weibull_cv:
        low, high = 1e-9, 100.0
        for _ in range(64):
            power = math.sqrt(low * high)
            if math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) < math.log1p(cv * cv):
                low = power
            else:
                high = power
        state.weibull_cv, state.weibull_power = cv, low
    return state.weibull_power
