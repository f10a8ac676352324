"""The way from a solver to the kernel in `scan.py`, which looks between its samples.

That kernel is the same for every model and slow to compile, so solvers call it by its address and do not
link it into their own code.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from epika.backends.jit.cache import load_kernel
from epika.backends.methods.ode.curve import CURVE, TERMS
from epika.backends.methods.ode.hazards import Hazards
from epika.backends.methods.ode.program import PROGRAM, Program, assemble
from epika.backends.runtime.batch import Dynamics
from epika.backends.runtime.rows import FLOATS
from epika.compiler.ir.arrays import Floats

NOWHERE = 2.0  # as a part of a step
POINT, LOW, HIGH, HELD, POWERS = range(5)  # sets of registers; the last takes one for each term of a curve


class Guard(NamedTuple):
    """The program's outputs are the switches, then the watches, then the gauges."""

    program: Program
    registers: Floats
    address: int
    """Zero if there is nothing to look for."""

    def fresh(self) -> Guard:
        """A copy that one thread may use."""
        return Guard(self.program, self.registers.copy(), self.address)


GUARD = types.NamedTuple((PROGRAM, types.float64[:, ::1], types.int64), Guard)
SCAN = types.UniTuple(types.float64, 3)(GUARD, CURVE, *[FLOATS] * 4, types.float64, types.float64)


def make_guard(dynamics: Dynamics, hazards: Hazards) -> Guard:
    roots = (*hazards.switches, *dynamics.watches, *hazards.gauges)
    program, initial = assemble(roots, dynamics.width)
    registers = np.zeros((POWERS + TERMS, max(len(initial), len(roots))))
    registers[:HELD, : len(initial)] = initial
    if not roots:
        return Guard(program, registers, 0)
    (compiled,) = load_kernel(f"{__package__}.scan").overloads.values()  # type: ignore[attr-defined]
    return Guard(program, registers, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _scan(_context: Any, _address: Any, _arguments: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(SCAN.return_type, SCAN.args)
        function = builder.inttoptr(values[0], kind.as_pointer())
        arguments = [builder.extract_value(values[1], k) for k in range(len(SCAN.args))]
        return context.call_conv.call_function(builder, function, SCAN.return_type, SCAN.args, arguments)[1]

    return SCAN.return_type(types.int64, types.Tuple(SCAN.args)), generate


scan = intrinsic(_scan)
"""Takes a guard's address and a tuple of the kernel's arguments."""
