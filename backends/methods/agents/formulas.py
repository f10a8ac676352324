"""Evaluates a formula for one match, and bounds the rates over all matches by interval arithmetic."""

import math

from epika.backends.jit.bytecode import execute
from epika.backends.jit.codegen import from_bits
from epika.backends.jit.intervals import enclose
from epika.backends.jit.structs import Vector
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.distributions import cumulative, draw
from epika.backends.methods.agents.state import PopulationState, as_floats, as_table

_SUBINTERVALS = 1024


@inlined
def match_input(state: PopulationState, source: p.Input, rows: Vector[int], row: int) -> float:
    """Reads an attribute, the time since a site changed, or a link's age from a match."""
    if source.source == p.LINK_AGE:
        return from_bits(rows[row + source.place])
    value = state.attributes[rows[row + source.place] * state.program.attribute_count + source.attribute]
    return state.now() - value if source.source == p.SINCE else value


@subroutine
def _run(state: PopulationState, start: int, end: int, registers: Vector[float]) -> None:
    execute(as_table(state.program.code), start, end, as_floats(registers))


@subroutine
def evaluate_on(
    state: PopulationState, number: int, rows: Vector[int], row: int, registers: Vector[float]
) -> float:
    formula = state.program.formulas[number]
    registers[state.program.now_slot] = registers[state.program.time_register]
    for each in formula.inputs:
        if each.source < 0:
            registers[each.register] = match_input(state, each, rows, row)
            continue
        _run(state, each.start, each.end, registers)
        a, b = registers[each.arguments[0]], registers[each.arguments[1]]
        if each.source < p.CDF:
            registers[each.register] = draw(state, each.source, a, b)
        else:
            registers[each.register] = cumulative(
                state, each.source - p.CDF, a, b, registers[each.arguments[2]]
            )
    if formula.start < formula.end:
        _run(state, formula.start, formula.end, registers)
    return registers[formula.result]


@subroutine
def evaluate(
    state: PopulationState, number: int, rows: Vector[int], row: int, low: float, high: float
) -> float:
    """Evaluates a formula, and halts the run if the value is out of range by more than rounding error."""
    value = evaluate_on(state, number, rows, row, state.registers)
    if not low - 1e-12 <= value <= high + 1e-12:
        state.halt(p.BAD_VALUE, number, value)
    return min(max(value, low), high)


@subroutine
def evaluate_for(state: PopulationState, number: int, agent: int, low: float, high: float) -> float:
    state.one_agent[0] = agent
    return evaluate(state, number, state.one_agent, 0, low, high)


@subroutine
def bound_rates(state: PopulationState, stop: float) -> None:
    """Bounds each rate's per-match factor until `stop`. One input's range is subdivided for a tight bound."""
    state.bounds_valid, state.horizon = 1, stop
    for channel in state.program.channels:
        instance = state.program.instances[channel]
        if instance.match_factor >= 0:
            for bounds in (state.low, state.high):
                bounds.clear()
                bounds.append_range(state.registers, 0, len(state.registers))
            bound = 0.0
            for piece in range(_SUBINTERVALS):
                highest = _upper_bound(state, instance.match_factor, stop, piece)
                if not highest < math.inf:
                    state.halt(p.UNBOUNDED, instance.match_factor, highest)
                # A negative rate also gets a positive bound, so that it is proposed and then reported.
                bound = max(bound, abs(highest))
            state.registers[instance.bound_slot] = 0.0
            state.add_to(instance.bound_slot, bound)


@subroutine
def _upper_bound(state: PopulationState, number: int, stop: float, piece: int) -> float:
    program, low, high = state.program, state.low, state.high
    formula, subdivided = program.formulas[number], False
    for register in (program.time_register, program.now_slot):
        low[register], high[register] = state.now(), stop
    for each in formula.inputs:
        if each.source < 0:
            least, most = 0.0, stop + state.max_initial_age
            if each.source == p.ATTRIBUTE:
                least = state.attribute_ranges[2 * each.attribute]
                most = state.attribute_ranges[2 * each.attribute + 1]
            if not subdivided:
                width = (most - least) / _SUBINTERVALS
                least, most, subdivided = least + width * piece, least + width * (piece + 1), True
        else:
            enclose(as_table(program.code), each.start, each.end, as_floats(low), as_floats(high))
            a, b, value = each.arguments[0], each.arguments[1], each.arguments[2]
            least, most = 0.0, 1.0
            if low[a] == high[a] and low[b] == high[b]:
                least = cumulative(state, each.source - p.CDF, low[a], low[b], low[value])
                most = cumulative(state, each.source - p.CDF, low[a], low[b], high[value])
        low[each.register], high[each.register] = least, most
    enclose(as_table(program.code), formula.start, formula.end, as_floats(low), as_floats(high))
    return high[formula.result]
