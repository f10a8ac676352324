"""The tables that describe a model to the kernel. Entries refer to each other by index, and -1 means none.

- A record holds one agent's integer fields. Its real-valued attributes are stored separately.
- A species is an agent type with a value for each site. An edit creates, changes or removes one agent.
- A slot is a register with a number that rates can read, such as a count or a token.
- A place is an agent's position in a rule. A row is one match: an agent for each place, and then the bits of
  each link's age.
- A component is a connected pattern of linked agents, and its matches are called embeddings.
- A side is twice a link type's index, plus one if the link is followed backwards.
- A day is one period of the model's `%clock`, whatever the unit of time.
"""

from dataclasses import dataclass, field

from epika.backends.jit.structs import Int32, Vector
from epika.dsl.words import DISTRIBUTIONS

SPECIES, SERIAL, FIXED_FIELDS = range(3)  # every record begins with these; serials count creations
START, SIZE, CAPACITY, LINK_LIST_FIELDS = range(4)  # the fields that locate an agent's links on one side

# An input's source is one of these three, a distribution to draw from, or CDF plus a distribution.
ATTRIBUTE, SINCE, LINK_AGE = -1, -2, -3
CDF = len(DISTRIBUTIONS)

# The operations of a search step, which search.py explains. It relies on their order.
ANCHOR, PICK_MEMBER, PICK_ROOT, PICK_LINK, FOLLOW_BOND, ANY_MEMBER = range(6)
EACH_MEMBER, EACH_NEIGHBOUR, ANY_NEIGHBOUR, CHECK_LINK, REPEAT, KEEP_ONE, CHECK_DISTINCT = range(6, 13)

GENERATORS = ("random_graph", "small_world", "households", "edges")
RANDOM_GRAPH, SMALL_WORLD, HOUSEHOLDS, EDGES, REDRAWN = range(5)
REMOVAL = -2
NO_RADIUS = 2**31  # more bonds than any path can have

# The faults that halt a run, grouped by what `PopulationState.subject` is then the index of.
BAD_VALUE, UNBOUNDED, DEGREE_TOO_HIGH = 1, 2, 3  # a formula
ENDLESS_TRIGGER = 4  # a triggered rule
ENDLESS_TIMER, MANY_MATCHES, MANY_AGENTS, BAD_WEIGHTS = 5, 6, 7, 8  # an instance
MANY_LINKS, NO_GRAPH, TOO_EARLY = 9, 10, 11  # a link type
CANCELLED = 12


@dataclass
class Test:
    site: int
    low: int
    high: int
    gap: int = 0  # whether the value must lie outside this range


@dataclass
class Pattern:
    agent_type: int
    tests: Vector[Test]
    slot: int = -1  # holds the number of agents that match
    offset: int = -1  # the field with an agent's position in the member list, if that list is kept
    timed_instances: Vector[int] = field(default_factory=Vector)  # a new match starts their timers
    count_searches: Vector[int] = field(default_factory=Vector)  # find embeddings through a member
    pairs: Vector[int] = field(default_factory=Vector)  # the component pairs that it is a part of


@dataclass
class Change:
    site: Int32
    value: int
    relative: Int32  # whether the value is added to the old one
    timestamp: Int32  # the attribute that records when the site last changed


@dataclass
class Edit:
    agent_type: int  # of the agent to create; -1 changes an agent, and REMOVAL removes it
    changes: Vector[Change]


@dataclass
class Input:
    source: int
    register: int
    place: int = 0
    attribute: int = 0
    start: int = 0  # code[start:end] computes a distribution's arguments
    end: int = 0
    arguments: Vector[int] = field(default_factory=Vector)


@dataclass
class Formula:
    inputs: Vector[Input]
    start: int
    end: int
    result: int


@dataclass
class SearchStep:
    op: int
    place: int = 0
    pattern: int = -1
    origin: int = 0  # the place to follow links from; for ANCHOR an anchor, and for PICK_ROOT a component
    others: Vector[int] = field(default_factory=Vector)  # places whose agents must differ from this one
    sides: Vector[int] = field(default_factory=Vector)
    days: int = 1  # how many days of links are followed, up to today
    age: int = 0  # where in the row the link's age is written
    joined: Vector[int] = field(default_factory=Vector)  # the sides on which a firing links this agent


@dataclass
class Search:
    steps: Vector[SearchStep]
    width: int  # of a row
    instance: int = -1
    chance: int = -1  # a formula: the probability that a match is kept
    shared_chance: int = 0  # whether the chance is the same for all rows that the last step makes from one
    times: int = -1  # a formula: the number of copies that REPEAT makes
    component: int = -1  # the component whose embeddings it finds, with their root at place 0


@dataclass
class Part:
    pattern: int
    edit: int
    recheck: int  # whether a listed match is dropped if this agent has stopped matching before it fires


@dataclass
class LinkRef:
    first: int  # a place, as is `second`
    second: int
    link: int


@dataclass
class Assignment:
    place: int
    target: int  # an attribute of that agent; if the place is -1, a slot to add to
    formula: int


@dataclass
class Counter:
    slot: int  # counts firings
    place: int
    pattern: int  # which the agent at that place must match, or -1


@dataclass
class Outcome:
    instance: int
    chance: int  # a formula


@dataclass
class Component:
    """One that has only bonds has at most one embedding for each root, so its roots are kept in a list."""

    slot: int  # holds the number of embeddings
    offset: int  # the field with a root's position in that list, or -1 if roots are kept by their weights


@dataclass
class ComponentPair:
    """The two components of a rule with a unary rate. complexes.py explains near picks and matches."""

    first: int  # a search for the embedding with a given root, as is `second`
    second: int
    first_size: int  # in agents
    second_size: int
    radius: int
    picks_slot: int  # holds the number of near picks
    matches_slot: int  # holds the number of near matches
    far_slot: int  # holds the number of other matches
    count_slots: Vector[int]  # hold each component's number of embeddings


@dataclass
class Instance:
    """One expansion of a rule, an `%init` or a transfer: what it matches, and what a firing does."""

    number: int
    rule: int
    width: int
    parts: Vector[Part]
    created: Vector[int]  # edits
    cuts: Vector[LinkRef]
    frees: Vector[LinkRef]  # each cuts all the links of `first` on the side `link`
    makes: Vector[LinkRef]
    assignments: Vector[Assignment]
    counters: Vector[Counter] = field(default_factory=Vector)
    search: int = -1  # finds the matches of a timer's agent, or else one match at random
    every_match: int = -1  # the search to fall back on when random picks keep failing
    delay: int = -1  # a formula: the timer's delay, or the age of an %init's agents
    periodic: int = 0
    restarts: int = 0  # whether the timer starts again if its agent still matches after a firing
    offset: int = -1  # the field with the version of an agent's timer; a new version cancels the timer
    retries: int = 0  # whether it picks again when the agents picked are not distinct
    enabled_slot: int = -1  # holds 0 while there is known to be no match, whatever the counts say
    match_factor: int = -1  # a formula: the factor of the rate that differs between matches
    bound_slot: int = -1  # holds an upper bound of that factor
    outcomes: Vector[Outcome] = field(default_factory=Vector)  # if there are any, one fires in its place
    own_bonds: Vector[int] = field(default_factory=Vector)  # that a transfer's agent must have to itself
    pair: int = -1  # its components, if its rule has a unary rate
    near: int = 0  # whether it takes the near matches, with the two roots as anchors, or else the others
    second_root: int = 0  # a place; the first component's root is place 0


@dataclass
class TriggeredRule:
    """An `on` rule, as triggered by one of its causes."""

    places: Vector[int]  # the cause's agents that become the anchors of the searches
    searches: Vector[int]
    depth: int  # a formula: the longest chain of triggers
    chance: int  # a formula: the probability that it is triggered at all


@dataclass
class Rule:
    recorded: int
    searches: Vector[int] = field(default_factory=Vector)
    triggered_rules: Vector[int] = field(default_factory=Vector)


@dataclass
class Case:
    pattern: int
    formula: int  # the degree, or household size, of the agents that match


@dataclass
class Link:
    offset: int  # of the fields that locate an agent's links
    back_offset: int  # the same for incoming links, if the link type is directed
    max_degree_slot: int  # holds the most links that any one agent has had
    lifetime: float
    varies: int  # whether the links differ from day to day
    active: int  # a formula: the probability that a link is active on a day
    present: Vector[int]  # both agents must match one of these patterns, if there are any
    generator: int = -1
    cases: Vector[Case] = field(default_factory=Vector)
    rewire: int = -1
    edges: Vector[Int32] = field(default_factory=Vector)
    bond_edits: Vector[int] = field(default_factory=Vector)  # two to make a bond, then two to cut it
    count_searches: Vector[int] = field(default_factory=Vector)  # find embeddings through a link


@dataclass
class Program:
    code: Vector[Int32] = field(default_factory=Vector)
    formulas: Vector[Formula] = field(default_factory=Vector)
    patterns_by_type: Vector[Vector[int]] = field(default_factory=Vector)
    patterns: Vector[Pattern] = field(default_factory=Vector)
    edits: Vector[Edit] = field(default_factory=Vector)
    searches: Vector[Search] = field(default_factory=Vector)
    instances: Vector[Instance] = field(default_factory=Vector)
    rules: Vector[Rule] = field(default_factory=Vector)
    triggered_rules: Vector[TriggeredRule] = field(default_factory=Vector)
    links: Vector[Link] = field(default_factory=Vector)
    components: Vector[Component] = field(default_factory=Vector)
    pairs: Vector[ComponentPair] = field(default_factory=Vector)
    bond_sides: Vector[int] = field(default_factory=Vector)
    channels: Vector[int] = field(default_factory=Vector)  # the instance that each channel fires
    inits: Vector[int] = field(default_factory=Vector)  # instances
    setup: Vector[int] = field(default_factory=Vector)  # a rule to fire, or -1 - a link type to generate
    daily_rules: Vector[int] = field(default_factory=Vector)
    record_size: int = FIXED_FIELDS
    sites: int = 0  # the most that any agent type has
    attribute_count: int = 0  # the most that any agent type has
    timestamps: Vector[Vector[int]] = field(default_factory=Vector)  # each type's attributes that are times
    history_offset: int = -1  # the first day of an agent's species, followed by its species on past days
    history_days: int = 1  # how many days of links a rule can look back over
    day_length: float = 0.0  # 0 if the model has no days
    timed_links: int = 0  # whether stored links record when they were made
    time_register: int = 0
    now_slot: int = 0
    events_slot: int = -1
    max_agents: int = 0
    max_links: int = 0
