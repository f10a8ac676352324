"""Decides which files make one model. docs/how-to/editors.md states the rules for users.

The language has no statement that includes a file: a model is the files that are named on one command line.
A folder often holds several models, so its files are joined only where one needs another.
"""

import contextlib
import functools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from pygls.uris import to_fs_path
from pygls.workspace import PositionCodec

from epika._lsp.document import Document
from epika._lsp.model import Model
from epika._sources import bundled, data_names
from epika.compiler.front import Symbol
from epika.dsl import limits
from epika.dsl.diagnostics import EpikaError
from epika.dsl.files import decode, read_bytes

_WITH = re.compile(r"^[ \t]*//[ \t]*epika:[ \t]*with\b(.*)", re.MULTILINE)
_FILE_NAME = re.compile(r'"([^"]+)"|([^\s,]+)')
_KEPT_FILES, _KEPT_MODELS = 1024, 32


class Workspace:
    """The open documents, which take the place of their files on disk, and the recently checked models."""

    def __init__(self, codec: PositionCodec) -> None:
        self._codec = codec
        self.open: dict[str, Document] = {}
        """By the URI as the editor spells it."""
        self._read = functools.lru_cache(_KEPT_FILES)(self._from_disk)
        self._check = functools.lru_cache(_KEPT_MODELS)(lambda documents, _stamps: Model(documents))

    def put(self, uri: str, text: str, language: str | None) -> None:
        name = to_fs_path(uri)
        path = Path(os.path.abspath(name)) if name else None
        name = path.name if path else "untitled.ka" if language == "kappa" else uri.rpartition("/")[2]
        self.open[uri] = Document(uri, path, text, self._codec, name)

    def model_of(self, document: Document) -> Model:
        """Returns the model that a document belongs to."""
        named = [found for _, _, found in self.named_by(document)]
        if named:
            return self._model([*filter(None, named), document])
        model = self._model([document])
        while added := self._next_part(model, document):
            model = self._model(sorted([*model.documents, added], key=_command_line_order))
        return model

    def models_around(self, model: Model, symbol: Symbol) -> list[Model]:
        """Returns the model, and the others that share a file with it and may use one of its symbols."""
        nearby = [*(each for part in model.documents for each in self._beside(part)), *self.open.values()]
        others = [
            self.model_of(each)
            for each in dict.fromkeys(nearby)
            if _may_share(each, symbol, model) or _WITH.search(each.source.text)
        ]
        found, documents = [model], set(model.documents)
        while more := [
            each for each in others if each not in found and not documents.isdisjoint(each.documents)
        ]:
            found += dict.fromkeys(more)
            documents.update(*(each.documents for each in more))
        return found

    def named_by(self, document: Document) -> Iterator[tuple[int, int, Document | None]]:
        """Yields the place and document of each name after `// epika: with`. None says that it is missing."""
        text = document.source.text
        for line in _WITH.finditer(text):
            for found in _FILE_NAME.finditer(text, *line.span(1)):
                name = found[1] or found[2]
                named = self._at(Path(os.path.abspath(document.source.folder / name)))
                yield *found.span(), named or (self._at(bundled()[name]) if name in bundled() else None)

    def _model(self, documents: Sequence[Document]) -> Model:
        data = (each.source.folder / name for each in documents for name in data_names(each.source))
        return self._check(tuple(dict.fromkeys(documents)), tuple(map(_stamp, data)))

    def _next_part(self, model: Model, document: Document) -> Document | None:
        """Picks the file that declares most of what the model lacks, or else one that uses its names."""
        parts = model.documents
        has_agents = any(each.has_agents for each in parts)
        is_whole = has_agents and any("%init:" in each.plain for each in parts)
        if is_whole and not model.missing:
            return None
        declared = frozenset().union(*(each.declared for each in parts))
        offered = {name for keyword, name in declared if keyword not in ("scenario", "outcome", "data")}
        used = frozenset().union(*(each.mentioned for each in parts))

        def fit(other: Document) -> tuple[int, int]:
            names = {name for _, name in other.declared}
            if not model.missing.isdisjoint(names):
                return 2, len(names & used)
            shared = 0 if is_whole or model.missing else len(offered & other.mentioned - names)
            return (shared and 1 + other.has_agents), shared

        candidates = [
            other
            for other in self._beside(document)
            if other not in parts
            and declared.isdisjoint(other.declared)
            and not (has_agents and other.has_agents)
            and fit(other)[0]
        ]
        return max(candidates, key=fit, default=None)

    def _beside(self, document: Document) -> list[Document]:
        """Lists the model files in a document's folder by name, whether they are saved or only open."""
        if document.path is None:
            return []
        folder = document.path.parent
        paths = {each.path for each in self.open.values() if each.path and each.path.parent == folder}
        with contextlib.suppress(OSError):
            paths.update(folder.iterdir())
        models = (path for path in paths if path.suffix.lower() in (".epi", ".ka") and path.name[0] != ".")
        return [found for path in sorted(models) if (found := self._at(path))]

    def _at(self, path: Path) -> Document | None:
        opened = (each for each in self.open.values() if each.path == path)
        return next(opened, None) or (self._read(path, _stamp(path)) if os.path.isfile(path) else None)

    def _from_disk(self, path: Path, _stamp: object) -> Document | None:
        """Reads a file as an editor would show it: without a byte-order mark, but otherwise unchanged."""
        with contextlib.suppress(EpikaError):
            content = read_bytes(path, limits.MODEL_BYTES)
            text = decode(content, path.name)
            with contextlib.suppress(UnicodeDecodeError):
                text = text if b"\0" in content else content.decode("utf-8-sig")
            return Document(path.as_uri(), path, text, self._codec, path.name)
        return None


def _may_share(document: Document, symbol: Symbol, model: Model) -> bool:
    """Rules out most files without compiling them, such as the variants that declare the same names."""
    if document.mentioned.isdisjoint((symbol.name, f"{symbol.name}_op")):
        return False
    if document in model.documents or not document.has_agents:
        return True
    home = model.place(symbol.definition)[0]
    return not home.has_agents and home.declared.isdisjoint(document.declared)


def _command_line_order(document: Document) -> tuple[bool, str]:
    return not document.has_agents, document.source.name


def _stamp(path: Path) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size
    return None
