"""Exported Python, run and compared with the method `ode` and with known answers."""

import csv
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epika
from epika.backends.exports.python import export
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import Var
from support import cases
from support.curves import assert_curve
from support.marks import slow_if
from support.timelines import KNOWN

BUNDLED = ["sir", "seir", "seir-tti", "seir-c", "seir-age", "sir-tt"]
SIR = """
%agent: P(x{s i r v})
%token: doses
%var: N 1000
%var: R0 3
%var: g 0.1
%var: beta R0 * g
%var: k 0
'infection' P(x{s/i}), P(x{i}) @ beta / N
'recovery' P(x{i/r}) @ g
'vaccination' P(x{s/v}) @ k
%init: N - 10 P(x{s})
%init: 10 P(x{i})
%obs: S |P(x{s})|
%obs: I |P(x{i})|
%obs: V |P(x{v})|
%obs: b beta
%obs: D |doses|
"""
TIMELINES = {
    "overlapping windows": "from 5 to 30: R0 *= 0.5\nfrom 10 to 20: R0 = 6\nfrom 15 to 40: R0 = 1; R0 *= 2",
    "instants": "at 5: beta *= 2\nat 10: R0 = 2\nat 20: beta = beta / 2\nat 30: R0 = 9\nat 30: R0 *= 0",
    "ramps": "from 5 to 25: R0 -> 1\nat 10: R0 *= 2\nfrom 12 to 18: R0 *= 0.5\nfrom 20 to 40: R0 -> 4",
    "ramp of no length": "from 5 to 5: R0 -> 1\nfrom 9 to 7: R0 = 0\nfrom -5 to 5: g -> 0.2",
    "every": "every 0.3 from 0.9 to 9: add 1 P(x{i})\nevery 7: move 20 P(x{s/v})",
    "when": "when I > 100 after 3: R0 = 1\nwhen S < 2000: k = 0.001",
    "whenever": "whenever I > 60 after 2: R0 = 0.2\nwhenever I < 40 after 1.5: R0 = 4",
    "queued firings": "every 2: add 30 P(x{v})\nwhenever V > 20: remove inf P(x{v})\n"
    "whenever [T] [mod] 3 < 1 after 10: add 5 P(x{i})",
    "narrow condition": "when I > 100 && I < 100.01: k = 0.1",
    "conditions of time": "when [T] > 5: add 9 P(x{v})\nwhen [T] == 8: add 9 P(x{v})\n"
    "whenever [T] [mod] 7 == 0: add 1 P(x{v})",
    "stop": "when I > 200: stop\nfrom 0 to 50: R0 -> 4",
    "transfers": "at 10: remove 300 P()\nat 12: move 1e9 P(x{i/r})\nat 14: add I + 5 P(x{i})",
    "both ends": "at 0: add 5 P(x{v})\nat 50: move 1e9 P(x{s/v}); R0 = 0",
    "short pulse": "from 20.5 to 20.501: k = 300",
}
RULES = {
    "jump in time": "P(x{s/v}) @ if([T] < 5, 0.1, 0)",
    "pulse in a rate": "P(x{s/v}) @ if([T] > 30.2 && [T] < 30.201, 500, 0)",
    "pulse by abs": "P(x{s/v}) @ if(abs([T] - 30.23) < 0.001, 500, 0)",
    "pulse not linear in time": "P(x{s/v}) @ if([T]^2 > 900 && [T]^2 < 900.06, 500, 0)",
    "pulse by a variable": "%var: d [T] - 30.2\nP(x{s/v}) @ if(d > 0 && d < 0.001, 500, 0)",
    "smooth pulse": "P(x{s/v}) @ 200 * exp(-(([T] - 20.23) / 0.001)^2)",
    "weekly pulses": "P(x{s/v}) @ if([T] [mod] 7 < 0.001, 100, 0) + 0.001 * floor([T] / 10)",
    "seasons": "P(x{r/s}) @ 0.1 * (1 + sin([T]))",
    "sliding": "P(x{i/r}) @ if(I > 50 && [T] < 45, 1, 0)",
    "sliding at zero": "%init: 100 doses\nP(x{s/v}) | -1 doses @ if(|doses| > 0, 0.02, 0)\n"
    "P(x{r/s}) | 0.2 doses @ 0.02\n",
    "total by hand": "P(x{s/v}) @ if(S > 0, 60 / S, 0)\nP(x{v/s}) @ 0.01",
    "total": "P(x{s/v}) total 40\nP(x{r/s}) @ 0.05",
    "shared total": "P(x{i/v}) total 5\nP(x{i/r}) total 2",
    "instant": "P(x{r/v}) | 2 doses @ inf\nP(x{r/s}) @ inf\n%init: 8 P(x{r})\n"
    "%timeline: { at 5: add 9 P(x{r}) }",
    "tokens": "P(x{s/v}) | -1 doses @ 0.01\nP(x{r/s}) | (I / N) doses @ 0.1\n%init: 50 doses",
    "delay": "P(x{r/s}) after gamma(mean=10, sd=4)",
    "fired": "%obs: all fired('infection')\n%obs: week fired('infection', last=2.5)",
    "stiff": "P(x{s/v}) @ 1e6\nP(x{v/s}) @ 3e6",
    "follower": "%var: w 7\n%init: w P(x{v})\n%mod: [true] do $UPDATE w I / N; repeat [true]\nP(x{s/v}) @ w",
    "alarm": "%mod: alarm 2 I > 20 do $ADD 3 P(x{v}); repeat V < 20",
    "level": "%mod: I > 50 do $UPDATE R0 1.5; repeat [true]\n%timeline: { at 20: R0 = 5 }",
    "apply": "%mod: [T] > 9 do $APPLY 50 P(x{s/v}), P(x{s/r}) | 2 doses;",
    "no match": "P(x{v/s}) @ 1 / V",
    "truth as a number": "%obs: o (I > 50) + (S > 500) - ([not] (V > 0)) / 2 + (-2)^2 - -I^2 / (N / g)",
    "long chain": "%var: a0 I / N\n%obs: o a900\n"
    + "".join(f"%var: a{n + 1} a{n} + g\n" for n in range(900)),
    "long formula": "%obs: o I" + " * 1.001 - g" * 1500,
}


def text_of(model, scenario=None, until=50):
    return export(model._builds.base.compiled, scenario, until)[0]


def module_of(model, scenario=None, until=50):
    module = {"__name__": "exported"}
    exec(compile(text_of(model, scenario, until), "exported.py", "exec"), module)
    return module


def simulator(model, scenario=None, until=50):
    return module_of(model, scenario, until)["simulate"]


def assert_agrees(model, scenario=None, until=50, step=1, params=None):
    ours = model.run("ode", until=until, step=step, scenario=scenario, params=params, tolerance=1e-9)
    theirs = simulator(model, scenario, until)(step=step, params=params)
    assert tuple(theirs) == ours.columns
    assert np.array_equal(theirs["time"], ours.time)
    for name, heading in zip(ours.observables, ours.columns[-len(ours.observables) :], strict=True):
        assert_curve(theirs[heading], ours[name], name=name)
    return theirs


@pytest.mark.parametrize("name", slow_if(BUNDLED, "sir-tt"))
def test_bundled_models(name):
    model = epika.load(name)
    for scenario in (None, *model.scenarios):
        assert_agrees(model, scenario, until=200)


@pytest.mark.parametrize("path", cases.suitable_for("ode"), ids=lambda path: path.stem)
def test_known_cases(path):
    options = cases.options(path)
    columns = assert_agrees(epika.load(path, params=options.pop("params")), **options)
    for each in cases.expectations(path):
        if each.method == "ode":
            [value] = columns.get(f"{each.observable}_", columns[each.observable])[
                columns["time"] == each.time
            ]
            assert value == pytest.approx(each.value, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", TIMELINES)
def test_timelines(name):
    assert_agrees(epika.parse(f"{SIR}%timeline: {{\n{TIMELINES[name]}\n}}"))


@pytest.mark.filterwarnings("ignore:.*approximat")
@pytest.mark.parametrize("name", RULES)
def test_rules(name):
    assert_agrees(epika.parse(SIR + RULES[name]))


@pytest.mark.parametrize("kind", ["step", "linear"])
def test_series(tmp_path, kind):
    (tmp_path / "s.csv").write_text("time,x\n3,0\n10.2,90\n10.21,0\n30,0.02\n")
    (tmp_path / "m.epi").write_text(
        f'{SIR}%series: x "s.csv" column "x" {kind}\nP(x{{s/v}}) @ x / 50\n%obs: o x'
    )
    assert_agrees(epika.load(tmp_path / "m.epi"))


_times = st.integers(0, 50).map(lambda time: time / 2)
_changes = st.builds(
    "{} {} {}".format,
    st.sampled_from(["R0", "beta", "g"]),
    st.sampled_from(["=", "*="]),
    st.sampled_from([0, 0.5, 2]),
)
_entries = st.one_of(
    st.builds("at {}: {}".format, _times, _changes),
    st.builds("from {} to {}: {}".format, _times, _times, _changes),
    st.builds("from {0} to {0} + {1}: beta -> 0.6".format, _times, _times),
    st.builds("when I > 33 after {}: {}".format, _times, _changes),
)


@settings(max_examples=10)
@given(st.lists(_entries, min_size=1, max_size=5))
def test_generated_timelines(entries):
    assert_agrees(epika.parse(SIR + "%timeline: {\n" + "\n".join(entries) + "\n}"), until=30)


_SIGNS = ["+", "-", "*", "/", "^", "[mod]", "<", "<=", "==", "&&", "||"]
_formulas = st.recursive(
    st.sampled_from(["a", "b", "c", "(-2)", "(1/7)"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from(_SIGNS), inner),
        st.builds("({} {})".format, st.sampled_from(["-", "[not]"]), inner),
        st.builds("if({}, {}, {})".format, inner, inner, inner),
    ),
    max_leaves=7,
)


@pytest.mark.filterwarnings("ignore::epika.EpikaWarning")
@settings(max_examples=20)
@given(st.lists(_formulas, min_size=8, max_size=8))
def test_printed_formulas_keep_their_value(formulas):
    lines = (f"%obs: o{number} {formula}" for number, formula in enumerate(formulas))
    model = epika.parse("%var: a 0.73\n%var: b -2.31\n%var: c 0\n" + "\n".join(lines))
    columns = simulator(model, until=0)()
    for name in model.observables:
        expected = evaluate(model._builds.base.compiled.model, Var(name))
        assert columns[name][0] == pytest.approx(expected, nan_ok=True)


def test_derived_parameters_stay_formulas():
    assert_agrees(epika.parse(SIR), params={"R0": 5, "N": 300})


def test_a_model_with_no_observables_or_agents():
    assert_agrees(epika.parse("%agent: P(x{a b})\n%token: T\nP(x{a/b}) | 2 T @ 0.1\n%init: 5 P()"))
    assert_agrees(epika.parse("%obs: o 2 * [T]"))


def test_names_stay_text(tmp_path):
    names = [
        "β",
        "lambda",
        "a b",
        "a_b",
        'say "hi"',
        "a<b&c",
        "print",
        "np",
        "m",
        "t",
        "run",
        "time",
        "__class__",
    ]
    names += ["µ", "μ", "=1+1", "1st", "a\\", '"""+exit(7)+"""', "{{ 7 }}", "formula", "None", "x,y"]
    lines = [
        f"%obs: '{name}' |P(x{{s}})| + {n}\n'{name}' P(x{{s/i}}) @ 1e-5 * '{name}'"
        for n, name in enumerate(names)
    ]
    source = "%start: 2020-03-01\n%agent: P(x{s i})\n%init: 100 P()\n" + "\n".join(lines)
    model = epika.parse(source, name='x\nexit(7) # coding: utf-7 """\r')
    (tmp_path / "model.py").write_text(text_of(model), encoding="utf-8")
    command = [sys.executable, "-I", "-X", "importtime", tmp_path / "model.py", "--until", "9"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    assert not {"epika", "numba"} & set(done.stderr.split())
    model.run("ode", until=9).to_csv(tmp_path / "ours.csv")
    ours = list(csv.reader(io.StringIO(Path(tmp_path / "ours.csv").read_text(encoding="utf-8"))))
    theirs = list(csv.reader(io.StringIO(done.stdout)))
    assert theirs[0] == ours[0]
    assert [row[:2] for row in theirs] == [row[:2] for row in ours]
    assert_curve(*(np.array([row[2:] for row in rows[1:]], float) for rows in (theirs, ours)))


def test_the_model_is_readable_and_comes_first():
    plain, lockdown = text_of(epika.load("sir")), text_of(epika.load("seir-tti"), "lockdown")
    assert plain.index("f.infection = m.beta / m.N * m.S * m.I") < plain.index("class ")
    assert 'Update({"c_factor": 0.4})' in lockdown
    assert "epika" not in plain


def test_a_jump_that_the_user_adds_to_phases_is_not_stepped_over():
    module = module_of(epika.parse("%agent: A()\n%var: k 0\nA()+ @ k\n%obs: N |A()|"))
    module["phases"] = lambda m: [m.t > 20, m.t > 20.001]
    columns = module["simulate"](params={"k": lambda m: 1000 * (20 < m.t < 20.001)})
    assert columns["N"][-1] == pytest.approx(1)


def test_jumps_that_are_linear_in_time_are_solved_for_and_not_sampled():
    model = epika.parse("%agent: A()\n%var: p 0.01\nA()+ @ if([T] [mod] p < p / 100, 100, 0)\n%obs: N |A()|")
    module = module_of(model, until=1)
    assert module["phases"](None) == []
    assert module["simulate"](params={"p": 0.02})["N"][-1] == pytest.approx(1)


def test_no_agent_is_taken_twice_by_one_action():
    model = epika.parse(
        "%agent: P(x{a b})\n%agent: Q(j: 1..2)\n%init: 10 P()\n%obs: N[n] |Q(j{=n})|\n"
        "%mod: [T] > 1 do $APPLY 7 P(x{a/b}), Q(j{=n})+;"
    )
    columns = simulator(model, until=2)()
    assert [columns["N[1]"][-1], columns["N[2]"][-1]] == pytest.approx([7, 3])


def test_an_update_reads_every_value_before_it_assigns_any():
    """A ramp starts from the value in force, which the same update replaces."""
    model = epika.parse("%var: k 4\n%obs: o k\n%timeline: {\nfrom 0 to 4: k -> 0\nfrom 2 to 4: k -> 10\n}")
    assert simulator(model, until=5)()["o"] == pytest.approx([4, 3, 2, 6, 10, 10])


@pytest.mark.parametrize(("period", "firings"), [("1/24", 168), ("1/3", 21), ("0.1", 70), ("1/7", 49)])
def test_the_last_firing_falls_on_its_stated_end(period, firings):
    model = epika.parse(f"%agent: A()\n%obs: N |A()|\n%timeline: {{ every {period} to 7: add 1 A() }}")
    assert simulator(model, until=10)()["N"][1:] == pytest.approx(
        [min(day, 7) * firings // 7 for day in range(1, 11)]
    )


def test_monthly_incidence_in_a_model_of_years():
    model = epika.parse("%agent: A()\n'r' A()+ @ 24 * [T]\n%obs: m fired('r', last=1/12)")
    columns = simulator(model, until=2)(step=1 / 12)
    assert columns["time"].tolist() == [month / 12 for month in range(25)]
    assert columns["m"][1:] == pytest.approx([(2 * month - 1) / 12 for month in range(1, 25)])


def test_what_has_no_ode_is_refused_at_its_line():
    with pytest.raises(epika.EpikaError, match=r"(?s)one agent.*:2"):
        text_of(epika.parse("%agent: P(x{a b})\nP(x{a/b}), P(x{a/b}) @ inf\n%init: 4 P()"))


@pytest.mark.parametrize(
    ("addition", "params", "message"),
    [
        ("", {"g": -1}, "rate of infection is negative"),
        ("P(x{s/v}) @ 0.1 - [T] / 100", {}, "negative.*at time 10"),
        ("", {"gg": 1}, "no parameter 'gg'"),
        ("", {"N": 1}, "initial amount of S is -9"),
        ("%var: K 3\n%agent: C(j: 1..K)", {"K": 4}, "shaped the equations"),
        ("%timeline: {\nwhenever R0 > 2: R0 = 0\nwhenever R0 < 2: R0 = 3\n}", {}, "without end"),
        ("%timeline: { every g: k = 0 }", {"g": 0}, r"period of this entry is 0; .* \(line 19\)"),
        ("%timeline: { at 2: k *= V / V }", {}, r"not a number at time 2 \(line 19\)"),
    ],
)
def test_faults_end_the_exported_run(addition, params, message):
    simulate = simulator(epika.parse(SIR + addition))
    with pytest.raises(Exception, match=message):
        simulate(params=params)


@pytest.mark.parametrize("name", KNOWN)
def test_a_timeline_with_a_known_outcome(name):
    text, expected = KNOWN[name]
    columns = simulator(epika.parse(text), until=10)()
    assert {each: columns[each][-1] for each in expected} == pytest.approx(expected)
