"""Runs a plan, on local threads or on a cluster, and assembles its result."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epika._arguments import extra
from epika._builds import RunRequest
from epika._options import Cluster, timeline_of
from epika._output.annotations import Deferred
from epika._output.summary import STATISTICS
from epika._result import Result
from epika._running.annotate import deferred_annotations
from epika._running.plan import RunPlan
from epika._running.short_runs import SHORT_SECONDS, finishes_here
from epika._running.store import EventStore, RunStore, SummaryStore
from epika._running.tasks import FIRING, Task, TaskOutput, in_dealing_order, split_runs
from epika._running.thread_pool import run_on_threads
from epika._sweep import Group
from epika._version import VERSION
from epika.backends.methods import METHODS
from epika.backends.methods.binomial import DEFAULT_STEP
from epika.backends.runtime.simulation import Monitor
from epika.compiler.ir.arrays import Floats
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, diagnostic, listing


def connected(given: object) -> contextlib.AbstractContextManager[Cluster | None]:
    """Connects to the cluster of a Dask client or address, if one is given. A user's client stays open."""
    if given is None:
        return contextlib.nullcontext()
    extra("distributed", "cluster", "running on a cluster")
    from epika._running.cluster import open_cluster

    return open_cluster(given)


def simulate(
    plan: RunPlan, may_all_fail: bool = False, monitor: Monitor | None = None
) -> tuple[Result, tuple[Diagnostic, ...]]:
    """Runs a plan. Returns the result, and any warnings about its values.

    Through a `monitor`, another thread can follow and cancel local runs.
    """
    options, rows = plan.options, len(plan.shown_times)
    kind = SummaryStore if options.summary else RunStore
    store = kind(options.configs, options.samples, len(plan.columns), rows)
    record = EventStore(options.record, options.samples)
    outcomes = np.empty((options.configs, options.samples, len(plan.outcomes)))
    faults: dict[tuple[int, int], EpikaError] = {}
    in_place = rows == len(plan.times) and not outcomes.size and not options.noise

    def put(task: Task, output: TaskOutput) -> None:
        store.put(task.configs, task.runs, output.paths if in_place else output.paths[..., :rows])
        if outcomes.size:
            outcomes[task.configs, task.runs] = output.outcomes
        if options.record:
            record.put(task.configs, task.runs, output.logs)
        for place, fault in output.faults.items():
            faults[task.configs[place], task.runs[place]] = fault

    def work(task: Task, monitor: Monitor) -> None:
        put(task, task.run(plan.builds, monitor, store.room(task.configs, task.runs) if in_place else None))

    for group in plan.failed:
        for task in _tasks(plan, [group]):
            put(task, _failure(plan, task, group))
    if options.cluster is None:
        _run_locally(plan, work, monitor)
    else:
        from epika._running.cluster import run_on_cluster

        run_on_cluster(options, plan.builds, options.total_runs, _tasks(plan, plan.groups), put)
    if len(faults) == options.total_runs and not may_all_fail:
        raise EpikaError(_named(plan, *min(faults.items())))
    failures = {
        run // options.runs: _named(plan, (config, run), fault)
        for (config, run), fault in sorted(faults.items(), reverse=True)
    }
    result = make_result(plan, store.values, outcomes, dict(sorted(failures.items())))
    if options.record:
        result = dataclasses.replace(result, events=record.events(result))
    missing = store.missing(len(faults))
    warnings = (*_failure_warnings(result), *(() if missing is None else _nan_warnings(plan, missing)))
    if store.approximate:
        message = (
            f"with {options.samples:,} runs the quantiles are approximate, by less than their sampling error"
        )
        warnings += (diagnostic(Code.APPROXIMATED, message, hint="the mean and sd are not"),)
    return result, warnings


def _failure(plan: RunPlan, task: Task, group: Group) -> TaskOutput:
    """Stands in for the output of draws with which the model does not compile."""
    assert group.fault is not None
    count = len(task.runs)
    paths = np.full((count, len(plan.columns), len(plan.times)), np.nan)
    outcomes = np.full((count, len(plan.outcomes)), np.nan)
    return TaskOutput(
        paths, [np.empty(0, FIRING)] * count, outcomes, dict.fromkeys(range(count), group.fault)
    )


def _named(plan: RunPlan, place: tuple[int, int], fault: EpikaError) -> Diagnostic:
    """Adds to an error the draw that caused it, and its scenario."""
    assert plan.grid.draws is not None
    options, cause = plan.options, fault.diagnostics[0]
    scenario = f" of {options.scenarios[place[0] // options.points]}" if len(options.scenarios) > 1 else ""
    title = plan.grid.draws.title(place[1] // options.runs)
    return dataclasses.replace(cause, message=f"{cause.message}, in a run{scenario} of {title}")


def _failure_warnings(result: Result) -> Iterator[Diagnostic]:
    failures = list((result.failures or {}).items())
    if failures:
        lines = [
            f"{each.message}" + (f" ({each.file}:{each.line})" if each.file else "") for _, each in failures
        ]
        more = [f"and so for the draws {listing(str(draw) for draw, _ in failures[5:])}"] * (len(lines) > 5)
        message = f"{len(lines):,} of {result.draw_count:,} draws failed, and their runs are NaN or left out:"
        yield diagnostic(Code.FAILED_DRAWS, "\n  ".join([message, *lines[:5], *more]))


def _run_locally(plan: RunPlan, work: Callable[[Task, Monitor], None], monitor: Monitor | None) -> None:
    runs, seconds, start = plan.options.total_runs, plan.builds.seconds, time.monotonic()
    short = runs == 1 and not monitor and seconds.get(plan.method, math.inf) < SHORT_SECONDS
    if not (short and finishes_here(partial(work, next(_tasks(plan, plan.groups))))):
        run_on_threads(_tasks(plan, plan.groups), work, min(plan.options.threads, runs), runs, monitor)
    if runs == 1:
        seconds[plan.method] = time.monotonic() - start


def _tasks(plan: RunPlan, groups: Sequence[Group]) -> Iterator[Task]:
    options, later, draws = plan.options, plan.options.total_runs, plan.grid.draws
    observed = None if options.observe is None else plan.observed
    seed = plan.seed if METHODS[plan.method].stochastic or options.noise else None
    for group in groups:
        count, names = len(group.points) * options.runs, list(group.parameters.values())
        ordered = in_dealing_order(group.points, options.runs, options.threads)
        for index, scenario in enumerate(options.scenarios):
            chosen = (
                timeline_of(scenario),
                tuple(group.parameters),
                observed,
                options.tolerance,
                options.record,
            )
            request = RunRequest(
                *chosen,
                measuring=bool(plan.outcomes),
                dt=options.dt,
                noise=options.noise,
                rt=options.rt,
                particles=options.particles,
                fitted=timeline_of(options.fitted),
            )
            most = (
                256
                if group.fault
                else group.build.simulator(plan.method, request).batch_size(len(plan.times))
            )
            later -= count
            for part in split_runs(count, later, options.threads, most):
                within, runs = np.divmod(np.arange(part.start, part.stop), options.runs)
                points, streams = ordered[within], runs
                values = plan.grid.values(names, points)
                if draws:
                    points, draw = np.divmod(points, draws.count)
                    streams = runs + (1 + (draw if draws.streams is None else draws.streams[draw]) << 32)
                    runs = runs + draw * options.runs
                places = (points + index * options.points, runs, streams)
                yield Task(
                    group.build.settings, plan.method, request, values, *places, seed, plan.times, bool(draws)
                )


def make_result(
    plan: RunPlan,
    values: Floats,
    outcomes: Floats | None = None,
    failures: Mapping[int, Diagnostic] | None = None,
    annotations: Deferred | None = None,
) -> Result:
    options, model, draws = plan.options, plan.builds.base.model, plan.grid.draws
    shape = [len(options.scenarios)] if len(options.scenarios) > 1 else []
    shape += map(len, options.sweep.values())
    if options.summary:
        shape.append(values.shape[1])
    else:
        shape += [draws.count] if draws else []
        shape += [options.runs] if METHODS[plan.method].stochastic or options.runs > 1 else []
    compiled = plan.groups[0].build.model
    simulated = {name: each.strata for name, each in compiled.data.items() if each.strata and options.noise}
    return Result(
        model=model.name,
        digest=model.digest,
        method=plan.method,
        parameters=plan.builds.values_set(options.params, options.sweep),
        seed=plan.seed,
        tolerance=options.tolerance,
        dt=(options.dt or DEFAULT_STEP) if METHODS[plan.method].stepped else None,
        version=VERSION,
        scenarios=options.scenarios,
        sweep=options.sweep,
        runs=options.runs,
        statistics=STATISTICS if options.summary else (),
        start=model.start,
        time_unit=model.time_unit,
        time=plan.shown_times,
        draws=draws.values if draws else None,
        draw_count=options.draw_count,
        failures=failures,
        _outcomes=None
        if outcomes is None
        else dict(zip(plan.outcomes, np.moveaxis(outcomes, -1, 0), strict=True)),
        _declared_strata={**simulated, **compiled.strata} if compiled.observables else None,
        _outcome_strata=compiled.outcome_strata,
        _deferred=annotations or deferred_annotations(plan),
        observables=plan.columns,
        _values=values.reshape(*shape, *values.shape[2:]),
    )


def _nan_warnings(plan: RunPlan, missing: NDArray[Any]) -> tuple[Diagnostic, ...]:
    """`missing` says for each column and time whether a run is NaN, or for a summary how many are."""
    rows = {name: row for name, row in zip(plan.columns, missing, strict=True) if row.any()}
    first, *others = rows
    start = plan.shown_times[rows[first] > 0][0]
    message = f"{first} is not a number (NaN) in some rows, the first at time {start:g}"
    if plan.options.summary:
        most, time = (
            f"{rows[first].max():,} of {plan.options.samples:,}",
            plan.shown_times[rows[first].argmax()],
        )
        message += f"; the summary leaves out such runs, up to {most} (at time {time:g})"
        others = [f"{name} (up to {rows[name].max():,})" for name in others]
    also = f"; so too: {listing(others)}" if others else ""
    variable = plan.groups[0].build.model.variables.get(first)
    hint = "0/0 is the usual cause: guard it with if(...)"
    return (diagnostic(Code.NOT_A_NUMBER, message + also, variable.span if variable else None, hint),)
