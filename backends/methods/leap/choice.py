"""Chooses the length of a leap, after Cao, Gillespie and Petzold (J. Chem. Phys. 124, 2006)."""

import math
from typing import NamedTuple

import numpy as np

from epika.backends.jit.bytecode import execute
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
    species: int
    tolerance: float


@subroutine
def find_rates(tables: Tables, work: Scratch, rates: Floats) -> None:
    execute(tables.code, tables.code_starts[0], tables.code_starts[-1], work.registers)
    for channel in range(len(rates)):
        rates[channel] = work.registers[tables.results[channel]]


@subroutine
def choose(tables: Tables, work: Scratch, leap: Leap, truth: Floats, longest: float) -> float:
    """The length, or 0 if exact steps are cheaper. Enables just the channels that must fire one by one."""
    find_rates(tables, work, leap.rates)
    lumped = _moments(tables, work, leap)
    length, shortest = longest, (10.0 + _WORTH * len(leap.rates)) / lumped
    for register in leap.counts:
        count = abs(work.registers[register])
        allowed = max(leap.tolerance * count, 1.0)
        length = min(length, allowed / abs(leap.drift[register]), allowed * allowed / leap.spread[register])
        # Flows that balance have no drift, yet a leap longer than their turnover would be unstable.
        length = min(length, min(0.3, 10 * leap.tolerance) * max(count, _SMALL) / leap.outflow[register])
    while length >= shortest:
        if _rates_hold(tables, work, leap, length) and _conditions_hold(tables, work, leap, truth, length):
            return length
        length *= 0.5
    return 0.0


@inlined
def _moments(tables: Tables, work: Scratch, leap: Leap) -> float:
    """Gives the total rate of the channels that may be lumped."""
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
def _rates_hold(tables: Tables, work: Scratch, leap: Leap, length: float) -> bool:
    """Whether time alone changes each rate by less than the tolerance, or than a fraction of a firing."""
    clock = tables.clock
    work.low[clock], work.high[clock] = work.registers[clock], work.registers[clock] + length
    for register in leap.counts:
        work.low[register] = work.high[register] = work.registers[register]
    for index in range(tables.reader_starts[clock], tables.reader_starts[clock + 1]):
        root = tables.readers[index]
        if root < len(leap.rates) and not work.enabled[root]:
            enclose(tables.code, tables.code_starts[root], tables.code_starts[root + 1], work.low, work.high)
            low, high = work.low[tables.results[root]], work.high[tables.results[root]]
            if not high - low <= leap.tolerance * (2.0 * low + 10.0 / length):
                return False
    return True


@inlined
def _conditions_hold(tables: Tables, work: Scratch, leap: Leap, truth: Floats, length: float) -> bool:
    """Whether no condition comes within five standard deviations of turning."""
    if len(truth) == 0:
        return True
    for register in leap.counts:
        count, change = work.registers[register], leap.drift[register] * length
        noise = 5.0 * math.sqrt(leap.spread[register] * length)
        work.low[register] = count + min(1.5 * change, 0.0) - noise
        work.high[register] = count + max(1.5 * change, 0.0) + noise
    for condition in range(len(truth)):
        root = len(leap.rates) + condition
        enclose(tables.code, tables.code_starts[root], tables.code_starts[root + 1], work.low, work.high)
        if (
            truth[condition] >= 0.0
            and not work.low[tables.results[root]] == truth[condition] == work.high[tables.results[root]]
        ):
            return False
    return True
