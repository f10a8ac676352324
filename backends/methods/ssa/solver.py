"""Exact simulation. The model alone picks the algorithm, so that a seed always gives the same paths."""

import functools
import math

import numpy as np

from epika.backends.jit.cache import load_kernel
from epika.backends.jit.structs import aligned_zeros, per_thread
from epika.backends.methods.counting import Solver
from epika.backends.methods.rejection.tables import Tabulated
from epika.backends.methods.ssa import batching, direct
from epika.backends.methods.ssa.event import columns_read, event_block
from epika.backends.methods.ssa.kernels import run_by_rejection
from epika.backends.runtime.batch import RUNNING, Batch
from epika.backends.runtime.scheduler import Scheduler
from epika.compiler.ir.arrays import Ints
from epika.compiler.ir.dynamics import Dynamics
from epika.compiler.ir.expr import TIME, Amount, Time, arguments_of, leaves, postorder

MOST_CHANNELS = 64
_MOST_OPERANDS = 500
"""At about this size a generated event costs a single run more than a rejection step does."""
_LANES = 32
_FEWEST_IN_LANES = 8
"""A sweep of the lanes costs about as much as this many scalar events."""
# Measured times in nanoseconds: of a box with its event batches, and of a single event by each algorithm.
_BOX_COST, _CHANNEL_COST, _INSTRUCTION_COST = 250.0, 50.0, 5.0
_DIRECT_COST, _DIRECT_CHANNEL_COST, _REJECTION_COST = 3.0, 0.5, 50.0
WORTH = MARGIN = 1.0
"""Factors on the fields of `Batcher`. Any values are exact. Tests lower them to batch small populations."""


def exact_solver(dynamics: Dynamics) -> Solver:
    """Chooses the direct method for a small model whose rates ignore time, and rejection for any other."""
    if len(dynamics.channels) <= MOST_CHANNELS and dynamics.slots <= 2 * MOST_CHANNELS:
        nodes = list(postorder(dynamics.expressions()))
        operands = sum(len(node.slots if isinstance(node, Amount) else arguments_of(node)) for node in nodes)
        if operands <= _MOST_OPERANDS and TIME not in nodes:
            return DirectSolver(dynamics)
    return RejectionSolver(dynamics)


class _Batching:
    """Prepares the event batches of a model, given the time of one single event in nanoseconds."""

    def __init__(self, dynamics: Dynamics, event_cost: float) -> None:
        self._model, self._species = Tabulated(dynamics), dynamics.species
        tables, channels = self._model.tables, dynamics.channels
        moving = (leaves(change for _, change in each.changes) for each in channels)
        self._varying = np.array(
            [any(isinstance(leaf, Amount | Time) for leaf in each) for each in moving], np.uint32
        )
        self._counts = np.array([*range(dynamics.slots), *self._model.code.sums.values()], np.uint32)
        self._floors = np.zeros(len(self._model.code.registers()))
        self._floors[dynamics.species : dynamics.slots] = -np.inf
        cost = _BOX_COST + _CHANNEL_COST * len(channels) + _INSTRUCTION_COST * len(tables.code)
        self._worth = WORTH * cost / event_cost
        self._margin = MARGIN * math.sqrt(2 * math.log(len(channels) + 6))
        self.for_thread = per_thread(self._batcher)

    def _batcher(self) -> batching.Batcher:
        rates, caps, lows, bands, firings, shares, within, before = np.zeros((8, len(self._varying)))
        fixed = (self._model.tables, self._model.scratch(), self._varying, self._floors, self._counts)
        work = (rates, caps, lows, bands, firings, shares, within, before)
        address = load_kernel(batching.fire_in_batches).address
        return batching.Batcher(
            *fixed, *work, np.zeros(4, np.uint64), self._species, self._worth, self._margin, address
        )


class RejectionSolver:
    width = batching.WIDTH

    def __init__(self, dynamics: Dynamics) -> None:
        self._batching = _Batching(dynamics, _REJECTION_COST)

    def advance(self, scheduler: Scheduler, batch: Batch, runs: Ints) -> None:
        load_kernel(run_by_rejection)(scheduler, batch, runs, self._batching.for_thread())


class DirectSolver:
    width = batching.WIDTH

    def __init__(self, dynamics: Dynamics) -> None:
        self._columns = np.array(columns_read(dynamics), np.uint64)
        self._fields = direct.FIELDS + len(dynamics.conditions) + len(self._columns)
        self._events = functools.cache(functools.partial(event_block, dynamics))
        self._batching = _Batching(dynamics, _DIRECT_COST + _DIRECT_CHANNEL_COST * len(dynamics.channels))

    def advance(self, scheduler: Scheduler, batch: Batch, runs: Ints) -> None:
        if len(runs) >= 2 * _FEWEST_IN_LANES:
            self._run(_LANES, _FEWEST_IN_LANES, scheduler, batch, runs)
            runs = runs[batch.status[runs] == RUNNING]
        if len(runs) and not batch.cancelled[0]:
            self._run(1, 1, scheduler, batch, runs)

    def _run(self, count: int, fewest: int, scheduler: Scheduler, batch: Batch, runs: Ints) -> None:
        events = self._events(count)
        lanes = direct.Lanes(
            aligned_zeros(self._fields * count), self._columns, count, fewest, events.address
        )
        load_kernel(direct.run_directly)(scheduler, batch, runs, lanes, self._batching.for_thread())
