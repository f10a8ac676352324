"""The SEIR-TTI equations over a grid of theta and eta.

Every curve must be within 1e-5 of its peak. Epika has its default tolerance, and libRoadRunner gets the
loosest that is accurate enough.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import product
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import epika
from benchmarks.measure import Settings, median_times, timed
from benchmarks.report import Line, against_fastest

Grid = NDArray[np.float64]
"""[point, species, day]"""

_DAYS = 300
_ERROR = 1e-5
_TARGET = 15
_TOLERANCES = tuple(float(f"{digit}e-{power}") for power in range(4, 11) for digit in (3, 1))
_SWEEP = {"theta": np.linspace(0, 0.55, 25), "eta": np.linspace(0, 1, 25)}
_POINTS = list(product(*_SWEEP.values()))
_VALUES = {"N": 6.7e7, "beta": 0.033, "c": 13, "alpha": 0.2, "gamma": 0.1429, "kappa": 0.1429, "chi": 0.5}
_SPECIES = ("SU", "SD", "EU", "ED", "IU", "ID", "RU", "RD", "CIS", "CIR")
_INITIAL = dict.fromkeys(_SPECIES, 0.0) | {"SU": 6.7e7 - 1e5, "IU": 1e5}


def _flows(named: Mapping[str, Any]) -> list[tuple[str, str, Any]]:
    """The paper's flows as source, sink and rate, over arrays or over symbols."""
    v = SimpleNamespace(**named)
    trace, meet = v.eta * v.chi * v.theta, v.c * v.IU / v.N
    return [
        ("SU", "EU", v.beta * meet * v.SU),
        ("EU", "IU", v.alpha * v.EU),
        ("ED", "ID", v.alpha * v.ED),
        ("IU", "RU", v.gamma * v.IU),
        ("ID", "RD", v.gamma * v.ID),
        ("SD", "SU", v.kappa * v.SD),
        ("RD", "RU", v.kappa * v.RD),
        ("IU", "ID", (v.theta + trace) * v.IU),
        ("EU", "ED", trace * v.EU),
        ("SU", "SD", trace * v.CIS),
        ("RU", "RD", trace * v.CIR),
        ("", "CIS", (1 - v.beta) * meet * v.SU),
        ("CIS", "", (v.gamma + trace + v.beta * meet) * v.CIS),
        ("", "CIR", meet * v.RU + v.gamma * v.IU),
        ("CIR", "", (v.gamma + trace) * v.CIR),
    ]


def _reference() -> Grid:
    swept = dict(zip(_SWEEP, np.array(_POINTS).T, strict=True))

    def slope(_: float, state: NDArray[np.float64]) -> NDArray[np.float64]:
        counts = dict(zip(_SPECIES, state.reshape(len(_SPECIES), -1), strict=True))
        change = {name: np.zeros(len(_POINTS)) for name in (*_SPECIES, "")}
        for source, sink, rate in _flows({**_VALUES, **swept, **counts}):
            change[source] -= rate
            change[sink] += rate
        return np.concatenate([change[name] for name in _SPECIES])

    start = np.repeat(list(_INITIAL.values()), len(_POINTS))
    solved = solve_ivp(slope, (0, _DAYS), start, "DOP853", np.arange(_DAYS + 1), rtol=1e-12, atol=1e-8).y
    return solved.reshape(len(_SPECIES), len(_POINTS), -1).swapaxes(0, 1)


def _error(solved: epika.Result | list[Grid], reference: Grid) -> float:
    peaks = np.maximum(np.abs(reference).max(axis=-1, keepdims=True), 1)
    return float(np.max(np.abs(_as_grid(solved) - reference) / peaks))


def _loosest(solve: Callable[[float], list[Grid]], reference: Grid) -> tuple[float, float]:
    """Returns the loosest tolerance that is accurate enough, or else the tightest, and its error."""
    for tolerance in _TOLERANCES:
        if (error := _error(solve(tolerance), reference)) <= _ERROR:
            break
    return tolerance, error


def _as_grid(solved: epika.Result | list[Grid]) -> Grid:
    if isinstance(solved, epika.Result):
        return np.stack([solved[name].reshape(len(_POINTS), -1) for name in _SPECIES], axis=1)
    return np.array(solved).swapaxes(1, 2)


def by_epika() -> Callable[..., epika.Result]:
    solve = partial(epika.load("seir-tti").run, "ode", until=_DAYS, sweep=_SWEEP, threads=1)
    solve(until=1)
    return solve


def _roadrunner(stiff: bool) -> Callable[[float], list[Grid]]:
    from benchmarks.peers.roadrunner import load

    symbols = {name: sympy.Symbol(name) for name in (*_VALUES, *_SWEEP, *_SPECIES)}
    flows = [(source.split(), sink.split(), str(rate)) for source, sink, rate in _flows(symbols)]
    runner = load(_INITIAL, _VALUES | dict.fromkeys(_SWEEP, 0.0), flows)
    runner.integrator.stiff = stiff
    runner.timeCourseSelections = list(_SPECIES)

    def point(theta: float, eta: float) -> Grid:
        runner.reset()
        runner["theta"], runner["eta"] = theta, eta
        return runner.simulate(0, _DAYS, _DAYS + 1)

    def solve(tolerance: float) -> list[Grid]:
        runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = tolerance
        return [point(*each) for each in _POINTS]

    return solve


def compare(settings: Settings) -> Iterator[Line]:
    reference, (startup, ours) = _reference(), timed(by_epika)
    works: list[Callable[[], object]] = [ours]
    found = [
        (f"epika, a point of {len(_POINTS)}", startup, _error(ours(), reference), "the default tolerance")
    ]
    for name, stiff in (("roadrunner, BDF", True), ("roadrunner, Adams", False)):
        if "roadrunner" in settings.peers:
            startup, solve = timed(partial(_roadrunner, stiff))
            tolerance, error = _loosest(solve, reference)
            works.append(partial(solve, tolerance))
            found.append((name, startup, error, f"tolerance {tolerance:g}"))
    times = [seconds / len(_POINTS) for seconds in median_times(settings, *works)]
    for seconds, (name, startup, error, setting) in zip(times, found, strict=True):
        yield Line(name, seconds, startup, note=f"error {error:.1e} at {setting}", wrong=not error <= _ERROR)
    peers = {name: seconds for seconds, (name, *_) in zip(times[1:], found[1:], strict=True)}
    yield against_fastest(times[0], peers, _TARGET)
