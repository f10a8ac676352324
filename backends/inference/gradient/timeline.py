"""Carries the derivatives through the events of one moment, an instruction of the scheduler at a time.

The moment itself may move with the unknowns, and the row of the clock says how. While the events act, the
derivatives of the slots are those along the moving moment: their sensitivities, plus their rates times that.
Two things that move differently meet only at special values of the unknowns, which callers avoid.
"""

import math

import numpy as np

from epika.backends.inference import duals as d
from epika.backends.inference.duals import add_multiple, clear, copy, evaluate
from epika.backends.inference.gradient import state as s
from epika.backends.inference.gradient.state import BASE, CHANGE, K1, Equations
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.runtime import batch as b
from epika.backends.runtime import scheduler as r
from epika.backends.runtime import transfers as t
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.scheduler import Scheduler, call_schedule, load_registers
from epika.backends.runtime.transfers import TransferTables
from epika.compiler.ir.arrays import Floats, Matrix

_SAME = 1e-12  # the relative difference between a time and the moment that it was snapped to


@subroutine
def follow_events(equations: Equations, scheduler: Scheduler, batch: Batch) -> None:
    """Lets the scheduler act on the run until it hands it back, and differentiates the coefficients."""
    duals, results, width, now = equations.duals, equations.results, equations.duals.shape[1], batch.time[0]
    while batch.status[0] < b.RUNNING and not batch.cancelled[0]:
        instruction = scheduler.instructions[int(batch.progress[0, b.INSTRUCTION])]
        operation, block, first, second = instruction[0], instruction[1], instruction[2], instruction[3]
        count = _evaluate(equations, scheduler, batch, block) if operation != r.DONE else 0
        call_schedule(scheduler.address, (scheduler, batch, np.int64(0)))
        if operation == r.UPDATE:
            for result in range(count):
                column = scheduler.outputs[scheduler.blocks[block, 1] + result, 1]
                if column >= 0:
                    copy(duals[column], results[result], width)
        elif operation == r.SETTLE:
            _pass_on(scheduler.transfers, results, duals, equations.work[BASE, 0])
        elif operation == r.TRANSFER:
            _transfer(equations, scheduler.transfers, first, second)
        elif operation == r.SCHEDULE and results[0, 0] > 0.0:
            add_multiple(results[0], 1.0, duals[equations.clock], width)
        elif r.START <= operation <= r.REPEAT and second >= 0:
            timer = equations.timers[second]
            if operation == r.START:
                copy(timer[0], results[0], width)
                copy(timer[1], results[1], width)
            copy(results[0], timer[0], width)
            add_multiple(results[0], batch.timers[0, second, b.TICKS] - 1.0, timer[1], width)
        timed = r.START <= operation <= r.REPEAT or (operation == r.SCHEDULE and results[0, 0] > now)
        if timed and not _expect(equations, results[0], now, batch.until):
            batch.status[0] = b.QUEUE_FULL
    if batch.status[0] == b.RUNNING:
        _refresh(equations, scheduler, batch)


@inlined
def _evaluate(equations: Equations, scheduler: Scheduler, batch: Batch, block: int) -> int:
    load_registers(scheduler, batch, 0)
    for column in range(np.uint64(equations.clock + 1)):
        equations.duals[column, 0] = scheduler.registers[column]
    return evaluate(equations.timeline, block, equations.duals, equations.results, equations.duals.shape[1])


@inlined
def _refresh(equations: Equations, scheduler: Scheduler, batch: Batch) -> None:
    """Differentiates the coefficients, and the time of their next jump. None moves with the moment."""
    duals, results, width = equations.duals, equations.results, equations.duals.shape[1]
    clear(equations.pending[0], width)
    for result in range(_evaluate(equations, scheduler, batch, r.COEFFICIENTS)):
        column = scheduler.outputs[result, 1]
        if column >= 0:
            copy(duals[column], results[result], width)
        elif abs(results[result, 0] - batch.breakpoint[0]) <= _SAME * batch.breakpoint[0]:
            copy(equations.pending[0], results[result], width)


@inlined
def moves(dual: Floats) -> bool:
    found = False
    for item in range(1, len(dual)):
        found |= dual[item] != 0.0
    return found


@inlined
def _expect(equations: Equations, time: Floats, now: float, until: float) -> bool:
    """Notes a time to come. Returns False if there is no room. The first row is for jumps of coefficients."""
    if not (now < time[0] <= until * (1.0 + _SAME) and moves(time)):
        return True
    for row in range(1, len(equations.pending)):
        if equations.pending[row, 0] < now or equations.pending[row, 0] == 0.0:
            copy(equations.pending[row], time, len(time))
            return True
    return False


@subroutine
def time_breakpoint(equations: Equations, now: float) -> None:
    """Finds how a breakpoint moves."""
    for row in range(len(equations.pending)):
        if abs(equations.pending[row, 0] - now) <= _SAME * now and moves(equations.pending[row]):
            copy(equations.duals[equations.clock], equations.pending[row], equations.duals.shape[1])


@subroutine
def time_crossing(equations: Equations, now: float, slots: int) -> None:
    """Finds how a crossing moves, by the implicit function theorem on the gap that has just closed."""
    formulas, duals, results = equations.formulas, equations.duals, equations.results
    duals[equations.clock, 0] = now
    count = evaluate(formulas, s.GAPS, duals, results, duals.shape[1])
    entry, last = formulas.blocks[s.GAPS, d.PARTIALS], formulas.blocks[s.GAPS + 1, d.PARTIALS]
    nearest, chosen, speed = 8.0 * equations.control[s.REACH], -1, 0.0
    for gap in range(count):
        rate = 0.0
        while entry < last and formulas.partials[entry, d.RESULT] == gap:
            column = np.int64(formulas.partials[entry, d.COLUMN])
            change = equations.work[K1, column, 0] if column < slots else 1.0 * (column == equations.clock)
            rate += formulas.registers[formulas.partials[entry, d.FACTOR]] * change if change else 0.0
            entry += 1
        if abs(results[gap, 0] / rate) < nearest and abs(rate) < math.inf:
            nearest, chosen, speed = abs(results[gap, 0] / rate), gap, rate
    if chosen >= 0:
        add_multiple(duals[equations.clock], -1.0 / speed, results[chosen], duals.shape[1])


@inlined
def _add_product(target: Floats, factor: float, first: Floats, second: Floats) -> None:
    value = target[0] + factor * first[0] * second[0]
    add_multiple(target, factor * first[0], second, len(target))
    add_multiple(target, factor * second[0], first, len(target))
    target[0] = value


@inlined
def _divide(dual: Floats, divisor: Floats) -> None:
    value = dual[0] / divisor[0]
    for item in range(1, len(dual)):
        dual[item] = (dual[item] - value * divisor[item]) / divisor[0]
    dual[0] = value


@subroutine
def _pass_on(tables: TransferTables, shares: Matrix, state: Matrix, amount: Floats) -> None:
    """Does what `transfers.pass_on` does, on dual numbers."""
    for number in range(len(tables.settle_starts) - 1):
        start = tables.settle_starts[number]
        copy(amount, state[tables.settle_slots[start]], len(amount))
        clear(state[tables.settle_slots[start]], len(amount))
        for index in range(start + 1, tables.settle_starts[number + 1] if amount[0] or moves(amount) else 0):
            _add_product(state[tables.settle_slots[index]], 1.0, amount, shares[index])


@subroutine
def _transfer(equations: Equations, tables: TransferTables, first: int, last: int) -> None:
    """Does what `transfers.apply_transfers` does to real counts, on dual numbers."""
    state = equations.duals
    gained = equations.work[BASE]
    lost = equations.work[CHANGE]
    instances = tables.instances
    size = equations.results[-1]
    share = equations.results[-2]
    taken = equations.results[-3]
    width = state.shape[1]
    clear(gained, gained.size)
    for number in range(first, last):
        values = equations.results[instances[number, t.VALUES] - instances[first, t.VALUES] :]
        wanted, outcomes = values[0], instances[number, t.OUTCOMES]
        chances = values[instances[number + 1, t.VALUES] - instances[number, t.VALUES] - outcomes :]
        for part in range(instances[number, t.PARTS], instances[number + 1, t.PARTS]):
            _pool(tables, part, state, size)
            if size[0] < wanted[0]:
                copy(wanted, size, width)
        clear(lost, lost.size)
        for part in range(
            instances[number, t.PARTS], instances[number + 1, t.PARTS] if wanted[0] > 0.0 else 0
        ):
            _pool(tables, part, state, size)
            copy(share, wanted, width)
            _divide(share, size)
            for move in range(tables.part_starts[part], tables.part_starts[part + 1]):
                clear(taken, width)
                _add_product(taken, tables.shares[move], state[tables.sources[move]], share)
                add_multiple(lost[tables.sources[move]], 1.0, taken, width)
                if tables.targets[move] >= 0:
                    add_multiple(gained[tables.targets[move]], 1.0, taken, width)
                for outcome in range(outcomes):
                    slot = tables.outcome_slots[tables.outcome_starts[move] + outcome]
                    _add_product(gained[slot], 1.0, taken, chances[outcome])
        for slot in range(len(lost)):
            add_multiple(state[slot], -1.0, lost[slot], width)
        for index in range(instances[number, t.GAINS], instances[number + 1, t.GAINS]):
            if tables.gain_values[index] < 0:
                add_multiple(gained[tables.gain_slots[index]], 1.0, wanted, width)
            else:
                _add_product(gained[tables.gain_slots[index]], 1.0, wanted, values[tables.gain_values[index]])
    for slot in range(len(gained)):
        add_multiple(state[slot], 1.0, gained[slot], width)


@inlined
def _pool(tables: TransferTables, part: int, state: Matrix, size: Floats) -> None:
    clear(size, len(size))
    for move in range(tables.part_starts[part], tables.part_starts[part + 1]):
        add_multiple(size, tables.shares[move], state[tables.sources[move]], len(size))
