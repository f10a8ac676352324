"""A model's text compiled under various settings, with all that is slow to make kept for next time."""

from __future__ import annotations

import functools
import weakref
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from epika.backends.methods import METHODS, Request, Simulator
from epika.compiler.compiled import Compiled
from epika.compiler.front import compile_model, setting_targets
from epika.compiler.tape import evaluate
from epika.dsl.diagnostics import Diagnostic, Source

Settings = tuple[tuple[str, float], ...]
"""Values that are compiled in. Where two name the same variable, the later wins."""

_KEPT = 32


@dataclass(frozen=True)
class RequestWithRt(Request):
    """Asks for the reproduction number too, as a last column."""


class Build:
    """One compiled model, with its answers remembered."""

    def __init__(self, sources: Sequence[Source], settings: Settings) -> None:
        self.settings = settings
        self.model = compile_model(sources, dict(settings))
        self.compiled = Compiled(self.model)
        model, compiled = self.model, self.compiled
        remember = functools.lru_cache(_KEPT)

        def check(method: str, scenario: str | None) -> tuple[Diagnostic, ...]:
            return METHODS[method].check(compiled, scenario)

        def sizing(method: str) -> frozenset[str]:
            return METHODS[method].sizing(compiled)

        def simulator(method: str, request: Request) -> Simulator:
            prepared = METHODS[method].prepare(compiled, request)
            if not isinstance(request, RequestWithRt):
                return prepared
            from epika.backends.branching.along import with_rt

            return with_rt(prepared, compiled.network, request.scenario)

        self.check = remember(check)
        self.sizing = remember(sizing)
        self.simulator = remember(simulator)
        self.targets = functools.cache(lambda name: setting_targets(model, name))

    @functools.cached_property
    def until(self) -> float | None:
        return None if self.model.until is None else evaluate(self.model, self.model.until)

    def columns(self, method: str | None = None) -> tuple[str, ...]:
        """The observables, or with none, the species and tokens."""
        chosen = METHODS[method or ("agents" if self.model.individual else "ssa")]
        return self.model.observables or tuple(chosen.columns(self.compiled))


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
