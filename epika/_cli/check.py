"""`epika check`."""

from collections.abc import Iterator, Sequence

from epika._cli import streams, values
from epika._output.outline import counted, sizes
from epika._running.builds import Build, refusal
from epika._running.loading import load_builds
from epika._running.options import BASELINE, timeline_of
from epika._sources import read_sources
from epika.backends.methods import METHODS
from epika.compiler.expand import check_loops
from epika.dsl.diagnostics import Diagnostic, EpikaError, listing

_Refusals = dict[str, EpikaError]
"""Why one method cannot run each scenario that it cannot."""


def check(names: Sequence[str], settings: Sequence[str]) -> bool:
    """Whether every scenario has a method that can run it."""
    build = load_builds(read_sources(names), values.settings(settings)).base
    streams.tell(*build.model.warnings)
    if not build.no_network():
        check_loops(build.network)
    size = _size(build)
    scenarios = (BASELINE, *build.model.scenarios)
    found: list[Diagnostic] = [] if build.no_network() else [*build.network.warnings]
    refusals: dict[str, _Refusals] = {method: {} for method in METHODS}
    for method, refused in refusals.items():
        for scenario in scenarios:
            try:
                found += build.check(method, timeline_of(scenario))
                build.columns(method)
            except EpikaError as fault:
                refused[scenario] = fault
    stuck = [each for each in scenarios if all(each in refused for refused in refusals.values())]
    hopeful = [refusals[name] for name in METHODS if METHODS[name].individual or not build.model.individual]
    found += (each for name in stuck for refused in hopeful for each in refused[name].diagnostics)
    streams.tell(*(each for each in dict.fromkeys(found) if each not in build.model.warnings))
    streams.say([*size, *_methods(refusals)])
    return not stuck


def _size(build: Build) -> list[str]:
    model, counts = build.model, [counted(len(build.model.rules), "rule")]
    if build.no_network():
        counts += sizes(model)
    else:
        counts += [
            f"{len(build.network.species):,} species",
            counted(len(build.network.reactions), "reaction"),
        ]
    counts.append(counted(len(model.observables), "observable"))
    scenarios = [f"scenarios: {listing(model.scenarios, len(model.scenarios))}"] if model.scenarios else []
    return [f"{model.name}: {', '.join(counts)}", *scenarios]


def _methods(refusals: dict[str, _Refusals]) -> Iterator[str]:
    yield f"methods: {listing(method for method, refused in refusals.items() if BASELINE not in refused)}"
    for method, refused in refusals.items():
        for scenario in [BASELINE] if BASELINE in refused else refused:
            what = "it" if scenario == BASELINE else f"scenario {scenario}"
            yield f"  {method} cannot run {what}: {refusal(refused[scenario])}"
