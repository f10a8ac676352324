"""Valid models that do not mean what their author thinks get a warning, and their right neighbours none."""

import math
import re
from pathlib import Path

import pytest
from language.reading import read

import epika
from epika._cli.main import main
from epika.dsl import limits
from support.manual import PAGES, blocks_of, save

ROOT = Path(__file__).parents[2]
HEAD = "%agent: P(x{s e i r}, g{a b}) %var: v 1 %var: fast inf %init: 1000 P()\n"
HALVED = "\n%timeline: { from 1 to 8: v *= 0.5 }"
MOVES = "\nP(g{a/b}) @ 1"
RECOVERS = "\nP(x{i/r}) @ 0.1"


def mistakes(warnings):
    return [(each.code, each.line) for each in warnings if re.fullmatch("W20[4-9]", each.code)]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("%timeline: { at 2: v = v + 1 }" + HALVED, "W204"),
        ("%scenario: s { every 7: v = w } %var: w v + 1" + HALVED, "W204"),
        ("%timeline: { when |P(x{i})| > 5: v = 2 * v }" + HALVED, "W204"),
        ("%timeline: { from 2 to 4: v = v + 1 }" + HALVED, "W204"),
        ("%timeline: { every 365 from 200 to 252: v *= 0.3 }", "W205"),
        ("%timeline: { every 365 to 52: v *= 0.3 }", "W205"),
        ("P(x{e/i}, g{=u}) after erlang(mean=3, stages=3)" + MOVES, "W206"),
        ("P(x{e/i}, g{a}) after 3\nP(x{e/i}, g{b}) after 3" + MOVES, "W206"),
        ("P(x{e/i}, g{=u}) every 3\n%timeline: { at 1: move 5 P(g{a/b}) }", "W206"),
        ("P(x{s/i}), P(x{i}) @ 0.3", "W207"),
        ("P(x{i}), P(x{s/e}, g{=u}) @ 0.3 * v\nP(x{e/i}) @ 1" + RECOVERS, "W207"),
        ("S(), I() -> I(), I() @ 0.3\nI()- after 7 %agent: S() %agent: I() %init: 999 S()", "W207"),
        ("P(x{s/i}) @ 0.3 * |P(x{i})|" + RECOVERS, "W207"),
        ("P(x{s/e}) @ force %var: force 0.3 * |P(x{i})|\nP(x{e/i}) after 3" + RECOVERS, "W207"),
        ("P(x{s/i}) total 0.3 * |P(x{s})| * |P(x{i})|" + RECOVERS, "W207"),
        ("%timeline: { from 30 to 14: v *= 0.3 }", "W205"),
        ("%timeline: { at 2: w = w + 1 } %var: w 2 * v" + HALVED, "W204"),
        ("P(x{s/i}) @ 2 'v'" + RECOVERS, "W209"),
        ("P(x{s/i}) @ inf / 3", "W208"),
        ("P(x{s/i}) @ 0.3 * fast\nP(x{s/r}) @ fast", "W208"),
        ("%var: k 0.3 * inf\nP(x{s/i}) @ k", "W208"),
    ],
)
def test_a_mistake_gets_a_warning_at_its_line(text, code):
    assert mistakes(read(HEAD + text).warnings) == [(code, 2)]


@pytest.mark.parametrize(
    "text",
    [
        "%timeline: { at 8: v = v + 1 }" + HALVED,
        "%timeline: { at 1: v = v + 1 }" + HALVED,
        "%timeline: { at 2: v *= 2; v = 3 }" + HALVED,
        "%timeline: { every 10: v = v + 1 }" + HALVED,
        "%scenario: a { at 2: v = v + 1 } %scenario: b { from 1 to 8: v *= 0.5 }",
        "%timeline: { every 0.1 from 0.2 to 0.3: v *= 0.3 }",
        "P(x{e/i}) after 3" + MOVES,
        "P(x{e/i}, g{=u}) after erlang(mean=3, stages=1)" + MOVES,
        "P(x{e/i}, g{=u}) after 3\nP(x{s}, g{a/b}) @ 1",
        "P(x{e/i}, g{=u}) after 3\nP(x{e/r}, g{a/b}) @ 1",
        "P(x{s/i}), P(x{i}) @ 1.8 / 1000" + RECOVERS,
        "P(x{s/i}), P(x{i}) @ 0.3 / |P()|" + RECOVERS,
        "P(x{s/i}), P(x{i}) @ 500 / 1000\nP(x{i/r}) @ 365 / 13",
        "P(x{s/r}), Nurse() @ 0.5 %agent: Nurse()",
        "P(x{s/i}) @ if(v > 0, inf, 0)\nP(x{s/r}) @ fast",
        "P(x{s/i}) @ 2 * fast",
        "P(x{s/i}) @ 0.3 * |P(x{i})| / |P()|" + RECOVERS,
        "P(x{s/i}) total 0.3 * |P(x{s})| * |P(x{i})| / 1000" + RECOVERS,
        "P(x{s/i}) @ if(|P(x{i})| > 0, 0.3, 0)" + RECOVERS,
        "P(x{s/r}) @ 0.3 * |P(x{i})|\nP(x{r/s}) @ 1\nP(x{s/i}) @ |P(x{i})| / 1000" + RECOVERS,
        "%timeline: { from 30 to v: v *= 0.3 }",
        "'v'\nP(x{s/i}) @ 2\n'fast'" + RECOVERS,
    ],
)
def test_a_right_model_gets_none(text):
    assert mistakes(read(HEAD + text).warnings) == []


@pytest.mark.filterwarnings("ignore::epika.EpikaWarning")
def test_no_bundled_model_or_example_gets_one(tmp_path, monkeypatch):
    models = [epika.load(path) for folder in ("models", "examples") for path in (ROOT / folder).glob("*.epi")]
    for number, page in enumerate(PAGES):
        (tmp_path / str(number)).mkdir()
        monkeypatch.chdir(tmp_path / str(number))
        for block in blocks_of(page.read_text("utf-8")):
            save(block)
            models += [epika.parse(block.text)] if block.language == "epi" else []
    assert len(models) > 15
    assert [each for model in models for each in mistakes(model.warnings)] == []


@pytest.mark.parametrize(
    "command", [["check"], ["run"], ["run", "--method", "ssa"], ["run", "--method", "agents"]]
)
def test_a_model_too_large_for_every_method_is_told_both_limits(command, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(limits, "SPECIES", 50)
    path = tmp_path / "large.epi"
    path.write_text("%agent: P(a: 0..99)\nP(a{+=1}) @ 1\n%init: 3e8 P()\n%obs: n |P()|")
    assert main([*command, str(path)]) == 1
    said = capsys.readouterr().err
    assert "no method can run this model: it has 300,000,000 agents" in said
    assert "past 50 species" in said


def test_the_hint_for_a_single_firing_gives_a_change_in_each_period():
    head = "%agent: P() %var: k 1 %obs: K k\n"
    (warning,) = read(head + "%timeline: { every 10 from 2 to 5: k *= 0.3 }").warnings
    (window,) = re.findall(r"'(from.*?)\.\.\.'", warning.hint)
    model = epika.parse(head + f"%timeline: {{ {window} k *= 0.3 }}")
    expected = [0.3 if 2 <= day % 10 < 5 else 1 for day in range(31)]
    assert model.run("ode", until=30, step=1)["K"].ravel() == pytest.approx(expected)


def test_the_hint_for_a_weighted_infinity_gives_the_split():
    rule = read(HEAD + "P(x{s/i}) @ 0.3 * inf").warnings[-1].hint.partition("outcomes: ")[2]
    model = epika.parse("%agent: P(x{e a i}) %var: p 0.7 %init: 1000 P() %obs: I |P(x{i})|\n" + rule)
    assert model.run("ode", until=1, step=1)["I"].ravel()[-1] == pytest.approx(300)


@pytest.mark.parametrize(
    ("name", "expected"), [(name, getattr(math, name)(0.7)) for name in ("log2", "sinh", "cosh")]
)
def test_the_hint_for_a_missing_function_gives_its_value(name, expected):
    head = "%agent: P() %var: x 0.7 %obs: y "
    with pytest.raises(epika.EpikaError, match=f"there is no function '{name}'") as caught:
        epika.parse(f"{head}{name}(x)")
    model = epika.parse(head + caught.value.diagnostics[0].hint.removeprefix("write "))
    assert model.run("ode", until=1, step=1)["y"].ravel()[0] == pytest.approx(expected)
