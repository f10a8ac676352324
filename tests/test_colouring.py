import re
from importlib.resources import files

from hypothesis import given
from hypothesis import strategies as st
from pygments.lexers import get_lexer_for_filename
from pygments.token import Comment, Keyword, Name, Operator, String, Text

from epika._cli.main import main
from epika.dsl.colouring import EpikaLexer


def test_pygments_finds_the_lexer_by_a_file_s_name():
    assert isinstance(get_lexer_for_filename("flu.epi"), EpikaLexer)


def test_the_parts_of_a_rule():
    text = "%links: met /* a /* b */ c */ 'x' P(x{s/i}) -met- P() chance exp([T]) // why"
    kinds = {word: kind for kind, word in EpikaLexer().get_tokens(text)}
    assert [
        kinds[word] for word in ("%links:", " c ", "'x'", "P", "x", "-met-", "chance", "exp", "[T]", "// why")
    ] == [
        *(Keyword.Declaration, Comment.Multiline, String.Symbol, Name.Class, Name.Attribute, Operator.Word),
        *(Keyword, Name.Builtin, Name.Builtin, Comment.Single),
    ]


def test_every_character_of_the_bundled_models_is_known():
    texts = [
        each.read_text(encoding="utf-8")
        for each in files("epika.models").iterdir()
        if each.name.endswith(".epi")
    ]
    assert [word for kind, word in EpikaLexer().get_tokens("\n".join(texts)) if kind is Text] == []


@given(st.text())
def test_no_text_is_lost(text):
    assert "".join(word for _, _, word in EpikaLexer().get_tokens_unprocessed(text)) == text


def test_a_bundled_model_is_coloured_on_a_terminal_only(capsys, monkeypatch):
    main(["models", "sir"])
    plain = capsys.readouterr().out
    monkeypatch.setattr("epika._cli.streams.on_terminal", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    main(["models", "sir"])
    coloured = capsys.readouterr().out
    assert coloured != plain == re.sub(r"\x1b\[[\d;]*m", "", coloured)
