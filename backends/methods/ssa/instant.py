"""How many firings at one moment show that `inf` rules will never run out."""

import graphlib
import math

from epika.backends.runtime.batch import Batch, Dynamics
from epika.compiler.ir.arrays import Ints
from epika.compiler.ir.expr import Const

_FIRINGS = 2e6
_FIRINGS_PER_AGENT = 20
_MOST = 2e8


class Allowance:
    def __init__(self, dynamics: Dynamics) -> None:
        self._species, self._ends = dynamics.species, _surely_ends(dynamics)

    def __call__(self, batch: Batch, runs: Ints) -> float:
        if self._ends:
            return math.inf
        agents = batch.values[runs, : self._species].sum(axis=1).max()
        return min(_FIRINGS + _FIRINGS_PER_AGENT * float(agents), _MOST)


def _surely_ends(dynamics: Dynamics) -> bool:
    """True if every instant channel uses something up, and none leads back to what it uses."""
    graph: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for channel in dynamics.channels:
        if channel.instant:
            changes = {
                s: c.value for s, c in channel.changes if s < dynamics.species and isinstance(c, Const)
            }
            used = [slot for slot, change in changes.items() if change < 0]
            if not used:
                return False
            for slot in changes.keys() - used:
                graph.add(slot, *used)
    try:
        graph.prepare()
    except graphlib.CycleError:
        return False
    return True
