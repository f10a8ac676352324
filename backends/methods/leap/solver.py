"""Adaptive tau-leaping, on the tables of the rejection method."""

import numpy as np

from epika.backends.jit.cache import load_kernel
from epika.backends.methods.leap.choice import Leap
from epika.backends.methods.leap.stepper import run_in_leaps
from epika.backends.methods.rejection.tables import Tabulated
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.scheduler import Scheduler
from epika.compiler.ir.arrays import Ints
from epika.compiler.ir.dynamics import Dynamics
from epika.compiler.ir.expr import TIME, Amount, Apply, Const, Expr, leaves, postorder

TOLERANCE = 0.03
"""The share by which a count that a rate reads, or a steep rate, may change in one leap."""


class LeapSolver:
    width = 1

    def __init__(self, dynamics: Dynamics, tolerance: float | None) -> None:
        self._dynamics, self._tolerance = dynamics, float(tolerance or TOLERANCE)
        self._model = Tabulated(dynamics)
        tables = self._model.tables
        self._counts = np.unique(tables.reads)
        # A lump cannot feed an instant rule in the right order, nor change a token by an amount that varies.
        instant = leaves(channel.rate for channel in dynamics.channels if channel.instant)
        feeding = {slot for leaf in instant if isinstance(leaf, Amount) for slot in leaf.slots}
        exact = [
            channel.instant
            or any(slot in feeding or not isinstance(change, Const) for slot, change in channel.changes)
            for channel in dynamics.channels
        ]
        self._always_exact = np.array(exact, np.uint32)
        self._steep = np.flatnonzero([_may_be_steep(each.rate) for each in dynamics.channels]).astype(
            np.uint32
        )

    def advance(self, scheduler: Scheduler, batch: Batch, runs: Ints) -> None:
        work, dynamics = self._model.scratch(), self._dynamics
        sizes = (*[len(dynamics.channels)] * 2, *[len(work.registers)] * 3, dynamics.slots)
        leap = Leap._make(
            (
                *map(np.zeros, sizes),
                self._always_exact,
                self._counts,
                self._steep,
                dynamics.species,
                self._tolerance,
            )
        )
        load_kernel(run_in_leaps)(scheduler, batch, runs, self._model.tables, work, leap)


def _may_be_steep(rate: Expr) -> bool:
    """Tests whether a rule's stated rate, apart from its number of matches, follows counts or time."""
    stated = (node for node in postorder([rate]) if isinstance(node, Apply) and node.op == "valid")
    return any(leaf == TIME or isinstance(leaf, Amount) for leaf in leaves(stated))
