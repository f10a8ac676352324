"""Where KaSim's own order or choice differs from Epika's, an exported file has Epika's."""

import numpy as np
import pytest

import epika
from support.kappa_export import exported, quietly
from support.kasim import run_kasim
from support.statistics import assert_alike, assert_mean


def _in_kasim(text, runs, name="model"):
    """Each observable's values at time 2."""
    text, warnings = exported(quietly(epika.parse, text, name=name), 2)
    assert not warnings
    return {name: values[:, 1] for name, values in run_kasim(text, 2, 2, runs).items()}


_DOSES = """
%agent: A(g{big small}, x{no yes other}, n: 0..3)
%agent: Dose()
%init: 9000 A()
%init: 1000 A(g{small}, n{=1})
%init: 20 Dose()
%obs: given |A(g{big}, x{yes})|
"""
_RIVALS = "Dose()-, A(g{big}, x{no/yes}) @ inf\nDose()-, A(g{small}, x{no/yes}) @ inf"


@pytest.mark.parametrize(
    ("rules", "mean"),
    [
        (_RIVALS, 18),
        (_RIVALS.replace("inf", "r") + "\n%var: r 0\n%timeline: { at 1: r = inf }", 18),
        (_RIVALS.replace("@", "total"), 18),
        ("Dose()-, A(n{<2}, x{no/yes}) @ inf", 18),
        ("Dose()-, A(g{big}, x{no / yes: 1, other: 3}) @ inf", 5),
        ("A(g{big}, x{no/yes}) @ if(|A(x{yes})| < 20, inf, 0)\nA(g{small}, x{no/yes}) @ inf", 18),
    ],
)
def test_instant_rules_are_picked_by_their_matches(rules, mean):
    assert_mean(_in_kasim(_DOSES + rules, 20)["given"], mean)


def test_the_instant_rules_of_a_kappa_file_are_still_picked_evenly():
    """The export splits the first rule in three, which must not make it more likely."""
    text = """
        %agent: A(n{=0 / +=3}, x{no yes})\n%agent: Dose()
        Dose()-, A(n{>=1}, x{no/yes}) @ INF
        Dose()-, A(n{=0}, x{no/yes}) @ INF
        %init: 50 A(n{=0}), A(n{=1}), A(n{=2}), A(n{=3})\n%init: 20 Dose()
        %obs: given |A(n{=0}, x{yes})|"""
    assert_mean(_in_kasim(text, 20, "model.ka")["given"], 10)


_COUPLES = """
%agent: P(h, g, a: 1..2, x{u v})
%agent: Q(h)
%init: 10 P(h[1]), P(h[1], a{=2})
%init: 4 P(h[1]), Q(h[1])
%init: 4 P(h[1]), P(g[1], a{=2})
%obs: all |P()|
%obs: single |P(h[.])|
%obs: moved |P(x{v})|
%obs: old |P(a{=2})|
%obs: held |Q(h[_])|
"""


@pytest.mark.parametrize(
    "action",
    [
        "remove 12 P(h[_])",
        "remove inf P(h[h.P])",
        "remove 6.5 P(h[.])",
        "remove 7 P(h[_], a{=n})",
        "move 12 P(h[_/.], x{u/v})",
        "move 5 P(h[_/.], a{=n}, x{u/v})",
        "move 12 P(h[_/1], x{u/v}), Q(h[1])+",
    ],
)
def test_an_action_takes_its_bound_agents_from_the_state_before_it(action):
    text = f"{_COUPLES}%timeline: {{ at 1: {action} }}"
    ours, theirs = quietly(epika.parse(text).run, until=2, step=2, runs=300, seed=1), _in_kasim(text, 40)
    names = ours.observables
    assert_alike(np.column_stack([ours[n][:, 1] for n in names]), np.column_stack([theirs[n] for n in names]))
