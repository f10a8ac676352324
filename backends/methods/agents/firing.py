"""Applies rules to their matches, and then the rules that those set off."""

import math

from epika.backends.methods.agents.adjacency import find
from epika.backends.methods.agents.changes import (
    create_agent,
    cut_all,
    cut_link,
    edit_agent,
    make_link,
    remove_agent,
)
from epika.backends.methods.agents.formulas import evaluate
from epika.backends.methods.agents.program import REMOVAL, SERIAL, SPECIES, Instance
from epika.backends.methods.agents.search import search
from epika.backends.methods.agents.species import matches
from epika.backends.methods.agents.structs import Vector
from epika.backends.methods.agents.subroutines import inlined, native
from epika.backends.methods.agents.world import (
    ENDLESS,
    World,
    add_to,
    below,
    cell,
    chance,
    halt,
    heed,
    now,
    room,
)

_LARGEST = 1e300


@inlined
def allowance(world: World) -> int:
    """So many firings in a chain, with no time passing, show that it will not end."""
    return 2_000_000 + 20 * room(world) + len(world.ends)


@native
def fire(world: World, instance: Instance, rows: Vector[int], row: int, depth: int) -> None:
    """`rows` must not be a search's own, since a change may search again."""
    model, parts = world.model, len(instance.parts)
    world.values.clear()
    for each in instance.assignments:
        world.values.append(evaluate(world, each.formula, rows, row, -_LARGEST, _LARGEST))
    for tie in instance.cuts:
        cut_link(world, tie.link, rows[row + tie.first], rows[row + tie.second])
    for tie in instance.frees:
        cut_all(world, tie.link, rows[row + tie.first])
    for place in range(parts):
        edit = instance.parts[place].edit
        if edit >= 0 and model.edits[edit].kind == REMOVAL:
            remove_agent(world, rows[row + place], edit)
        elif edit >= 0:
            edit_agent(world, rows[row + place], edit)
    for index in range(len(instance.created)):
        rows[row + parts + index] = create_agent(world, instance.created[index], instance.number)
    for tie in instance.makes:
        make_link(world, tie.link, rows[row + tie.first], rows[row + tie.second])
    for index in range(len(instance.assignments)):
        each = instance.assignments[index]
        if each.place < 0:
            add_to(world, each.target, world.values[index])
        else:
            _store(world, rows[row + each.place], each.target, world.values[index])
    if instance.rule >= 0:
        _announce(world, instance, rows, row, depth)


@inlined
def _store(world: World, agent: int, number: int, value: float) -> None:
    world.numbers[agent * world.model.numbers + number] = value
    if not world.ranges[2 * number] <= value <= world.ranges[2 * number + 1]:
        world.ranges[2 * number + (value > 0)], world.ceilings_hold = 1.25 * value, 0


@inlined
def _announce(world: World, instance: Instance, rows: Vector[int], row: int, depth: int) -> None:
    rule = world.model.rules[instance.rule]
    for slot in (rule.counter, world.model.events_slot):
        if slot >= 0:
            add_to(world, slot, 1.0)
    if rule.recorded:
        entry, places = world.log.grow(), len(instance.parts) + len(instance.created)
        entry.time, entry.rule = now(world), instance.rule
        entry.first = world.cells[cell(world, rows[row], SERIAL)] if places > 0 else -1
        entry.second = world.cells[cell(world, rows[row + 1], SERIAL)] if places > 1 else -1
    for number in rule.sequels:
        share = world.model.sequels[number].chance
        if share >= 0 and chance(world) >= evaluate(world, share, rows, row, 0.0, 1.0):
            continue
        world.jobs.append(number)
        world.jobs.append(depth)
        for place in world.model.sequels[number].places:
            world.jobs.append(rows[row + place])


@native
def take_turn(world: World, searches: Vector[int], depth: int) -> int:
    """Lists the matches of one rule's searches, fires them in random order, and gives the number fired."""
    pending, order, fired = world.pending, world.chosen, 0
    pending.clear()
    order.clear()
    for number in searches:
        plan, rows = world.model.searches[number], search(world, number)
        row = 0
        while row < len(rows):
            order.append(len(pending))
            pending.append(plan.instance)
            for offset in range(plan.width):
                pending.append(rows[row + offset])
            row += plan.width
    for left in range(len(order), 0, -1):
        heed(world)
        index = below(world, left) if left > 1 else 0
        start, order[index] = order[index], order[left - 1]
        instance = world.model.instances[pending[start]]
        if _still_matches(world, instance, pending, start + 1):
            fire(world, instance, pending, start + 1, depth)
            fired += 1
    return fired


@inlined
def _still_matches(world: World, instance: Instance, rows: Vector[int], row: int) -> bool:
    for place in range(len(instance.parts)):
        part = instance.parts[place]
        if part.changes and not matches(world, rows[row + place], part.pattern):
            return False
    for tie in instance.cuts:
        if find(world, 2 * tie.link, rows[row + tie.first], rows[row + tie.second]) < 0:
            return False
    for tie in instance.makes:
        for place in (tie.first, tie.second):
            if place < len(instance.parts) and not world.cells[cell(world, rows[row + place], SPECIES)]:
                return False
    return True


@native
def settle(world: World) -> None:
    """Runs each job that is waiting, and breadth first all that it sets off, before the next."""
    jobs, waiting, start = world.jobs, len(world.jobs), 0
    while start < waiting:
        inner, count, at = waiting, 0, start
        start += 2 + len(world.model.sequels[jobs[start]].places)
        while at < len(jobs):
            count += _run_job(world, at)
            heed(world)
            if count > allowance(world) and inner < len(jobs):
                halt(world, ENDLESS, jobs[at], 0.0)
            at = inner
            if inner < len(jobs):
                inner += 2 + len(world.model.sequels[jobs[inner]].places)
        jobs.resize(waiting)
    jobs.clear()
    while len(world.removed):
        world.vacant.append(world.removed.pop())
    while len(world.closed):
        add_to(world, world.closed.pop(), 1.0)


@inlined
def _run_job(world: World, at: int) -> int:
    sequel, depth = world.model.sequels[world.jobs[at]], world.jobs[at + 1]
    if sequel.depth >= 0:
        depth += 1
        if depth > evaluate(world, sequel.depth, world.single, 0, 0.0, math.inf):
            return 0
    for index in range(len(sequel.places)):
        world.anchors[index] = world.jobs[at + 2 + index]
    return take_turn(world, sequel.searches, depth)
