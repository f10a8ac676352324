"""A model as the kernel reads it. Things refer to each other by their index in the `Program`; -1 is none.

A row is one match: an agent for each place of a rewrite, then the bits of each edge's age. Each agent has
some whole-number cells; a field called `cell` says which of them is meant. A side is twice a link's index,
plus one if the link is followed backwards.
"""

from dataclasses import dataclass, field

from epika.backends.methods.agents.structs import Small, Vector
from epika.dsl.words import DISTRIBUTIONS

SPECIES, SERIAL, FIRST_CELL = range(3)
START, SIZE, CAPACITY, ROW_CELLS = range(4)
"""The cells, from a side's own, of an agent's links."""

NUMBER, SINCE, LINK_AGE = -1, -2, -3
CDF = len(DISTRIBUTIONS)
"""An input's source is one of those three, a distribution's index to draw from, or CDF plus that index."""

GIVEN, PICK, ROOT, TRY, ANY, EACH, ALONG, ANY_ALONG, JOINED, REPEAT, KEEP_ONE, APART = range(12)
RANDOM_GRAPH, SMALL_WORLD, HOUSEHOLDS, EDGES, REDRAWN = range(5)
REMOVAL = -2
BEGIN, ADVANCE = -1, -2


@dataclass
class Test:
    site: int
    low: int
    high: int


@dataclass
class Pattern:
    kind: int
    tests: Vector[Test]
    slot: int = -1  # of its count
    cell: int = -1  # an agent's place in the list of its members, if one is kept
    timers: Vector[int] = field(default_factory=Vector)  # instances whose clock it starts
    watchers: Vector[int] = field(
        default_factory=Vector
    )  # searches for the embeddings in which an agent stands for it


@dataclass
class Change:
    site: Small
    value: int
    relative: Small
    stamp: Small


@dataclass
class Edit:
    kind: int  # of the agent that it creates; else -1, or REMOVAL
    changes: Vector[Change]


@dataclass
class Input:
    source: int
    register: int
    place: int = 0
    number: int = 0
    start: int = 0  # the code of its arguments
    end: int = 0
    arguments: Vector[int] = field(default_factory=Vector)


@dataclass
class Formula:
    inputs: Vector[Input]
    start: int
    end: int
    result: int


@dataclass
class Step:
    """Turns each row into none, one or many. See search.py."""

    how: int
    place: int = 0
    pattern: int = -1
    origin: int = 0  # a place; for GIVEN, which anchor; for ROOT, a component
    others: Vector[int] = field(default_factory=Vector)  # places that must hold other agents
    sides: Vector[int] = field(default_factory=Vector)
    days: int = 1
    age: int = 0  # where in the row the link's age goes


@dataclass
class Search:
    steps: Vector[Step]
    width: int
    instance: int = -1
    chance: int = -1
    thin: int = 0  # whether the chance is the same for all that the last step makes of one row
    times: int = -1
    component: int = -1  # whose embeddings it finds; they are rooted at place 0


@dataclass
class Part:
    pattern: int
    edit: int
    changes: int  # whether a listed match is void once this agent has ceased to match


@dataclass
class Tie:
    first: int
    second: int
    link: int


@dataclass
class Assignment:
    place: int
    target: int  # a number of that agent; with no place, a slot to add to
    formula: int


@dataclass
class Instance:
    number: int
    rule: int
    width: int
    parts: Vector[Part]
    created: Vector[int]  # edits
    cuts: Vector[Tie]
    frees: Vector[Tie]  # all the links of `first` on the side `link`
    makes: Vector[Tie]
    assignments: Vector[Assignment]
    search: int = -1  # from its clock's agent, or for one match at random
    every_match: int = -1
    delay: int = -1  # for an %init, its age
    repeats: int = 0
    renews: int = 0  # whether its clock starts again if its agent still matches after a firing
    cell: int = -1  # changes when an agent's clock is stopped
    insists: int = 0  # whether it tries again when the agents picked are not distinct
    open_slot: int = -1  # 0 while it is known to have no match, whatever the counts say
    factor: int = -1  # the part of its rate that differs between matches
    ceiling_slot: int = -1


@dataclass
class Sequel:
    """A rule that another sets off."""

    places: Vector[int]
    searches: Vector[int]
    depth: int
    chance: int  # that it is set off at all


@dataclass
class Rule:
    counter: int
    recorded: int
    searches: Vector[int] = field(default_factory=Vector)
    sequels: Vector[int] = field(default_factory=Vector)


@dataclass
class Case:
    pattern: int
    formula: int


@dataclass
class Link:
    cell: int
    back_cell: int
    widest_slot: int  # the most links that any one agent has had
    lifetime: float
    varies: int
    active: int
    present: Vector[int]  # patterns; none means everyone
    shape: int = -1
    cases: Vector[Case] = field(default_factory=Vector)
    rewire: int = -1
    edges: Vector[Small] = field(default_factory=Vector)
    binds: Vector[int] = field(
        default_factory=Vector
    )  # a bond's edits: of its two ends when it is made, and when it is cut
    watchers: Vector[int] = field(default_factory=Vector)


@dataclass
class Component:
    slot: int


@dataclass
class Program:
    code: Vector[Small] = field(default_factory=Vector)
    formulas: Vector[Formula] = field(default_factory=Vector)
    kinds: Vector[Vector[int]] = field(default_factory=Vector)  # the patterns of each
    patterns: Vector[Pattern] = field(default_factory=Vector)
    edits: Vector[Edit] = field(default_factory=Vector)
    searches: Vector[Search] = field(default_factory=Vector)
    instances: Vector[Instance] = field(default_factory=Vector)
    rules: Vector[Rule] = field(default_factory=Vector)
    sequels: Vector[Sequel] = field(default_factory=Vector)
    links: Vector[Link] = field(default_factory=Vector)
    components: Vector[Component] = field(default_factory=Vector)
    channels: Vector[int] = field(default_factory=Vector)  # instances
    inits: Vector[int] = field(default_factory=Vector)  # instances
    setup: Vector[int] = field(default_factory=Vector)  # a rule, or -1 - link
    steps: Vector[int] = field(default_factory=Vector)  # rules
    cells: int = FIRST_CELL
    sites: int = 0  # the most of any kind
    numbers: int = 0
    stamps: Vector[Vector[int]] = field(default_factory=Vector)  # by kind: its numbers that hold a time
    history_cell: int = -1  # the day from which its species has counted; then its species on `days` days
    days: int = 1
    clock: float = 0.0
    timed_links: int = 0
    time_register: int = 0
    now_slot: int = 0
    events_slot: int = -1
    most_agents: int = 0
    most_links: int = 0
