"""Diagnostics and the symbol table, for texts with errors too."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from language.test_any_text import INDIVIDUALS, STATEMENTS, damaged

from epika.compiler.front import compile_model, inspect_model
from epika.dsl.diagnostics import EpikaError, Source

MODELS = Path(__file__).parents[2] / "models"
BUNDLED = {path.name: path.read_text(encoding="utf-8") for path in sorted(MODELS.glob("*.epi"))}
MODEL = """\
%set: age {child adult} // age groups
%agent: P(x{s i}, // disease
          a: age)
%token: T /* tests done */
%var: mean 2 // days
%table: size[age] {1 2}
%var: v[u in age] if(u == child, mean, size[adult])
%links: home
%clock: 1
%start: 2020-03-01
'inf' P(x{s/i}, a{child}) -home- P(x{i}) | 1 T @ v[child]
P(x{i/s}) after gamma(mean=mean, sd=1)
on 'inf': P() chance since(x)
%init: size[u] P(a{=u}) in home
%obs: I |P(x{i})| + |T| + fired('inf')
%scenario: lockdown { // from spring
  at 2020-04-01: v[adult] = 0
}
"""


def inspect(text, name="model.epi"):
    return inspect_model([Source(name, text, MODELS)])


def path(symbol):
    return f"{path(symbol.owner)}.{symbol.name}" if symbol.owner else symbol.name


def table(text, name="model.epi"):
    return {
        path(each): (each.kind, each.definition.line, [span.line for span in each.references], each.comment)
        for each in inspect(text, name).symbols
    }


def places(text):
    return [(each.code, each.line) for each in inspect(text).diagnostics]


def test_every_symbol_has_its_definition_references_and_comment():
    assert places(MODEL) == []
    assert table(MODEL) == {
        "age": ("set", 1, [3, 6, 7], "age groups"),
        "age.child": ("member", 1, [7, 11, 11], ""),
        "age.adult": ("member", 1, [7, 17], ""),
        "P": ("agent", 2, [11, 11, 12, 13, 14, 15], "disease"),
        "P.x": ("site", 2, [11, 11, 12, 13, 15], ""),
        "P.x.s": ("state", 2, [11, 12], ""),
        "P.x.i": ("state", 2, [11, 11, 12, 15], ""),
        "P.a": ("site", 3, [11, 14], ""),
        "T": ("token", 4, [11, 15], "tests done"),
        "mean": ("variable", 5, [7, 12], "days"),
        "size": ("table", 6, [7, 14], ""),
        "v": ("variable", 7, [11, 17], ""),
        "home": ("link", 8, [11, 14], ""),
        "inf": ("rule", 11, [13, 15], ""),
        "I": ("observable", 15, [], ""),
        "lockdown": ("scenario", 16, [], "from spring"),
    }


def test_data_files_and_several_sources(tmp_path):
    (tmp_path / "towns.csv").write_text("name\nYork\nHull\n")
    (tmp_path / "rain.csv").write_text("t,rain\n0,1\n")
    texts = {
        "a": '%set: town "towns.csv" %series: rain "rain.csv"',
        "b": "%obs: w[u in town] rain * (u == York)",
    }
    found = inspect_model([Source(name, text, tmp_path) for name, text in texts.items()]).symbols
    uses = {(each.kind, each.name): [str(span) for span in each.references] for each in found}
    assert uses["member", "York"] == ["b:1:33"] and uses["series", "rain"] == ["b:1:20"]


def test_kappa_declares_agents_by_use():
    found = table("A(b[./1], x{u/p}), B(c[./1]) @ 1\n%obs: n |A(b[c.B], x{p})|", "model.ka")
    assert found["B.c"][:3] == ("site", 1, [2]) and found["A.x.p"][:3] == ("state", 1, [2])


@pytest.mark.parametrize("text", [*BUNDLED.values(), STATEMENTS, INDIVIDUALS], ids=[*BUNDLED, "a", "b"])
def test_renaming_through_the_table_keeps_a_model_valid(text):
    """A missed or a spurious reference would leave an unknown name."""
    _, symbols, model = inspect(text)
    edits = [
        (span.start, span.end, f"{each.name}_{each.kind[:2] if each.kind in ('site', 'rule') else 'z'}")
        for each in symbols
        if re.fullmatch(r"[a-zA-Z]\w*", each.name) and not (each.kind == "member" and ".csv" in text)
        for span in (each.definition, *each.references)
    ]
    for start, end, name in sorted(edits, reverse=True):
        text = text[:start] + name + text[end:]
    diagnostics, _, renamed = inspect(text)
    assert edits and renamed, diagnostics[0]
    assert [len(rule.instances) for rule in renamed.rules] == [len(rule.instances) for rule in model.rules]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{child adult}", "{child adult"),
        ("{child adult}", "{child adult #}"),
        ("a: age)", "a: age"),
        ("%agent:", "%agent"),
        ("%var: mean 2", "%vra: mean 2"),
        ("%var: mean 2", "var: mean 2"),
        ("%var: mean 2", "%var: mean"),
        ("%var: mean 2", "%var: mean 0,5"),
        ("{1 2}", "{1 2"),
        ("%token: T", "%token: T T"),
        ("%links: home", "%links: home ="),
        ("%links: home", "%links: home = households P(), size=2)"),
        ("%clock: 1", "%clock:"),
        ("2020-03-01", "2020-02-31"),
        ("@ v[child]", "@ v[child] *"),
        ("@ v[child]", "@ v[chi"),
        ("P(x{s/i}, a", "P(x{s/i} ? a"),
        ("sd=1)", "sd="),
    ],
)
def test_one_syntax_error_gives_one_diagnostic_and_hides_no_other(old, new):
    text = MODEL.replace(old, new) + "Q() @ 1\n"
    (first, _), second = places(text)
    assert first in ("E102", "E103") and second == ("E201", 19)
    assert inspect(text).model is None and table(text)["I"][:2] == ("observable", 15)


def test_each_broken_rule_is_reported_but_not_its_continuation_line():
    text = "%agent: P(x{s})\nP(x{s} @ 1\nP(x{s}) @ @\nP(x{s} ?,\n  P(x{=u}) @ v\nQ() @ 1"
    assert places(text) == [("E102", 2), ("E102", 3), ("E102", 4), ("E201", 6)]


def test_half_typed_statements_define_and_use_names():
    found = table("%var: beta 2 * // rate\n%agent: P(x{s i\n'r' P(x{s/i}) @ ) beta")
    assert found["beta"] == ("variable", 1, [3], "rate") and found["P.x.i"][:3] == ("state", 2, [3])
    assert found["r"][:2] == ("rule", 3)


def test_an_open_comment_or_many_errors_keep_the_symbols():
    assert places("%obs: a b\n/* open\n%var: b 1") == [("E102", 2)]
    assert table("%var: a 1\n" * 99 + "%obs: b )\n" * 99)["a"][:2] == ("variable", 1)


@st.composite
def half_typed(draw):
    text = draw(st.sampled_from([*BUNDLED.values(), STATEMENTS, INDIVIDUALS]))
    start = draw(st.randoms(use_true_random=True)).randrange(len(text))
    end = draw(st.sampled_from([len(text), text.find("\n", start), start + 1]))
    return draw(st.just(text[:start] + text[end:]) | damaged(text))


@settings(max_examples=80, deadline=None)
@given(half_typed() | st.text(), st.sampled_from(["model.epi", "model.ka"]))
def test_damaged_text_never_raises_and_agrees_with_compiling(text, name):
    diagnostics, symbols, model = inspect(text, name)
    try:
        assert compile_model([Source(name, text, MODELS)]).digest == model.digest
    except EpikaError as failure:
        assert model is None and set(failure.diagnostics) <= set(diagnostics)
    for symbol in symbols:
        assert {span.text.removesuffix("_op") for span in symbol.references} <= {symbol.name}


def test_numba_is_not_loaded():
    code = f"""import sys
from epika.compiler.front import inspect_model
from epika.dsl.diagnostics import Source
assert inspect_model([Source('m', {MODEL!r})]).model and 'numba' not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], check=True)
