"""The tau-leaping kernel.

A leap is split in three: exact events of the channels with small counts for half of it, all other channels in
a lump, then exact events for the other half. The lump is the weak trapezoidal step of Anderson and Mattingly
(Commun. Math. Sci. 9, 2011), so the bias goes with the square of the tolerance.
"""

import math

import numpy as np

from epika.backends.jit.random import poisson, uniform
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.leap.choice import Leap, bounds_of, choose, find_rates
from epika.backends.methods.rejection.sampler import fire, load, simulate, store
from epika.backends.methods.rejection.tables import Scratch, Stretch, Tables
from epika.backends.runtime.batch import ALLOWANCE, OVERFLOW, PAUSED, REACHED, RUNNING, Batch
from epika.backends.runtime.rows import record_rows, save_checkpoint
from epika.backends.runtime.scheduler import Scheduler, is_running
from epika.compiler.ir.arrays import Floats, Ints


def run_in_leaps(
    scheduler: Scheduler, batch: Batch, runs: Ints, tables: Tables, work: Scratch, leap: Leap
) -> None:
    """`batch.solver` has the longest leap to try next.

    It is 0 after a breakpoint, until instant rules have fired.
    """
    for run in runs:
        while is_running(scheduler, batch, run):
            load(batch, run, tables, work)
            end, allowance, status = batch.breakpoint[run], batch.progress[run, ALLOWANCE], RUNNING
            while status == RUNNING and not batch.cancelled[0]:
                save_checkpoint(batch, run)
                longest, length, budget, status = batch.solver[run, 0], 0.0, 0.0, REACHED
                if longest > 0.0:
                    length = choose(tables, work, leap, batch.truth[run], min(longest, end - batch.time[run]))
                    budget = 100.0 + 20.0 * len(leap.rates)
                if length == 0.0:
                    for channel in range(len(leap.rates)):
                        work.enabled[channel] = 1
                    status = simulate(batch, run, tables, work, Stretch(end, budget, allowance, True))
                    batch.solver[run, 0] = math.inf
                elif _leap(batch, run, tables, work, leap, length, allowance):
                    status, batch.solver[run, 0] = _record(batch, run, tables, work, leap), 2.0 * length
                else:
                    _undo(batch, run, tables, work)
                    batch.solver[run, 0] = 0.5 * length
                store(batch, run, tables, work)
                status = RUNNING if status == REACHED and batch.time[run] < end else status
            batch.status[run] = status


@inlined
def _undo(batch: Batch, run: int, tables: Tables, work: Scratch) -> None:
    for word in range(4):
        batch.streams[run, word] = work.stream[word]
    load(batch, run, tables, work)


@subroutine
def _leap(
    batch: Batch, run: int, tables: Tables, work: Scratch, leap: Leap, length: float, allowance: float
) -> bool:
    """Returns False if the leap led to an impossible state or a condition turned. Then try a shorter one."""
    clock, start, exact = tables.clock, batch.time[run], False
    end = batch.breakpoint[run] if length >= batch.breakpoint[run] - start else start + length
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


@subroutine
def _lump(tables: Tables, work: Scratch, leap: Leap, rates: Floats, length: float) -> bool:
    """Fires half a leap at twice `rates` less the starting rates. Returns whether the result is possible."""
    for register in leap.counts[: len(leap.counts) * (len(leap.steep) > 0)]:
        work.low[register] = work.registers[register]
    for channel in range(len(rates)):
        mean = (2.0 * rates[channel] - leap.rates[channel]) * length
        if not abs(mean) < math.inf:
            return False
        if mean > 0.0 and not work.enabled[channel]:
            fire(tables, work, channel, poisson(work.stream, mean), False)
    lowest = 0.0
    for slot in range(leap.species):
        lowest = min(lowest, work.registers[slot])
    if len(leap.steep):
        work.low[tables.clock] = work.high[tables.clock] = work.registers[tables.clock]
        for register in leap.counts:
            before, after = work.low[register], work.registers[register]
            work.low[register], work.high[register] = min(before, after), max(before, after)
    for channel in leap.steep:
        if (
            rates[channel] > 0.0
            and not work.enabled[channel]
            and not bounds_of(tables, work, channel)[0] > 0.0
        ):
            return False
    return lowest >= 0.0


@subroutine
def _record(batch: Batch, run: int, tables: Tables, work: Scratch, leap: Leap) -> int:
    """Records the rows within a leap.

    They lie on the line between its ends, rounded at random so that totals are kept.
    """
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
        shown, time = time, record_rows(batch, run, np.nextafter(time, math.inf))
        if shown == batch.pause:
            for slot in range(tables.slots):
                work.registers[slot] = batch.values[run, slot]
            work.registers[tables.clock] = shown
            return PAUSED
    return REACHED
