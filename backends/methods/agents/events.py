"""Executes events: a run's setup, proposed firings, scheduled events, transfers and triggered rules."""

import math

from epika.backends.jit.struct_lowering import prefetch
from epika.backends.jit.structs import Vector
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.agents import event_queue, updates
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.complexes import pick_by_distance
from epika.backends.methods.agents.formulas import evaluate, evaluate_on
from epika.backends.methods.agents.graph_generators import admit_newcomers, generate_links, shuffle
from epika.backends.methods.agents.links import begin_day, find_link, prefetch_last_partner, prefetch_links
from epika.backends.methods.agents.search import CACHED_HAZARDS, LOOKAHEAD, search
from epika.backends.methods.agents.state import PopulationState, matches
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.times import snap_time
from epika.dsl.limits import RULE_AGENTS

_LARGEST = 1e300
_MAX_COLLISIONS = 64  # after this many picks of agents that are not distinct, all matches are listed
_AHEAD = 4  # the number of firings between one stage of prefetching and the next
_REJECTION_WINDOW, _MAX_REJECTIONS = 1 << 22, 1e12


@subroutine
def allocate(state: PopulationState, slots: int) -> None:
    program = state.program
    state.is_dirty.resize(slots)
    state.members.resize(len(program.patterns))
    state.lookahead.resize(LOOKAHEAD * len(program.patterns))
    state.weights.resize(len(program.components))
    state.roots.resize(len(program.components))
    state.near.resize(len(program.pairs))
    state.species.resize(program.sites + 1)
    state.transitions.resize(64)
    state.daily_links.resize(len(program.links) * program.history_days)
    state.stub_owners.resize(len(program.links))
    state.past_registers.resize(program.history_days + 1)
    state.retired.resize(program.history_days)
    state.queue.resize(1)
    state.attribute_ranges.resize(2 * program.attribute_count)
    state.anchors.resize(RULE_AGENTS + 2)
    state.one_agent.resize(1)
    state.hazards.resize(CACHED_HAZARDS)
    state.day = -1
    for instance in program.instances:
        if instance.enabled_slot >= 0:
            state.registers[instance.enabled_slot] = 1.0


@subroutine
def create_initial(state: PopulationState, number: int, count: int) -> None:
    instance = state.program.instances[number]
    state.pending.resize(instance.width)
    for _ in range(count):
        if instance.delay >= 0:
            state.initial_age = evaluate(state, instance.delay, state.pending, 0, 0.0, _LARGEST)
            state.max_initial_age = max(state.max_initial_age, state.initial_age)
        _fire_pending(state, instance)
    state.initial_age = 0.0


@inlined
def _fire_pending(state: PopulationState, instance: p.Instance) -> None:
    state.check_cancelled()
    fire(state, instance, state.pending, 0, 0)


@subroutine
def run_setup(state: PopulationState) -> None:
    for item in state.program.setup:
        if item < 0:
            generate_links(state, -1 - item)
        else:
            fire_matches(state, state.program.rules[item].searches, 0)
            run_triggered(state)
    if state.program.day_length:
        event_queue.schedule(state, 0.0, event_queue.NEW_DAY, 0, 0, 0, 0)


@subroutine
def try_firing(state: PopulationState, number: int) -> bool:
    """Fires an instance on a random match. Returns False if the pick fails or the match is rejected."""
    instance = state.program.instances[number]
    rows = search(state, instance.search) if instance.pair < 0 else pick_by_distance(state, instance)
    collisions = 0
    while len(rows) == 0 and instance.retries:
        collisions += 1
        rows = search(state, instance.search if collisions < _MAX_COLLISIONS else instance.every_match)
        if collisions == _MAX_COLLISIONS:
            break
    if len(rows) == 0:
        if instance.enabled_slot >= 0 and (collisions or _has_no_match(state, instance)):
            state.add_to(instance.enabled_slot, -1.0)
            state.disabled.append(instance.enabled_slot)
        return False
    width = instance.width
    row = width * state.random_index(len(rows) // width) if collisions == _MAX_COLLISIONS else 0
    if instance.match_factor >= 0:
        factor = evaluate(state, instance.match_factor, rows, row, 0.0, math.inf)
        if state.uniform() * state.registers[instance.bound_slot] >= factor:
            _count_rejection(state, instance)
            return False
        state.rejections = 0
    state.pending.clear()
    state.pending.append_range(rows, row, width)
    _fire_pending(state, instance)
    if len(state.jobs) or len(state.removed) or len(state.disabled):
        run_triggered(state)
    return True


@inlined
def _has_no_match(state: PopulationState, instance: p.Instance) -> bool:
    """Tests for a match by random picks first, since listing all matches may mean billions of rows."""
    for _ in range(_MAX_COLLISIONS):
        if len(search(state, instance.search)):
            return False
    return len(search(state, instance.every_match)) == 0


@inlined
def _count_rejection(state: PopulationState, instance: p.Instance) -> None:
    """Counts a rejection, and halts the run if the rate bound is so loose that time barely advances."""
    if state.rejections == 0:
        state.first_rejection = state.now()
    state.rejections += 1
    if state.rejections == _REJECTION_WINDOW:
        elapsed, remaining = state.now() - state.first_rejection, state.horizon - state.now()
        if elapsed * _MAX_REJECTIONS < remaining * _REJECTION_WINDOW:
            state.halt(p.UNBOUNDED, instance.match_factor, state.registers[instance.bound_slot])
        state.rejections = 0


@subroutine
def run_next_event(state: PopulationState) -> int:
    """Executes the earliest scheduled event. Returns the instance if it was a valid timer, or else -1."""
    event, program = event_queue.pop_event(state), state.program
    event_type, subject, agent, version = event.event_type, event.subject, event.agent, event.version
    if event_type == event_queue.LINK_EXPIRY:
        updates.expire_link(state, subject, agent, version)
    elif event_type == event_queue.NEW_DAY:
        admit_newcomers(state)
        begin_day(state)
        event_queue.schedule(
            state, snap_time((state.day + 1) * program.day_length, 0.0), event_queue.NEW_DAY, 0, 0, 0, 0
        )
        for rule in program.daily_rules:
            if state.day > 0:
                event_queue.schedule(state, state.now(), event_queue.DAILY_RULE, rule, rule, 0, 0)
    elif event_type == event_queue.DAILY_RULE:
        fire_matches(state, program.rules[subject].searches, 0)
    elif state.field(agent, program.instances[subject].offset) == version:
        instance = program.instances[subject]
        state.anchors[0] = agent
        state.one_search.resize(1)
        state.one_search[0] = instance.search
        fired = fire_matches(state, state.one_search, 0)
        again = instance.periodic or (fired and instance.restarts)
        if again and state.field(agent, instance.offset) == version:
            event_queue.start_timer(state, subject, agent)
    else:
        return -1
    run_triggered(state)
    return subject if event_type > event_queue.DAILY_RULE else -1


@subroutine
def transfer(state: PopulationState, tasks: Ints, amounts: Floats) -> None:
    """Applies the instances of one action, and overwrites each amount with the number of applications.

    All agents and their outcomes are chosen before any is changed, since a changed agent may match again.
    """
    chosen = state.stubs
    chosen.clear()
    if len(tasks) > 1:
        state.is_taken.resize(state.record_count())
    for index in range(len(tasks)):
        if tasks[index] & 1:
            instance = state.program.instances[tasks[index] >> 1]
            amounts[index] = _choose_agents(state, instance, amounts[index], len(tasks) > 1)
    for agent in chosen:
        if len(tasks) > 1:
            state.is_taken[agent] = 0
    picked = state.loose
    picked.clear()
    for index in range(len(tasks)):
        instance = state.program.instances[tasks[index] >> 1]
        for _ in range(int(amounts[index]) if tasks[index] & 1 else 0):
            state.one_agent[0] = chosen[len(picked)]
            splits = len(instance.outcomes)
            picked.append(_pick_outcome(state, instance, state.one_agent, 0) if splits else instance.number)
    for index in range(len(chosen)):
        instance = state.program.instances[picked[index]]
        state.pending.resize(instance.width)
        state.pending[0] = chosen[index]
        _fire_pending(state, instance)
    run_triggered(state)
    for index in range(len(tasks)):
        if not tasks[index] & 1:
            wanted, amounts[index] = amounts[index], 0.0
            while amounts[index] < wanted and try_firing(state, tasks[index] >> 1):
                amounts[index] += 1.0


@inlined
def _choose_agents(state: PopulationState, instance: p.Instance, wanted: float, marking: bool) -> int:
    """Adds matches to `state.stubs` by a partial shuffle, passing over those that another instance has
    taken.
    """
    pattern = instance.parts[0].pattern
    members, position, count = state.members[pattern], state.program.patterns[pattern].offset, 0
    for index in range(len(members)):
        if count >= wanted:
            break
        other = index + state.random_index(len(members) - index)
        members[index], members[other] = members[other], members[index]
        state.records[state.field_at(members[index], position)] = index
        state.records[state.field_at(members[other], position)] = other
        fits = not (marking and state.is_taken[members[index]])
        for link in instance.own_bonds:
            fits &= find_link(state, 2 * link, members[index], members[index]) >= 0
        if fits:
            state.stubs.append(members[index])
            count += 1
            if marking:
                state.is_taken[members[index]] = 1
    return count


@inlined
def firing_limit(state: PopulationState) -> int:
    """Returns the number of firings at one instant beyond which a chain is reported as endless."""
    return 2_000_000 + 20 * state.record_count() + len(state.half_edges)


@subroutine
def fire(state: PopulationState, instance: p.Instance, rows: Vector[int], row: int, depth: int) -> None:
    """Applies an instance to a match. `rows` must not be a search's result, since updates search again."""
    program, parts = state.program, len(instance.parts)
    if len(instance.outcomes):
        instance = program.instances[_pick_outcome(state, instance, rows, row)]
    state.values.clear()
    for each in instance.assignments:
        state.values.append(evaluate(state, each.formula, rows, row, -_LARGEST, _LARGEST))
    for counter in instance.counters:
        if counter.pattern < 0 or matches(state, rows[row + counter.place], counter.pattern):
            state.add_to(counter.slot, 1.0)
    for ref in instance.cuts:
        updates.cut_link(state, ref.link, rows[row + ref.first], rows[row + ref.second])
    for ref in instance.frees:
        updates.cut_all(state, ref.link, rows[row + ref.first])
    for place in range(parts):
        edit = instance.parts[place].edit
        if edit >= 0 and program.edits[edit].agent_type == p.REMOVAL:
            updates.remove_agent(state, rows[row + place], edit)
        elif edit >= 0:
            updates.edit_agent(state, rows[row + place], edit)
    for index in range(len(instance.created)):
        rows[row + parts + index] = updates.create_agent(state, instance.created[index], instance.number)
    for ref in instance.makes:
        updates.make_link(state, ref.link, rows[row + ref.first], rows[row + ref.second])
    for index in range(len(instance.assignments)):
        each = instance.assignments[index]
        if each.place < 0:
            state.add_to(each.target, state.values[index])
        else:
            _set_attribute(state, rows[row + each.place], each.target, state.values[index])
    if instance.rule >= 0:
        _on_fired(state, instance, rows, row, depth)


@subroutine
def _pick_outcome(state: PopulationState, instance: p.Instance, rows: Vector[int], row: int) -> int:
    """Returns the instance of an outcome. The last possible one takes what rounding leaves over."""
    left, picked = state.uniform(), -1
    for outcome in instance.outcomes:
        chance = evaluate_on(state, outcome.chance, rows, row, state.registers)
        if left > 0.0 and chance > 0.0:
            picked, left = outcome.instance, left - chance
    if picked < 0:
        state.halt(p.BAD_WEIGHTS, instance.number, 0.0)
    return picked


@inlined
def _set_attribute(state: PopulationState, agent: int, attribute: int, value: float) -> None:
    state.attributes[agent * state.program.attribute_count + attribute] = value
    if not state.attribute_ranges[2 * attribute] <= value <= state.attribute_ranges[2 * attribute + 1]:
        state.attribute_ranges[2 * attribute + (value > 0)], state.bounds_valid = 1.25 * value, 0


@inlined
def _on_fired(state: PopulationState, instance: p.Instance, rows: Vector[int], row: int, depth: int) -> None:
    """Counts and logs a firing, and queues the rules that it triggers."""
    rule = state.program.rules[instance.rule]
    if state.program.events_slot >= 0:
        state.add_to(state.program.events_slot, 1.0)
    if rule.recorded:
        entry, places = state.log.grow(), len(instance.parts) + len(instance.created)
        entry.time, entry.rule = state.now(), instance.rule
        entry.first = state.field(rows[row], p.SERIAL) if places > 0 else -1
        entry.second = state.field(rows[row + 1], p.SERIAL) if places > 1 else -1
    for number in rule.triggered_rules:
        share = state.program.triggered_rules[number].chance
        if share >= 0 and state.uniform() >= evaluate(state, share, rows, row, 0.0, 1.0):
            continue
        state.jobs.append(number)
        state.jobs.append(depth)
        for place in state.program.triggered_rules[number].places:
            state.jobs.append(rows[row + place])


@subroutine
def fire_matches(state: PopulationState, searches: Vector[int], depth: int) -> int:
    """Lists the matches of one rule's searches, fires them in random order, and returns the number fired."""
    pending, order, fired = state.pending, state.chosen, 0
    pending.clear()
    order.clear()
    for number in searches:
        plan, rows = state.program.searches[number], search(state, number)
        row = 0
        while row < len(rows):
            order.append(len(pending))
            pending.append(plan.instance)
            pending.append_range(rows, row, plan.width)
            row += plan.width
    shuffle(state, order)
    ahead = 4 * _AHEAD if len(order) > 1 and state.is_large() else 0
    for index in range(-ahead, len(order)):
        if ahead:
            _prefetch_matches(state, index)
        if index < 0:
            continue
        state.check_cancelled()
        start = order[index]
        instance = state.program.instances[pending[start]]
        if _still_matches(state, instance, pending, start + 1):
            fire(state, instance, pending, start + 1, depth)
            fired += 1
    return fired


@subroutine
def _prefetch_matches(state: PopulationState, index: int) -> None:
    """Prefetches for the matches that fire after this one. Each stage reads what the one before fetched."""
    pending, order = state.pending, state.chosen
    if index + 4 * _AHEAD < len(order):
        prefetch(pending, order[index + 4 * _AHEAD])
    if 0 <= index + 3 * _AHEAD < len(order):
        start = order[index + 3 * _AHEAD]
        for place in range(len(state.program.instances[pending[start]].parts)):
            state.prefetch_agent(pending[start + 1 + place])
    for stage in range(1, 3):
        if 0 <= index + stage * _AHEAD < len(order):
            start = order[index + stage * _AHEAD]
            for ref in state.program.instances[pending[start]].cuts:
                for side, place in ((2 * ref.link, ref.first), (2 * ref.link + 1, ref.second)):
                    if stage == 2:
                        prefetch_links(state, side, pending[start + 1 + place])
                    else:
                        prefetch_last_partner(state, side, pending[start + 1 + place])


@inlined
def _still_matches(state: PopulationState, instance: p.Instance, rows: Vector[int], row: int) -> bool:
    for place in range(len(instance.parts)):
        part = instance.parts[place]
        if part.recheck and not matches(state, rows[row + place], part.pattern):
            return False
    for ref in instance.cuts:
        if find_link(state, 2 * ref.link, rows[row + ref.first], rows[row + ref.second]) < 0:
            return False
    for ref in instance.makes:
        for place in (ref.first, ref.second):
            if place < len(instance.parts) and not state.species_of(rows[row + place]):
                return False
    return True


@subroutine
def run_triggered(state: PopulationState) -> None:
    """Runs the queued triggered rules. All that one triggers runs, breadth first, before the next."""
    jobs, waiting, start = state.jobs, len(state.jobs), 0
    while start < waiting:
        inner, count, at = waiting, 0, start
        start += 2 + len(state.program.triggered_rules[jobs[start]].places)
        while at < len(jobs):
            count += _run_job(state, at)
            state.check_cancelled()
            if count > firing_limit(state) and inner < len(jobs):
                state.halt(p.ENDLESS_TRIGGER, jobs[at], 0.0)
            at = inner
            if inner < len(jobs):
                inner += 2 + len(state.program.triggered_rules[jobs[inner]].places)
        jobs.resize(waiting)
    jobs.clear()
    while len(state.removed):
        state.free_list.append(state.removed.pop())
    while len(state.disabled):
        state.add_to(state.disabled.pop(), 1.0)


@inlined
def _run_job(state: PopulationState, at: int) -> int:
    triggered, depth = state.program.triggered_rules[state.jobs[at]], state.jobs[at + 1]
    if triggered.depth >= 0:
        depth += 1
        if depth > evaluate(state, triggered.depth, state.one_agent, 0, 0.0, math.inf):
            return 0
    for index in range(len(triggered.places)):
        state.anchors[index] = state.jobs[at + 2 + index]
    return fire_matches(state, triggered.searches, depth)
