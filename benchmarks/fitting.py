"""Fits: a posterior beside numpyro, a particle filter beside pypomp, and two realistic fits."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np
from arviz_stats.base import array_stats

import epika
from benchmarks import fit_problems
from benchmarks.measure import Settings, in_new_process, timed, warm_times
from benchmarks.report import Line, Target, against_fastest

_T = TypeVar("_T")
_IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
_PARTICLES, _STEPS = 5000, 294


def _on_one_core(work: Callable[..., _T], *arguments: object) -> _T:
    """JAX has no setting for its number of threads."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    return work(*arguments)


def nuts(settings: Settings) -> Iterator[Line]:
    """The figure is the least bulk ESS a second. Epika's time includes its search and its checks."""
    model = epika.load("influenza")
    fits = [model.fit(seed=0, threads=1)]
    (seconds,) = warm_times(settings, lambda: fits.append(model.fit(seed=len(fits), threads=1)))
    ours = float(np.median([min(each.ess[name] for name in each.unknowns) for each in fits])) / seconds
    yield Line("epika", seconds, figure=ours, unit=" /s")
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "epika", "fit", "influenza"]
        environment = os.environ | {"EPIKA_CACHE_DIR": cache}
        cold, _ = timed(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))
    if "numpyro" not in settings.peers:
        yield Line("epika fit, empty cache", cold)
        return
    from benchmarks.peers.numpyro import posterior

    compiling, seconds, draws = in_new_process(_on_one_core, posterior, _IN_BED, 1000, 500)
    theirs = min(float(array_stats.ess(each)) for each in draws.values()) / seconds
    wrong = any(abs(each.mean() - fits[0].estimate[name]) > 0.2 * each.std() for name, each in draws.items())
    yield Line("numpyro with diffrax", seconds, compiling, theirs, unit=" /s", wrong=wrong)
    yield Line("speed against numpyro", figure=ours / theirs, target=Target(15))
    yield Line(
        "epika fit, empty cache, over its compiling", cold, figure=cold / compiling, target=Target(1, True)
    )


def particle_filter(settings: Settings) -> Iterator[Line]:
    """The figure is the time of one step of one particle."""
    model, reports = fit_problems.measles()
    score = partial(model.loglik, "binomial", particles=_PARTICLES, threads=1)
    (ours,), peers = warm_times(settings, partial(score, seed=1)), {}
    yield Line("epika", ours, figure=1e9 * ours / _PARTICLES / _STEPS, unit=" ns")
    if "pypomp" in settings.peers:
        from benchmarks.peers.pypomp import measles_filter

        peers["pypomp"], totals = in_new_process(_on_one_core, measles_filter, reports, _PARTICLES)
        wrong = abs(np.mean(totals) - np.mean([score(seed=seed).total for seed in range(9)])) > 0.5
        yield Line(
            "pypomp",
            peers["pypomp"],
            figure=1e9 * peers["pypomp"] / _PARTICLES / _STEPS,
            unit=" ns",
            wrong=bool(wrong),
        )
    yield against_fastest(ours, peers, 4)


def realistic(_: Settings) -> Iterator[Line]:
    """Each is timed once, on all cores. It is wrong unless it converges to within 4 sds of the truth."""
    epika.load("influenza").fit(seed=1, draws=200)
    for label, make in (
        ("SEIR by age, 33 unknowns", fit_problems.ages),
        ("seir-tti", fit_problems.testing_and_tracing),
    ):
        model, truth = make()
        seconds, fit = timed(partial(model.fit, seed=1))
        worst = max(abs(fit.estimate[name] - value) / fit.draws[name].std() for name, value in truth.items())
        note = f"least ESS {min(fit.ess[name] for name in fit.unknowns):,.0f}, furthest {worst:.1f} sds"
        yield Line(
            label,
            figure=seconds,
            target=Target(60, True),
            unit=" s",
            note=note,
            wrong=worst > 4 or not fit.converged,
        )
