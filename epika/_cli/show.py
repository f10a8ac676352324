"""`epika show`."""

import os
from collections.abc import Sequence

from epika._cli import streams, values
from epika._running.loading import load_builds
from epika._sources import read_sources
from epika.compiler.display import odes, reaction_lines
from epika.dsl.diagnostics import Code, error, suggest

_VIEWS = ("reactions", "odes")


def show(words: Sequence[str], latex: bool, settings: Sequence[str]) -> None:
    names, view = _split(words)
    if latex and view == "reactions":
        raise error(
            Code.CALL, "--latex prints equations, not reactions", hint="use: epika show MODEL odes --latex"
        )
    build = load_builds(read_sources(names), values.settings(settings)).base
    network = build.compiled.network
    streams.tell(*dict.fromkeys((*build.model.warnings, *network.warnings)))
    if latex:
        streams.say(odes(network).latex().splitlines())
    else:
        streams.say(str(odes(network)).splitlines() if view == "odes" else reaction_lines(network))


def _split(words: Sequence[str]) -> tuple[Sequence[str], str | None]:
    """The model's names, and the view if the last word is one."""
    *names, last = words
    if names and last in _VIEWS:
        return names, last
    if names and not os.path.exists(last) and (hint := suggest(last, _VIEWS)):
        raise error(Code.CALL, f"there is no file or view called '{last}'", hint=hint)
    return words, None
