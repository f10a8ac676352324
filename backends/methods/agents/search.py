"""Finds matches, one agent at a time.

GIVEN takes an anchor, PICK and ANY one member of a pattern, EACH all of them, and ROOT one agent by its
number of embeddings. ALONG follows every link, ANY_ALONG one that leads to a match, and TRY one of as many as
any agent has. JOINED checks a link, and APART that an agent is not in the row twice. PICK and TRY may fail,
where the caller's rate allows for that.

Where many candidates share one chance, the search jumps from one success to the next, so the links that
transmit nothing are never looked at.
"""

import math

from epika.backends.jit.intrinsics import bits_of
from epika.backends.jit.random import minus_log
from epika.backends.methods.agents.contacts import check_quota, neighbour, tries
from epika.backends.methods.agents.formulas import evaluate, own_value
from epika.backends.methods.agents.picks import pick
from epika.backends.methods.agents.program import (
    ALONG,
    ANY,
    ANY_ALONG,
    APART,
    CDF,
    EACH,
    GIVEN,
    JOINED,
    KEEP_ONE,
    PICK,
    REDRAWN,
    REPEAT,
    ROOT,
    TRY,
    Search,
    Step,
)
from epika.backends.methods.agents.species import matches
from epika.backends.methods.agents.structs import Vector
from epika.backends.methods.agents.subroutines import inlined, native
from epika.backends.methods.agents.world import (
    MANY_MATCHES,
    TOO_EARLY,
    World,
    below,
    chance,
    expect,
    halt,
    heed,
    now,
)

_MOST_CELLS = 200_000_000
_AHEAD = 8
MEMOS = 64


@native
def search(world: World, number: int) -> Vector[int]:
    """The rows found from `world.anchors`. They are good until the next search."""
    plan, rows, spare = world.model.searches[number], world.rows, world.spare
    rows.resize(plan.width)
    world.searches += 1
    for index in range(len(plan.steps)):
        step = plan.steps[index]
        if step.how <= ANY or step.how >= KEEP_ONE:
            _narrow(world, step, plan.width, rows)
        else:
            spare.clear()
            _widen(world, plan, step, rows, spare, plan.thin != 0 and index == len(plan.steps) - 1)
            rows, spare = spare, rows
        if len(rows) == 0:
            return rows
    if plan.chance >= 0 and not plan.thin:
        kept = 0
        for row in range(0, len(rows), plan.width):
            if chance(world) < evaluate(world, plan.chance, rows, row, 0.0, 1.0):
                kept = _keep(rows, row, kept, plan.width)
        rows.resize(kept)
    return rows


@inlined
def _keep(rows: Vector[int], row: int, kept: int, width: int) -> int:
    if kept != row:
        for offset in range(width):
            rows[kept + offset] = rows[row + offset]
    return kept + width


@inlined
def _is_new(step: Step, rows: Vector[int], row: int, agent: int) -> bool:
    result = agent >= 0
    for place in step.others:
        result &= rows[row + place] != agent
    return result


@inlined
def _narrow(world: World, step: Step, width: int, rows: Vector[int]) -> None:
    """The steps that make at most one row of each."""
    if step.how == KEEP_ONE:
        rows.resize(_keep(rows, width * below(world, len(rows) // width), 0, width))
        return
    kept = row = 0
    while row < len(rows):
        if step.how == GIVEN:
            agent = world.anchors[step.origin]
        elif step.how == PICK:
            agent = pick(world, step)
        elif step.how == APART:
            agent = rows[row + step.place]
        else:
            agent = _one(world, step, rows, row)
        sure = step.how == PICK or step.pattern < 0
        if _is_new(step, rows, row, agent) and (sure or matches(world, agent, step.pattern)):
            rows[row + step.place] = agent
            kept = _keep(rows, row, kept, width)
        row += width
    rows.resize(kept)


@inlined
def _one(world: World, step: Step, rows: Vector[int], row: int) -> int:
    if step.how == ROOT:
        return _weighted(world, world.weights[step.origin])
    if step.how == TRY:
        widest, agent = 0.0, rows[row + step.origin]
        for side in step.sides:
            widest += world.registers[world.model.links[side >> 1].widest_slot]
        index = int(chance(world) * widest)
        for side in step.sides:
            if index < tries(world, side, agent):
                other = neighbour(world, side, agent, index, world.day)
                rows[row + step.age] = bits_of(world.age)
                return other
            index -= tries(world, side, agent)
        return -1
    members = world.members[step.pattern]
    free = len(members)
    for place in step.others:
        free -= matches(world, rows[row + place], step.pattern)
    while free > 0:
        agent = members[below(world, len(members))]
        if _is_new(step, rows, row, agent):
            return agent
    return -1


@inlined
def _weighted(world: World, tree: Vector[int]) -> int:
    if len(tree) == 0 or tree[len(tree) - 1] == 0:
        return -1
    left, agent, stride = below(world, tree[len(tree) - 1]), 0, len(tree) >> 1
    while stride:
        if tree[agent + stride - 1] <= left:
            left, agent = left - tree[agent + stride - 1], agent + stride
        stride >>= 1
    return agent


@inlined
def _next(world: World, index: int, size: int, hazard: float) -> int:
    """The first success from `index` on, or `size`. An exponential budget is spent on the failures."""
    if hazard == math.inf or index >= size:
        return index
    if world.budget >= (size - index) * hazard:
        world.budget -= (size - index) * hazard
        return size
    index += int(world.budget / hazard)
    world.budget = minus_log(chance(world))
    return min(index, size - 1)


@inlined
def _hazard(world: World, number: int, rows: Vector[int], row: int) -> float:
    """Rows that agree in the formula's one input of their own share one evaluation."""
    key, owned = 0.0, 0
    for each in world.model.formulas[number].inputs:
        if each.source < CDF:
            key, owned = own_value(world, each, rows, row), owned + 1
    memo = world.memo[int(key) & (MEMOS - 1) if abs(key) < 1e18 else 0]
    if owned > 1 or memo.search != world.searches or memo.key != key:
        memo.search, memo.key = world.searches, key
        memo.hazard = -math.log1p(-evaluate(world, number, rows, row, 0.0, 1.0))
    return memo.hazard


@native
def _emit(
    world: World, plan: Search, step: Step, rows: Vector[int], row: int, into: Vector[int], agent: int
) -> None:
    start = len(into)
    if start > _MOST_CELLS:
        halt(world, MANY_MATCHES, plan.instance, 0.0)
    into.resize(start + plan.width)
    for offset in range(plan.width):
        into[start + offset] = rows[row + offset]
    if step.how != REPEAT:
        into[start + step.place] = agent
    if len(step.sides):
        into[start + step.age] = bits_of(world.age)


@native
def _widen(world: World, plan: Search, step: Step, rows: Vector[int], into: Vector[int], thin: bool) -> None:
    if thin:
        world.budget = minus_log(chance(world))
    row = -plan.width
    while row + plan.width < len(rows):
        row += plan.width
        if len(step.sides) and row + _AHEAD * plan.width < len(rows):
            expect(world, rows[row + _AHEAD * plan.width + step.origin])
        heed(world)
        if step.how == EACH and len(world.members[step.pattern]) == 0:
            return
        hazard = _hazard(world, plan.chance, rows, row) if thin else math.inf
        if hazard == 0.0:
            continue
        if step.how in (ALONG, ANY_ALONG, JOINED):
            _follow(world, plan, step, rows, row, into, hazard)
            continue
        if step.how == REPEAT:
            size = int(evaluate(world, plan.times, rows, row, 0.0, 1e15) + 0.5)
        else:
            size = len(world.members[step.pattern])
        index = _next(world, 0, size, hazard)
        while index < size:
            agent = 0 if step.how == REPEAT else world.members[step.pattern][index]
            if _is_new(step, rows, row, agent):
                _emit(world, plan, step, rows, row, into, agent)
            index = _next(world, index + 1, size, hazard)


@inlined
def _follow(
    world: World, plan: Search, step: Step, rows: Vector[int], row: int, into: Vector[int], hazard: float
) -> None:
    agent, start = rows[row + step.origin], len(into)
    for day in range(min(world.day, max(1, world.day - step.days + 1)), world.day + 1):
        for side in step.sides:
            if day < 0 and world.model.links[side >> 1].varies:
                halt(world, TOO_EARLY, side >> 1, plan.instance)
            size = tries(world, side, agent)
            if size == 0 and world.model.links[side >> 1].shape == REDRAWN:
                check_quota(world, side >> 1, agent, day)
            index = _next(world, 0, size, hazard)
            while index < size:
                other = neighbour(world, side, agent, index, day)
                if step.how == JOINED:
                    found = other == rows[row + step.place]
                else:
                    found = (
                        other >= 0 and matches(world, other, step.pattern) and _is_new(step, rows, row, other)
                    )
                if found:
                    if step.days > 1:
                        world.age = now(world) - day * world.model.clock
                    _emit(world, plan, step, rows, row, into, other)
                index = _next(world, index + 1, size, hazard)
    if step.how == ANY_ALONG and len(into) > start:
        chosen = start + plan.width * below(world, (len(into) - start) // plan.width)
        into.resize(_keep(into, chosen, start, plan.width))
