"""Scores states against the data. The particle filter and the gradient's kernel share this."""

import math
from typing import NamedTuple

import numpy as np

from epika.backends.inference import densities as d
from epika.backends.inference.duals import CODE, OUTPUTS, READS, Formulas, compile_formulas, over_columns
from epika.backends.jit.bytecode import execute
from epika.backends.jit.cache import unvectorised
from epika.backends.jit.subroutines import inlined, subroutine
from epika.compiler.ir.arrays import Floats, IntMatrix, Ints, Matrix
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.study import ARGUMENTS
from epika.compiler.lower.observations import GIVEN, Terms

# The items of `Scoring.counts`: arguments that rounding had put out of range, terms with invalid arguments,
# runs that failed, and those among them that failed only for needing too many steps or events.
CLAMPED, INVALID, FAILED, EXHAUSTED, COUNTS = range(5)
_PENALTY = 20.0


class Scoring(NamedTuple):
    """The fields up to `first_input` are those of `Terms`."""

    times: Floats
    starts: IntMatrix
    notes: IntMatrix
    members: Ints
    values: Floats
    cells: IntMatrix
    given: Matrix
    first_input: int
    kinds: Ints
    arguments: Formulas
    """A block for each observation."""
    scores: Matrix
    """For each term, its log-likelihood given the earlier ones, and then the means of its arguments."""
    slopes: Floats
    counts: Ints

    def fresh(self) -> "Scoring":
        """Returns a copy that one thread may use."""
        own = {name: np.zeros_like(getattr(self, name)) for name in ("scores", "slopes", "counts")}
        return self._replace(arguments=self.arguments.fresh(), **own)


def make_scoring(model: RuleModel, terms: Terms, with_gradient: bool) -> Scoring:
    blocks = [list(map(over_columns, each)) for each in terms.arguments]
    return Scoring(
        terms.times,
        terms.starts,
        terms.notes,
        terms.members,
        terms.values,
        terms.cells,
        terms.given,
        terms.first_input,
        np.array([d.KINDS[each.distribution] for each in model.observations], np.int64),
        compile_formulas(blocks, terms.first_input + terms.cells.shape[1], lambda _: with_gradient),
        np.zeros((len(terms.values), 1 + ARGUMENTS)),
        np.zeros(d.SLOPES),
        np.zeros(COUNTS, np.int64),
    )


@inlined
def score(scoring: Scoring, term: int, a: float, b: float, c: float, with_gradient: bool) -> float:
    """Returns the log-likelihood of a term, given its arguments."""
    kind = scoring.kinds[scoring.members[term]]
    if kind <= d.LOGNORMAL and -d.ROUNDING < a < 0.0:
        a, scoring.counts[CLAMPED] = -a, scoring.counts[CLAMPED] + 1
    if d.BINOMIAL <= kind <= d.BETA_BINOMIAL and 0.5 < abs(b - 0.5) < 0.5 + d.ROUNDING:
        b, scoring.counts[CLAMPED] = 1.0 - abs(1.0 - abs(b)), scoring.counts[CLAMPED] + 1
    return d.log_density(kind, scoring.values[term], a, b, c, scoring.slopes, with_gradient)


@unvectorised
def weigh(
    scoring: Scoring, first: int, last: int, values: Matrix, memory: Matrix, weights: Matrix, searching: bool
) -> float:
    """Scores the stops from `first` up to `last`, and returns the sum of their terms.

    `values` has a row for each particle, or for each stop if there are several. The first row of `weights`
    has the particles' log weights, which this adds to, and the second gets their weights. If `searching`, a
    particle that is impossible only has a penalty, which grows with its distance from the data.
    """
    total = 0.0
    for stop in range(first, last):
        states = values[stop:] if last > first + 1 else values
        for term in range(scoring.starts[stop, 0], scoring.starts[stop + 1, 0]):
            total += _weigh_term(scoring, term, states, memory, weights, searching)
            if not total > -math.inf and len(memory) > 1:
                return total
            weights[0, 0] = weights[0, 0] if total > -math.inf else 0.0  # One path can score the later terms.
        for note in range(scoring.starts[stop, 1], scoring.starts[stop + 1, 1]):
            for particle in range(len(memory)):
                memory[particle, scoring.notes[note, 0]] = states[particle, scoring.notes[note, 1]]
    return total


@subroutine
def _weigh_term(
    scoring: Scoring, term: int, values: Matrix, memory: Matrix, weights: Matrix, searching: bool
) -> float:
    """Adds a term to the log weights, and scales the weights so that their mean is 1 again."""
    formulas, member, found = scoring.arguments, scoring.members[term], scoring.scores[term]
    registers, count = formulas.registers, len(memory)
    first, last = formulas.blocks[member], formulas.blocks[member + 1]
    reads, outputs = formulas.reads[first[READS] : last[READS]], formulas.outputs[first[OUTPUTS] :]
    a = b = c = value = math.nan
    highest, sums, invalid = -math.inf, (0.0, 0.0, 0.0), False
    for particle in range(np.uint64(count)):
        for column in reads:
            place = np.int64(column) - scoring.first_input
            if place < 0:
                registers[column] = values[particle, column]
            else:
                cell = scoring.cells[term, place]
                registers[column] = scoring.given[term, place] if cell == GIVEN else memory[particle, cell]
        if last[CODE] > first[CODE]:
            execute(formulas.code, first[CODE], last[CODE], registers)
        if a != registers[outputs[0]] or b != registers[outputs[1]] or c != registers[outputs[2]]:
            a, b, c = registers[outputs[0]], registers[outputs[1]], registers[outputs[2]]
            value = score(scoring, term, a, b, c, False)
            if math.isnan(value):
                found[1], found[2], found[3], invalid, value = a, b, c, True, -math.inf
            if searching and value == -math.inf and abs(a) < math.inf:
                value = -_PENALTY * (1.0 + abs(scoring.values[term] - a))
        sums = (sums[0] + a, sums[1] + b, sums[2] + c)
        weights[0, particle] += value
        highest = max(highest, weights[0, particle])
    mean = 0.0
    for particle in range(np.uint64(count)):
        gap = weights[0, particle] - highest
        weights[1, particle] = math.exp(gap) if gap > -700.0 else 0.0
        mean += weights[1, particle] / count
    value = highest + math.log(mean) if mean > 0.0 else -math.inf
    for particle in range(np.uint64(count)):
        weights[0, particle] -= value
    scoring.counts[INVALID] += invalid
    found[0] = math.nan if invalid else value
    if not invalid:
        found[1], found[2], found[3] = sums[0] / count, sums[1] / count, sums[2] / count
    return value
