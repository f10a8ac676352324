"""The kernel's entry, and its way through time. Rules with rates are channels of the rejection method."""

import math

from numba import types

from epika.backends.methods.agents.events import attempt, populate, prepare, ring, set_up, transfer
from epika.backends.methods.agents.firing import allowance
from epika.backends.methods.agents.formulas import find_ceilings
from epika.backends.methods.agents.program import ADVANCE, BEGIN
from epika.backends.methods.agents.subroutines import inlined
from epika.backends.methods.agents.timers import arm, next_time
from epika.backends.methods.agents.world import ENDLESS_CLOCK, World, halt, now, world_at
from epika.backends.methods.ssa.layout import SCRATCH, TABLES, Scratch, Stretch, Tables
from epika.backends.methods.ssa.rejection import begin, load, notice, propose, store
from epika.backends.runtime.batch import REACHED
from epika.backends.runtime.rows import INTS, RUNS, Runs
from epika.compiler.ir.arrays import Floats, Ints

SIGNATURE = types.void(RUNS, INTS, TABLES, SCRATCH, INTS, types.int64, types.float64[:, ::1])


def kernel(
    batch: Runs, runs: Ints, tables: Tables, work: Scratch, worlds: Ints, task: int, amounts: Floats
) -> None:
    """`task` is BEGIN, ADVANCE, or twice a transfer's instance, plus one if its agents are to be distinct."""
    for index in range(len(runs)):
        run, world = runs[index], world_at(worlds[runs[index]])
        load(batch, run, tables, work)
        if task == BEGIN:
            prepare(world, tables.slots)
            for init in range(len(world.model.inits)):
                populate(world, world.model.inits[init], int(amounts[init, index]))
            set_up(world)
        elif task == ADVANCE:
            batch.status[run] = _advance(batch, run, tables, work, world)
        else:
            transfer(world, task >> 1, amounts[0, index], task & 1 == 1)
        store(batch, run, tables, work)


@inlined
def _advance(batch: Runs, run: int, tables: Tables, work: Scratch, world: World) -> int:
    """What is due at the stop itself waits for the next call, so that the timeline's entries come first."""
    stop, began, rung, moment = batch.stop[run], now(world), 0, now(world)
    begin(tables, work, Stretch(stop, math.inf, math.inf, True))
    world.ceilings_hold = 0
    while True:
        if len(world.arming):
            arm(world)
        if not world.ceilings_hold:
            find_ceilings(world, stop)
        for slot in world.touched:
            world.is_touched[slot] = 0
            notice(tables, work, slot)
        world.touched.clear()
        end = max(now(world), min(stop, next_time(world)))
        channel = propose(batch, run, tables, work, Stretch(end, math.inf, float(allowance(world)), True))
        if channel >= 0:
            attempt(world, world.model.channels[channel])
        elif channel != -1 - REACHED or next_time(world) > now(world) or began < stop <= now(world):
            return -1 - channel
        else:
            instance = ring(world)
            rung, moment = rung + (instance >= 0) if moment == now(world) else 0, now(world)
            if rung > allowance(world) and instance >= 0:
                halt(world, ENDLESS_CLOCK, instance, 0.0)
