"""What can happen to a world: its start, a rate's event, a timer, and a timeline's transfer."""

import math

from epika.backends.methods.agents.changes import expire_link
from epika.backends.methods.agents.contacts import begin_day
from epika.backends.methods.agents.firing import fire, settle, take_turn
from epika.backends.methods.agents.formulas import evaluate
from epika.backends.methods.agents.generators import generate
from epika.backends.methods.agents.picks import AHEAD
from epika.backends.methods.agents.program import Instance
from epika.backends.methods.agents.search import MEMOS, search
from epika.backends.methods.agents.subroutines import inlined, native
from epika.backends.methods.agents.timers import EXPIRY, NEW_DAY, STEP, schedule, snapped, start_clock, take
from epika.backends.methods.agents.world import UNBOUNDED, World, add_to, below, cell, chance, halt, heed, now
from epika.dsl.limits import RULE_AGENTS

_CLASHES = 64
"""After so many picks that were not of distinct agents, all matches are listed to see if there is any."""
_MISSES, _MOST_MISSES = 1 << 22, 1e12


@native
def prepare(world: World, slots: int) -> None:
    model = world.model
    world.is_touched.resize(slots)
    world.members.resize(len(model.patterns))
    world.ahead.resize(AHEAD * len(model.patterns))
    world.weights.resize(len(model.components))
    world.species.resize(model.sites + 1)
    world.moves.resize(64)
    world.days.resize(len(model.links) * model.days)
    world.owners.resize(len(model.links))
    world.past.resize(model.days)
    world.timers.resize(1)
    world.ranges.resize(2 * model.numbers)
    world.anchors.resize(RULE_AGENTS + 2)
    world.single.resize(1)
    world.memo.resize(MEMOS)
    world.day = -1
    for instance in model.instances:
        if instance.open_slot >= 0:
            world.registers[instance.open_slot] = 1.0


@native
def populate(world: World, number: int, count: int) -> None:
    instance = world.model.instances[number]
    world.pending.resize(instance.width)
    for _ in range(count):
        if instance.delay >= 0:
            world.head_start = evaluate(world, instance.delay, world.pending, 0, 0.0, 1e300)
            world.oldest = max(world.oldest, world.head_start)
        _fire_pending(world, instance)
    world.head_start = 0.0


@inlined
def _fire_pending(world: World, instance: Instance) -> None:
    heed(world)
    fire(world, instance, world.pending, 0, 0)


@native
def set_up(world: World) -> None:
    for item in world.model.setup:
        if item < 0:
            generate(world, -1 - item)
        else:
            take_turn(world, world.model.rules[item].searches, 0)
            settle(world)
    if world.model.clock:
        schedule(world, 0.0, NEW_DAY, 0, 0, 0, 0)


@native
def attempt(world: World, number: int) -> bool:
    """Fires an instance on a match picked at random. False if the pick failed, which most rates allow for."""
    instance = world.model.instances[number]
    rows, clashes = search(world, instance.search), 0
    while len(rows) == 0 and instance.insists:
        clashes += 1
        rows = search(world, instance.search if clashes < _CLASHES else instance.every_match)
        if clashes == _CLASHES:
            break
    if len(rows) == 0:
        if instance.open_slot >= 0 and (clashes or _is_hopeless(world, instance)):
            add_to(world, instance.open_slot, -1.0)
            world.closed.append(instance.open_slot)
        return False
    row = instance.width * below(world, len(rows) // instance.width) if clashes == _CLASHES else 0
    if instance.factor >= 0:
        factor = evaluate(world, instance.factor, rows, row, 0.0, math.inf)
        if chance(world) * world.registers[instance.ceiling_slot] >= factor:
            _note_miss(world, instance)
            return False
        world.misses = 0
    world.pending.resize(instance.width)
    for offset in range(instance.width):
        world.pending[offset] = rows[row + offset]
    _fire_pending(world, instance)
    if len(world.jobs) or len(world.removed) or len(world.closed):
        settle(world)
    return True


@inlined
def _is_hopeless(world: World, instance: Instance) -> bool:
    """Listing all matches is the last resort, since there may be billions."""
    for _ in range(_CLASHES):
        if len(search(world, instance.search)):
            return False
    return len(search(world, instance.every_match)) == 0


@inlined
def _note_miss(world: World, instance: Instance) -> None:
    """Halts the run if a ceiling is so far above every agent's rate that time stands almost still."""
    if world.misses == 0:
        world.first_miss = now(world)
    world.misses += 1
    if world.misses == _MISSES:
        if (now(world) - world.first_miss) * _MOST_MISSES < (world.horizon - now(world)) * _MISSES:
            halt(world, UNBOUNDED, instance.factor, world.registers[instance.ceiling_slot])
        world.misses = 0


@native
def ring(world: World) -> int:
    """Does what the first timer says, and gives the instance whose clock it was, or -1."""
    timer, model = take(world), world.model
    kind, subject, agent, stamp = timer.kind, timer.subject, timer.agent, timer.stamp
    if kind == EXPIRY:
        expire_link(world, subject, agent, stamp)
    elif kind == NEW_DAY:
        begin_day(world)
        schedule(world, snapped((world.day + 1) * model.clock), NEW_DAY, 0, 0, 0, 0)
        for rule in model.steps:
            if world.day > 0:
                schedule(world, now(world), STEP, rule, rule, 0, 0)
    elif kind == STEP:
        take_turn(world, model.rules[subject].searches, 0)
    elif world.cells[cell(world, agent, model.instances[subject].cell)] == stamp:
        instance = model.instances[subject]
        world.anchors[0] = agent
        world.own.resize(1)
        world.own[0] = instance.search
        fired = take_turn(world, world.own, 0)
        again = instance.repeats or (fired and instance.renews)
        if again and world.cells[cell(world, agent, instance.cell)] == stamp:
            start_clock(world, subject, agent)
    else:
        return -1
    settle(world)
    return subject if kind > STEP else -1


@native
def transfer(world: World, number: int, wanted: float, distinct: bool) -> None:
    instance, done = world.model.instances[number], 0
    if not distinct:
        while done < wanted and attempt(world, number):
            done += 1
        return
    # All are chosen before any is changed, since a changed agent may still match.
    pattern = instance.parts[0].pattern
    members, position, chosen = world.members[pattern], world.model.patterns[pattern].cell, world.stubs
    chosen.clear()
    for index in range(int(min(wanted, len(members)))):
        other = index + below(world, len(members) - index)
        members[index], members[other] = members[other], members[index]
        world.cells[cell(world, members[index], position)] = index
        world.cells[cell(world, members[other], position)] = other
        chosen.append(members[index])
    world.pending.resize(instance.width)
    for agent in chosen:
        world.pending[0] = agent
        _fire_pending(world, instance)
    settle(world)
