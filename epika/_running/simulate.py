"""Carrying out a plan."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from epika._result import Result
from epika._running.batches import Batch, Outcome, Task, cut
from epika._running.builds import RequestWithRt
from epika._running.groups import Group
from epika._running.options import timeline_of
from epika._running.plan import Plan
from epika._running.record import Record
from epika._running.store import EveryRun, Summaries
from epika._running.summary import STATISTICS
from epika._running.threads import work_through
from epika._version import VERSION
from epika.backends.methods import Request
from epika.backends.runtime.monitor import Monitor
from epika.compiler.ir.arrays import Floats
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic, listing


def simulate(plan: Plan) -> tuple[Result, tuple[Diagnostic, ...]]:
    """The result, and the warnings that only its numbers could give."""
    options = plan.options
    kind = Summaries if options.summary else EveryRun
    store = kind(len(options.scenarios) * options.points, options.runs, len(plan.columns), len(plan.times))
    record = Record(options.record, options.runs)

    def put(task: Task, outcome: Outcome) -> None:
        batch, cells = task
        store.put(cells, batch.runs, outcome.paths)
        if options.record:
            record.put(cells, batch.runs, outcome.logs)

    def work(task: Task, monitor: Monitor) -> None:
        put(task, task[0].run(monitor, plan.builds))

    if options.cluster is None:
        work_through(_tasks(plan), work, min(options.threads, plan.total_runs), plan.total_runs)
    else:
        from epika._cluster.dispatch import dispatch

        dispatch(options.cluster, plan, _tasks(plan), put)
    result = _result(plan, store.values)
    if options.record:
        result = dataclasses.replace(result, events=record.events(result))
    return result, _not_numbers(plan, store.values[:, :1] if options.summary else store.values)


def _tasks(plan: Plan) -> Iterator[Task]:
    options, sources, later = plan.options, plan.builds.sources, plan.total_runs
    for group in plan.groups:
        count, names = len(group.points) * options.runs, list(group.parameters.values())
        # Neighbouring points cost alike, so they are dealt out to the threads like cards.
        dealt = group.points[np.argsort(np.arange(len(group.points)) % options.threads, kind="stable")]
        for place, scenario in enumerate(options.scenarios):
            request = _request(plan, group, scenario)
            simulator = group.build.simulator(plan.method, request)
            later -= count
            for part in cut(count, later, options.threads, simulator.batch_size(len(plan.times))):
                within, runs = np.divmod(np.arange(part.start, part.stop), options.runs)
                points = dealt[within]
                values, seed = plan.grid.values(names, points), plan.seed or 0
                batch = Batch(
                    sources, group.build.settings, plan.method, request, values, runs, seed, plan.times
                )
                yield batch, place * options.points + points


def _request(plan: Plan, group: Group, scenario: str) -> Request:
    observables = None if plan.options.observe is None else plan.observed
    kind = RequestWithRt if plan.options.rt else Request
    return kind(
        timeline_of(scenario),
        tuple(group.parameters),
        observables,
        plan.options.tolerance,
        plan.options.record,
    )


def _result(plan: Plan, values: Floats) -> Result:
    options, model = plan.options, plan.builds.base.model
    shape = [len(options.scenarios)] if len(options.scenarios) > 1 else []
    shape += map(len, options.sweep.values())
    if plan.seed is not None:
        shape.append(values.shape[1])
    set_values = {**dict(plan.builds.base.settings), **options.params}
    return Result(
        model=model.name,
        digest=model.digest,
        method=plan.method,
        parameters={name: value for name, value in set_values.items() if name not in options.sweep},
        seed=plan.seed,
        tolerance=options.tolerance,
        version=VERSION,
        scenarios=options.scenarios,
        sweep=options.sweep,
        runs=options.runs,
        statistics=STATISTICS if options.summary else (),
        start=model.start,
        time=plan.times,
        observables=plan.columns,
        _values=values.reshape(*shape, *values.shape[2:]),
    )


def _not_numbers(plan: Plan, values: Floats) -> tuple[Diagnostic, ...]:
    if not values.size or not np.isnan(values.max()):
        return ()
    missing = np.isnan(values.max(axis=(0, 1)))
    first, *others = (plan.columns[column] for column in np.flatnonzero(missing.any(axis=1)))
    time = plan.times[missing[plan.columns.index(first)].argmax()]
    message = f"{first} is not a number (NaN) in some rows, the first at time {time:g}"
    also = f"; so too: {listing(others)}" if others else ""
    variable = plan.groups[0].build.model.variables.get(first)
    hint = "0/0 is the usual cause: guard it with if(...)"
    return (diagnostic(Code.NOT_A_NUMBER, message + also, variable.span if variable else None, hint),)
