"""Stochastic runs that are conditioned on a model's data, and go on from the last row of those."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from epika.backends.inference.faults import bad_term
from epika.backends.inference.particles import Filter, check_particles
from epika.backends.runtime.batch import split_streams, streams_of
from epika.backends.runtime.simulation import Firings, Monitor, Simulator
from epika.compiler.compiled import Compiled
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import TIME, apply
from epika.compiler.ir.timeline import At, Entry, Every, Transfer, When, Window
from epika.dsl.diagnostics import Code, EpikaError, error

_TRIES = 4  # each with four times the particles


def after_the_data(compiled: Compiled, scenario: str | None, fitted: str | None) -> Compiled:
    """Returns a model in which a scenario acts only from the last row of data, but for the part `fitted`."""
    model = compiled.model
    own, past = set(model.entries_of(scenario)), set(model.entries_of(fitted))
    if not past <= own:
        message = (
            f"the data arose under the scenario {fitted}, so each scenario of a forecast must include it"
        )
        raise error(Code.CALL, message, hint=f"write {fitted}+NAME")

    def later(entry: Entry) -> Entry:
        moves = any(isinstance(action, Transfer) for action in entry.actions)
        last, begun = model.last_observed, "lt" if moves else "le"
        match entry.trigger:
            case At(time) | Window(time) if evaluate(model, apply(begun, last, time)):
                return entry
            case Every() | When():
                return replace(entry, guard=apply("and", entry.guard, apply(begun, last, TIME)))
        message = f"this entry would change the past, since the data go up to time {last:g}"
        hint = "let it act later; for what would have happened instead, use epika run --draws"
        raise error(Code.UNSUPPORTED, message, entry.span, hint)

    entries = tuple(later(each) if each in own - past else each for each in model.entries)
    return Compiled(replace(model, entries=entries), compiled)


def conditioned(simulator: Simulator, particles: int) -> Simulator:
    check_particles(particles, simulator)
    return _Conditioned(
        **{each.name: getattr(simulator, each.name) for each in fields(simulator)}, particles=particles
    )


@dataclass(frozen=True, eq=False)
class _Conditioned(Simulator):
    """Each run is one particle of a filter of its own."""

    particles: int = 0

    @cached_property
    def _filter(self) -> Filter:
        return Filter(self)

    def batch_size(self, rows: int) -> int:
        return 16

    def run(
        self,
        parameters: Floats,
        runs: Ints,
        seed: int | None,
        times: Floats,
        monitor: Monitor,
        log: list[Firings] | None = None,
        room: Floats | None = None,
        measures: Floats | None = None,
    ) -> Floats:
        row_times, results, unwatched = self.outputs.row_times(times), [], monitor.unwatched()
        monitor.watch(done := np.zeros(len(runs)), 1.0)
        try:
            for place, keys in enumerate(streams_of(seed, runs)):
                vector, count = self.vectors(parameters[place][None], times[-1])[0], self.particles
                for _ in range(_TRIES):
                    streams = split_streams(keys, np.arange(count, 2 * count))
                    score, rows = self._filter.conditioned(vector, streams, row_times, unwatched)
                    if rows is not None:
                        break
                    count *= 4
                else:
                    fault = bad_term(self.layout.model, self._filter.terms, score, count // 4)
                    assert fault is not None
                    raise EpikaError(fault)
                results.append(self.outputs.finish(rows, row_times, times))
                done[place] = 1.0
        finally:
            monitor.count_as_finished(done)
        return np.concatenate(results)
