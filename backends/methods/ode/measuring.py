"""Takes the measures of a run, such as a peak or an integral, from the dense output of each step.

The inputs of a measure's argument are sums of slots, series, and counters as they stood some time ago. Each
is piecewise a quartic in time. An argument that is affine in them is then a quartic too. Any other is cut
where it jumps or has a kink, and quartics are fitted to the rest. A piece includes its start and not its end.

The solver's steps are only read, so measuring changes no curve. Solvers call the kernel by its address.
"""

import math
from typing import NamedTuple

import numpy as np

from epika.backends.jit.bytecode import execute
from epika.backends.jit.cache import by_address, unvectorised
from epika.backends.jit.codegen import bits_of, from_bits, larger, pick
from epika.backends.jit.intervals import enclose
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.ode import quartics as q
from epika.backends.methods.ode.quartics import Quartic
from epika.backends.methods.ode.state import TERMS, DenseOutput
from epika.backends.runtime.batch import FINISHED, Batch
from epika.compiler.ir.arrays import Floats, IndexMatrix, Indices, Matrix
from epika.compiler.ir.times import MOMENT

# The columns of `Meter.arguments`. The first four are where the argument's items start in other tables.
INPUTS, COLUMNS, CODE, OUTPUTS, WANTED, FORM, SWITCHES, DETECTOR_CODE, LEVEL = range(9)
# The forms: a sum of slots, a comparison of one with the register LEVEL, an affine form, and any other.
PLAIN, THRESHOLD, AFFINE, GENERAL = range(4)
WANTS_PEAK, WANTS_INTEGRAL, WANTS_ONSET = 1, 2, 4  # an onset is the peak time of a condition that ever holds
# The columns of `Meter.inputs`, and the kinds of source.
REGISTER, SOURCE, FIRST, LAST = range(4)
SUM, LAGGED, STEPS, LINES = range(4)
# The columns of `Meter.pieces`, after the quartic: the times that it spans, the sum of the sizes of the terms
# of its slope, the input's least value, and its lag.
BEGIN, END, FLOW, FLOOR, LAG, PIECE = range(TERMS, TERMS + 6)
POINT, LOW, HIGH, HELD = range(4)  # sets of registers
# A run's memory has a head, then the findings on each argument, and then a ring of the latest steps. Each of
# those is its two times, and the quartic of each counter.
REMEMBERED, OVERRUN, HEAD = range(3)
PEAK, PEAK_TIME, INTEGRAL, FINAL, STANDING, MARK, FINDINGS = range(7)  # MARK is the value at PEAK_TIME
UNSEEN, AT_PEAK, BELOW_PEAK = range(3)

_NOISE = 1e-13  # of a value
_BALANCED = 1e-9  # a net flow that is a smaller share of the flows is rounding error
_BOXES = 1000  # after so many in one piece, none is narrowed past _COARSE
_FINE, _COARSE = 2.0**-20, 2.0**-16  # of a piece, and of the whole run
_YOUNG = 1e-6  # of the whole run
_NODES = (1 - np.cos(np.linspace(0, np.pi, TERMS))) / 2
_FIT = np.ascontiguousarray(np.linalg.inv(np.vander(_NODES, increasing=True)).T)
_CHECKS = (0.31, 0.69)  # where the error of a fit is largest
_NEAR_PEAKS, _ON_SLOPES = 0.1, 4.0  # tolerances for it; it is odd, and so all but cancels in an integral
_ONE = np.uint64(1)


class Meter(NamedTuple):
    arguments: IndexMatrix
    """A row for each distinct argument, and one more that ends the last."""
    inputs: IndexMatrix
    """FIRST and LAST give a range of `slots` or of `knots`. For a lagged counter, FIRST is its number."""
    columns: Indices
    """The columns that each argument reads, besides the slots."""
    table: IndexMatrix
    outputs: Indices
    """An argument's value; then the weight of each input, or else its switches and pulse detectors."""
    slots: Indices
    counters: Indices
    knots: Matrix
    """The time and value of each point of the series."""
    pieces: Matrix
    registers: Matrix
    clock: int
    memory: int
    """The column of `Batch.solver` at which a run's memory starts."""
    tolerance: float
    address: int
    """Of the compiled `measure_step`, or zero if there is nothing to measure."""

    def fresh(self) -> "Meter":
        """Returns a copy that one thread may use."""
        return self._replace(pieces=self.pieces.copy(), registers=self.registers.copy())


@unvectorised
def measure_step(
    meter: Meter, batch: Batch, run: int, dense: DenseOutput, part: float, end: float, closed: int
) -> None:
    """Measures a fraction of a step, which lasts until the time `end`, and includes it if `closed`."""
    memory, values, arguments = batch.solver[run, meter.memory :], batch.values[run], meter.arguments
    going = batch.status[run] != FINISHED
    if len(meter.counters) and end > dense.begin:
        _remember(meter, memory, dense, part, end)
    for argument in range(np.uint64(len(arguments) - 1)):
        row, after = arguments[argument], arguments[argument + _ONE]
        found = memory[np.uint64(HEAD) + argument * np.uint64(FINDINGS) :]
        if going and (row[WANTED] == 0 or (row[WANTED] == WANTS_ONSET and found[PEAK] > 0.0)):
            continue
        for k in range(row[COLUMNS], after[COLUMNS]):
            column = meter.columns[k]
            meter.registers[POINT, column] = values[column]
            meter.registers[LOW, column] = meter.registers[HIGH, column] = values[column]
        if row[FORM] <= THRESHOLD and not closed and _take_directly(meter, row, found, dense, end):
            continue
        left = dense.begin
        while left < end or closed:
            right = _load(meter, row, after, memory, dense, part, left, end)
            if row[FORM] == AFFINE or row[FORM] == PLAIN or left == end:
                c, blur = _affine(meter, row, after, left)
                found[FINAL] = c[0]
                _take(meter, row, found, left, right, c, blur)
            else:
                _scan(meter, row, after, found, left, right, batch.until)
            if left == end:
                break
            left = right


call_measure_step = by_address(measure_step)


def measure_ends(meter: Meter, batch: Batch, terms: Floats) -> None:
    """Measures the last state of each run, which after a `stop` holds until the end. `terms` are zeros."""
    for run in range(len(batch.time)):
        for slot in range(batch.slots):
            terms[slot] = batch.values[run, slot]
        dense = DenseOutput(terms, 1, batch.slots, batch.slots, 0, batch.time[run], batch.until)
        call_measure_step(meter.address, (meter, batch, run, dense, 1.0, batch.until, 1))


@inlined
def _take(
    meter: Meter, row: Indices, found: Floats, left: float, right: float, c: Quartic, blur: float
) -> None:
    """Adds a piece to the findings. A first slope up to `blur` may be rounding error.

    The time of the peak moves on while the value goes on rising, however slowly. A separate peak must be
    higher by the tolerance, so that the first of several equal ones counts.
    """
    if right > left:
        found[INTEGRAL] += (right - left) * q.mean(c)
    if not row[WANTED] & (WANTS_PEAK | WANTS_ONSET):
        return
    (most, whole), noise, mark, standing = q.gains(c), _NOISE * abs(c[0]), found[MARK], found[STANDING]
    if math.isnan(c[0] + most):
        return
    if _is_below(found, c[0] + most):
        found[STANDING] = BELOW_PEAK
        return
    x = 0.0 if most <= noise else 1.0 if whole >= most else q.summit(c)
    top, last, rising = q.value_at(c, x), c[0] + whole, c[1] > blur
    found[PEAK] = top if standing == UNSEEN else larger(found[PEAK], top)
    higher = top - mark > meter.tolerance * min(abs(top), abs(mark))
    if standing == UNSEEN or higher or (standing == AT_PEAK and rising):
        at_end = x == 1.0 or (rising and last >= top - noise)
        found[PEAK_TIME] = right if at_end else left + x * (right - left)
        found[MARK], mark, standing = top, top, AT_PEAK
    found[STANDING] = standing if last >= mark - noise else BELOW_PEAK


@inlined
def _is_below(found: Floats, value: float) -> bool:
    return bool(found[STANDING] != UNSEEN and value < found[MARK] - _NOISE * abs(value))


# ---- The inputs


@inlined
def _of_slot(dense: DenseOutput, slot: int) -> Quartic:
    terms, first, size = dense.terms, np.uint64(slot * dense.stride), np.uint64(dense.size)
    third = first + size + size
    return terms[first], terms[first + size], terms[third], terms[third + size], terms[third + size + size]


@inlined
def _of_sum(meter: Meter, source: Indices, dense: DenseOutput) -> tuple[Quartic, float]:
    """Returns a sum of slots, and the sum of the sizes of their first slopes."""
    c = _of_slot(dense, meter.slots[source[FIRST]])
    flow = abs(c[1])
    for place in range(np.uint64(source[FIRST]) + _ONE, np.uint64(source[LAST])):
        term = _of_slot(dense, meter.slots[place])
        c, flow = q.plus(c, 1.0, term), flow + abs(term[1])
    return c, flow


@inlined
def _read(terms: Floats) -> Quartic:
    return terms[0], terms[1], terms[2], terms[3], terms[4]


@inlined
def _write(terms: Floats, c: Quartic) -> None:
    terms[0], terms[1], terms[2], terms[3], terms[4] = c


@inlined
def _load(
    meter: Meter,
    row: Indices,
    after: Indices,
    memory: Floats,
    dense: DenseOutput,
    part: float,
    left: float,
    end: float,
) -> float:
    """Puts in `pieces` each input's quartic from the time `left` on, and returns where the first one ends."""
    right = end
    for k in range(row[INPUTS], after[INPUTS]):
        source, piece = meter.inputs[k], meter.pieces[k]
        if source[SOURCE] == SUM:
            c, flow = _of_sum(meter, source, dense)
            _write(piece, c if part == 1.0 else q.restricted(c, 0.0, part))
            piece[BEGIN], piece[END], piece[FLOW] = dense.begin, end, flow * part
            continue
        if source[SOURCE] == LAGGED:
            _recall(meter, memory, source[FIRST], piece, left)
        else:
            _look_up(meter.knots[source[FIRST] : source[LAST]], source[SOURCE] == LINES, piece, left)
        piece[FLOW] = abs(piece[1])
        if left < piece[END] < right * (1.0 - MOMENT):
            right = piece[END]
    for k in range(row[INPUTS], after[INPUTS]):
        piece = meter.pieces[k]
        if piece[BEGIN] != left or piece[END] != right or left == right:
            length = piece[END] - piece[BEGIN]
            first = q.clipped((left - piece[BEGIN]) / length)
            last = q.clipped((right - piece[BEGIN]) / length)
            _write(piece, q.restricted(_read(piece), first, last - first))
            piece[BEGIN], piece[END], piece[FLOW] = left, right, piece[FLOW] * (last - first)
    return right


@subroutine
def _look_up(knots: Matrix, linear: bool, piece: Floats, time: float) -> None:
    """Finds the piece of a series that holds at a time. The knots start at -inf and end at inf."""
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if knots[middle, 0] <= time * (1.0 + MOMENT) else (low, middle)
    _write(piece, (knots[low, 1], knots[high, 1] - knots[low, 1] if linear else 0.0, 0.0, 0.0, 0.0))
    piece[BEGIN], piece[END] = knots[low, 0], knots[high, 0]


@inlined
def _ring(meter: Meter, memory: Floats) -> tuple[int, int, int]:
    """Returns where the remembered steps start, the length of each, and how many there is room for."""
    start, length = HEAD + FINDINGS * (len(meter.arguments) - 1), 2 + TERMS * len(meter.counters)
    return start, length, (len(memory) - start) // length


@subroutine
def _remember(meter: Meter, memory: Floats, dense: DenseOutput, part: float, end: float) -> None:
    start, length, room = _ring(meter, memory)
    step = memory[start + int(memory[REMEMBERED]) % room * length :]
    step[0], step[1] = dense.begin, end
    for k in range(len(meter.counters)):
        _write(step[2 + TERMS * k :], q.restricted(_of_slot(dense, meter.counters[k]), 0.0, part))
    memory[REMEMBERED] += 1.0


@subroutine
def _recall(meter: Meter, memory: Floats, counter: int, piece: Floats, time: float) -> None:
    """Finds the piece of a lagged counter that holds at a time. Before the start, a counter is zero."""
    (start, length, room), lag, time = _ring(meter, memory), piece[LAG], time * (1.0 + MOMENT)
    high = int(memory[REMEMBERED])
    forgotten = max(high - room, 0)
    low = forgotten % room
    high += low - forgotten
    if high == 0 or memory[start + low * length] + lag > time:
        if time >= lag and forgotten:
            memory[OVERRUN] = 1.0
        _write(piece, q.constant(0.0))
        piece[BEGIN], piece[END] = 0.0, lag
        return
    while high - low > 1:
        middle = (low + high) >> 1
        begun = memory[start + (middle - room * (middle >= room)) * length] + lag <= time
        low, high = pick(begun, middle, low), pick(begun, high, middle)
    step = memory[start + (low - room * (low >= room)) * length :]
    _write(piece, _read(step[2 + TERMS * counter :]))
    piece[BEGIN], piece[END] = step[0] + lag, step[1] + lag


# ---- The arguments


@inlined
def _take_directly(meter: Meter, row: Indices, found: Floats, dense: DenseOutput, end: float) -> bool:
    """Measures a whole step of the commonest forms, several times faster. Returns whether it could."""
    if not dense.begin < end == dense.end:
        return False
    source, point = meter.inputs[row[INPUTS]], meter.registers[POINT]
    c, flow = _of_sum(meter, source, dense)
    if row[FORM] == PLAIN:
        _take(meter, row, found, dense.begin, end, c, _BALANCED * flow)
        return True
    point[source[REGISTER]] = c[0]
    execute(meter.table, row[CODE], row[DETECTOR_CODE], point)
    if not abs(point[row[LEVEL]] - c[0]) > abs(c[1]) + abs(c[2]) + abs(c[3]) + abs(c[4]):
        return False
    _take(meter, row, found, dense.begin, end, q.constant(point[meter.outputs[row[OUTPUTS]]]), 0.0)
    return True


@inlined
def _affine(meter: Meter, row: Indices, after: Indices, time: float) -> tuple[Quartic, float]:
    """Returns an affine argument's quartic, or any other's first value, and the noise in its slope."""
    point = meter.registers[POINT]
    for k in range(row[INPUTS], after[INPUTS]):
        point[meter.inputs[k, REGISTER]] = larger(meter.pieces[k, 0], meter.pieces[k, FLOOR])
    point[meter.clock] = time
    execute(meter.table, row[CODE], row[DETECTOR_CODE], point)
    c, flow, output = q.constant(0.0), 0.0, np.uint64(row[OUTPUTS])
    for k in range(row[INPUTS], after[INPUTS] if row[FORM] == AFFINE or row[FORM] == PLAIN else row[INPUTS]):
        output += _ONE
        weight = point[meter.outputs[output]]
        c, flow = q.plus(c, weight, _read(meter.pieces[k])), flow + abs(weight) * meter.pieces[k, FLOW]
    value = point[meter.outputs[row[OUTPUTS]]]
    return (value, c[1], c[2], c[3], c[4]) if math.isfinite(value) else q.constant(value), _BALANCED * flow


@subroutine
def _scan(
    meter: Meter, row: Indices, after: Indices, found: Floats, begin: float, end: float, until: float
) -> None:
    """Measures a piece of any argument, halving it until bounds show each part to be constant or smooth."""
    left, young = begin, False
    for k in range(row[INPUTS], after[INPUTS]):
        c = _read(meter.pieces[k])
        young |= meter.inputs[k, SOURCE] == SUM and c[0] == 0.0 and q.value_at(c, 1.0) != 0.0
    if young:  # A count that leaves zero has no relative accuracy at first, and nor has a ratio of two.
        left = min(max(begin + min(meter.tolerance, _YOUNG) * until, _next(begin)), end)
        _take_ends(meter, row, after, found, begin, left)
    width, limit, quiet, boxes = end - left, end, left, 0
    while left < end:
        boxes += 1
        finest = _FINE * (end - begin) if boxes < _BOXES else _COARSE * until
        right = min(max(left + width, _next(left)), limit) if width < limit - left else limit
        last = _previous(right)
        low, high = _bound(meter, row, after, left, last)
        if low == high or math.isnan(low):
            _take(meter, row, found, left, right, q.constant(low), 0.0)
        elif not row[WANTED] & WANTS_INTEGRAL and _is_below(found, high):
            found[STANDING] = BELOW_PEAK
        else:
            unbroken, gentle = _smoothness(meter, row, after)
            jump = math.inf if unbroken or left < quiet else _jump(meter, row, after, left, last)
            if jump < right:
                limit = jump
                continue
            smooth, wide = unbroken and gentle, right - left > finest and last > left
            c, error = _fit(meter, row, after, left, last) if smooth or not wide else (q.constant(0.0), 2.0)
            if error <= 1.0 or (smooth and not wide and error < math.inf):
                _take(meter, row, found, left, right, c, _NOISE * abs(c[0]))
            elif wide:
                width = 0.5 * (right - left)
                continue
            else:
                _take_ends(meter, row, after, found, left, right)
        left, width = right, 2.0 * (right - left)
        if left == limit:
            width, limit, quiet = end - left, end, left if boxes < _BOXES else left + finest


@inlined
def _next(time: float) -> float:
    return from_bits(bits_of(time) + _ONE)


@inlined
def _previous(time: float) -> float:
    return from_bits(bits_of(time) - _ONE)


@inlined
def _place(piece: Floats, time: float) -> float:
    return (time - piece[BEGIN]) / (piece[END] - piece[BEGIN])


@subroutine
def _value(meter: Meter, row: Indices, after: Indices, time: float) -> float:
    point = meter.registers[POINT]
    for k in range(row[INPUTS], after[INPUTS]):
        piece = meter.pieces[k]
        point[meter.inputs[k, REGISTER]] = larger(q.value_at(_read(piece), _place(piece, time)), piece[FLOOR])
    point[meter.clock] = time
    execute(meter.table, row[CODE], row[DETECTOR_CODE], point)
    return float(point[meter.outputs[row[OUTPUTS]]])


@subroutine
def _take_ends(meter: Meter, row: Indices, after: Indices, found: Floats, left: float, right: float) -> None:
    """Measures a stretch that is too short to matter by the values at its ends."""
    for time, end in ((left, left), (_previous(right), right)):
        _take(meter, row, found, left, end, q.constant(_value(meter, row, after, time)), 0.0)


@inlined
def _bound(meter: Meter, row: Indices, after: Indices, left: float, right: float) -> tuple[float, float]:
    low, high = meter.registers[LOW], meter.registers[HIGH]
    for k in range(row[INPUTS], after[INPUTS]):
        piece, register = meter.pieces[k], meter.inputs[k, REGISTER]
        least, most = q.bounds(_read(piece), _place(piece, left), _place(piece, right))
        low[register], high[register] = larger(least, piece[FLOOR]), larger(most, piece[FLOOR])
    low[meter.clock], high[meter.clock] = left, right
    enclose(meter.table, row[CODE], row[DETECTOR_CODE], low, high)
    return low[meter.outputs[row[OUTPUTS]]], high[meter.outputs[row[OUTPUTS]]]


@inlined
def _smoothness(meter: Meter, row: Indices, after: Indices) -> tuple[bool, bool]:
    """Says whether the stretch that was last bounded surely has no jump or kink, and no narrow pulse."""
    low, high = meter.registers[LOW], meter.registers[HIGH]
    enclose(meter.table, row[DETECTOR_CODE], after[CODE], low, high)
    unbroken = gentle = True
    for k in range(row[OUTPUTS] + 1, after[OUTPUTS]):
        least, most = low[meter.outputs[k]], high[meter.outputs[k]]
        if k <= row[OUTPUTS] + row[SWITCHES]:
            unbroken &= least == most or math.isnan(least)
        else:
            gentle &= not most - least > 1.0
    return unbroken, gentle


@subroutine
def _jump(meter: Meter, row: Indices, after: Indices, left: float, right: float) -> float:
    """If the switches differ at two times, bisects to the very time at which one changes. Else it is inf."""
    point, held = meter.registers[POINT], meter.registers[HELD]
    switches = meter.outputs[row[OUTPUTS] + 1 : row[OUTPUTS] + 1 + row[SWITCHES]]
    _value(meter, row, after, left)
    for k in range(len(switches)):
        held[switches[k]] = point[switches[k]]
    low, high, trial, jump = bits_of(left), bits_of(right), bits_of(right), math.inf
    while trial > low:
        _value(meter, row, after, from_bits(trial))
        differs = False
        for k in range(len(switches)):
            differs |= abs(point[switches[k]] - held[switches[k]]) > 0.0
        low, high, jump = (low, trial, from_bits(trial)) if differs else (trial, high, jump)
        trial = low + ((high - low) >> _ONE)
    return jump


@inlined
def _fit(meter: Meter, row: Indices, after: Indices, left: float, right: float) -> tuple[Quartic, float]:
    """Interpolates an argument by a quartic. Also returns the error, in units of what is allowed."""
    first = _value(meter, row, after, left)
    c, size, error = q.constant(0.0), abs(first), 0.0
    for node in range(1, TERMS):
        value = _value(meter, row, after, min(left + _NODES[node] * (right - left), right))
        c, size = q.plus(c, value - first, _read(_FIT[node])), larger(size, abs(value))
    c = (first, c[1], c[2], c[3], c[4])
    for x in _CHECKS:
        error += abs(_value(meter, row, after, left + x * (right - left)) - q.value_at(c, x))
    share = _ON_SLOPES if q.is_steep(c, 100.0 * error) else _NEAR_PEAKS
    return c, error / (max(share * meter.tolerance, _NOISE) * size) if error else 0.0
