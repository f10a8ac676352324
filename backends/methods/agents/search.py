"""Finds the matches of a rule by binding one place at a time. Each step maps a row to zero or more rows.

- ANCHOR binds an agent that the caller gives.
- PICK_MEMBER and ANY_MEMBER bind one random member of a pattern, and EACH_MEMBER binds them all.
- PICK_ROOT binds a random agent, weighted by its number of embeddings.
- EACH_NEIGHBOUR follows every link, and ANY_NEIGHBOUR a random one that leads to a match.
- PICK_LINK draws a position below the maximum degree, and follows the link there if there is one.
- FOLLOW_BOND follows the one bond that a site can have.
- CHECK_LINK and CHECK_DISTINCT filter rows, REPEAT duplicates them, and KEEP_ONE keeps a random one.

PICK_MEMBER and PICK_LINK may fail although a match exists; the channel's rate allows for that. When many
candidates share one probability, geometric skipping jumps from one success to the next.
"""

import math

from epika.backends.jit.codegen import bits_of
from epika.backends.jit.random import minus_log
from epika.backends.jit.struct_lowering import prefetch
from epika.backends.jit.structs import Int32, Vector
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.formulas import evaluate, match_input
from epika.backends.methods.agents.links import (
    bond_partner,
    candidate_count,
    degree_on,
    link_list,
    neighbour,
    prefetch_link,
    prefetch_links,
    prefetch_neighbour,
)
from epika.backends.methods.agents.state import PopulationState, matches

Rows = Vector[int]

_MAX_ROW_ITEMS = 200_000_000
_PREFETCH_ROWS = 8
CACHED_HAZARDS = 64
LOOKAHEAD = 7
_LONG_LIST = 2048
_CANDIDATES_AT_ONCE = 32
_MAX_PREFETCHED = 12


@subroutine
def search(state: PopulationState, number: int) -> Rows:
    """Returns the matches that extend `state.anchors`. The rows are valid until the next search."""
    plan, rows, spare = state.program.searches[number], state.rows, state.spare
    rows.resize(plan.width)
    state.searches += 1
    for index in range(len(plan.steps)):
        step = plan.steps[index]
        if step.op <= p.ANY_MEMBER or step.op >= p.KEEP_ONE:
            _filter_rows(state, step, plan.width, rows)
        else:
            spare.clear()
            shared_chance = plan.shared_chance != 0 and index == len(plan.steps) - 1
            _expand_rows(state, plan, step, rows, spare, shared_chance)
            rows, spare = spare, rows
        if len(rows) == 0:
            return rows
    if plan.chance >= 0 and not plan.shared_chance:
        kept = 0
        for row in range(0, len(rows), plan.width):
            if state.uniform() < evaluate(state, plan.chance, rows, row, 0.0, 1.0):
                kept = _keep(rows, row, kept, plan.width)
        rows.resize(kept)
    return rows


@inlined
def _keep(rows: Rows, row: int, kept: int, width: int) -> int:
    if kept != row:
        for offset in range(width):
            rows[kept + offset] = rows[row + offset]
    return kept + width


@inlined
def _is_new(step: p.SearchStep, rows: Rows, row: int, agent: int) -> bool:
    result = agent >= 0
    for place in step.others:
        result &= rows[row + place] != agent
    return result


@inlined
def _filter_rows(state: PopulationState, step: p.SearchStep, width: int, rows: Rows) -> None:
    """Applies, in place, a step that makes at most one row from each row."""
    if step.op == p.KEEP_ONE:
        rows.resize(_keep(rows, width * state.random_index(len(rows) // width), 0, width))
        return
    kept = row = 0
    while row < len(rows):
        if step.op == p.ANCHOR:
            agent = state.anchors[step.origin]
        elif step.op == p.PICK_MEMBER:
            agent = pick_member(state, step)
        elif step.op == p.FOLLOW_BOND:
            agent = bond_partner(state, step.sides[0], rows[row + step.origin])
        elif step.op == p.CHECK_DISTINCT:
            agent = rows[row + step.place]
        else:
            agent = _random_agent(state, step, rows, row)
        sure = step.op == p.PICK_MEMBER or step.pattern < 0
        if _is_new(step, rows, row, agent) and (sure or matches(state, agent, step.pattern)):
            rows[row + step.place] = agent
            kept = _keep(rows, row, kept, width)
        row += width
    rows.resize(kept)


@inlined
def _random_agent(state: PopulationState, step: p.SearchStep, rows: Rows, row: int) -> int:
    if step.op == p.PICK_ROOT:
        roots = state.roots[step.origin]
        if len(roots):
            return roots[state.random_index(len(roots))]
        return pick_weighted(state, state.weights[step.origin])
    if step.op == p.PICK_LINK:
        max_degree, agent = 0.0, rows[row + step.origin]
        for side in step.sides:
            max_degree += state.registers[state.program.links[side >> 1].max_degree_slot]
        index = int(state.uniform() * max_degree)
        for side in step.sides:
            if index < candidate_count(state, side, agent):
                other = neighbour(state, side, agent, index, state.day)
                rows[row + step.age] = bits_of(state.link_age)
                return other
            index -= candidate_count(state, side, agent)
        return -1
    members = state.members[step.pattern]
    free = len(members)
    for place in step.others:
        free -= matches(state, rows[row + place], step.pattern)
    while free > 0:
        agent = members[state.random_index(len(members))]
        if _is_new(step, rows, row, agent):
            return agent
    return -1


@inlined
def add_weight(tree: Vector[int], agent: int, change: int) -> None:
    """Changes an agent's weight in a Fenwick tree, which grows as needed."""
    while agent >= len(tree):
        size = len(tree)
        tree.resize(max(1, 2 * size))
        tree[len(tree) - 1] = tree[size - 1] if size else 0
    node = agent + 1
    while node <= len(tree):
        tree[node - 1] += change
        node += node & -node


@inlined
def pick_weighted(state: PopulationState, tree: Vector[int]) -> int:
    if len(tree) == 0 or tree[len(tree) - 1] == 0:
        return -1
    left, agent, stride = state.random_index(tree[len(tree) - 1]), 0, len(tree) >> 1
    while stride:
        if tree[agent + stride - 1] <= left:
            left, agent = left - tree[agent + stride - 1], agent + stride
        stride >>= 1
    return agent


@inlined
def _next_success(state: PopulationState, index: int, size: int, hazard: float) -> int:
    """Returns the first success from `index` on, or `size`. Each failure uses up some of an Exp(1) budget."""
    if hazard == math.inf or index >= size:
        return index
    if state.budget >= (size - index) * hazard:
        state.budget -= (size - index) * hazard
        return size
    index += int(state.budget / hazard)
    state.budget = minus_log(state.uniform())
    return min(index, size - 1)


@inlined
def _hazard(state: PopulationState, number: int, rows: Rows, row: int) -> float:
    """Returns -log(1 - chance) for a row. It is cached if the formula has at most one per-match input."""
    key, inputs_read = 0.0, 0
    for each in state.program.formulas[number].inputs:
        if each.source < p.CDF:
            key, inputs_read = match_input(state, each, rows, row), inputs_read + 1
    cached = state.hazards[int(key) & (CACHED_HAZARDS - 1) if abs(key) < 1e18 else 0]
    if inputs_read > 1 or cached.search != state.searches or cached.key != key:
        cached.search, cached.key = state.searches, key
        cached.hazard = -math.log1p(-evaluate(state, number, rows, row, 0.0, 1.0))
    return cached.hazard


@subroutine
def _emit(
    state: PopulationState, plan: p.Search, step: p.SearchStep, rows: Rows, row: int, into: Rows, agent: int
) -> None:
    start = len(into)
    if start > _MAX_ROW_ITEMS:
        state.halt(p.MANY_MATCHES, plan.instance, 0.0)
    into.append_range(rows, row, plan.width)
    if step.op != p.REPEAT:
        into[start + step.place] = agent
    if len(step.sides):
        into[start + step.age] = bits_of(state.link_age)


@subroutine
def _expand_rows(
    state: PopulationState, plan: p.Search, step: p.SearchStep, rows: Rows, into: Rows, shared_chance: bool
) -> None:
    if shared_chance:
        state.budget = minus_log(state.uniform())
    row = -plan.width
    state.candidates.clear()
    while row + plan.width < len(rows):
        row += plan.width
        if len(step.sides) and row + _PREFETCH_ROWS * plan.width < len(rows):
            later = rows[row + _PREFETCH_ROWS * plan.width + step.origin]
            state.prefetch_attributes(later)
            for side in step.sides:
                prefetch(state.records, link_list(state, side, later) + p.SIZE)
        state.check_cancelled()
        if step.op == p.EACH_MEMBER and len(state.members[step.pattern]) == 0:
            return
        hazard = _hazard(state, plan.chance, rows, row) if shared_chance else math.inf
        if hazard == 0.0:
            continue
        if step.op in (p.EACH_NEIGHBOUR, p.ANY_NEIGHBOUR, p.CHECK_LINK):
            _choose_links(state, plan, step, rows, row, hazard)
            if step.op == p.ANY_NEIGHBOUR or len(state.candidates) >= _CANDIDATES_AT_ONCE:
                _follow_links(state, plan, step, rows, into)
            continue
        if step.op == p.REPEAT:
            size = int(evaluate(state, plan.times, rows, row, 0.0, 1e15) + 0.5)
        else:
            size = len(state.members[step.pattern])
        index = _next_success(state, 0, size, hazard)
        while index < size:
            agent = 0 if step.op == p.REPEAT else state.members[step.pattern][index]
            if _is_new(step, rows, row, agent):
                _emit(state, plan, step, rows, row, into, agent)
            index = _next_success(state, index + 1, size, hazard)
    if len(state.candidates):
        _follow_links(state, plan, step, rows, into)


@inlined
def _choose_links(
    state: PopulationState, plan: p.Search, step: p.SearchStep, rows: Rows, row: int, hazard: float
) -> None:
    """Lists a row's links that pass the chance. Many are followed at once, so that cache misses overlap."""
    agent = rows[row + step.origin]
    for day in range(min(state.day, max(1, state.day - step.days + 1)), state.day + 1):
        for side in step.sides:
            if day < 0 and state.program.links[side >> 1].varies:
                state.halt(p.TOO_EARLY, side >> 1, plan.instance)
            size = candidate_count(state, side, agent)
            if size == 0 and state.program.links[side >> 1].generator == p.REDRAWN:
                degree_on(state, side >> 1, agent, day)  # halts if the agent ought to have stubs by now
            index = _next_success(state, 0, size, hazard)
            while index < size:
                link = state.candidates.grow()
                link.row, link.side, link.index, link.day = row, side, index, day
                if hazard < math.inf:
                    prefetch_link(state, side, agent, index, day)
                index = _next_success(state, index + 1, size, hazard)


@subroutine
def _follow_links(state: PopulationState, plan: p.Search, step: p.SearchStep, rows: Rows, into: Rows) -> None:
    start = len(into)
    for link in state.candidates:
        prefetch_neighbour(state, link.side, rows[link.row + step.origin], link.index)
    for link in state.candidates:
        other = neighbour(state, link.side, rows[link.row + step.origin], link.index, link.day)
        if step.op == p.CHECK_LINK:
            found = other == rows[link.row + step.place]
        else:
            found = (
                other >= 0 and matches(state, other, step.pattern) and _is_new(step, rows, link.row, other)
            )
        if found:
            if step.days > 1:
                state.link_age = state.now() - link.day * state.program.day_length
            _emit(state, plan, step, rows, link.row, into, other)
    state.candidates.clear()
    if step.op == p.ANY_NEIGHBOUR and len(into) > start:
        chosen = start + plan.width * state.random_index((len(into) - start) // plan.width)
        into.resize(_keep(into, chosen, start, plan.width))


@inlined
def pick_member(state: PopulationState, step: p.SearchStep) -> int:
    """Picks a random member of the step's pattern, or returns -1 if there is none."""
    members = state.members[step.pattern]
    if len(members) >= _LONG_LIST and state.is_large():
        return _pick_ahead(state, step, members)
    return members[state.random_index(len(members))] if len(members) else -1


@subroutine
def _pick_ahead(state: PopulationState, step: p.SearchStep, members: Vector[Int32]) -> int:
    """Picks from a long list with draws made in advance, so that agents and links can be prefetched."""
    lookahead, first, last = state.lookahead, LOOKAHEAD * step.pattern, len(members) - 1
    # Scale the draws to a length that seldom changes, so that each still selects the member prefetched.
    span = (last | 127) + 1
    while True:
        drawn, index = lookahead[first], int(lookahead[first] * span)
        for position in range(first, first + LOOKAHEAD - 1):
            lookahead[position] = lookahead[position + 1]
        lookahead[first + LOOKAHEAD - 1] = state.uniform()
        prefetch(members, int(lookahead[first + 6] * span))
        state.prefetch_agent(members[min(int(lookahead[first + 4] * span), last)])
        for side in step.joined:
            prefetch_links(state, side, members[min(int(lookahead[first + 2] * span), last)])
        for side in step.sides:
            prefetch_links(state, side, members[min(int(lookahead[first + 2] * span), last)])
            header = link_list(state, side, members[min(int(lookahead[first] * span), last)])
            for end in range(min(state.records[header + p.SIZE], _MAX_PREFETCHED)):
                prefetch(
                    state.records,
                    state.field_at(state.half_edges[state.records[header + p.START] + end].other, 0),
                )
        if drawn > 0.0 and index <= last:  # 0 marks an entry that has not been drawn yet
            return members[index]
