"""Decides when two times are the same moment.

Times that are equal on paper, such as `168 * (1/24)` and 7, differ by rounding errors. Every time that is
computed (a row, a timeline entry, an agent's timer, a point of a series) is therefore replaced by the
canonical number for its moment, and then compared exactly.
"""

import math
from dataclasses import dataclass

import numpy as np

from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.expr import Expr

MOMENT = 2e-13
"""A relative stretch of time that is longer than any change that `snap` makes."""
_ROUNDING = 4e-15
"""The relative error that a few operations may have left in a time."""
_COINCIDENCE = 1e-3
"""A fraction counts only if one that simple comes this close to a random number with a smaller chance."""


@dataclass(frozen=True)
class Now(Expr):
    """The time of the latest breakpoint. Unlike `Time`, it is constant until the next one."""


def snap_time(time: float, size: float = 0.0) -> float:
    """Returns the simple fraction that a time is within rounding error of, or else 14 significant digits.

    For a difference, `size` is the magnitude of its terms, which decides the rounding error. Kernels compile
    this very function, so it keeps to what numba supports.
    """
    if time == np.floor(time) or math.isnan(time):
        return time
    size = max(abs(time), abs(size))
    error, rest = _ROUNDING * size, time
    numerator, denominator, last_numerator, last_denominator = 1.0, 0.0, 0.0, 1.0
    while True:  # over the convergents of the continued fraction
        whole = np.floor(rest)
        numerator, last_numerator = whole * numerator + last_numerator, numerator
        denominator, last_denominator = whole * denominator + last_denominator, denominator
        if denominator > 1.0 and denominator * denominator * error > _COINCIDENCE:
            break
        if abs(numerator / denominator - time) <= error:
            return float(numerator / denominator)
        if rest - whole < 1e-20:
            break
        rest = 1.0 / (rest - whole)
    scale = 10.0 ** min(max(13.0 - np.floor(math.log10(size)), 0.0), 300.0)
    return float(np.rint(time * scale) / scale)


def snap(times: Floats, size: Floats | float = 0.0) -> Floats:
    """Does for a whole array what `snap_time` does for one time."""
    result = np.array(times, float)
    fractional = result > np.floor(result)
    if not fractional.any():
        return result
    rest = times = result[fractional]
    size = np.maximum(np.abs(result), np.abs(size))[fractional]
    scale = 10.0 ** np.clip(13.0 - np.floor(np.log10(size)), 0.0, 300.0)
    snapped, error, going = np.rint(times * scale) / scale, _ROUNDING * size, np.ones(len(times), bool)
    fraction, last = np.array([[1.0], [0.0]]), np.array([[0.0], [1.0]])
    with np.errstate(all="ignore"):
        while going.any():
            whole = np.floor(rest)
            fraction, last = whole * fraction + last, fraction
            going &= (fraction[1] <= 1.0) | (fraction[1] * fraction[1] * error <= _COINCIDENCE)
            found = going & (np.abs(fraction[0] / fraction[1] - times) <= error)
            snapped = np.where(found, fraction[0] / fraction[1], snapped)
            going &= ~found & (rest - whole >= 1e-20)
            rest = 1.0 / (rest - whole)
    result[fractional] = snapped
    return result
