"""Stores the links between agents as adjacency lists, and finds an agent's neighbours on a given day.

Links that vary by day are sampled lazily. A hash of the two agents and the day decides whether a stored link
is active. The stubs of a redrawn link type are paired on demand, each with a random unpaired stub, which has
the same distribution as shuffling them all.
"""

import numpy as np

from epika.backends.jit.struct_lowering import prefetch
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.formulas import evaluate, evaluate_on
from epika.backends.methods.agents.state import DailyLinks, PopulationState, species_matches

_U = np.uint64


@inlined
def link_list(state: PopulationState, side: int, agent: int) -> int:
    """Returns the index in `records` of the START, SIZE and CAPACITY of the agent's adjacency list."""
    link = state.program.links[side >> 1]
    return state.field_at(agent, link.back_offset if side & 1 else link.offset)


@inlined
def link_start(state: PopulationState, side: int, agent: int) -> int:
    """Returns the index in `half_edges` of the agent's first link."""
    return state.records[link_list(state, side, agent) + p.START]


@inlined
def bond_partner(state: PopulationState, side: int, agent: int) -> int:
    """Returns the agent at the other end of a bond, or -1 if there is none."""
    header = link_list(state, side, agent)
    return state.half_edges[state.records[header + p.START]].other if state.records[header + p.SIZE] else -1


@inlined
def prefetch_links(state: PopulationState, side: int, agent: int) -> None:
    """Prefetches both ends of an agent's adjacency list."""
    header = link_list(state, side, agent)
    prefetch(state.half_edges, state.records[header + p.START])
    prefetch(state.half_edges, state.records[header + p.START] + state.records[header + p.SIZE])


@inlined
def prefetch_last_partner(state: PopulationState, side: int, agent: int) -> None:
    """Prefetches what `delete_link` needs of the agent whose link it moves into the gap."""
    header = link_list(state, side, agent)
    if state.records[header + p.SIZE]:
        last = state.half_edges[state.records[header + p.START] + state.records[header + p.SIZE] - 1]
        prefetch(state.records, link_list(state, side ^ 1, last.other))


@inlined
def prefetch_link(state: PopulationState, side: int, agent: int, index: int, day: int) -> None:
    """Prefetches what `neighbour` reads first."""
    place = link_start(state, side, agent) + index
    if state.program.links[side >> 1].generator == p.REDRAWN:
        prefetch(_day_of(state, side >> 1, day).position, place)
    else:
        prefetch(state.half_edges, place)


@inlined
def prefetch_neighbour(state: PopulationState, side: int, agent: int, index: int) -> None:
    if state.program.links[side >> 1].generator != p.REDRAWN:
        state.prefetch_agent(state.half_edges[link_start(state, side, agent) + index].other)


@subroutine
def find_link(state: PopulationState, side: int, agent: int, other: int) -> int:
    """Returns the position of `other` among the agent's links, or -1. It searches the shorter list."""
    records, here, there = state.records, link_list(state, side, agent), link_list(state, side ^ 1, other)
    swapped = records[there + p.SIZE] < records[here + p.SIZE]
    header, wanted = (there, agent) if swapped else (here, other)
    for index in range(records[header + p.START], records[header + p.START] + records[header + p.SIZE]):
        if state.half_edges[index].other == wanted:
            return state.half_edges[index].twin if swapped else index - records[header + p.START]
    return -1


@subroutine
def reserve_links(state: PopulationState, side: int, agent: int, capacity: int) -> None:
    records, header, start = state.records, link_list(state, side, agent), len(state.half_edges)
    if capacity <= records[header + p.CAPACITY]:
        return
    if start + capacity > 4 * state.program.max_links:
        state.halt(p.MANY_LINKS, side >> 1, 0.0)
    state.half_edges.resize(start + capacity)
    state.link_times.resize(len(state.half_edges) * state.program.timed_links)
    for index in range(records[header + p.SIZE]):
        _copy_half_edge(state, records[header + p.START] + index, start + index)
    records[header + p.START], records[header + p.CAPACITY] = start, capacity


@inlined
def _copy_half_edge(state: PopulationState, source: int, target: int) -> None:
    state.half_edges[target] = state.half_edges[source]
    if state.program.timed_links:
        state.link_times[target] = state.link_times[source]


@inlined
def update_max_degree(state: PopulationState, link: int, degree: int) -> None:
    slot = state.program.links[link].max_degree_slot
    if degree > state.registers[slot]:
        state.add_to(slot, degree - state.registers[slot])


@subroutine
def insert_link(state: PopulationState, link: int, first: int, second: int) -> int:
    """Links two agents that are not yet linked, and returns the link's position in the first's list."""
    records = state.records
    here, there = link_list(state, 2 * link, first), link_list(state, 2 * link + 1, second)
    mine, theirs = records[here + p.SIZE], records[there + p.SIZE]
    if mine == records[here + p.CAPACITY]:
        reserve_links(state, 2 * link, first, 2 * mine + 1)
    if theirs == records[there + p.CAPACITY]:
        reserve_links(state, 2 * link + 1, second, 2 * theirs + 1)
    out = state.half_edges[records[here + p.START] + mine]
    back = state.half_edges[records[there + p.START] + theirs]
    out.other, out.twin, back.other, back.twin = second, theirs, first, mine
    records[here + p.SIZE], records[there + p.SIZE] = mine + 1, theirs + 1
    update_max_degree(state, link, max(mine, theirs) + 1)
    return mine


@subroutine
def set_link_time(state: PopulationState, link: int, first: int, index: int, time: float) -> None:
    here = link_start(state, 2 * link, first) + index
    end = state.half_edges[here]
    state.link_times[here] = state.link_times[link_start(state, 2 * link + 1, end.other) + end.twin] = time


@subroutine
def delete_link(state: PopulationState, link: int, first: int, index: int) -> None:
    end = state.half_edges[link_start(state, 2 * link, first) + index]
    second, twin = end.other, end.twin
    for side, agent, gone in ((2 * link, first, index), (2 * link + 1, second, twin)):
        header = link_list(state, side, agent)
        start, last = state.records[header + p.START], state.records[header + p.SIZE] - 1
        state.records[header + p.SIZE] = last
        if gone != last:
            _copy_half_edge(state, start + last, start + gone)
            moved = state.half_edges[start + gone]
            state.half_edges[link_start(state, side ^ 1, moved.other) + moved.twin].twin = gone


@inlined
def species_on(state: PopulationState, agent: int, day: int) -> int:
    history = state.field_at(agent, state.program.history_offset)
    if day >= state.records[history]:
        return state.species_of(agent)
    return state.records[history + 1 + day % state.program.history_days]


@subroutine
def save_history(state: PopulationState, agent: int) -> None:
    """Records the agent's species for the days up to today. Call it before the species changes."""
    history, days = state.field_at(agent, state.program.history_offset), state.program.history_days
    for day in range(max(state.records[history], state.day - days + 1), state.day + 1):
        state.records[history + 1 + day % days] = state.species_of(agent)
    state.records[history] = state.day + 1


@inlined
def _day_of(state: PopulationState, link: int, day: int) -> DailyLinks:
    return state.daily_links[link * state.program.history_days + day % state.program.history_days]


@subroutine
def begin_day(state: PopulationState) -> None:
    state.day += 1
    past = state.past_registers[state.day % state.program.history_days]
    past.clear()
    past.append_range(state.registers, 0, len(state.registers))
    for number in range(len(state.program.links)):
        link, day = state.program.links[number], _day_of(state, number, state.day)
        day.active = evaluate(state, link.active, state.one_agent, 0, 0.0, 1.0) if link.active >= 0 else 1.0
        day.salt, day.paired, day.live = _U(state.uniform() * 2.0**52), 0, len(state.stub_owners[number])
        for stub in range(len(day.order), day.live):
            day.order.append(stub)
            day.position.append(stub)


@inlined
def _is_present(state: PopulationState, link: int, species: int) -> bool:
    patterns = state.program.links[link].present
    for pattern in patterns:
        if species_matches(state, species, pattern):
            return True
    return len(patterns) == 0


@subroutine
def degree_on(state: PopulationState, link: int, agent: int, day: int) -> int:
    """Returns how many of its stubs the agent uses on a day, and halts the run if it has too few."""
    species = species_on(state, agent, day)
    for case in state.program.links[link].cases:
        if species_matches(state, species, case.pattern) and _is_present(state, link, species):
            state.one_agent[0] = agent
            registers = state.past_registers[day % state.program.history_days]
            degree = evaluate_on(state, case.formula, state.one_agent, 0, registers)
            if not 0 <= degree < state.records[link_list(state, 2 * link, agent) + p.CAPACITY] + 0.5:
                state.halt(p.DEGREE_TOO_HIGH if degree > 0 else p.BAD_VALUE, case.formula, degree)
            return int(degree + 0.5)
    return 0


@inlined
def candidate_count(state: PopulationState, side: int, agent: int) -> int:
    """Returns how many links the agent can have on any day. `neighbour` tells which of them exist."""
    return state.records[link_list(state, side, agent) + p.SIZE]


@inlined
def neighbour(state: PopulationState, side: int, agent: int, index: int, day: int) -> int:
    """Returns the agent at the other end of a link on a day, or -1. It sets `state.link_age` if needed."""
    if state.program.links[side >> 1].varies or state.program.timed_links:
        return _neighbour_on(state, side, agent, index, day)
    return state.half_edges[link_start(state, side, agent) + index].other


@subroutine
def _neighbour_on(state: PopulationState, side: int, agent: int, index: int, day: int) -> int:
    link, start = state.program.links[side >> 1], link_start(state, side, agent)
    state.link_age = state.now() - day * state.program.day_length
    if link.generator == p.REDRAWN:
        other = _partner(state, side >> 1, agent, index, day)
    else:
        other = state.half_edges[start + index].other
        if state.program.timed_links and not link.varies and day == state.day:
            state.link_age = state.now() - state.link_times[start + index]
    if other < 0 or not link.varies:
        return other
    today = _day_of(state, side >> 1, day)
    if today.active < 1.0:
        mine, theirs = (state.field(agent, p.SERIAL), state.field(other, p.SERIAL))
        mixed = _U(min(mine, theirs) << 32 | max(mine, theirs))
        for _ in range(2):
            mixed = (mixed ^ today.salt ^ mixed >> _U(32)) * _U(0xD6E8FEB86659FD93)
            mixed = (mixed ^ mixed >> _U(32)) * _U(0xBF58476D1CE4E5B9)
        if float(mixed >> _U(11)) >= today.active * 2.0**53:
            return -1
    for each in (agent, other):
        if not _is_present(state, side >> 1, species_on(state, each, day)):
            return -1
    return other


@inlined
def _move_stub(today: DailyLinks, stub: int, position: int) -> None:
    displaced, vacated = today.order[position], today.position[stub]
    today.order[vacated], today.position[displaced] = displaced, vacated
    today.order[position], today.position[stub] = stub, position


@subroutine
def _partner(state: PopulationState, link: int, agent: int, index: int, day: int) -> int:
    today, owners = _day_of(state, link, day), state.stub_owners[link]
    stub = link_start(state, 2 * link, agent) + index
    if stub >= len(today.position) or index >= degree_on(state, link, agent, day):
        return -1
    if today.position[stub] >= today.live:
        return -1
    if today.position[stub] >= today.paired:
        _move_stub(today, stub, today.paired)
    while today.position[stub] >= today.paired:
        if today.paired + 1 >= today.live:
            today.live = today.paired
            return -1
        found = today.order[today.paired + 1 + state.random_index(today.live - today.paired - 1)]
        owner = owners[found]
        if 0 <= found - link_start(state, 2 * link, owner) < degree_on(state, link, owner, day):
            _move_stub(today, found, today.paired + 1)
            today.paired += 2
        else:
            today.live -= 1
            _move_stub(today, found, today.live)
    other = owners[today.order[today.position[stub] ^ 1]]
    return -1 if other == agent else other
