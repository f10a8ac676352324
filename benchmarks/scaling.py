"""Epika against itself: more threads, and larger jobs."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import epika
from benchmarks import grid, problems
from benchmarks.ensembles import WORKLOADS
from benchmarks.measure import Settings, warm_times
from benchmarks.report import TENFOLD, Line, Target


def threads(settings: Settings) -> Iterator[Line]:
    works: dict[str, Callable[..., object]] = {
        f"{name}, {runs:,} runs": partial(WORKLOADS[name].simulate, WORKLOADS[name].load(), runs)
        for name, runs in (("sir", 256), ("sir-small", 2000), ("ages", 16))
    }
    for label, work in (works | {"grid": grid.by_epika()}).items():
        one, two = warm_times(settings, partial(work, threads=1), partial(work, threads=2))
        yield Line(f"two against one: {label}", two, figure=one / two, target=Target(1.8))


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
        yield Line(f"ten times the {what}", large, figure=large / small, target=TENFOLD)


def leap(settings: Settings) -> Iterator[Line]:
    model = epika.load("seir-tti")
    (seconds,) = warm_times(settings, partial(model.run, "leap", seed=1, threads=1))
    yield Line("seir-tti, 67 million people", figure=1000 * seconds, target=Target(10, True), unit=" ms")


def leap_bias(_: Settings) -> Iterator[Line]:
    """The largest gap between the mean curves of I, as a share of the peak, beside the noise in it."""
    simulate = partial(epika.load("sir").run, until=150, params={"N": 1e6, "I0": 1000})
    exact = simulate("ssa", runs=2048, seed=1)["I"]
    for tolerance in (0.3, 0.1, 0.03):
        leaped = simulate("leap", runs=2048, seed=2, tolerance=tolerance)["I"]
        gaps = 100 * np.abs(leaped.mean(axis=0) - exact.mean(axis=0)) / exact.mean(axis=0).max()
        day = int(gaps.argmax())
        noise = 100 * exact[:, day].std() * np.sqrt(2 / len(exact)) / exact.mean(axis=0).max()
        spread = leaped[:, day].std() / exact[:, day].std()
        note = f"standard error {noise:.3f}%; sd {spread:.2f} of ssa's"
        yield Line(f"sir against ssa, tolerance {tolerance:g}", figure=gaps[day], unit="%", note=note)


def summary_memory(_: Settings) -> Iterator[Line]:
    """Quantiles need every run of one point of a sweep, but not of all of them."""
    simulate = partial(
        epika.load("sir").run, "ssa", runs=4000, seed=1, summary=True, params={"N": 200}, threads=1
    )
    peaks = []
    for points in (2, 2, 20):
        tracemalloc.start()
        simulate(sweep={"beta": np.linspace(0.2, 0.4, points)})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    yield Line("memory for ten times the points", figure=peaks[2] / peaks[1], target=Target(1.5, True))
