"""Studies: many draws, a summary of very many runs, and an optimisation."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import psutil

import epika
from benchmarks import grid
from benchmarks.measure import Settings, timed, warm_times
from benchmarks.report import Line, Target

_PLAN = """%prior: theta in 0..0.55
%prior: eta in 0..1
"""
_LOCKDOWN = """%prior: beta ~ lognormal(mean=0.033, sd=0.003)
%var: start 30
%scenario: planned { from start to start + 42: c *= 0.4 }
"""
_OUTCOMES = "%outcome: height peak(IU + ID)\n%outcome: cases final(RU + RD)\n"
_DRAWS, _GRID_POINTS = 10_000, 625


def _model(text: str) -> epika.Model:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plan.epi").write_text(text)
        return epika.load("seir-tti", Path(folder, "plan.epi"))


def draws(settings: Settings) -> Iterator[Line]:
    """The draws cover the same ranges as the grid."""
    curves = partial(_model(_PLAN).run, draws=_DRAWS, seed=1, threads=1)
    outcomes = partial(_model(_PLAN + _OUTCOMES).run, draws=_DRAWS, seed=1, threads=1, times=[300])
    point, *others = warm_times(settings, partial(grid.by_epika(), threads=1), curves, outcomes)
    for what, seconds in zip(("curves", "outcomes"), others, strict=True):
        ratio = seconds / _DRAWS / (point / _GRID_POINTS)
        yield Line(
            f"a draw's {what}, in points of grid", seconds / _DRAWS, figure=ratio, target=Target(1, True)
        )


def optimisation(settings: Settings) -> Iterator[Line]:
    model = _model(_LOCKDOWN + _OUTCOMES)
    search = partial(
        model.optimize, minimize="height", scenario="planned", params={"theta": 0}, seed=1, threads=1
    )
    (seconds,) = warm_times(settings, partial(search, vary={"start": (0, 150)}))
    yield Line("the best start of a lockdown", seconds)
    seconds, _ = timed(partial(search, vary={"start": (0, 150)}, draws=256))
    yield Line("the same over 256 draws", seconds)


def long_summary(_: Settings) -> Iterator[Line]:
    """Watches the resident memory of a whole command, on all cores."""
    options = "run sir --method ssa --set N=30 --set I0=1 --until 20 --runs 1e7 --seed 1 --summary"

    def peak() -> int:
        process, most = (
            psutil.Popen(
                [sys.executable, "-m", "epika", *options.split()],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            ),
            0,
        )
        while True:
            most = max(most, process.memory_info().rss)
            try:
                assert process.wait(0.02) == 0
                return most
            except psutil.TimeoutExpired:
                pass

    seconds, most = timed(peak)
    yield Line(
        "ten million runs of a small sir", seconds, figure=most / 1e6, target=Target(1000, True), unit=" MB"
    )
