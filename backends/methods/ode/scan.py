"""Looks between a solver's samples, by interval arithmetic: for conditions that change, and pulses ahead."""

import math

import numpy as np

from epika.backends.jit.cache import routine
from epika.backends.jit.intervals import enclose
from epika.backends.methods.ode.curve import TERMS, Curve, interpolate
from epika.backends.methods.ode.guard import HELD, HIGH, LOW, NOWHERE, POINT, POWERS, SCAN, Guard
from epika.backends.methods.ode.program import evaluate
from epika.compiler.ir.arrays import Floats

SIGNATURE = SCAN

_FINEST, _COARSE = 2.0**-52, 2.0**-7  # parts of a step
_BOXES = 300  # after so many, bounds that decide nothing are no longer narrowed past _COARSE
_BLUR = 2.0**-48  # more than other libraries' sums and functions differ from these
_FURTHEST_NUDGE = 2.0**-30
_SHORTEST_LOOK = 1e-12  # of the whole run
_KEPT, _DOUBT, _CHANGED = range(3)


def kernel(
    guard: Guard,
    curve: Curve,
    values: Floats,
    truth: Floats,
    bands: Floats,
    flips: Floats,
    step: float,
    until: float,
) -> tuple[float, float, float]:
    """The parts of a step after which a switch changes and a watch flips, and how long the next may be.

    Switches with a band are passed over, and others are counted in `flips` when met. The next step is at
    most `step`. The state in `values` serves as scratch.
    """
    program, registers, held = guard.program, guard.registers, guard.registers[HELD]
    switches, conditions = len(bands), len(bands) + len(truth)
    for column in range(curve.slots, len(values)):
        registers[POINT, column] = registers[LOW, column] = registers[HIGH, column] = values[column]
    for power in range(TERMS):  # a sum has tighter bounds than its terms
        for row in range(len(program.sums)):
            register, term = (
                program.sums[row, 0],
                curve.terms[(power * curve.slots + program.sums[row, 1]) * curve.stride],
            )
            more = row > 0 and program.sums[row - 1, 0] == register
            registers[POWERS + power, register] = term + (
                registers[POWERS + power, register] if more else 0.0
            )
    switch = flip = NOWHERE
    if switches:
        _differs(guard, curve, np.int64(0), 0.0, values)
        for k in range(switches):
            held[k] = math.nan if bands[k] > 0.0 else registers[POINT, program.outputs[k]]
        switch = _first_change(guard, curve, switches, values)
        for k in range(switches if switch < NOWHERE else 0):
            flips[k] += abs(registers[POINT, program.outputs[k]] - held[k]) > 0.0
    if len(truth):
        for k in range(conditions):
            held[k] = truth[k - switches] if k >= switches and truth[k - switches] >= 0.0 else math.nan
        flip, nudge = _first_change(guard, curve, conditions, values), 0.0
        while flip + nudge <= 1.0 and nudge < _FURTHEST_NUDGE:  # to where rounding leaves no doubt
            later = flip + nudge
            if _bound(guard, curve, conditions, later, later, _BLUR) == _CHANGED and _differs(
                guard, curve, conditions, later, values
            ):
                flip = later
                break
            nudge = 2.0 * nudge + _FINEST
    if len(program.outputs) > conditions:
        _differs(guard, curve, np.int64(0), 1.0, values)
        step = _longest_step(guard, conditions, curve.end, step, _SHORTEST_LOOK * until)
    return switch, flip, step


@routine
def _longest_step(guard: Guard, first: int, time: float, step: float, shortest: float) -> float:
    """So short that no gauge changes by more than 1, with the state as it is at the last point."""
    program, point, low, high = (
        guard.program,
        guard.registers[POINT],
        guard.registers[LOW],
        guard.registers[HIGH],
    )
    for row in range(len(program.sums)):
        register = program.sums[row, 0]
        low[register] = high[register] = point[register]
    gentle = False
    while step > shortest and not gentle:
        low[program.clock], high[program.clock] = time, time + step
        enclose(program.table, np.int64(0), len(program.table), low, high)
        gentle = True
        for k in range(first, len(program.outputs)):
            register = program.outputs[k]
            unused = not math.isfinite(point[register])  # in a branch not taken
            gentle &= unused | (high[register] - low[register] <= 1.0)
        step *= 1.0 if gentle else 0.5
    return step


@routine
def _first_change(guard: Guard, curve: Curve, count: int, state: Floats) -> float:
    """Sweeps the step with boxes that shrink where the bounds leave a doubt. Leaves the program run there."""
    left, width, boxes = 0.0, 1.0, 0
    while left < 1.0:
        right = min(left + width, 1.0)
        boxes += 1
        kept = _bound(guard, curve, count, left, right, 0.0) == _KEPT
        if not kept and boxes == 1 and _differs(guard, curve, count, 0.0, state):
            return 0.0
        if not kept and width > (_FINEST if boxes < _BOXES else _COARSE):
            width *= 0.5
        elif kept or not _differs(guard, curve, count, right, state):
            left, width = right, 2.0 * width
        else:
            while right - left > _FINEST:
                middle = 0.5 * (left + right)
                left, right = (
                    (left, middle) if _differs(guard, curve, count, middle, state) else (middle, right)
                )
            _differs(guard, curve, count, right, state)
            return right
    return NOWHERE


@routine
def _differs(guard: Guard, curve: Curve, count: int, part: float, state: Floats) -> bool:
    """Runs the program at a point. Says whether one of the first outputs differs from a held number."""
    evaluate(guard.program, guard.registers[POINT], interpolate(curve, part, state), state, state[:0])
    found = False
    for k in range(count):
        found |= abs(guard.registers[POINT, guard.program.outputs[k]] - guard.registers[HELD, k]) > 0.0
    return found


@routine
def _bound(guard: Guard, curve: Curve, count: int, left: float, right: float, blur: float) -> int:
    """The same for a whole stretch of the step, as far as bounds can tell."""
    program, registers, x, r = guard.program, guard.registers, 0.5 * (left + right), 0.5 * (right - left)
    for row in range(len(program.sums)):
        k = program.sums[row, 0]
        if row > 0 and program.sums[row - 1, 0] == k:
            continue
        c1, c2 = registers[POWERS + 1, k], registers[POWERS + 2, k]
        c3, c4 = registers[POWERS + 3, k], registers[POWERS + 4, k]
        value = (((c4 * x + c3) * x + c2) * x + c1) * x + registers[POWERS, k]
        slope = ((4.0 * c4 * x + 3.0 * c3) * x + 2.0 * c2) * x + c1
        bend = abs((6.0 * c4 * x + 3.0 * c3) * x + c2) + r * (abs(4.0 * c4 * x + c3) + r * abs(c4))
        reach = r * (abs(slope) + r * bend) + blur * abs(value)
        registers[LOW, k], registers[HIGH, k] = value - reach, value + reach
    length = curve.end - curve.begin
    registers[LOW, program.clock] = (curve.begin + left * length) * (1.0 - blur)
    registers[HIGH, program.clock] = (curve.begin + right * length) * (1.0 + blur)
    enclose(program.table, np.int64(0), len(program.table), registers[LOW], registers[HIGH])
    verdict = _KEPT
    for k in range(count):
        low, high, held = (
            registers[LOW, program.outputs[k]],
            registers[HIGH, program.outputs[k]],
            registers[HELD, k],
        )
        if held < low or high < held:
            return _CHANGED
        if not (math.isnan(held) or low == high):
            verdict = _DOUBT
    return verdict
