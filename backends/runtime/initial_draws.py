"""Makes the random draws that the amounts of `%init` read, from each run's own stream."""

import numpy as np

from epika.backends.jit.cache import load_kernel, unvectorised
from epika.backends.jit.distributions import sample_once
from epika.compiler.ir.arrays import Floats, Matrix, WordMatrix
from epika.compiler.ir.evaluate import Tape
from epika.compiler.lower.checks import draw_error
from epika.compiler.lower.layout import Layout
from epika.dsl.words import DISTRIBUTIONS


@unvectorised
def draw_for_runs(streams: WordMatrix, distribution: int, inputs: Matrix, drawn: Floats) -> None:
    """`inputs` has the values of `Sample.inputs`, with a column for each run."""
    for run in range(len(drawn)):
        if inputs[2, run] != 0.0:
            drawn[run] = sample_once(streams[run], distribution, inputs[0, run], inputs[1, run])


class InitialDraws:
    def __init__(self, layout: Layout) -> None:
        self._samples = [
            (each, layout.columns[each.result], Tape(list(map(layout.initial_amount, each.inputs))))
            for init in layout.model.inits
            for each in init.samples
        ]

    def fill(self, values: Matrix, streams: WordMatrix) -> None:
        """Puts each draw in its column, and moves the streams on."""
        for sample, column, inputs in self._samples:
            drawn, number = np.zeros(len(values)), list(DISTRIBUTIONS).index(sample.distribution)
            given = inputs(values, np.zeros(len(values)), np.arange(len(values)))
            load_kernel(draw_for_runs)(streams, number, given, drawn)
            if np.isnan(drawn).any():
                raise draw_error(sample, 0.0)
            values[:, column] = drawn
