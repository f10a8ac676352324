"""Changes agents and links, and keeps the counts, member lists and timers consistent with them."""

from epika.backends.jit.structs import Int32, Vector
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.agents import links
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.event_queue import LINK_EXPIRY, schedule, start_timer
from epika.backends.methods.agents.search import add_weight, search
from epika.backends.methods.agents.state import PopulationState, agent_type_of, site_of, transition_of
from epika.compiler.ir.times import snap_time

_INT32_MAX = 2**31 - 1


@subroutine
def _recount(state: PopulationState, searches: Vector[int], first: int, second: int, change: int) -> None:
    """Adds `change` to the counts of the embeddings that include one agent or one link."""
    for number in searches:
        state.anchors[0], state.anchors[1] = first, second
        plan, rows = state.program.searches[number], search(state, number)
        component, row = state.program.components[plan.component], 0
        while row < len(rows):
            if component.offset < 0:
                add_weight(state.weights[plan.component], rows[row], change)
            else:
                _update_list(state, state.roots[plan.component], component.offset, rows[row], change > 0)
            state.add_to(component.slot, change)
            row += plan.width


@inlined
def _update_list(
    state: PopulationState, agents: Vector[Int32], offset: int, agent: int, entering: bool
) -> None:
    """Adds an agent to a list or takes it out. The field at `offset` holds each agent's position."""
    if entering:
        state.records[state.field_at(agent, offset)] = len(agents)
        agents.append(agent)
    else:
        position, last = state.field(agent, offset), agents[len(agents) - 1]
        agents[position], state.records[state.field_at(last, offset)] = last, position
        agents.pop()


@subroutine
def edit_agent(state: PopulationState, agent: int, edit: int) -> None:
    program, records = state.program, state.records
    old = state.species_of(agent)
    transition = transition_of(state, old, edit)
    if program.history_offset >= 0:
        links.save_history(state, agent)
    records[state.field_at(agent, p.SPECIES)] = transition.species
    if program.attribute_count:
        for change in program.edits[edit].changes:
            site, new = change.site, transition.species
            if change.timestamp >= 0 and site_of(state, old, site) != site_of(state, new, site):
                state.attributes[agent * program.attribute_count + change.timestamp] = state.now()
    for index in range(transition.start, transition.end):
        pattern, members = program.patterns[state.diffs[index]], state.members[state.diffs[index]]
        entering = index >= transition.middle
        if pattern.slot >= 0:
            state.add_to(pattern.slot, 1.0 if entering else -1.0)
        if pattern.offset >= 0:
            _update_list(state, members, pattern.offset, agent, entering)
        for instance in pattern.timed_instances:
            if entering:
                start_timer(state, instance, agent)
            else:
                version = state.field_at(agent, program.instances[instance].offset)
                records[version] = (records[version] + 1) & _INT32_MAX
        if len(pattern.count_searches):
            _recount(state, pattern.count_searches, agent, agent, 1 if entering else -1)
        for pair in pattern.pairs:
            state.near[pair].changed.append(agent)
            state.near_is_stale = 1


@inlined
def _edit_bond_ends(state: PopulationState, link: p.Link, edits: int, first: int, second: int) -> None:
    edit_agent(state, first, link.bond_edits[edits])
    edit_agent(state, second, link.bond_edits[edits + 1])
    for near in state.near:
        near.changed.append(first)
        near.changed.append(second)
        state.near_is_stale = 1


@subroutine
def create_agent(state: PopulationState, edit: int, maker: int) -> int:
    program = state.program
    agent = state.free_list.pop() if len(state.free_list) else state.record_count()
    if state.alive >= program.max_agents:
        state.halt(p.MANY_AGENTS, maker, 0.0)
    if state.field_at(agent, 0) >= len(state.records):
        state.records.resize(state.field_at(agent + 1, 0))
        state.attributes.resize((agent + 1) * program.attribute_count)
    state.records[state.field_at(agent, p.SERIAL)] = state.born & _INT32_MAX
    state.born, state.alive = state.born + 1, state.alive + 1
    edit_agent(state, agent, edit)
    if len(state.past_registers[program.history_days]):
        state.newcomers.append(agent)
    for attribute in range(program.attribute_count):
        state.attributes[agent * program.attribute_count + attribute] = 0.0
    for attribute in program.timestamps[agent_type_of(state, state.species_of(agent))]:
        state.attributes[agent * program.attribute_count + attribute] = state.now() - state.initial_age
    return agent


@subroutine
def remove_agent(state: PopulationState, agent: int, edit: int) -> None:
    """Removes an agent. A record with stubs is not reused while a past day may still pair those stubs."""
    stubs = 0
    for side in range(2 * len(state.program.links)):
        if state.program.links[side >> 1].generator == p.REDRAWN:
            stubs += state.records[links.link_list(state, side, agent) + p.SIZE]
        else:
            cut_all(state, side, agent)
    edit_agent(state, agent, edit)
    if stubs:
        state.retired[max(state.day, 0) % state.program.history_days].append(agent)
    else:
        state.removed.append(agent)
    state.alive -= 1


@subroutine
def make_link(state: PopulationState, number: int, first: int, second: int) -> None:
    link, index = state.program.links[number], links.find_link(state, 2 * number, first, second)
    if index < 0:
        if len(link.bond_edits):
            _edit_bond_ends(state, link, 0, first, second)
        index = links.insert_link(state, number, first, second)
        if len(link.count_searches):
            _recount(state, link.count_searches, first, second, 1)
    if state.program.timed_links:
        links.set_link_time(state, number, first, index, state.now())
    if link.lifetime:
        schedule(state, snap_time(state.now() + link.lifetime, 0.0), LINK_EXPIRY, 0, number, first, second)


@subroutine
def cut_link(state: PopulationState, number: int, first: int, second: int) -> None:
    link, index = state.program.links[number], links.find_link(state, 2 * number, first, second)
    if index >= 0:
        _recount(state, link.count_searches, first, second, -1)
        links.delete_link(state, number, first, index)
        if len(link.bond_edits):
            _edit_bond_ends(state, link, 2, first, second)


@inlined
def cut_all(state: PopulationState, side: int, agent: int) -> None:
    header = links.link_list(state, side, agent)
    while state.records[header + p.SIZE]:
        other = state.half_edges[state.records[header + p.START]].other
        cut_link(state, side >> 1, other if side & 1 else agent, agent if side & 1 else other)


@subroutine
def expire_link(state: PopulationState, number: int, first: int, second: int) -> None:
    """Cuts a link at the end of its lifetime, unless it has been renewed since."""
    index = links.find_link(state, 2 * number, first, second)
    if index >= 0:
        made = state.link_times[links.link_start(state, 2 * number, first) + index]
        if snap_time(made + state.program.links[number].lifetime, 0.0) <= state.now():
            cut_link(state, number, first, second)
