"""One run's state. It starts as zeros."""

from dataclasses import dataclass

from numba import types

from epika.backends.jit.random import step
from epika.backends.methods.agents.pointers import at_address, prefetch, viewed_as
from epika.backends.methods.agents.program import Program
from epika.backends.methods.agents.structs import Small, Vector, Word
from epika.backends.methods.agents.subroutines import inlined, native

# Why a run was halted.
BAD_VALUE, UNBOUNDED, QUOTA = 1, 2, 3  # the subject is a formula
ENDLESS = 4  # a sequel
ENDLESS_CLOCK, MANY_MATCHES, MANY_AGENTS = 5, 6, 9  # an instance
MANY_LINKS, NO_GRAPH = 7, 8  # a link
CANCELLED = 10
TOO_EARLY = 11  # a link


class HaltedError(Exception):
    """The world says why."""


@dataclass
class Move:
    """What an edit does to a species: it leaves the patterns in diffs[start:middle], and enters the rest."""

    key: int
    species: Small
    start: Small
    middle: Small
    end: Small


@dataclass
class End:
    other: Small
    twin: Small  # its place among the other agent's links


@dataclass
class Timer:
    time: float
    order: int
    kind: Small
    subject: Small
    agent: Small
    stamp: Small


@dataclass
class Day:
    """A varying link on one day. Stubs before `paired` are paired with their neighbours in `order`."""

    active: float
    salt: Word
    paired: int
    live: int  # stubs from here on are known to have no partner
    order: Vector[Small]
    position: Vector[Small]


@dataclass
class Memo:
    search: int
    key: float
    hazard: float


@dataclass
class Logged:
    time: float
    rule: Small
    first: Small
    second: Small


@dataclass
class World:
    model: Program
    registers: Vector[float]
    stream: Vector[Word]
    cancelled: Vector[int]
    touched: Vector[int]  # slots that have changed
    is_touched: Vector[Small]

    cells: Vector[Small]
    numbers: Vector[float]
    born: int
    alive: int
    vacant: Vector[Small]
    removed: Vector[Small]  # not to be used again while a rule may still refer to them
    members: Vector[Vector[Small]]
    ahead: Vector[float]  # by pattern: its next few picks
    weights: Vector[Vector[int]]  # by component: a Fenwick tree of each agent's embeddings

    species: Vector[int]  # the kind plus one and the sites of each; species 0 is no agent
    lookup: Vector[Small]
    moves: Vector[Move]
    known_moves: int
    diffs: Vector[Small]

    ends: Vector[End]
    made: Vector[float]
    day: int
    days: Vector[Day]  # by link, then day
    owners: Vector[Vector[Small]]  # by link, then stub
    past: Vector[Vector[float]]  # the registers, by day
    age: float  # of the link last followed

    timers: Vector[Timer]  # a heap from index 1
    sequence: int
    arming: Vector[Timer]
    head_start: float
    jobs: Vector[int]
    closed: Vector[int]
    ranges: Vector[float]  # by number: the lowest and highest that the ceilings allow for
    oldest: float
    ceilings_hold: int
    horizon: float  # up to which they hold
    misses: int  # tries that a ceiling has turned down since `first_miss`
    first_miss: float

    anchors: Vector[int]
    single: Vector[int]  # a row of one agent
    own: Vector[int]  # a list of one search
    rows: Vector[int]
    spare: Vector[int]
    pending: Vector[int]
    chosen: Vector[Small]
    stubs: Vector[Small]
    loose: Vector[Small]
    values: Vector[float]
    low: Vector[float]
    high: Vector[float]
    searches: int
    memo: Vector[Memo]
    budget: float
    weibull_spread: float
    weibull_shape: float

    log: Vector[Logged]
    fault: int
    subject: int
    value: float
    fault_time: float


world_at = at_address(World)
as_floats, as_words, as_table = viewed_as(types.float64), viewed_as(types.uint64), viewed_as(types.uint32, 5)


@native
def halt(world: World, fault: int, subject: int, value: float) -> None:
    world.fault, world.subject, world.value, world.fault_time = fault, subject, value, now(world)
    raise HaltedError


@inlined
def heed(world: World) -> None:
    """Every loop that a model can make long calls it, for Ctrl-C."""
    if world.cancelled[0]:
        halt(world, CANCELLED, 0, 0.0)


@inlined
def room(world: World) -> int:
    """How many agents the arrays hold, with those that have been removed."""
    return len(world.cells) // world.model.cells


@inlined
def now(world: World) -> float:
    return world.registers[world.model.time_register]


@inlined
def chance(world: World) -> float:
    """Strictly between 0 and 1."""
    stream = world.stream
    value, stream[0], stream[1], stream[2], stream[3] = step(stream[0], stream[1], stream[2], stream[3])
    return value


@inlined
def below(world: World, size: int) -> int:
    return int(chance(world) * size)


@inlined
def cell(world: World, agent: int, which: int) -> int:
    """Its index in `cells`."""
    return agent * world.model.cells + which


@inlined
def expect(world: World, agent: int) -> None:
    """Has the processor fetch an agent, since a large population is mostly not in its caches."""
    for index in range(cell(world, agent, 0), cell(world, agent + 1, 15), 16):
        prefetch(world.cells, index)
    prefetch(world.numbers, agent * world.model.numbers)
    prefetch(world.numbers, (agent + 1) * world.model.numbers - 1)


@inlined
def add_to(world: World, slot: int, amount: float) -> None:
    world.registers[slot] += amount
    if not world.is_touched[slot]:
        world.is_touched[slot] = 1
        world.touched.append(slot)
