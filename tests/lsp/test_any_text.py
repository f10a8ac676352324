"""No half-typed text breaks a feature. These call the features directly, which is far quicker."""

import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lsprotocol import types
from pygls.workspace import PositionCodec

from epika._lsp.completion import completions
from epika._lsp.diagnostics import diagnostics, quick_fixes
from epika._lsp.document import Document
from epika._lsp.hover import hover
from epika._lsp.outline import outline
from epika._lsp.rename import RenameError, Uses
from epika._lsp.workspace import Workspace
from support.editor import applied, covered, position

MODELS = Path(__file__).parents[2] / "models"
BUNDLED = {path.name: path.read_text(encoding="utf-8") for path in sorted(MODELS.glob("*.epi"))}
SMALL = [name for name in BUNDLED if len(BUNDLED[name]) < 5000]
WORKSPACE = Workspace(PositionCodec())


def opened(text, name):
    workspace, uri = WORKSPACE, (MODELS / name).as_uri()
    workspace.open.clear()
    workspace.put(uri, text, None)
    return workspace, workspace.open[uri], workspace.model_of(workspace.open[uri])


def use_every_feature(text, cursor, name):
    """Every range that comes back must lie in the text, which `covered` asserts."""
    workspace, document, model = opened(text, name)
    offset = document.offset(position(text, cursor))
    ranges = [each.range for each in diagnostics(workspace, document)]
    ranges += [each.text_edit.range for each in completions(model, document, offset)[:1]]
    ranges += [found.range] if (found := hover(model, document, offset, True)) else []
    for entry in outline(model, document):
        assert (
            entry.range.start <= entry.selection_range.start <= entry.selection_range.end <= entry.range.end
        )
    for action in quick_fixes(
        workspace, document, types.Range(types.Position(0, 0), position(text, len(text)))
    ):
        ranges += [each.range for each in action.edit.changes[document.uri]]
    if found := model.symbol_at(document, offset):
        try:
            edits = Uses(workspace, model, found[0]).renamed("zz9").changes[document.uri]
            assert "zz9" in applied(text, edits)
        except RenameError as refusal:
            assert found[0].name in str(refusal)
    for each in ranges:
        assert each.start <= each.end and covered(text, each) in text


@pytest.mark.parametrize(
    "name", [name if name == "sir.epi" else pytest.param(name, marks=pytest.mark.slow) for name in BUNDLED]
)
def test_every_prefix(name):
    """Comments are cut short, and the longest models are cut only at every eleventh character."""
    text = re.sub("(//.).*", r"\1", BUNDLED[name])
    for end in range(0, len(text) + 1, 1 if len(text) < 5000 else 11):
        use_every_feature(text[:end], end, name)


@settings(max_examples=60)
@given(st.data(), st.sampled_from(SMALL), st.sampled_from([".epi", ".ka"]))
def test_random_cuts(data, name, suffix):
    text = BUNDLED[name]
    start = data.draw(st.sampled_from(range(len(text) + 1)))
    typed = data.draw(st.text("({[|'\"/*%$:@-=, \n\r\ufeff\u0301😷Px1", max_size=3))
    text = text[:start] + typed + text[start + data.draw(st.integers(0, 60)) :]
    use_every_feature(text, start + len(typed), name.replace(".epi", suffix))


@given(
    st.text("ae\u0301😷é\ufeff\r\n\u2028\x0c", max_size=12), st.sampled_from(["utf-8", "utf-16", "utf-32"])
)
def test_a_word_is_found_after_any_text(before, encoding):
    text = f"{before} word {before}"
    document = Document("untitled:1", None, text, PositionCodec(encoding), "m")
    start = document.source.text.index("word")
    assert covered(text, document.range(start, start + 4), encoding) == "word"
    assert document.offset(position(text, text.index("word"), encoding)) == start


@pytest.mark.parametrize(
    "name",
    [name if name == "seir-age.epi" else pytest.param(name, marks=pytest.mark.slow) for name in BUNDLED],
)
def test_every_name_of_a_bundled_model_can_be_renamed(name):
    """Only a name that a data file has too may be refused."""
    workspace, document, model = opened(BUNDLED[name], name)
    for symbol in model.symbols:
        try:
            edits = Uses(workspace, model, symbol).renamed("a new name").changes[document.uri]
        except RenameError:
            assert symbol.kind in ("member", "data") and ".csv" in BUNDLED[name]
        else:
            assert len(edits) == 1 + len(symbol.references)
