"""The rejection method (Thanh, Priami and Zunino, J. Chem. Phys. 141, 2014; with time, 143, 2015).

Each rate has bounds that hold while every count stays in an interval, its box, and the time in a window.
Candidates arrive at the upper bounds, and each is accepted with the chance rate / bound. That is exact, also
for rates that depend on time, and a rate is seldom computed. So an event costs about the same in any model,
except for the depth of one tree.
"""

import math

import numpy as np

from epika.backends.jit.bytecode import execute
from epika.backends.jit.codegen import bits_of, pick
from epika.backends.jit.intervals import enclose
from epika.backends.jit.random import minus_log, uniform
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.rejection.tables import (
    CHAIN,
    LAST_DRAW,
    MISSES,
    NARROWEST,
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
from epika.backends.runtime.batch import (
    BAD_CONDITION,
    BAD_RATE,
    CROSSED,
    ENDLESS,
    OVERFLOW,
    PAUSED,
    REACHED,
    RUNNING,
    VALUE,
    Batch,
)
from epika.backends.runtime.rows import record_rows
from epika.compiler.ir.arrays import Floats

_U = np.uint64
_STILL_WINDOWS = 100_000
_BOX = 0.04
INSTANT = 1e-13
"""The shortest window, relative to the breakpoint. Within one, the time counts as still."""
_DOUBTFUL = 1e-4
"""A window is not made shorter than this only because a rate cannot be shown to stay above zero in it."""


@inlined
def open_box(work: Scratch, register: int) -> None:
    value = work.registers[register]
    reach = np.floor(_BOX * abs(value) + 0.8 * math.sqrt(abs(value)))
    work.low[register], work.high[register] = value - reach, value + reach


@inlined
def mark_readers(tables: Tables, work: Scratch, register: int | np.uint64) -> None:
    """Puts the roots that read a register on the stack of stale ones."""
    stale = work.tallies[STALE]
    for index in range(_U(tables.reader_starts[register]), _U(tables.reader_starts[_U(register + 1)])):
        root = tables.readers[index]
        work.stale[_U(stale)] = root
        stale += work.enabled[root] & ~work.is_stale[root] & 1
        work.is_stale[root] = work.enabled[root]
    work.tallies[STALE] = stale


@inlined
def bound(tables: Tables, work: Scratch, root: int, truth: Floats, end: float) -> int:
    """Bounds a root, narrowing boxes and then the window until the bounds are usable. Returns a status."""
    channels, clock, result = len(tables.instant), _U(tables.clock), tables.results[root]
    exact = root >= channels or tables.instant[root] != 0
    if root >= channels and truth[root - channels] < 0.0:
        return REACHED
    first, last, boxed = tables.code_starts[root], tables.code_starts[_U(root + 1)], True
    while True:
        doubt = enclose(tables.code, first, last, work.low, work.high)
        low, high = work.low[result], work.high[result]
        usable = low == high if exact else high < math.inf
        window = min(work.high[clock], end) - work.low[clock]
        if doubt and not boxed:
            execute(tables.code, first, last, work.registers)
            if math.isnan(work.registers[result]):
                return BAD_RATE
        if usable and not (doubt and high > 0.0 and (boxed or window > _DOUBTFUL * end)):
            break
        if boxed:
            for index in range(_U(tables.read_starts[root]), _U(tables.read_starts[_U(root + 1)])):
                count = tables.reads[index]
                work.low[count] = work.high[count] = work.registers[count]
            boxed = False
        elif work.low[clock] < work.registers[clock]:
            work.low[clock] = work.registers[clock]
        elif window > 0.0:
            work.high[clock] = work.low[clock] + (0.5 * window if window > INSTANT * end else 0.0)
            work.tallies[NARROWEST] = root
        else:
            return BAD_RATE
    if root >= channels:
        return CROSSED if low != truth[root - channels] else REACHED
    work.floors[root] = 0.0 if doubt else low
    _set_leaf(work.trees, tables.instant[root], root, high)
    return REACHED


@inlined
def _set_leaf(trees: Floats, which: int, channel: int, value: float) -> None:
    """Sets a channel's upper bound. Each sum above it is computed afresh, so that no rounding accumulates."""
    width = _U(len(trees) >> 2)
    base, node = _U(2) * width * _U(which), width + _U(channel)
    trees[base + node] = value
    while node > _U(1):
        value = (value + trees[base + (node ^ _U(1))]) + (
            trees[base + (node ^ _U(2))] + trees[base + (node ^ _U(3))]
        )
        node >>= _U(2)
        trees[base + node] = value


@subroutine
def load(batch: Batch, run: int, tables: Tables, work: Scratch) -> None:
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


@inlined
def store(batch: Batch, run: int, tables: Tables, work: Scratch) -> None:
    for slot in range(_U(tables.slots)):
        batch.values[run, slot] = work.registers[slot]
    for word in range(4):
        batch.streams[run, word] = work.stream[word]
    batch.time[run] = work.registers[tables.clock]


@inlined
def fire(tables: Tables, work: Scratch, channel: int, times: float, boxed: bool) -> None:
    rows = _U(len(tables.results)) + _U(channel)
    if tables.code_starts[rows] < tables.code_starts[rows + _U(1)]:
        execute(tables.code, tables.code_starts[rows], tables.code_starts[rows + _U(1)], work.registers)
    for index in range(_U(tables.update_starts[channel]), _U(tables.update_starts[_U(channel + 1)])):
        work.registers[tables.targets[index]] += times * work.registers[tables.sources[index]]
        if boxed:
            notice(tables, work, tables.targets[index])


@inlined
def notice(tables: Tables, work: Scratch, register: int) -> None:
    """Renews the box of a count that has changed, if the count has left it."""
    if not (
        (work.low[register] <= work.registers[register]) & (work.registers[register] <= work.high[register])
    ):
        open_box(work, register)
        mark_readers(tables, work, register)


@inlined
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


@inlined
def _readers(tables: Tables, register: int) -> int:
    return int(tables.reader_starts[_U(register + 1)]) - int(tables.reader_starts[_U(register)])


@inlined
def _step(value: float) -> float:
    return 0.5 + math.copysign(0.5, value)


@inlined
def _descend(trees: Floats, base: np.uint64, target: float) -> tuple[np.uint64, float]:
    """Finds the channel whose share of the total contains `target`, and how far into that share it lies."""
    node, width = _U(1), _U(len(trees) >> 2)
    while node < width:
        node *= _U(4)
        first, second, third = trees[base + node], trees[base + node + _U(1)], trees[base + node + _U(2)]
        gaps = target - first, target - (first + second), target - (first + second + third)
        # Signs take the place of comparisons, which would become branches that cannot be predicted.
        node += (
            _U(3) - (bits_of(gaps[0]) >> _U(63)) - (bits_of(gaps[1]) >> _U(63)) - (bits_of(gaps[2]) >> _U(63))
        )
        target = abs((target - first * _step(gaps[0])) - (second * _step(gaps[1]) + third * _step(gaps[2])))
    return node - width, target


@inlined
def _renew_window(tables: Tables, work: Scratch, end: float, growth: float) -> None:
    clock, tallies = _U(tables.clock), work.tallies
    time = work.registers[clock]
    tallies[STILL] = tallies[STILL] + 1 if work.high[clock] == work.low[clock] else 0
    length = max((time - work.marks[OPENED]) * growth, 2 * INSTANT * end)
    work.low[clock], work.high[clock], work.marks[OPENED] = time, min(end, time + length), time
    tallies[TRIALS] = tallies[MISSES] = 0
    mark_readers(tables, work, clock)


@inlined
def propose(batch: Batch, run: int, tables: Tables, work: Scratch, stretch: Stretch) -> int:
    """Moves the time on to the next firing and returns its channel, or else returns -1 - status."""
    registers, trees, tallies = work.registers, work.trees, work.tallies
    clock, end, urgent = _U(tables.clock), batch.breakpoint[run], _U(len(trees) >> 1)
    while True:
        while tallies[STALE]:
            tallies[STALE] -= 1
            root = work.stale[_U(tallies[STALE])]
            work.is_stale[root] = 0
            status = bound(tables, work, root, batch.truth[run], end)
            if status != REACHED:
                return -1 - status
        tallies[ROUNDS] += 1
        if tallies[ROUNDS] & 255 == 0:
            batch.time[run] = registers[clock]
            if batch.cancelled[0] or tallies[STILL] > _STILL_WINDOWS:
                condition = batch.progress[run, VALUE] = tallies[NARROWEST] - len(tables.instant)
                return -1 - (RUNNING if batch.cancelled[0] else BAD_CONDITION if condition >= 0 else OVERFLOW)
        base = urgent if trees[urgent + _U(1)] > 0.0 else _U(0)
        total = trees[base + _U(1)]
        tallies[CHAIN] = tallies[CHAIN] + 1 if base else 0
        if not total < math.inf or tallies[CHAIN] > stretch.allowance:
            return -1 - (ENDLESS if total < math.inf else OVERFLOW)
        if not base:
            if tallies[ROUNDS] > stretch.budget and not tallies[STILL]:
                return -1 - REACHED
            horizon = min(stretch.end, max(work.high[clock], work.low[clock] + INSTANT * end))
            drawn = registers[clock]
            arrival = drawn + minus_log(uniform(work.stream)) / total
            registers[clock] = min(arrival, horizon)
            if registers[clock] > work.marks[NEXT_ROW]:
                store(batch, run, tables, work)
                work.marks[NEXT_ROW] = record_rows(batch, run, registers[clock])
                if registers[clock] > batch.pause:
                    registers[clock], work.marks[LAST_DRAW] = batch.pause, drawn
                    tallies[ROUNDS] -= 1
                    return -1 - PAUSED
            if arrival >= horizon:
                if horizon >= stretch.end:
                    return -1 - REACHED
                _renew_window(tables, work, end, 2.0)
                continue
        channel, target = _descend(trees, base, uniform(work.stream) * total)
        tallies[TRIALS] += 1
        # Rounding may lead past the last candidate.
        if channel < _U(len(tables.instant)) and target < trees[base + _U(len(trees) >> 2) + channel]:
            if target < work.floors[channel]:
                return int(np.int64(channel))
            execute(tables.code, tables.code_starts[channel], tables.code_starts[channel + _U(1)], registers)
            rate, timed = registers[tables.results[channel]], _readers(tables, tables.clock)
            tallies[MISSES] += 1
            if timed and tallies[MISSES] > 8 + 2 * timed and 3 * tallies[MISSES] > tallies[TRIALS]:
                _renew_window(tables, work, end, 0.5)
            if not target >= rate:
                return -1 - BAD_RATE if math.isnan(rate) else int(np.int64(channel))


@subroutine
def simulate(batch: Batch, run: int, tables: Tables, work: Scratch, stretch: Stretch) -> int:
    """Fires the enabled channels for a stretch, and returns a status."""
    begin(tables, work, stretch)
    while True:
        channel = propose(batch, run, tables, work, stretch)
        if channel < 0:
            return -1 - channel
        fire(tables, work, channel, 1.0, True)
