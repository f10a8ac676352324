"""The only ways in which agents and links change. They keep counts, lists and clocks up to date."""

from epika.backends.methods.agents.adjacency import date, find, join, part, row_of
from epika.backends.methods.agents.contacts import remember
from epika.backends.methods.agents.program import REDRAWN, SERIAL, SIZE, SPECIES, START
from epika.backends.methods.agents.search import search
from epika.backends.methods.agents.species import kind_of, move_of, site_of
from epika.backends.methods.agents.structs import Vector
from epika.backends.methods.agents.subroutines import inlined, native
from epika.backends.methods.agents.timers import EXPIRY, schedule, snapped, start_clock
from epika.backends.methods.agents.world import MANY_AGENTS, World, add_to, cell, halt, now, room

_LAST_STAMP = 2**31 - 1


@native
def _recount(world: World, watchers: Vector[int], first: int, second: int, change: int) -> None:
    """Adds or takes away the embeddings that pass through one agent, or one link."""
    for number in watchers:
        world.anchors[0], world.anchors[1] = first, second
        plan, rows = world.model.searches[number], search(world, number)
        tree = world.weights[plan.component]
        for row in range(0, len(rows), plan.width):
            while rows[row] >= len(tree):
                size = len(tree)
                tree.resize(max(1, 2 * size))
                tree[len(tree) - 1] = tree[size - 1] if size else 0
            node = rows[row] + 1
            while node <= len(tree):
                tree[node - 1] += change
                node += node & -node
        add_to(world, world.model.components[plan.component].slot, change * (len(rows) // plan.width))


@native
def edit_agent(world: World, agent: int, edit: int) -> None:
    model, cells = world.model, world.cells
    old = cells[cell(world, agent, SPECIES)]
    move = move_of(world, old, edit)
    if model.history_cell >= 0:
        remember(world, agent)
    cells[cell(world, agent, SPECIES)] = move.species
    if model.numbers:
        for change in model.edits[edit].changes:
            if change.stamp >= 0 and site_of(world, old, change.site) != site_of(
                world, move.species, change.site
            ):
                world.numbers[agent * model.numbers + change.stamp] = now(world)
    for index in range(move.start, move.end):
        pattern, members = model.patterns[world.diffs[index]], world.members[world.diffs[index]]
        entering = index >= move.middle
        if pattern.slot >= 0:
            add_to(world, pattern.slot, 1.0 if entering else -1.0)
        if pattern.cell >= 0 and entering:
            cells[cell(world, agent, pattern.cell)] = len(members)
            members.append(agent)
        elif pattern.cell >= 0:
            position, last = cells[cell(world, agent, pattern.cell)], members[len(members) - 1]
            members[position], cells[cell(world, last, pattern.cell)] = last, position
            members.pop()
        for instance in pattern.timers:
            if entering:
                start_clock(world, instance, agent)
            else:
                stamp = cell(world, agent, model.instances[instance].cell)
                cells[stamp] = (cells[stamp] + 1) & _LAST_STAMP
        if len(pattern.watchers):
            _recount(world, pattern.watchers, agent, agent, 1 if entering else -1)


@native
def create_agent(world: World, edit: int, maker: int) -> int:
    model = world.model
    agent = world.vacant.pop() if len(world.vacant) else room(world)
    if world.alive >= model.most_agents:
        halt(world, MANY_AGENTS, maker, 0.0)
    if cell(world, agent, 0) >= len(world.cells):
        world.cells.resize(cell(world, agent + 1, 0))
        world.numbers.resize((agent + 1) * model.numbers)
    world.cells[cell(world, agent, SERIAL)] = world.born & _LAST_STAMP
    world.born, world.alive = world.born + 1, world.alive + 1
    edit_agent(world, agent, edit)
    for number in range(model.numbers):
        world.numbers[agent * model.numbers + number] = 0.0
    for number in model.stamps[kind_of(world, world.cells[cell(world, agent, SPECIES)])]:
        world.numbers[agent * model.numbers + number] = now(world) - world.head_start
    return agent


@native
def remove_agent(world: World, agent: int, edit: int) -> None:
    """The place of one with redrawn stubs is not used again, since a past day may still pair them."""
    stubs = 0
    for side in range(2 * len(world.model.links)):
        if world.model.links[side >> 1].shape == REDRAWN:
            stubs += world.cells[row_of(world, side, agent) + SIZE]
        else:
            cut_all(world, side, agent)
    edit_agent(world, agent, edit)
    if not stubs:
        world.removed.append(agent)
    world.alive -= 1


@native
def make_link(world: World, number: int, first: int, second: int) -> None:
    link, index = world.model.links[number], find(world, 2 * number, first, second)
    if index < 0:
        if len(link.binds):
            edit_agent(world, first, link.binds[0])
            edit_agent(world, second, link.binds[1])
        index = join(world, number, first, second)
        if len(link.watchers):
            _recount(world, link.watchers, first, second, 1)
    if world.model.timed_links:
        date(world, number, first, index, now(world))
    if link.lifetime:
        schedule(world, snapped(now(world) + link.lifetime), EXPIRY, 0, number, first, second)


@native
def cut_link(world: World, number: int, first: int, second: int) -> None:
    link, index = world.model.links[number], find(world, 2 * number, first, second)
    if index >= 0:
        _recount(world, link.watchers, first, second, -1)
        part(world, number, first, index)
        if len(link.binds):
            edit_agent(world, first, link.binds[2])
            edit_agent(world, second, link.binds[3])


@inlined
def cut_all(world: World, side: int, agent: int) -> None:
    row = row_of(world, side, agent)
    while world.cells[row + SIZE]:
        other = world.ends[world.cells[row + START]].other
        cut_link(world, side >> 1, other if side & 1 else agent, agent if side & 1 else other)


@native
def expire_link(world: World, number: int, first: int, second: int) -> None:
    """Unless it has been renewed since."""
    index = find(world, 2 * number, first, second)
    if index >= 0:
        made = world.made[world.cells[row_of(world, 2 * number, first) + START] + index]
        if snapped(made + world.model.links[number].lifetime) <= now(world):
            cut_link(world, number, first, second)
