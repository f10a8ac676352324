"""Epika against itself: more threads, and larger jobs."""

from collections.abc import Callable, Iterator
from functools import partial

import epika
from benchmarks import problems
from benchmarks.ensembles import WORKLOADS
from benchmarks.measure import Settings, warm_times
from benchmarks.report import Line, Target

_TENFOLD = Target(12, at_most=True)


def threads(settings: Settings) -> Iterator[Line]:
    for name, runs in (("sir", 256), ("sir-small", 2000), ("ages", 16)):
        workload = WORKLOADS[name]
        simulate = partial(workload.simulate, workload.load(), runs)
        one, two = warm_times(settings, partial(simulate, threads=1), partial(simulate, threads=2))
        yield Line(f"two against one: {name}, {runs:,} runs", two, figure=one / two, target=Target(1.8))


def _run(model: epika.Model, method: str = "ssa", runs: int = 1, **params: float) -> Callable[[], object]:
    return partial(model.run, method, until=250, runs=runs, seed=1, params=params, threads=1)


def growth(settings: Settings) -> Iterator[Line]:
    sir = epika.load("sir")
    # 51 groups make ten times the pairs of 16. More people would hide their cost, so the total stays.
    few, many = (epika.parse(problems.ages_with_sets(groups, 320_000 // groups)) for groups in (16, 51))
    pairs = {
        "people and events": (_run(sir, N=1e6, I0=100), _run(sir, N=1e7, I0=1000)),
        "runs": (_run(sir, runs=1000), _run(sir, runs=10_000)),
        "reactions": (_run(few), _run(many)),
    }
    for what, works in pairs.items():
        small, large = warm_times(settings, *works)
        yield Line(f"ten times the {what}", large, figure=large / small, target=_TENFOLD)


def leap(settings: Settings) -> Iterator[Line]:
    model = epika.load("seir-tti")
    (seconds,) = warm_times(settings, partial(model.run, "leap", seed=1, threads=1))
    yield Line("seir-tti, 67 million people", figure=1000 * seconds, target=Target(10, True), unit=" ms")
