"""What the timeline driver and a method's engine share: the kernel's view of a model, and a batch of runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from epika.compiler.ir.arrays import Floats, Ints, Words
from epika.compiler.ir.expr import Expr

# Why a kernel gave a run back.
REACHED = 0  # its time is its stop
FLIPPED = 1  # a watch differs from its `truth`
BAD_RATE = 2  # some channel's rate is NaN at its time and state; the driver finds which, and tells
ENDLESS = 3  # instant rules do not run out
CANCELLED = 4
OVERFLOW = 5  # a count or a rate has left the range in which the arithmetic is right


@dataclass(frozen=True)
class Channel:
    rate: Expr
    changes: tuple[tuple[int, Expr], ...]
    instant: bool = False


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A model between two stops. A run is a vector of `width` values: `slots` of state, then coefficients.

    The leaves are `Const`, `Time`, `Amount` and `Coefficient`. Parameters, timelines, series and jumps at
    known times are all in the coefficients, which the driver sets and which hold until the next stop.
    """

    slots: int
    species: int
    """The first slots are counts of agents, which never go below zero."""
    width: int
    channels: tuple[Channel, ...]
    watches: tuple[Expr, ...]
    """Conditions, each 0 or 1."""

    def expressions(self) -> list[Expr]:
        changes = [change for channel in self.channels for _, change in channel.changes]
        return [*(channel.rate for channel in self.channels), *self.watches, *changes]


@dataclass(frozen=True)
class Records:
    """What a row keeps. Record k sums weights[i] * values[columns[i]] for starts[k] <= i < starts[k + 1]."""

    starts: Ints
    columns: Ints
    weights: Floats


@dataclass(eq=False)
class Batch:
    """Runs that advance together. Every array is C-contiguous, and the first axis of most is the run."""

    values: Floats  # run, width
    time: Floats
    stop: Floats
    truth: Floats  # run, watch: 0 or 1 as last seen, or -1 if nobody waits on it
    status: Ints
    streams: Words  # run, 4: the state of its xoshiro256++ generator
    row_times: Floats  # rising
    next_row: Ints
    records: Records
    rows: Floats  # run, record, row
    until: float
    cancelled: Ints  # one flag, which another thread may set


class Engine(Protocol):
    """One method's way through time. It keeps nothing between calls, and many threads may use it at once."""

    def advance(self, batch: Batch, runs: Ints) -> None:
        """Takes each run to its stop, or to the first moment a watch flips, and sets its status.

        Instant rules fire first, even if the time is already the stop. Every row from `next_row` whose
        time is before the time reached is recorded; a row at that very time is not. The kernel lets go
        of the interpreter, and many times a second it writes `time` and reads `cancelled`.
        """
