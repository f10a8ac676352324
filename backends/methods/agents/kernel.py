"""The kernel's entry point and main loop, which interleaves the rejection sampler with scheduled events."""

import math
from typing import NamedTuple

from epika.backends.jit.cache import unvectorised
from epika.backends.jit.random import step_back
from epika.backends.jit.subroutines import inlined
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.complexes import recount_near
from epika.backends.methods.agents.event_queue import draw_delays, next_time
from epika.backends.methods.agents.events import (
    allocate,
    create_initial,
    firing_limit,
    run_next_event,
    run_setup,
    transfer,
    try_firing,
)
from epika.backends.methods.agents.formulas import bound_rates
from epika.backends.methods.agents.state import PopulationState, as_floats, state_at
from epika.backends.methods.rejection.sampler import begin, load, notice, propose, store
from epika.backends.methods.rejection.tables import LAST_DRAW, NEXT_ROW, Scratch, Stretch, Tables
from epika.backends.runtime import batch as b
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.rows import save_checkpoint
from epika.backends.runtime.scheduler import Scheduler, is_running
from epika.backends.runtime.transfers import VALUES, add_gains
from epika.compiler.ir.arrays import Floats, Ints, Matrix


class Agents(NamedTuple):
    addresses: Ints
    """Of each run's `PopulationState`."""
    initial: Matrix
    """By run, the number of times that each `%init` is applied."""
    tasks: Ints
    """For each of the scheduler's transfer instances, its item of `Translation.tasks`."""
    amounts: Floats
    """Working memory as long as `tasks`."""


@unvectorised
def run_agents(
    scheduler: Scheduler, batch: Batch, runs: Ints, tables: Tables, work: Scratch, agents: Agents
) -> None:
    for run in runs:
        state = state_at(agents.addresses[run])
        while is_running(scheduler, batch, run) or batch.status[run] == b.TRANSFER:
            load(batch, run, tables, work)
            if batch.status[run] == b.TRANSFER:
                _do_transfer(scheduler, batch, run, agents, state)
                batch.status[run] = b.DUE
            else:
                batch.status[run] = _advance(batch, run, tables, work, state)
            store(batch, run, tables, work)
            if batch.status[run] == b.PAUSED:
                _suspend(batch, run, work)


@inlined
def _do_transfer(
    scheduler: Scheduler, batch: Batch, run: int, agents: Agents, state: PopulationState
) -> None:
    """Does what the scheduler's latest instruction asks for: a transfer, or creating the population."""
    instruction, instances = (
        scheduler.instructions[int(batch.progress[run, b.INSTRUCTION]) - 1],
        scheduler.transfers.instances,
    )
    first, last = instruction[2], instruction[3]
    if first < 0:
        allocate(state, batch.slots)
        for init in range(len(state.program.inits)):
            create_initial(state, state.program.inits[init], int(agents.initial[run, init]))
        run_setup(state)
        return
    for number in range(first, last):
        agents.amounts[number] = scheduler.results[instances[number, VALUES] - instances[first, VALUES]]
    transfer(state, agents.tasks[first:last], agents.amounts[first:last])
    for number in range(first, last):
        values = scheduler.results[instances[number, VALUES] - instances[first, VALUES] :]
        add_gains(scheduler.transfers, number, values, as_floats(state.registers), agents.amounts[number])


@inlined
def _exchange(row: Floats, work: Scratch, saving: bool) -> None:
    """Saves the sampler's bounds in a run's solver state, or restores them."""
    place = 1
    for array in (work.low, work.high, work.floors, work.trees, work.marks):
        for index in range(len(array)):
            row[place] = array[index] = array[index] if saving else row[place]
            place += 1
    for index in range(len(work.tallies)):
        work.tallies[index] = work.tallies[index] if saving else int(row[place + index])
        row[place + index] = work.tallies[index]


@inlined
def _suspend(batch: Batch, run: int, work: Scratch) -> None:
    """Saves a checkpoint just before the waiting time that passed the pause, since agents cannot be
    replayed.
    """
    _exchange(batch.solver[run], work, True)
    batch.solver[run, 0], batch.time[run] = 1.0, work.marks[LAST_DRAW]
    step_back(batch.streams[run])
    save_checkpoint(batch, run)
    for word in range(4):
        batch.streams[run, word] = work.stream[word]
    batch.time[run] = batch.pause


@inlined
def _advance(batch: Batch, run: int, tables: Tables, work: Scratch, state: PopulationState) -> int:
    """Advances a run to its breakpoint. Events due exactly then wait, so that timeline entries come first."""
    stop, began, fired, moment = batch.breakpoint[run], batch.progress[run, b.BEGAN], 0, state.now()
    if batch.solver[run, 0]:
        _exchange(batch.solver[run], work, False)
        work.marks[NEXT_ROW] = -1.0
        for root in range(len(work.is_stale)):
            work.is_stale[root] = 0
    else:
        begin(tables, work, Stretch(stop, math.inf, math.inf, True))
        state.bounds_valid = 0
    while True:
        if len(state.started_timers):
            draw_delays(state)
        if state.near_is_stale:
            recount_near(state)
        if not state.bounds_valid:
            bound_rates(state, stop)
        for slot in state.dirty:
            state.is_dirty[slot] = 0
            notice(tables, work, slot)
        state.dirty.clear()
        end = max(state.now(), min(stop, next_time(state)))
        channel = propose(batch, run, tables, work, Stretch(end, math.inf, float(firing_limit(state)), True))
        if channel >= 0:
            try_firing(state, state.program.channels[channel])
        elif channel != -1 - b.REACHED or next_time(state) > state.now() or began < stop <= state.now():
            return -1 - channel
        else:
            instance = run_next_event(state)
            fired, moment = fired + (instance >= 0) if moment == state.now() else 0, state.now()
            if fired > firing_limit(state) and instance >= 0:
                state.halt(p.ENDLESS_TIMER, instance, 0.0)
