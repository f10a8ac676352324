"""The kernel's entry point and main loop, which interleaves the rejection sampler with scheduled events."""

import math

from numba import types

from epika.backends.jit.subroutines import inlined
from epika.backends.methods.agents import program as p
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
from epika.backends.methods.agents.state import PopulationState, state_at
from epika.backends.methods.ssa.layout import SCRATCH, TABLES, Scratch, Stretch, Tables
from epika.backends.methods.ssa.rejection import begin, load, notice, propose, store
from epika.backends.runtime.batch import REACHED
from epika.backends.runtime.rows import INTS, RUNS, Runs
from epika.compiler.ir.arrays import Floats, Ints

SIGNATURE = types.void(RUNS, INTS, TABLES, SCRATCH, INTS, types.int64, types.float64[:, ::1])


def kernel(
    batch: Runs, runs: Ints, tables: Tables, work: Scratch, states: Ints, task: int, amounts: Floats
) -> None:
    """Performs a task in each run: BEGIN, ADVANCE, or a transfer as encoded in `Translation.tasks`."""
    for index in range(len(runs)):
        run, state = runs[index], state_at(states[runs[index]])
        load(batch, run, tables, work)
        if task == p.BEGIN:
            allocate(state, tables.slots)
            for init in range(len(state.program.inits)):
                create_initial(state, state.program.inits[init], int(amounts[init, index]))
            run_setup(state)
        elif task == p.ADVANCE:
            batch.status[run] = _advance(batch, run, tables, work, state)
        else:
            transfer(state, task >> 1, amounts[0, index], task & 1 == 1)
        store(batch, run, tables, work)


@inlined
def _advance(batch: Runs, run: int, tables: Tables, work: Scratch, state: PopulationState) -> int:
    """Advances a run to its stop. Events due exactly then wait, so that timeline entries come first."""
    stop, began, fired, moment = batch.stop[run], state.now(), 0, state.now()
    begin(tables, work, Stretch(stop, math.inf, math.inf, True))
    state.bounds_valid = 0
    while True:
        if len(state.started_timers):
            draw_delays(state)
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
        elif channel != -1 - REACHED or next_time(state) > state.now() or began < stop <= state.now():
            return -1 - channel
        else:
            instance = run_next_event(state)
            fired, moment = fired + (instance >= 0) if moment == state.now() else 0, state.now()
            if fired > firing_limit(state) and instance >= 0:
                state.halt(p.ENDLESS_TIMER, instance, 0.0)
