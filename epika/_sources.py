"""Finding a model's files: the user's own, the bundled ones, and the data that they name."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import epika.models
from epika.dsl import words
from epika.dsl.diagnostics import Code, Source, error, listing, suggest
from epika.dsl.files import read_source


def bundled() -> dict[str, Path]:
    folder = Path(epika.models.__file__).parent
    return {path.stem: path for path in sorted(folder.glob("*.epi"), key=lambda path: path.stem)}


def bundled_source(name: str) -> Source:
    known = bundled()
    if name not in known:
        raise error(Code.CALL, f"no bundled model is called '{name}'", hint=_near_miss(name, ()))
    return read_source(known[name], known[name].name)


def summary_of(source: Source) -> str:
    """The first comment line."""
    comments = (line for line in source.text.splitlines() if line.startswith("//"))
    return next(comments, "").lstrip("/").strip()


def read_sources(names: Sequence[object]) -> tuple[Source, ...]:
    if not names:
        raise error(Code.CALL, "no model is given", hint="name its files, or a bundled model such as sir")
    sources: dict[str, Source] = {}
    for name in names:
        source = _read(name)
        if sources.setdefault(os.path.realpath(_path_of(source)), source) is not source:
            raise error(Code.CALL, f"{source.name} is given twice")
    return tuple(sources.values())


def _read(given: object) -> Source:
    if not isinstance(given, str | os.PathLike):
        raise error(Code.CALL, f"a model is a path or a bundled model's name, not {type(given).__name__}")
    name = os.fsdecode(given)
    if os.path.exists(name) and not os.path.isdir(name):
        return read_source(Path(name))
    if name in bundled():
        return bundled_source(name)
    if "\n" in name or name.startswith("%"):
        raise error(Code.CALL, "this is a model's text, not its name", hint="read it with epika.parse")
    if os.path.isdir(name):
        raise error(Code.CALL, f"{name} is a folder", hint="name the model's files")
    hint = _near_miss(name, _models_beside(name))
    raise error(Code.CALL, f"there is no file or bundled model called '{name}'", hint=hint)


def _models_beside(name: str) -> list[str]:
    folder = os.path.dirname(name)
    try:
        files = os.listdir(folder or os.curdir)
    except (OSError, ValueError):
        return []
    return [os.path.join(folder, file) for file in files if file.lower().endswith((".epi", ".ka"))]


def _near_miss(name: str, files: Iterable[str]) -> str:
    known = bundled()
    return suggest(name, [*known, *files], f"the bundled models are: {listing(known, len(known))}")


def _path_of(source: Source) -> Path:
    return source.folder / os.path.basename(source.name)


def data_names(source: Source) -> list[str]:
    """The texts in double quotes that name a file, as seen from the source's folder."""
    quoted = (found["STRING"] for found in words.QUOTED.finditer(words.plain_text(source)))
    names = dict.fromkeys(text[1:-1] for text in quoted if text)
    return [name for name in names if os.path.isfile(source.folder / name)]


def input_files(sources: Iterable[Source]) -> list[Path]:
    """Every file that the model may read."""
    return [
        path
        for source in sources
        for path in (_path_of(source), *(source.folder / name for name in data_names(source)))
    ]
