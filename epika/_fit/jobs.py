"""Runs the starts or chains of a fit, on threads or on a cluster, with the same results either way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from epika._builds import Build, Builds, Settings
from epika._fit.problem import Problem, Surface
from epika._options import Options
from epika._running.thread_pool import run_on_threads
from epika.backends.runtime.simulation import Cancelled, Monitor

_T = TypeVar("_T")


class CutShort(Cancelled):
    """A job was cancelled. Its argument is what it had done by then."""


class Interrupted(KeyboardInterrupt):
    """The user stopped some jobs. Its argument lists what they had done."""


@dataclass(frozen=True, eq=False)
class Job(Generic[_T]):
    """It calls a module's function with a surface, an array in which to note its progress, and more."""

    problem: Problem
    number: int
    threads: int
    function: Callable[..., _T]
    arguments: Sequence[Any]
    size = 1

    @property
    def settings(self) -> Settings:
        return self.problem.settings

    def prepare(self, build: Build) -> None:
        build.simulator(self.problem.method, self.problem.request)

    def run(self, builds: Builds, monitor: Monitor) -> _T:
        monitor.watch(progress := np.zeros(1), 1.0)
        try:
            return self.function(
                Surface(builds, self.problem, monitor, self.threads), progress, *self.arguments
            )
        finally:
            monitor.count_as_finished(progress)


def run_jobs(
    builds: Builds,
    options: Options,
    problem: Problem,
    function: Callable[..., _T],
    each: Sequence[Sequence[Any]],
) -> list[_T]:
    """Calls a function once for `each` list of arguments. Threads that are left over go to the particles."""
    spare = 1 if options.cluster else max(1, options.threads // len(each))
    jobs = (Job(problem, number, spare, function, given) for number, given in enumerate(each))
    done: dict[int, _T] = {}

    def work(job: Job[_T], monitor: Monitor) -> None:
        try:
            done[job.number] = job.run(builds, monitor)
        except CutShort as cut:
            done[job.number] = cut.args[0]
            raise

    try:
        if options.cluster is None:
            run_on_threads(jobs, work, min(options.threads, len(each)), len(each))
        else:
            from epika._running.cluster import run_on_cluster

            run_on_cluster(
                options, builds, len(each), jobs, lambda job, output: done.update({job.number: output})
            )
    except KeyboardInterrupt:
        raise Interrupted([done[number] for number in sorted(done)]) from None
    return [done[number] for number in sorted(done)]
