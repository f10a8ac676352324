"""Reads the arguments of a run, and checks them against the model."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from epika import _arguments as arguments
from epika._arguments import wrong
from epika._draws import Draws
from epika.backends.methods import METHODS
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.times import snap
from epika.dsl import limits
from epika.dsl.diagnostics import Code, error

if TYPE_CHECKING:
    from distributed import Client

BASELINE = "baseline"


@dataclass(frozen=True)
class Cluster:
    """A Dask cluster that has answered, and whose workers all have this version of Epika."""

    client: Client
    address: str
    threads: int


@dataclass(frozen=True)
class Options:
    """The checked arguments of a run. None means that the model or the method supplies the default."""

    method: str | None
    until: float | None
    step: float
    runs: int
    seed: int | None
    params: Mapping[str, float]
    sweep: Mapping[str, Floats]
    scenarios: tuple[str, ...]
    observe: tuple[str, ...] | None
    summary: bool
    threads: int
    tolerance: float | None
    cluster: Cluster | None = None
    rt: bool = False
    record: tuple[str, ...] = ()
    draws: int | Draws | None = None
    """A plan's options have the draws themselves, and not only their number."""
    times: Floats | None = None
    comparing: bool = False
    """Whether a model with no `%outcome` gets the standard outcomes."""
    dt: float | None = None
    noise: Literal["", "rows", "data"] = ""
    """As in `Request`."""
    particles: int = 0
    fitted: str = BASELINE
    """These two are as in `RunRequest`."""

    @property
    def draw_count(self) -> int:
        return self.draws.count if isinstance(self.draws, Draws) else self.draws or 1

    @property
    def samples(self) -> int:
        """The number of runs of one configuration, over all its draws."""
        return self.draw_count * self.runs

    @property
    def points(self) -> int:
        return math.prod(map(len, self.sweep.values()))

    @property
    def configs(self) -> int:
        """The number of configurations. A configuration is one scenario at one point of the sweep."""
        return len(self.scenarios) * self.points

    @property
    def total_runs(self) -> int:
        return self.configs * self.samples


def read_options(model: RuleModel, given: Mapping[str, object], cluster: Cluster | None = None) -> Options:
    """Reads the arguments of `Model.run` from `given`. One that is missing takes its default."""

    def read(name: str, reader: Callable[[object], Any], default: object = None) -> Any:
        return default if given.get(name) is None else reader(given[name])

    params, cores = read_params(given.get("params"), model), cluster.threads if cluster else _cores()
    options = Options(
        method=read("method", lambda name: arguments.choice(name, "method", METHODS)),
        until=read("until", lambda time: read_until(time, model)),
        step=read("step", read_step, 1.0),
        runs=read("runs", lambda count: arguments.whole(count, "runs", 1), 1),
        seed=read("seed", lambda seed: arguments.whole(seed, "seed", 0, 2**64 - 1)),
        params=params,
        sweep=read_sweep(given.get("sweep"), params, model),
        scenarios=read("scenario", lambda names: read_scenarios(names, model), (BASELINE,)),
        observe=read("observe", lambda names: arguments.names(names, "observe")),
        summary=arguments.flag(given.get("summary", False), "summary"),
        threads=read("threads", lambda count: arguments.whole(count, "threads", 1, limits.THREADS), cores),
        tolerance=read("tolerance", _tolerance),
        cluster=cluster,
        rt=arguments.flag(given.get("rt", False), "rt"),
        record=read("record", lambda names: _record(names, model), ()),
        draws=read("draws", lambda draws: _draws(draws, model)),
        times=read("times", lambda times: _times(times, model)),
        dt=read("dt", lambda dt: read_step(dt, "dt")),
        noise="rows" if arguments.flag(given.get("noise", False), "noise") else "",
    )
    if options.dt is not None and not (options.method and METHODS[options.method].stepped):
        raise error(
            Code.CALL, "dt is the step of the method binomial", hint="add --method binomial, or leave it out"
        )
    if options.noise and not model.data:
        hint = "add a line such as %data: cases ~ poisson(incidence('infection'))"
        raise error(Code.CALL, "--noise simulates the model's %data, and it has none", hint=hint)
    if options.times is not None and options.until is not None and options.until < options.times[-1]:
        raise error(Code.CALL, f"the time {options.times[-1]:g} comes after the end, {options.until:g}")
    limits.check(min(options.total_runs, 10**300), limits.RUNS, "runs")
    return options


def read_params(given: object, model: RuleModel) -> dict[str, float]:
    return {
        name: arguments.number(value, f"the value of {name}", model.calendar)
        for name, value in arguments.by_name(given, "params").items()
    }


def read_sweep(given: object, params: Mapping[str, float], model: RuleModel) -> dict[str, Floats]:
    sweep = {name: _swept(name, each, model) for name, each in arguments.by_name(given, "sweep").items()}
    for name in sweep:
        if name in params:
            raise error(Code.CALL, f"{name} is both set and swept", hint="leave one of the two out")
    return sweep


def _record(given: object, model: RuleModel) -> tuple[str, ...]:
    names = arguments.names(given, "record")
    known = dict.fromkeys(rule.name for rule in model.rules if rule.name)
    if not known:
        hint = "put a name in quotes before the rule, such as 'infection'"
        raise error(Code.CALL, "only a rule with a name can be recorded, and none has one", hint=hint)
    return tuple(arguments.choice(name, "rule", known) for name in names)


def _times(given: object, model: RuleModel) -> Floats:
    items = arguments.values(given, "times", "a list of times or dates")
    return np.unique(snap(np.array([read_until(each, model, "each of the times") for each in items])))


def read_until(given: object, model: RuleModel, what: str = "until") -> float:
    until = arguments.number(given, what, model.calendar)
    if not 0 <= until < math.inf:
        hint = f"the model starts on {model.start}" if model.start and until < 0 else ""
        raise wrong(what, "a finite time, 0 or later", given, hint)
    return until


def _draws(given: object, model: RuleModel) -> int | Draws:
    # This import loads the readers of data files, which most runs do not need.
    from epika._draw_tables import read_draws

    return read_draws(given, model)


def read_step(given: object, what: str = "step") -> float:
    step = arguments.number(given, what)
    if not 0 < step < math.inf:
        raise wrong(what, "a finite number above 0", given)
    return step


def _tolerance(given: object) -> float:
    tolerance = arguments.number(given, "tolerance")
    if not 0 < tolerance < 1:
        raise wrong("tolerance", "above 0 and below 1", given)
    return tolerance


def _swept(name: str, given: object, model: RuleModel) -> Floats:
    what = f"the sweep of {name}"
    items = arguments.values(given, what, "a list of values")
    values = [arguments.number(item, f"each value in {what}", model.calendar) for item in items]
    arguments.distinct(values, what)
    return np.array(values)


def read_scenarios(given: object, model: RuleModel) -> tuple[str, ...]:
    names = arguments.names(given, "scenario")
    for parts in map(model.parts_of, names):
        arguments.distinct(
            [arguments.choice(each, "scenario", (BASELINE, *model.scenarios)) for each in parts],
            "a sum of scenarios",
        )
    return names


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def timeline_of(scenario: str) -> str | None:
    """Returns the compiler's name for a scenario, which is None for the baseline."""
    return None if scenario == BASELINE else scenario
