"""Chooses the form of the explicit kernel that suits a model, and calls it."""

from collections.abc import Sequence

import numpy as np

from epika.backends.jit.cache import load_kernel
from epika.backends.jit.codegen import IMPORTS, Lines, templates
from epika.backends.methods.ode import explicit
from epika.backends.methods.ode.course import Course
from epika.backends.methods.ode.guard import Guard
from epika.backends.methods.ode.system import System
from epika.backends.runtime.rows import Runs
from epika.compiler.ir.arrays import Ints
from epika.compiler.ir.expr import Amount, Coefficient, Expr, postorder

MOST_UNROLLED = 300  # operations; past this LLVM costs more than tables do
_LANES = 8
_CACHE_LINE = 8  # numbers


class Stepper:
    """A small model gets a kernel of its own. All large ones share one, and so compile nothing."""

    def __init__(self, system: System) -> None:
        slots = system.dynamics.slots
        self.unrolled = slots > 0 and _size(system.slopes) <= MOST_UNROLLED
        rows = explicit.ROWS + explicit.BLOCKS * slots
        if self.unrolled:
            self._kernel, self._program = load_kernel(explicit.__name__, _unroll(system.slopes)), None
            self._work = np.zeros((rows + system.width) * _LANES)
        else:
            self._kernel, self._program = load_kernel(explicit.__name__), system.tabled.program
            self._work = np.concatenate((np.zeros(rows), system.tabled.registers))

    def advance(self, batch: Runs, runs: Ints, course: Course, guard: Guard) -> None:
        """Leaves each run at its stop, at a flip, at a fault, or paused after `explicit.ATTEMPTS` steps."""
        room = np.empty(len(self._work) + _CACHE_LINE)
        work = room[-room.ctypes.data // room.itemsize % _CACHE_LINE :]
        work[: len(self._work)] = self._work
        self._kernel(batch, runs, course, guard, work, self._program)


def _size(roots: Sequence[Expr]) -> int:
    return len(roots) + sum(len(node.slots) if isinstance(node, Amount) else 1 for node in postorder(roots))


def _unroll(slopes: Sequence[Expr]) -> str:
    lines = Lines(lambda leaf: _read(leaf, len(slopes)))
    results = [lines.name(each) for each in slopes]
    template = templates(__package__).get_template("kernel.py.j2")
    return template.render(imports=IMPORTS, lanes=_LANES, lines=lines.lines, results=results)


def _read(leaf: Expr, slots: int) -> str:
    if isinstance(leaf, Amount):
        rows = [explicit.ROWS + explicit.TRIAL * slots + slot for slot in leaf.slots]
    elif isinstance(leaf, Coefficient):
        rows = [explicit.ROWS + explicit.BLOCKS * slots + leaf.column]
    else:
        rows = [explicit.CLOCK]
    return " + ".join(f"work[{row * _LANES} + lane]" for row in rows)
