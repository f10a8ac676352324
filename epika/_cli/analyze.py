"""`epika analyze`."""

from collections.abc import Sequence

from epika._cli import streams, values
from epika._running.loading import load_builds
from epika._sources import read_sources
from epika._theory.analyse import analyse
from epika._theory.report import as_lines
from epika.dsl.diagnostics import Code, error


def analyze(
    *,
    model: Sequence[str],
    as_json: bool,
    settings: Sequence[str],
    sweep: Sequence[str],
    critical: Sequence[str],
    scenario: Sequence[str],
) -> None:
    for option, given in (("--critical", critical), ("--scenario", scenario)):
        if len(given) > 1:
            raise error(Code.CALL, f"analyze takes one {option}")
    params = values.settings(settings)
    builds = load_builds(read_sources(model), params)
    streams.tell(*builds.base.model.warnings)
    analysis, warnings = analyse(
        builds,
        params=params,
        sweep=values.sweeps(sweep, builds.base.model.start),
        critical=next(iter(critical), None),
        scenario=next(iter(scenario), None),
    )
    streams.tell(*warnings)
    streams.say(analysis.to_json().splitlines() if as_json else as_lines(analysis))
