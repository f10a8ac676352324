"""Links as they stand on a given day. Nothing is drawn for a day until some rule looks at it.

Whether a stored link is active is a hash of its agents and the day. A redrawn link's stubs are paired on
demand, each with one of those not yet paired, which is the same in distribution as shuffling them all.
"""

import numpy as np

from epika.backends.methods.agents.adjacency import row_of
from epika.backends.methods.agents.formulas import evaluate, evaluate_on
from epika.backends.methods.agents.program import CAPACITY, REDRAWN, SERIAL, SIZE, SPECIES, START
from epika.backends.methods.agents.species import fits
from epika.backends.methods.agents.subroutines import inlined, native
from epika.backends.methods.agents.world import BAD_VALUE, QUOTA, Day, World, below, cell, chance, halt, now

_U = np.uint64


@inlined
def species_on(world: World, agent: int, day: int) -> int:
    history = cell(world, agent, world.model.history_cell)
    if day >= world.cells[history]:
        return world.cells[cell(world, agent, SPECIES)]
    return world.cells[history + 1 + day % world.model.days]


@native
def remember(world: World, agent: int) -> None:
    """Call it before the agent's species changes."""
    history, days = cell(world, agent, world.model.history_cell), world.model.days
    for day in range(max(world.cells[history], world.day - days + 1), world.day + 1):
        world.cells[history + 1 + day % days] = world.cells[cell(world, agent, SPECIES)]
    world.cells[history] = world.day + 1


@inlined
def _day_of(world: World, link: int, day: int) -> Day:
    return world.days[link * world.model.days + day % world.model.days]


@native
def begin_day(world: World) -> None:
    world.day += 1
    past = world.past[world.day % world.model.days]
    past.resize(len(world.registers))
    for register in range(len(past)):
        past[register] = world.registers[register]
    for number in range(len(world.model.links)):
        link, day = world.model.links[number], _day_of(world, number, world.day)
        day.active = evaluate(world, link.active, world.single, 0, 0.0, 1.0) if link.active >= 0 else 1.0
        day.salt, day.paired, day.live = _U(chance(world) * 2.0**52), 0, len(world.owners[number])
        for stub in range(len(day.order), day.live):
            day.order.append(stub)
            day.position.append(stub)


@inlined
def _is_present(world: World, link: int, species: int) -> bool:
    patterns = world.model.links[link].present
    for pattern in patterns:
        if fits(world, species, pattern):
            return True
    return len(patterns) == 0


@native
def _quota(world: World, link: int, agent: int, day: int) -> int:
    species = species_on(world, agent, day)
    for case in world.model.links[link].cases:
        if fits(world, species, case.pattern) and _is_present(world, link, species):
            world.single[0] = agent
            quota = evaluate_on(world, case.formula, world.single, 0, world.past[day % world.model.days])
            if not 0 <= quota < world.cells[row_of(world, 2 * link, agent) + CAPACITY] + 0.5:
                halt(world, QUOTA if quota > 0 else BAD_VALUE, case.formula, quota)
            return int(quota + 0.5)
    return 0


@native
def check_quota(world: World, link: int, agent: int, day: int) -> None:
    """For an agent with no stubs, whose degree nothing else would look at."""
    _quota(world, link, agent, day)


@inlined
def tries(world: World, side: int, agent: int) -> int:
    """How many links the agent may have on any day; `neighbour` says which it does have."""
    return world.cells[row_of(world, side, agent) + SIZE]


@inlined
def neighbour(world: World, side: int, agent: int, index: int, day: int) -> int:
    """Or -1. Sets `world.age`, if anything reads it."""
    if world.model.links[side >> 1].varies or world.model.timed_links:
        return _on_day(world, side, agent, index, day)
    return world.ends[world.cells[row_of(world, side, agent) + START] + index].other


@native
def _on_day(world: World, side: int, agent: int, index: int, day: int) -> int:
    link, start = world.model.links[side >> 1], world.cells[row_of(world, side, agent) + START]
    world.age = now(world) - day * world.model.clock
    if link.shape == REDRAWN:
        other = _partner(world, side >> 1, agent, index, day)
    else:
        other = world.ends[start + index].other
        if world.model.timed_links and not link.varies and day == world.day:
            world.age = now(world) - world.made[start + index]
    if other < 0 or not link.varies:
        return other
    today = _day_of(world, side >> 1, day)
    if today.active < 1.0:
        mine, theirs = world.cells[cell(world, agent, SERIAL)], world.cells[cell(world, other, SERIAL)]
        mixed = _U(min(mine, theirs) << 32 | max(mine, theirs))
        for _ in range(2):
            mixed = (mixed ^ today.salt ^ mixed >> _U(32)) * _U(0xD6E8FEB86659FD93)
            mixed = (mixed ^ mixed >> _U(32)) * _U(0xBF58476D1CE4E5B9)
        if float(mixed >> _U(11)) >= today.active * 2.0**53:
            return -1
    for each in (agent, other):
        if not _is_present(world, side >> 1, species_on(world, each, day)):
            return -1
    return other


@inlined
def _place(today: Day, stub: int, position: int) -> None:
    displaced, vacated = today.order[position], today.position[stub]
    today.order[vacated], today.position[displaced] = displaced, vacated
    today.order[position], today.position[stub] = stub, position


@native
def _partner(world: World, link: int, agent: int, index: int, day: int) -> int:
    today, owners = _day_of(world, link, day), world.owners[link]
    stub = world.cells[row_of(world, 2 * link, agent) + START] + index
    if index >= _quota(world, link, agent, day) or today.position[stub] >= today.live:
        return -1
    if today.position[stub] >= today.paired:
        _place(today, stub, today.paired)
    while today.position[stub] >= today.paired:
        if today.paired + 1 >= today.live:
            today.live = today.paired
            return -1
        found = today.order[today.paired + 1 + below(world, today.live - today.paired - 1)]
        owner = owners[found]
        if found - world.cells[row_of(world, 2 * link, owner) + START] < _quota(world, link, owner, day):
            _place(today, found, today.paired + 1)
            today.paired += 2
        else:
            today.live -= 1
            _place(today, found, today.live)
    other = owners[today.order[today.position[stub] ^ 1]]
    return -1 if other == agent else other
