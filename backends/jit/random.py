"""Random numbers for kernels: xoshiro256++ (Blackman and Vigna, ACM TOMS 47, 2021), one stream to a run.

It is written out here, with its logarithm, so that the same code serves one run and a vector of them.
"""

import math

import numpy as np

from epika.backends.jit.codegen import Value, bits_of, from_bits, fused, ones, traced
from epika.backends.jit.subroutines import inlined, subroutine
from epika.compiler.ir.arrays import Floats, Words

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
def branch_off(source: Words, target: Words, key: int) -> None:
    """Starts a stream that is independent of `source` and of the streams for other keys, by SplitMix64."""
    for word in range(4):
        mixed = source[word] + _U(key + 1) * _U(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> _U(30))) * _U(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> _U(27))) * _U(0x94D049BB133111EB)
        target[word] = mixed ^ (mixed >> _U(31))


@inlined
def step_back(stream: Words) -> None:
    """Undoes one `step`, so that the same number is drawn again."""
    mixed = (stream[3] >> _U(45)) | (stream[3] << _U(19))
    a, b = stream[0] ^ mixed, stream[1] ^ stream[2]
    b ^= b << _U(17)
    b ^= b << _U(34)
    stream[0], stream[1], stream[2], stream[3] = a, b, stream[1] ^ b ^ a, mixed ^ b


def _ziggurat(layers: int = 256, tail: float = 3.6541528853610088) -> tuple[Floats, Floats]:
    """Returns the widths and the heights of layers of equal area under exp(-x^2 / 2), from the base up."""
    height = math.exp(-0.5 * tail * tail)
    area = tail * height + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
    widths = [area / height, tail]
    for _ in range(layers - 2):
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    edges = np.array([*widths, 0.0])
    return edges, np.exp(-0.5 * edges**2)


_WIDTHS, _HEIGHTS = _ziggurat()


@inlined
def normal(stream: Words) -> float:
    """Draws a standard normal by Marsaglia and Tsang's ziggurat (J. Stat. Softw. 5, 2000)."""
    while True:
        scaled = 256.0 * uniform(stream)
        layer = _U(np.int64(scaled))
        value = (2.0 * (scaled - np.floor(scaled)) - 1.0) * _WIDTHS[layer]
        if abs(value) >= _WIDTHS[layer + _U(1)]:
            value = _normal_at_edge(stream, layer, value)
        if not math.isnan(value):
            return value


@subroutine
def _normal_at_edge(stream: Words, layer: np.uint64, value: float) -> float:
    """Deals with a point that may lie above the curve, or in the tail. Returns NaN to reject it."""
    if layer:
        height = _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + _U(1)] - _HEIGHTS[layer])
        return value if 2.0 * minus_log(height) > value * value else math.nan
    while True:
        beyond = minus_log(uniform(stream)) / _WIDTHS[1]
        if 2.0 * minus_log(uniform(stream)) > beyond * beyond:
            return math.copysign(_WIDTHS[1] + beyond, value)


@subroutine
def gamma(stream: Words, shape: float) -> float:
    """Draws from a gamma distribution of unit scale (Marsaglia and Tsang, ACM TOMS 26, 2000)."""
    d = shape - 1 / 3 + (shape < 1)
    while True:
        x = normal(stream)
        step = x / math.sqrt(9 * d)
        v, u = (1 + step) * (1 + step) * (1 + step), uniform(stream)
        if v > 0 and (u < 1 - 0.0331 * x * x * x * x or math.log(u) < x * x / 2 + d * (1 - v + math.log(v))):
            return d * v * (uniform(stream) ** (1 / shape) if shape < 1 else 1.0)


@inlined
def poisson(stream: Words, mean: float) -> float:
    if mean >= 3.0:
        return poisson_quantile(mean, normal(stream))
    chance = uniform(stream)
    return 0.0 if chance < 1.0 - mean else _poisson_by_sum(mean, chance)


@inlined
def poisson_quantile(mean: float, score: float) -> float:
    """Returns the Poisson quantile at a standard normal score, for a mean of 3 or more.

    Giles's expansion (ACM TOMS 42, 2016) settles the whole number unless its error could reach across one.
    """
    sd, square = math.sqrt(mean), score * score
    inverse = 1.0 / sd
    middle = mean + sd * score + (2.0 + square) * (1 / 6 - score * inverse * (1 / 72))
    error = (0.04 + square * (0.02 + 0.01 * square)) * inverse * inverse
    count = np.floor(middle + error)
    if count <= middle - error:
        return max(count, 0.0)
    return _poisson_by_sum(mean, 0.5 * math.erfc(-score * math.sqrt(0.5)))


@subroutine
def _poisson_by_sum(mean: float, chance: float) -> float:
    """Returns a Poisson quantile by adding up the probabilities, from where they cease to be negligible."""
    count = 0.0 if mean < 150.0 else np.floor(mean - 12.0 * math.sqrt(mean))
    mass = math.exp(_log_poisson(count, mean) if count else -mean)
    while chance > mass and (count < mean or mass > 1e-18):
        chance -= mass
        count += 1.0
        mass *= mean / count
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


@inlined
def heads(stream: Words, tosses: float) -> float:
    """Draws the number of heads in some tosses of a fair coin."""
    if tosses > 200.0:
        return binomial(stream, tosses, 0.5)
    count = 0
    for left in range(int(tosses), 0, -50):
        bits = bits_of(1.0 + uniform(stream)) >> _U(1) & ((_U(1) << _U(min(left, 50))) - _U(1))
        count += ones(bits)
    return float(count)
