"""Random numbers for kernels: xoshiro256++ (Blackman and Vigna, ACM TOMS 47, 2021), one stream to a run.

It is written out here, with its logarithm, because numba's generators and `log` stop a loop from being
vectorised.
"""

import math

import numpy as np

from epika.backends.jit.cache import helper, routine
from epika.backends.jit.intrinsics import bits_of, from_bits, fused
from epika.compiler.ir.arrays import Words

_U = np.uint64
_ONE, _ROOT_HALF, _WHOLE = _U(0x3FF0 << 48), _U(0x3FE6A09E667F3BCD), _U(0x4330 << 48)
_FRACTION = _U(2**52 - 1)
# Chebyshev's interpolant of (2 atanh(s) / s - 2) / z in z = s^2, for |s| <= (sqrt 2 - 1) / (sqrt 2 + 1).
_P = (
    0.666666666666667,
    0.39999999999899505,
    0.28571428625975487,
    0.2222221113479508,
    0.18182889125261723,
    0.15331721600556042,
    0.14616449685043406,
)


@helper
def step(a: _U, b: _U, c: _U, d: _U) -> tuple[float, _U, _U, _U, _U]:
    """A number strictly between 0 and 1, and the next state."""
    bits = a + d
    bits = ((bits << _U(23)) | (bits >> _U(41))) + a
    c, d = c ^ a, d ^ b
    uniform = from_bits((bits >> _U(12)) | _ONE) - (1.0 - 2.0**-53)
    return uniform, a ^ d, b ^ c, c ^ (b << _U(17)), (d << _U(45)) | (d >> _U(19))


@helper
def minus_log(uniform: float) -> float:
    """-log(u) to about an ulp: u = 2^e m with m near 1, and log m = 2 atanh((m - 1) / (m + 1))."""
    bits = bits_of(uniform) + (_ONE - _ROOT_HALF)
    minus_e = (2.0**52 + 1023.0) - from_bits((bits >> _U(52)) | _WHOLE)
    m = from_bits((bits & _FRACTION) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    low = fused(z2, fused(z, _P[3], _P[2]), fused(z, _P[1], _P[0]))
    high = fused(z2, _P[6], fused(z, _P[5], _P[4]))
    return fused(minus_e, math.log(2.0), s * fused(-z, fused(z2 * z2, high, low), -2.0))


@helper
def uniform(stream: Words) -> float:
    value, stream[0], stream[1], stream[2], stream[3] = step(stream[0], stream[1], stream[2], stream[3])
    return value


@routine
def poisson(stream: Words, mean: float) -> float:
    """By inversion for a small mean, else by Hörmann's PTRS (Insurance: Math. and Econ. 12, 1993)."""
    if mean < 10.0:
        count, left = 0.0, uniform(stream)
        if left < 1.0 - mean:
            return 0.0
        chance = math.exp(-mean)
        while left > chance > 0.0:
            left -= chance
            count += 1.0
            chance *= mean / count
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        count = np.floor((2.0 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2.0):
            return count
        if count >= 0.0 and (edge >= 0.013 or v <= edge):
            hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if math.log(hat) <= _log_poisson(count, mean):
                return count


@routine
def _log_poisson(count: float, mean: float) -> float:
    if count < 1e4:
        return count * math.log(mean) - mean - math.lgamma(count + 1.0)
    # Stirling's series, since the terms above cancel for a large mean.
    gap = count - mean
    return gap - count * math.log1p(gap / mean) - 0.5 * math.log(2 * math.pi * count) - 1 / (12 * count)
