"""Reading Kappa as the real KaSim does."""

import warnings

import pytest
from language.reading import faults, read, value

OUTPUT = """
%def: "seed" "1"
%def: "traceFileName" "t.json"
%agent: A(x{a b}[y.B], z)
%agent: B(y[x.A])
%var: clock [Tsim]
%var: shown 2
'r' A(x{a/b}[.]), B(y[#]) @ 1 {0.5}
%mod: clock > 10 || [E-] > 5 do $SNAPSHOT ("at;" . [T] . ".ka") [true];
%mod: do $TRACK 'r' [true]; $DIN "d.json" "absolute" [true];
%mod: alarm 1 do $PRINT ("n " . shown) > "log"; $ADD 1 A(); $SNAPSHOT; repeat [true]
%mod: [T] > 9 do $STOP "last.ka";
"""


def test_kasims_own_output_is_skipped_with_one_warning_of_each_kind():
    model = read(OUTPUT, "m.ka")
    assert [each.message.split()[0] for each in model.warnings if each.code == "W101"] == [
        "%def",
        "$SNAPSHOT",
        "$TRACK",
        "$DIN",
        "$PRINT",
    ]
    assert [[type(each).__name__ for each in entry.actions] for entry in model.entries] == [
        ["Transfer"],
        ["Stop"],
    ]
    assert list(model.variables) == ["clock", "shown"]
    assert model.rules[0].instances[0].rate.value == 1


def test_plots_are_columns():
    model = read("%token: n %var: k 2 %obs: n |n| %plot: k %plot: k *  3 %plot: n %plot: k * 3", "m.ka")
    assert model.observables == ("n", "k", "k * 3")
    assert value(model, "k * 3") == 6


def test_a_power_under_a_minus_is_flagged_only_in_kappa_files():
    assert [each.code for each in read("%obs: a -2.0^2", "m.ka").warnings] == ["W103"]
    assert not read("%obs: a -2^2").warnings
    assert not read("%obs: a -(2.0^2)", "m.ka").warnings


def test_signatures_are_inferred_only_in_kappa_files_with_none():
    text = "A(x{a/b}, y) | 1 T @ 1"
    model = read(text, "m.ka")
    assert ([site.name for site in model.agent_types[0].sites], model.tokens) == (["x", "y"], ("T",))
    assert faults(text)[0].code == faults("%agent: B()\n" + text, "m.ka")[0].code == "E201"


def _first_row_of_kasim(text):
    """`run_kasim` declares an agent of its own, which would stop KaSim from inferring any."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        kappy = pytest.importorskip("kappy")
    kasim = kappy.KappaStd()
    try:
        kasim.add_model_string(text)
        kasim.project_parse()
        kasim.simulation_start(kappy.SimulationParameter(1, "[T] > 0", seed=1))
        kasim.wait_for_simulation_stop()
        return kasim.simulation_plot()["series"][-1][1:]
    finally:
        kasim.shutdown()


FORMULAS = [
    "2.0^3.0^2.0",
    "2 * 7 [mod] 4",
    "7.5 [mod] 4 * 2",
    "2.0^3.0 [mod] 3",
    "-7 [mod] 4",
    "[int] -2.5",
    "[exp] 1 ^ 2.0",
    "[max] 1 2 + 3",
    "[log] 10 * 2",
    "1 / 2 / 4 - 1 - 2",
    "[true] || [true] && [false] [?] 1 [:] 2",
    "[not] (1 > 5) && 2 <> 2 [?] 1 [:] 2",
    "|A(), A(x{b})|",
    "|A(c{>=2})|",
    "|A(c{=9})|",
]
STATES = "".join(f"%obs: {state} |A(x{{{state}}})|\n" for state in "abc")


@pytest.mark.parametrize(
    "text",
    [
        "%agent: A(x{a b}, c{=2 / +=5})\n%init: 2 A(x{b}), A(c{=1})\n"
        + "".join(f"%obs: v{n} {formula}\n" for n, formula in enumerate(FORMULAS)),
        "A(x{b/c}) @ 0\n%init: 1 A()\n%init: 2 A(x{a})\n" + STATES,
        "A(x{c/b}) @ 0\nA(x{b/a}) @ 0\n%init: 1 A()\n" + STATES,
        "A(x{b}) -> A(x{a}) @ 0\nA(x{c}) -> A(x{b}) @ 0\n%init: 1 A()\n%init: 2 A(x{a})\n" + STATES,
        "%init: 1 A()\n%mod: alarm 1 do $ADD 1 A(x{a}); $ADD 1 A(x{b}); $ADD 1 A(x{c});\n" + STATES,
    ],
    ids=[
        "formulas",
        "inferred after init",
        "inferred from edits",
        "inferred from arrows",
        "inferred from effects",
    ],
)
def test_the_first_row_is_kasims(text):
    model = read(text, "m.ka")
    counts = {}
    for init in model.inits:
        for agent in init.agents:
            counts[agent.values] = counts.get(agent.values, 0) + init.amount.value
    ours = [value(model, name, counts=counts) for name in model.observables]
    assert ours == pytest.approx(_first_row_of_kasim(text))
