"""The short run. `python -m differential` is the long one."""

from fractions import Fraction

import pytest

from differential.checks import CHECKS, check
from differential.generator import SMALL, random_model
from differential.kappa_generator import FAMILIES
from differential.model import Action, Agent, Entry, Rule

_CHEAP = ["ode", "ssa", "leap", "agents", "ode-tables", "ssa-tables", "ssa-batches"]


@pytest.mark.parametrize("seed", range(14))
def test_a_random_model_has_the_right_answer(seed):
    """Every model runs by every method, and the other checks take turns."""
    others = [name for name in CHECKS if name not in _CHEAP]
    report, used = check(seed, [*_CHEAP, others[seed % len(others)]])
    assert not report, report
    assert any(reference != "nothing" for _, reference in used)


def _seeds(quick, count):
    return [each if each in quick else pytest.param(each, marks=pytest.mark.slow) for each in range(count)]


@pytest.mark.parametrize("seed", _seeds([], 50))
def test_a_random_model_runs_in_kasim_and_reads_back(seed):
    report, _ = check(seed, ["kappa", "kappa-back"])
    assert not report, report


@pytest.mark.parametrize("seed", _seeds([1, 6], 5 * len(FAMILIES)))
@pytest.mark.parametrize(("kind", "in_kasim"), [("ka", "kasim"), ("epi", "kappa")])
def test_a_random_model_with_bonds_is_the_same_in_kasim_and_in_ssa(kind, in_kasim, seed):
    report, used = check(seed, [in_kasim, "ssa"], kind=kind)
    assert not report, report
    assert used["ssa", "agents"]


@pytest.mark.parametrize("seed", _seeds([1], 2 * len(FAMILIES)))
def test_a_random_kappa_file_keeps_its_meaning_in_an_export_and_in_a_large_population(seed):
    report, used = check(seed, ["kappa", "ode", "leap"], kind="ka")
    assert not report, report
    assert used["leap", "ssa"]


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
