"""What an exported file says: its names, its refusals, and its meaning when Epika reads it back."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epika
from epika.compiler.lower.timeline import lower_timeline
from support.kappa_export import assert_agrees, exported, quietly, simulated
from support.kasim import run_kasim
from support.statistics import assert_alike


def test_an_export_does_not_depend_on_earlier_ones():
    text = "%agent: A()\n%var: k {}\n%obs: K k\n%timeline: {{ from 1 to 2: k -> 16 }}"
    # The first program stays alive, and so do its interned expressions.
    first = epika.parse(text.format(3))._builds.base.model
    program = lower_timeline(first, first.entries, first.variables)
    assert "%var: 'k base' 8.0" in exported(epika.parse(text.format(8)), 5)[0]
    assert program.states[0].initial.value == 3


def test_rules_keep_their_names_and_variables():
    text, warnings = exported(epika.load("seir-age"), 100)
    assert "'recovery' P(x{i/r}) @ 'gamma'\n" in text
    assert "'infection[child, adult]' P(x{s/e}, a{child}), P(x{i}, a{adult}) @ 'beta' * " in text
    assert not warnings


def test_awkward_names():
    model = epika.parse("""
        %set: age {'65+' 'a b' a_b 'do' 'INF' 'α<&"' '1'}
        %agent: Ψ(état{'é' e}, 'repeat': age)
        %agent: Psi('x y'{'alarm' β beta})
        %token: 'my doses'
        %token: Psi
        %var: β 0.5
        %var: 'do' 2
        %var: 'k <&"\\' 1
        %var: 'β factor' 3
        'β' Ψ(état{'é'/e}, 'repeat'{=u}) | 1 'my doses', 2 Psi @ β * 'k <&"\\'
        'do' Psi('x y'{'alarm'/β}) @ 'do'
        'alarm' Psi('x y'{β/beta}) @ 'β factor'
        %init: 3 Ψ('repeat'{=u})
        %init: 9 Psi()
        %obs: 'new <cases> & "more"'[u] |Ψ(état{e}, 'repeat'{=u})|
        %obs: 'repeat' |Psi('x y'{β})| + |'my doses'| + |Psi|
        %timeline: { from 0.3 to 0.6: β *= 2 }
    """)
    assert_agrees(model, 1, 1)
    text = exported(model, 1)[0]
    assert "agent Ψ is called Psi_2" in text
    assert epika.parse(text, name="back.ka").observables == model.observables


@settings(max_examples=15)
@given(st.lists(st.text('aA1_ -+βé<&"\\/*#{中', min_size=1, max_size=3), min_size=2, max_size=4, unique=True))
def test_any_names_stay_apart(names):
    states = " ".join(f"'{name}'" for name in names)
    text = "".join(
        f"%agent: '{name}'('{name}'{{{states}}})\n%init: {count} '{name}'('{name}'{{'{name}'}})\n"
        f"%obs: '{name}' |'{name}'('{name}'{{'{name}'}})|\n"
        for count, name in enumerate(names, 1)
    )
    theirs = run_kasim(exported(epika.parse(text), 1)[0], 1, 1, 1)
    assert [values[0, 1] for values in theirs.values()][1:] == list(range(1, len(names) + 1))


def test_a_window_of_firings_is_left_out():
    text = "%agent: X()\n'r' X()+ @ 1\n%var: w fired('r', last=1)\n%obs: daily 2 * w\n%obs: all fired('r')"
    text, [warning] = exported(epika.parse(text), 5)
    assert (warning.line, warning.message[:19]) == (4, "'daily' is left out")
    assert epika.parse(text).observables == ("all",)


@pytest.mark.parametrize(("other", "rate"), [("x{b/c}", "INF"), ("x{a/c}, y{u}", "1e+30")])
def test_instant_rules_keep_their_rate_unless_they_compete(other, rate):
    text = f"%agent: A(x{{a b c}}, y{{u v}})\n%init: 5 A()\nA(x{{a/b}}) @ inf\nA({other}) @ inf"
    text, warnings = exported(epika.parse(text), 1)
    assert (text.count(f"@ {rate}\n"), warnings) == (2, ())


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("%timeline: { at 1: remove 2 A(n{>1}), A() }", "E302"),
        ("%mod: alarm 1 do $APPLY 2 A(n{+=1});", "E302"),
        ("A()- after erlang(mean=k, stages=2) %timeline: { at 1: k = 2 }", "E302"),
        ("%timeline: { every k - 1: stop }", "E208"),
        ("%timeline: { from 2 to 1: k -> 0 }", "E208"),
        ("%init: -k A()", "E403"),
    ],
)
def test_a_refusal_points_at_the_line(line, code):
    with pytest.raises(epika.EpikaError) as caught:
        exported(quietly(epika.parse, f"%agent: A(n: 1..3)\n%var: k 1\n%init: 5 A()\n{line}"), 5)
    assert (caught.value.code, caught.value.diagnostics[0].line) == (code, 4)


_SITES = st.sampled_from(
    ["x{a/b}", "x{b/a}, n{<2}", "x{#/b}, n{=u}", "n{+=1}", "x{b}, n{>0 / -=1}", "n{=2 / =0}"]
)
_OTHERS = st.sampled_from(["", "", ", P(x{b})", ", P(n{>=1})", ", P(x{a})-", ", P(n{=1})+", " | k t"])
_RATES = st.sampled_from(["0.2", "k / 9", "m / 20", "if([T] > 1, k, 0) / 5", "1 / (3 + |P(n{>0})|)^2"])
_RULES = st.one_of(
    st.builds("P({}){} @ {}".format, _SITES, _OTHERS, _RATES),
    st.builds("P({}){} total 9 * {}".format, _SITES, _OTHERS, _RATES),
    st.builds("P({}) after erlang(mean=1.5, stages={})".format, _SITES, st.integers(1, 3)),
)
_TIMES, _VARIABLES = st.sampled_from([0, 0.5, 1, 1.25]), st.sampled_from("km")
_ASSIGN = st.builds(
    "{} {} {}".format, _VARIABLES, st.sampled_from(["=", "*="]), st.sampled_from(["0", "2", "k"])
)
_ACTIONS = st.one_of(_ASSIGN, st.sampled_from(["add 3 P()", "remove 2 P(n{<2})", "move 4 P(n{+=1})"]))
_ENTRIES = st.one_of(
    st.builds("at {}: {}".format, _TIMES, _ACTIONS),
    st.builds("every 0.75 from {}: {}".format, _TIMES, _ACTIONS),
    st.builds("from {} to 1.5: {}".format, _TIMES, _ASSIGN),
    st.builds("when B > 6: {}".format, _ACTIONS),
)


@settings(max_examples=10)
@given(st.lists(_RULES, min_size=1, max_size=3), st.lists(_ENTRIES, max_size=3))
def test_reading_it_back_gives_the_same_dynamics(rules, entries):
    head = """
        %agent: P(x{a b}, n: 0..2)
        %token: t
        %var: k 1.5
        %var: m 2 * k
        %init: 9 P()
        %init: 5 P(x{b}, n{=2})
        %obs: B |P(x{b})|
        %obs: high |P(n{>0})|
        %obs: T |t|
        %obs: M m
    """
    model = quietly(epika.parse, "\n".join([head, *rules, "%timeline: {", *entries, "}"]))
    back = quietly(epika.parse, exported(model, 2)[0], name="back.ka")
    results = [simulated(each, 2, 1, 300) for each in (model, back)]
    assert back.observables == model.observables
    assert_alike(*(np.hstack([result[name] for name in model.observables]) for result in results))


def test_reading_it_back_gives_the_same_curves():
    model, scenario = epika.load("seir-tti"), "scaleup"
    back = quietly(epika.parse, exported(model, 90, scenario)[0], name="back.ka")
    ours, theirs = model.run("ode", until=90, scenario=scenario), quietly(back.run, "ode", until=90)
    for each in model.observables:
        np.testing.assert_allclose(theirs[each], ours[each], atol=1e-5 * ours[each].max())
