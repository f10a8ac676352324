"""Generates the links that a run starts with: random graphs, small worlds, households and edge lists."""

from epika.backends.jit.struct_lowering import prefetch
from epika.backends.jit.structs import Int32, Vector
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.agents import links
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.formulas import evaluate, evaluate_for, evaluate_on
from epika.backends.methods.agents.state import PopulationState, agent_type_of, matches
from epika.backends.methods.agents.updates import cut_all, cut_link, make_link

_TRIES = 10_000
_MAX_DEGREE = 1e9


@subroutine
def generate_links(state: PopulationState, number: int) -> None:
    link, agents, degrees = state.program.links[number], state.chosen, state.values
    if link.generator == p.REDRAWN:
        start = state.past_registers[state.program.history_days]
        start.clear()
        start.append_range(state.registers, 0, len(state.registers))
        for agent in range(state.record_count()):
            _allocate_stubs(state, number, agent)
        return
    agents.clear()
    for agent in range(state.record_count()):
        if _formula_of(state, number, agent) >= 0:
            agents.append(agent)
    if link.generator == p.EDGES:
        _from_edge_list(state, number, agents)
        return
    if link.generator in (p.SMALL_WORLD, p.HOUSEHOLDS):
        shuffle(state, agents)
    degrees.clear()
    total = 0.0
    for agent in agents:
        degrees.append(evaluate_for(state, _formula_of(state, number, agent), agent, 0.0, _MAX_DEGREE))
        total += degrees[len(degrees) - 1]
    if total > 2 * state.program.max_links:
        state.halt(p.MANY_LINKS, number, 0.0)
    size = len(state.half_edges)
    state.half_edges.resize(size + int(total) + 2 * len(agents))  # reserves the memory in one allocation
    state.half_edges.resize(size)
    if link.generator == p.HOUSEHOLDS:
        _households(state, number, agents, degrees)
    elif link.generator == p.SMALL_WORLD:
        _small_world(state, number, agents, degrees)
    else:
        _random_graph(state, number, agents, degrees)


@subroutine
def _formula_of(state: PopulationState, link: int, agent: int) -> int:
    for case in state.program.links[link].cases:
        if matches(state, agent, case.pattern):
            return case.formula
    return -1


@subroutine
def shuffle(state: PopulationState, items: Vector[Int32]) -> None:
    for last in range(len(items) - 1, 0, -1):
        index = state.random_index(last + 1)
        items[index], items[last] = items[last], items[index]


@inlined
def _can_join(state: PopulationState, link: int, first: int, second: int) -> bool:
    return first != second and links.find_link(state, 2 * link, first, second) < 0


@subroutine
def _connect(state: PopulationState, link: int, first: int, second: int) -> None:
    state.check_cancelled()
    make_link(state, link, first, second)


@subroutine
def _from_edge_list(state: PopulationState, link: int, agents: Vector[Int32]) -> None:
    edges = state.program.links[link].edges
    for index in range(0, len(edges), 2):
        if max(edges[index], edges[index + 1]) >= len(agents):
            state.halt(p.NO_GRAPH, link, len(agents))
        if edges[index] != edges[index + 1]:
            _connect(state, link, agents[edges[index]], agents[edges[index + 1]])


@subroutine
def _households(state: PopulationState, link: int, agents: Vector[Int32], sizes: Vector[float]) -> None:
    """Forms cliques, each of the size drawn for its first member. The last takes the remaining agents."""
    start = 0
    while start < len(agents):
        end = min(len(agents), start + max(1, int(sizes[start] + 0.5)))
        for first in range(start, end):
            for second in range(start, first):
                _connect(state, link, agents[second], agents[first])
        start = end


@subroutine
def _small_world(state: PopulationState, link: int, agents: Vector[Int32], degrees: Vector[float]) -> None:
    """Builds a Watts-Strogatz graph (Nature 393, 1998). A fractional half-degree is rounded at random."""
    size, moving = len(agents), state.stubs
    rewire = evaluate(state, state.program.links[link].rewire, state.one_agent, 0, 0.0, 1.0)
    moving.clear()
    for index in range(size):
        if degrees[index] > size - 1:
            state.halt(p.NO_GRAPH, link, size)
        links.reserve_links(state, 2 * link, agents[index], int(degrees[index]) + 2)
    for index in range(size):
        for step in range(1, int(degrees[index] / 2 + state.uniform()) + 1):
            first, second = agents[index], agents[(index + step) % size]
            _connect(state, link, first, second)
            if state.uniform() < rewire:
                moving.append(first)
                moving.append(second)
    for index in range(0, len(moving), 2):
        state.check_cancelled()
        for _ in range(_TRIES):
            other = agents[state.random_index(size)]
            if _can_join(state, link, moving[index], other):
                cut_link(state, link, moving[index], moving[index + 1])
                _connect(state, link, moving[index], other)
                break


@subroutine
def _random_graph(state: PopulationState, link: int, agents: Vector[Int32], degrees: Vector[float]) -> None:
    """Builds a configuration model by pairing stubs at random, and then rewires loops and duplicate links."""
    stubs, half_edges, earlier, total = state.stubs, state.half_edges, state.pending, 0
    earlier.clear()
    for agent in agents:
        header = links.link_list(state, 2 * link, agent)
        for index in range(state.records[header + p.SIZE]):
            earlier.append(agent)
            earlier.append(half_edges[state.records[header + p.START] + index].other)
        cut_all(state, 2 * link, agent)
    for index in range(len(agents)):
        total += int(degrees[index] + 0.5)
    stubs.clear()
    # Each new half-edge first points at itself, so swapping two of them links their agents.
    for index in range(len(agents)):
        header, agent = links.link_list(state, 2 * link, agents[index]), agents[index]
        degree = min(int(degrees[index] + 0.5), total - total % 2 - len(stubs))
        if degree >= len(agents):
            state.halt(p.NO_GRAPH, link, len(agents))
        links.reserve_links(state, 2 * link, agent, degree)
        for place in range(degree):
            stubs.append(state.records[header + p.START] + place)
            end = half_edges[stubs[len(stubs) - 1]]
            end.other, end.twin = agent, place
        state.records[header + p.SIZE] = degree
        links.update_max_degree(state, link, degree)
    shuffle(state, stubs)
    for index in range(0, len(stubs), 2):
        for later in range(index + 32, min(index + 34, len(stubs))):
            prefetch(half_edges, stubs[later])
        one, two = half_edges[stubs[index]], half_edges[stubs[index + 1]]
        stubs[index], stubs[index + 1] = one.other, two.other
        one.other, one.twin, two.other, two.twin = two.other, two.twin, one.other, one.twin
    _make_simple(state, link, agents)
    if len(state.program.links[link].count_searches):
        _count_embeddings(state, link, agents)
    for index in range(0, len(earlier), 2):
        _connect(state, link, earlier[index], earlier[index + 1])


@subroutine
def _make_simple(state: PopulationState, link: int, agents: Vector[Int32]) -> None:
    """Removes self-loops and duplicate links, and finds other partners for their stubs."""
    owners, loose, failures = state.stubs, state.loose, 0
    loose.clear()
    for agent in agents:
        header = links.link_list(state, 2 * link, agent)
        start, index = state.records[header + p.START], state.records[header + p.SIZE] - 1
        while index >= 0:
            state.check_cancelled()
            other = state.half_edges[start + index].other
            faulty = other == agent
            for earlier in range(start, start + index):
                faulty |= state.half_edges[earlier].other == other
            if faulty:
                loose.append(agent)
                loose.append(other)
                links.delete_link(state, link, agent, index)
            index = min(index, state.records[header + p.SIZE]) - 1
    while len(loose):
        # In a dense graph the right partner may be another loose stub.
        index, last = state.random_index(len(loose)), len(loose) - 1
        loose[index], loose[last] = loose[last], loose[index]
        a, b, c = loose.pop(), loose.pop(), owners[state.random_index(len(owners))]
        header = links.link_list(state, 2 * link, c)
        failures += 1
        state.check_cancelled()
        if failures > _TRIES:
            state.halt(p.NO_GRAPH, link, len(agents))
        if _can_join(state, link, a, b):
            links.insert_link(state, link, a, b)
            failures = 0
            continue
        if _can_join(state, link, a, c) and state.records[header + p.SIZE]:
            # a takes the place of one of c's partners, which is now to be paired with b.
            index = state.random_index(state.records[header + p.SIZE])
            displaced = state.half_edges[state.records[header + p.START] + index].other
            links.delete_link(state, link, c, index)
            links.insert_link(state, link, a, c)
            a = displaced
        loose.append(a)
        loose.append(b)


@subroutine
def _count_embeddings(state: PopulationState, link: int, agents: Vector[Int32]) -> None:
    """Removes the links and makes them again one by one, so that the embeddings that use them are counted."""
    pairs = state.stubs
    pairs.clear()
    for agent in agents:
        header = links.link_list(state, 2 * link, agent)
        while state.records[header + p.SIZE]:
            pairs.append(agent)
            pairs.append(state.half_edges[state.records[header + p.START]].other)
            links.delete_link(state, link, agent, 0)
    for index in range(0, len(pairs), 2):
        _connect(state, link, pairs[index], pairs[index + 1])


@subroutine
def admit_newcomers(state: PopulationState) -> None:
    """Before a day begins, gives new agents their stubs, and frees the records that no day refers to now."""
    for number in range(len(state.program.links)):
        if state.program.links[number].generator == p.REDRAWN:
            for agent in state.newcomers:
                _allocate_stubs(state, number, agent)
    state.newcomers.clear()
    retired = state.retired[(state.day + 1) % state.program.history_days]
    while len(retired):
        state.removed.append(retired.pop())


@subroutine
def _allocate_stubs(state: PopulationState, number: int, agent: int) -> None:
    """Gives an agent as many stubs as its largest degree in any state, now or at the start.

    A reused record keeps its stubs if they are enough. Otherwise they are abandoned, and never paired again.
    """
    link, owners = state.program.links[number], state.stub_owners[number]
    start = state.past_registers[state.program.history_days]
    most, agent_type = 0, agent_type_of(state, state.species_of(agent))
    for case in link.cases:
        if state.program.patterns[case.pattern].agent_type == agent_type:
            degree = evaluate_for(state, case.formula, agent, 0.0, _MAX_DEGREE)
            earlier = evaluate_on(state, case.formula, state.one_agent, 0, start)
            most = max(most, int((earlier if degree < earlier <= _MAX_DEGREE else degree) + 0.5))
    header = links.link_list(state, 2 * number, agent)
    if most <= state.records[header + p.CAPACITY]:
        return
    if len(owners) + most > 2 * state.program.max_links:
        state.halt(p.MANY_LINKS, number, 0.0)
    state.records[header + p.START] = len(owners)
    state.records[header + p.SIZE] = state.records[header + p.CAPACITY] = most
    links.update_max_degree(state, number, most)
    for _ in range(most):
        owners.append(agent)
