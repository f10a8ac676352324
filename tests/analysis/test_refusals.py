import pytest
from analysis.outbreaks import INFECTION, RECOVERY, SIR, model
from pytest import approx

import epika

BASE = SIR + INFECTION + RECOVERY


@pytest.mark.parametrize(
    ("before", "rule", "reason"),
    [
        (BASE, "P(x{i/r}) total 100", "a total rate"),
        (BASE, "P(x{s/i}) @ sqrt(I) / N", "no bound"),
        (BASE, "P(x{i/e}) @ -beta", "rate -0.3"),
        (BASE, "P(x{i/r}), P(x{i/r}) @ 1 / I", "two cases at once"),
        (BASE, "P(x{i/r}), P(x{r}) @ inf", "early-outbreak theory cannot"),
        (SIR + RECOVERY, "P(x{s/i}), P(x{i}), P(x{i}) @ 1", "several cases at once"),
        (SIR + RECOVERY, "P(x{s/i}) @ I ^ (1 + beta)", "not linear"),
        (SIR, "P(x{s/i}) @ beta * (N - S) / N", "does not rise with the cases"),
    ],
)
def test_what_the_theory_does_not_fit(before, rule, reason):
    with pytest.raises(epika.EpikaError, match=reason) as caught:
        model(before + rule).analyze()
    assert caught.value.diagnostics[0].line == before.count("\n") + 1


def test_a_model_must_say_who_is_infected():
    plain = model(BASE.replace("%infected", "//"))
    for call in (plain.analyze, lambda: plain.run(rt=True)):
        with pytest.raises(epika.EpikaError, match="no %infected"):
            call()


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("P(x{s/i}) @ 1e-6", "no case causes"),
        ("P(x{s/r}) @ 0.01", "not at rest"),
        ("P(x{i/r}) @ [T]", "changes with time"),
        ("P(x{i/r}) @ if(I >= 1, 1, 0)", "jumps"),
    ],
)
def test_what_is_left_out_is_said(rule, message):
    with pytest.warns(epika.EpikaWarning, match=message):
        assert approx(3) == model(BASE + rule).analyze().R0


@pytest.mark.parametrize(
    "options",
    [
        {"critical": "betta"},
        {"critical": 3},
        {"scenario": "none"},
        {"params": {"b": 1}},
        {"sweep": {"beta": []}},
    ],
)
def test_bad_calls(options):
    with pytest.raises(epika.EpikaError) as caught:
        model(BASE).analyze(**options)
    assert caught.value.code == "E501"
