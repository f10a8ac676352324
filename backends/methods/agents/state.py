"""The state of one run's population, which starts as all zeros, and its table of species.

Species are numbered as the run meets them, so a model may have far more than could be listed.
"""

from dataclasses import dataclass

from numba import types

from epika.backends.jit.random import step
from epika.backends.jit.struct_lowering import array_view, prefetch, struct_at
from epika.backends.jit.structs import Int32, UInt64, Vector
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.program import SPECIES, Program

_MANY_FIELDS = 200_000


class HaltedError(Exception):
    """Ends a call of the kernel. The state's `fault` gives the reason."""


@dataclass
class Transition:
    """An edit of a species, which leaves the patterns diffs[start:middle] and enters diffs[middle:end]."""

    key: int
    species: Int32
    start: Int32
    middle: Int32
    end: Int32


@dataclass
class HalfEdge:
    other: Int32
    twin: Int32  # the position of the same link among the other agent's links


@dataclass
class QueuedEvent:
    time: float
    order: int  # breaks ties in time
    event_type: Int32
    subject: Int32  # an instance, a rule or a link type
    agent: Int32
    version: Int32  # of the agent's timer; for a link's expiry, the second agent


@dataclass
class DailyLinks:
    """One varying link type on one day. In `order`, the first `paired` stubs form consecutive pairs."""

    active: float
    salt: UInt64
    paired: int
    live: int  # the stubs from this position on are known to have no partner
    order: Vector[Int32]
    position: Vector[Int32]  # the inverse of `order`


@dataclass
class Candidate:
    """A link that a search is about to follow from a row."""

    row: int
    side: Int32
    index: Int32
    day: Int32


@dataclass
class CachedHazard:
    search: int
    key: float
    hazard: float


@dataclass
class LoggedFiring:
    time: float
    rule: Int32
    first: Int32
    second: Int32


@dataclass
class NearRoot:
    picks: Int32
    matches: Int32


@dataclass
class NearPicks:
    """The near picks and matches of one component pair, by the root of the first component."""

    roots: Vector[NearRoot]
    weights: Vector[int]  # a Fenwick tree of the matches
    changed: Vector[Int32]  # the agents around which the numbers are out of date


@dataclass
class PopulationState:
    program: Program  # this and the next three are borrowed, so a deep copy shares them
    registers: Vector[float]
    stream: Vector[UInt64]
    cancelled: Vector[int]
    dirty: Vector[int]  # the slots whose change the sampler has yet to see
    is_dirty: Vector[Int32]

    records: Vector[Int32]
    attributes: Vector[float]
    born: int
    alive: int
    free_list: Vector[Int32]
    removed: Vector[Int32]  # these join the free list once no triggered rule can refer to them
    members: Vector[Vector[Int32]]  # by pattern: the agents that match
    lookahead: Vector[float]  # by pattern: the uniform draws of its next few picks
    weights: Vector[Vector[int]]  # by component: a Fenwick tree of the embeddings rooted at each agent
    roots: Vector[Vector[Int32]]  # by component, if it has only bonds: the roots of its embeddings
    near: Vector[NearPicks]  # by component pair
    near_is_stale: int

    species: Vector[int]  # for each, its agent type plus one and its sites; species 0 marks an unused record
    species_hash: Vector[Int32]
    transitions: Vector[Transition]  # a hash table by species and edit
    transition_count: int
    diffs: Vector[Int32]

    half_edges: Vector[HalfEdge]
    link_times: Vector[float]  # by half-edge: when its link was made
    day: int
    daily_links: Vector[DailyLinks]  # by link type, then day
    stub_owners: Vector[Vector[Int32]]  # by link type, then stub
    past_registers: Vector[Vector[float]]  # by day, and last as they were when stubs were first given out
    newcomers: Vector[Int32]  # the agents that get their stubs when the next day begins
    retired: Vector[Vector[Int32]]  # by day of removal: the agents whose stubs that day may still pair
    link_age: float  # of the link last followed

    queue: Vector[QueuedEvent]  # a binary heap from index 1; index 0 is scratch space
    sequence: int  # the number of events scheduled so far
    started_timers: Vector[QueuedEvent]  # their delays have yet to be drawn
    initial_age: float  # of the agents that an %init is creating
    jobs: Vector[int]  # the triggered rules that wait to run: for each, its index, depth and anchors
    disabled: Vector[int]  # the `enabled_slot`s to restore after the next event
    attribute_ranges: Vector[float]  # by attribute: the lowest and highest value that the rate bounds cover
    max_initial_age: float
    bounds_valid: int
    horizon: float  # the time up to which the rate bounds hold
    rejections: int  # consecutive rejections against a rate bound since the time `first_rejection`
    first_rejection: float

    # Scratch space and caches.
    anchors: Vector[int]
    one_agent: Vector[int]
    one_search: Vector[int]
    rows: Vector[int]
    spare: Vector[int]
    pending: Vector[int]
    candidates: Vector[Candidate]
    chosen: Vector[Int32]
    stubs: Vector[Int32]
    is_taken: Vector[Int32]  # by agent: whether an instance of the current transfer has chosen it
    loose: Vector[Int32]
    values: Vector[float]
    low: Vector[float]
    high: Vector[float]
    searches: int
    hazards: Vector[CachedHazard]
    budget: float
    weibull_cv: float
    weibull_power: float
    walk_marks: Vector[int]  # by agent: `walk_start` plus its distance, if the last walk on bonds reached it
    walk_start: int
    walk_end: int  # the highest mark
    region: Vector[Int32]
    region_ends: Vector[int]
    nearby: Vector[Int32]
    partners: Vector[Int32]
    embedding: Vector[int]

    log: Vector[LoggedFiring]
    fault: int
    subject: int
    value: float
    fault_time: float

    @subroutine
    def halt(self, fault: int, subject: int, value: float) -> None:
        """Records a fault and ends the kernel's call."""
        self.fault, self.subject, self.value, self.fault_time = fault, subject, value, self.now()
        raise HaltedError

    @inlined
    def check_cancelled(self) -> None:
        """Halts the run after Ctrl-C. Every loop that a model can make long must call it."""
        if self.cancelled[0]:
            self.halt(p.CANCELLED, 0, 0.0)

    @inlined
    def record_count(self) -> int:
        """Returns the number of records, including those of removed agents."""
        return len(self.records) // self.program.record_size

    @inlined
    def is_large(self) -> bool:
        """Tests whether the population is too large for the CPU's nearer caches, so that prefetching pays."""
        return len(self.records) >= _MANY_FIELDS

    @inlined
    def now(self) -> float:
        return self.registers[self.program.time_register]

    @inlined
    def uniform(self) -> float:
        """Draws a uniform number strictly between 0 and 1."""
        stream = self.stream
        value, stream[0], stream[1], stream[2], stream[3] = step(stream[0], stream[1], stream[2], stream[3])
        return value

    @inlined
    def random_index(self, size: int) -> int:
        return int(self.uniform() * size)

    @inlined
    def field_at(self, agent: int, offset: int) -> int:
        """Returns the index in `records` of one of an agent's fields."""
        return agent * self.program.record_size + offset

    @inlined
    def field(self, agent: int, offset: int) -> int:
        return self.records[self.field_at(agent, offset)]

    @inlined
    def species_of(self, agent: int) -> int:
        return self.field(agent, SPECIES)

    @inlined
    def prefetch_agent(self, agent: int) -> None:
        """Prefetches an agent's data, since most of a large population is not in the CPU cache."""
        for line in range((self.program.record_size + 14) >> 4):
            prefetch(self.records, self.field_at(agent, 16 * line))
        prefetch(self.records, self.field_at(agent + 1, -1))
        self.prefetch_attributes(agent)

    @inlined
    def prefetch_attributes(self, agent: int) -> None:
        prefetch(self.attributes, agent * self.program.attribute_count)
        prefetch(self.attributes, (agent + 1) * self.program.attribute_count - 1)

    @inlined
    def add_to(self, slot: int, amount: float) -> None:
        self.registers[slot] += amount
        if not self.is_dirty[slot]:
            self.is_dirty[slot] = 1
            self.dirty.append(slot)


state_at = struct_at(PopulationState)
as_floats, as_words = array_view(types.float64), array_view(types.uint64)
as_table = array_view(types.uint32, 5)


_MIX = 0x2545F4914F6CDD1D


@inlined
def site_of(state: PopulationState, species: int, site: int) -> int:
    return state.species[species * (state.program.sites + 1) + 1 + site]


@inlined
def agent_type_of(state: PopulationState, species: int) -> int:
    return site_of(state, species, -1) - 1


@inlined
def species_matches(state: PopulationState, species: int, number: int) -> bool:
    pattern = state.program.patterns[number]
    result = agent_type_of(state, species) == pattern.agent_type
    for test in pattern.tests:
        value = site_of(state, species, test.site)
        result &= ((test.low <= value) & (value <= test.high)) != test.gap
    return result


@inlined
def matches(state: PopulationState, agent: int, pattern: int) -> bool:
    return species_matches(state, state.species_of(agent), pattern)


@inlined
def transition_of(state: PopulationState, species: int, edit: int) -> Transition:
    """Looks up the effect of an edit on a species. The result is valid until the next call."""
    key = (edit + 1) << 32 | species
    index = (key * _MIX) >> 33 & (len(state.transitions) - 1)
    while state.transitions[index].key != key:
        if state.transitions[index].key == 0:
            return _new_transition(state, species, edit, index)
        index = (index + 1) & (len(state.transitions) - 1)
    return state.transitions[index]


@subroutine
def _new_transition(state: PopulationState, old: int, edit: int, index: int) -> Transition:
    key = (edit + 1) << 32 | old
    state.transition_count += 1
    if 2 * state.transition_count > len(state.transitions):
        # The table is only a cache, so a full one is emptied instead of being rehashed.
        state.transitions.resize(min(4 * len(state.transitions), 1 << 20))
        for each in state.transitions:
            each.key = 0
        state.diffs.clear()
        state.transition_count, index = 1, (key * _MIX) >> 33 & (len(state.transitions) - 1)
    transition, new = state.transitions[index], _edited(state, old, edit)
    transition.key, transition.species, transition.start = key, new, len(state.diffs)
    for inside, outside in ((old, new), (new, old)):
        transition.middle = len(state.diffs)
        if inside:
            for pattern in state.program.patterns_by_type[agent_type_of(state, inside)]:
                if species_matches(state, inside, pattern) and not species_matches(state, outside, pattern):
                    state.diffs.append(pattern)
    transition.end = len(state.diffs)
    return transition


@subroutine
def _edited(state: PopulationState, old: int, number: int) -> int:
    edit, table, width = state.program.edits[number], state.species, state.program.sites + 1
    if edit.agent_type == p.REMOVAL:
        return 0
    new = len(table) // width
    table.append_range(table, old * width, width)
    if edit.agent_type >= 0:
        table[new * width] = edit.agent_type + 1
    for change in edit.changes:
        base = change.relative * site_of(state, old, change.site)
        table[new * width + 1 + change.site] = base + change.value
    if 2 * new >= len(state.species_hash):
        state.species_hash.resize(max(64, 4 * len(state.species_hash)))
        for index in range(len(state.species_hash)):
            state.species_hash[index] = 0
        for species in range(1, new):
            _interned(state, species)
    known = _interned(state, new)
    if known != new:
        table.resize(new * width)
    return known


@subroutine
def _interned(state: PopulationState, species: int) -> int:
    """Returns the first species with the same values, adding this one to the hash table if it is new."""
    table, width, mixed = state.species, state.program.sites + 1, 0
    for offset in range(width):
        mixed = (mixed ^ mixed >> 29 ^ table[species * width + offset]) * _MIX
    index = mixed >> 33
    while True:
        index = (index + 1) & (len(state.species_hash) - 1)
        if state.species_hash[index] == 0:
            state.species_hash[index] = species
        same = True
        for offset in range(width):
            same &= table[state.species_hash[index] * width + offset] == table[species * width + offset]
        if same:
            return state.species_hash[index]
