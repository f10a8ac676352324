"""An export's arguments, checked against the model. The command line and Python both come through here."""

from epika._running import arguments
from epika._running.builds import Builds
from epika._running.options import BASELINE, read_params, read_scenarios, read_until, timeline_of
from epika._running.times import end_of
from epika.backends.exports import FORMATS
from epika.dsl.diagnostics import Diagnostic


def format_name(given: object) -> str:
    name = arguments.name(given, "format")
    if name not in FORMATS:
        raise arguments.unknown("format", name, FORMATS)
    return name


def export_text(
    builds: Builds, format: object, *, params: object, scenario: object, until: object
) -> tuple[str, list[Diagnostic]]:
    """The text, and the warnings that loading the model did not give."""
    writer, base = FORMATS[format_name(format)], builds.base
    build = builds.changed(base, read_params(params, base.model))
    chosen = BASELINE if scenario is None else arguments.name(scenario, "scenario")
    read_scenarios(chosen, build.model)
    end = end_of(build) if until is None else read_until(until, build.model)
    text, found = writer.export(build.compiled, timeline_of(chosen), end)
    every = dict.fromkeys((*build.model.warnings, *found))
    return text, [each for each in every if each not in base.model.warnings]
