"""The queue of scheduled events: a binary heap ordered by time, then event type or rule, then arrival."""

import math

import numpy as np

from epika.backends.jit.struct_lowering import prefetch
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.formulas import evaluate_for
from epika.backends.methods.agents.state import PopulationState, QueuedEvent
from epika.compiler.ir.times import snap_time

LINK_EXPIRY, NEW_DAY, DAILY_RULE, TIMER = range(4)


@inlined
def _is_before(first: QueuedEvent, second: QueuedEvent) -> bool:
    return (first.time < second.time) | ((first.time == second.time) & (first.order < second.order))


@subroutine
def schedule(
    state: PopulationState, time: float, event_type: int, rule: int, subject: int, agent: int, version: int
) -> None:
    queue = state.queue
    queue.grow()
    new, hole = queue[0], len(queue) - 1
    state.sequence += 1
    new.time, new.order = time, (rule + 2 if event_type >= DAILY_RULE else event_type) << 42 | state.sequence
    new.event_type, new.subject, new.agent, new.version = event_type, subject, agent, version
    while hole > 1 and _is_before(new, queue[hole >> 1]):
        queue[hole] = queue[hole >> 1]
        hole >>= 1
    queue[hole] = new


@inlined
def next_time(state: PopulationState) -> float:
    return state.queue[1].time if len(state.queue) > 1 else math.inf


@subroutine
def pop_event(state: PopulationState) -> QueuedEvent:
    """Removes the earliest event and returns it. The result is valid until the queue next changes."""
    queue = state.queue
    queue[0] = queue[1]
    last, hole = queue.pop(), 1
    while 2 * hole < len(queue):
        for offset in range(0, 10, 2):  # the entries three levels down, two to a cache line
            prefetch(queue, 8 * hole + offset)
        child = 2 * hole + (2 * hole + 1 < len(queue) and _is_before(queue[2 * hole + 1], queue[2 * hole]))
        if not _is_before(queue[child], last):
            break
        queue[hole] = queue[child]
        hole = child
    if hole < len(queue):
        queue[hole] = last
        state.prefetch_agent(queue[1].agent)
    return queue[0]


@inlined
def start_timer(state: PopulationState, instance: int, agent: int) -> None:
    """Starts an agent's timer. `draw_delays` schedules it later, once the variables are up to date."""
    timer = state.started_timers.grow()
    timer.subject, timer.agent, timer.time = instance, agent, state.initial_age
    timer.version = state.field(agent, state.program.instances[instance].offset)


@subroutine
def draw_delays(state: PopulationState) -> None:
    day_length = state.program.day_length
    for timer in state.started_timers:
        instance = state.program.instances[timer.subject]
        if state.field(timer.agent, instance.offset) != timer.version:
            continue
        delay = evaluate_for(state, instance.delay, timer.agent, 0.0, math.inf)
        if instance.periodic and delay == 0.0:
            state.halt(p.BAD_VALUE, instance.delay, delay)
        if delay < math.inf:
            elapsed = np.fmod(timer.time, delay) if instance.periodic else min(timer.time, delay)
            time = state.now() + (delay - elapsed)
            if day_length and time > state.now():
                time = np.ceil(time / day_length * (1 - 1e-13)) * day_length
            time = snap_time(time, 0.0) if time > state.now() else time
            schedule(state, time, TIMER, instance.rule, timer.subject, timer.agent, timer.version)
    state.started_timers.clear()
