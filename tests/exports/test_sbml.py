"""SBML exports are valid, keep their names, and give in libRoadRunner and COPASI what `ode` gives."""

import sys
from functools import partial

import libsbml
import numpy as np
import pytest

import epika
from epika._sources import bundled
from support import cases
from support.marks import slow_if
from support.sbml import assert_follows, ids, in_roadrunner, read, runner

pytestmark = pytest.mark.filterwarnings("ignore::epika.EpikaWarning")

DECAY = "%agent: A(x{a b c d})\n%init: 100 A()\n%until: 10\n"


def left_out(text, result):
    return set(result.observables) - set(ids(text))


@pytest.mark.parametrize("name", slow_if(bundled(), "measles"))
def test_bundled_model(name):
    model = epika.load(name)
    if model._builds.base.model.individual:
        with pytest.raises(epika.EpikaError, match="SBML cannot express"):
            model.export("sbml")
        return
    for scenario in ("baseline", *model.scenarios):
        result, text = model.run("ode", scenario=scenario), model.export("sbml", scenario=scenario)
        missing = left_out(text, result)
        assert len(missing) <= bundled()[name].read_text().count("last=")
        assert_follows(text, result, without=missing)


@pytest.mark.parametrize("path", cases.suitable_for("ode"), ids=lambda path: path.stem)
def test_case(path):
    model, options = epika.load(path), cases.options(path)
    result = model.run("ode", **options)
    text = model.export("sbml", params=options["params"], until=options.get("until"))
    missing = left_out(text, result)
    assert len({name.partition("[")[0] for name in missing}) <= path.read_text().count("last=")
    if len(missing) < len(result.observables):
        assert_follows(text, result, without=missing)


@pytest.mark.parametrize(
    "rules",
    [
        "A(x{a/b}) total 30\nA(x{b/a}) @ 0.1\nA(x{a/c}) total 10",
        "%var: d 0\nA(x{a/b}) total d\n%timeline: { from 2 to 6: d -> 30\nevery 3: move 5 A(x{b/a}) }",
        "A(x{a/b}) @ 1\nA(x{b/c}) @ inf\nA(x{b/d}) @ inf\n%init: 8 A(x{b})\n"
        "%timeline: { at 2: add 50 A(x{b}); move 5 A(x{a/b}) }",
        "%token: T\n%token: U\n%var: w 3\nA(x{a/b}) | (w * [T]) T, -0.5 U @ 0.3\n%init: 5 U",
        "A(x{a/b}) after erlang(mean=3, stages=4)\nA(x{b/c}) after gamma(mean=2, sd=0.9)",
        "'go' A(x{a/b}) @ 0.2\n%obs: gone fired('go')\n%obs: share gone / [Tmax]",
        "A(x{b/c}) @ 1 / |A(x{b})|\nA(x{a/b}), A(x{d}) @ 1 / |A(x{d})|\nA(x{a/c}) @ 0.1",
        "%var: none 0\nA(x{a/b}), A(x{d}) @ 1 / none\nA(x{a/c}) @ 0.1",
        "A(x{a/b}) @ 0.1\n%var: n |A(x{b})|\n"
        "%obs: f sqrt(n) + log(1 + n) - exp(-n) + abs(cos(n)) + [tan] 0.01 * n\n"
        "%obs: h min(n, 20)^2 + max(n, 9) + [int] (3.3 - n) + (0.5 - n) [mod] 7\n"
        "%obs: j floor(n) + (n > 30 || n < 9)",
    ],
    ids=[
        "total",
        "ramped total",
        "instant",
        "tokens",
        "delays",
        "fired",
        "zero over zero",
        "empty group",
        "functions",
    ],
)
def test_rules(rules):
    model = epika.parse(DECAY + rules)
    assert_follows(model.export("sbml"), model.run("ode"))


def test_a_very_deep_formula():
    model = epika.parse(DECAY + "%var: k 0.0001\nA(x{a/b}) @ 1" + " - k * [T]" * 600)
    assert_follows(model.export("sbml"), model.run("ode"))


def test_a_rate_law_reads_as_written():
    document = read(epika.load("sir").export("sbml"))
    laws = [each.getKineticLaw().getMath() for each in document.getModel().getListOfReactions()]
    assert [libsbml.formulaToL3String(law) for law in laws] == ["(beta / N) * P_s * P_i", "gamma * P_i"]


def test_parameters_set_in_the_other_tool_carry_through():
    model = epika.parse(
        "%agent: A(x{a b})\n%var: N 100\n%var: n N / 2\n%var: mean 5\n%var: day 2\n%var: c 1\n"
        "A(x{a/b}) @ c / mean\n%init: n A()\n%timeline: { from day to day + 3: c *= 0.1 }\n%until: 10"
    )
    params, text = {"N": 400, "mean": 3, "day": 4, "c": 2}, model.export("sbml")
    made = runner(text)
    for name, value in params.items():
        made[f"init({name})"] = value
    assert_follows(text, model.run("ode", params=params), [partial(in_roadrunner, made=made)])


def test_legal_names_are_ids():
    names = [
        "time",
        "pi",
        "avogadro",
        "gamma",
        "lambda",
        "exponentiale",
        "NaN",
        "population",
        "S_s",
        "time_reached",
    ]
    model = epika.parse(
        "%agent: S(x{s r})\n%init: 100 S()\n%obs: S |S(x{s})|\n%timeline: { at 50: pi = 1 }\n"
        + "".join(f"%var: {name} {number}\n" for number, name in enumerate(names, 1))
        + f"S(x{{s/r}}) @ ({' + '.join(names)}) / 1000"
    )
    text = model.export("sbml")
    assert all(ids(text)[name] == name for name in [*names, "S"])
    assert_follows(text, model.run("ode"))


def test_other_names_survive():
    names = ["β", "a b", 'say "x"', "a<b>", "R&D", "&amp;", "&#65;", "]]>", "65+", "感染", "a-b", "é"]
    model = epika.parse(
        f"{DECAY}%obs: beta 7\n%obs: a_b 8\n'<!-- & γ' A(x{{a/b}}) @ 0.1\n"
        + "".join(f"%obs: '{name}' {number} * |A(x{{a}})|\n" for number, name in enumerate(names, 1)),
        name="<m> & ü",
    )
    text = model.export("sbml")
    document = read(text)
    assert document.getModel().getName() == model.name
    assert document.getModel().getReaction(0).getName() == "<!-- & γ"
    assert [ids(text)[name] for name in ("beta", "β", "a_b", "a b")] == ["beta", "beta_2", "a_b", "a_b_2"]
    assert_follows(text, model.run("ode"))


def test_an_observable_of_the_past_is_left_out_with_a_warning():
    model = epika.parse(
        DECAY + "'go' A(x{a/b}) @ 1\n%obs: new 2 * fired('go', last=1)\n%obs: all fired('go')"
    )
    with pytest.warns(epika.EpikaWarning, match="(?s)'new' is left out.*model:5"):
        text = model.export("sbml")
    assert "new" not in ids(text)
    assert runner(text).simulate(0, 1, 2, ["all"])[-1, 0] == pytest.approx(100 * (1 - np.exp(-1)))


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("A(x{a/b}), A(x{a/c}) @ inf", "E302"),
        ("A(x{a/b}) @ 1 / (1 + [E])", "E302"),
        ("%timeline: { when |A(x{a})| == 5: stop }", "E302"),
        ("%timeline: { every 1 - n: stop }\n%var: n 1", "E208"),
        ("%init: -n A(x{b})\n%var: n 1", "E403"),
        ("A(x{a/b}) @ -n\n%var: n 1", "E401"),
    ],
)
def test_refusals_point_at_the_line(line, code):
    with pytest.raises(epika.EpikaError) as caught:
        epika.parse(DECAY + line).export("sbml")
    assert (caught.value.code, caught.value.diagnostics[0].line) == (code, 4)


def test_a_rate_that_is_put_right_at_the_start_is_accepted():
    model = epika.parse(DECAY + "%var: k -1\nA(x{a/b}) @ k\n%timeline: { at 0: k = 0.1 }")
    assert_follows(model.export("sbml"), model.run("ode"))


def test_without_libsbml_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(epika.EpikaError, match="pip install python-libsbml"):
        epika.load("sir").export("sbml")
