"""The files of one model, with what the compiler finds in them."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import cached_property

from lsprotocol import types

from epika._lsp.document import Document
from epika.compiler.compiled import Compiled
from epika.compiler.front import Symbol, inspect_model
from epika.compiler.ir.evaluate import constant_values
from epika.dsl.diagnostics import Code, Diagnostic, Span

Place = tuple[Document, int, int]
"""A document, and the offsets at which some of its text starts and ends."""


class Model:
    """The result of checking some documents together. `rules` is None if they have an error."""

    def __init__(self, documents: Sequence[Document], texts: Sequence[str] | None = None) -> None:
        """`texts` replace the documents' own, to try out an edit."""
        self.documents = tuple(documents)
        names = [each.source.name for each in documents]
        if len(set(names)) < len(names):
            names = [str(each.path or each.uri) for each in documents]
        self._by_name = dict(zip(names, documents, strict=True))
        sources = [
            dataclasses.replace(each.source, name=name, text=texts[index] if texts else each.source.text)
            for index, (name, each) in enumerate(self._by_name.items())
        ]
        self.diagnostics, self.symbols, self.rules = inspect_model(sources)

    def place(self, span: Span) -> Place:
        return self._by_name[span.source.name], span.start, span.end

    def location(self, span: Span) -> types.Location:
        document, start, end = self.place(span)
        return types.Location(document.uri, document.range(start, end))

    def marked(self, found: Diagnostic) -> Place | None:
        """Returns the text that a diagnostic marks, or None if that is in no model file."""
        document = self._by_name.get(found.file or "")
        if document is None or found.line is None or found.column is None:
            return None
        start = document.source.line_starts[found.line - 1] + found.column - 1
        return document, start, start + found._length

    def occurrences(self, document: Document) -> Iterator[tuple[Symbol, Span]]:
        for symbol in self.symbols:
            for span in (symbol.definition, *symbol.references):
                if self._by_name[span.source.name] is document:
                    yield symbol, span

    def symbol_at(self, document: Document, offset: int) -> tuple[Symbol, Span] | None:
        """Finds the name that the cursor is in, or else the one that it touches, quotes included."""
        for reach in (0, 1):
            for symbol, span in self.occurrences(document):
                quote = reach and is_quoted(span)
                if span.start - quote <= offset < span.end + reach + quote and is_written(symbol, span):
                    return symbol, span
        return None

    @cached_property
    def missing(self) -> frozenset[str]:
        """The names that are used and not declared."""
        unknown = (self.marked(each) for each in self.diagnostics if each.code == Code.UNKNOWN.value)
        return frozenset(
            document.source.text[start:end].strip("+-/<' ") for document, start, end in filter(None, unknown)
        )

    @cached_property
    def values(self) -> dict[str, float]:
        """The value at the start of each variable that depends on no count."""
        return constant_values(self.rules) if self.rules else {}

    @cached_property
    def compiled(self) -> Compiled:
        assert self.rules is not None
        return Compiled(self.rules)


def is_written(symbol: Symbol, span: Span) -> bool:
    """Whether the span holds the symbol's name, and not the name of the data file that lists it."""
    return span.source.text.startswith(symbol.name, span.start)


def is_quoted(span: Span) -> bool:
    text = span.source.text
    return span.start > 0 and text[span.start - 1] in "'‘’‚" and text[span.end : span.end + 1] in tuple("'‘’")


def describe(symbol: Symbol) -> str:
    """Says what a symbol is, as in `state of site x of agent P`."""
    owner = symbol.owner
    if owner is None:
        return symbol.kind
    return f"{symbol.kind} of {owner.kind} {owner.name}{describe(owner).removeprefix(owner.kind)}"
