"""The short run. `python -m differential` is the long one."""

from fractions import Fraction

import pytest

from differential.checks import CHECKS, check
from differential.generator import SMALL, random_model
from differential.model import Action, Agent, Entry, Rule

_CHEAP = ["ode", "ssa", "leap", "agents", "ode-tables", "ssa-tables", "ssa-batches"]


@pytest.mark.parametrize("seed", range(14))
def test_a_random_model_has_the_right_answer(seed):
    """Every model runs by every method, and the other checks take turns."""
    others = [name for name in CHECKS if name not in _CHEAP]
    report, used = check(seed, [*_CHEAP, others[seed % len(others)]])
    assert not report, report
    assert any(reference != "nothing" for _, reference in used)


def _with(rule, *timeline):
    initial = ((SMALL, Agent("s")),)
    return random_model(0)._replace(size=SMALL, initial=initial, rules=(rule,), timeline=timeline)


def test_a_window_that_never_closes_is_caught(monkeypatch):
    window = Entry("from", (Action("*=", "k", 0.3),), Fraction(0), Fraction(1, 2))
    model = _with(Rule((Agent("s", new_x="i"),), "@", "k"), window)
    assert not check(0, _CHEAP, model)[0]
    monkeypatch.setattr("epika.compiler.lower.changed_variables.ChangedVariable.close", lambda *_: {})
    report, used = check(0, _CHEAP, model._replace(observables={"I": Agent("i")}))
    assert not used
    assert "seed 0, agents: AssertionError: I(" in report
    assert str(window) in report
