"""The bootstrap particle filter (Gordon, Salmond and Smith, IEE Proc. F 140, 1993), on a simulation.

A random stream belongs to a place among the particles, and not to the particle in it. So resampling leaves
the particles independent, and threads change no number.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epika.backends.inference.scoring import FAILED, Scoring, make_scoring, weigh
from epika.backends.jit.cache import load_kernel, unvectorised
from epika.backends.jit.random import branch_off, uniform
from epika.backends.jit.structs import per_thread
from epika.backends.jit.subroutines import inlined
from epika.backends.runtime import batch as b
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.outputs import Records
from epika.backends.runtime.simulation import Monitor, Simulation, Simulator, Spread
from epika.compiler.ir.arrays import Floats, Ints, Matrix, Words
from epika.compiler.lower.observations import lower_observations
from epika.dsl import limits

_NO_TIMES = np.empty(0)
_KEY = 1 << 40  # for the stream with which a particle goes on


class Score(NamedTuple):
    total: float
    terms: Floats
    """As in `Scoring.scores`. The terms after one that no particle could give are NaN."""
    counts: Ints
    """As in `Scoring`."""
    survivors: int = 1
    """The fewest particles that could give the data of one stop."""


Moved = Callable[[Simulation, Ints, Floats], None]
"""Is called after each stop with the ancestor of each particle. It may change parameters and log weights."""


def check_particles(count: int, simulator: Simulator) -> None:
    hint = "use fewer --particles"
    limits.check(count * simulator.width, limits.PARTICLE_VALUES, "numbers in the particles", hint=hint)


class Filter:
    """The likelihood of a model's data under one simulator. Many threads may use it at once."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, layout = simulator, simulator.layout
        self.terms = lower_observations(layout, simulator.outputs.counter, simulator.width)
        self._scoring = per_thread(make_scoring(layout.model, self.terms, False).fresh)
        # A method with no state of its own can go straight on. The scheduler makes any other start afresh.
        self._resumed = b.DUE if simulator.engine.solver_width(False) else b.RUNNING
        columns = np.arange(len(layout.defaults), dtype=np.uint64)
        self._every_column = Records(
            np.append(columns, np.uint64(len(columns))), columns, np.ones(len(columns))
        )

    def _blank_scoring(self) -> Scoring:
        scoring = self._scoring()
        scoring.scores[:], scoring.counts[:] = np.nan, 0
        return scoring

    def of_path(self, vector: Floats, monitor: Monitor) -> Score:
        """Scores the one run of a method that draws no random numbers."""
        scoring, times = self._blank_scoring(), self.terms.times
        run = Simulation.start(self.simulator, vector[None].copy(), np.zeros((1, 4), np.uint64), times[-1])
        states = run.advance(np.inf, times, self._every_column, monitor)[0].T.copy()
        memory, weights = np.zeros((1, self.terms.memory)), np.zeros((2, 1))
        total = load_kernel(weigh)(scoring, 0, len(times), states, memory, weights, False)
        return Score(total, scoring.scores.copy(), scoring.counts.copy())

    def start(self, vectors: Floats, streams: Words, until: float = 0.0) -> Simulation:
        """Creates particles that can go on past the last stop if `until` is later."""
        self.simulator.draw_initial(vectors, streams)
        return Simulation.start(self.simulator, vectors, streams, max(until, self.terms.times[-1]))

    def run(
        self,
        particles: Simulation,
        monitor: Monitor,
        spread: Spread | None = None,
        moved: Moved | None = None,
    ) -> Score:
        """Takes particles through every stop. For `tolerant` ones, impossible data only cost a penalty."""
        scoring, count, total = self._blank_scoring(), len(particles.batch.time), 0.0
        memory = np.zeros((count, self.terms.memory))
        weights = np.zeros((2, count))
        ancestors = np.arange(count)
        stream = b.split_streams(particles.batch.streams[0], np.array([-_KEY]))[0]
        observed, searching = np.diff(self.terms.starts[:, 0]).tolist(), particles.tolerant
        survivors = count
        for stop, time in enumerate(self.terms.times.tolist()):
            particles.advance(time, _NO_TIMES, self.simulator.outputs.records, monitor, spread)
            if searching:
                weights[0, failed := particles.batch.status > b.FINISHED] = -np.inf
                scoring.counts[FAILED] += failed.sum()
            total += load_kernel(weigh)(
                scoring, stop, stop + 1, particles.batch.values, memory, weights, searching
            )
            if not total > -math.inf:
                break
            survivors = min(survivors, int(np.count_nonzero(weights[1] > 0)) if observed[stop] else count)
            load_kernel(_resample)(
                particles.batch, memory, weights, ancestors, stream, observed[stop] > 0, self._resumed
            )
            if moved:
                moved(particles, ancestors, weights[0])
        return Score(total, scoring.scores.copy(), scoring.counts.copy(), survivors)

    def conditioned(
        self, vector: Floats, streams: Words, times: Floats, monitor: Monitor
    ) -> tuple[Score, Floats | None]:
        """Draws one whole run from the filter, and takes it on to the last of some times.

        Returns its rows at those times, unless no particle could give the data. The particle is
        traced back through its ancestors, and then made again from their random streams.
        """
        history: list[tuple[Ints, Words]] = []
        particles = self.start(np.tile(vector, (len(streams), 1)), streams.copy(), times[-1])
        score = self.run(
            particles, monitor, None, lambda each, ancestors, _: history.append(_noted(each, ancestors))
        )
        if not score.total > -math.inf:
            return score, None
        place, lineage = int(b.split_streams(streams[0], np.array([_KEY]))[0, 0]) % len(streams), []
        for ancestors, following in reversed(history):
            lineage.append(following[place])
            place = ancestors[place]
        run = self.start(vector[None].copy(), streams[place][None].copy(), times[-1])
        return score, self._replay(run, lineage[::-1], times, monitor)

    def _replay(self, run: Simulation, streams: Sequence[Words], times: Floats, monitor: Monitor) -> Floats:
        stops, records, rows = [*self.terms.times.tolist(), math.inf], self.simulator.outputs.records, []
        pieces = np.split(times, np.searchsorted(times, stops[:-1], "right"))
        for stop, piece, stream in zip(stops, pieces, [*streams, None], strict=True):
            rows.append(run.advance(stop, piece, records, monitor))
            if stream is not None and run.batch.status[0] == b.PAUSED:
                run.batch.streams[0], run.batch.status[0] = stream, self._resumed
        return np.concatenate(rows, axis=2)


def _noted(particles: Simulation, ancestors: Ints) -> tuple[Ints, Words]:
    return ancestors.copy(), particles.batch.streams.copy()


@unvectorised
def _resample(
    batch: Batch, memory: Matrix, weights: Matrix, ancestors: Ints, stream: Words, weighed: bool, resumed: int
) -> None:
    """Resamples systematically if the particles were `weighed`, and prepares them to go on from their pause.

    A particle that has offspring stays in its place, so that only the further offspring are copied.
    """
    count, whole = len(ancestors), 0.0
    for particle in range(count):
        ancestors[particle] = particle
        whole += weights[1, particle]
    if weighed:
        offspring, reach, made, scale = weights[0], uniform(stream), 0, count / whole
        for particle in range(count):
            reach += weights[1, particle] * scale
            offspring[particle] = min(int(reach), count) - made
            made += int(offspring[particle])
        empty = 0
        for particle in range(count):
            while offspring[particle] > 1.0:
                while offspring[empty] != 0.0:
                    empty += 1
                offspring[particle], offspring[empty] = offspring[particle] - 1.0, 1.0
                ancestors[empty] = particle
                _copy(batch, memory, empty, particle)
    for particle in range(count):
        weights[0, particle] = 0.0 if weighed else weights[0, particle]
        branch_off(batch.streams[particle], batch.streams[particle], _KEY)
        batch.status[particle] = resumed if batch.status[particle] == b.PAUSED else batch.status[particle]


@inlined
def _copy(batch: Batch, memory: Matrix, target: int, source: int) -> None:
    batch.time[target], batch.breakpoint[target] = batch.time[source], batch.breakpoint[source]
    batch.status[target] = batch.status[source]
    for rows in (batch.values, batch.truth, batch.progress, batch.keys, batch.solver, memory):
        for column in range(np.uint64(rows.shape[1])):
            rows[target, column] = rows[source, column]
    for cubes in (batch.queue, batch.timers):
        for row in range(cubes.shape[1]):
            for column in range(cubes.shape[2]):
                cubes[target, row, column] = cubes[source, row, column]
