"""`epika export`."""

import os
from collections.abc import Sequence

from epika._cli import streams, values
from epika._output import files
from epika._running.exporting import export_text, format_name
from epika._running.loading import load_builds
from epika._sources import input_files, read_sources
from epika.backends.exports import FORMATS
from epika.dsl.diagnostics import Code, error


def export(
    *,
    model: Sequence[str],
    to: str | None,
    output: str | None,
    settings: Sequence[str],
    scenario: Sequence[str],
    until: str | None,
) -> None:
    path = None if output in (None, "-") else files.path_name(output)
    chosen = _format(to, path)
    if len(scenario) > 1:
        raise error(Code.CALL, "an export holds one scenario", hint="export each to a file of its own")
    sources = read_sources(model)
    builds = load_builds(sources, values.settings(settings))
    if path is not None:
        files.check_writable(path, input_files(sources))
    streams.tell(*builds.base.model.warnings)
    text, warnings = export_text(
        builds, chosen, params=None, scenario=next(iter(scenario), None), until=until
    )
    streams.tell(*warnings)
    if path is None:
        streams.write([text.encode("utf-8", "replace")])
        return
    with files.replacing(path) as file:
        file.write(text.encode("utf-8", "replace"))


def _format(to: str | None, path: str | None) -> str:
    if to is not None:
        return format_name(to)
    extension = os.path.splitext(path or "")[1][1:].lower()
    for name, each in FORMATS.items():
        if extension in each.extensions:
            return name
    raise error(Code.CALL, "cannot tell which format to export", hint=f"add --to {'|'.join(FORMATS)}")
