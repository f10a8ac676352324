"""Draws a binomial or Poisson number in each of `LANES` runs at once, by inversion in SIMD vectors.

The work array is laid out as [field][lane]. A lane's numbers do not depend on its neighbours.
"""

import math

import numpy as np
from llvmlite import ir
from numba import types

from epika.backends.jit.codegen import Value, bits_of, from_bits, fused, pick, traced
from epika.backends.jit.random import binomial, minus_log, poisson, step
from epika.backends.jit.subroutines import inlined, subroutine
from epika.compiler.ir.arrays import Floats, Words

LANES = 32
VECTOR = 8
# The fields. A draw has TRIALS tries, each of which succeeds with the chance 1 - exp(-HAZARD), and gives
# COUNT. If TRIALS is `POISSON`, it is a Poisson number with the mean HAZARD.
STREAM, TRIALS, HAZARD, COUNT, _FALL, _MASS, _LEFT, _RATIO, FIELDS = 0, *range(4 * LANES, 12 * LANES, LANES)
POISSON = -1.0
_MOST_INVERTED = 64.0  # as a mean; past this, a rejection sampler is quicker
_AT_ONCE = 8
_INVERSES = 1 / np.arange(1.0, 257.0)
_SHORT_OF_ONE = 1 - 1e-12  # The chances add up to more than this, despite rounding.
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)  # in two parts, of which the first multiplies exactly
_SHIFT = 1.5 * 2.0**52


def _exponential(x: Value) -> tuple[Value, Value]:
    """Returns a power of two, s, and a number r with exp(x) = s * (1 + r), for |x| < 700."""
    shifted = fused(x, 1 / math.log(2), _SHIFT)
    whole = shifted - _SHIFT
    rest = fused(whole, -_LOG_2[1], fused(whole, -_LOG_2[0], x))
    square, terms = rest * rest, [1 / math.factorial(power) for power in range(2, 14)]
    pairs = [fused(rest, high, low) for low, high in zip(terms[::2], terms[1::2], strict=True)]
    series = pairs.pop()
    for pair in reversed(pairs):
        series = fused(series, square, pair)
    return from_bits((bits_of(shifted) + 1023) << 52), fused(series, square, rest)


def any_of(flags: Value) -> Value:
    bits = flags.builder.bitcast(flags.ir, ir.IntType(flags.lanes))
    return Value(flags.builder, flags.builder.icmp_unsigned("!=", bits, bits.type(0)), types.boolean)


@traced
def _begin(work: Value) -> None:
    """Draws a uniform number in each lane, and finds the chance of no success. A large draw gets COUNT -1."""
    for lane in work.loop(LANES, VECTOR):
        own = work.at(lane)
        chance, *stream = step(*(bits_of(own.load(STREAM + word * LANES, VECTOR)) for word in range(4)))
        for word, value in enumerate(stream):
            own.store(STREAM + word * LANES, from_bits(value))
        trials, hazard = own.load(TRIALS, VECTOR), own.load(HAZARD, VECTOR)
        mean = pick(trials == 0, 0.0, abs(trials) * hazard)
        small = mean <= _MOST_INVERTED
        scale, rest = _exponential(pick(small, -mean, 0.0))
        mass = fused(scale, rest, scale)
        scale, rest = _exponential(pick(hazard <= _MOST_INVERTED, hazard, 0.0))
        odds = pick(trials < 0, hazard, fused(scale, rest, scale - 1.0))
        own.store(_RATIO, pick(small & (trials != 0), abs(trials) * odds, 0.0))
        own.store(_FALL, pick(trials < 0, 0.0, odds))
        own.store(_MASS, mass)
        own.store(_LEFT, fused(chance, _SHORT_OF_ONE, -mass))
        own.store(COUNT, pick(small, 0.0, -1.0))


@traced
def _count_on(lanes: Value, inverses: Value) -> Value:
    """Tries the next counts in a vector of lanes, and says whether any lane must go further.

    The chance of count k is that of k - 1, times RATIO over k. RATIO falls as the trials are used up.
    """
    ratio, fall, mass, left, found = (
        lanes.load(field, VECTOR) for field in (_RATIO, _FALL, _MASS, _LEFT, COUNT)
    )
    for place in range(_AT_ONCE):
        found = found + pick(left > 0, 1.0, 0.0)
        mass, ratio = mass * (ratio * inverses.load(place)), ratio - fall
        ratio, left = pick(ratio > 0, ratio, 0.0), left - mass
    for field, value in ((_RATIO, ratio), (_MASS, mass), (_LEFT, left), (COUNT, found)):
        lanes.store(field, value)
    return any_of(left > 0)


@traced
def share_as_hazard(work: Value) -> None:
    """Given in HAZARD the chance that a try fails, puts the hazard there."""
    for lane in work.loop(LANES, VECTOR):
        fails = work.load(lane + HAZARD, VECTOR)
        work.store(lane + HAZARD, pick(fails > 1e-300, abs(minus_log(fails)), math.inf))


@subroutine
def draw(work: Floats, stream: Words) -> None:
    """`stream` is working memory."""
    _begin(work)
    for first in range(0, LANES, VECTOR):
        count = 0
        while _count_on(work[first:], _INVERSES[count:]) and count < len(_INVERSES) - _AT_ONCE:
            count += _AT_ONCE
    for lane in range(np.uint64(LANES)):
        if work[np.uint64(COUNT) + lane] < 0.0:
            _draw_large(work[lane:], stream)


@inlined
def _draw_large(lane: Floats, stream: Words) -> None:
    for word in range(4):
        stream[word] = bits_of(lane[STREAM + word * LANES])
    trials, hazard = lane[TRIALS], lane[HAZARD]
    lane[COUNT] = poisson(stream, hazard) if trials < 0.0 else binomial(stream, trials, -math.expm1(-hazard))
    for word in range(4):
        lane[STREAM + word * LANES] = from_bits(stream[word])
