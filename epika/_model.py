"""The `Model` class, and `load` and `parse`, which create one."""

from __future__ import annotations

import dataclasses
import datetime
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epika import _arguments as arguments
from epika._arguments import Value
from epika._builds import Builds, load_builds
from epika._options import BASELINE, read_options, read_params, read_scenarios, read_until, timeline_of
from epika._result import Result
from epika._running.plan import default_until, make_plan
from epika._running.simulate import connected, simulate
from epika._simulation import Simulation
from epika._sources import check_data, check_graphs, read_graphs, read_sources, with_data
from epika._study.evaluation import Evaluator
from epika._sweep import Grid, Group
from epika.backends.exports import FORMATS
from epika.backends.methods import METHODS
from epika.compiler.front.links import SourceWithGraphs
from epika.compiler.ir.evaluate import constant_values
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Diagnostic, EpikaWarning, Source, error, listing
from epika.dsl.files import tidy

if TYPE_CHECKING:
    from distributed import Client

    from epika._analysis import Analysis
    from epika._fit.fit import Fit
    from epika._fit.likelihood import Likelihood
    from epika._study.equilibrium import Equilibrium
    from epika._study.optimum import Optimum
    from epika._study.sensitivity import Sensitivity
    from epika.compiler.printing import Odes

_Path = str | os.PathLike[str]
_Draws = int | _Path | Mapping[str, Any] | Any
_Data = Mapping[str, Any]
_Links = Mapping[str, Iterable[Any]]


def load(
    *model: _Path | Sequence[_Path],
    params: Mapping[str, Value] | None = None,
    links: _Links | None = None,
    data: _Data | None = None,
) -> Model:
    """Compiles a bundled model by its name, or one or more files. `params` replace the model's own values.

    `links` gives declared links their edges, each from a networkx graph or a list of pairs. `data` gives
    or replaces the file of each `%data` that it names: a path, a data frame, or a pair of times and values.
    """
    names = [name for each in model for name in (each if isinstance(each, list | tuple) else [each])]
    return _compile(read_sources(names), params, links, data)


def parse(
    text: str,
    *,
    params: Mapping[str, Value] | None = None,
    links: _Links | None = None,
    data: _Data | None = None,
    name: str = "model",
) -> Model:
    """Compiles a model's text. Its data files are relative to the current folder; errors call it `name`."""
    if not isinstance(text, str):
        raise arguments.wrong("a model's text", "a string", text, "for a file, use epika.load")
    limits.check(len(text), limits.MODEL_BYTES, "characters in the model")
    return _compile([Source(arguments.name(name, "name"), tidy(text), Path.cwd())], params, links, data)


def _compile(sources: Sequence[Source], params: object, links: object, data: object) -> Model:
    graphs = read_graphs(links)
    if graphs:
        sources = [SourceWithGraphs(source.name, source.text, source.folder, graphs) for source in sources]
    builds = load_builds(with_data(sources, data), params)
    check_data(builds.base.model, builds.sources)
    _warn([*builds.base.model.warnings, *check_graphs(builds.base.model, graphs)], stacklevel=4)
    return Model(builds)


def _warn(found: Iterable[Diagnostic], stacklevel: int = 3) -> None:
    for each in found:
        warnings.warn(str(each), EpikaWarning, stacklevel=stacklevel)


class Model:
    """A checked model, from `load` or `parse`. It never changes, and keeps its kernels for later runs."""

    def __init__(self, builds: Builds) -> None:
        if not isinstance(builds, Builds):
            raise error(Code.CALL, "a Model comes from epika.load or epika.parse")
        self._builds = builds

    @property
    def name(self) -> str:
        return self._builds.base.model.name

    @property
    def digest(self) -> str:
        """SHA-256 of the model's text and data, and of the values set when it was loaded."""
        return self._builds.base.model.digest

    @property
    def observables(self) -> tuple[str, ...]:
        """What a run reports. For a model with no `%obs`, that is every species and token."""
        return self._builds.base.columns()

    @property
    def parameters(self) -> dict[str, float]:
        """The value at the start of each variable that depends on no count."""
        return constant_values(self._builds.base.model)

    @property
    def scenarios(self) -> tuple[str, ...]:
        """Those that the model declares. `baseline` is always there too."""
        return self._builds.base.model.scenarios

    @property
    def start(self) -> datetime.date | None:
        return self._builds.base.model.start

    @property
    def time_unit(self) -> str | None:
        """The unit that `%time` names. With none, dates count in days."""
        return self._builds.base.model.time_unit

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return self._builds.base.model.warnings

    def run(
        self,
        method: str | None = None,
        *,
        until: Value | None = None,
        step: float = 1,
        runs: int = 1,
        seed: int | None = None,
        params: Mapping[str, Value] | None = None,
        sweep: Mapping[str, Iterable[Value]] | None = None,
        scenario: str | Sequence[str] | None = None,
        observe: str | Sequence[str] | None = None,
        summary: bool = False,
        rt: bool = False,
        record: str | Sequence[str] | None = None,
        threads: int | None = None,
        tolerance: float | None = None,
        client: Client | str | None = None,
        draws: _Draws | None = None,
        times: Iterable[Value] | None = None,
        dt: float | None = None,
        noise: bool = False,
    ) -> Result:
        """Simulates the model.

        Args:
            method: "ode", "ssa", "leap", "agents" or "binomial". By default, the first of the first four
                that can run the model as asked.
            until: The end time or date. By default the model's `%until`, else 100.
            step: The time between rows. It has no effect on what happens.
            runs: How many stochastic runs, in each scenario and at each point of the sweep.
            seed: By default one is drawn, and kept in the result.
            params: Values in place of the model's own.
            sweep: The values to try for each name. Every combination is run.
            scenario: One of the model's scenarios or "baseline", or a list to run side by side. "a+b" is
                both at once.
            observe: Only these observables.
            summary: The mean, sd and quantiles over draws and runs, in place of each run.
            rt: Adds the column `Rt`, the reproduction number in each row's state. It needs `%infected`.
            record: Rules whose every firing is listed in the result's `events`. It needs "agents".
            threads: By default, one for each core. It has no effect on the numbers.
            tolerance: The relative tolerance of "ode", or the accuracy of "leap".
            client: A Dask client, or a scheduler's address, to run on. It has no effect on the numbers.
            draws: A number of draws from the priors, or a table with a parameter set in each row, as a path,
                a `Fit`, a data frame or a dict of arrays.
            times: The times or dates of the rows, in place of `step`. By default the run ends at the last,
                or with outcomes, no earlier than the model's usual end.
            dt: The step of "binomial". By default it is 1.
            noise: Adds a column of simulated data for each `%data`.
        """
        given = dict(locals())
        with connected(client) as cluster:
            plan = make_plan(self._builds, read_options(self._builds.base.model, given, cluster))
            _warn(plan.warnings)
            result, late = simulate(plan)
        _warn(late)
        return result

    def simulation(
        self,
        method: str | None = None,
        *,
        until: Value | None = None,
        runs: int = 1,
        seed: int | None = None,
        params: Mapping[str, Value] | None = None,
        scenario: str | None = None,
        threads: int | None = None,
        tolerance: float | None = None,
        dt: float | None = None,
    ) -> Simulation:
        """Starts runs that can be advanced in pieces, looked at, copied and changed.

        The arguments mean what they do in `run`, except that there is one scenario, and "ode" can have
        several runs.
        """
        scenario = None if scenario is None else arguments.name(scenario, "scenario")
        options = read_options(self._builds.base.model, locals())
        alone = options.method is not None and not METHODS[options.method].stochastic
        plan = make_plan(
            self._builds, dataclasses.replace(options, runs=1 if alone else options.runs, step=1e300)
        )
        _warn(plan.warnings)
        return Simulation(plan, options.runs)

    def sensitivity(
        self,
        method: str | None = None,
        *,
        samples: int = 1024,
        until: Value | None = None,
        step: float = 1,
        runs: int = 1,
        seed: int | None = None,
        params: Mapping[str, Value] | None = None,
        scenario: str | None = None,
        threads: int | None = None,
        tolerance: float | None = None,
        dt: float | None = None,
        client: Client | str | None = None,
    ) -> Sensitivity:
        """Finds how much each variable with a prior drives each outcome.

        It runs `samples` times the number of those variables plus two, after rounding `samples` up to a power
        of two. With `runs`, an outcome stands for its mean. The other arguments mean what they do in `run`.
        """
        given = dict(locals())
        from epika._study.sensitivity import sensitivity

        with connected(client) as cluster:
            options = read_options(self._builds.base.model, given, cluster)
            indices, found = sensitivity(Evaluator(self._builds, options), samples)
        _warn(found)
        return indices

    def optimize(
        self,
        method: str | None = None,
        *,
        vary: Mapping[str, tuple[Value, Value]],
        minimize: str | None = None,
        maximize: str | None = None,
        subject_to: str | Sequence[str] = (),
        draws: _Draws | None = None,
        until: Value | None = None,
        step: float = 1,
        runs: int = 1,
        seed: int | None = None,
        params: Mapping[str, Value] | None = None,
        scenario: str | None = None,
        threads: int | None = None,
        tolerance: float | None = None,
        dt: float | None = None,
        client: Client | str | None = None,
    ) -> Optimum:
        """Searches the ranges in `vary` for the values that give the best objective within some limits.

        The objective and the limits, such as "height <= 5e4", are formulas of outcomes and variables. With
        `draws` or `runs`, a name stands for its mean, and "quantile(height, 0.95)" for a quantile. The other
        arguments mean what they do in `run`.
        """
        given = dict(locals())
        from epika._study.optimum import optimize

        with connected(client) as cluster:
            evaluator = Evaluator(self._builds, read_options(self._builds.base.model, given, cluster))
            best, found = optimize(evaluator, vary, minimize, maximize, subject_to)
        _warn(found)
        return best

    def loglik(
        self,
        method: str | None = None,
        *,
        params: Mapping[str, Value] | None = None,
        gradient: bool = False,
        particles: int | None = None,
        seed: int | None = None,
        scenario: str | None = None,
        dt: float | None = None,
        tolerance: float | None = None,
        threads: int | None = None,
    ) -> Likelihood:
        """The log-likelihood of the model's `%data`, at its own values or at `params`.

        Under "ode" it can come with its `gradient`. Under "ssa", "leap" and "binomial" it is from a particle
        filter, which by default has enough `particles` for a standard error near 1.
        """
        options = read_options(self._builds.base.model, locals())
        from epika._fit.likelihood import likelihood

        result, found = likelihood(self._builds, options, gradient, particles)
        _warn(found)
        return result

    def fit(
        self,
        method: str | None = None,
        *,
        estimate: str = "posterior",
        chains: int | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
        target_accept: float | None = None,
        starts: int | None = None,
        particles: int | None = None,
        seed: int | None = None,
        params: Mapping[str, Value] | None = None,
        scenario: str | None = None,
        dt: float | None = None,
        tolerance: float | None = None,
        threads: int | None = None,
        client: Client | str | None = None,
    ) -> Fit:
        """Fits each variable that has a `%prior`, and no value in `params`, to the model's `%data`.

        Args:
            method: "ode", "ssa", "leap" or "binomial". By default "ode" if it can fit the model, else "ssa".
            estimate: "posterior" for draws, "mle" for the maximum likelihood, or "map" for the mode.
            chains: By default 4.
            draws: How many to keep from each chain. By default 1000.
            warmup: How many to make before those. By default half as many, from 200 to 1000.
            thin: Keeps one in so many. By default 1 for NUTS, and more for Metropolis-Hastings.
            target_accept: The acceptance rate that NUTS aims at. By default 0.8.
            starts: The number of searches for an optimum. By default 8, or 4 with a filter.
            particles: By default, enough for the log-likelihood to have an sd near 1.
            scenario: The scenario under which the data arose. By default, the baseline.

        The other arguments mean what they do in `run`.
        """
        given = dict(locals())
        from epika._fit.fitting import fit

        with connected(client) as cluster:
            options = read_options(self._builds.base.model, given | {"draws": None}, cluster)
            result, found = fit(self._builds, options, given)
        _warn(found)
        return result

    def forecast(
        self,
        method: str | None = None,
        *,
        draws: _Draws,
        until: Value | None = None,
        step: float = 1,
        times: Iterable[Value] | None = None,
        scenario: str | Sequence[str] | None = None,
        fitted: str | None = None,
        params: Mapping[str, Value] | None = None,
        observe: str | Sequence[str] | None = None,
        summary: bool = False,
        runs: int = 1,
        particles: int | None = None,
        seed: int | None = None,
        dt: float | None = None,
        tolerance: float | None = None,
        threads: int | None = None,
        client: Client | str | None = None,
    ) -> Result:
        """Runs the `draws` of a fit past the end of the data, with simulated data for each `%data`.

        Under a stochastic method, each run is a particle of a filter: it follows the data up to their last
        row, and goes on from there. `fitted` names the scenario under which the data arose, if any. The other
        arguments mean what they do in `run` and `fit`.
        """
        given = dict(locals(), scenario=fitted if scenario is None else scenario)
        from epika._fit.forecast import forecast

        result, found = forecast(self._builds, given)
        _warn(found)
        return result

    def analyze(
        self,
        *,
        params: Mapping[str, Value] | None = None,
        sweep: Mapping[str, Iterable[Value]] | None = None,
        critical: str | None = None,
        scenario: str | None = None,
    ) -> Analysis:
        """R0, growth and the chance of extinction, from `%infected` and the values at time 0.

        Args:
            params: Values in place of the model's own.
            sweep: The values to try for each name. Every combination is analysed.
            critical: A variable, to find its value at which R0 crosses 1.
            scenario: One of the model's scenarios. Only what it does at time 0 counts.
        """
        from epika._theory.analyse import analyse

        analysis, found = analyse(
            self._builds, params=params, sweep=sweep, critical=critical, scenario=scenario
        )
        _warn(found)
        return analysis

    def equilibrium(
        self,
        *,
        params: Mapping[str, Value] | None = None,
        sweep: Mapping[str, Iterable[Value]] | None = None,
        scenario: str | None = None,
    ) -> Equilibrium:
        """The steady state that the ODE approaches from the model's start, once its timeline has acted.

        Args:
            params: Values in place of the model's own.
            sweep: The values to try for each name. Every combination is analysed.
            scenario: One of the model's scenarios. By default, the baseline.
        """
        from epika._study.equilibrium import equilibrium

        result, found = equilibrium(self._builds, params=params, sweep=sweep, scenario=scenario)
        _warn(found)
        return result

    def export(
        self,
        format: str,
        *,
        params: Mapping[str, Value] | None = None,
        scenario: str | None = None,
        until: Value | None = None,
    ) -> str:
        """The text of a file that another tool can run.

        Args:
            format: "kappa", "sbml" or "python".
            params: Values in place of the model's own.
            scenario: One of the model's scenarios. By default, the baseline.
            until: The end time or date. By default the model's `%until`, else 100.
        """
        text, found = export_text(self._builds, format, params=params, scenario=scenario, until=until)
        _warn(found)
        return text

    def reactions(self) -> list[str]:
        """The reactions that the rules compile to, as `epika show` prints them."""
        from epika.compiler.printing import reaction_lines

        return list(reaction_lines(self._builds.base.network))

    def odes(self) -> Odes:
        """The differential equations, in sympy: `states`, `parameters`, `rhs` and `jacobian`."""
        from epika.compiler.printing import Odes

        return Odes(self._builds.base.network)

    def __repr__(self) -> str:
        model = self._builds.base.model
        observables = listing(model.observables) if model.observables else "every species"
        scenarios = f"; scenarios: {listing(model.scenarios)}" if model.scenarios else ""
        return f"<Model {self.name}: {len(model.rules)} rules; observables: {observables}{scenarios}>"

    def _repr_html_(self) -> str:
        from epika._output.display import model_html

        return model_html(self._builds.base.model)


def export_text(
    builds: Builds, format: object, *, params: object, scenario: object, until: object
) -> tuple[str, list[Diagnostic]]:
    """Exports a model. Returns the text, and any warnings that loading the model did not already give."""
    writer, base = FORMATS[arguments.choice(format, "format", FORMATS)], builds.base
    build = builds.changed(base, read_params(params, base.model))
    chosen = BASELINE if scenario is None else arguments.name(scenario, "scenario")
    read_scenarios(chosen, build.model)
    point = Group(build, np.arange(1), {})
    end = default_until([point], Grid({})) if until is None else read_until(until, build.model)
    text, found = writer.export(build.compiled, timeline_of(chosen), end)
    every = dict.fromkeys((*build.model.warnings, *found))
    return text, [each for each in every if each not in base.model.warnings]
