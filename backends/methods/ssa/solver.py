"""Exact simulation. The model alone picks the algorithm, so that a seed always gives the same paths."""

import functools

import numpy as np

from epika.backends.jit.cache import load_kernel
from epika.backends.jit.structs import aligned_zeros
from epika.backends.methods.counting import Solver
from epika.backends.methods.rejection.tables import Tabulated
from epika.backends.methods.ssa import direct
from epika.backends.methods.ssa.event import columns_read, event_block
from epika.backends.methods.ssa.kernels import run_by_rejection
from epika.backends.runtime.batch import RUNNING, Batch
from epika.backends.runtime.scheduler import Scheduler
from epika.compiler.ir.arrays import Ints
from epika.compiler.ir.dynamics import Dynamics
from epika.compiler.ir.expr import TIME, Amount, arguments_of, postorder

MOST_CHANNELS = 64
_MOST_OPERANDS = 500
"""At about this size a generated event costs a single run more than a rejection step does."""
_LANES = 32
_FEWEST_IN_LANES = 8
"""A sweep of the lanes costs about as much as this many scalar events."""


def exact_solver(dynamics: Dynamics) -> Solver:
    """Chooses the direct method for a small model whose rates are constant between events, and else
    rejection.
    """
    if len(dynamics.channels) <= MOST_CHANNELS and dynamics.slots <= 2 * MOST_CHANNELS:
        nodes = list(postorder(dynamics.expressions()))
        operands = sum(len(node.slots if isinstance(node, Amount) else arguments_of(node)) for node in nodes)
        if operands <= _MOST_OPERANDS and TIME not in nodes:
            return DirectSolver(dynamics)
    return RejectionSolver(dynamics)


class RejectionSolver:
    width = 0

    def __init__(self, dynamics: Dynamics) -> None:
        self._model = Tabulated(dynamics)

    def advance(self, scheduler: Scheduler, batch: Batch, runs: Ints) -> None:
        load_kernel(run_by_rejection)(scheduler, batch, runs, self._model.tables, self._model.scratch())


class DirectSolver:
    width = 0

    def __init__(self, dynamics: Dynamics) -> None:
        self._columns = np.array(columns_read(dynamics), np.uint64)
        self._fields = direct.FIELDS + len(dynamics.conditions) + len(self._columns)
        self._events = functools.cache(functools.partial(event_block, dynamics))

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
        load_kernel(direct.run_directly)(scheduler, batch, runs, lanes)
