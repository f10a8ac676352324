"""The `Fit` that `Model.fit` returns."""

from __future__ import annotations

import json
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epika import _arguments as arguments
from epika._arguments import Value
from epika._draw_tables import FIT_FORMAT_VERSION
from epika._fit.estimates import Estimates
from epika._fit.forecast import forecast
from epika._options import BASELINE, read_options
from epika._output import display, tables
from epika._output.data import Column, EventData, as_metadata, headings, parameters_json
from epika._output.report import json_ready
from epika._result import Result
from epika._running.plan import make_plan
from epika._running.simulate import simulate
from epika._version import VERSION
from epika.compiler.ir.arrays import Floats
from epika.dsl.diagnostics import EpikaWarning

if TYPE_CHECKING:
    import pandas
    from distributed import Client
    from matplotlib.figure import Figure

_MOST_DERIVED = 8  # in the table


class Fit(Estimates):
    """A model fitted to data, which `Model.fit` returns. Printing it shows a table of the estimates.

    `estimate`, `draws`, `ess` and `rhat` are looked up by name, as in `fit.estimate["beta"]`. They hold each
    unknown, and each variable that is computed from the unknowns, such as R0.

    Attributes:
        estimate: The posterior mean of each variable, or its value at the optimum.
        draws: The draws of each variable, as an array with the axes chain and draw. An optimum is a single
            draw.
        ess: The bulk effective sample size of each variable. It is NaN for an optimum.
        rhat: The rank-normalised R-hat of each variable, which is near 1 if the chains agree. It is NaN for
            an optimum.
        loglik: The log-likelihood at `estimate`.
        converged (bool): Whether the fit passed every check of convergence.
        interrupted (bool): Whether Ctrl-C stopped the chains early.
        warnings: The reasons to doubt the fit, each with a hint on what to do.
        notes: Sentences that say how the fit was made.
        unknowns (tuple[str, ...]): The names of the variables that were fitted.
        kind (str): "posterior", "mle" or "map".
        model (str): The name of the model.
        method (str): The method by which the model was run.
        particles (int | None): The number of particles in each filter, or None under "ode".
        seed (int): The seed of the random numbers.
    """

    def forecast(
        self,
        *,
        until: Value | None = None,
        step: float = 1,
        times: Iterable[Value] | None = None,
        scenario: str | Sequence[str] | None = None,
        params: Mapping[str, Value] | None = None,
        observe: str | Sequence[str] | None = None,
        summary: bool = False,
        draws: int | None = None,
        runs: int = 1,
        seed: int | None = None,
        threads: int | None = None,
        client: Client | str | None = None,
    ) -> Result:
        """Runs this fit past the end of the data, with the method and the fixed values that it used.

        The arguments `until`, `step`, `times`, `observe`, `summary`, `runs`, `threads` and `client` are as in
        `Model.forecast`.

        Args:
            scenario: The scenario to forecast, or a list of them. The default is that of the fit.
            params: Further values that replace the model's own.
            draws: The number of the fit's draws to run, which are evenly spaced. The default is all.
            seed: The seed of the random numbers. The default is that of the fit.

        Returns:
            The runs from time 0 onwards, with a column of simulated observations for each `%data`.
        """
        given, own = dict(locals()), self._options
        given |= {
            "method": self.method,
            "tolerance": own.tolerance,
            "dt": own.dt,
            "draws": self._thinned(draws),
            "params": {**own.params, **arguments.by_name(params, "params")},
            "seed": self.seed if seed is None else seed,
            "scenario": scenario or own.scenarios,
            "fitted": own.scenarios[0],
            "particles": self.particles,
        }
        result, found = forecast(self._builds, given)
        for each in found:
            warnings.warn(str(each), EpikaWarning, stacklevel=2)
        return result

    def _thinned(self, most: object = None) -> dict[str, Floats]:
        values = self._values.reshape(-1, len(self.unknowns))
        kept = (
            slice(None)
            if most is None
            else np.unique(np.linspace(0, len(values) - 1, arguments.whole(most, "draws", 2)).astype(int))
        )
        return dict(zip(self.unknowns, values[kept].T, strict=True))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draws the data over their predictive intervals, and each posterior beside its prior.

        `path` is the PNG, SVG or PDF file to write. With no path, the figure opens in pyplot.

        Returns:
            The matplotlib figure.
        """
        from epika._output.fit_plots import Marginal, plot_fit

        model, own = self._surface.model, self._options
        draws = {name: np.resize(each, 600) for name, each in self._thinned(600).items()}
        times = sorted({time for data in model.data.values() for time in data.times if time >= 0})
        given = {
            "method": self.method,
            "draws": draws,
            "times": times,
            "until": self._found.problem.until,
            "seed": self.seed,
        }
        options = read_options(model, given | {"params": own.params, "scenario": own.scenarios, "dt": own.dt})
        result, _ = simulate(
            make_plan(self._builds, replace(options, noise="data", observe=(), tolerance=own.tolerance))
        )
        priors = dict(zip(self.unknowns, self._surface.priors.at(self._found.priors)[0].T, strict=True))
        marginals = [
            Marginal(
                name,
                self.draws[name],
                priors[name] if self.kind != "mle" else None,
                self._shown_interval(name),
            )
            for name in self.unknowns
        ]
        return plot_fit(self._title(), self._verdict(), result, marginals, path)

    def _title(self) -> str:
        what = {"posterior": "Posterior", "mle": "Maximum likelihood", "map": "Posterior mode"}[self.kind]
        scenario = "" if self._options.scenarios[0] == BASELINE else f" ({self._options.scenarios[0]})"
        chains, draws = self._points.shape[:2]
        size = (
            f"{chains} chains of {draws:,} draws"
            if self.kind == "posterior"
            else f"{len(self._found.optima)} starts"
        )
        return f"{what} of {self.model}{scenario} by {self.method}, {size}, seed {self.seed}"

    def _verdict(self) -> str:
        if not self.converged:
            return f"The fit has not converged: {self.warnings[0].message}."
        return "The fit has converged" + (", but see the warnings." if self.warnings else ".")

    def _shown_interval(self, name: str) -> tuple[float, float]:
        return (math.nan,) * 2 if self.particles and self.kind != "posterior" else self.interval(name)

    def _rows(self) -> Iterator[dict[str, Any]]:
        derived = [name for name in self._names[len(self.unknowns) :] if "[" not in name]
        variables = self._surface.model.variables
        for name in (*(name for name in variables if name in self.unknowns), *derived[:_MOST_DERIVED]):
            row = {"name": name, "estimate": self.estimate[name]}
            if self.kind == "posterior":
                row["sd"] = float(self.draws[name].std(ddof=1)) if self._points[..., 0].size > 1 else math.nan
            if self.kind == "posterior" or not self.particles:
                row["low"], row["high"] = self.interval(name)
            if self.kind == "posterior":
                row |= {"ess": self.ess[name], "rhat": self.rhat[name]}
            elif not self.particles:
                row["open"] = " and ".join(np.array(["low", "high"])[list(self.is_open(name))].tolist())
            yield row

    def _shown(self) -> display.Table:
        spelt: dict[str, Callable[[Any], str]] = {
            "name": str,
            "open": str,
            "ess": "{:,.0f}".format,
            "rhat": "{:.3f}".format,
        }
        rows = list(self._rows())
        keys = [key for key in rows[0] if key != "open" or any(row[key] for row in rows)]
        titles = {
            "name": "",
            "low": "2.5%",
            "high": "97.5%",
            "ess": "ESS",
            "rhat": "R-hat",
            "open": "open end",
        }
        titles |= (
            {"estimate": "mean"} if self.kind == "posterior" else {"low": "95% profile from", "high": "to"}
        )
        cells = [[spelt.get(key, display.rounded)(row[key]) for key in keys] for row in rows]
        return display.Table([titles.get(key, key) for key in keys], cells)

    def _sentences(self) -> list[str]:
        at = "the posterior mean" if self.kind == "posterior" else "the optimum"
        return [
            f"The log-likelihood at {at} is {self.loglik:.{2 if self.particles else 4}f}.",
            *self.notes,
            self._verdict(),
        ]

    def __repr__(self) -> str:
        return "\n".join([self._title(), "", *display.aligned(self._shown()), "", *self._sentences()])

    def _repr_html_(self) -> str:
        paragraphs = map(display.html_paragraph, self._sentences())
        return display.html_block(self._title(), display.html_table(self._shown(), "left"), *paragraphs)

    def to_json(self) -> str:
        """Returns the estimates and the checks of convergence as JSON, with null for NaN and infinity."""
        keys = ("model", "method", "kind", "seed", "particles", "converged", "loglik", "notes")
        fields = {key: getattr(self, key) for key in keys} | {"table": tuple(self._rows())}
        return json.dumps(
            json_ready(fields | {"warnings": [each.message for each in self.warnings]}), indent=2
        )

    def _provenance(self) -> dict[str, str]:
        facts = {
            "fit_format": FIT_FORMAT_VERSION,
            "version": VERSION,
            "model": self.model,
            "digest": self._builds.base.model.digest,
            "method": self.method,
            "estimate": self.kind,
            "unknowns": json.dumps(self.unknowns),
            "parameters": parameters_json(self._builds.values_set(self._options.params)),
            "scenarios": json.dumps(self._options.scenarios),
            "seed": self.seed,
            "particles": self.particles,
            "dt": self._options.dt,
            "tolerance": self._options.tolerance,
            "converged": json.dumps(self.converged),
        }
        return as_metadata(facts)

    def _table(self) -> EventData:
        chain, draw = np.indices(self._points.shape[:2], np.int32).reshape(2, -1)
        density = self._statistics.get("lp", np.array([self._found.optima[0].density])).ravel()
        own = dict(zip(("chain", "draw", "lp"), map(Column, (chain, draw, density)), strict=True))
        added = dict(zip(headings(list(own), set(self.unknowns)), own.values(), strict=True))
        return EventData(
            added | {name: Column(each) for name, each in self._thinned().items()}, self._provenance()
        )

    def to_pandas(self) -> pandas.DataFrame:
        """Returns the draws as a data frame, with a row for each draw.

        The columns are `chain`, `draw`, the log density `lp`, and the unknowns.
        """
        return tables.data_frame(self._table())

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes the table of `to_pandas` to `path` as CSV, which `draws=` and `--draws` can read."""
        tables.write(self._table(), path, "csv")

    def to_parquet(self, path: str | os.PathLike[str]) -> None:
        """Writes the table of `to_pandas` to `path` as Parquet, with metadata on how it was made."""
        tables.write(self._table(), path, "parquet")

    def to_netcdf(self, path: str | os.PathLike[str]) -> None:
        """Writes the fit to `path` as a NetCDF file that ArviZ can read.

        It holds the draws, the sampler's statistics, the data and the pointwise log-likelihood.
        """
        arguments.extra("netCDF4", "netcdf", "writing NetCDF")
        from epika._output.fit_netcdf import write_fit

        surface = self._surface
        draws = {name: self.draws[name] for name in self._names}
        write_fit(
            path,
            surface.model,
            self._provenance(),
            draws,
            self._statistics,
            surface.by_row(self._pointwise()),
        )

    def _pointwise(self) -> Floats:
        if self._terms is not None:
            return self._terms
        if not self._found.problem.with_gradient or self.kind != "posterior":
            return self._scores[0].terms[None, None, :, 0]
        terms = np.empty((*self._points.shape[:2], len(self._surface.filter.terms.values)))
        for place in np.ndindex(terms.shape[:2]):
            self._surface.value_and_gradient(self._points[place])
            terms[place] = self._surface.posterior.scoring.scores[:, 0]
        return terms
