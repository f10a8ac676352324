"""Quartics on the interval from 0 to 1, each a tuple of its coefficients in rising powers."""

import math

from epika.backends.jit.codegen import larger, pick, smaller
from epika.backends.jit.subroutines import inlined, subroutine

Quartic = tuple[float, float, float, float, float]
_HALVINGS = 44


@inlined
def constant(value: float) -> Quartic:
    return value, 0.0, 0.0, 0.0, 0.0


@inlined
def value_at(c: Quartic, x: float) -> float:
    return (((c[4] * x + c[3]) * x + c[2]) * x + c[1]) * x + c[0]


@inlined
def _slope_at(c: Quartic, x: float) -> float:
    return ((4.0 * c[4] * x + 3.0 * c[3]) * x + 2.0 * c[2]) * x + c[1]


@inlined
def mean(c: Quartic) -> float:
    return c[0] + 0.5 * c[1] + c[2] * (1 / 3) + 0.25 * c[3] + 0.2 * c[4]


@inlined
def plus(c: Quartic, weight: float, d: Quartic) -> Quartic:
    """Returns `c + weight * d`."""
    return (
        c[0] + weight * d[0],
        c[1] + weight * d[1],
        c[2] + weight * d[2],
        c[3] + weight * d[3],
        c[4] + weight * d[4],
    )


@inlined
def restricted(c: Quartic, x: float, width: float) -> Quartic:
    """Returns the quartic that goes through the stretch from `x` to `x + width`."""
    second, third, square = (6.0 * c[4] * x + 3.0 * c[3]) * x + c[2], 4.0 * c[4] * x + c[3], width * width
    return value_at(c, x), _slope_at(c, x) * width, second * square, third * square * width, c[4] * square**2


@inlined
def bounds(c: Quartic, left: float, right: float) -> tuple[float, float]:
    """Bounds the values on a stretch. Where the quartic is surely monotone, they are those at the ends."""
    first, last, x, r = value_at(c, left), value_at(c, right), 0.5 * (left + right), 0.5 * (right - left)
    bend = abs((12.0 * c[4] * x + 6.0 * c[3]) * x + 2.0 * c[2])
    bend += r * (abs(24.0 * c[4] * x + 6.0 * c[3]) + 12.0 * r * abs(c[4]))
    bulge = pick(abs(_slope_at(c, x)) > r * bend, 0.0, 0.5 * r * r * bend)
    return smaller(first, last) - bulge, larger(first, last) + bulge


@inlined
def gains(c: Quartic) -> tuple[float, float]:
    """Returns a bound on the rise above the first value, from the Bernstein form, and the rise at the end."""
    whole = c[1] + c[2] + c[3] + c[4]
    inner = larger(0.5 * c[1] + c[2] * (1 / 6), 0.75 * c[1] + 0.5 * c[2] + 0.25 * c[3])
    return larger(larger(inner, 0.25 * c[1]), larger(whole, 0.0)), whole


@inlined
def is_steep(c: Quartic, margin: float) -> bool:
    """Tests whether the slope surely keeps its sign, and stays further from zero than a margin."""
    slopes = c[1], c[1] + c[2] * (2 / 3), c[1] + c[2] * (4 / 3) + c[3], _slope_at(c, 1.0)  # in Bernstein form
    return min(*slopes) > margin or max(*slopes) < -margin


@subroutine
def summit(c: Quartic) -> float:
    """Returns the first place of the largest value. The slope is monotone between points of inflection."""
    a, b, gain = 6.0 * c[4], 3.0 * c[3], (0.0, c[1], c[2], c[3], c[4])
    q = -0.5 * (b + math.copysign(math.sqrt(larger(b * b - 4.0 * a * c[2], 0.0)), b))
    one, other = clipped(q / a), clipped(c[2] / q)
    best = start = 0.0
    for end in (min(one, other), max(one, other), 1.0):
        left, right = start, end
        for _ in range(_HALVINGS if _slope_at(c, left) > 0.0 > _slope_at(c, right) else 0):
            middle = 0.5 * (left + right)
            left, right = (middle, right) if _slope_at(c, middle) > 0.0 else (left, middle)
        best, start = right if value_at(gain, right) > value_at(gain, best) else best, end
    return best


@inlined
def clipped(x: float) -> float:
    """Returns the nearest place from 0 to 1, or 1 for NaN."""
    return pick(x < 1.0, pick(x > 0.0, x, 0.0), 1.0)
