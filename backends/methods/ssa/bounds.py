"""Keeps bounds on every rate that hold while each count stays in its box and the time in its window."""

import math

import numpy as np

from epika.backends.jit.bytecode import execute
from epika.backends.jit.cache import helper
from epika.backends.jit.intervals import enclose
from epika.backends.methods.ssa.layout import STALE, Scratch, Tables
from epika.backends.runtime.batch import BAD_RATE, FLIPPED, REACHED
from epika.compiler.ir.arrays import Floats

_U = np.uint64
_BOX = 0.04
INSTANT = 1e-13
"""The shortest window, relative to the stop. Within one, the time counts as still."""
_DOUBTFUL = 1e-4
"""A window is not made shorter than this only because a rate cannot be shown to stay above zero in it."""


@helper
def open_box(work: Scratch, register: int) -> None:
    value = work.registers[register]
    reach = np.floor(_BOX * abs(value) + 0.4 * math.sqrt(abs(value)))
    work.low[register], work.high[register] = value - reach, value + reach


@helper
def mark_readers(tables: Tables, work: Scratch, register: int) -> None:
    """Puts the roots that read a register on the stack of stale ones."""
    stale = work.tallies[STALE]
    for index in range(_U(tables.reader_starts[register]), _U(tables.reader_starts[_U(register + 1)])):
        root = tables.readers[index]
        work.stale[_U(stale)] = root
        stale += work.enabled[root] & ~work.is_stale[root] & 1
        work.is_stale[root] = work.enabled[root]
    work.tallies[STALE] = stale


@helper
def bound(tables: Tables, work: Scratch, root: int, truth: Floats, stop: float) -> int:
    """Narrows boxes, then the window, until the root's bounds will do. That spoils no other bound."""
    channels, clock, result = len(tables.instant), _U(tables.clock), tables.results[root]
    exact = root >= channels or tables.instant[root] != 0
    if root >= channels and truth[root - channels] < 0.0:
        return REACHED
    first, last, boxed = tables.code_starts[root], tables.code_starts[_U(root + 1)], True
    while True:
        doubt = enclose(tables.code, first, last, work.low, work.high)
        low, high = work.low[result], work.high[result]
        usable = low == high if exact else high < math.inf
        window = min(work.high[clock], stop) - work.low[clock]
        if doubt and not boxed:
            execute(tables.code, first, last, work.registers)
            if math.isnan(work.registers[result]):
                return BAD_RATE
        if usable and not (doubt and high > 0.0 and (boxed or window > _DOUBTFUL * stop)):
            break
        if boxed:
            for index in range(_U(tables.read_starts[root]), _U(tables.read_starts[_U(root + 1)])):
                count = tables.reads[index]
                work.low[count] = work.high[count] = work.registers[count]
            boxed = False
        elif work.low[clock] < work.registers[clock]:
            work.low[clock] = work.registers[clock]
        elif window > 0.0:
            work.high[clock] = work.low[clock] + (0.5 * window if window > INSTANT * stop else 0.0)
        else:
            return BAD_RATE
    if root >= channels:
        return FLIPPED if low != truth[root - channels] else REACHED
    work.floors[root] = 0.0 if doubt else low
    _set_leaf(work.trees, tables.instant[root], root, high)
    return REACHED


@helper
def _set_leaf(trees: Floats, which: int, channel: int, value: float) -> None:
    """Each sum is made afresh from its two parts, so none drifts."""
    width = _U(len(trees) >> 2)
    base, node = _U(2) * width * _U(which), width + _U(channel)
    trees[base + node] = value
    while node > _U(1):
        value += trees[base + (node ^ _U(1))]
        node >>= _U(1)
        trees[base + node] = value
