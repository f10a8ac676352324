"""Chooses the length of a leap, so that no rate changes much over it.

A mass-action rate changes in proportion to its counts, so it is enough to limit those, as Cao, Gillespie and
Petzold do (J. Chem. Phys. 124, 2006). Any other rate may be steep. It is bounded by interval arithmetic over
all the counts and times that the leap may reach.
"""

import math
from typing import NamedTuple

import numpy as np

from epika.backends.jit.bytecode import VALID, execute
from epika.backends.jit.intervals import enclose
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.rejection.tables import Scratch, Tables
from epika.compiler.ir.arrays import Floats, Indices

_U = np.uint64
_SMALL = 20.0
"""Channels that take from a count below this, or add to one that a rate reads, fire one by one."""
_WORTH = 2.0
"""A leap costs about this many exact events for each channel."""


class Leap(NamedTuple):
    rates: Floats  # by channel, at the start of the leap
    halfway: Floats
    drift: Floats  # by register: mean change in unit time
    spread: Floats  # its variance
    outflow: Floats
    before: Floats  # by slot
    always_exact: Indices  # by channel
    counts: Indices  # the registers of slots and sums that some root reads
    steep: Indices  # the channels whose rate for each match depends on counts or on time
    species: int
    tolerance: float


@subroutine
def find_rates(tables: Tables, work: Scratch, rates: Floats) -> None:
    execute(tables.code, tables.code_starts[0], tables.code_starts[-1], work.registers)
    for channel in range(len(rates)):
        rates[channel] = work.registers[tables.results[channel]]


@subroutine
def bounds_of(tables: Tables, work: Scratch, root: int) -> tuple[float, float]:
    enclose(tables.code, tables.code_starts[root], tables.code_starts[root + 1], work.low, work.high)
    return work.low[tables.results[root]], work.high[tables.results[root]]


@subroutine
def choose(tables: Tables, work: Scratch, leap: Leap, truth: Floats, longest: float) -> float:
    """Returns the length, or 0 if exact events are cheaper.

    Enables the channels that must fire one by one.
    """
    find_rates(tables, work, leap.rates)
    lumped = _moments(tables, work, leap)
    length, shortest = longest, (10.0 + _WORTH * len(leap.rates)) / lumped
    turnover = min(0.3, 10 * leap.tolerance)
    for register in leap.counts:
        count, firings = abs(work.registers[register]), 1.0
        if count < _SMALL and _feeds_a_lump(tables, work, leap, register):
            firings = turnover / 3  # One firing changes that rate greatly, so most leaps must have none.
        allowed = leap.tolerance * count
        length = min(length, max(allowed, firings) / abs(leap.drift[register]))
        length = min(length, max(allowed * allowed, firings) / leap.spread[register])
        # Flows that balance have no drift, yet a leap longer than their turnover would be unstable.
        length = min(length, turnover * max(count, _SMALL) / leap.outflow[register])
    while length >= shortest:
        if len(leap.steep) + len(truth):
            _open_box(tables, work, leap, length, leap.tolerance / turnover)
        if _conditions_hold(tables, work, leap, truth) and _rates_hold(tables, work, leap, length):
            return length
        length *= 0.5
    return 0.0


@inlined
def _moments(tables: Tables, work: Scratch, leap: Leap) -> float:
    """Finds how fast each count changes, and returns the total rate of the channels that may be lumped."""
    for register in leap.counts:
        leap.drift[register] = leap.spread[register] = leap.outflow[register] = 0.0
    lumped = 0.0
    for channel in range(len(leap.rates)):
        rate, exact = leap.rates[channel], leap.always_exact[channel] != 0
        for index in range(_U(tables.update_starts[channel]), _U(tables.update_starts[channel + 1])):
            target, change = tables.targets[index], work.registers[tables.sources[index]]
            if rate > 0.0:
                leap.drift[target] += rate * change
                leap.spread[target] += rate * change * change
                leap.outflow[target] += rate * max(-change, 0.0)
            read = tables.reader_starts[target] < tables.reader_starts[_U(target + 1)]
            exact |= read and target < leap.species and work.registers[target] < _SMALL * abs(change)
        work.enabled[channel] = exact
        lumped += 0.0 if exact and rate >= 0.0 else rate
    return lumped


@inlined
def _feeds_a_lump(tables: Tables, work: Scratch, leap: Leap, register: int) -> bool:
    found = False
    for index in range(tables.reader_starts[register], tables.reader_starts[register + 1]):
        found |= tables.readers[index] < len(leap.rates) and not work.enabled[tables.readers[index]]
    return found


@inlined
def _open_box(tables: Tables, work: Scratch, leap: Leap, length: float, stiffness: float) -> None:
    """Sets the range of the time, and of each count to five standard deviations.

    A share of the outflow is added, so that a leap is also short beside the time in which a steep rate
    restores a balance.
    """
    work.low[tables.clock], work.high[tables.clock] = (
        work.registers[tables.clock],
        work.registers[tables.clock] + length,
    )
    for register in leap.counts:
        count, change = work.registers[register], 1.5 * leap.drift[register] * length
        noise = max(
            5.0 * math.sqrt(leap.spread[register] * length), stiffness * leap.outflow[register] * length
        )
        low, high = count + min(change, 0.0) - noise, count + max(change, 0.0) + noise
        if register < leap.species or register > tables.clock:
            low, high = max(np.ceil(low), 0.0), np.floor(high)
        work.low[register], work.high[register] = low, high


@inlined
def _rates_hold(tables: Tables, work: Scratch, leap: Leap, length: float) -> bool:
    """Tests whether each steep rate changes by less than the tolerance, or by a tiny fraction of a firing."""
    for channel in leap.steep:
        high, change = bounds_of(tables, work, channel)[1], 0.0
        for row in range(tables.code_starts[channel], tables.code_starts[channel + 1]):
            result = tables.code[row, 1]
            if tables.code[row, 0] == VALID and work.high[result] > 0.0:
                change = max(change, 1.0 - work.low[result] / work.high[result])
        if not high < math.inf or (
            change > 2.0 * leap.tolerance and change * high * length > leap.tolerance**2
        ):
            return False
    for channel in leap.steep:  # A lump could fire a channel where its rate is zero.
        work.enabled[channel] |= work.low[tables.results[channel]] == 0.0 < work.high[tables.results[channel]]
    return True


@inlined
def _conditions_hold(tables: Tables, work: Scratch, leap: Leap, truth: Floats) -> bool:
    for condition in range(len(truth)):
        low, high = bounds_of(tables, work, len(leap.rates) + condition)
        if truth[condition] >= 0.0 and not low == truth[condition] == high:
            return False
    return True
