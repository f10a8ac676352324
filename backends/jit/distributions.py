"""Samplers for the distributions of the language. Invalid arguments give NaN."""

import math

import numpy as np

from epika.backends.jit.random import binomial, gamma, minus_log, normal, poisson, uniform
from epika.backends.jit.subroutines import subroutine
from epika.compiler.ir.arrays import Words

# In the order of dsl.words.DISTRIBUTIONS.
UNIFORM, EXPONENTIAL, GAMMA, ERLANG, LOGNORMAL, WEIBULL, NORMAL = range(7)
UNIFORM_COUNT, POISSON, BINOMIAL, NEGATIVE_BINOMIAL, GEOMETRIC = range(7, 12)


@subroutine
def is_valid(distribution: int, a: float, b: float) -> bool:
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
def is_narrow(distribution: int, mean: float, sd: float) -> bool:
    """Tests whether a distribution is so narrow that its shape parameter might overflow."""
    return distribution in (GAMMA, LOGNORMAL, WEIBULL) and sd <= 1e-12 * mean


@subroutine
def sample(stream: Words, distribution: int, a: float, b: float, power: float) -> float:
    """Draws one number. A Weibull distribution needs its `weibull_power`, which is slow to find."""
    if a == math.inf and EXPONENTIAL <= distribution <= WEIBULL and b >= 0:
        return a
    if not is_valid(distribution, a, b):
        return math.nan
    if distribution == UNIFORM:
        return a + (b - a) * uniform(stream)
    if distribution == UNIFORM_COUNT:
        return np.ceil(a) + np.floor((np.floor(b) - np.ceil(a) + 1) * uniform(stream))
    if distribution == NORMAL:
        return a + b * normal(stream)
    if distribution == GEOMETRIC:
        return 1.0 + np.floor(minus_log(uniform(stream)) / -math.log1p(-a)) if a else math.inf
    if distribution == BINOMIAL:
        return binomial(stream, np.floor(a + 0.5), b)
    if a == 0 or is_narrow(distribution, a, b):
        return a
    if distribution in (POISSON, NEGATIVE_BINOMIAL):
        excess = b * b / a - 1
        mean = excess * gamma(stream, a / excess) if excess > max(1e-9, 1e-24 * a) else a
        return poisson(stream, mean) if mean < 1e30 else mean
    if distribution == LOGNORMAL:
        variance = math.log1p((b / a) ** 2)
        return a * math.exp(math.sqrt(variance) * normal(stream) - variance / 2)
    if distribution == WEIBULL:
        return a * math.exp(power * math.log(minus_log(uniform(stream))) - math.lgamma(1 + power))
    shape = gamma_shape(distribution, a, b)
    return a / shape * gamma(stream, shape)


@subroutine
def sample_once(stream: Words, distribution: int, a: float, b: float) -> float:
    """Draws one number, for a caller that keeps nothing between draws."""
    power = weibull_power(b / a) if distribution == WEIBULL and a > 0 else 0.0
    return sample(stream, distribution, a, b, power)


@subroutine
def gamma_shape(distribution: int, mean: float, b: float) -> float:
    return 1.0 if distribution == EXPONENTIAL else b if distribution == ERLANG else (mean / b) ** 2


@subroutine
def weibull_power(cv: float) -> float:
    """Finds 1 / shape for a Weibull coefficient of variation by bisection."""
    low, high = 1e-9, 100.0
    for _ in range(64):
        power = math.sqrt(low * high)
        if math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) < math.log1p(cv * cv):
            low = power
        else:
            high = power
    return low
