"""The bundled agent models against rebop's sir, and how `agents` grows with the population."""

from collections.abc import Callable, Iterator
from functools import partial

import epika
from benchmarks.ensembles import against_rebop
from benchmarks.measure import Settings, in_new_process, peak_megabytes, timed, warm_times
from benchmarks.report import TENFOLD, Line, Target


def _run(name: str, **params: float) -> Callable[..., object]:
    return partial(epika.load(name).run, "agents", seed=1, params=params, threads=1)


def _cost(name: str, params: dict[str, float], small: dict[str, float]) -> tuple[float, float, float]:
    """Returns the time of one run, the process's peak in megabytes, and what the run added to that."""
    _run(name, **small)()
    before = peak_megabytes()
    seconds, _ = timed(_run(name, **params))
    return seconds, peak_megabytes(), peak_megabytes() - before


def seir_tti(settings: Settings) -> Iterator[Line]:
    yield against_rebop(settings, "one run", _run("seir-tti-agents"), 1)
    # Over several seeds, since a small epidemic's size varies.
    sizes = {1e4: 20, 1e5: 2}
    works = [partial(_run("seir-tti-agents", N=size, I0=size / 100), runs=sizes[size]) for size in sizes]
    small, medium = (
        each / runs for each, runs in zip(warm_times(settings, *works), sizes.values(), strict=True)
    )
    large, whole, _ = in_new_process(_cost, "seir-tti-agents", {"N": 1e6, "I0": 1e4}, {})
    yield Line("ten times the people, to 100,000", medium, figure=medium / small, target=TENFOLD)
    yield Line("ten times the people, to 1,000,000", large, figure=large / medium, target=TENFOLD)
    yield Line("memory with a million people", figure=whole, target=Target(1000, True), unit=" MB")


def covid(settings: Settings) -> Iterator[Line]:
    yield (town := against_rebop(settings, "baseline", _run("covid-ibm"), 30))
    *_, added = in_new_process(_cost, "covid-ibm", {}, {"n_total": 1000})
    yield Line("model state", figure=added, target=Target(150, True), unit=" MB")
    city, _ = timed(_run("covid-ibm", n_total=1e6, n_seed_infection=100))
    yield Line("ten times the people", city, figure=city / (town.seconds or city), target=TENFOLD)
