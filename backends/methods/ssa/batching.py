"""Fires many events at once, with exactly Gillespie's distribution.

Channel j is a Poisson process of points (t, u), and a point fires if u is below the rate at time t. Each
channel is given a cap on its firings in a span of time. Any mix of firings within the caps keeps the counts
in a box, over which each rate has a lower and an upper bound. A point below the lower bound fires in any
order of events, so such sure firings are drawn as one Poisson number. Only a point in the band between the
bounds needs the state. An event batch lasts until the next such point, or until a firing exceeds its cap.

A run leaves for single events wherever batches would hold too few events to pay. That depends only on the
model and on the run's own path.
"""

import math
from typing import NamedTuple

import numpy as np

from epika.backends.jit.bytecode import execute
from epika.backends.jit.cache import by_address
from epika.backends.jit.codegen import bits_of, from_bits, pick
from epika.backends.jit.intervals import enclose
from epika.backends.jit.random import binomial, branch_off, gamma, heads, minus_log, poisson, uniform
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.rejection.sampler import fire, load, store
from epika.backends.methods.rejection.tables import Scratch, Tables
from epika.backends.runtime.batch import OVERFLOW, PAUSED, REACHED, RUNNING, Batch
from epika.backends.runtime.rows import record_rows
from epika.backends.runtime.scheduler import Scheduler, is_running
from epika.compiler.ir.arrays import Floats, Indices, Words

_U = np.uint64
# The columns of `Batch.solver`.
SINGLE_EVENTS = 0  # how many to fire before batches are tried again
SPAN = 1  # of the next box
WIDTH = 2

_POINTS = 2.0
"""The number of band points in a box that gives the most events for the work."""
_BOXES = 64
"""The kernel returns after this many boxes, which gives a pause its checkpoints."""


class Batcher(NamedTuple):
    """What the kernel needs beside the batch. The arrays from `rates` to `before` have an item by channel."""

    tables: Tables
    work: Scratch
    varying: Indices
    """By channel, whether its token changes depend on the state, so that it must fire alone."""
    floors: Floats
    """By register, the lowest value that a count can have."""
    counts: Indices
    """The registers of the slots and of their sums."""
    rates: Floats
    caps: Floats
    lows: Floats
    bands: Floats
    """The running total of the upper bounds less the lower bounds."""
    firings: Floats
    shares: Floats
    """The share of the event batch after which the channel exceeds its cap, or 1."""
    within: Floats
    before: Floats
    side: Words
    """The random stream that orders the firings of an event batch, for the rows within it."""
    species: int
    worth: float
    """The number of single events that cost as much as a box."""
    margin: float
    """How many standard deviations a cap lies above the expected firings."""
    address: int
    """Of the compiled `fire_in_batches`."""


def fire_in_batches(batch: Batch, run: int, batcher: Batcher) -> None:
    """Advances a run through some boxes, and sets its status. It may hand the run over to single events."""
    tables, work = batcher.tables, batcher.work
    load(batch, run, tables, work)
    clock, end, span = _U(tables.clock), batch.breakpoint[run], batch.solver[run, SPAN]
    next_row, status, single = record_rows(batch, run, work.registers[clock]), RUNNING, 0.0
    total, stale, fresh, careful, boxes = 0.0, True, False, False, 0
    while boxes < _BOXES and status == RUNNING:
        start = work.registers[clock]
        if stale:
            total, stale, fresh = _find_rates(batcher, batch.truth[run]), False, True
            if not batcher.worth * 0.5 < total * (end - start) < math.inf:
                single = 1.0 if total < 0.0 else 1.0 + 24.0 * batcher.worth
                break
        # A box that is shorter than this would not pay.
        least = batcher.worth / total
        span = max(span, least)
        length = min(span, end - start)
        last = end if length == end - start else start + length
        points = _open_box(batcher, batch.truth[run], length, last, careful)
        if not points <= (4.0 * _POINTS if span > least else _POINTS):
            if not fresh:
                stale = True
            elif points == math.inf and not careful:
                careful = True
            elif length > least:
                span = length * max(math.sqrt(_POINTS / points), 0.3)
            else:
                single = 1.0 + batcher.worth * (24.0 if points == math.inf else min(12.0 * points, 200.0))
                break
            continue
        status, next_row = _cross_box(batch, run, batcher, length, last, next_row)
        if status == RUNNING and work.registers[clock] >= end:
            status = REACHED
        span = min(2.0 * span, length * math.sqrt(_POINTS / points))
        total, fresh, boxes = 0.0, False, boxes + 1
        for channel in range(_U(len(batcher.rates))):
            total += batcher.rates[channel]
        stale = not total > 0.0
    for slot in range(batcher.species):
        if work.registers[slot] > 2.0**53:
            status = OVERFLOW
    if status == PAUSED:
        for word in range(4):
            batch.streams[run, word] = work.stream[word]
        batch.time[run] = batch.pause
    else:
        store(batch, run, tables, work)
    batch.solver[run, SINGLE_EVENTS], batch.solver[run, SPAN] = np.floor(single), 0.0 if single else span
    batch.status[run] = status


_call_batches = by_address(fire_in_batches)


@inlined
def needs_single_events(scheduler: Scheduler, batch: Batch, run: int, batcher: Batcher) -> bool:
    """Does what `is_running` does, after taking the run as far as event batches can."""
    while is_running(scheduler, batch, run):
        if batch.solver[run, SINGLE_EVENTS] > 0.0:
            return True
        _call_batches(batcher.address, (batch, np.int64(run), batcher))
    return False


@subroutine
def _find_rates(batcher: Batcher, truth: Floats) -> float:
    """Computes the rates and returns their total, or -1 if an instant rule or a timeline event is due."""
    tables, registers, channels = batcher.tables, batcher.work.registers, len(batcher.rates)
    execute(tables.code, tables.code_starts[0], tables.code_starts[len(tables.code_starts) - 1], registers)
    total, due = 0.0, False
    for channel in range(_U(channels)):
        rate = batcher.rates[channel] = registers[tables.results[channel]]
        total += rate
        due |= (tables.instant[channel] != 0) & (rate > 0.0)
    for condition in range(len(truth)):
        due |= (
            truth[condition] + registers[tables.results[channels + condition]] == 1.0
            and truth[condition] >= 0
        )
    return -1.0 if due else total


@inlined
def _open_box(batcher: Batcher, truth: Floats, length: float, last: float, careful: bool) -> float:
    """Sets the caps and bounds the rates, up to the time `last`.

    Returns the expected number of points that need the state. It is infinite if the box cannot be used,
    because a rate has no bounds in it, a condition may turn or an instant rule may get a match. A `careful`
    box ends at the first firing of any rare channel, in case that is the cause.
    """
    tables, work, channels = batcher.tables, batcher.work, _U(len(batcher.rates))
    registers, low, high, clock = work.registers, work.low, work.high, _U(tables.clock)
    for register in batcher.counts:
        low[register] = high[register] = registers[register]
    low[clock], high[clock] = registers[clock], last
    for channel in range(channels):
        mean = batcher.rates[channel] * length
        cap = np.floor(mean + batcher.margin * math.sqrt(mean) + 0.6)
        cap = batcher.caps[channel] = pick(
            (batcher.varying[channel] != 0) | (careful & (mean < 1.0)), 0.0, cap
        )
        if cap > 0.0:
            for index in range(_U(tables.update_starts[channel]), _U(tables.update_starts[channel + _U(1)])):
                change, target = cap * registers[tables.sources[index]], tables.targets[index]
                low[target] = max(low[target] + min(change, 0.0), batcher.floors[target])
                high[target] += max(change, 0.0)
    roots = _U(len(tables.results))
    doubt = enclose(tables.code, tables.code_starts[0], tables.code_starts[roots], low, high)
    band, alone, usable = 0.0, 0.0, True
    for channel in range(channels):
        lower, upper = low[tables.results[channel]], high[tables.results[channel]]
        usable &= upper < pick(tables.instant[channel] != 0, 5e-324, math.inf)
        band += upper - lower
        alone += pick(batcher.caps[channel] > 0.0, 0.0, lower)
        batcher.lows[channel], batcher.bands[channel] = lower, band
    for condition in range(_U(len(truth))):
        result = tables.results[channels + condition]
        usable &= (truth[condition] < 0.0) | (
            (low[result] == truth[condition]) & (high[result] == truth[condition])
        )
    if not usable or (doubt and _may_be_negative(tables, work)):
        return math.inf
    for channel in range(channels):
        batcher.rates[channel] = 0.5 * (low[tables.results[channel]] + high[tables.results[channel]])
    return (band + alone) * length


@subroutine
def _may_be_negative(tables: Tables, work: Scratch) -> bool:
    """Tests whether the rate of a channel that may have matches may be negative in the box."""
    for root in range(len(tables.instant)):
        doubt = enclose(
            tables.code, tables.code_starts[root], tables.code_starts[root + 1], work.low, work.high
        )
        if doubt and work.high[tables.results[root]] > 0.0:
            return True
    return False


@inlined
def _cross_box(
    batch: Batch, run: int, batcher: Batcher, length: float, last: float, next_row: float
) -> tuple[int, float]:
    """Fires event batches for as long as the box holds. Returns a status, and the time of the next row."""
    tables, work, channels = batcher.tables, batcher.work, _U(len(batcher.rates))
    registers, stream, clock, caps = work.registers, work.stream, _U(tables.clock), batcher.caps
    band, left = batcher.bands[channels - _U(1)], length
    while True:
        wait = minus_log(uniform(stream)) / band
        taken, exceeded = min(wait, left), False
        for channel in range(channels):
            mean = batcher.lows[channel] * taken
            count = batcher.firings[channel] = poisson(stream, mean) if mean > 0.0 else 0.0
            exceeded |= count > caps[channel]
        chosen, share = _cut(batcher) if exceeded else (-1, 1.0)
        left -= taken * share
        time = max(last - left, registers[clock])
        if next_row < time:
            next_row = _record(batch, run, batcher, time, next_row)
            if next_row < 0.0:
                return PAUSED, next_row
        for channel in range(channels):
            count = batcher.firings[channel]
            if count > 0.0:
                caps[channel] -= count
                for index in range(
                    _U(tables.update_starts[channel]), _U(tables.update_starts[channel + _U(1)])
                ):
                    registers[tables.targets[index]] += count * registers[tables.sources[index]]
        registers[clock] = time
        if not exceeded:
            if not left > 0.0:
                return RUNNING, next_row
            chosen = _band_point(batcher, uniform(stream) * band)
        if chosen >= 0:
            fire(tables, work, chosen, 1.0, False)
            caps[_U(chosen)] -= 1.0
            if caps[_U(chosen)] < 0.0:
                return RUNNING, next_row


@inlined
def _band_point(batcher: Batcher, height: float) -> int:
    """Returns the channel that a point at some height in the bands fires, or -1."""
    tables, registers, channel = batcher.tables, batcher.work.registers, _U(0)
    for other in range(_U(len(batcher.bands) - 1)):
        channel += _U(batcher.bands[other] <= height)
    execute(tables.code, tables.code_starts[channel], tables.code_starts[channel + _U(1)], registers)
    result = tables.results[channel]
    point = max(batcher.work.high[result] - (batcher.bands[channel] - height), batcher.lows[channel])
    return int(np.int64(channel)) if point < registers[result] else -1


@subroutine
def _cut(batcher: Batcher) -> tuple[int, float]:
    """Ends the event batch at the first firing that exceeds a cap, and keeps the firings before it.

    Returns that firing's channel, and the share of the batch that has passed. To forget the rest is exact,
    since the cut is a stopping time.
    """
    stream, firings, caps, shares = batcher.work.stream, batcher.firings, batcher.caps, batcher.shares
    first, share = -1, math.inf
    for channel in range(len(firings)):
        shares[channel] = 1.0
        if firings[channel] > caps[channel]:
            # Among n uniform times, number k + 1 has the distribution Beta(k + 1, n - k).
            early, late = gamma(stream, caps[channel] + 1.0), gamma(stream, firings[channel] - caps[channel])
            shares[channel], firings[channel] = early / (early + late), caps[channel]
            if shares[channel] < share:
                first, share = channel, shares[channel]
    for channel in range(len(firings)):
        if channel != first and firings[channel] > 0.0:
            firings[channel] = binomial(stream, firings[channel], share / shares[channel])
    return first, share


@subroutine
def _record(batch: Batch, run: int, batcher: Batcher, end: float, row: float) -> float:
    """Records the rows before the end of the event batch. Returns the next row's time, or -1 at a pause.

    The sure firings are spread evenly over the batch. Halving it again and again, with a random stream for
    each half, places them in the same way whichever rows are asked for.
    """
    tables, registers, within, side = batcher.tables, batcher.work.registers, batcher.within, batcher.side
    start = registers[tables.clock]
    while row < end:
        branch_off(batcher.work.stream, side, 0)
        share, left = (row - start) / (end - start), 1.0
        for channel in range(len(within)):
            within[channel], batcher.before[channel] = batcher.firings[channel], 0.0
        while left > 0.0 and share > 0.0:
            later, left = share >= 0.5, 0.0
            for channel in range(_U(len(within))):
                if within[channel] > 0.0:
                    early = heads(side, within[channel])
                    batcher.before[channel] += pick(later, early, 0.0)
                    within[channel] = pick(later, within[channel] - early, early)
                    left += within[channel]
            share = 2.0 * share - later
            branch_off(side, side, 1 + later)
        for slot in range(tables.slots):
            batch.values[run, slot] = registers[slot]
        for channel in range(len(within)):
            for index in range(tables.update_starts[channel], tables.update_starts[channel + 1]):
                if batcher.before[channel] > 0.0 and tables.targets[index] < tables.slots:
                    change = batcher.before[channel] * registers[tables.sources[index]]
                    batch.values[run, tables.targets[index]] += change
        shown, row = row, record_rows(batch, run, from_bits(bits_of(row) + _U(1)))
        if shown == batch.pause:
            return -1.0
    return row
