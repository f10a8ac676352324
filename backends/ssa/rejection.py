"""The rejection method (Thanh, Priami and Zunino, J. Chem. Phys. 141, 2014; with time, 143, 2015).

Candidates arrive at the rates' upper bounds, and each is accepted with the chance rate / bound. That is
exact, also for rates that depend on time, and a rate is seldom computed. So an event costs about the same in
any model, but for the depth of one tree.
"""

import math

import numpy as np

from epika.backends.runtime.arithmetic import pick
from epika.backends.runtime.batch import BAD_RATE, CANCELLED, ENDLESS, OVERFLOW, REACHED, Floats
from epika.backends.runtime.kernels import helper, routine
from epika.backends.runtime.machine import execute
from epika.backends.runtime.random import minus_log, step
from epika.backends.runtime.rows import Runs, record_rows
from epika.backends.ssa.bounds import INSTANT, bound, mark_readers, open_box
from epika.backends.ssa.layout import Scratch, Stretch, Tables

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
def fire(tables: Tables, work: Scratch, channel: int, times: float, stale: int) -> int:
    """Gives the new height of the stack of stale roots."""
    rows = _U(len(tables.results)) + _U(channel)
    if tables.code_starts[rows] < tables.code_starts[rows + _U(1)]:
        execute(tables.code, tables.code_starts[rows], tables.code_starts[rows + _U(1)], work.registers)
    for index in range(_U(tables.update_starts[channel]), _U(tables.update_starts[_U(channel + 1)])):
        target = tables.targets[index]
        value = work.registers[target] = (
            work.registers[target] + times * work.registers[tables.sources[index]]
        )
        if stale >= 0 and not ((work.low[target] <= value) & (value <= work.high[target])):
            open_box(work, target)
            stale = mark_readers(tables, work, target, stale)
    return stale


@helper
def _start(tables: Tables, work: Scratch) -> int:
    for slot in range(tables.slots):
        open_box(work, slot)
    for number in range(len(tables.sum_starts) - 1):
        open_box(work, tables.sums[tables.sum_starts[number]])
    for node in range(len(work.trees)):
        work.trees[node] = 0.0
    stale = 0
    for root in range(len(tables.results)):
        work.stale[stale], work.is_stale[root], work.floors[root] = root, work.enabled[root], 0.0
        stale += work.enabled[root]
    return stale


@helper
def _descend(trees: Floats, base: int, target: float) -> tuple[np.uint64, float]:
    """The channel in whose stretch `target` lies, and how far into it."""
    node, width = _U(1), _U(len(trees) >> 2)
    while node < width:
        left = trees[base + _U(2) * node]
        right = target >= left
        node, target = _U(2) * node + _U(right), target - left * right
    return node - width, target


@routine
def simulate(batch: Runs, run: int, tables: Tables, work: Scratch, stretch: Stretch) -> int:
    """Fires the enabled channels for a stretch, and gives a status."""
    end, budget, allowance, recording = stretch
    registers, trees, clock, stop = work.registers, work.trees, _U(tables.clock), batch.stop[run]
    timed = np.int64(tables.reader_starts[clock + _U(1)] - tables.reader_starts[clock])
    a, b, c, d = work.stream[0], work.stream[1], work.stream[2], work.stream[3]
    time, next_row, urgent = registers[clock], pick(recording, 0.0, math.inf), _U(len(trees) >> 1)
    work.low[clock], work.high[clock] = time, min(end, time + 1.0) if timed else end
    opened, stale, status, truth = time, _start(tables, work), REACHED, batch.truth[run]
    chain = trials = misses = still = rounds = 0
    while True:
        while stale > 0 and status == REACHED:
            stale -= 1
            root = work.stale[_U(stale)]
            work.is_stale[root] = 0
            status = bound(tables, work, root, truth, stop)
        rounds += 1
        if rounds % 1024 == 0:
            batch.time[run] = time
            status = CANCELLED if batch.cancelled[0] else status
        base = urgent if trees[urgent + _U(1)] > 0.0 else _U(0)
        total = trees[base + _U(1)]
        if status != REACHED or not total < math.inf:
            status = OVERFLOW if status == REACHED else status
            break
        if base:
            chain += 1
            if chain > allowance:
                status = ENDLESS
                break
        elif rounds > budget:
            break
        else:
            wait, a, b, c, d = step(a, b, c, d)
            horizon = min(end, max(work.high[clock], work.low[clock] + INSTANT * stop))
            arrival, chain = time + minus_log(wait) / total, 0
            time = registers[clock] = min(arrival, horizon)
            if time > next_row:
                store(batch, run, tables, work)
                next_row = record_rows(batch, run, time)
            if arrival >= end and horizon >= end:
                break
            wasteful = timed > 0 and misses > 8 + 2 * timed and 3 * misses > trials
            if arrival >= horizon or wasteful:
                # A window twice as long if this one ran its course, else half as long.
                length = max((time - opened) * pick(wasteful, 0.5, 2.0), 2 * INSTANT * stop)
                still = still + 1 if work.high[clock] == work.low[clock] else 0
                status = OVERFLOW if still > _STILL_WINDOWS else status
                work.low[clock], work.high[clock], opened = time, min(end, time + length), time
                stale, trials, misses = mark_readers(tables, work, clock, stale), 0, 0
                if arrival >= horizon:
                    continue
        target, a, b, c, d = step(a, b, c, d)
        channel, target = _descend(trees, base, target * total)
        trials += 1
        if channel >= len(tables.instant) or not target < trees[base + _U(len(trees) >> 2) + channel]:
            continue  # rounding led past the last candidate
        if not target < work.floors[channel]:
            misses += 1
            execute(tables.code, tables.code_starts[channel], tables.code_starts[channel + _U(1)], registers)
            rate = registers[tables.results[channel]]
            status = BAD_RATE if math.isnan(rate) else status
            if not target < rate:
                continue
        stale = fire(tables, work, channel, 1.0, stale)
    work.stream[0], work.stream[1], work.stream[2], work.stream[3] = a, b, c, d
    return status
