"""Runs bytecode on intervals, to bound a rate over a range of counts and times.

If the upper bound is NaN, the value may be NaN or anything else. If the lower one is too, the value is surely
NaN, and so a comparison with it is surely false. Rounding is monotone, so the bounds
hold for the values as computed, with no outward rounding.
"""

import math

import numpy as np

from epika.backends.jit import bytecode as m
from epika.backends.jit.bytecode import operate
from epika.backends.jit.codegen import larger, pick, smaller
from epika.backends.jit.subroutines import subroutine
from epika.compiler.ir.arrays import Floats, Indices

_UNKNOWN = (-math.inf, math.nan)


@subroutine
def enclose(table: Indices, start: int, end: int, low: Floats, high: Floats) -> bool:
    """Bounds the result of each instruction, and returns whether a rate may be negative.

    The bounds of such a rate hold wherever it is not negative, and are not both 0.
    """
    doubt, lo, hi = False, 0.0, 0.0
    for row in range(np.uint64(start), np.uint64(end)):
        op, first, second, third = table[row, 0], table[row, 2], table[row, 3], table[row, 4]
        a0, a1, b0, b1 = low[first], high[first], low[second], high[second]
        if op == m.FURTHER_GATE:  # a rate is never below zero, having passed VALID
            lo, hi = lo + pick(a0 > 0.0, a0 * b0, 0.0), hi + pick(a1 <= 0.0, 0.0, a1 * b1)
            if lo <= hi:
                low[table[row, 1]], high[table[row, 1]] = lo, hi
                continue
            op = m.GATE
        if op == m.GATE:
            lo = low[third] + pick(a0 > 0.0, a0 * b0, 0.0)
            hi = high[third] + pick(a1 <= 0.0, 0.0, a1 * b1)
        elif op == m.ADD:
            lo, hi = a0 + b0, a1 + b1
        elif op == m.SUB:
            lo, hi = a0 - b1, a1 - b0
        elif op == m.MUL:
            lo, hi = _hull(a0 * b0, a0 * b1, a1 * b0, a1 * b1)
            if first == second:
                lo = larger(lo, 0.0)
        elif op == m.DIV:
            lo, hi = _hull(a0 / b0, a0 / b1, a1 / b0, a1 / b1)
            if b0 <= 0.0 <= b1 and b0 < b1:
                lo, hi = _UNKNOWN
        elif op == m.VALID:
            lo, hi = a0, pick(a1 < math.inf, a1, math.nan)
            if -b0 <= a0 < 0.0:  # within the margin for rounding
                lo, hi = 0.0, larger(hi, 0.0)
            elif not a0 >= 0.0:
                lo, hi, doubt = 0.0, larger(hi, 1e-200), True
        elif op == m.IF:
            surely, maybe = _truth(a0, a1)
            lo, hi = (b0, b1) if surely else (low[third], high[third])
            if maybe and not surely:
                lo, hi = smaller(lo, b0), larger(hi, b1)
        elif a0 == a1 and b0 == b1:
            lo = hi = operate(op, a0, b0)
        elif m.LT <= op <= m.OR:
            surely, maybe = _logic(op, a0, a1, b0, b1)
            lo, hi = 1.0 * surely, 1.0 * maybe
        else:
            lo, hi = _function(op, a0, a1, b0, b1)
        if not lo <= hi:
            lo, hi = pick(_is_undefined(op, a0, a1, b0, b1, low[third]), math.nan, -math.inf), math.nan
        low[table[row, 1]], high[table[row, 1]] = lo, hi
    return doubt


@subroutine
def _is_undefined(op: int, a0: float, a1: float, b0: float, b1: float, c0: float) -> bool:
    """Tests whether an operation whose bounds came out as NaN gives NaN throughout."""
    if op == m.IF:
        surely, maybe = _truth(a0, a1)
        return (math.isnan(b0) or not maybe) and (math.isnan(c0) or surely)
    if op == m.GATE:
        return math.isnan(c0) or (a0 > 0.0 and math.isnan(b0))
    if op == m.POW and not (a0 == a1 and b0 == b1):
        fractional = b0 == b1 and b0 != np.floor(b0) and a0 > -math.inf
        return (
            (a1 < 0.0 and fractional)
            or (math.isnan(a0) and b0 * b1 > 0.0)
            or (math.isnan(b0) and (a0 > 1.0 or a1 < 1.0))
        )
    negative = m.LOG <= op <= m.SQRT and a1 < 0.0
    return math.isnan(a0) or math.isnan(b0) or (a0 == a1 and b0 == b1) or negative


@subroutine
def _hull(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    return smaller(smaller(a, b), smaller(c, d)), larger(larger(a, b), larger(c, d))


@subroutine
def _truth(low: float, high: float) -> tuple[bool, bool]:
    """Returns whether a value is surely true, and whether it may be. NaN is true, since it is not zero."""
    return (low > 0.0) | (high < 0.0) | math.isnan(low), (low != 0.0) | (high != 0.0)


@subroutine
def _logic(op: int, a0: float, a1: float, b0: float, b1: float) -> tuple[bool, bool]:
    if op <= m.EQ and (math.isnan(a0) or math.isnan(b0)):
        return False, False
    if op == m.LT:
        return a1 < b0, not a0 >= b1
    if op == m.LE:
        return a1 <= b0, not a0 > b1
    if op == m.EQ:
        return False, not (a1 < b0 or b1 < a0)
    a_surely, a_maybe = _truth(a0, a1)
    b_surely, b_maybe = _truth(b0, b1)
    if op == m.NOT:
        return not a_maybe, not a_surely
    if op == m.AND:
        return a_surely & b_surely, a_maybe & b_maybe
    return a_surely | b_surely, a_maybe | b_maybe


@subroutine
def _function(op: int, a0: float, a1: float, b0: float, b1: float) -> tuple[float, float]:
    """Bounds a function by its values at the corners, widened where it turns or jumps between them."""
    first, last = operate(op, a0, b0), operate(op, a1, b1)
    lo, hi = smaller(first, last), larger(first, last)
    if op == m.ABS and a0 < 0.0 < a1:
        lo = 0.0
    elif op == m.POW:
        lo, hi = _hull(first, last, a0**b1, a1**b0)
        if a0 < 0.0 and (b0 != b1 or (b0 < 0.0 and a1 >= 0.0)):
            return _UNKNOWN
        if a0 < 0.0 < a1:
            lo = smaller(lo, 0.0)
    elif op == m.MOD:
        if b0 <= 0.0 <= b1:
            return _UNKNOWN
        if b0 != b1 or np.trunc(a0 / b0) != np.trunc(a1 / b0) or first > last:
            size = larger(abs(b0), abs(b1))
            lo, hi = pick(a0 < 0.0, -size, 0.0 * a0), pick(a1 > 0.0, size, 0.0 * a1)
    elif m.SIN <= op <= m.COS:
        crest = 0.5 * math.pi if op == m.SIN else 0.0
        hi = pick(_passes(a0, a1, crest, 2 * math.pi), 1.0, hi)
        lo = pick(_passes(a0, a1, crest + math.pi, 2 * math.pi), -1.0, lo)
    elif op == m.TAN and _passes(a0, a1, 0.5 * math.pi, math.pi):
        return _UNKNOWN
    return lo, hi


@subroutine
def _passes(low: float, high: float, phase: float, period: float) -> bool:
    return np.ceil((low - phase) / period) <= (high - phase) / period
