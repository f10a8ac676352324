"""Turns the compiler's errors and warnings into the protocol's, and their suggestions into quick fixes."""

import dataclasses
import re
from collections.abc import Iterator

from lsprotocol import types

from epika._lsp.document import Document
from epika._lsp.model import Model
from epika._lsp.workspace import Workspace
from epika.compiler.printing.text import written
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic, suggest

_SUGGESTION = re.compile(r"did you mean (?:'(.+)'|(\[\w+\]))\?")
_MEMBERS = re.compile(r"declared on line \d+: (.*)")
_MOST_SHOWN = 1000
"""The editor gets at most so many diagnostics after each edit, with the errors before the warnings."""


def diagnostics(workspace: Workspace, document: Document) -> list[types.Diagnostic]:
    model = workspace.model_of(document)
    placed = list(_placed(workspace, model, document))
    if len(placed) > _MOST_SHOWN:
        placed = sorted(placed, key=lambda each: each[0].code.startswith("W"))[:_MOST_SHOWN]
    found = [_converted(document, *each) for each in placed]
    for start, end, named in workspace.named_by(document):
        if named is None:
            message = f"there is no model file or bundled model called {document.source.text[start:end]}"
            found.append(_converted(document, diagnostic(Code.FILE, message), start, end))
    return found


def quick_fixes(workspace: Workspace, document: Document, within: types.Range) -> list[types.CodeAction]:
    model, actions = workspace.model_of(document), []
    first, last = document.offset(within.start), document.offset(within.end)
    for found in model.diagnostics:
        marked, start, end = model.marked(found) or (None, 0, 0)
        if (
            marked is document
            and start <= last
            and first <= end
            and (fix := _fix(document, found, start, end))
        ):
            actions.append(
                types.CodeAction(
                    f"Change to {fix.new_text}",
                    types.CodeActionKind.QuickFix,
                    diagnostics=[_converted(document, found, start, end)],
                    is_preferred=True,
                    edit=types.WorkspaceEdit({document.uri: [fix]}),
                )
            )
    return actions


def _placed(workspace: Workspace, model: Model, document: Document) -> Iterator[tuple[Diagnostic, int, int]]:
    """Yields what to show in a document. An error in a file that is not open is shown at the top."""
    data = model.rules.data.values() if model.rules else ()
    unread = (dataclasses.replace(found, code=Code.FIT.value) for each in data for found in each.unread)
    for found in (*model.diagnostics, *unread):
        home, start, end = model.marked(found) or (None, 0, 0)
        if home is document:
            yield found, start, end
        elif home is None:
            if document.plain.strip():  # A new, empty file is no mistake.
                yield found, 0, 0
        elif home not in workspace.open.values() and found.code.startswith("E"):
            message = f"in {found.file}, line {found.line}: {found.message}"
            yield dataclasses.replace(found, message=message), 0, 0


def _converted(document: Document, found: Diagnostic, start: int, end: int) -> types.Diagnostic:
    is_warning = found.code.startswith("W")
    return types.Diagnostic(
        document.range(start, end),
        f"{found.message}\n{found.hint}" if found.hint else found.message,
        types.DiagnosticSeverity.Warning if is_warning else types.DiagnosticSeverity.Error,
        code=found.code,
        source="epika",
        tags=[types.DiagnosticTag.Unnecessary] if found.code == Code.UNUSED.value else None,
    )


def _fix(document: Document, found: Diagnostic, start: int, end: int) -> types.TextEdit | None:
    """Replaces the misspelt word, which the message quotes, by the one that the hint suggests."""
    text, hint = document.source.text, found.hint
    marked = text[start:end]
    wrong = next((each for each in re.findall("'([^']+)'", found.message) if each in marked), marked)
    if members := _MEMBERS.fullmatch(hint):  # A short list of states is given in full, with no suggestion.
        hint = suggest(wrong, members[1].split()) if wrong in found.message else ""
    suggestion = _SUGGESTION.search(hint)
    if suggestion is None:
        return None
    new, start = suggestion[1] or suggestion[2], start + marked.find(wrong)
    end = start + len(wrong)
    is_name = not (new[0] in "%$[" or new.isdecimal())
    if text[start - 1 : start] == "'" == text[end : end + 1]:
        start, end, new = start - 1, end + 1, f"'{new}'" if is_name else new
    elif is_name and not (found.code == Code.SYNTAX.value and new.isidentifier()):
        new = written(new)
    return types.TextEdit(document.range(start, end), new)
