"""The `epika models` command, which lists, prints or copies the bundled models."""

import filecmp
import os

from epika._cli import streams
from epika._output.files import path_name, replacing
from epika._sources import bundled, bundled_source, data_names, summary_of
from epika.dsl.diagnostics import Code, Source, error


def models(name: str | None, folder: str | None) -> None:
    if name is not None and folder is not None:
        _copy(bundled_source(name), path_name(folder))
    elif name is not None:
        _print(name, bundled_source(name))
    elif folder is not None:
        raise error(Code.CALL, "-o needs the name of a model to copy", hint="epika models lists them")
    else:
        width = max(map(len, bundled()))
        streams.print_lines(f"{each:{width}}  {summary_of(bundled_source(each))}" for each in bundled())


def _print(name: str, source: Source) -> None:
    if streams.on_terminal() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb":
        from pygments import formatters, highlight

        from epika.dsl.colouring import EpikaLexer

        streams.write([highlight(source.text, EpikaLexer(), formatters.TerminalFormatter()).encode()])
    else:
        streams.print_lines(source.text.splitlines())
    if data := data_names(source):
        streams.print_messages(
            f"{name} also reads {', '.join(data)}; to copy it whole: epika models {name} -o FOLDER"
        )


def _copy(source: Source, folder: str) -> None:
    """Copies a model and its data files. It refuses to replace a file that differs, which may hold edits."""
    names = (source.name, *data_names(source))
    copies = {os.path.join(folder, name): (source.folder / name).read_bytes() for name in names}
    try:
        for name, path in zip(names, copies, strict=True):
            if os.path.lexists(path) and not filecmp.cmp(path, source.folder / name, shallow=False):
                raise error(Code.CALL, f"{path} is already there", hint="copy the model to another folder")
        for path in copies:
            os.makedirs(os.path.dirname(path), exist_ok=True)
    except OSError as fault:
        raise error(Code.CALL, f"cannot copy to {folder}: {fault.strerror}") from None
    for path, content in copies.items():
        with replacing(path) as file:
            file.write(content)
    streams.print_lines(copies)
