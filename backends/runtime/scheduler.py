"""The scheduler: compiled code that runs an event program. Every method calls it, so none can disagree.

For one run, it fires the events that are due, computes the coefficients and the next breakpoint, and hands
the run back to the method's kernel. `scheduler_tables` encodes the program that it reads.
"""

import math
from typing import NamedTuple

import numpy as np

from epika.backends.jit.bytecode import execute
from epika.backends.jit.cache import by_address, unvectorised
from epika.backends.jit.distributions import sample_once
from epika.backends.jit.random import uniform
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.runtime import batch as b
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.rows import record_rows, save_checkpoint
from epika.backends.runtime.transfers import VALUES, TransferTables, apply_transfers, pass_on
from epika.compiler.ir import times
from epika.compiler.ir.arrays import Floats, IndexMatrix, IntMatrix, Ints, Matrix
from epika.compiler.ir.times import snap_time

# Each instruction is a row of an operation, a block of expressions to evaluate first, and two arguments.
DONE = 0  # ends an event
POPULATE = 1  # lets the method create its individuals
SETTLE = 2  # empties the species that `inf` rules empty at once; the block has the shares
REQUIRE = 3  # fails unless the first result is true
UPDATE = 4  # fails if the first result is NaN, and assigns the others; they are times if argument 1 is set
START = 5  # queues event 1 for the first time; if it repeats, 2 is its timer
REPEAT = 6  # ends the event unless the result is true, and else queues event 1 for the next tick of timer 2
GUARD = 7  # ends the event unless the result is true
SCHEDULE = 8  # queues event 1 after a delay
TRANSFER = 9  # applies the transfer instances from 1 up to 2
STOP = 10
REKEY = 11  # makes the result the key of member 2 of the group of thresholds 1
DRAW = 12  # if the last result is true, draws from distribution 1 with the other two, into column 2
COEFFICIENTS, CONDITIONS, KEYS, NOTHING = range(4)  # the first blocks
# The columns of `Scheduler.groups`. Node n of a tree is in column TREE + n of `Batch.keys`. It has the
# lesser key of the nodes 2n and 2n + 1, or NaN if neither has one, and node LEAVES + m is the member m.
TREE, LEAVES, FIRST_MEMBER, MEMBERS, KEY_COLUMN, CONDITION = range(6)

_CHATTER = 1e-7
"""If counts are smooth, crossings closer together than this share of the run are at one moment."""
_INSTANT_FIRINGS, _INSTANT_FIRINGS_PER_AGENT, _MOST_INSTANT_FIRINGS = 2e6, 20.0, 2e8


class Scheduler(NamedTuple):
    code: IndexMatrix
    blocks: IntMatrix
    """For each block, its first row of `code` and its first item of `outputs`."""
    outputs: IntMatrix
    """For each result of a block, its register and the column that it is assigned to."""
    instructions: IntMatrix
    events: Ints
    """The first instruction of each event."""
    conditions: IntMatrix
    """For each event with a condition: its number, its condition's, and the truth at which it is due.

    A row for each group of thresholds comes first.
    """
    groups: IntMatrix
    members: Ints
    """The event of each member of a group of thresholds."""
    lookup_starts: Ints
    lookups: Matrix
    """The step functions of time that series are made of, as rows of a time and the value from then on."""
    transfers: TransferTables
    registers: Floats
    """A run's values, the value of each lookup, the time, and then constants and intermediate results."""
    results: Floats
    smooth: bool
    """Whether counts change continuously."""
    individual: bool
    """Whether the method applies transfers itself."""
    instant: bool
    """Whether the method may have something to do although no time passes."""
    looping_species: int
    """The number of species if instant rules could loop without end, else 0."""
    most_firings: float
    """How often conditions may fire or change at one moment."""
    address: int
    """Of the compiled `schedule`."""
    stepwise: bool
    """Whether it returns between instructions, so that a caller can differentiate each."""


@unvectorised
def schedule(scheduler: Scheduler, batch: Batch, run: int) -> None:
    """Takes a run that is DUE, REACHED or CROSSED to another status, which is usually RUNNING."""
    progress, now, status = batch.progress[run], batch.time[run], batch.status[run]
    if status != b.DUE:
        passed, ended = now - progress[b.BEGAN], batch.breakpoint[run] <= progress[b.BEGAN]
        if status == b.REACHED and ended:
            batch.status[run] = b.FINISHED
            return
        moved = status == b.REACHED or passed > (_CHATTER * batch.until if scheduler.smooth else 0.0)
        progress[b.FIRINGS] = 0.0 if moved else progress[b.FIRINGS] + 1.0
    load_registers(scheduler, batch, run)
    batch.status[run] = b.DUE
    while not batch.cancelled[0]:
        while progress[b.INSTRUCTION] and batch.status[run] == b.DUE:
            batch.status[run] = _perform(scheduler, batch, run)
            if scheduler.stepwise:
                return
        if progress[b.FIRINGS] > scheduler.most_firings:
            batch.status[run] = b.EVENT_LOOP
        if batch.status[run] != b.DUE:
            return
        event = _next_event(scheduler, batch, run)
        if event < 0:
            _hand_over(scheduler, batch, run)
            return
        progress[b.INSTRUCTION] = scheduler.events[event]
        if scheduler.stepwise:
            return


subroutine(snap_time)  # Lets every kernel call it.
call_schedule = by_address(schedule)


@inlined
def is_running(scheduler: Scheduler, batch: Batch, run: int) -> bool:
    """Lets the scheduler act on a run if it must, and says whether the method's kernel is to go on with
    it.
    """
    if batch.status[run] < b.RUNNING:
        call_schedule(scheduler.address, (scheduler, batch, np.int64(run)))
    if batch.status[run] == b.FINISHED:
        record_rows(batch, run, math.inf)
    if batch.status[run] != b.RUNNING or batch.cancelled[0]:
        return False
    save_checkpoint(batch, run)
    return True


@inlined
def load_registers(scheduler: Scheduler, batch: Batch, run: int) -> None:
    registers, width, now = scheduler.registers, batch.values.shape[1], batch.time[run]
    values = batch.values[run]
    for column in range(np.uint64(width)):
        registers[column] = values[column]
    for lookup in range(len(scheduler.lookup_starts) - 1):
        low, high = scheduler.lookup_starts[lookup], scheduler.lookup_starts[lookup + 1]
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if scheduler.lookups[middle, 0] <= now else (low, middle)
        registers[width + lookup] = scheduler.lookups[low, 1]
    registers[width + len(scheduler.lookup_starts) - 1] = now


@inlined
def _evaluate(scheduler: Scheduler, block: int) -> int:
    """Computes a block's results, and returns how many there are."""
    blocks = scheduler.blocks
    execute(scheduler.code, blocks[block, 0], blocks[block + 1, 0], scheduler.registers)
    results = scheduler.results[: blocks[block + 1, 1] - blocks[block, 1]]
    for index in range(len(results)):
        results[index] = scheduler.registers[scheduler.outputs[blocks[block, 1] + index, 0]]
    return len(results)


@inlined
def _assign(scheduler: Scheduler, batch: Batch, run: int, block: int, results: Floats) -> None:
    for index in range(len(results)):
        column = scheduler.outputs[scheduler.blocks[block, 1] + index, 1]
        if column >= 0:
            scheduler.registers[column] = batch.values[run, column] = results[index]


@inlined
def _refresh(scheduler: Scheduler, batch: Batch, run: int) -> None:
    """Computes the coefficients, and puts the breakpoint where the first of them ceases to hold."""
    results = scheduler.results[: _evaluate(scheduler, COEFFICIENTS)]
    now, first = batch.time[run], batch.until
    _assign(scheduler, batch, run, COEFFICIENTS, results)
    for index in range(len(results)):
        if scheduler.outputs[index, 1] < 0 and now < results[index] < first * (1.0 + times.MOMENT):
            jump = snap_time(results[index], 0.0)
            first = jump if now < jump < first else first
    batch.breakpoint[run] = first


@inlined
def _next_event(scheduler: Scheduler, batch: Batch, run: int) -> int:
    """Returns the event that fires next at this moment, or -1. It also brings `truth` up to date."""
    queue, progress, truth, event = batch.queue[run], batch.progress[run], batch.truth[run], -1
    if len(truth):
        keys, groups = batch.keys[run], scheduler.groups
        if len(groups) and not keys[0]:
            _build_trees(scheduler, keys)
        for group in range(len(groups)):
            scheduler.registers[groups[group, KEY_COLUMN]] = keys[groups[group, TREE] + 1]
        results = scheduler.results[: _test_conditions(scheduler, batch, run)]
        for condition in range(len(truth)):
            truth[condition] = -1.0
        for row in range(len(scheduler.conditions) - 1, -1, -1):
            condition = scheduler.conditions[row, 1]
            if results[len(truth) + row] != 0.0:
                truth[condition] = results[condition]
                if row >= len(groups) and truth[condition] == scheduler.conditions[row, 2]:
                    event = scheduler.conditions[row, 0]
        for group in range(len(groups)):
            if truth[groups[group, CONDITION]] == 1.0:
                first = _first_due(scheduler, batch, run, group)
                event = first if event < 0 else min(event, first)
    if progress[b.QUEUED] and not _before(batch.time[run], event if event >= 0 else math.inf, queue[0]):
        return _pop(queue, progress)
    if event >= 0:
        progress[b.FIRINGS] += 1.0
        progress[b.EVENT] = event
    return event


@subroutine
def _test_conditions(scheduler: Scheduler, batch: Batch, run: int) -> int:
    """Computes the truth of each condition, and then whether each row of `conditions` is enabled."""
    _refresh(scheduler, batch, run)
    return _evaluate(scheduler, CONDITIONS)


@subroutine
def _build_trees(scheduler: Scheduler, keys: Floats) -> None:
    _evaluate(scheduler, KEYS)
    for column in range(len(keys)):
        keys[column] = math.nan
    for group in range(len(scheduler.groups)):
        row = scheduler.groups[group]
        for member in range(row[MEMBERS]):
            _set_key(row, keys, member, scheduler.results[row[FIRST_MEMBER] + member])
    keys[0] = 1.0


@subroutine
def _set_key(group: Ints, keys: Floats, member: int, key: float) -> None:
    tree, node = keys[group[TREE] :], group[LEAVES] + member
    tree[node] = key
    while node > 1:
        key = key if key <= tree[node ^ 1] or math.isnan(tree[node ^ 1]) else tree[node ^ 1]
        node >>= 1
        tree[node] = key


@subroutine
def _first_due(scheduler: Scheduler, batch: Batch, run: int, group: int) -> int:
    """Returns the first event of a group that is due, given that the one with the least key is.

    A branch of the tree has an event that is due just if the group's condition holds with its least key.
    """
    row, node = scheduler.groups[group], 1
    tree = batch.keys[run, row[TREE] :]
    while node < row[LEAVES]:
        key = tree[2 * node]
        due = key == tree[node]
        if key > tree[node]:
            scheduler.registers[row[KEY_COLUMN]] = key
            _test_conditions(scheduler, batch, run)
            due = scheduler.results[row[CONDITION]] == 1.0
        node = 2 * node if due else 2 * node + 1
    return scheduler.members[row[FIRST_MEMBER] + node - row[LEAVES]]


@inlined
def _hand_over(scheduler: Scheduler, batch: Batch, run: int) -> None:
    """Prepares a run for the kernel. At the end, the kernel gets one more call for its instant rules."""
    progress, now = batch.progress[run], batch.time[run]
    if batch.truth.shape[1] == 0:
        _refresh(scheduler, batch, run)
    if progress[b.QUEUED]:
        batch.breakpoint[run] = min(batch.breakpoint[run], batch.queue[run, 0, 0])
    if progress[b.STOPPED]:
        batch.breakpoint[run] = now
    agents = 0.0
    for slot in range(scheduler.looping_species):
        agents += batch.values[run, slot]
    allowance = min(_INSTANT_FIRINGS + _INSTANT_FIRINGS_PER_AGENT * agents, _MOST_INSTANT_FIRINGS)
    progress[b.BEGAN], progress[b.ALLOWANCE] = now, allowance if scheduler.looping_species else math.inf
    batch.status[run] = b.RUNNING if batch.breakpoint[run] > now or scheduler.instant else b.FINISHED
    if batch.solver.shape[1]:
        batch.solver[run, 0] = 0.0


@inlined
def _perform(scheduler: Scheduler, batch: Batch, run: int) -> int:
    """Performs the run's next instruction, and returns its status, which is DUE if it can go straight on."""
    progress, queue, now = batch.progress[run], batch.queue[run], batch.time[run]
    instruction = scheduler.instructions[int(progress[b.INSTRUCTION])]
    operation, block, first, second = instruction[0], instruction[1], instruction[2], instruction[3]
    results, status, due = scheduler.results[: _evaluate(scheduler, block)], b.DUE, math.inf
    if operation == DONE or (REPEAT <= operation <= GUARD and results[0] == 0.0):
        progress[b.INSTRUCTION] = 0.0
        return status
    if operation == POPULATE:
        _refresh(scheduler, batch, run)
        status = b.TRANSFER
    elif operation == SETTLE:
        pass_on(scheduler.transfers, results, batch.values[run])
    elif (operation == REQUIRE and results[0] == 0.0) or (operation == UPDATE and math.isnan(results[0])):
        progress[b.VALUE] = results[-1]
        return b.BAD_ACTION
    elif operation == UPDATE:
        for index in range(len(results) if first else 0):
            results[index] = snap_time(results[index], 0.0)
        _assign(scheduler, batch, run, block, results)
    elif operation == START and second < 0:
        due = snap_time(results[0], 0.0)
    elif START <= operation <= REPEAT:
        due = _tick(batch.timers[run, second], results, operation == START)
    elif operation == SCHEDULE:
        if progress[b.QUEUED] == len(queue):
            return b.QUEUE_FULL
        due = max(snap_time(now + results[0], 0.0), now) if results[0] > 0.0 else now
    elif operation == TRANSFER:
        status = _transfer(scheduler, batch, run, first, second, results)
        if status == b.BAD_ACTION:
            return status
    elif operation == REKEY:
        _set_key(scheduler.groups[first], batch.keys[run], second, results[0])
    elif operation == DRAW and results[2] != 0.0:
        drawn = sample_once(batch.streams[run], first, results[0], results[1])
        if math.isnan(drawn):
            return b.BAD_ACTION
        scheduler.registers[second] = batch.values[run, second] = drawn
    elif operation == STOP:
        progress[b.STOPPED] = 1.0
    if due <= batch.until:
        _push(queue, progress, due, first)
    for slot in range(batch.slots if operation in (SETTLE, TRANSFER) else 0):
        scheduler.registers[slot] = batch.values[run, slot]
    progress[b.INSTRUCTION] += 1.0
    return status


@inlined
def _tick(timer: Floats, results: Floats, starting: bool) -> float:
    """Returns the next time of an event that repeats.

    Each is computed from the first, so that none drifts.
    """
    if starting:
        timer[b.FIRST], timer[b.PERIOD], timer[b.LAST] = results[0], results[1], snap_time(results[2], 0.0)
        timer[b.TICKS] = max(np.ceil(snap_time(-results[0] / results[1], 0.0)), 0.0)
    time = snap_time(timer[b.FIRST] + timer[b.TICKS] * timer[b.PERIOD], timer[b.FIRST])
    timer[b.TICKS] += 1.0
    return time if time <= timer[b.LAST] else math.inf


@inlined
def _transfer(scheduler: Scheduler, batch: Batch, run: int, first: int, last: int, values: Floats) -> int:
    """Checks the amounts, and rounds them up or down at random so that their means are right."""
    tables, stream = scheduler.transfers, batch.streams[run]
    for value in values:
        if math.isnan(value):
            batch.progress[run, b.VALUE] = value
            return b.BAD_ACTION
    for number in range(first, last):
        index = tables.instances[number, VALUES] - tables.instances[first, VALUES]
        amount = batch.progress[run, b.VALUE] = values[index]
        if not -1e-9 <= amount <= tables.largest[number]:
            return b.BAD_ACTION
        whole = np.rint(amount)
        if not scheduler.smooth and abs(amount - whole) > 1e-9 + 1e-14 * whole:
            whole = np.floor(amount + uniform(stream))
        values[index] = max(amount if scheduler.smooth else whole, 0.0)
    if scheduler.individual:
        return b.TRANSFER
    applied = apply_transfers(
        tables, first, last, values, batch.values[run, : batch.slots], stream, scheduler.smooth
    )
    return b.DUE if applied else b.BAD_ACTION


@inlined
def _before(time: float, event: float, other: Floats) -> bool:
    return time < other[0] or (time == other[0] and event < other[1])


@inlined
def _push(queue: Matrix, progress: Floats, time: float, event: int) -> None:
    place = int(progress[b.QUEUED])
    progress[b.QUEUED] += 1.0
    while place and _before(time, event, queue[(place - 1) >> 1]):
        parent = (place - 1) >> 1
        queue[place, 0], queue[place, 1], place = queue[parent, 0], queue[parent, 1], parent
    queue[place, 0], queue[place, 1] = time, event


@inlined
def _pop(queue: Matrix, progress: Floats) -> int:
    progress[b.QUEUED] -= 1.0
    first, size, place = int(queue[0, 1]), int(progress[b.QUEUED]), 0
    time, event = queue[size, 0], queue[size, 1]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _before(queue[child + 1, 0], queue[child + 1, 1], queue[child]):
            child += 1
        if _before(time, event, queue[child]):
            break
        queue[place, 0], queue[place, 1], place = queue[child, 0], queue[child, 1], child
    queue[place, 0], queue[place, 1] = time, event
    return first
