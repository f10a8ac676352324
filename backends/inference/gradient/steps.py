"""Integrates the state together with its sensitivities, from one stop or breakpoint to the next.

Steps are those of Dormand and Prince's explicit pair. Where that makes slow progress they are those of an
L-stable SDIRK method of order 4 (Hairer and Wanner, Solving Ordinary Differential Equations II, table 6.5).
"""

import functools
import math

import numpy as np

from epika.backends.inference import duals as d
from epika.backends.inference.duals import VECTOR, add_multiple, clear, copy, evaluate
from epika.backends.inference.gradient import state as s
from epika.backends.inference.gradient.state import BASE, CHANGE, ERROR, K1, K7, STATE, Equations
from epika.backends.jit.codegen import Value, call_native, fused, larger, pick, traced
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.ode import explicit
from epika.backends.methods.ode.crossings import NOWHERE, find_crossings
from epika.backends.methods.ode.state import TERMS, TINY, DenseOutput
from epika.backends.runtime.batch import CROSSED, OVERFLOW, REACHED, Batch
from epika.compiler.ir.arrays import Floats, Matrix

_NODES, _DENSE = explicit.NODES, explicit.DENSE
_DIAGONAL = 0.25
_IMPLICIT_NODES = np.array([1 / 4, 3 / 4, 11 / 20, 1 / 2, 1])
_IMPLICIT = np.array(
    [
        [0, 0, 0, 0, 0],
        [1 / 2, 0, 0, 0, 0],
        [17 / 50, -1 / 25, 0, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 0, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 0],
        [25 / 24 - 59 / 48, 17 / 96 - 49 / 48, 125 / 16 - 225 / 32, 0, 1 / 4],  # the weights of the error
    ]
)
_LOOSER = 30.0  # how much more error a sensitivity may have
FIRST_WAIT = 48.0
SHORTEST = 1e-12
"""A jump in a rate or a condition is crossed by a step of Euler's that is this share of the run."""


@inlined
def active(equations: Equations) -> int:
    return int(equations.duals[equations.mark, 0])


@subroutine
def find_rates(equations: Equations, time: float, target: Matrix) -> None:
    """Writes how fast each slot changes, in the state that `duals` holds. No count there stays negative."""
    duals = equations.duals
    duals[equations.clock, 0] = time
    for slot in range(np.uint64(equations.species)):
        if duals[slot, 0] < 0.0:
            duals[slot, 0] = 0.0
    if equations.address:
        call_native(equations.address, duals, target)
    else:
        _interpret_rates(equations, target)


@subroutine
def _interpret_rates(equations: Equations, target: Matrix) -> None:
    duals, sums, length = equations.duals, equations.sums, active(equations)
    for row in range(len(sums)):
        if row == 0 or sums[row, 0] != sums[row - 1, 0]:
            clear(duals[sums[row, 0]], length)
        add_multiple(duals[sums[row, 0]], 1.0, duals[sums[row, 1]], length)
    evaluate(equations.formulas, s.RATES, duals, target, length)


def _mix(work: Value, size: Value, index: Value, weights: Floats) -> Value:
    terms = [
        (work.load(index + size * (K1 + k), VECTOR), each) for k, each in enumerate(weights.tolist()) if each
    ]
    return functools.reduce(lambda rest, term: fused(*term, rest), terms[1:], terms[0][0] * terms[0][1])


@traced
def _combine(
    trial: Value, work: Value, slots: Value, width: Value, length: Value, step: Value, stage: Value
) -> None:
    """Sets the trial state of an explicit stage, or after the last stage, the error."""
    size = slots * width
    for number, weights in enumerate([*explicit.STAGES, explicit.ERROR]):
        with (stage == number).holds():
            for slot in work.loop(slots):
                for item in work.loop(length, VECTOR):
                    index = slot * width + item
                    if number < len(explicit.STAGES):
                        trial.store(
                            index, fused(step, _mix(work, size, index, weights), work.load(index, VECTOR))
                        )
                    else:
                        work.store(index + size * ERROR, step * _mix(work, size, index, weights))


@traced
def _largest(
    errors: Value,
    old: Value,
    new: Value,
    mark: Value,
    worst: Value,
    slots: Value,
    width: Value,
    tolerance: Value,
    atol: Value,
) -> Value:
    """Returns the largest error, in units of what is allowed. `worst` is working memory."""
    worst.store(0, mark.load(0, VECTOR).like(0))
    length = mark.load(0).as_integer()
    for slot in errors.loop(slots):
        size = larger(abs(old.load(slot * width)), abs(new.load(slot * width)))
        for item in errors.loop(length, VECTOR):
            index = slot * width + item
            allowed = pick(
                mark.load(item, VECTOR) != 0, size, (size + abs(new.load(index, VECTOR))) * _LOOSER
            )
            ratio = abs(errors.load(index, VECTOR)) / fused(tolerance, allowed, atol) + allowed * 0.0
            worst.store(0, larger(worst.load(0, VECTOR), ratio))
    return functools.reduce(larger, (worst.load(lane) for lane in range(VECTOR)))


@subroutine
def _size_of(equations: Equations, block: int) -> float:
    work, duals = equations.work, equations.duals
    slots, width, mark, atol = work.shape[1], work.shape[2], duals[equations.mark], equations.control[s.ATOL]
    return _largest(
        work[block], work[STATE], duals, mark, equations.results, slots, width, equations.tolerance, atol
    )


@traced
def _accept(work: Value, trial: Value, slots: Value, width: Value, length: Value) -> None:
    """Makes the trial state the state, and the last stage the first. What is next to nothing becomes zero."""
    size = slots * width
    for slot in work.loop(slots):
        for item in work.loop(length, VECTOR):
            index = slot * width + item
            value = trial.load(index, VECTOR)
            work.store(index, pick(abs(value) < TINY, 0.0, value))
            work.store(index + size * K1, work.load(index + size * K7, VECTOR))


@inlined
def _explicit_step(equations: Equations, time: float, step: float) -> float:
    work, length = equations.work, active(equations)
    for stage in range(7):
        _combine(equations.duals, work, work.shape[1], work.shape[2], length, step, stage)
        if stage < 6:
            find_rates(equations, time + _NODES[stage] * step, work[K1 + 1 + stage])
    return _size_of(equations, ERROR)


@subroutine
def _implicit_step(equations: Equations, time: float, step: float) -> float:
    """Newton's matrix leaves out how the sensitivities depend on the state, which costs one more iteration.

    The five stages end at K7, so that the last is the derivative at the end of the step.
    """
    work, duals, length, slots = equations.work, equations.duals, active(equations), equations.work.shape[1]
    first, part = K7 - 4, _DIAGONAL * step
    for slot in range(slots):
        copy(duals[slot], work[STATE, slot], length)
    duals[equations.clock, 0] = time
    _factorise(equations, part)
    for stage in range(6):
        for slot in range(slots):
            clear(work[BASE, slot], length)
            for earlier in range(min(stage, 5)):
                add_multiple(
                    work[BASE, slot], step * _IMPLICIT[stage, earlier], work[first + earlier, slot], length
                )
        if stage == 5:
            break
        slope = work[first + stage]
        for slot in range(slots):
            add_multiple(work[BASE, slot], 1.0, work[STATE, slot], length)
        for iteration in range(9):
            find_rates(equations, time + _IMPLICIT_NODES[stage] * step, slope)
            for slot in range(slots):
                copy(work[CHANGE, slot], work[BASE, slot], length)
                add_multiple(work[CHANGE, slot], part, slope[slot], length)
                add_multiple(work[CHANGE, slot], -1.0, duals[slot], length)
            _solve(equations, work[CHANGE], length)
            for slot in range(slots):
                add_multiple(duals[slot], 1.0, work[CHANGE, slot], length)
            if _size_of(equations, CHANGE) < 0.02:
                break
            if iteration == 8:
                return 100.0
        for slot in range(slots):
            clear(slope[slot], length)
            add_multiple(slope[slot], 1.0 / part, duals[slot], length)
            add_multiple(slope[slot], -1.0 / part, work[BASE, slot], length)
    for slot in range(equations.species):
        duals[slot, 0] = larger(duals[slot, 0], 0.0)
    _solve(equations, work[BASE], length)
    return _size_of(equations, BASE)


@subroutine
def _factorise(equations: Equations, part: float) -> None:
    """Finds the LU factors of the identity less `part` times the Jacobian."""
    matrix, formulas, size = equations.matrix, equations.formulas, len(equations.matrix)
    _interpret_rates(equations, equations.work[CHANGE])
    for row in range(size):
        for column in range(size):
            matrix[row, column] = 1.0 * (row == column)
    for entry in range(formulas.blocks[s.RATES, d.PARTIALS], formulas.blocks[s.RATES + 1, d.PARTIALS]):
        row = int(formulas.partials[entry, d.RESULT])
        column = int(formulas.partials[entry, d.COLUMN])
        factor = part * formulas.registers[formulas.partials[entry, d.FACTOR]]
        if column < size and abs(factor) < math.inf:
            matrix[row, column] -= factor
        for term in range(len(equations.sums) if column > equations.clock and abs(factor) < math.inf else 0):
            matrix[row, equations.sums[term, 1]] -= factor * (equations.sums[term, 0] == column)
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            pivot = row if abs(matrix[row, column]) > abs(matrix[pivot, column]) else pivot
        equations.pivots[column] = pivot
        for other in range(column, size):
            matrix[column, other], matrix[pivot, other] = matrix[pivot, other], matrix[column, other]
        for row in range(column + 1, size):
            matrix[row, column] = factor = matrix[row, column] / matrix[column, column]
            for other in range(column + 1, size if factor else 0):
                matrix[row, other] -= factor * matrix[column, other]


@subroutine
def _solve(equations: Equations, rows: Matrix, length: int) -> None:
    matrix, size = equations.matrix, len(equations.matrix)
    for column in range(size):
        pivot = equations.pivots[column]
        for item in range(length if pivot != column else 0):
            rows[column, item], rows[pivot, item] = rows[pivot, item], rows[column, item]
        for row in range(column + 1, size):
            if matrix[row, column]:
                add_multiple(rows[row], -matrix[row, column], rows[column], length)
    for column in range(size - 1, -1, -1):
        for item in range(length):
            rows[column, item] /= matrix[column, column]
        for row in range(column):
            if matrix[row, column]:
                add_multiple(rows[row], -matrix[row, column], rows[column], length)


@subroutine
def _first_change(equations: Equations, batch: Batch, step: float, following: float) -> tuple[float, float]:
    """Returns the share of a step after which a rate or a condition jumps, and the longest next step."""
    work, terms, slots = equations.work, equations.dense, batch.slots
    for slot in range(slots):
        gain = equations.duals[slot, 0] - work[STATE, slot, 0]
        first = step * work[K1, slot, 0]
        last = step * work[K7, slot, 0]
        bulge = 0.0
        for stage in range(0 if equations.control[s.EXPLICIT] else 7):
            bulge += step * _DENSE[stage] * work[K1 + stage, slot, 0]
        terms[slot], terms[slots + slot], terms[4 * slots + slot] = work[STATE, slot, 0], first, bulge
        terms[2 * slots + slot] = 3.0 * gain - 2.0 * first - last + bulge
        terms[3 * slots + slot] = first + last - 2.0 * (gain + bulge)
    dense = DenseOutput(terms, 1, slots, slots, equations.species, batch.time[0], batch.time[0] + step)
    counted = (len(terms) + TERMS * slots) >> 1
    known = (batch.values[0], batch.truth[0], terms[TERMS * slots : counted], terms[counted:])
    switch, crossing, following = find_crossings(
        equations.finder.address, (equations.finder, dense, *known, following, batch.until)
    )
    return min(switch, crossing), following


@subroutine
def integrate(equations: Equations, batch: Batch, end: float) -> int:
    """Goes on to a time, or to just after a jump. `duals` then holds the state, and K1 its derivative."""
    control, work, duals, length = equations.control, equations.work, equations.duals, active(equations)
    slots, width, nearer = work.shape[1], work.shape[2], math.inf
    while batch.time[0] < end:
        time, implicit = batch.time[0], control[s.EXPLICIT] > 0.0
        wanted, left = min(control[s.STEP], nearer), end - time
        step = (
            left
            if left < 1.05 * wanted and nearer == math.inf
            else min(wanted, 0.5 * left if nearer == math.inf else left)
        )
        control[s.ATTEMPTS] -= 1.0
        if control[s.ATTEMPTS] < 0.0 or time + step == time or batch.cancelled[0]:
            return OVERFLOW
        worst = _implicit_step(equations, time, step) if implicit else _explicit_step(equations, time, step)
        factor = min(0.87 * worst ** (-0.25 if implicit else -0.2), 6.0) if worst < 1e4 else 0.14
        following = (
            step * factor
            if factor < 1.0 and nearer == math.inf
            else max(step * factor, control[s.STEP] * (step < wanted or nearer < math.inf))
        )
        share = NOWHERE
        if equations.finder.address and worst < math.inf:
            share, following = _first_change(equations, batch, step, following)
        if share < NOWHERE and share * step <= control[s.REACH]:
            _cross(equations, batch, end)
            return CROSSED
        if share < NOWHERE and (worst <= 1.0 or share < factor):
            nearer = 0.9999 * share * step
            continue
        if worst <= 1.0:
            _accept(work, duals, slots, width, length)
            batch.time[0] = end if step == left else time + step
            control[s.REACH] = SHORTEST * batch.until if step > 1e3 * control[s.REACH] else control[s.REACH]
        control[s.STEP], nearer = following if worst <= 1.0 else min(following, step * factor), math.inf
        _choose_method(equations, batch.time[0], left)
    return REACHED


@inlined
def _cross(equations: Equations, batch: Batch, end: float) -> None:
    """Takes one short step of Euler's. If rounding undoes it, the next will be longer."""
    control, work, length = equations.control, equations.work, active(equations)
    later = min(batch.time[0] + 2.0 * control[s.REACH], end)
    for slot in range(batch.slots):
        add_multiple(work[STATE, slot], later - batch.time[0], work[K1, slot], length)
        copy(equations.duals[slot], work[STATE, slot], length)
    batch.time[0], control[s.REACH] = later, min(4.0 * control[s.REACH], 1e3 * SHORTEST * batch.until)


@inlined
def _choose_method(equations: Equations, time: float, left: float) -> None:
    """Tries implicit steps after many short explicit ones, and keeps to them while they are much longer."""
    control, work = equations.control, equations.work
    control[s.WAIT] -= 1.0
    if control[s.EXPLICIT] == 0.0:
        control[s.WAIT] = control[s.PATIENCE] if 16.0 * control[s.STEP] > left else control[s.WAIT]
        if control[s.WAIT] < 0.0 and len(equations.matrix):
            control[s.EXPLICIT], control[s.WAIT] = control[s.STEP], 6.0
            control[s.STEP] *= 6.0
    elif control[s.STEP] > 5.0 * control[s.EXPLICIT]:
        control[s.WAIT] = 12.0
    elif control[s.WAIT] < 0.0:
        control[s.STEP], control[s.EXPLICIT] = control[s.EXPLICIT], 0.0
        control[s.WAIT] = control[s.PATIENCE] = min(2.0 * control[s.PATIENCE], 8.0 * FIRST_WAIT)
        for slot in range(work.shape[1]):
            copy(equations.duals[slot], work[STATE, slot], active(equations))
        find_rates(equations, time, work[K1])
