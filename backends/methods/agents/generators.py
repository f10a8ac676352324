"""The links that a run starts with."""

from epika.backends.methods.agents.adjacency import find, join, part, reserve, row_of, widen
from epika.backends.methods.agents.changes import cut_all, cut_link, make_link
from epika.backends.methods.agents.formulas import evaluate, for_agent
from epika.backends.methods.agents.pointers import prefetch
from epika.backends.methods.agents.program import (
    CAPACITY,
    EDGES,
    HOUSEHOLDS,
    REDRAWN,
    SIZE,
    SMALL_WORLD,
    SPECIES,
    START,
)
from epika.backends.methods.agents.species import kind_of, matches
from epika.backends.methods.agents.structs import Small, Vector
from epika.backends.methods.agents.subroutines import inlined, native
from epika.backends.methods.agents.world import (
    MANY_LINKS,
    NO_GRAPH,
    World,
    below,
    cell,
    chance,
    halt,
    heed,
    room,
)

_TRIES = 10_000
_LARGEST = 1e9


@native
def generate(world: World, number: int) -> None:
    link, agents, degrees = world.model.links[number], world.chosen, world.values
    if link.shape == REDRAWN:
        _deal_stubs(world, number)
        return
    agents.clear()
    for agent in range(room(world)):
        if _formula_of(world, number, agent) >= 0:
            agents.append(agent)
    if link.shape == EDGES:
        _listed(world, number, agents)
        return
    if link.shape in (SMALL_WORLD, HOUSEHOLDS):
        _shuffle(world, agents)
    degrees.clear()
    ends = 0.0
    for agent in agents:
        degrees.append(for_agent(world, _formula_of(world, number, agent), agent, 0.0, _LARGEST))
        ends += degrees[len(degrees) - 1]
    if ends > 2 * world.model.most_links:
        halt(world, MANY_LINKS, number, 0.0)
    size = len(world.ends)
    world.ends.resize(size + int(ends) + 2 * len(agents))  # one allocation, in place of many
    world.ends.resize(size)
    if link.shape == HOUSEHOLDS:
        _households(world, number, agents, degrees)
    elif link.shape == SMALL_WORLD:
        _small_world(world, number, agents, degrees)
    else:
        _random_graph(world, number, agents, degrees)


@native
def _formula_of(world: World, link: int, agent: int) -> int:
    for case in world.model.links[link].cases:
        if matches(world, agent, case.pattern):
            return case.formula
    return -1


@native
def _shuffle(world: World, items: Vector[Small]) -> None:
    for last in range(len(items) - 1, 0, -1):
        index = below(world, last + 1)
        items[index], items[last] = items[last], items[index]


@inlined
def _is_free(world: World, link: int, first: int, second: int) -> bool:
    return first != second and find(world, 2 * link, first, second) < 0


@native
def _connect(world: World, link: int, first: int, second: int) -> None:
    heed(world)
    make_link(world, link, first, second)


@native
def _listed(world: World, link: int, agents: Vector[Small]) -> None:
    edges = world.model.links[link].edges
    for index in range(0, len(edges), 2):
        if max(edges[index], edges[index + 1]) >= len(agents):
            halt(world, NO_GRAPH, link, len(agents))
        if edges[index] != edges[index + 1]:
            _connect(world, link, agents[edges[index]], agents[edges[index + 1]])


@native
def _households(world: World, link: int, agents: Vector[Small], sizes: Vector[float]) -> None:
    """Each takes the size drawn for its first member. The last has whoever is left."""
    start = 0
    while start < len(agents):
        end = min(len(agents), start + max(1, int(sizes[start] + 0.5)))
        for first in range(start, end):
            for second in range(start, first):
                _connect(world, link, agents[second], agents[first])
        start = end


@native
def _small_world(world: World, link: int, agents: Vector[Small], degrees: Vector[float]) -> None:
    """Watts and Strogatz, Nature 393, 1998. Half of a degree that is not even is rounded at random."""
    size, moving = len(agents), world.stubs
    rewire = evaluate(world, world.model.links[link].rewire, world.single, 0, 0.0, 1.0)
    moving.clear()
    for index in range(size):
        if degrees[index] > size - 1:
            halt(world, NO_GRAPH, link, size)
        reserve(world, 2 * link, agents[index], int(degrees[index]) + 2)
    for index in range(size):
        for step in range(1, int(degrees[index] / 2 + chance(world)) + 1):
            first, second = agents[index], agents[(index + step) % size]
            _connect(world, link, first, second)
            if chance(world) < rewire:
                moving.append(first)
                moving.append(second)
    for index in range(0, len(moving), 2):
        heed(world)
        for _ in range(_TRIES):
            other = agents[below(world, size)]
            if _is_free(world, link, moving[index], other):
                cut_link(world, link, moving[index], moving[index + 1])
                _connect(world, link, moving[index], other)
                break


@native
def _random_graph(world: World, link: int, agents: Vector[Small], degrees: Vector[float]) -> None:
    """Pairs stubs at random. A pair that would make a loop or a second link swaps partners with another."""
    stubs, ends, earlier, total = world.stubs, world.ends, world.pending, 0
    earlier.clear()
    for agent in agents:
        row = row_of(world, 2 * link, agent)
        for index in range(world.cells[row + SIZE]):
            earlier.append(agent)
            earlier.append(ends[world.cells[row + START] + index].other)
        cut_all(world, 2 * link, agent)
    for index in range(len(agents)):
        total += int(degrees[index] + 0.5)
    stubs.clear()
    # Each new end first leads to itself. Swapping two of them then joins their agents.
    for index in range(len(agents)):
        row, agent = row_of(world, 2 * link, agents[index]), agents[index]
        degree = min(int(degrees[index] + 0.5), total - total % 2 - len(stubs))
        if degree >= len(agents):
            halt(world, NO_GRAPH, link, len(agents))
        reserve(world, 2 * link, agent, degree)
        for place in range(degree):
            stubs.append(world.cells[row + START] + place)
            end = ends[stubs[len(stubs) - 1]]
            end.other, end.twin = agent, place
        world.cells[row + SIZE] = degree
        widen(world, link, degree)
    _shuffle(world, stubs)
    for index in range(0, len(stubs), 2):
        for later in range(index + 32, min(index + 34, len(stubs))):
            prefetch(ends, stubs[later])
        one, two = ends[stubs[index]], ends[stubs[index + 1]]
        stubs[index], stubs[index + 1] = one.other, two.other
        one.other, one.twin, two.other, two.twin = two.other, two.twin, one.other, one.twin
    _mend(world, link, agents)
    if len(world.model.links[link].watchers):
        _recount(world, link, agents)
    for index in range(0, len(earlier), 2):
        _connect(world, link, earlier[index], earlier[index + 1])


@native
def _mend(world: World, link: int, agents: Vector[Small]) -> None:
    """Takes out loops and second links, and gives their stubs other partners."""
    owners, loose, failures = world.stubs, world.loose, 0
    loose.clear()
    for agent in agents:
        row = row_of(world, 2 * link, agent)
        start, index = world.cells[row + START], world.cells[row + SIZE] - 1
        while index >= 0:
            heed(world)
            other = world.ends[start + index].other
            faulty = other == agent
            for earlier in range(start, start + index):
                faulty |= world.ends[earlier].other == other
            if faulty:
                loose.append(agent)
                loose.append(other)
                part(world, link, agent, index)
            index = min(index, world.cells[row + SIZE]) - 1
    while len(loose):
        # In a dense graph the right partner may be another loose stub.
        index, last = below(world, len(loose)), len(loose) - 1
        loose[index], loose[last] = loose[last], loose[index]
        a, b, c = loose.pop(), loose.pop(), owners[below(world, len(owners))]
        row = row_of(world, 2 * link, c)
        failures += 1
        heed(world)
        if failures > _TRIES:
            halt(world, NO_GRAPH, link, len(agents))
        if _is_free(world, link, a, b):
            join(world, link, a, b)
            failures = 0
            continue
        if _is_free(world, link, a, c) and world.cells[row + SIZE]:
            # a takes the place of one of c's partners, which is now to be paired with b.
            index = below(world, world.cells[row + SIZE])
            displaced = world.ends[world.cells[row + START] + index].other
            part(world, link, c, index)
            join(world, link, a, c)
            a = displaced
        loose.append(a)
        loose.append(b)


@native
def _recount(world: World, link: int, agents: Vector[Small]) -> None:
    """Makes the links again one by one, so that the embeddings through them are counted."""
    pairs = world.stubs
    pairs.clear()
    for agent in agents:
        row = row_of(world, 2 * link, agent)
        while world.cells[row + SIZE]:
            pairs.append(agent)
            pairs.append(world.ends[world.cells[row + START]].other)
            part(world, link, agent, 0)
    for index in range(0, len(pairs), 2):
        _connect(world, link, pairs[index], pairs[index + 1])


@native
def _deal_stubs(world: World, number: int) -> None:
    """As many for each agent as it would have in any state."""
    link, owners = world.model.links[number], world.owners[number]
    for agent in range(room(world)):
        most, kind = 0, kind_of(world, world.cells[cell(world, agent, SPECIES)])
        for case in link.cases:
            if world.model.patterns[case.pattern].kind == kind:
                most = max(most, int(for_agent(world, case.formula, agent, 0.0, _LARGEST) + 0.5))
        if len(owners) + most > 2 * world.model.most_links:
            halt(world, MANY_LINKS, number, 0.0)
        row = row_of(world, 2 * number, agent)
        world.cells[row + START], world.cells[row + SIZE], world.cells[row + CAPACITY] = (
            len(owners),
            most,
            most,
        )
        widen(world, number, most)
        for _ in range(most):
            owners.append(agent)
