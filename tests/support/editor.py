"""An editor for the tests of the language server: pytest-lsp's client, with the buffers that it has open."""

import re

from lsprotocol import types

CURSOR = "‸"
_WIDTH = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}


def position(text, index, encoding="utf-16"):
    """Counts as the protocol's specification does, independently of the server."""
    lines = re.split("\r\n|\r|\n", text[:index])
    codec, size = _WIDTH[encoding]
    return types.Position(len(lines) - 1, len(lines[-1].encode(codec)) // size)


def index(text, at, encoding="utf-16"):
    start = [0, *(found.end() for found in re.finditer("\r\n|\r|\n", text))][at.line]
    line = re.split("\r|\n", text[start:])[0]
    codec, size = _WIDTH[encoding]
    assert at.character * size <= len(line.encode(codec))
    return start + len(line.encode(codec)[: at.character * size].decode(codec))


def covered(text, within, encoding="utf-16"):
    return text[index(text, within.start, encoding) : index(text, within.end, encoding)]


def applied(text, edits, encoding="utf-16"):
    spans = [(*(index(text, at, encoding) for at in (e.range.start, e.range.end)), e.new_text) for e in edits]
    for start, end, new in sorted(spans, reverse=True):
        text = text[:start] + new + text[end:]
    return text


class Editor:
    """`show` opens or changes a buffer. The sign ‸ in its text marks the cursor, where requests are made."""

    def __init__(self, client, folder, encoding="utf-16"):
        self.client, self.folder, self.encoding = client, folder, encoding
        self.texts, self.version = {}, 0

    def uri(self, name):
        return name if ":" in name else (self.folder / name).as_uri()

    async def show(self, text, name="m.epi"):
        """Returns the diagnostics that the server then publishes."""
        uri = self.uri(name)
        self.text, self.document = text.replace(CURSOR, ""), types.TextDocumentIdentifier(uri)
        self.cursor = position(self.text, max(0, text.find(CURSOR)), self.encoding)
        self.version += 1
        if uri in self.texts:
            change = types.TextDocumentContentChangeWholeDocument(self.text)
            versioned = types.VersionedTextDocumentIdentifier(self.version, uri)
            self.client.text_document_did_change(types.DidChangeTextDocumentParams(versioned, [change]))
        else:
            item = types.TextDocumentItem(uri, "epika", self.version, self.text)
            self.client.text_document_did_open(types.DidOpenTextDocumentParams(item))
        self.texts[uri] = self.text
        return await self._published(uri)

    async def close(self, name):
        del self.texts[uri := self.uri(name)]
        self.client.text_document_did_close(
            types.DidCloseTextDocumentParams(types.TextDocumentIdentifier(uri))
        )
        return await self._published(uri)

    async def _published(self, uri):
        self.client.diagnostics.pop(uri, None)
        while uri not in self.client.diagnostics:
            await self.client.wait_for_notification(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
        for other in list(self.texts)[:1]:  # Its answer comes after the diagnostics of the other buffers.
            params = types.DefinitionParams(types.TextDocumentIdentifier(other), types.Position(0, 0))
            await self.client.text_document_definition_async(params)
        return list(self.client.diagnostics[uri])

    def marked(self, within):
        return covered(self.text, within, self.encoding)

    async def hover(self):
        found = await self.client.text_document_hover_async(types.HoverParams(self.document, self.cursor))
        return found and found.contents.value

    async def complete(self, cause=types.CompletionTriggerKind.Invoked):
        params = types.CompletionParams(self.document, self.cursor, types.CompletionContext(cause))
        return {each.label: each for each in await self.client.text_document_completion_async(params)}

    async def definition(self):
        return await self.client.text_document_definition_async(
            types.DefinitionParams(self.document, self.cursor)
        )

    async def references(self, declaration=True):
        params = types.ReferenceParams(types.ReferenceContext(declaration), self.document, self.cursor)
        return await self.client.text_document_references_async(params)

    async def prepare_rename(self):
        params = types.PrepareRenameParams(self.document, self.cursor)
        return await self.client.text_document_prepare_rename_async(params)

    async def rename(self, new):
        """Returns the new text of each file that changes, by its name."""
        params = types.RenameParams(self.document, self.cursor, new)
        changes = dict((await self.client.text_document_rename_async(params)).changes)
        files = {path.as_uri(): path for path in self.folder.rglob("*")}
        return {
            uri.rpartition("/")[2]: applied(
                self.texts.get(uri) or files[uri].read_bytes().decode("utf-8-sig"), edits, self.encoding
            )
            for uri, edits in changes.items()
        }

    async def outline(self):
        return await self.client.text_document_document_symbol_async(
            types.DocumentSymbolParams(self.document)
        )

    async def fixes(self, found):
        params = types.CodeActionParams(self.document, found.range, types.CodeActionContext([found]))
        actions = await self.client.text_document_code_action_async(params)
        return [applied(self.text, each.edit.changes[self.document.uri], self.encoding) for each in actions]
