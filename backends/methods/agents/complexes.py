"""Counts and picks the matches of rules with a unary rate, which depend on how bonds connect the agents.

A pick is an embedding of each of a rule's two components. It is near if at most `radius` bonds lead from one
to the other, and a near pick is a match unless the two share an agent. Since a site holds one bond, an agent
is the root of at most one embedding of a component.

Each root of the first component keeps its numbers of near picks and matches. After an event they are counted
again around the agents that changed, so both rates are exact and no firing is proposed in vain.
"""

from epika.backends.jit.structs import Int32, Vector
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.links import bond_partner
from epika.backends.methods.agents.search import Rows, add_weight, pick_weighted, search
from epika.backends.methods.agents.state import NearPicks, PopulationState, matches


@inlined
def _begin_walk(state: PopulationState, found: Vector[Int32]) -> None:
    """Forgets the distances of the last walk, by starting above all of its marks."""
    state.walk_start = state.walk_end = state.walk_end + 1
    found.clear()


@inlined
def _reach(state: PopulationState, found: Vector[Int32], agent: int, mark: int) -> None:
    if state.walk_marks[agent] < state.walk_start:
        state.walk_marks[agent], state.walk_end = mark, max(mark, state.walk_end)
        found.append(agent)


@subroutine
def _walk(state: PopulationState, found: Vector[Int32], at: int, depth: int) -> None:
    """Adds, breadth first, the agents that are at most `depth` bonds from those in `found[at:]`."""
    state.check_cancelled()
    while at < len(found) and state.walk_marks[found[at]] - state.walk_start < depth:
        agent = found[at]
        for side in state.program.bond_sides:
            other = bond_partner(state, side, agent)
            if other >= 0:
                _reach(state, found, other, state.walk_marks[agent] + 1)
        at += 1


@subroutine
def _is_root(state: PopulationState, number: int, agent: int) -> bool:
    """Tests whether a component's search finds an embedding, and leaves its agents in `state.embedding`."""
    steps = state.program.searches[number].steps
    if not matches(state, agent, steps[0].pattern):
        return False
    state.embedding.clear()
    if len(steps) == 1:
        state.embedding.append(agent)
    else:
        state.anchors[0] = agent
        rows = search(state, number)
        state.embedding.append_range(rows, 0, len(rows))
    return len(state.embedding) > 0


@inlined
def _walk_from_embedding(state: PopulationState, size: int, depth: int) -> None:
    _begin_walk(state, state.nearby)
    for place in range(size):
        _reach(state, state.nearby, state.embedding[place], state.walk_start)
    _walk(state, state.nearby, 0, depth)


@inlined
def _distance(state: PopulationState, size: int) -> int:
    """Returns the least distance that the last walk found to `state.embedding`, or more than any radius."""
    least = p.NO_RADIUS + 1
    for place in range(size):
        distance = state.walk_marks[state.embedding[place]] - state.walk_start
        least = min(least, distance) if distance >= 0 else least
    return least


@subroutine
def _near_picks(state: PopulationState, pair: p.ComponentPair, radius: int) -> int:
    """Counts the near picks with `state.embedding` first. `state.partners` gets the roots of the matches."""
    _walk_from_embedding(state, pair.first_size, radius + pair.second_size - 1)
    state.partners.clear()
    picks = 0
    for agent in state.nearby:
        if _is_root(state, pair.second, agent):
            distance = _distance(state, pair.second_size)
            picks += distance <= radius
            if 0 < distance <= radius:
                state.partners.append(agent)
    return picks


@subroutine
def recount_near(state: PopulationState) -> None:
    """Brings the numbers of near picks and matches up to date."""
    region, state.near_is_stale = state.region, 0
    state.walk_marks.resize(state.record_count())
    for number in range(len(state.near)):
        pair, near = state.program.pairs[number], state.near[number]
        near.roots.resize(state.record_count())
        _begin_walk(state, region)
        state.region_ends.clear()
        for agent in near.changed:
            start = len(region)
            _reach(state, region, agent, state.walk_start)
            if pair.radius == p.NO_RADIUS and len(region) > start:
                _walk(state, region, start, p.NO_RADIUS)
                state.region_ends.append(len(region))
        near.changed.clear()
        if pair.radius < p.NO_RADIUS:
            _walk(state, region, 0, pair.radius + pair.first_size + pair.second_size - 2)
            state.region_ends.append(len(region))
        start = 0
        for end in state.region_ends:
            _recount_region(state, pair, near, start, end)
            start = end
        # In a rate, this difference would keep a positive upper bound while it is zero.
        picks = state.registers[pair.count_slots[0]] * state.registers[pair.count_slots[1]]
        state.add_to(pair.far_slot, picks - state.registers[pair.picks_slot] - state.registers[pair.far_slot])


@inlined
def _recount_region(
    state: PopulationState, pair: p.ComponentPair, near: NearPicks, start: int, end: int
) -> None:
    """Counts again for `state.region[start:end]`. With no radius, that is one whole complex."""
    seconds = 0
    for at in range(start, end if pair.radius == p.NO_RADIUS else start):
        seconds += _is_root(state, pair.second, state.region[at])
    for at in range(start, end):
        agent, picks, found = state.region[at], 0, 0
        if (seconds or pair.radius < p.NO_RADIUS) and _is_root(state, pair.first, agent):
            if seconds:
                picks, found = seconds, seconds - _near_picks(state, pair, 0)
            else:
                picks = _near_picks(state, pair, pair.radius)
                found = len(state.partners)
        root = near.roots[agent]
        if picks != root.picks or found != root.matches:
            state.add_to(pair.picks_slot, picks - root.picks)
            state.add_to(pair.matches_slot, found - root.matches)
            add_weight(near.weights, agent, found - root.matches)
            root.picks, root.matches = picks, found


@subroutine
def pick_by_distance(state: PopulationState, instance: p.Instance) -> Rows:
    """Returns a random match that is near, or one that is not, as the instance asks. There must be one."""
    pair = state.program.pairs[instance.pair]
    if instance.near:
        first = pick_weighted(state, state.near[instance.pair].weights)
        _is_root(state, pair.first, first)
        _near_picks(state, pair, pair.radius)
        state.anchors[0], state.anchors[1] = first, state.partners[state.random_index(len(state.partners))]
        return search(state, instance.search)
    while True:
        state.check_cancelled()
        rows = search(state, instance.search)
        if len(rows):
            state.pending.clear()
            state.pending.append_range(rows, 0, len(rows))
            _is_root(state, pair.first, state.pending[0])
            _walk_from_embedding(state, pair.first_size, pair.radius)
            _is_root(state, pair.second, state.pending[instance.second_root])
            if _distance(state, pair.second_size) > pair.radius:
                state.rows.clear()
                state.rows.append_range(state.pending, 0, len(state.pending))
                return state.rows
