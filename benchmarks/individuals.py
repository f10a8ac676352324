"""The bundled agent models against rebop's sir, and how `agents` grows with the population."""

from collections.abc import Callable, Iterator
from functools import partial

import epika
from benchmarks.ensembles import WORKLOADS
from benchmarks.measure import Settings, in_new_process, peak_megabytes, timed, warm_times
from benchmarks.peers import simulator
from benchmarks.report import Line, Target

_TENFOLD = Target(12, at_most=True)


def _run(name: str, **params: float) -> Callable[..., object]:
    return partial(epika.load(name).run, "agents", seed=1, params=params, threads=1)


def _megabytes(name: str, params: dict[str, float], small: dict[str, float]) -> tuple[float, float]:
    """The process's peak, and what the run added to it."""
    _run(name, **small)()
    before = peak_megabytes()
    _run(name, **params)()
    return peak_megabytes(), peak_megabytes() - before


def _against_rebop(settings: Settings, label: str, work: Callable[[], object], most: float) -> Iterator[Line]:
    yardstick = simulator("rebop", WORKLOADS["sir"].problem) if "rebop" in settings.peers else None
    if yardstick is None:
        yield Line(label, warm_times(settings, work)[0], note="rebop did not run")
        return
    ours, theirs = warm_times(settings, work, partial(yardstick, 1, 1))
    yield Line(f"{label}, in runs of rebop's sir", ours, figure=ours / theirs, target=Target(most, True))


def seir_tti(settings: Settings) -> Iterator[Line]:
    yield from _against_rebop(settings, "one run", _run("seir-tti-agents"), 1)
    # Over several seeds, since a small epidemic's size varies.
    sizes = [(1e4, 40), (1e5, 4), (1e6, 1)]
    works = [partial(_run("seir-tti-agents", N=size, I0=size / 100), runs=runs) for size, runs in sizes]
    times = [seconds / runs for seconds, (_, runs) in zip(warm_times(settings, *works), sizes, strict=True)]
    for (size, _), small, large in zip(sizes[1:], times, times[1:], strict=False):
        yield Line(f"ten times the people, to {size:,.0f}", large, figure=large / small, target=_TENFOLD)
    whole, _ = in_new_process(_megabytes, "seir-tti-agents", {"N": 1e6, "I0": 1e4}, {})
    yield Line("memory with a million people", figure=whole, target=Target(1000, True), unit=" MB")


def covid(settings: Settings) -> Iterator[Line]:
    yield from _against_rebop(settings, "baseline", _run("covid-ibm"), 30)
    _, added = in_new_process(_megabytes, "covid-ibm", {}, {"n_total": 1000})
    yield Line("model state", figure=added, target=Target(150, True), unit=" MB")
    (town,) = warm_times(settings, _run("covid-ibm"))
    city, _ = timed(_run("covid-ibm", n_total=1e6, n_seed_infection=100))
    yield Line("ten times the people", city, figure=city / town, target=_TENFOLD)
