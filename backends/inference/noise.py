"""Draws simulated data from the distributions of a model's `%data`."""

import math

import numpy as np

from epika.backends.inference import densities as d
from epika.backends.jit.cache import load_kernel, unvectorised
from epika.backends.jit.random import binomial, gamma, normal, poisson
from epika.backends.jit.subroutines import inlined
from epika.backends.runtime.batch import split_streams, streams_of
from epika.compiler.ir.arrays import Cube, Floats, Ints, WordMatrix, Words
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.study import ARGUMENTS

_KEY = 1 << 62  # It keeps these streams apart from those of the runs, which the noise must not change.


def simulated_data(model: RuleModel, arguments: Floats, seed: int, runs: Ints) -> Floats:
    """Given the `ARGUMENTS` of each observation by run, column and time, returns a column for each."""
    kinds = np.array([d.KINDS[each.distribution] for each in model.observations], np.int64)
    drawn = np.empty((len(runs), len(kinds), arguments.shape[2]))
    streams = split_streams(streams_of(seed, runs), np.full(len(runs), _KEY))
    load_kernel(_draw_all)(kinds, np.ascontiguousarray(arguments), streams, drawn)
    return drawn


@unvectorised
def _draw_all(kinds: Ints, arguments: Cube, streams: WordMatrix, drawn: Cube) -> None:
    for run in range(len(drawn)):
        for row in range(drawn.shape[2]):
            for member in range(len(kinds)):
                given = arguments[run, ARGUMENTS * member :]
                drawn[run, member, row] = _draw(
                    streams[run], kinds[member], given[0, row], given[1, row], given[2, row]
                )


@inlined
def _draw(stream: Words, kind: int, a: float, b: float, c: float) -> float:
    """Returns NaN if the arguments are invalid."""
    a = 0.0 if kind <= d.LOGNORMAL and -d.ROUNDING < a < 0.0 else a
    if kind == d.EXACTLY or (a == 0.0 and kind <= d.LOGNORMAL):
        return a
    if not (abs(a) < math.inf and (a > 0.0 or kind > d.LOGNORMAL) and b > -d.ROUNDING and c >= 0.0):
        return math.nan
    if kind <= d.NEGATIVE_BINOMIAL:
        mean = a if kind == d.POISSON or b == math.inf else a * gamma(stream, b) / b if b > 0.0 else -1.0
        return poisson(stream, mean) if 0.0 <= mean < 1e18 else math.nan
    if kind <= d.BETA_BINOMIAL:
        p = min(max(b, 0.0), 1.0)
        if kind == d.BETA_BINOMIAL and 0.0 < p < 1.0 and c < math.inf:
            yes, no = gamma(stream, p * c), gamma(stream, (1.0 - p) * c)
            p = yes / (yes + no) if yes + no > 0.0 else float(binomial(stream, 1.0, p))
        # Under `ode` the trials need not be whole, and the data must not exceed them.
        return binomial(stream, np.floor(a * (1.0 + 1e-9)), p) if b < 1.0 + d.ROUNDING else math.nan
    if not 0.0 <= b < math.inf or (kind == d.STUDENT and c == 0.0):
        return math.nan
    if kind == d.GAMMA:
        return gamma(stream, (a / b) ** 2) * b * b / a if b > 1e-100 * a else a
    score = normal(stream)
    if kind == d.LOGNORMAL:
        variance = math.log1p((b / a) ** 2)
        return a * math.exp(math.sqrt(variance) * score - 0.5 * variance)
    if kind == d.STUDENT and c < math.inf:
        score /= math.sqrt(gamma(stream, 0.5 * c) / (0.5 * c))
    return math.exp(a + b * score) if kind == d.OF_LOGS else a + b * score
