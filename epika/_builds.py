"""Compiles a model, and caches the compiled forms that different structural parameters need."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import weakref
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from epika import _arguments as arguments
from epika.backends.methods import METHODS, Method, Request, Simulator
from epika.compiler.analysis.dependence import reached
from epika.compiler.compiled import Compiled
from epika.compiler.front import compile_model, setting_targets
from epika.compiler.ir.expr import Var
from epika.compiler.ir.model import Events, Fired, RuleModel, Token
from epika.compiler.ir.network import Network
from epika.compiler.ir.patterns import Count, Embeddings
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, Source, diagnostic, error

if TYPE_CHECKING:
    from epika.backends.inference.gradient.equations import Sensitivities
    from epika.backends.inference.particles import Filter

Settings = tuple[tuple[str, float], ...]
"""Variable values that are compiled into a model. If two set the same variable, the later one wins."""

_CACHE_SIZE = 32


@dataclass(frozen=True)
class RunRequest(Request):
    """A request, with what this package adds around the method's simulator."""

    rt: bool = False
    """Whether the reproduction number is added as a last column."""
    inputs: tuple[tuple[str, ...], ...] = ()
    """The groups of variables that a `Simulation` assigns. Each gets a timeline entry."""
    particles: int = 0
    """If it is not 0, each run is conditioned on the model's data, by a filter of this size."""
    fitted: str | None = None
    """The scenario under which those data arose."""


def refusal(fault: EpikaError) -> str:
    """Returns an error's first message and its location, on one line."""
    cause = fault.diagnostics[0]
    return cause.message + (f" ({cause.file}:{cause.line})" if cause.file else "")


def _compile(sources: Sequence[Source], values: Mapping[str, float]) -> RuleModel:
    """Compiles a model with `values` set, and warns if one of them makes an observable constant.

    A value replaces the observable's formula, so the warning needs a second compile without that value.
    """
    model = compile_model(sources, values)
    targets = {name: setting_targets(model, name) for name in values}
    others = {name: values[name] for name in values if set(targets[name]).isdisjoint(model.observables)}
    if len(others) == len(values):
        return model
    try:
        original = compile_model(sources, others)
    except EpikaError:
        return model
    found = constant_observable_warnings(original, (key for keys in targets.values() for key in keys))
    return dataclasses.replace(model, warnings=(*model.warnings, *found))


class Build:
    """A model compiled with one set of settings. It caches its checks and simulators."""

    def __init__(self, sources: Sequence[Source], settings: Settings) -> None:
        self.settings = settings
        self.model = _compile(sources, dict(settings))
        self.compiled = Compiled(self.model)
        model, compiled = self.model, self.compiled
        cached = functools.lru_cache(_CACHE_SIZE)

        @functools.cache  # It takes seconds to find that a network is too large.
        def no_network() -> EpikaError | None:
            try:
                _ = compiled.network
            except EpikaError as fault:
                return fault
            return None

        def usable(method: str) -> Method:
            if not METHODS[method].individual and (fault := no_network()):
                raise EpikaError(*fault.diagnostics)
            return METHODS[method]

        def check(method: str, scenario: str | None) -> tuple[Diagnostic, ...]:
            return usable(method).check(compiled, scenario)

        def structural(method: str) -> frozenset[str]:
            return usable(method).structural(compiled)

        @limits.gc_paused()
        def simulator(method: str, request: RunRequest) -> Simulator:
            if request.inputs:
                extended = compiled.with_inputs(request.inputs, structural(method))
                METHODS[method].check(extended, request.scenario)
                return METHODS[method].prepare(extended, request)
            if request.particles:
                from epika.backends.inference.forecast import after_the_data, conditioned

                later = after_the_data(compiled, request.scenario, request.fitted)
                prepared = conditioned(METHODS[method].prepare(later, request), request.particles)
            else:
                prepared = METHODS[method].prepare(compiled, request)
            if not request.rt:
                return prepared
            from epika.backends.theory.rt import with_rt

            return with_rt(prepared, compiled.network, request.scenario)

        def particle_filter(method: str, request: RunRequest) -> Filter:
            from epika.backends.inference.particles import Filter

            return Filter(cached_simulator(method, request))

        def sensitivities(request: RunRequest, unknowns: tuple[str, ...]) -> Sensitivities:
            from epika.backends.inference.gradient.equations import Sensitivities

            return Sensitivities(cached_simulator("ode", request), compiled.network, unknowns)

        def targets(name: str) -> tuple[str, ...]:
            try:
                return setting_targets(model, name)
            except EpikaError:
                # The compiler gives a better message, since it knows whether the name is a table or a series.
                compile_model(sources, {**dict(settings), name: 0})
                raise

        self.no_network = no_network
        """Returns the error that keeps the model from expanding to a reaction network, or None."""
        self.check = cached(check)
        self.structural = cached(structural)
        self.simulator = cached_simulator = cached(simulator)
        self.filter, self.sensitivities = cached(particle_filter), cached(sensitivities)
        self.targets = functools.cache(targets)
        """Returns the variables that a name sets: `v` sets every `v[...]`."""

    def columns(self, method: str | None = None) -> tuple[str, ...]:
        """Returns the names of the observables, or of the species and tokens if there are no observables."""
        if self.model.observables:
            return self.model.observables
        if self.model.individual and method in (None, "agents"):
            return tuple(METHODS["agents"].columns(self.compiled))
        fault = self.no_network()
        if fault and fault.code == Code.EXPLOSION.value:
            message = f"there are too many species to report them all: {refusal(fault)}"
            raise error(
                Code.EXPLOSION, message, hint="use fewer states, or add %obs lines and use --method agents"
            )
        return tuple(METHODS[method or ("agents" if fault else "ssa")].columns(self.compiled))

    @property
    def network(self) -> Network:
        """The reaction network, for display. Its errors do not suggest another method, since none helps."""
        fault = self.no_network()
        about_complexes = self.model.has_bonds and not self.model.uncounted  # Its hint shows how they grow.
        if fault and fault.code == Code.UNSUPPORTED.value and not about_complexes:
            hint = "so there are no reactions or equations; `epika show MODEL` lists the rules and links"
            raise EpikaError(*(dataclasses.replace(each, hint=hint) for each in fault.diagnostics))
        if fault:
            raise EpikaError(*fault.diagnostics)
        return self.compiled.network


class Builds:
    """The builds of one model, by their settings. It keeps `base`, those in use, and the most recent.

    A pickle holds only the sources and the settings of `base`, and is compiled again when it is loaded.
    """

    def __init__(self, sources: Sequence[Source], settings: Mapping[str, float]) -> None:
        self.sources = tuple(sources)
        self.base = Build(self.sources, tuple(settings.items()))
        self._in_use = weakref.WeakValueDictionary({self.base.settings: self.base})
        self._recent: deque[Build] = deque(maxlen=_CACHE_SIZE)
        self.seconds: dict[str, float] = {}
        """How long the latest single run took by each method."""

    def __getitem__(self, settings: Settings) -> Build:
        build = self._in_use.get(settings)
        if build is None:
            build = self._in_use[settings] = Build(self.sources, settings)
            self._recent.append(build)
        return build

    def changed(self, build: Build, values: Mapping[str, float]) -> Build:
        """Returns the build that has `values` compiled in on top of the settings of `build`."""
        kept = tuple(setting for setting in build.settings if setting[0] not in values)
        return self[(*kept, *values.items())]

    def values_set(self, params: Mapping[str, float], swept: Collection[str] = ()) -> dict[str, float]:
        """Returns the values given at loading and then in `params`, without those that a sweep replaces."""
        return {name: value for name, value in (*self.base.settings, *params.items()) if name not in swept}

    def __reduce__(self) -> tuple[type[Builds], tuple[object, ...]]:
        return Builds, (self.sources, dict(self.base.settings))


def constant_observable_warnings(model: RuleModel, names: Iterable[str]) -> Iterator[Diagnostic]:
    """Warns of each name that sets an observable of counts, as `--set I=100` does.

    The user probably meant an initial count. The members of an indexed observable share one warning.
    """
    seen = set()
    for name in (each for each in names if each in model.observables):
        span = model.variables[name].span
        used = reached(model, [Var(name)])
        if span not in seen and any(
            isinstance(leaf, Count | Embeddings | Token | Fired | Events) for leaf in used
        ):
            seen.add(span)
            message = f"setting the observable '{name}' makes its column a constant, and changes no count"
            yield diagnostic(Code.IDLE, message, span, "to start with another count, set a variable in %init")


def load_builds(sources: Sequence[Source], params: object) -> Builds:
    """Compiles a model with `params` in place of its own values.

    Reading a date needs the model's `%start`, so the model is first compiled without the dates.
    """
    # `v[child]` comes after `v`, so that it wins.
    given = dict(sorted(arguments.by_name(params, "params").items(), key=lambda item: "[" in item[0]))
    plain = {}
    for name, value in given.items():
        with contextlib.suppress(EpikaError):
            plain[name] = arguments.number(value, f"the value of {name}")
    builds = Builds(sources, plain)
    if len(plain) == len(given):
        return builds
    calendar = builds.base.model.calendar
    values = {
        name: arguments.number(value, f"the value of {name}", calendar) for name, value in given.items()
    }
    return Builds(sources, values)
