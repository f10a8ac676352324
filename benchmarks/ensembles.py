"""Stochastic runs beside the peers, on one thread."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

import epika
from benchmarks import problems
from benchmarks.measure import Settings, median_times, timed, warm_times
from benchmarks.peers import Curves, Simulate, simulator
from benchmarks.problems import Couples, Graph, Problem
from benchmarks.report import Line, Target, against_fastest

_CHECK_RUNS = 32
_CHECK_ERRORS = 5
_MOST_PEER_RUNS = 2000


@dataclass(frozen=True)
class Workload:
    """A model with an observable S, and the same `problem` in the form that peers take."""

    load: Callable[[], epika.Model]
    problem: Problem
    runs: int
    target: float
    params: Mapping[str, float] = field(default_factory=dict)
    method: str = "ssa"
    against: str = "rebop"
    """The peer that the target refers to."""
    other_peers: bool = True

    def simulate(self, model: epika.Model, runs: int, seed: int = 1, threads: int = 1) -> Curves:
        days = self.problem.days
        return model.run(self.method, until=days, runs=runs, seed=seed, params=self.params, threads=threads)[
            "S"
        ]


_SIR = partial(epika.load, "sir")
_COUPLES = partial(epika.parse, Couples().text, name="couples.ka")
_LARGE, _AGES = problems.sir(10**6, 100), problems.ages(16)

WORKLOADS = {
    "sir": Workload(_SIR, _LARGE, 1, 12, {"N": 1e6, "I0": 100}),
    "sir-64": Workload(_SIR, _LARGE, 64, 12, {"N": 1e6, "I0": 100}),
    "sir-1e8": Workload(
        _SIR, problems.sir(10**8, 100, 300), 1, 60, {"N": 1e8, "I0": 100}, against="batss", other_peers=False
    ),
    "sir-small": Workload(_SIR, problems.sir(10**4, 10), 2000, 25, {"N": 1e4, "I0": 10}),
    "ages": Workload(partial(epika.parse, problems.ages_with_sets(16)), _AGES, 1, 30),
    "ages-kappa": Workload(
        partial(epika.parse, problems.ages_in_plain_kappa(16), name="ages.ka"), _AGES, 1, 3
    ),
    "components": Workload(
        partial(epika.load, "sir-tt"), problems.components(300_000, 300, 100), 1, 15, {"N": 3e5, "I0": 300}
    ),
    "graph": Workload(partial(epika.parse, Graph().text), Graph(), 1, 50, method="agents", against="eon"),
    "couples": Workload(_COUPLES, Couples(), 1, 100, against="kasim"),
    "couples-agents": Workload(_COUPLES, Couples(), 1, 10, method="agents", against="kasim"),
}


@dataclass(frozen=True)
class _Timing:
    startup: float
    per_run: float
    curves: Curves


def compare(workload: Workload, settings: Settings) -> Iterator[Line]:
    loading, model = timed(workload.load)
    first, _ = timed(lambda: workload.simulate(model, workload.runs))
    seeds = itertools.count(2)
    (seconds,) = median_times(settings, lambda: workload.simulate(model, workload.runs, next(seeds)))
    ours = seconds / workload.runs
    yield Line(f"epika, a run of {workload.runs:,}", ours, max(0, loading + first - seconds))
    sample = workload.simulate(model, max(_CHECK_RUNS, workload.runs))
    peers = {}
    others = set(settings.peers) - set(settings.targets_only) if workload.other_peers else set()
    for name in (each for each in settings.peers if each in others or each == workload.against):
        if timing := _time_peer(name, workload.problem, settings):
            gap = _gap(sample, timing.curves)
            note = f"{gap:.1f} standard errors from epika over {len(timing.curves):,} runs"
            yield Line(name, timing.per_run, timing.startup, note=note, wrong=not gap <= _CHECK_ERRORS)
            if name == workload.against:
                peers[name] = timing.per_run
    yield against_fastest(ours, peers, workload.target)


def against_rebop(settings: Settings, label: str, work: Callable[[], object], most: float) -> Line:
    """Gives a time as a multiple of that of one run of `sir` by rebop."""
    yardstick = simulator("rebop", _LARGE) if "rebop" in settings.peers else None
    if yardstick is None:
        return Line(label, warm_times(settings, work)[0], note="rebop did not run")
    ours, theirs = warm_times(settings, work, partial(yardstick, 1, 1))
    return Line(f"{label}, in runs of rebop's sir", ours, figure=ours / theirs, target=Target(most, True))


def nation(settings: Settings) -> Iterator[Line]:
    model, seeds = epika.load("seir-tti"), itertools.count(1)
    yield against_rebop(settings, "all by ssa", lambda: model.run("ssa", seed=next(seeds), threads=1), 20)


@cache
def _time_peer(name: str, problem: Problem, settings: Settings) -> _Timing | None:
    """A peer takes the same time for each run, so as many are timed as fit in the time allowed."""
    startup, simulate = timed(lambda: simulator(name, problem))
    if simulate is None:
        return None
    first, curves = timed(lambda: simulate(1, 1))
    if first > settings.seconds:
        return _Timing(startup, first, curves)
    per_run, curves = _batches(simulate, first, settings)
    return _Timing(startup + max(0, first - per_run), per_run, curves)


def _batches(simulate: Simulate, first: float, settings: Settings) -> tuple[float, Curves]:
    runs = int(np.clip(settings.seconds / max(1, settings.repeats) / first, 1, _MOST_PEER_RUNS))
    batches: list[Curves] = []
    (seconds,) = median_times(settings, lambda: batches.append(simulate(runs, 2 + runs * len(batches))))
    return seconds / runs, np.concatenate(batches)


def _gap(ours: Curves, theirs: Curves) -> float:
    """The largest difference in mean susceptibles, in standard errors, part way through and at the end."""
    mean = ours.mean(axis=0)
    progress = (mean[0] - mean) / (mean[0] - mean[-1])
    days = [*np.searchsorted(progress, [0.25, 0.5, 0.75]), len(mean) - 1]
    error = ours[:, days].std(axis=0, ddof=1) * np.sqrt(1 / len(ours) + 1 / len(theirs))
    return float(np.max(np.abs(theirs[:, days].mean(axis=0) - mean[days]) / error))
