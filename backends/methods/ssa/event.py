"""Generates the machine code that fires a block of events of one model, in each lane."""

import functools
import math
import operator
from collections.abc import Callable, Sequence

from epika.backends.jit.codegen import (
    NativeFunction,
    Value,
    bits_of,
    expression_emitter,
    from_bits,
    pick,
    vector_lanes,
)
from epika.backends.jit.random import minus_log, step
from epika.backends.methods.ssa import direct as d
from epika.compiler.ir.dynamics import Dynamics
from epika.compiler.ir.expr import ZERO, Amount, Coefficient, Const, Expr, apply, leaves, total

_BLOCK, _SCALAR_BLOCK = 8, 4096
"""The number of events between looks at the lanes that have stalled. A single lane returns once it stalls."""


def columns_read(dynamics: Dynamics) -> list[int]:
    """Lists the columns of a run that an event reads: the state, and then coefficients."""
    read = (leaf.column for leaf in leaves(dynamics.expressions()) if isinstance(leaf, Coefficient))
    return [*range(dynamics.slots), *read]


def event_block(dynamics: Dynamics, lanes: int) -> NativeFunction:
    width = min(lanes, vector_lanes())

    def block(work: Value, _: Value) -> None:
        for _event in work.loop(_BLOCK if lanes > 1 else _SCALAR_BLOCK):
            for lane in work.loop(lanes, width):
                _fire(dynamics, work.at(lane), lanes, width)

    return NativeFunction(block)


def _fire(dynamics: Dynamics, work: Value, lanes: int, width: int) -> None:
    """Emits one event for `width` lanes. A lane that stalls changes nothing but NEXT, so it stalls again."""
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

    time, stream = load(d.TIME), [bits_of(load(d.STREAM + word)) for word in range(4)]
    emit = expression_emitter(leaf, time)
    urgent = total(channel.rate for channel in dynamics.channels if channel.instant)
    sums: list[Expr] = [ZERO]
    for channel in dynamics.channels:
        sums.append(sums[-1] + (channel.rate if channel.instant else apply("if", urgent, 0, channel.rate)))
    wait, *following = step(*stream)
    target, *following = step(*following)
    rate, updates = emit(sums[-1]), {}
    arrival = stalled = pick(rate < math.inf, time + minus_log(wait) / rate, math.nan)
    go = arrival < load(d.LIMIT)
    if urgent != ZERO:
        now = emit(urgent) > 0
        arrival, stalled = pick(now, time, arrival), pick(now, d.IS_ENDLESS, stalled)
        updates[d.CHAIN] = pick(now, load(d.CHAIN) + 1, 0.0)
        go = pick(now, updates[d.CHAIN] < load(d.ALLOWANCE), go)
    for number, condition in enumerate(dynamics.conditions):
        crossed = emit(condition) + load(d.FIELDS + number) == 1
        go, stalled = go & ~crossed, pick(crossed, d.HAS_CROSSED, stalled)
    if lanes == 1:
        with (~go).holds():
            work.store(d.NEXT, stalled)
            work.builder.ret_void()
        go = go.like(True)
    work.store(d.NEXT * lanes, pick(go, d.RUNNING, stalled))
    updates |= {d.TIME: arrival, **{d.STREAM + word: from_bits(each) for word, each in enumerate(following)}}
    updates = {field: pick(go, value, load(field)) for field, value in updates.items()}
    before = [*(go & (target * rate < emit(end)) for end in sums[1:-1]), go]
    changes = [dict(channel.changes) for channel in dynamics.channels]
    for slot in sorted({slot for each in changes for slot in each}):
        updates[fields[slot]] = load(fields[slot]) + _change(
            [each.get(slot, ZERO) for each in changes], before, emit
        )
    for field, value in updates.items():
        work.store(field * lanes, value)


def _change(changes: Sequence[Expr], before: Sequence[Value], emit: Callable[[Expr], Value]) -> Value:
    """Returns the chosen channel's change. `before[k]` says whether that channel is k or an earlier one."""
    steps = [this - following for this, following in zip(changes, [*changes[1:], ZERO], strict=True)]
    if all(isinstance(each, Const) and each.value.is_integer() and abs(each.value) < 1e9 for each in changes):
        # Sums of whole numbers are exact, and have a shorter latency than a chain of selections.
        terms = [
            pick(test, emit(each), 0.0) for test, each in zip(before, steps, strict=True) if each != ZERO
        ]
        return functools.reduce(operator.add, terms) if terms else emit(ZERO)
    change = emit(ZERO)
    for test, each, difference in reversed(list(zip(before, changes, steps, strict=True))):
        change = change if difference == ZERO else pick(test, emit(each), change)
    return change
