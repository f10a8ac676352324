"""The rejection method (Thanh, Priami and Zunino, J. Chem. Phys. 141, 2014; with time, 143, 2015).

Candidates arrive at the rates' upper bounds, and each is accepted with the chance rate / bound. That is
exact, also for rates that depend on time, and a rate is seldom computed. So an event costs about the same in
any model, but for the depth of one tree.
"""

import math

import numpy as np

from epika.backends.jit.bytecode import execute
from epika.backends.jit.cache import helper, routine
from epika.backends.jit.intrinsics import pick
from epika.backends.jit.random import minus_log, uniform
from epika.backends.methods.ssa.bounds import INSTANT, bound, mark_readers, open_box
from epika.backends.methods.ssa.layout import (
    CHAIN,
    MISSES,
    NEXT_ROW,
    OPENED,
    ROUNDS,
    STALE,
    STILL,
    TALLIES,
    TRIALS,
    Scratch,
    Stretch,
    Tables,
)
from epika.backends.runtime.batch import BAD_RATE, CANCELLED, ENDLESS, OVERFLOW, REACHED
from epika.backends.runtime.rows import Runs, record_rows
from epika.compiler.ir.arrays import Floats

_U = np.uint64
_STILL_WINDOWS = 100_000


@routine
def load(batch: Runs, run: int, tables: Tables, work: Scratch) -> None:
    for column in range(tables.clock):
        work.registers[column] = work.low[column] = work.high[column] = batch.values[run, column]
    for word in range(4):
        work.stream[word] = batch.streams[run, word]
    work.registers[tables.clock] = batch.time[run]
    for number in range(len(tables.sum_starts) - 1):
        first, value = tables.sum_starts[number], 0.0
        for index in range(first + 1, tables.sum_starts[number + 1]):
            value += work.registers[tables.sums[index]]
        work.registers[tables.sums[first]] = value


@helper
def store(batch: Runs, run: int, tables: Tables, work: Scratch) -> None:
    for slot in range(_U(tables.slots)):
        batch.values[run, slot] = work.registers[slot]
    for word in range(4):
        batch.streams[run, word] = work.stream[word]
    batch.time[run] = work.registers[tables.clock]


@helper
def fire(tables: Tables, work: Scratch, channel: int, times: float, boxed: bool) -> None:
    rows = _U(len(tables.results)) + _U(channel)
    if tables.code_starts[rows] < tables.code_starts[rows + _U(1)]:
        execute(tables.code, tables.code_starts[rows], tables.code_starts[rows + _U(1)], work.registers)
    for index in range(_U(tables.update_starts[channel]), _U(tables.update_starts[_U(channel + 1)])):
        work.registers[tables.targets[index]] += times * work.registers[tables.sources[index]]
        if boxed:
            notice(tables, work, tables.targets[index])


@helper
def notice(tables: Tables, work: Scratch, register: int) -> None:
    """Call it when a count has changed."""
    if not (
        (work.low[register] <= work.registers[register]) & (work.registers[register] <= work.high[register])
    ):
        open_box(work, register)
        mark_readers(tables, work, register)


@helper
def begin(tables: Tables, work: Scratch, stretch: Stretch) -> None:
    """Forgets every bound."""
    for slot in range(tables.slots):
        open_box(work, slot)
    for number in range(len(tables.sum_starts) - 1):
        open_box(work, tables.sums[tables.sum_starts[number]])
    for node in range(len(work.trees)):
        work.trees[node] = 0.0
    for tally in range(TALLIES):
        work.tallies[tally] = 0
    for root in range(len(tables.results)):
        work.stale[work.tallies[STALE]], work.is_stale[root], work.floors[root] = (
            root,
            work.enabled[root],
            0.0,
        )
        work.tallies[STALE] += work.enabled[root]
    time, timed = work.registers[tables.clock], _readers(tables, tables.clock)
    work.low[tables.clock], work.high[tables.clock] = (
        time,
        min(stretch.end, time + 1.0) if timed else math.inf,
    )
    work.marks[OPENED], work.marks[NEXT_ROW] = time, pick(stretch.recording, 0.0, math.inf)


@helper
def _readers(tables: Tables, register: int) -> int:
    return int(tables.reader_starts[_U(register + 1)]) - int(tables.reader_starts[_U(register)])


@helper
def _descend(trees: Floats, base: int, target: float) -> tuple[np.uint64, float]:
    """The channel in whose stretch `target` lies, and how far into it."""
    node, width = _U(1), _U(len(trees) >> 2)
    while node < width:
        left = trees[base + _U(2) * node]
        right = target >= left
        node, target = _U(2) * node + _U(right), target - left * right
    return node - width, target


@helper
def _renew_window(tables: Tables, work: Scratch, stop: float, growth: float) -> None:
    clock, tallies = _U(tables.clock), work.tallies
    time = work.registers[clock]
    tallies[STILL] = tallies[STILL] + 1 if work.high[clock] == work.low[clock] else 0
    length = max((time - work.marks[OPENED]) * growth, 2 * INSTANT * stop)
    work.low[clock], work.high[clock], work.marks[OPENED] = time, min(stop, time + length), time
    tallies[TRIALS] = tallies[MISSES] = 0
    mark_readers(tables, work, clock)


@helper
def propose(batch: Runs, run: int, tables: Tables, work: Scratch, stretch: Stretch) -> int:
    """Moves the time on to the next firing, and gives its channel; or else gives -1 - status."""
    registers, trees, tallies = work.registers, work.trees, work.tallies
    clock, stop, urgent = _U(tables.clock), batch.stop[run], _U(len(trees) >> 1)
    while True:
        while tallies[STALE]:
            tallies[STALE] -= 1
            root = work.stale[_U(tallies[STALE])]
            work.is_stale[root] = 0
            status = bound(tables, work, root, batch.truth[run], stop)
            if status != REACHED:
                return -1 - status
        tallies[ROUNDS] += 1
        if tallies[ROUNDS] & 255 == 0:
            batch.time[run] = registers[clock]
            if batch.cancelled[0] or tallies[STILL] > _STILL_WINDOWS:
                return -1 - (CANCELLED if batch.cancelled[0] else OVERFLOW)
        base = urgent if trees[urgent + _U(1)] > 0.0 else _U(0)
        total = trees[base + _U(1)]
        tallies[CHAIN] = tallies[CHAIN] + 1 if base else 0
        if not total < math.inf or tallies[CHAIN] > stretch.allowance:
            return -1 - (ENDLESS if total < math.inf else OVERFLOW)
        if not base:
            if tallies[ROUNDS] > stretch.budget:
                return -1 - REACHED
            horizon = min(stretch.end, max(work.high[clock], work.low[clock] + INSTANT * stop))
            arrival = registers[clock] + minus_log(uniform(work.stream)) / total
            registers[clock] = min(arrival, horizon)
            if registers[clock] > work.marks[NEXT_ROW]:
                store(batch, run, tables, work)
                work.marks[NEXT_ROW] = record_rows(batch, run, registers[clock])
            if arrival >= horizon:
                if horizon >= stretch.end:
                    return -1 - REACHED
                _renew_window(tables, work, stop, 2.0)
                continue
        channel, target = _descend(trees, base, uniform(work.stream) * total)
        tallies[TRIALS] += 1
        # Rounding may lead past the last candidate.
        if channel < len(tables.instant) and target < trees[base + _U(len(trees) >> 2) + channel]:
            if target < work.floors[channel]:
                return int(np.int64(channel))
            execute(tables.code, tables.code_starts[channel], tables.code_starts[channel + _U(1)], registers)
            rate, timed = registers[tables.results[channel]], _readers(tables, tables.clock)
            tallies[MISSES] += 1
            if timed and tallies[MISSES] > 8 + 2 * timed and 3 * tallies[MISSES] > tallies[TRIALS]:
                _renew_window(tables, work, stop, 0.5)
            if not target >= rate:
                return -1 - BAD_RATE if math.isnan(rate) else int(np.int64(channel))


@routine
def simulate(batch: Runs, run: int, tables: Tables, work: Scratch, stretch: Stretch) -> int:
    """Fires the enabled channels for a stretch, and gives a status."""
    begin(tables, work, stretch)
    while True:
        channel = propose(batch, run, tables, work, stretch)
        if channel < 0:
            return -1 - channel
        fire(tables, work, channel, 1.0, True)
