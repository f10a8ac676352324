"""Random numbers for kernels: xoshiro256++ (Blackman and Vigna, ACM TOMS 47, 2021), one stream to a run.

It is written out here, with its logarithm, so that the same code serves one run and a vector of them.
"""

import math

import numpy as np

from epika.backends.jit.codegen import Value, bits_of, from_bits, fused, traced
from epika.backends.jit.subroutines import inlined, subroutine
from epika.compiler.ir.arrays import Words

_U = np.uint64
_ONE, _ROOT_HALF, _WHOLE, _FRACTION = 0x3FF0 << 48, 0x3FE6A09E667F3BCD, 0x4330 << 48, 2**52 - 1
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


@traced
def step(a: Value, b: Value, c: Value, d: Value) -> tuple[Value, Value, Value, Value, Value]:
    """Returns a number strictly between 0 and 1, and the next state."""
    bits = a + d
    bits = ((bits << 23) | (bits >> 41)) + a
    c, d = c ^ a, d ^ b
    uniform = from_bits((bits >> 12) | _ONE) - (1.0 - 2.0**-53)
    return uniform, a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)


@traced
def minus_log(uniform: Value) -> Value:
    """Returns -log(u) to about an ulp: u = 2^e m with m near 1, and log m = 2 atanh((m - 1) / (m + 1))."""
    bits = bits_of(uniform) + (_ONE - _ROOT_HALF)
    minus_e = (2.0**52 + 1023.0) - from_bits((bits >> 52) | _WHOLE)
    m = from_bits((bits & _FRACTION) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    low = fused(z2, fused(z, _P[3], _P[2]), fused(z, _P[1], _P[0]))
    high = fused(z2, _P[6], fused(z, _P[5], _P[4]))
    return fused(minus_e, math.log(2.0), s * fused(-z, fused(z2 * z2, high, low), -2.0))


@inlined
def uniform(stream: Words) -> float:
    value, stream[0], stream[1], stream[2], stream[3] = step(stream[0], stream[1], stream[2], stream[3])
    return value


@inlined
def step_back(stream: Words) -> None:
    """Undoes one `step`, so that the same number is drawn again."""
    mixed = (stream[3] >> _U(45)) | (stream[3] << _U(19))
    a, b = stream[0] ^ mixed, stream[1] ^ stream[2]
    b ^= b << _U(17)
    b ^= b << _U(34)
    stream[0], stream[1], stream[2], stream[3] = a, b, stream[1] ^ b ^ a, mixed ^ b


@subroutine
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


@subroutine
def _log_poisson(count: float, mean: float) -> float:
    if count < 1e4:
        return count * math.log(mean) - mean - math.lgamma(count + 1.0)
    # Stirling's series, since the terms above cancel for a large mean.
    gap = count - mean
    return gap - count * math.log1p(gap / mean) - 0.5 * math.log(2 * math.pi * count) - 1 / (12 * count)


@subroutine
def binomial(stream: Words, trials: float, chance: float) -> float:
    """Draws by inversion for a small mean, else by Hörmann's BTRS (J. Stat. Comput. Simul. 46, 1993)."""
    p = min(chance, 1.0 - chance)
    mean, odds, count = trials * p, p / (1.0 - p), 0.0
    if 0.0 < mean < 10.0:
        left = uniform(stream)
        mass = 1.0 if left < 1.0 - mean else math.exp(trials * math.log1p(-p))
        while left > mass > 0.0 and count < trials:
            left -= mass
            count += 1.0
            mass *= odds * (trials - count + 1.0) / count
    elif mean >= 10.0:
        sd = math.sqrt(mean * (1.0 - p))
        b = 1.15 + 2.53 * sd
        a, mode = -0.0873 + 0.0248 * b + 0.01 * p, np.floor((trials + 1.0) * p)
        while True:
            u, v = uniform(stream) - 0.5, uniform(stream)
            edge = 0.5 - abs(u)
            count = np.floor((2.0 * a / edge + b) * u + mean + 0.5)
            if edge >= 0.07 and v <= 0.92 - 4.2 / b:
                break
            if 0.0 <= count <= trials:
                # A binomial mass is in proportion to the product of two Poisson masses.
                ratio = _log_poisson(count, mean) + _log_poisson(trials - count, trials - mean)
                ratio -= _log_poisson(mode, mean) + _log_poisson(trials - mode, trials - mean)
                if math.log(v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b)) <= ratio:
                    break
    return count if chance <= 0.5 else trials - count
