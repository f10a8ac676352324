"""Expressions as a compiled function that Python can call."""

from collections.abc import Callable, Sequence

import numpy as np

from epika.backends.ode import program
from epika.backends.runtime.batch import Floats
from epika.backends.runtime.kernels import load_kernel
from epika.compiler.expr import Expr


class Function:
    def __init__(self, roots: Sequence[Expr], width: int) -> None:
        self.program, self.registers = program.assemble(roots, width)

    def bind(self, values: Floats, bands: Floats) -> Callable[[float, Floats], Floats]:
        """With one run's coefficients, as a function of the time and the state."""
        kernel, registers = load_kernel(program.__name__), self.registers.copy()
        registers[: self.program.clock] = np.concatenate((values, bands))

        def call(time: float, state: Floats) -> Floats:
            results = np.empty(len(self.program.outputs))
            kernel(self.program, registers, time, state, results)
            return results

        return call
