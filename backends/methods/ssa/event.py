"""Generates the machine code that fires a block of events of one model, in each lane."""

import functools
import math
import operator
from collections.abc import Callable, Sequence

from epika.backends.jit.codegen import (
    NativeFunction,
    Value,
    bits_of,
    call,
    expression_emitter,
    from_bits,
    fused,
    pick,
    vector_lanes,
)
from epika.backends.jit.random import minus_log, step
from epika.backends.methods.ssa import direct as d
from epika.compiler.ir.dynamics import Dynamics
from epika.compiler.ir.expr import ZERO, Amount, Coefficient, Const, Expr, apply, leaves, total

_SCALAR_ROUNDS = 256
"""A single lane goes through this many blocks in one call, unless it stalls."""


def columns_read(dynamics: Dynamics) -> list[int]:
    """Lists the columns of a run that an event reads: the state, and then coefficients."""
    read = (leaf.column for leaf in leaves(dynamics.expressions()) if isinstance(leaf, Coefficient))
    return [*range(dynamics.slots), *read]


def event_block(dynamics: Dynamics, lanes: int) -> NativeFunction:
    """Random numbers are drawn a block ahead, in short loops of their own that the processor can overlap."""
    width, block = min(lanes, vector_lanes()), d.block_length(lanes)

    def draw(work: Value, draws: Value, event: Value) -> None:
        stream = [work.load((d.STREAM + word) * lanes, width) for word in range(4)]
        for word, value in enumerate(stream):
            draws.store((event * 4 + word + d.SAVED) * lanes, value)
        wait, *rest = step(*map(bits_of, stream))
        target, *rest = step(*rest)
        draws.store((event + d.WAITS) * lanes, wait)
        draws.store((event + d.TARGETS) * lanes, target)
        for word, value in enumerate(rest):
            work.store((d.STREAM + word) * lanes, from_bits(value))

    def take_logarithms(work: Value) -> None:
        for index in work.loop(block * lanes, vector_lanes()):
            waits = work.at(index + d.WAITS * lanes)
            waits.store(0, minus_log(waits.load(0, vector_lanes())))

    def many(work: Value, same: Value) -> None:
        # Storing through a second pointer keeps LLVM from using masked stores, which are slow on AMD.
        for lane in work.loop(lanes, width):
            for event in work.loop(block):
                draw(work.at(lane), work.at(lane), event)
            work.store(lane + d.BEFORE * lanes, work.load(lane + d.LEFT * lanes, width))
        take_logarithms(work)
        for event in work.loop(block):
            for lane in work.loop(lanes, width):
                for field, value in _fire(
                    dynamics, work.at(lane), work.at(lane + event * lanes), lanes, width
                ).items():
                    same.store(lane + field * lanes, value)

    def single(work: Value, draws: Value) -> None:
        # One lane mostly waits for its own results, so meanwhile it draws the next block. With the draws
        # behind a pointer of their own, the state can stay in registers.
        work.ir.add_attribute("noalias")
        for event in work.loop(block):
            draw(work, draws, event)
        for _round in work.loop(_SCALAR_ROUNDS):
            take_logarithms(draws)
            work.store(d.BEFORE, work.load(d.LEFT))
            for event in work.loop(block):
                for field, value in _fire(dynamics, work, draws.at(event), 1, 1).items():
                    work.store(field, value)
                draw(work, draws, event)
        for word in range(4):
            work.store(d.STREAM + word, draws.load(d.SAVED + word))

    return NativeFunction(many if lanes > 1 else single)


def _fire(dynamics: Dynamics, work: Value, draws: Value, lanes: int, width: int) -> dict[int, Value]:
    """Emits one event for `width` lanes, and returns the new value of each field that it changes."""
    first = d.FIELDS + len(dynamics.conditions)
    fields = {column: first + place for place, column in enumerate(columns_read(dynamics))}
    load = functools.cache(lambda field: work.load(field * lanes, width))

    def leaf(node: Expr) -> Value:
        columns = (
            (node.column,)
            if isinstance(node, Coefficient)
            else node.slots
            if isinstance(node, Amount)
            else ()
        )
        return functools.reduce(operator.add, (load(fields[column]) for column in columns))

    wait, target = (draws.load(field * lanes, width) for field in (d.WAITS, d.TARGETS))
    time, emit = load(d.TIME), expression_emitter(leaf, wait)
    urgent = total(channel.rate for channel in dynamics.channels if channel.instant)
    sums: list[Expr] = [ZERO]
    for channel in dynamics.channels:
        sums.append(sums[-1] + (channel.rate if channel.instant else apply("if", urgent, 0, channel.rate)))
    rate, updates = emit(sums[-1]), {}
    arrival = stalled = pick(rate < math.inf, time + wait / rate, math.nan)
    spent = load(d.LEFT) < 1
    go, stalled = (arrival < load(d.LIMIT)) & ~spent, pick(spent, d.NONE_LEFT, stalled)
    if urgent != ZERO:
        now = emit(urgent) > 0
        arrival, stalled = pick(now, time, arrival), pick(now, d.IS_ENDLESS, stalled)
        updates[d.CHAIN] = pick(now, load(d.CHAIN) + 1, 0.0)
        go = pick(now, updates[d.CHAIN] < load(d.ALLOWANCE), go)
    for number, condition in enumerate(dynamics.conditions):
        crossed = emit(condition) + load(d.FIELDS + number) == 1
        go, stalled = go & ~crossed, pick(crossed, d.HAS_CROSSED, stalled)
    updates[d.TIME], updates[d.LEFT] = arrival, load(d.LEFT) - 1
    if lanes == 1:
        with (~go).holds():
            work.store(d.NEXT, stalled)
            work.builder.ret_void()
        go = go.like(True)
    else:
        running = load(d.NEXT) == d.RUNNING
        updates = {field: pick(running & go, value, load(field)) for field, value in updates.items()}
        updates[d.NEXT], go = pick(running & ~go, stalled, load(d.NEXT)), running & go
    before = [*(go & (target * rate < emit(end)) for end in sums[1:-1]), go]
    changes = [dict(channel.changes) for channel in dynamics.channels]
    for slot in sorted({slot for each in changes for slot in each}):
        own, count = [each.get(slot, ZERO) for each in changes], load(fields[slot])
        whole = slot < dynamics.species  # Adding 1 and then -1 to a token could round it.
        updates[fields[slot]] = (
            _changed(count, own, before, emit) if whole else count + _changed(emit(ZERO), own, before, emit)
        )
    return updates


def _changed(
    count: Value, changes: Sequence[Expr], before: Sequence[Value], emit: Callable[[Expr], Value]
) -> Value:
    """Adds the chosen channel's change. `before[k]` says whether that channel is k or an earlier one."""
    steps = [this - following for this, following in zip(changes, [*changes[1:], ZERO], strict=True)]
    places = [place for place in reversed(range(len(steps))) if steps[place] != ZERO]
    if all(isinstance(each, Const) and each.value.is_integer() and abs(each.value) < 1e9 for each in changes):
        # Sums of whole numbers are exact, and have a shorter latency than a chain of selections. The fence
        # keeps LLVM from turning a term into a branch, which the processor could not predict.
        for place in places:
            count = fused(call("arithmetic.fence", pick(before[place], 1.0, 0.0)), emit(steps[place]), count)
        return count
    change = emit(ZERO)
    for place in places:
        change = pick(before[place], emit(changes[place]), change)
    return count + change
