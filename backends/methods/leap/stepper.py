"""The tau-leaping kernel.

A leap is split in three: exact events of the channels with small counts for half of it, all other channels in
a lump, then exact events for the other half. The lump is the weak trapezoidal step of Anderson and Mattingly
(Commun. Math. Sci. 9, 2011), so the bias goes with the square of the tolerance.
"""

import math

import numpy as np
from numba import types

from epika.backends.jit.cache import helper, routine
from epika.backends.jit.random import poisson, uniform
from epika.backends.methods.leap.choice import LEAP, Leap, choose, find_rates
from epika.backends.methods.ssa.layout import SCRATCH, TABLES, Scratch, Stretch, Tables
from epika.backends.methods.ssa.rejection import fire, load, simulate, store
from epika.backends.runtime.batch import CANCELLED, OVERFLOW, REACHED
from epika.backends.runtime.rows import INTS, RUNS, Runs, record_rows
from epika.compiler.ir.arrays import Floats, Ints

SIGNATURE = types.void(RUNS, INTS, TABLES, SCRATCH, LEAP, types.float64)


def kernel(batch: Runs, runs: Ints, tables: Tables, work: Scratch, leap: Leap, allowance: float) -> None:
    for run in runs:
        load(batch, run, tables, work)
        stop, longest, status, length, budget = batch.stop[run], math.inf, REACHED, 0.0, 0.0
        while status == REACHED:
            if length == 0.0:
                for channel in range(len(leap.rates)):
                    work.enabled[channel] = 1
                status, longest = (
                    simulate(batch, run, tables, work, Stretch(stop, budget, allowance, True)),
                    math.inf,
                )
            elif _leap(batch, run, tables, work, leap, length, allowance):
                status, longest = _record(batch, run, tables, work, leap), 2.0 * longest
            else:
                _undo(batch, run, tables, work)
                longest = 0.5 * length
            store(batch, run, tables, work)
            if batch.time[run] >= stop:
                break
            status = CANCELLED if batch.cancelled[0] else status
            budget = 100.0 + 20.0 * len(leap.rates)
            length = choose(tables, work, leap, batch.truth[run], min(longest, stop - batch.time[run]))
        batch.status[run] = status


@helper
def _undo(batch: Runs, run: int, tables: Tables, work: Scratch) -> None:
    for word in range(4):
        batch.streams[run, word] = work.stream[word]
    load(batch, run, tables, work)


@routine
def _leap(
    batch: Runs, run: int, tables: Tables, work: Scratch, leap: Leap, length: float, allowance: float
) -> bool:
    """False if a count went below zero, a rate went bad or a condition turned. Then try a shorter one."""
    clock, start, exact = tables.clock, batch.time[run], False
    end = batch.stop[run] if length >= batch.stop[run] - start else start + length
    middle = 0.5 * (start + end)
    for root in range(len(work.enabled)):
        exact |= work.enabled[root] != 0
    for half in range(2):
        work.registers[clock] = middle if half else start
        stretch = Stretch(end if half else middle, math.inf, allowance, False)
        sound = not exact or simulate(batch, run, tables, work, stretch) == REACHED
        batch.time[run] = work.registers[clock] = start
        if sound and half == 0:
            if exact:
                find_rates(tables, work, leap.rates)
            sound = _lump(tables, work, leap, leap.rates, middle - start)
            work.registers[clock] = middle
            find_rates(tables, work, leap.halfway)
            sound = sound and _lump(tables, work, leap, leap.halfway, end - middle)
        if not sound:
            return False
    work.registers[clock] = end
    return True


@routine
def _lump(tables: Tables, work: Scratch, leap: Leap, rates: Floats, length: float) -> bool:
    """At 2 * rates - starting rates, which for the first half is just the starting rates."""
    for channel in range(len(rates)):
        mean = (2.0 * rates[channel] - leap.rates[channel]) * length
        if not abs(mean) < math.inf:
            return False
        if mean > 0.0 and not work.enabled[channel]:
            fire(tables, work, channel, poisson(work.stream, mean), False)
    lowest = 0.0
    for slot in range(leap.species):
        lowest = min(lowest, work.registers[slot])
    return lowest >= 0.0


@routine
def _record(batch: Runs, run: int, tables: Tables, work: Scratch, leap: Leap) -> int:
    """Rows within a leap lie on the line between its ends, rounded at random so that totals are kept."""
    start, end, offset = batch.time[run], work.registers[tables.clock], uniform(work.stream)
    for slot in range(tables.slots):
        leap.before[slot] = batch.values[run, slot]
        if slot < leap.species and work.registers[slot] > 2.0**53:
            return OVERFLOW
    time = record_rows(batch, run, start)
    while time < end:
        share, changed, rounded = (time - start) / (end - start), 0.0, 0.0
        for slot in range(tables.slots):
            change = work.registers[slot] - leap.before[slot]
            if slot >= leap.species:
                changed = rounded = 0.0
            changed += change
            whole = np.floor(share * changed + offset)
            part = whole - rounded if change == np.floor(change) else share * change
            batch.values[run, slot], rounded = leap.before[slot] + part, whole
        time = record_rows(batch, run, np.nextafter(time, math.inf))
    return REACHED
