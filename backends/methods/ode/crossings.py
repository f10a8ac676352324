"""Finds zero crossings within a step, by interval arithmetic: conditions and switches that change.

It also shortens the next step if a pulse may lie ahead. The kernel is the same for every model and slow to
compile, so solvers call it by its address.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epika.backends.jit.cache import by_address, load_kernel
from epika.backends.jit.intervals import enclose
from epika.backends.jit.subroutines import subroutine
from epika.backends.methods.ode.state import TERMS, DenseOutput, interpolate
from epika.backends.methods.ode.tables import Function, Program, evaluate
from epika.compiler.ir.arrays import Floats, Matrix
from epika.compiler.ir.expr import Expr

NOWHERE = 2.0  # as a fraction of a step
POINT, LOW, HIGH, HELD, POWERS = range(5)  # sets of registers; the last has one for each term of the quartic
_FINEST, _COARSE = 2.0**-52, 2.0**-7  # fractions of a step
_BOXES = 300  # after so many, bounds that decide nothing are no longer narrowed past _COARSE
_BLUR = 2.0**-48  # more than other libraries' sums and functions differ from these
_FURTHEST_NUDGE = 2.0**-30
_SHORTEST_LOOK = 1e-12  # of the whole run
_KEPT, _UNDECIDED, _CHANGED = range(3)


class Finder(NamedTuple):
    """The program's outputs are the switches, then the event conditions, then the pulse detectors."""

    program: Program
    registers: Matrix
    address: int
    """Of the compiled `_find_crossings`, or zero if there is nothing to look for."""

    def fresh(self) -> "Finder":
        """Returns a copy that one thread may use."""
        return self._replace(registers=self.registers.copy())


def make_finder(roots: Sequence[Expr], width: int) -> Finder:
    function = Function(roots, width)
    registers = np.zeros((POWERS + TERMS, max(len(function.registers), len(roots))))
    registers[:HELD, : len(function.registers)] = function.registers
    return Finder(function.program, registers, load_kernel(_find_crossings).address if roots else 0)


def _find_crossings(
    finder: Finder,
    dense: DenseOutput,
    values: Floats,
    truth: Floats,
    bands: Floats,
    crossings: Floats,
    step: float,
    until: float,
) -> tuple[float, float, float]:
    """Returns the fractions of a step at which a switch and a condition first change, and the next step.

    Switches with a band are passed over, and others are counted in `crossings` when met. The next step is at
    most `step`. The state in `values` serves as working memory.
    """
    program, registers, held = finder.program, finder.registers, finder.registers[HELD]
    switches, conditions = len(bands), len(bands) + len(truth)
    for k in range(len(program.coefficients)):
        column = program.coefficients[k]
        registers[POINT, column] = registers[LOW, column] = registers[HIGH, column] = values[column]
    for power in range(TERMS):  # a sum has tighter bounds than its terms
        for row in range(len(program.sums)):
            register, term = (
                program.sums[row, 0],
                dense.terms[power * dense.size + program.sums[row, 1] * dense.stride],
            )
            more = row > 0 and program.sums[row - 1, 0] == register
            registers[POWERS + power, register] = term + (
                registers[POWERS + power, register] if more else 0.0
            )
    switch = crossing = NOWHERE
    if switches:
        _differs(finder, dense, 0, 0.0, values)
        for k in range(switches):
            held[k] = math.nan if bands[k] > 0.0 else registers[POINT, program.outputs[k]]
        switch = _first_change(finder, dense, switches, values)
        for k in range(switches if switch < NOWHERE else 0):
            crossings[k] += abs(registers[POINT, program.outputs[k]] - held[k]) > 0.0
    if len(truth):
        for k in range(conditions):
            held[k] = truth[k - switches] if k >= switches and truth[k - switches] >= 0.0 else math.nan
        crossing, nudge = _first_change(finder, dense, conditions, values), 0.0
        while crossing + nudge <= 1.0 and nudge < _FURTHEST_NUDGE:  # to where rounding leaves no doubt
            later = crossing + nudge
            if _bound(finder, dense, conditions, later, later, _BLUR) == _CHANGED and _differs(
                finder, dense, conditions, later, values
            ):
                crossing = later
                break
            nudge = 2.0 * nudge + _FINEST
    if len(program.outputs) > conditions:
        _differs(finder, dense, 0, 1.0, values)
        step = _longest_step(finder, conditions, dense.end, step, _SHORTEST_LOOK * until)
    return switch, crossing, step


find_crossings = by_address(_find_crossings)


@subroutine
def _longest_step(finder: Finder, first: int, time: float, step: float, shortest: float) -> float:
    """Halves a step until no pulse detector changes by more than 1 over it, with the state held still."""
    program, point, low, high = (
        finder.program,
        finder.registers[POINT],
        finder.registers[LOW],
        finder.registers[HIGH],
    )
    for row in range(len(program.sums)):
        register = program.sums[row, 0]
        low[register] = high[register] = point[register]
    gentle = False
    while step > shortest and not gentle:
        low[program.clock], high[program.clock] = time, time + step
        enclose(program.table, 0, len(program.table), low, high)
        gentle = True
        for k in range(first, len(program.outputs)):
            register = program.outputs[k]
            unused = not math.isfinite(point[register])  # in a branch not taken
            gentle &= unused | (high[register] - low[register] <= 1.0)
        step *= 1.0 if gentle else 0.5
    return step


@subroutine
def _first_change(finder: Finder, dense: DenseOutput, count: int, state: Floats) -> float:
    """Finds where an output first changes, by bisecting where its bounds cannot rule a change out."""
    left, width, boxes = 0.0, 1.0, 0
    while left < 1.0:
        right = min(left + width, 1.0)
        boxes += 1
        kept = _bound(finder, dense, count, left, right, 0.0) == _KEPT
        if not kept and boxes == 1 and _differs(finder, dense, count, 0.0, state):
            return 0.0
        if not kept and width > (_FINEST if boxes < _BOXES else _COARSE):
            width *= 0.5
        elif kept or not _differs(finder, dense, count, right, state):
            left, width = right, 2.0 * width
        else:
            while right - left > _FINEST:
                middle = 0.5 * (left + right)
                left, right = (
                    (left, middle) if _differs(finder, dense, count, middle, state) else (middle, right)
                )
            _differs(finder, dense, count, right, state)
            return right
    return NOWHERE


@subroutine
def _differs(finder: Finder, dense: DenseOutput, count: int, part: float, state: Floats) -> bool:
    """Runs the program at a point. Says whether one of the first outputs differs from a held number."""
    evaluate(finder.program, finder.registers[POINT], interpolate(dense, part, state), state, state[:0])
    found = False
    for k in range(count):
        found |= abs(finder.registers[POINT, finder.program.outputs[k]] - finder.registers[HELD, k]) > 0.0
    return found


@subroutine
def _bound(finder: Finder, dense: DenseOutput, count: int, left: float, right: float, blur: float) -> int:
    """Does the same for a whole stretch of the step, as far as bounds can tell."""
    program, registers, x, r = finder.program, finder.registers, 0.5 * (left + right), 0.5 * (right - left)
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
    length = dense.end - dense.begin
    registers[LOW, program.clock] = (dense.begin + left * length) * (1.0 - blur)
    registers[HIGH, program.clock] = (dense.begin + right * length) * (1.0 + blur)
    enclose(program.table, 0, len(program.table), registers[LOW], registers[HIGH])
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
            verdict = _UNDECIDED
    return verdict
