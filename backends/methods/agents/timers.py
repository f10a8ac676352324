"""The queue of things due at known times: a binary heap, by time, then rule, then the order of arrival."""

import math

import numpy as np

from epika.backends.methods.agents.formulas import for_agent
from epika.backends.methods.agents.subroutines import inlined, native
from epika.backends.methods.agents.world import BAD_VALUE, Timer, World, cell, expect, halt, now

EXPIRY, NEW_DAY, STEP, CLOCK = range(4)


@native
def snapped(time: float) -> float:
    """As `compiler.clock.snap`, so that a fixed delay meets a row or an entry where it should."""
    if time == np.floor(time):
        return time
    scale = 10.0 ** max(13 - np.floor(math.log10(time)), 0.0)
    return np.rint(time * scale) / scale if scale < 1e300 else time


@inlined
def _is_before(first: Timer, second: Timer) -> bool:
    return (first.time < second.time) | ((first.time == second.time) & (first.order < second.order))


@native
def schedule(world: World, time: float, kind: int, rule: int, subject: int, agent: int, stamp: int) -> None:
    timers = world.timers
    timers.grow()
    new, hole = timers[0], len(timers) - 1
    world.sequence += 1
    new.time, new.order = time, (rule + 2 if kind >= STEP else kind) << 42 | world.sequence
    new.kind, new.subject, new.agent, new.stamp = kind, subject, agent, stamp
    while hole > 1 and _is_before(new, timers[hole >> 1]):
        timers[hole] = timers[hole >> 1]
        hole >>= 1
    timers[hole] = new


@inlined
def next_time(world: World) -> float:
    return world.timers[1].time if len(world.timers) > 1 else math.inf


@native
def take(world: World) -> Timer:
    """The first. It is good until something is scheduled."""
    timers = world.timers
    timers[0] = timers[1]
    last, hole = timers.pop(), 1
    while 2 * hole < len(timers):
        child = 2 * hole + (2 * hole + 1 < len(timers) and _is_before(timers[2 * hole + 1], timers[2 * hole]))
        if not _is_before(timers[child], last):
            break
        timers[hole] = timers[child]
        hole = child
    if hole < len(timers):
        timers[hole] = last
        expect(world, timers[1].agent)
    return timers[0]


@inlined
def start_clock(world: World, instance: int, agent: int) -> None:
    """Its delay is drawn later, by `arm`, when all that is due at this moment has set the variables."""
    waiting = world.arming.grow()
    waiting.subject, waiting.agent, waiting.time = instance, agent, world.head_start
    waiting.stamp = world.cells[cell(world, agent, world.model.instances[instance].cell)]


@native
def arm(world: World) -> None:
    clock = world.model.clock
    for waiting in world.arming:
        instance = world.model.instances[waiting.subject]
        if world.cells[cell(world, waiting.agent, instance.cell)] != waiting.stamp:
            continue
        delay = for_agent(world, instance.delay, waiting.agent, 0.0, math.inf)
        if instance.repeats and delay == 0.0:
            halt(world, BAD_VALUE, instance.delay, delay)
        if delay < math.inf:
            gone = np.fmod(waiting.time, delay) if instance.repeats else min(waiting.time, delay)
            time = now(world) + (delay - gone)
            if clock and time > now(world):
                time = np.ceil(time / clock * (1 - 1e-13)) * clock
            time = snapped(time) if time > now(world) else time
            schedule(world, time, CLOCK, instance.rule, waiting.subject, waiting.agent, waiting.stamp)
    world.arming.clear()
