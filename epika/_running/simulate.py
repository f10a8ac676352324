"""Runs a plan, on local threads or on a cluster, and assembles its result."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epika._arguments import extra
from epika._builds import RunRequest
from epika._options import Cluster, timeline_of
from epika._output.summary import STATISTICS
from epika._result import Result
from epika._running.plan import RunPlan
from epika._running.short_runs import SHORT_SECONDS, finishes_here
from epika._running.store import EventStore, RunStore, SummaryStore
from epika._running.tasks import Task, TaskOutput, in_dealing_order, split_runs
from epika._running.thread_pool import run_on_threads
from epika._version import VERSION
from epika.backends.runtime.simulation import Monitor
from epika.compiler.ir.arrays import Floats
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic, listing


def connected(given: object) -> contextlib.AbstractContextManager[Cluster | None]:
    """Connects to the cluster of a Dask client or address, if one is given. A user's client stays open."""
    if given is None:
        return contextlib.nullcontext()
    extra("distributed", "cluster", "running on a cluster")
    from epika._running.cluster import open_cluster

    return open_cluster(given)


def simulate(plan: RunPlan) -> tuple[Result, tuple[Diagnostic, ...]]:
    """Runs a plan. Returns the result, and any warnings about its values."""
    options = plan.options
    kind = SummaryStore if options.summary else RunStore
    store = kind(options.configs, options.runs, len(plan.columns), len(plan.times))
    record = EventStore(options.record, options.runs)

    def put(task: Task, output: TaskOutput) -> None:
        store.put(task.configs, task.runs, output.paths)
        if options.record:
            record.put(task.configs, task.runs, output.logs)

    def work(task: Task, monitor: Monitor) -> None:
        put(task, task.run(plan.builds, monitor, store.room(task.configs, task.runs)))

    if options.cluster is None:
        _run_locally(plan, work)
    else:
        from epika._running.cluster import run_on_cluster

        run_on_cluster(options.cluster, plan, _tasks(plan), put)
    result = make_result(plan, store.values)
    if options.record:
        result = dataclasses.replace(result, events=record.events(result))
    missing = store.missing()
    return result, () if missing is None else _nan_warnings(plan, missing)


def _run_locally(plan: RunPlan, work: Callable[[Task, Monitor], None]) -> None:
    runs, seconds, start = plan.options.total_runs, plan.builds.seconds, time.monotonic()
    short = runs == 1 and seconds.get(plan.method, math.inf) < SHORT_SECONDS
    if not (short and finishes_here(partial(work, next(_tasks(plan))))):
        run_on_threads(_tasks(plan), work, min(plan.options.threads, runs), runs)
    if runs == 1:
        seconds[plan.method] = time.monotonic() - start


def _tasks(plan: RunPlan) -> Iterator[Task]:
    options, later = plan.options, plan.options.total_runs
    observed = None if options.observe is None else plan.observed
    for group in plan.groups:
        count, names = len(group.points) * options.runs, list(group.parameters.values())
        ordered = in_dealing_order(group.points, options.runs, options.threads)
        for index, scenario in enumerate(options.scenarios):
            timeline, keys = timeline_of(scenario), tuple(group.parameters)
            request = RunRequest(timeline, keys, observed, options.tolerance, options.record, rt=options.rt)
            simulator = group.build.simulator(plan.method, request)
            later -= count
            for part in split_runs(count, later, options.threads, simulator.batch_size(len(plan.times))):
                within, runs = np.divmod(np.arange(part.start, part.stop), options.runs)
                points = ordered[within]
                values, configs = plan.grid.values(names, points), points + index * options.points
                yield Task(
                    group.build.settings, plan.method, request, values, configs, runs, plan.seed, plan.times
                )


def make_result(plan: RunPlan, values: Floats) -> Result:
    options, model = plan.options, plan.builds.base.model
    shape = [len(options.scenarios)] if len(options.scenarios) > 1 else []
    shape += map(len, options.sweep.values())
    if plan.seed is not None or options.runs > 1:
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
        time_unit=model.time_unit,
        time=plan.times,
        observables=plan.columns,
        _values=values.reshape(*shape, *values.shape[2:]),
    )


def _nan_warnings(plan: RunPlan, missing: NDArray[Any]) -> tuple[Diagnostic, ...]:
    """`missing` says for each column and time whether a run is NaN, or for a summary how many are."""
    rows = {name: row for name, row in zip(plan.columns, missing, strict=True) if row.any()}
    first, *others = rows
    start = plan.times[rows[first] > 0][0]
    message = f"{first} is not a number (NaN) in some rows, the first at time {start:g}"
    if plan.options.summary:
        most, time = f"{rows[first].max():,} of {plan.options.runs:,}", plan.times[rows[first].argmax()]
        message += f"; the summary leaves out such runs, up to {most} (at time {time:g})"
        others = [f"{name} (up to {rows[name].max():,})" for name in others]
    also = f"; so too: {listing(others)}" if others else ""
    variable = plan.groups[0].build.model.variables.get(first)
    hint = "0/0 is the usual cause: guard it with if(...)"
    return (diagnostic(Code.NOT_A_NUMBER, message + also, variable.span if variable else None, hint),)
