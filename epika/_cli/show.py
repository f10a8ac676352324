"""`epika show`."""

import os
from collections.abc import Sequence

from epika._cli import streams, values
from epika._output import files
from epika._output.outline import outline
from epika._running.loading import load_builds
from epika._sources import read_sources
from epika.compiler.printing import odes, reaction_lines
from epika.dsl.diagnostics import Code, error, suggest

_VIEWS = ("reactions", "odes", "diagram")


def show(words: Sequence[str], latex: bool, settings: Sequence[str], output: str | None = None) -> None:
    names, view = _split(words)
    plain = view is None and output is None and not latex
    view = view or ("diagram" if output is not None else "odes" if latex else "reactions")
    _check_call(view, latex, output)
    build = load_builds(read_sources(names), values.settings(settings)).base
    if plain and (fault := build.no_network()) and fault.code == Code.UNSUPPORTED.value:
        streams.tell(*build.model.warnings)
        streams.say(outline(build.model))
        return
    network = build.network
    streams.tell(*dict.fromkeys((*build.model.warnings, *network.warnings)))
    if output is not None:
        from epika._plots.diagram import draw_diagram

        draw_diagram(network, output)
    elif view == "odes":
        streams.say((odes(network).latex() if latex else str(odes(network))).splitlines())
    elif latex:
        from epika.compiler.printing.latex import reactions_latex

        streams.say(reactions_latex(network).splitlines())
    else:
        streams.say(reaction_lines(network))


def _check_call(view: str, latex: bool, output: str | None) -> None:
    hint = "use: epika show MODEL diagram -o flows.pdf"
    if view == "diagram" and (latex or output is None):
        raise error(Code.CALL, "a diagram goes to a png, svg or pdf file, and has no LaTeX", hint=hint)
    if output is not None:
        if view != "diagram":
            raise error(Code.CALL, f"-o is for a diagram; the {view} go to standard output", hint=hint)
        files.format_of(files.path_name(output), files.PICTURE_FORMATS)


def _split(words: Sequence[str]) -> tuple[Sequence[str], str | None]:
    """The model's names, and the view if the last word is one."""
    *names, last = words
    if names and last in _VIEWS:
        return names, last
    if names and not os.path.exists(last) and (hint := suggest(last, _VIEWS)):
        raise error(Code.CALL, f"there is no file or view called '{last}'", hint=hint)
    return words, None
