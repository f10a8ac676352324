"""Stored links. Each agent's lie side by side, and each end knows where its twin is."""

from epika.backends.methods.agents.program import CAPACITY, SIZE, START
from epika.backends.methods.agents.subroutines import inlined, native
from epika.backends.methods.agents.world import MANY_LINKS, World, add_to, cell, halt


@inlined
def row_of(world: World, side: int, agent: int) -> int:
    """The first of the cells that say where the agent's links are."""
    link = world.model.links[side >> 1]
    return cell(world, agent, link.back_cell if side & 1 else link.cell)


@native
def find(world: World, side: int, agent: int, other: int) -> int:
    """Which of the agent's links leads to the other; or -1. It looks through the shorter list."""
    cells, here, there = world.cells, row_of(world, side, agent), row_of(world, side ^ 1, other)
    turned = cells[there + SIZE] < cells[here + SIZE]
    row, wanted = (there, agent) if turned else (here, other)
    for index in range(cells[row + START], cells[row + START] + cells[row + SIZE]):
        if world.ends[index].other == wanted:
            return world.ends[index].twin if turned else index - cells[row + START]
    return -1


@native
def reserve(world: World, side: int, agent: int, capacity: int) -> None:
    cells, row, start = world.cells, row_of(world, side, agent), len(world.ends)
    if capacity <= cells[row + CAPACITY]:
        return
    if start + capacity > 4 * world.model.most_links:
        halt(world, MANY_LINKS, side >> 1, 0.0)
    world.ends.resize(start + capacity)
    world.made.resize(len(world.ends) * world.model.timed_links)
    for index in range(cells[row + SIZE]):
        _copy(world, cells[row + START] + index, start + index)
    cells[row + START], cells[row + CAPACITY] = start, capacity


@inlined
def _copy(world: World, source: int, target: int) -> None:
    world.ends[target] = world.ends[source]
    if world.model.timed_links:
        world.made[target] = world.made[source]


@inlined
def widen(world: World, link: int, degree: int) -> None:
    slot = world.model.links[link].widest_slot
    if degree > world.registers[slot]:
        add_to(world, slot, degree - world.registers[slot])


@native
def join(world: World, link: int, first: int, second: int) -> int:
    """They must not be joined yet. Gives the link's place among the first's."""
    cells = world.cells
    here, there = row_of(world, 2 * link, first), row_of(world, 2 * link + 1, second)
    mine, theirs = cells[here + SIZE], cells[there + SIZE]
    if mine == cells[here + CAPACITY]:
        reserve(world, 2 * link, first, 2 * mine + 1)
    if theirs == cells[there + CAPACITY]:
        reserve(world, 2 * link + 1, second, 2 * theirs + 1)
    out, back = world.ends[cells[here + START] + mine], world.ends[cells[there + START] + theirs]
    out.other, out.twin, back.other, back.twin = second, theirs, first, mine
    cells[here + SIZE], cells[there + SIZE] = mine + 1, theirs + 1
    widen(world, link, max(mine, theirs) + 1)
    return mine


@native
def date(world: World, link: int, first: int, index: int, time: float) -> None:
    here = world.cells[row_of(world, 2 * link, first) + START] + index
    end = world.ends[here]
    world.made[here] = world.made[world.cells[row_of(world, 2 * link + 1, end.other) + START] + end.twin] = (
        time
    )


@native
def part(world: World, link: int, first: int, index: int) -> None:
    end = world.ends[world.cells[row_of(world, 2 * link, first) + START] + index]
    second, twin = end.other, end.twin
    for side, agent, gone in ((2 * link, first, index), (2 * link + 1, second, twin)):
        row = row_of(world, side, agent)
        start, last = world.cells[row + START], world.cells[row + SIZE] - 1
        world.cells[row + SIZE] = last
        if gone != last:
            _copy(world, start + last, start + gone)
            moved = world.ends[start + gone]
            world.ends[world.cells[row_of(world, side ^ 1, moved.other) + START] + moved.twin].twin = gone
