"""Expressions as a compiled function that Python can call."""

from collections.abc import Callable, Sequence

import numpy as np
from numba import types

from epika.backends.jit.cache import load_kernel
from epika.backends.methods.ode.program import PROGRAM, Program, assemble, evaluate
from epika.backends.runtime.rows import FLOATS
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.expr import Expr

SIGNATURE = types.void(PROGRAM, FLOATS, types.float64, FLOATS, FLOATS)


class Function:
    def __init__(self, roots: Sequence[Expr], width: int) -> None:
        self.program, self.registers = assemble(roots, width)

    def bind(self, values: Floats, bands: Floats) -> Callable[[float, Floats], Floats]:
        """With one run's coefficients, as a function of the time and the state."""
        run, registers = load_kernel(__name__), self.registers.copy()
        registers[: self.program.clock] = np.concatenate((values, bands))

        def call(time: float, state: Floats) -> Floats:
            results = np.empty(len(self.program.outputs))
            run(self.program, registers, time, state, results)
            return results

        return call


def kernel(program: Program, registers: Floats, time: float, state: Floats, results: Floats) -> None:
    evaluate(program, registers, time, state, results)
