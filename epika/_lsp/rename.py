"""Finds every use of a name across the files that share it, and renames it if the model keeps its meaning."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping

from lsprotocol import types

from epika._lsp.document import Document
from epika._lsp.model import Model, Place, is_quoted, is_written
from epika._lsp.workspace import Workspace
from epika._sources import bundled
from epika.compiler.front import Symbol
from epika.compiler.ir.model import RuleModel
from epika.compiler.printing.text import written
from epika.dsl.diagnostics import Code, Span
from epika.dsl.files import tidy

_VALUES = ("variable", "observable", "table", "series")


class RenameError(Exception):
    """Says why a name cannot be renamed."""


class Uses:
    """One name in all the models that share its files, as a model's several scenario files do."""

    def __init__(self, workspace: Workspace, model: Model, symbol: Symbol) -> None:
        self._workspace, self._name = workspace, symbol.name
        self._symbols: dict[Symbol, Model] = {symbol: model}
        self.places = _places(model, symbol)
        others = {
            each: other
            for other in workspace.models_around(model, symbol)
            for each in other.symbols
            if each.name == symbol.name and each is not symbol
        }
        while shared := [
            each
            for each, other in others.items()
            if any(
                place in self.places and is_written(each, span)
                for place, span in _places(other, each).items()
            )
        ]:
            for each in shared:
                self._symbols[each] = others.pop(each)
                self.places |= _places(self._symbols[each], each)
        self.definitions = {other.place(each.definition) for each, other in self._symbols.items()}

    def check_renamable(self) -> None:
        for symbol, model in self._symbols.items():
            home = model.place(symbol.definition)[0]
            if not is_written(symbol, symbol.definition):
                raise RenameError(f"'{symbol.name}' comes from {symbol.definition.text}; change it there")
            if home.path in bundled().values() and home not in self._workspace.open.values():
                message = f"'{symbol.name}' belongs to a bundled model; rename it in a copy"
                raise RenameError(message)
            # In a statement that does not parse, a word is a use only if just one symbol has that name.
            broken = [each for each in model.diagnostics if each.code == Code.SYNTAX.value]
            if broken and sum(each.name == symbol.name for each in model.symbols) > 1:
                place = f"line {broken[0].line} of {broken[0].file}"
                raise RenameError(
                    f"'{symbol.name}' has several meanings, so first correct the error on {place}"
                )

    def renamed(self, given: str) -> types.WorkspaceEdit:
        """Returns the edits. The name is put in quotes where it would not be read as a name without them."""
        self.check_renamable()
        new = _checked_name(given)
        for symbol, model in self._symbols.items():
            if other := next((each for each in model.symbols if _clash(symbol, each, new)), None):
                place = f"line {other.definition.line} of {other.definition.source.name}"
                raise RenameError(f"the {other.kind} '{new}' exists already, on {place}")
        problem = ""
        is_label = next(iter(self._symbols)).kind in ("state", "member")
        plain = new if is_label and new.isdecimal() else written(new)
        for spelling in dict.fromkeys((plain, f"'{new}'")):
            edits = {place: self._replacement(span, new, spelling) for place, span in self.places.items()}
            problems = (_change_of_meaning(model, edits) for model in dict.fromkeys(self._symbols.values()))
            if not (problem := next(filter(None, problems), "")):
                changes: dict[str, list[types.TextEdit]] = defaultdict(list)
                for (document, start, end), text in edits.items():
                    changes[document.uri].append(types.TextEdit(document.range(start, end), text))
                return types.WorkspaceEdit(dict(changes))
        raise RenameError(f"'{self._name}' cannot be renamed to '{new}': {problem}")

    def _replacement(self, span: Span, new: str, spelling: str) -> str:
        suffix = span.source.text[span.start + len(self._name) : span.end]  # the `_op` of a reverse rule
        if is_quoted(span):
            return new + suffix
        return f"'{new}{suffix}'" if spelling != new else new + suffix


def _places(model: Model, symbol: Symbol) -> dict[Place, Span]:
    return {model.place(span): span for span in (symbol.definition, *symbol.references)}


def _checked_name(given: str) -> str:
    name = tidy(given).strip()
    name = name[1:-1] if re.fullmatch("'.*'", name) else name
    if not name.strip() or not name.isprintable() or re.search(r"""['"‘’\[\]]""", name):
        raise RenameError("a name cannot be empty, or hold a quote, a square bracket or a line break")
    return name


def _clash(symbol: Symbol, other: Symbol, new: str) -> bool:
    same_space = other.kind == symbol.kind or (other.kind in _VALUES and symbol.kind in _VALUES)
    return other is not symbol and other.name == new and other.owner is symbol.owner and same_space


def _change_of_meaning(model: Model, edits: Mapping[Place, str]) -> str:
    """Checks the edited model. It must have no new diagnostic, and each symbol must keep its uses."""
    after = Model(model.documents, [_edited(each, edits) for each in model.documents])
    known = Counter((each.code, each.file, each.line) for each in model.diagnostics)
    for found in after.diagnostics:
        known[key := (found.code, found.file, found.line)] -= 1
        if known[key] < 0:
            return found.message + (f" (line {found.line} of {found.file})" if found.file else "")
    if model.rules and after.rules and _observed(model.rules) != _observed(after.rules):
        return "a %data would read other columns of its file"
    old, new = ([(each.kind, len(each.references)) for each in version.symbols] for version in (model, after))
    return "" if old == new else "that word already has another meaning in some place where it would stand"


def _observed(rules: RuleModel) -> list[str]:
    """Returns the values of the data as text, in which one NaN equals another."""
    return [repr(member.values) for data in rules.data.values() for member in data.members]


def _edited(document: Document, edits: Mapping[Place, str]) -> str:
    text = document.source.text
    own = ((start, end, new) for (home, start, end), new in edits.items() if home is document)
    for start, end, new in sorted(own, reverse=True):
        text = text[:start] + new + text[end:]
    return text
