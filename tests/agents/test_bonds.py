"""Kappa models with bonds run as they do in the real KaSim, and so do their exports."""

import numpy as np
import pytest

import epika
from support.kappa_export import exported, quietly
from support.kasim import run_kasim
from support.marks import slow_if
from support.statistics import assert_alike, assert_mean

_HEAD = """
    %agent: A(l, r, x{u v})
    %agent: B(a, y{u v})
    %init: 9 A()
    %init: 5 B()
    %obs: free |A(l[.])|
    %obs: bound |A(r[_])|
    %obs: v |A(x{v})|
    %obs: b |B(a[.])|
"""
_MODELS = {
    "a symmetric dimer": """
        A(l[.]), A(l[.]) <-> A(l[1]), A(l[1]) @ 0.1, 1
        A(l[1], x{u/v}), A(l[1]) @ 1
        %obs: pairs |A(l[1]), A(l[1])|
        %obs: mixed |A(l[1], x{u}), A(l[1], x{v})|""",
    "asymmetric dimers, by their types": """
        A(r[./1]), B(a[./1]) @ 0.2
        A(l[./1]), B(a[./1]) @ 0.1
        A(r[./1]), A(l[./1]) @ 0.1
        A(r[1/.]), B(a[1/.]) @ 1
        A(r[a.B], x{u/v}) @ 2
        %obs: typed |B(a[l.A])| + 10 * |A(r[l.A], l[#])|
        %obs: product |A(r[1]), B(a[1]), A(x{v})|""",
    "chains and rings": """
        A(r[.]), A(l[.]) <-> A(r[1]), A(l[1]) @ 0.3, 0.3
        A(l[./3], r[1]), A(l[1], r[2]), A(l[2], r[./3]) @ 5
        A(l[1], r[2], x{u/v}), A(l[2], r[1]) @ 3
        %obs: three |A(r[1]), A(l[1], r[2]), A(l[2])|
        %obs: rings |A(l[3], r[1]), A(l[1], r[2]), A(l[2], r[3])|""",
    "swaps": """
        %init: 4 A(r[1], x{v}), B(a[1], y{v})
        %init: 3 A(r[1]), B(a[1])
        A(r[1/2]), B(a[1/.]), B(a[./2]) @ 0.1
        A(r[1]), B(a[1]), A(r[2]), B(a[2]) -> A(r[2]), B(a[1]), A(r[1]), B(a[2]) @ 0.03
        A(r[1/.], l[./2]), B(a[1/2]) @ 0.2
        %obs: same |A(r[1], x{v}), B(a[1], y{v})|""",
    "side effects": """
        %init: 8 A(r[1]), B(a[1])
        %init: 4 A(r[1]), A(l[1])
        B()- @ 0.3
        A(l[_/.]) @ 0.4
        A(r[#/.], x{u/v}) @ 0.2
        A(r[a.B]) -> A(r[.]) @ 0.2
        A(r[_/1]), B(a[_/1]) @ 0.02
        A(r[_/1]), A(l[./1]) @ 0.01""",
    "agents that come and go with bonds": """
        A(r[.]), . -> A(r[1]), B(a[1]) @ 0.5
        A(l[1], x{v})+, A(r[1])+ @ 2
        A(r[1/.]), B(a[1])- @ 0.5
        A(r[1])-, A(l[1])- @ 0.4
        A(r[1/2]), B(a[1])-, B(a[2], y{v})+ @ 1
        %obs: new |B(y{v}, a[_])|""",
    "interventions and rates": """
        A(x{u/v}) @ |A(r[1]), B(a[1])| / 8
        A(r[1/.]), B(a[1/.]) @ 0.2
        %mod: alarm 0.3 do $ADD 8 A(r[1]), B(a[1]);
        %mod: alarm 0.8 do $DEL 2 A(r[1]), B(a[1]);
        %mod: alarm 1.2 do $DEL 2 B(a[r.A]);
        %mod: alarm 1.4 do $APPLY 2 A(l[./1]), B(a[./1]);
        %mod: alarm 1.6 do $APPLY 4 A(l[#/.]);
        %mod: |A(r[1], x{v}), B(a[1])| > 2 do $ADD 3 A(l[1]), A(l[1]);""",
    "a pattern that holds one site twice over": """
        %init: 3 A(l[1], r[2]), A(l[1], r[2])
        %init: 3 A(l[1], r[2]), A(l[1]), A(r[2])
        A(l[1], r[2], x{u/v}), A(l[1]), A(r[2]) @ 1
        A(l[1/.]), A(l[1/.]), A(x{v}) @ 0.1
        %obs: open |A(l[1], r[2]), A(l[1]), A(r[2])|
        %obs: double |A(l[1], r[2]), A(l[1], r[2])|""",
    "a site that nothing binds": """
        A(x{u/v}[.]) @ 0.5
        A(x{v/u}[_]) @ 5
        A(l[./1]), B(a[./1]) @ 0.1""",
}
_MODELS = {name: _HEAD + text for name, text in _MODELS.items()} | {
    "declared bond types": """
        %agent: A(s[s.A t.B], x{u v})
        %agent: B(t[s.A])
        A(s[./1]), A(s[./1]) @ 0.05
        A(s[./1]), B(t[./1]) @ 0.1
        A(s[t.B/.], x{#/v}) @ 1
        %init: 10 A()
        %init: 6 B()
        %obs: self |A(s[s.A])|
        %obs: v |A(x{v})|""",
    "no declarations": """
        A(s[.]), B(t[.]) <-> A(s[1]), B(t[1]) @ 0.2, 1
        A(s[t.B], x{u}) -> A(s[t.B], x{v}) @ 1
        %init: 10 A(x{u})
        %init: 6 B()
        %obs: bound |A(s[1]), B(t[1])|
        %obs: v |A(x{v})|""",
    "households assembled at once": """
        %agent: P(x{s i r}, age{young old}, mate, up, down)
        P(age{old}, mate[./1]), P(age{old}, mate[./1]) @ inf
        P(mate[1], down[./2]), P(mate[1]), P(age{young}, up[./2]) @ (|P(age{old}, mate[.])| > 1) [?] 0 [:] inf
        P(x{s/i}, mate[1]), P(x{i}, mate[1]) @ 2
        P(x{s/i}, up[1]), P(x{i}, down[1]) @ 2
        P(x{s/i}, up[1]), P(down[1], mate[2]), P(x{i}, mate[2]) @ 1
        P(x{i/r}) @ 0.5
        %init: 14 P(age{old})
        %init: 4 P(age{old}, x{i})
        %init: 9 P()
        %obs: S |P(x{s})|
        %obs: full |P(mate[1], down[_]), P(mate[1], down[_])|""",
}


_BEYOND_KAPPA = {
    "any bond replaced": """
        %init: 4 A(r[1]), B(a[1])
        A(r[#/1], x{#/v}), B(a[#/1]) @ 0.03
        A(l[./1]), B(a[./1]) @ 0.1""",
    "totals over groups that can overlap": """
        %init: 4 A(r[1]), A(l[1], r[2]), A(l[2])
        %init: 2 A(l[1]), A(l[1])
        A(l[1], x{u/v}), A(l[1]), A(l[_]) total 1
        A(l[1/.]), A(l[1/.]), A(l[2]), A(l[2]) total 1
        A(r[1]), A(l[1]), A(r[./2]), B(a[./2]) total 1""",
    "an instant rule whose last match would use an agent twice": """
        %init: 3 A(l[1]), A(l[1])
        A(l[1], r[./3]), A(l[1], r[./4]), A(l[2], r[./3]), A(l[2], r[./4]) @ inf""",
    "ranges, delays and awkward names": """
        %agent: Ψ('my site'{p q}, n: 0..3, wide{=0 / +=1000}, z{on off})
        %init: 6 Ψ('my site'[1]), A(l[1])
        %init: 3 Ψ()
        Ψ('my site'[l.A], n{+=1}) @ 1
        Ψ('my site'{p/q}[1/.], n{>0}, wide{=0 / =7}), A(l[1/.]) @ 0.5
        Ψ('my site'[#/.], z{on/off}) after erlang(mean=2, stages=3)
        %obs: high |Ψ('my site'[1], n{>=1}), A(l[1])|
        %obs: seven |Ψ(wide{>0})|""",
    "a timeline": """
        %init: 4 A(r[1]), B(a[1])
        %init: 4 A(l[1]), B(a[1], y{v})
        %obs: y |B(y{v})|
        %timeline: {
            at |A(r[1]), B(a[1])| / 10: remove 3 B(a[_])
            at |A(l[_])| / 5: move 5 A(r[#/.], x{#/v})
            at 1.2: move 2 B(a[_/.]); add 2 A(l[1]), B(a[1])
            at 1.5: move 6 B(a[.], y{#/v}); remove 9 A(r[1]), B(a[1])
        }""",
    "partners that may be in the pattern": """
        %init: 3 A(l[1], r[2]), A(l[2], r[1])
        %init: 2 A(l[1], r[2]), A(l[2]), B(a[1])
        A(l[_/.], r[1], x{u/v}), A(l[1], r[_]) @ 0.4
        A(l[_], r[_/1]), B(a[_/1]) @ 0.1
        A(l[r.A])-, A(r[_], x{u/v}) @ 0.05
        %obs: both |A(l[_], r[_])|""",
    "a bond that nothing makes": """
        A(x{u/v}) @ 1
        A(l[a.B], x{v/u}) @ 1
        %obs: none |A(l[1]), B(a[1])| + |A(l[a.B])|""",
}
_BEYOND_KAPPA = {name: _HEAD + text for name, text in _BEYOND_KAPPA.items()}


def _run(model, runs=400):
    return quietly(model.run, "agents", until=2, step=1, runs=runs, seed=1)


def _assert_same(model, first, second):
    assert_alike(*(np.hstack([each[name][:, 1:] for name in model.observables]) for each in (first, second)))


def _kasim(text):
    """The agent that `run_kasim` adds would stop KaSim from inferring the others."""
    return run_kasim(text if "%agent" in text else f"%agent: A(s, x{{u v}})\n%agent: B(t)\n{text}", 2, 1, 60)


@pytest.mark.parametrize("name", slow_if(_MODELS, "a symmetric dimer"))
def test_a_kappa_model_runs_unchanged(name):
    model = quietly(epika.parse, _MODELS[name], name="model.ka")
    _assert_same(model, _run(model), _kasim(_MODELS[name]))


@pytest.mark.parametrize("name", _MODELS | _BEYOND_KAPPA)
def test_an_export_runs_in_kasim_and_reads_back(name):
    model = quietly(
        epika.parse, (_MODELS | _BEYOND_KAPPA)[name], name="model.ka" if name in _MODELS else "model"
    )
    text, ours = exported(model, 2)[0], _run(model)
    _assert_same(model, ours, _kasim(text))
    _assert_same(model, ours, _run(quietly(epika.parse, text, name="back.ka"), 300))


def test_the_partner_of_a_wildcard_may_be_in_the_pattern():
    rule = "%init: 5 A(l[1], r[2]), A(l[2], r[1])\nA(l[_/.], r[1], x{u/v}), A(l[1], r[_]) @ 0.4"
    assert_mean(_run(epika.parse(_HEAD + rule))["v"][:, 1], 5 * (1 - np.exp(-0.8)))


def test_groups_never_share_an_agent_and_the_export_warns_that_in_kasim_they_may():
    chain = "%init: {} A(r[1]), A(l[1], r[2]), A(l[2])\nA(r[1], x{{u/v}}), A(l[1]), A(r[2]), A(l[2]) total 1"
    assert not _run(epika.parse(_HEAD + chain.format(1)))["v"].any()
    text, [warning] = exported(epika.parse(_HEAD + chain.format(5)), 2)
    assert "does not always keep them apart" in warning.message
    assert_mean(_run(epika.parse(text, name="back.ka"))["v"][:, 1], 1)


def test_an_export_with_no_observables_has_the_columns_of_a_run():
    model = epika.parse("%agent: A(s, x{u v})\n%init: 3 A(s[1]), A(s[1])\nA(s[_/.], x{u/v}) @ 1")
    ours, theirs = _run(model), _kasim(exported(model, 2)[0])
    assert list(theirs)[1:] == list(ours.observables) == ["A(x{u})", "A(x{v})"]
    _assert_same(ours, ours, theirs)


def test_kasim_picks_evenly_among_instant_rules_but_by_matches_in_an_export():
    text = """%agent: A(s)\n%agent: B(s)\n%agent: C(s)\n%init: 20 A()\n%init: 900 B()\n%init: 100 C()
        A(s[./1]), B(s[./1]) @ inf
        A(s[./1]), C(s[./1]) @ inf
        %obs: b |B(s[_])|"""
    model = epika.parse(text)
    assert_mean(_run(model, 50)["b"][:, 1], 18)
    assert_mean(run_kasim(text, 1, 1, 15)["b"][:, 1], 10)
    assert_mean(run_kasim(exported(model, 1)[0], 1, 1, 15)["b"][:, 1], 18)


def test_an_exported_instant_rule_picks_among_the_kinds_of_partner_by_matches():
    model = epika.parse("""%agent: A(s, x{u v})\n%agent: B(s)\n%agent: C(s)\n%agent: Dose()
        A(s[_], x{u/v}), Dose()- @ inf
        %init: 900 A(s[1]), B(s[1])
        %init: 100 A(s[1]), C(s[1])
        %init: 20 Dose()
        %obs: b |A(s[s.B], x{v})|""")
    assert_mean(_run(model, 50)["b"][:, 1], 18)
    assert_mean(run_kasim(exported(model, 1)[0], 1, 1, 15)["b"][:, 1], 18)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("A(s[_], x{u/v}) after erlang(mean=1, stages=2)", "start this delay again"),
        ("%timeline: { at 1: remove 2 A(s[_]), A() }", "from several states at once"),
        ("%links: met", "a link"),
        ("on 'r': A(x{u/v})", "a rule with 'on'"),
        ("A(x{u/v}) every 2", "'every'"),
        ("%clock: 1", "%clock"),
        ("%agent: C(quota: number)", "own number"),
        ("A(x{u/v}) after 1 + poisson(2)", "poisson"),
    ],
)
def test_what_kappa_lacks_is_refused_at_its_line(line, reason):
    head = "%agent: A(s, t, x{u v})\n%init: 5 A(s[1]), A(t[1])\n'r' A(s[./1]), A(s[./1]) @ 1\n"
    with pytest.raises(epika.EpikaError, match=reason) as caught:
        quietly(epika.parse, head + line).export("kappa", until=1)
    assert (caught.value.code, caught.value.diagnostics[0].line) == ("E302", 4)
