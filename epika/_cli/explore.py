"""The `epika explore` command."""

from collections.abc import Sequence

from epika import _arguments as arguments
from epika._cli import streams, values
from epika._options import read_options
from epika.backends.methods import METHODS
from epika.dsl.diagnostics import Code, EpikaError


def explore(
    model: Sequence[str],
    settings: Sequence[str],
    data: Sequence[str],
    scenario: Sequence[str],
    method: str | None,
    until: str | None,
    port: str,
    no_browser: bool,
) -> None:
    arguments.extra("bokeh", "explore", "epika explore")
    from epika._explore.server import serve
    from epika._explore.watcher import Origin, Watcher

    def announce(address: str) -> None:
        streams.print_lines([address])
        streams.print_messages("The page follows the model's files. Press Ctrl-C to stop.")

    files = values.assignments(data, "--data", "NAME=FILE", str.partition)
    watcher = Watcher(Origin(model, values.settings(settings), files))
    try:
        read_options(watcher.load().builds.base.model, {"scenario": scenario or None, "until": until})
    except EpikaError as fault:  # The page shows an error in the model, and waits for it to be mended.
        if fault.code == Code.CALL.value:
            raise
    initial = {
        "scenarios": [*scenario, *(part.strip() for name in scenario for part in name.split("+"))],
        "combined": any("+" in name for name in scenario),
        "method": method and arguments.choice(method, "method", METHODS),
        "until": until,
    }
    number = arguments.whole(port, "port", 0, 65535)
    serve(watcher, initial, number, not no_browser, announce)
