"""Completes command lines in bash, zsh and fish, through click's scripts.

What an option takes is read from its declaration in main.py, so a new option needs nothing here.
"""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import click
from click.shell_completion import CompletionItem, ShellComplete, get_completion_class

import epika.models
from epika._cli import streams
from epika.dsl.declared_names import declared_names
from epika.dsl.diagnostics import Code, EpikaError, error
from epika.dsl.files import read_source

_DECLARED_BY = {
    "settings": "var",
    "sweep": "var",
    "vary": "var",
    "critical": "var",
    "observe": "obs",
    "record": "rule",
    "data": "data",
    "scenario": "scenario",
    "fitted": "scenario",
}
"""For the options that take a name from the model, the statement that declares such names."""
_SAFE = re.compile(r"[\w./+,-]*")
"""Click's script for bash inserts a word without quoting it, so no other word is offered."""


def answer(group: click.Group, variable: str, instruction: str) -> None:
    """Follows an instruction such as `bash_source`, for the script, or `bash_complete`, for the words."""
    shell, _, task = instruction.partition("_")
    kind = get_completion_class(shell)
    if (
        kind is None
        or task not in ("source", "complete")
        or (task == "complete" and "COMP_WORDS" not in os.environ)
    ):
        raise error(
            Code.CALL, f"cannot follow {variable}={instruction}", hint="use: epika completion bash|zsh|fish"
        )
    completer = kind(group, {}, "epika", variable)
    streams.print_lines((completer.source() if task == "source" else _words(group, completer)).splitlines())


def _words(group: click.Group, completer: ShellComplete) -> str:
    for command in group.commands.values():
        for parameter in command.params:
            if not isinstance(parameter.type, click.Choice):
                parameter._custom_shell_complete = _values
    given, typed = completer.get_completion_args()
    if given[-1:] == ["="]:  # bash splits `--method=ssa` and `beta=1` into three words
        given.pop()
        if not "".join(given[-1:]).startswith("-"):
            return completer.format_completion(CompletionItem(typed, type="file"))
    items = completer.get_completions(given, typed)
    if option := re.match("-[^=]*=", typed):  # zsh and fish replace the whole of `--method=s`
        items = [CompletionItem(option[0] + each.value, each.type) for each in items]
    return "\n".join(map(completer.format_completion, items))


def _values(context: click.Context, parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    name, metavar = parameter.name or "", parameter.metavar or ""
    if name == "model":
        views = re.findall("[a-z]+", metavar) if context.params.get("model") else []
        return _model_names(typed, views)
    if name == "name":
        return _starting(typed, _bundled())
    if name in _DECLARED_BY:
        *earlier, last = re.split("([,+])", typed)
        names = [*_declared(context, _DECLARED_BY[name]), *(["baseline"] if name == "scenario" else [])]
        return _starting(typed, ("".join(earlier) + each for each in names if each.startswith(last)))
    if "FILE" in metavar or "FOLDER" in metavar:
        return [CompletionItem(typed, type="file" if "FILE" in metavar else "dir")]
    return _starting(typed, metavar.split("|") if "|" in metavar else [])


def _starting(typed: str, words: Iterable[str]) -> list[CompletionItem]:
    return [
        CompletionItem(each)
        for each in dict.fromkeys(words)
        if each.startswith(typed) and _SAFE.fullmatch(each)
    ]


def _model_names(typed: str, more: Iterable[str]) -> list[CompletionItem]:
    """Offers bundled models, model files and folders. The shell itself enters folders and quotes names."""
    folder, start = os.path.split(typed)
    paths = []
    with contextlib.suppress(OSError), os.scandir(folder or ".") as entries:
        for entry in entries:
            wanted = entry.name.startswith(start) and (start or entry.name[0] != ".")
            if wanted and (entry.is_dir() or entry.name.lower().endswith((".epi", ".ka"))):
                paths.append(os.path.join(folder, entry.name) + "/" * entry.is_dir())
    items = _starting(typed, [*more, *sorted(paths), *_bundled()])
    needs_quotes = typed and not all(map(_SAFE.fullmatch, paths))
    if not items or needs_quotes or (len(items) == 1 and items[0].value.endswith("/")):
        return [CompletionItem(typed, type="file")]
    return items


def _bundled() -> dict[str, Path]:
    """Does what `_sources.bundled` does, without the time that importing the compiler takes."""
    return {path.stem: path for path in sorted(Path(epika.models.__file__).parent.glob("*.epi"))}


def _declared(context: click.Context, wanted: str) -> Iterator[str]:
    for name in context.params.get("model") or context.args:
        path = os.path.expanduser(name)
        found = Path(path) if os.path.isfile(path) else _bundled().get(name)
        with contextlib.suppress(EpikaError):
            declared = declared_names(read_source(found)) if found else []
            yield from (each for keyword, each in declared if keyword == wanted)
