"""The numbers of a fit: its draws, estimates and intervals, and its verdict."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from epika import _arguments as arguments
from epika._builds import Builds
from epika._fit import checks
from epika._fit.optimum import End, profile_end
from epika._fit.problem import TOLERANCE, Surface, generator_of
from epika._fit.search import Search
from epika._options import Options
from epika._output.report import Named
from epika.backends.inference.faults import dominant_term
from epika.backends.inference.particles import Score
from epika.backends.runtime.simulation import Monitor
from epika.compiler.analysis.dependence import is_steady, variables_in
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import at_start_of_each
from epika.compiler.ir.expr import Expr, Var
from epika.compiler.lower.priors import ranges
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, error

_FURTHEST = 12.0  # A logarithm or a logit that has moved so far is at the end of its range.


class _ByName(Named[Any]):
    """Computes an item for each variable when it is first read. `b` stacks its members along a last axis."""

    def __init__(self, names: Iterable[str], item: Callable[[str], Any]) -> None:
        super().__init__("variable of the fit", dict.fromkeys(names))
        self._item = item

    def __getitem__(self, name: str) -> Any:
        if name not in self._items and (
            members := [each for each in self._items if arguments.base_name(each) == name]
        ):
            return np.stack([self[each] for each in members], axis=-1)
        if super().__getitem__(name) is None:
            self._items[name] = self._item(name)
        return self._items[name]

    def __repr__(self) -> str:
        return repr(dict(self))


class Estimates:
    """The public `Fit` adds forecasts, plots, tables and files."""

    def __init__(
        self,
        builds: Builds,
        options: Options,
        seed: int,
        found: Search,
        points: Floats,
        statistics: Mapping[str, Floats] | None = None,
        terms: Floats | None = None,
    ) -> None:
        if not isinstance(builds, Builds):
            raise error(Code.CALL, "a Fit comes from Model.fit")
        problem = found.problem
        self._builds, self._options, self._found = builds, replace(options, cluster=None), found
        self._points, self._statistics, self._terms = points, statistics or {}, terms
        self._ends: dict[tuple[str, float], tuple[End, End]] = {}
        self._highest = found.optima[0].density
        self.model, self.method, self.kind = builds.base.model.name, problem.method, problem.estimate
        self.seed, self.unknowns, self.particles = seed, problem.unknowns, problem.particles or None
        self.converged, self.interrupted = False, False
        self.warnings: tuple[Diagnostic, ...] = ()
        self.notes: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out what is computed on demand, some of which holds machine code."""
        return {
            key: each
            for key, each in vars(self).items()
            if not isinstance(getattr(Estimates, key, None), cached_property)
        }

    @cached_property
    def _surface(self) -> Surface:
        return Surface(self._builds, self._found.problem, Monitor())

    @cached_property
    def _names(self) -> list[str]:
        model, given = self._surface.model, {*self.unknowns, *self._found.problem.fixed}
        steady = (name for name in model.variables if name not in given and is_steady(model, [Var(name)]))
        return [
            *self.unknowns,
            *(name for name in steady if variables_in(model, [Var(name)]) & {*self.unknowns}),
        ]

    def _at(self, name: str, values: Floats) -> Floats:
        """Returns a variable, given the unknowns along a last axis."""
        known: dict[Expr, Any] = {
            Var(key): np.float64(each) for key, each in self._found.problem.fixed.items()
        }
        known |= zip(map(Var, self.unknowns), np.moveaxis(values, -1, 0), strict=True)
        return np.broadcast_to(
            at_start_of_each(self._surface.model, Var(name), known), values.shape[:-1]
        ).copy()

    @cached_property
    def _values(self) -> Floats:
        return self._surface.priors.at(self._points.reshape(-1, len(self.unknowns)))[0].reshape(
            self._points.shape
        )

    @cached_property
    def draws(self) -> Mapping[str, Floats]:
        return _ByName(self._names, lambda name: self._at(name, self._values))

    @cached_property
    def estimate(self) -> Mapping[str, Any]:
        return _ByName(self._names, lambda name: float(self.draws[name].mean()))

    @cached_property
    def _mixing(self) -> Mapping[str, Any]:
        sampled = self.kind == "posterior"
        return _ByName(
            self._names, lambda name: checks.mixing(self.draws[name]) if sampled else (math.nan,) * 2
        )

    @cached_property
    def ess(self) -> Mapping[str, Any]:
        return _ByName(self._names, lambda name: self._mixing[name][0])

    @cached_property
    def rhat(self) -> Mapping[str, Any]:
        return _ByName(self._names, lambda name: self._mixing[name][1])

    @cached_property
    def _scores(self) -> list[Score]:
        """Those of the data at the estimate, of which there are several from a filter."""
        problem, generator = self._found.problem, generator_of(self.seed, 6)
        if not problem.stochastic and self._options.tolerance is None:
            problem = replace(problem, request=replace(problem.request, tolerance=TOLERANCE))
        surface = Surface(self._builds, problem, Monitor(), self._options.threads)
        centre = self._values.mean(axis=(0, 1))
        try:
            return [surface.score(centre, generator) for _ in range(16 if problem.stochastic else 1)]
        except EpikaError:  # The mean of several peaks can lie where the model fails.
            return []

    @property
    def loglik(self) -> float:
        totals = [each.total for each in self._scores] or [math.nan]
        with np.errstate(invalid="ignore"):
            return float(np.logaddexp.reduce(totals) - math.log(len(totals)))

    def interval(self, name: str, level: float = 0.95) -> tuple[Any, Any]:
        """Returns a credible interval from a posterior, or a profile interval around an optimum.

        A profile interval needs the method "ode". If the data do not fix one of its ends, that end is the end
        of the prior's range, which may be infinite. `is_open` says when this has happened.

        Args:
            name: An unknown, or a variable that is computed from the unknowns.
            level: The probability that the interval covers. A credible interval leaves equal tails.

        Returns:
            The lower and the upper end. For an indexed variable, each is a list over its members.
        """
        level, draws = self._level(level), self.draws[name]
        if self.kind == "posterior":
            return tuple(np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1)).tolist())
        if name not in self._names:
            ends = [self.interval(each, level) for each in self._names if arguments.base_name(each) == name]
            return tuple(np.transpose(ends).tolist())
        low, high = self._profile(name, level)
        return self._end(name, low, 0), self._end(name, high, 1)

    def is_open(self, name: str, level: float = 0.95) -> tuple[bool, bool]:
        """Tests whether the data fail to fix the ends of a profile interval.

        `name` and `level` are as in `interval`.

        Returns:
            Whether the lower end is open, and whether the upper end is.
        """
        if self.kind == "posterior":
            return False, False
        low, high = self._profile(
            arguments.choice(name, "variable of the fit", self._names), self._level(level)
        )
        return low.is_open, high.is_open

    @staticmethod
    def _level(given: object) -> float:
        level = arguments.number(given, "level")
        if not 0 < level < 1:
            raise arguments.wrong("level", "above 0 and below 1", given)
        return level

    def _range(self, name: str, values: Floats) -> Floats:
        given = dict(zip(self.unknowns, values.T, strict=True))
        return ranges(self._surface.model, given, self._found.problem.fixed)[:, self.unknowns.index(name)]

    def _profile(self, name: str, level: float) -> tuple[End, End]:
        if self._found.problem.stochastic:
            hint = 'for intervals, use estimate="posterior"'
            raise error(Code.CALL, "iterated filtering gives a best fit, and no interval", hint=hint)
        if (name, level) not in self._ends:
            surface, best = self._surface, self._found.optima[0]
            others = surface.priors.at(self._found.priors[:8])[0]
            # An unknown's coordinate follows it to the end of its range, unless that range moves.
            own = name in self.unknowns and ((ends := self._range(name, others)) == ends[:, :1]).all()

            def quantity(points: Floats) -> Floats:
                return (
                    points[:, self.unknowns.index(name)]
                    if own
                    else self._at(name, surface.priors.at(points)[0])
                )

            limits: Sequence[float | None] = None, None
            if own and np.isfinite(ends).any():
                usual = quantity(np.array([best.point, np.median(self._found.priors, axis=0)]))
                limits = usual.min() - _FURTHEST, usual.max() + _FURTHEST
            with np.errstate(all="ignore"):
                sides = zip((-1, 1), limits, strict=True)
                low, high = (profile_end(surface, best, quantity, level, *each) for each in sides)
            self._ends[name, level] = (low, high)
            self._highest = max(self._highest, low.highest, high.highest)
        return self._ends[name, level]

    def _end(self, name: str, end: End, side: int) -> float:
        values = self._surface.priors.at(end.point[None])[0]
        if end.is_open and name in self.unknowns:
            return float(self._range(name, values)[side, 0])
        value, centre = float(self._at(name, values)[0]), self.estimate[name]
        if end.is_open and abs(value) > 100 * abs(centre):
            return math.copysign(math.inf, value)
        return 0.0 if end.is_open and 1e6 * abs(value) < abs(centre) else value

    def _judge(
        self,
        faults: Sequence[Diagnostic],
        others: Sequence[Diagnostic],
        notes: Sequence[str],
        noisy: Sequence[Diagnostic],
    ) -> tuple[Diagnostic, ...]:
        """Records the verdict, and returns its warnings."""
        surface, found = self._surface, self._found
        worst = (
            dominant_term(surface.model, surface.filter.terms, each, self.particles or 0)
            for each in self._scores[:1]
        )
        self.converged, self.warnings = not faults, (*faults, *noisy, *others, *filter(None, worst))
        how = (
            [f"With {self.particles:,} particles, the log-likelihood has an sd of {found.noise:.2g}."]
            if self.particles
            else []
        )
        if found.reason:
            way = "Metropolis-Hastings" if self.kind == "posterior" else "Nelder and Mead's search"
            how.append(f"The fit used {way}, which needs no gradient, since {found.reason}.")
        self.notes = (*how, *notes)
        return self.warnings
