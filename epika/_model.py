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
    """Reads and checks a model, from its files or from the name of a bundled model.

    Args:
        *model: One or more paths or names of bundled models, which together make one model.
        params: Values that replace the model's own, by the name of the variable. They apply before the model
            is compiled, so they may change its structure, such as the number of stages in a delay.
        links: The edges of each contact network that `%links` declares, as a networkx graph or a list of
            pairs.
        data: The observations of each `%data` named, in place of its file. Each is a path, a data frame, a
            dict of columns, or a pair of times and values.

    Returns:
        The model, ready to run.

    Raises:
        EpikaError: If a file cannot be read, or the model or its data have an error.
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
    """Reads and checks a model that is given as text.

    Args:
        text: The text of the model. Any data files that it names are relative to the current folder.
        params: Values that replace the model's own, as in `load`.
        links: The edges of each contact network, as in `load`.
        data: The observations of each `%data` named, as in `load`.
        name: What results and error messages call the model.

    Returns:
        The model, ready to run.

    Raises:
        EpikaError: If the model or its data have an error.
    """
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
    """A model that has been read and checked. Get one from `load` or `parse`.

    A model never changes, and it can be pickled. Keep it between runs, because it holds on to the machine
    code that it has compiled.

    Wherever a method takes the value of a variable or a time, that may be a number, text such as "1/7", or in
    a model with `%start`, a date.
    """

    def __init__(self, builds: Builds) -> None:
        if not isinstance(builds, Builds):
            raise error(Code.CALL, "a Model comes from epika.load or epika.parse")
        self._builds = builds

    @property
    def name(self) -> str:
        """The name that results and plots give the model."""
        return self._builds.base.model.name

    @property
    def digest(self) -> str:
        """The SHA-256 hash of the model's text, its data and the `params` that it was loaded with."""
        return self._builds.base.model.digest

    @property
    def observables(self) -> tuple[str, ...]:
        """The names of what a run reports. A model with no `%obs` reports every species and token."""
        return self._builds.base.columns()

    @property
    def parameters(self) -> dict[str, float]:
        """The starting value of each variable that does not depend on a count of agents."""
        return constant_values(self._builds.base.model)

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of the scenarios that the model declares. "baseline" can always be run too."""
        return self._builds.base.model.scenarios

    @property
    def start(self) -> datetime.date | None:
        """The date of time 0, which `%start` gives, or None if the model has no dates."""
        return self._builds.base.model.start

    @property
    def time_unit(self) -> str | None:
        """The unit of time that `%time` names. If it is None, dates are counted in days."""
        return self._builds.base.model.time_unit

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """The warnings that the model's text and data gave when it was loaded."""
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
            method: "ode", "ssa", "leap", "agents" or "binomial". The default is the first of the first four
                that can run the model as asked, except that a model with bonds runs under "agents".
            until: The time or date at which the run ends. The default is the model's `%until`, or else 100.
            step: The time between rows of the output. It does not affect what happens in the run.
            runs: The number of stochastic runs for each scenario, point of the sweep and draw.
            seed: The seed of the random numbers. By default one is drawn, and the result records it.
            params: Values that replace the model's own, by the name of the variable.
            sweep: A list of values for each variable named. Every combination of them is run.
            scenario: The name of a scenario, or a list of names to run side by side. "baseline" is the model
                with no scenario, and "a+b" applies two at once.
            observe: The observables to report. The default is all of them.
            summary: Whether to report the mean, the standard deviation and quantiles over the draws and runs,
                in place of each run.
            rt: Whether to add the column `Rt`, the instantaneous reproduction number. The model needs an
                `%infected` line.
            record: The names of rules whose every firing is to be listed in `Result.events`. This needs the
                method "agents".
            threads: The number of threads, by default one for each core. It does not affect the results.
            tolerance: The relative tolerance of "ode", or the accuracy of "leap". Smaller is more accurate.
            client: A Dask client, or the address of a Dask scheduler, on which to run. It does not affect the
                results.
            draws: The parameter sets to run. Give a number to draw that many from the priors. Or give a table
                with one set in each row, as a path, a `Fit`, a data frame or a dict of arrays.
            times: The times or dates of the rows, in place of `step`. Without `until`, the run ends at the
                last of them, but a model with outcomes runs at least to its usual end.
            dt: The time step of the method "binomial". The default is 1.
            noise: Whether to add a column of simulated observations for each `%data`.

        Returns:
            The value of each observable over time, in each run.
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
        """Starts a simulation that can be advanced in pieces, inspected, copied and changed.

        The arguments `method`, `until`, `seed`, `params`, `threads`, `tolerance` and `dt` are as in `run`.

        Args:
            runs: The number of runs. Even "ode" can have several, since `Simulation.set` can give each run
                its own values.
            scenario: The name of one scenario. The default is the baseline.

        Returns:
            The simulation, paused at time 0.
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
        """Measures how much of the uncertainty in each outcome comes from each variable that has a prior.

        The arguments `method`, `until`, `step`, `seed`, `params`, `threads`, `tolerance`, `dt` and `client`
        are as in `run`.

        Args:
            samples: The size of the base sample, which is rounded up to a power of two. With k priors,
                `samples * (k + 2)` parameter sets are run.
            runs: The number of stochastic runs of each parameter set. Their outcomes are averaged.
            scenario: The name of one scenario. The default is the baseline.

        Returns:
            The Sobol indices and the partial rank correlation for each outcome and variable.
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
        """Searches for the values of some variables that give the best outcome within some limits.

        The objective and the limits are formulas of outcomes and variables. With `draws` or `runs`, a name in
        them stands for its mean, and "quantile(height, 0.95)" stands for a quantile.

        The arguments `method`, `draws`, `until`, `step`, `runs`, `seed`, `params`, `threads`, `tolerance`,
        `dt` and `client` are as in `run`.

        Args:
            vary: The lowest and the highest value to try, for each variable named.
            minimize: The objective to make as small as possible. Give either this or `maximize`.
            maximize: The objective to make as large as possible.
            subject_to: A limit such as "height <= 5e4", or a list of limits.
            scenario: The name of one scenario. The default is the baseline.

        Returns:
            The best values found, and what a fresh run with them gives.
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
        """Computes the log-likelihood of the model's `%data` at one set of values.

        The arguments `seed`, `dt`, `tolerance` and `threads` are as in `run`.

        Args:
            method: "ode" computes the likelihood, and "ssa", "leap" and "binomial" estimate it with a
                particle filter. The default is "ode" if it can fit the model, and otherwise "ssa".
            params: Values that replace the model's own, by the name of the variable.
            gradient: Whether to compute the gradient too. This needs the method "ode".
            particles: The number of particles in the filter. The default is enough to give a standard error
                near 1 or less.
            scenario: The scenario under which the data arose. The default is the baseline.

        Returns:
            The log-likelihood, and the part of it that each row of the data contributes.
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
        """Fits the variables that have a `%prior` to the model's `%data`.

        The arguments `seed`, `dt`, `tolerance`, `threads` and `client` are as in `run`.

        Args:
            method: "ode", "ssa", "leap" or "binomial". The default is "ode" if it can fit the model, and
                otherwise "ssa".
            estimate: "posterior" for draws from the posterior, "mle" for the maximum likelihood estimate, or
                "map" for the posterior mode.
            chains: The number of Markov chains. The default is 4.
            draws: The number of draws to keep from each chain. The default is 1000.
            warmup: The number of draws that each chain first makes and discards, while the sampler adapts.
                The default is half of `draws`, but at least 200 and at most 1000.
            thin: The number of steps of the sampler for each draw. The default is 1 for NUTS, and grows with
                the number of unknowns for Metropolis-Hastings.
            target_accept: The acceptance rate that NUTS aims at. The default is 0.8.
            starts: The number of starting points in the search for an optimum. The default is 8, or 4 under a
                stochastic method.
            particles: The number of particles in each filter, under a stochastic method. The default is
                enough to give the log-likelihood a standard deviation near 1 or less.
            params: Values that replace the model's own. A variable named here is held fixed, and not fitted.
            scenario: The scenario under which the data arose. The default is the baseline.

        Returns:
            The estimates, the draws and the checks of convergence. A fit that has not converged is returned
                too, with a warning.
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
        """Runs the draws of a fit past the end of the data, and simulates observations for each `%data`.

        Under a stochastic method, each run is one particle of a particle filter. It follows the data up to
        their last row, and runs freely from there.

        The arguments `step`, `times`, `params`, `observe`, `summary`, `runs`, `seed`, `dt`, `tolerance`,
        `threads` and `client` are as in `run`.

        Args:
            method: The method that the fit used. The default is as in `fit`.
            draws: The parameter sets, as the path of a saved fit, a `Fit`, a data frame or a dict of arrays.
                A single set is run 200 times, unless `runs` is above 1.
            until: The time or date at which the forecast ends. The default is the model's `%until` if that
                comes after the data, and otherwise 1.5 times the time of their last row.
            scenario: The scenario to forecast, or a list of them. The default is `fitted`.
            fitted: The scenario under which the data arose. The default is the baseline.
            particles: The number of particles in each filter, as in `fit`.

        Returns:
            The runs from time 0 onwards, with a column of simulated observations for each `%data`.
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
        """Computes R0, the growth rate and the probability of extinction, without simulating.

        The model needs an `%infected` line. Its variables are taken at their values at time 0.

        Args:
            params: Values that replace the model's own, by the name of the variable.
            sweep: A list of values for each variable named. Every combination of them is analysed.
            critical: The name of a variable, to find the value of it at which R0 crosses 1.
            scenario: The name of one scenario. Only what it does at time 0 counts.

        Returns:
            The numbers that describe the start of an outbreak.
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
        """Finds the steady state that the model's differential equations approach from its initial state.

        The whole timeline acts on the way there.

        Args:
            params: Values that replace the model's own, by the name of the variable.
            sweep: A list of values for each variable named. Every combination of them is analysed.
            scenario: The name of one scenario. The default is the baseline.

        Returns:
            The value of each observable at the equilibrium, and whether it is stable.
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
        """Translates the model for another tool.

        Args:
            format: "kappa", "sbml" or "python".
            params: Values that replace the model's own, by the name of the variable.
            scenario: The name of one scenario. The default is the baseline.
            until: The time or date at which a run ends. The default is the model's `%until`, or else 100.

        Returns:
            The text of the exported file.
        """
        text, found = export_text(self._builds, format, params=params, scenario=scenario, until=until)
        _warn(found)
        return text

    def reactions(self) -> list[str]:
        """Returns the reactions that the rules compile to, as the lines that `epika show` prints."""
        from epika.compiler.printing import reaction_lines

        return list(reaction_lines(self._builds.base.network))

    def odes(self) -> Odes:
        """Returns the model's differential equations as sympy expressions."""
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
