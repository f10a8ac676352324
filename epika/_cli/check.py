"""`epika check`."""

from collections.abc import Iterator, Sequence

from epika._cli import streams, values
from epika._running.builds import Build
from epika._running.loading import load_builds
from epika._running.options import BASELINE, timeline_of
from epika._sources import read_sources
from epika.backends.methods import METHODS
from epika.dsl.diagnostics import Diagnostic, EpikaError, listing

_Refusals = dict[str, EpikaError]
"""Why one method cannot run each scenario that it cannot."""


def check(names: Sequence[str], settings: Sequence[str]) -> bool:
    """Whether every scenario has a method that can run it."""
    build = load_builds(read_sources(names), values.settings(settings)).base
    streams.tell(*build.model.warnings)
    size = _size(build)
    scenarios = (BASELINE, *build.model.scenarios)
    found: list[Diagnostic] = [*build.compiled.network.warnings]
    refusals: dict[str, _Refusals] = {method: {} for method in METHODS}
    for method, refused in refusals.items():
        for scenario in scenarios:
            try:
                found += build.check(method, timeline_of(scenario))
            except EpikaError as fault:
                refused[scenario] = fault
    stuck = [each for each in scenarios if all(each in refused for refused in refusals.values())]
    found += (each for name in stuck for refused in refusals.values() for each in refused[name].diagnostics)
    streams.tell(*(each for each in dict.fromkeys(found) if each not in build.model.warnings))
    streams.say([*size, *_methods(refusals)])
    return not stuck


def _size(build: Build) -> list[str]:
    model, network = build.model, build.compiled.network
    counts = [
        _counted(len(model.rules), "rule"),
        f"{len(network.species):,} species",
        _counted(len(network.reactions), "reaction"),
        _counted(len(model.observables), "observable"),
    ]
    scenarios = [f"scenarios: {listing(model.scenarios, len(model.scenarios))}"] if model.scenarios else []
    return [f"{model.name}: {', '.join(counts)}", *scenarios]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _methods(refusals: dict[str, _Refusals]) -> Iterator[str]:
    yield f"methods: {listing(method for method, refused in refusals.items() if BASELINE not in refused)}"
    for method, refused in refusals.items():
        for scenario in [BASELINE] if BASELINE in refused else refused:
            what = "it" if scenario == BASELINE else f"scenario {scenario}"
            cause = refused[scenario].diagnostics[0]
            place = f" ({cause.file}:{cause.line})" if cause.file else ""
            yield f"  {method} cannot run {what}: {cause.message}{place}"
