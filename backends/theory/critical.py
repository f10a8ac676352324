"""Finds the values of one variable at which R0 crosses 1, given any function that computes R0."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize

from epika.compiler.ir.arrays import Floats

Curve = Callable[[Floats], Floats]
"""Maps values of the variable to R0, which is NaN where the model is not valid."""

_ONE = 1e-11
_EDGE_ROUNDS, _EDGE_POINTS = 8, 16


def crossings(curve: Curve, now: float, costly: bool = False) -> list[float]:
    """Scans a grid, which is smaller for a `costly` curve, and returns the refined crossings in rising order.

    Negative values are tried only if the current value, `now`, is negative.
    """
    values = _trials(now, costly)
    found = dict(zip(values.tolist(), _excess(curve(values)).tolist(), strict=True))

    def excess(value: float) -> float:
        if value not in found:
            found[value] = float(_excess(curve(np.array([value])))[0])
        return found[value]

    if not costly:
        for low, high in itertools.pairwise(sorted(found)):
            if math.isnan(found[low]) != math.isnan(found[high]):
                found.update(_approach(curve, *((high, low) if math.isnan(found[low]) else (low, high))))
    for low, high, sign in list(_dips(found)):
        optimize.minimize_scalar(
            lambda value, sign=sign: np.nan_to_num(sign * excess(value), nan=1.0),
            bounds=(low, high),
            options={"xatol": 1e-6 * (high - low)},
        )
    roots = (_root(excess, low, high) for low, high in list(_brackets(found)))
    return [root for root in roots if root is not None]


def _root(excess: Callable[[float], float], low: float, high: float) -> float | None:
    """Finds the crossing in a bracket, or None if R0 only jumps at 0, as when a population is emptied."""
    if low == high:
        return low
    tolerance = {"xtol": 1e-14 * (high - low), "rtol": 1e-12}
    root = optimize.brentq(lambda value: np.nan_to_num(excess(value)), low, high, disp=False, **tolerance)
    return None if 0 in (low, high) and abs(root) < 1e-6 * (high - low) else float(root)


def whole_crossings(curve: Curve, now: float) -> list[float]:
    """Bisects over an integer variable to find each first value at which R0 is on the other side of 1."""
    values = np.unique(np.round([0, 1, 2, 3, *(max(abs(now), 4) * 2.0 ** np.arange(-5, 3))]))
    found = dict(zip(values.tolist(), _excess(curve(values)).tolist(), strict=True))
    firsts = []
    for low, high in _brackets(found):
        while high - low > 1:
            middle = (low + high) // 2
            same = _excess(curve(np.array([middle])))[0] * found[low] > 0
            found[middle] = found[low] if same else found[high]
            low, high = (middle, high) if same else (low, middle)
        firsts.append(high)
    return firsts


def _excess(numbers: Floats) -> Floats:
    """Maps R0 to a number that has the sign of R0 - 1, and is finite even if R0 is not."""
    return 1 - 2 / (1 + numbers)


def _trials(now: float, costly: bool) -> Floats:
    scale = abs(now) if 0 < abs(now) < math.inf else 1.0
    if costly:
        values = scale * 2.0 ** np.arange(-7, 4.5, 0.5)
    else:
        wide, near = np.logspace(-9, 9, 37), np.logspace(-2, 2, 41)
        values = np.r_[0, scale * wide, scale * near, np.linspace(0, 1, 41), np.logspace(0, 3, 13)]
    return np.unique(np.concatenate([values, -values]) + 0.0 if now < 0 else values)


def _approach(curve: Curve, valid: float, invalid: float) -> Iterator[tuple[float, float]]:
    """Samples ever closer to the boundary between a valid value and an invalid one."""
    for _ in range(_EDGE_ROUNDS):
        values = np.linspace(valid, invalid, _EDGE_POINTS)
        excess = _excess(curve(values))
        end = max(int(np.argmax(np.isnan(excess))), 1)
        yield from zip(values[1:end].tolist(), excess[1:end].tolist(), strict=True)
        valid, invalid = values[end - 1], values[end]


def _dips(found: dict[float, float]) -> Iterator[tuple[float, float, float]]:
    """Yields the intervals in which R0 turns back from 1, and so may cross it twice between samples."""
    values = sorted(found)
    for low, middle, high in zip(values, values[1:], values[2:], strict=False):
        sign = math.copysign(1, found[middle])
        rises = [sign * (found[end] - found[middle]) for end in (low, high)]
        if all(each >= 0 for each in rises) and max(rises) > _ONE:
            yield low, high, sign


def _brackets(found: dict[float, float]) -> Iterator[tuple[float, float]]:
    """Yields pairs with R0 on either side of 1, or twice an end of the valid range at which R0 is 1."""
    for invalid, stretch in itertools.groupby(sorted(found), lambda value: math.isnan(found[value])):
        values = [] if invalid else list(stretch)
        clear = [value for value in values if abs(found[value]) > _ONE]
        if clear and values[0] == 0 != clear[0] and clear[0] > 0 and abs(found[0.0]) < _ONE:
            yield 0.0, 0.0
        yield from (pair for pair in itertools.pairwise(clear) if found[pair[0]] * found[pair[1]] < 0)
        if clear and values[-1] != clear[-1] and clear[-1] in values[-2:] and values[-1] < max(found):
            yield values[-1], values[-1]
