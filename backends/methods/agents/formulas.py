"""Evaluates an expression for one match, and bounds it over all."""

import math

from epika.backends.jit.bytecode import execute
from epika.backends.jit.intervals import enclose
from epika.backends.jit.intrinsics import from_bits
from epika.backends.methods.agents.draws import cumulative, draw
from epika.backends.methods.agents.program import CDF, LINK_AGE, NUMBER, SINCE, Input
from epika.backends.methods.agents.structs import Vector
from epika.backends.methods.agents.subroutines import inlined, native
from epika.backends.methods.agents.world import (
    BAD_VALUE,
    UNBOUNDED,
    World,
    add_to,
    as_floats,
    as_table,
    halt,
    now,
)

_PIECES = 1024


@inlined
def own_value(world: World, source: Input, rows: Vector[int], row: int) -> float:
    """Of an input that is neither a draw nor a distribution function."""
    if source.source == LINK_AGE:
        return from_bits(rows[row + source.place])
    value = world.numbers[rows[row + source.place] * world.model.numbers + source.number]
    return now(world) - value if source.source == SINCE else value


@native
def _run(world: World, start: int, end: int, registers: Vector[float]) -> None:
    execute(as_table(world.model.code), start, end, as_floats(registers))


@native
def evaluate_on(world: World, number: int, rows: Vector[int], row: int, registers: Vector[float]) -> float:
    formula = world.model.formulas[number]
    registers[world.model.now_slot] = registers[world.model.time_register]
    for each in formula.inputs:
        if each.source < 0:
            registers[each.register] = own_value(world, each, rows, row)
            continue
        _run(world, each.start, each.end, registers)
        a, b = registers[each.arguments[0]], registers[each.arguments[1]]
        if each.source < CDF:
            registers[each.register] = draw(world, each.source, a, b)
        else:
            registers[each.register] = cumulative(
                world, each.source - CDF, a, b, registers[each.arguments[2]]
            )
    if formula.start < formula.end:
        _run(world, formula.start, formula.end, registers)
    return registers[formula.result]


@native
def evaluate(world: World, number: int, rows: Vector[int], row: int, lowest: float, highest: float) -> float:
    """Halts the run if the value is out of range by more than rounding."""
    value = evaluate_on(world, number, rows, row, world.registers)
    if not lowest - 1e-12 <= value <= highest + 1e-12:
        halt(world, BAD_VALUE, number, value)
    return min(max(value, lowest), highest)


@native
def for_agent(world: World, number: int, agent: int, lowest: float, highest: float) -> float:
    world.single[0] = agent
    return evaluate(world, number, world.single, 0, lowest, highest)


@native
def find_ceilings(world: World, stop: float) -> None:
    """Bounds each rate's personal factor up to the stop. Cutting an age's range up keeps it tight."""
    world.ceilings_hold, world.horizon = 1, stop
    for channel in world.model.channels:
        instance = world.model.instances[channel]
        if instance.factor >= 0:
            for bounds in (world.low, world.high):
                bounds.resize(len(world.registers))
                for register in range(len(bounds)):
                    bounds[register] = world.registers[register]
            ceiling = 0.0
            for piece in range(_PIECES):
                highest = _highest(world, instance.factor, stop, piece)
                if not highest < math.inf:
                    halt(world, UNBOUNDED, instance.factor, highest)
                # A negative rate must be tried too, so that it is reported.
                ceiling = max(ceiling, abs(highest))
            world.registers[instance.ceiling_slot] = 0.0
            add_to(world, instance.ceiling_slot, ceiling)


@native
def _highest(world: World, number: int, stop: float, piece: int) -> float:
    model, low, high = world.model, world.low, world.high
    formula, whole = model.formulas[number], False
    for register in (model.time_register, model.now_slot):
        low[register], high[register] = now(world), stop
    for each in formula.inputs:
        if each.source < 0:
            least, most = 0.0, stop + world.oldest
            if each.source == NUMBER:
                least, most = world.ranges[2 * each.number], world.ranges[2 * each.number + 1]
            if not whole:
                width = (most - least) / _PIECES
                least, most, whole = least + width * piece, least + width * (piece + 1), True
        else:
            enclose(as_table(model.code), each.start, each.end, as_floats(low), as_floats(high))
            a, b, value = each.arguments[0], each.arguments[1], each.arguments[2]
            least, most = 0.0, 1.0
            if low[a] == high[a] and low[b] == high[b]:
                least = cumulative(world, each.source - CDF, low[a], low[b], low[value])
                most = cumulative(world, each.source - CDF, low[a], low[b], high[value])
        low[each.register], high[each.register] = least, most
    enclose(as_table(model.code), formula.start, formula.end, as_floats(low), as_floats(high))
    return high[formula.result]
