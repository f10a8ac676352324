"""Connects the editor's requests to the features, over standard input and output."""

import asyncio
import gc
import logging
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from lsprotocol import types
from pygls.exceptions import JsonRpcException
from pygls.lsp.server import LanguageServer

from epika._lsp.completion import TRIGGER_CHARACTERS, completions
from epika._lsp.diagnostics import diagnostics, quick_fixes
from epika._lsp.document import Document
from epika._lsp.hover import hover
from epika._lsp.model import Model
from epika._lsp.outline import flat_outline, outline
from epika._lsp.rename import RenameError, Uses
from epika._lsp.workspace import Workspace
from epika._version import VERSION
from epika.dsl.lalr import literal_terminals

_PAUSE = 0.01
"""Seconds to wait for a further edit before checking, so that edits which have queued up are checked once."""


class _Server(LanguageServer):
    def __init__(self) -> None:
        # Whole texts are sent, since pygls applies partial edits with other line ends than the protocol's.
        super().__init__("epika", VERSION, types.TextDocumentSyncKind.Full)
        self.files: Workspace
        self.was_shut_down = False
        self.hovers = ThreadPoolExecutor(1)
        """Listing a rule's reactions can take long, and must not hold up the other requests."""
        self._changed: dict[str, None] = {}
        self._published: dict[str, list[types.Diagnostic]] = {}
        self._timer: asyncio.TimerHandle | None = None

    def at(self, params: Any) -> tuple[Model, Document, int]:
        """Returns the model, the document and the offset that a request is about."""
        document = self.document(params)
        return self.files.model_of(document), document, document.offset(params.position)

    def document(self, params: Any) -> Document:
        if document := self.files.open.get(params.text_document.uri):
            return document
        raise _refusal(f"{params.text_document.uri} is not open")

    def uses(self, params: Any) -> Uses | None:
        model, document, offset = self.at(params)
        found = model.symbol_at(document, offset)
        return Uses(self.files, model, found[0]) if found else None

    def check_soon(self, uri: str | None = None) -> None:
        """Plans to check the document that changed, and then the other open ones, which may depend on it."""
        if uri:
            self._changed[uri] = None
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(_PAUSE, self._check)

    def _check(self) -> None:
        changed, self._changed = self._changed, {}
        for uri in {**changed, **self.files.open}:
            document = self.files.open.get(uri)
            found = diagnostics(self.files, document) if document else []
            if uri in changed or found != self._published.get(uri):
                self._published[uri] = found
                version = self.workspace.get_text_document(uri).version if document else None
                self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, found, version))


def _refusal(message: str) -> JsonRpcException:
    return JsonRpcException(message, types.LSPErrorCodes.RequestFailed.value)


server = _Server()


def serve() -> int:
    """Serves until the editor says to exit, and returns the exit status that the protocol asks for."""
    # The protocol gets its own copies of the streams. A stray print then goes to standard error, and a
    # model that names /dev/stdin as a data file cannot take the editor's messages.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(sys.stderr.fileno() if sys.stderr else os.open(os.devnull, os.O_WRONLY), 1)
    for stop in (signal.SIGINT, signal.SIGTERM):  # Python's handlers would wait for the thread that reads.
        signal.signal(stop, signal.SIG_DFL)
    logging.getLogger("pygls.protocol.json_rpc").addFilter(_is_fault)
    literal_terminals()
    gc.freeze()  # A full collection of the libraries' objects would delay an answer now and then.
    server.start_io(incoming, outgoing)
    return 0 if server.was_shut_down else 1


def _is_fault(record: logging.LogRecord) -> bool:
    """Keeps refusals, such as that of a rename, out of the editor's log."""
    return not (record.exc_info and isinstance(record.exc_info[1], JsonRpcException))


@server.feature(types.INITIALIZE)
def _initialize(_params: types.InitializeParams) -> None:
    server.files = Workspace(server.workspace.position_codec)


@server.feature(types.SHUTDOWN)
def _shut_down(_params: None) -> None:
    server.was_shut_down = True


@server.feature(types.TEXT_DOCUMENT_DID_OPEN)
def _opened(params: types.DidOpenTextDocumentParams | types.DidChangeTextDocumentParams) -> None:
    uri = params.text_document.uri
    buffer = server.workspace.get_text_document(uri)
    server.files.put(uri, buffer.source, buffer.language_id)
    server.check_soon(uri)


@server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
def _changed(params: types.DidChangeTextDocumentParams) -> None:
    _opened(params)


@server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def _closed(params: types.DidCloseTextDocumentParams) -> None:
    server.files.open.pop(params.text_document.uri, None)
    server.check_soon(params.text_document.uri)


@server.feature(types.TEXT_DOCUMENT_DID_SAVE)
def _saved(params: types.DidSaveTextDocumentParams) -> None:
    server.check_soon(params.text_document.uri)


@server.feature(types.WORKSPACE_DID_CHANGE_WATCHED_FILES)
def _changed_on_disk(_params: types.DidChangeWatchedFilesParams) -> None:
    server.check_soon()


@server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(TRIGGER_CHARACTERS))
def _completion(params: types.CompletionParams) -> list[types.CompletionItem]:
    cause = params.context and params.context.trigger_kind
    return completions(*server.at(params), unasked=cause == types.CompletionTriggerKind.TriggerCharacter)


@server.feature(types.TEXT_DOCUMENT_HOVER)
async def _hover(params: types.HoverParams) -> types.Hover | None:
    wishes = getattr(server.client_capabilities.text_document, "hover", None)
    markdown = types.MarkupKind.Markdown in (getattr(wishes, "content_format", None) or ())
    return await asyncio.wrap_future(server.hovers.submit(hover, *server.at(params), markdown))


@server.feature(types.TEXT_DOCUMENT_DEFINITION)
def _definition(params: types.DefinitionParams) -> types.Location | None:
    model, document, offset = server.at(params)
    found = model.symbol_at(document, offset)
    return model.location(found[0].definition) if found else None


@server.feature(types.TEXT_DOCUMENT_REFERENCES)
def _references(params: types.ReferenceParams) -> list[types.Location] | None:
    if (uses := server.uses(params)) is None:
        return None
    wanted = (
        each for each in uses.places if params.context.include_declaration or each not in uses.definitions
    )
    return [types.Location(document.uri, document.range(start, end)) for document, start, end in wanted]


@server.feature(types.TEXT_DOCUMENT_PREPARE_RENAME)
def _prepare_rename(params: types.PrepareRenameParams) -> types.PrepareRenamePlaceholder | None:
    model, document, offset = server.at(params)
    if (found := model.symbol_at(document, offset)) is None:
        return None
    symbol, span = found
    try:
        Uses(server.files, model, symbol).check_renamable()
    except RenameError as fault:
        raise _refusal(str(fault)) from None
    return types.PrepareRenamePlaceholder(document.range(span.start, span.end), symbol.name)


@server.feature(types.TEXT_DOCUMENT_RENAME)
def _rename(params: types.RenameParams) -> types.WorkspaceEdit | None:
    uses = server.uses(params)
    try:
        return uses.renamed(params.new_name) if uses else None
    except RenameError as fault:
        raise _refusal(str(fault)) from None


@server.feature(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL)
def _outline(
    params: types.DocumentSymbolParams,
) -> list[types.DocumentSymbol] | list[types.SymbolInformation]:
    document = server.document(params)
    wishes = getattr(server.client_capabilities.text_document, "document_symbol", None)
    make = outline if getattr(wishes, "hierarchical_document_symbol_support", False) else flat_outline
    return make(server.files.model_of(document), document)


@server.feature(types.TEXT_DOCUMENT_CODE_ACTION, types.CodeActionOptions([types.CodeActionKind.QuickFix]))
def _quick_fixes(params: types.CodeActionParams) -> list[types.CodeAction]:
    if params.context.only and types.CodeActionKind.QuickFix not in params.context.only:
        return []
    return quick_fixes(server.files, server.document(params), params.range)
