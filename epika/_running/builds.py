"""A model's text compiled under various settings, with all that is slow to make kept for next time."""

from __future__ import annotations

import dataclasses
import functools
import weakref
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from epika._running.overwritten import overwritten
from epika.backends.methods import METHODS, Method, Request, Simulator
from epika.compiler.compiled import Compiled
from epika.compiler.front import compile_model, setting_targets
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.network import Network
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, Source, error

Settings = tuple[tuple[str, float], ...]
"""Values that are compiled in. Where two name the same variable, the later wins."""

_KEPT = 32


@dataclass(frozen=True)
class RequestWithRt(Request):
    """Asks for the reproduction number too, as a last column."""


def refusal(fault: EpikaError) -> str:
    """Its first cause and place, on one line."""
    cause = fault.diagnostics[0]
    return cause.message + (f" ({cause.file}:{cause.line})" if cause.file else "")


def _compile(sources: Sequence[Source], values: Mapping[str, float]) -> RuleModel:
    """A value replaces an observable's formula, so only a compile without it shows what was lost."""
    model = compile_model(sources, values)
    targets = {name: setting_targets(model, name) for name in values}
    others = {name: values[name] for name in values if set(targets[name]).isdisjoint(model.observables)}
    if len(others) == len(values):
        return model
    try:
        written = compile_model(sources, others)
    except EpikaError:
        return model
    found = overwritten(written, (key for keys in targets.values() for key in keys))
    return dataclasses.replace(model, warnings=(*model.warnings, *found))


class Build:
    """One compiled model, with its answers remembered."""

    def __init__(self, sources: Sequence[Source], settings: Settings) -> None:
        self.settings = settings
        self.model = _compile(sources, dict(settings))
        self.compiled = Compiled(self.model)
        model, compiled = self.model, self.compiled
        remember = functools.lru_cache(_KEPT)

        @functools.cache
        def no_network() -> EpikaError | None:
            try:
                _ = compiled.network
            except EpikaError as fault:
                return fault
            return None

        def able(method: str) -> Method:
            """A network that is too large takes seconds to find out, so it is tried only once."""
            if not METHODS[method].individual and (fault := no_network()):
                raise EpikaError(*fault.diagnostics)
            return METHODS[method]

        def check(method: str, scenario: str | None) -> tuple[Diagnostic, ...]:
            return able(method).check(compiled, scenario)

        def structural(method: str) -> frozenset[str]:
            return able(method).structural(compiled)

        def simulator(method: str, request: Request) -> Simulator:
            prepared = METHODS[method].prepare(compiled, request)
            if not isinstance(request, RequestWithRt):
                return prepared
            from epika.backends.theory.rt import with_rt

            return with_rt(prepared, compiled.network, request.scenario)

        def targets(name: str) -> tuple[str, ...]:
            try:
                return setting_targets(model, name)
            except EpikaError:
                compile_model(
                    sources, {**dict(settings), name: 0}
                )  # which knows if it is a table or a series
                raise

        self.no_network = no_network
        """Why the model has no network of reactions, if it has none."""
        self.check = remember(check)
        self.structural = remember(structural)
        self.simulator = remember(simulator)
        self.targets = functools.cache(targets)

    @functools.cached_property
    def until(self) -> float | None:
        return None if self.model.until is None else evaluate(self.model, self.model.until)

    def columns(self, method: str | None = None) -> tuple[str, ...]:
        """The observables, or with none, the species and tokens."""
        if self.model.observables:
            return self.model.observables
        fault = self.no_network()
        if fault and fault.code == Code.EXPLOSION.value:
            message = f"there are too many species to report them all: {refusal(fault)}"
            raise error(
                Code.EXPLOSION, message, hint="use fewer states, or add %obs lines and use --method agents"
            )
        return tuple(METHODS[method or ("agents" if fault else "ssa")].columns(self.compiled))

    @property
    def network(self) -> Network:
        """For showing it, where no other method is of any help."""
        fault = self.no_network()
        if fault and fault.code == Code.UNSUPPORTED.value:
            hint = "so there are no reactions or equations; `epika show MODEL` lists the rules and links"
            raise EpikaError(*(dataclasses.replace(each, hint=hint) for each in fault.diagnostics))
        if fault:
            raise EpikaError(*fault.diagnostics)
        return self.compiled.network


class Builds:
    """The builds of one model: `base`, those in use, and the latest few others."""

    def __init__(self, sources: Sequence[Source], settings: Mapping[str, float]) -> None:
        self.sources = tuple(sources)
        self.base = Build(self.sources, tuple(settings.items()))
        self._alive = weakref.WeakValueDictionary({self.base.settings: self.base})
        self._latest: deque[Build] = deque(maxlen=_KEPT)

    def __getitem__(self, settings: Settings) -> Build:
        build = self._alive.get(settings)
        if build is None:
            build = self._alive[settings] = Build(self.sources, settings)
            self._latest.append(build)
        return build

    def changed(self, build: Build, values: Mapping[str, float]) -> Build:
        kept = tuple(setting for setting in build.settings if setting[0] not in values)
        return self[(*kept, *values.items())]

    def __reduce__(self) -> tuple[type[Builds], tuple[object, ...]]:
        return Builds, (self.sources, dict(self.base.settings))
