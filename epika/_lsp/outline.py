"""The outline of a file: its declarations, with sites under their agents and states under their sites."""

from lsprotocol import types

from epika._lsp.document import Document
from epika._lsp.model import Model, is_written
from epika.compiler.front import Symbol

KINDS = {
    "agent": "Class",
    "site": "Field",
    "state": "EnumMember",
    "set": "Enum",
    "member": "EnumMember",
    "table": "Constant",
    "series": "Constant",
    "token": "Property",
    "link": "Interface",
    "rule": "Event",
    "scenario": "Module",
    "data": "File",
}
"""The protocol's name for each kind of symbol, which chooses its icon. Any other is a `Variable`."""


def outline(model: Model, document: Document) -> list[types.DocumentSymbol]:
    entries: dict[Symbol, types.DocumentSymbol] = {}
    children: dict[Symbol | None, list[types.DocumentSymbol]] = {None: []}
    for symbol in sorted(model.symbols, key=_depth):
        home, start, end = model.place(symbol.definition)
        if home is not document or not symbol.name.strip() or not is_written(symbol, symbol.definition):
            continue
        name, whole = document.range(start, end), symbol.statement
        children[symbol] = []
        entries[symbol] = types.DocumentSymbol(
            symbol.name,
            _kind(symbol),
            name if symbol.owner else document.range(min(start, whole.start), max(end, whole.end)),
            name,
            detail=f"{symbol.kind}: {symbol.comment}" if symbol.comment else symbol.kind,
            children=children[symbol],
        )
        children.get(symbol.owner, children[None]).append(entries[symbol])
    return children[None]


def flat_outline(model: Model, document: Document) -> list[types.SymbolInformation]:
    """The same, for an editor that cannot show a tree."""
    found: list[types.SymbolInformation] = []

    def add(entry: types.DocumentSymbol, owner: str | None) -> None:
        place = types.Location(document.uri, entry.range)
        found.append(types.SymbolInformation(place, entry.name, entry.kind, container_name=owner))
        for child in entry.children or ():
            add(child, entry.name)

    for entry in outline(model, document):
        add(entry, None)
    return found


def _kind(symbol: Symbol) -> types.SymbolKind:
    return types.SymbolKind[KINDS.get(symbol.kind, "Variable")]


def _depth(symbol: Symbol) -> int:
    return 1 + _depth(symbol.owner) if symbol.owner else 0
