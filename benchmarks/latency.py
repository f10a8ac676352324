"""One small ODE run at a time, as a user's own loop or a slider asks for it."""

import itertools
from collections.abc import Callable, Iterator
from importlib.resources import files

import epika
from benchmarks.measure import Settings, warm_times
from benchmarks.report import Line, Target

_DAYS = 160
_DAILY = "\n%timeline: { every 1: beta *= 0.999 }"


def _betas() -> Iterator[float]:
    return (0.3 + 1e-9 * number for number in itertools.count())


def _epika(timeline: str) -> Callable[[], object]:
    model, betas = epika.parse(files("epika.models").joinpath("sir.epi").read_text() + timeline), _betas()
    return lambda: model.run("ode", until=_DAYS, params={"beta": next(betas)})


def _roadrunner() -> Callable[[], object]:
    from benchmarks.peers.roadrunner import load

    flows = [(["S"], ["I"], "beta * S * I / 10000"), (["I"], ["R"], "0.1 * I")]
    runner, betas = load({"S": 9990, "I": 10, "R": 0}, {"beta": 0.3}, flows), _betas()

    def run() -> object:
        runner.reset()
        runner["beta"] = next(betas)
        return runner.simulate(0, _DAYS, _DAYS + 1)

    return run


def compare(settings: Settings) -> Iterator[Line]:
    peers = [_roadrunner()] if "roadrunner" in settings.peers else []
    plain, daily, *theirs = warm_times(settings, _epika(""), _epika(_DAILY), *peers)
    yield Line("sir by ode, with a new value", plain)
    yield Line("the same with a daily timeline entry", daily, figure=daily / plain, target=Target(2, True))
    for seconds in theirs:
        yield Line("speed against roadrunner", seconds, figure=seconds / plain, target=Target(1))
