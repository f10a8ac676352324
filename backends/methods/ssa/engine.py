"""Exact simulation. The model alone picks the algorithm, so that a seed always gives the same paths."""

from functools import cached_property

import numpy as np

from epika.backends.jit.cache import load_kernel
from epika.backends.jit.codegen import IMPORTS, templates
from epika.backends.methods.ssa import direct
from epika.backends.methods.ssa.instant import Allowance
from epika.backends.methods.ssa.unroll import unroll
from epika.backends.runtime.batch import CANCELLED, Batch, Dynamics, Engine
from epika.backends.runtime.rows import unpack
from epika.compiler.ir.arrays import Ints
from epika.compiler.ir.expr import TIME, Amount, arguments_of, postorder

_UNROLLED_CHANNELS = 64
_UNROLLED_OPERANDS = 500
"""At about this size an unrolled event costs a single run more than a rejection step does."""
_LANES = 32
_FEWEST_IN_LANES = 8
"""A sweep of the lanes costs about as much as this many scalar events."""
_BLOCK = 8
"""Events between looks at the lanes that have stalled."""


def exact_engine(dynamics: Dynamics) -> Engine:
    """The direct method, unrolled, for a small model whose rates hold between events; else rejection."""
    if len(dynamics.channels) <= _UNROLLED_CHANNELS and dynamics.slots <= 2 * _UNROLLED_CHANNELS:
        nodes = list(postorder(dynamics.expressions()))
        operands = sum(len(node.slots if isinstance(node, Amount) else arguments_of(node)) for node in nodes)
        if operands <= _UNROLLED_OPERANDS and TIME not in nodes:
            return DirectEngine(dynamics)
    from epika.backends.methods.ssa.tables import RejectionEngine

    return RejectionEngine(dynamics)


class DirectEngine:
    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._event, self._allowance = dynamics, unroll(dynamics), Allowance(dynamics)
        self._columns = np.array(self._event.columns, np.uint64)

    def advance(self, batch: Batch, runs: Ints) -> None:
        if len(runs) >= 2 * _FEWEST_IN_LANES:
            self._run(self._lanes, _LANES, batch, runs)
            runs = runs[batch.status[runs] == CANCELLED]
        if len(runs) and not batch.cancelled[0]:
            self._run(self._scalar, 1, batch, runs)

    @cached_property
    def _scalar(self) -> str:
        return templates(__package__).get_template("scalar.py.j2").render(imports=IMPORTS, event=self._event)

    @cached_property
    def _lanes(self) -> str:
        shape = {"lanes": _LANES, "fewest": _FEWEST_IN_LANES, "block": _BLOCK}
        return (
            templates(__package__)
            .get_template("lanes.py.j2")
            .render(imports=IMPORTS, event=self._event, **shape)
        )

    def _run(self, source: str, lanes: int, batch: Batch, runs: Ints) -> None:
        size = (direct.FIELDS + len(self._dynamics.watches) + len(self._columns)) * lanes
        work = np.zeros(size + 8)
        work = work[-work.ctypes.data % 64 // 8 :]  # whole cache lines, for the vector loads
        kernel = load_kernel(direct.__name__, source)
        kernel(unpack(batch), runs, self._columns, self._dynamics.slots, self._allowance(batch, runs), work)
