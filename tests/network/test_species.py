"""Reachable species, slots, effects and the limits on size."""

import pytest
from network.tools import fault, network_of, value

from epika.compiler.analysis.dependence import is_idempotent
from epika.compiler.ir.expr import ONE
from epika.compiler.ir.network import Effect
from epika.dsl import limits


def test_species_come_from_every_scenario_whatever_the_values_and_in_order():
    network = network_of("""
        %agent: P(x{s e i r d})
        %agent: V(dose: 0..5, make{'m-1' b}, arm)
        P(x{i/r}) @ 0
        P(x{s/e}), V() @ 1
        %init: 0 P(x{i})
        %scenario: late { at 9: add 1 V(dose{=2}); move 1 P(x{r/s}) }
    """)
    assert network.labels == ("P(x{s})", "P(x{e})", "P(x{i})", "P(x{r})", "V(dose{=2}, make{'m-1'})")
    assert list(network.effects.values()) == [Effect((), (4,), ()), Effect((((3, 0),),), (), ())]
    assert not network.warnings


def test_a_rule_that_lacks_one_partner_makes_nothing_and_is_warned_of():
    network = network_of("""%agent: P(x{s e i})
        'infection' P(x{s/e}), P(x{i}) @ 1
        %init: 1 P()
        %mod: [T] > 1 do $APPLY 1 P(x{s/e}), P(x{i});
    """)
    assert network.labels == ("P(x{s})",)
    assert [(each.code, each.line) for each in network.warnings] == [("W202", 2)]
    assert list(network.effects.values()) == [Effect(((), ()), (), ())]


def test_a_number_stays_in_its_range():
    network = network_of("%agent: C(j: -2..9)\nC(j{+=4}) @ 1\n%init: 1 C(j{=-2})")
    assert network.labels == ("C(j{=-2})", "C(j{=2})", "C(j{=6})")
    assert [(each.consumed, each.produced) for each in network.reactions] == [((0,), (1,)), ((1,), (2,))]


IDLE = "%agent: P(x{a b})\n'reset' P(x{#/a}) @ 2\n%init: 1 P(), P(x{b})\n"


def test_a_firing_that_changes_nothing_is_dropped_unless_it_is_counted():
    assert len(network_of(IDLE).reactions) == 1
    for observable in ("fired('reset')", "[E]"):
        network = network_of(f"{IDLE}%obs: n {observable}")
        assert network.labels[2] == observable
        assert all((2, ONE) in reaction.changes for reaction in network.reactions)
        assert sum(value(network, each.rate, [3, 4, 0]) for each in network.reactions) == 14


def test_tokens_follow_the_species_and_their_changes_add_up():
    network = network_of("""
        %agent: A()
        %token: T
        %token: 'A()'
        A() | 2 T, |A()| T @ 1
        %init: 3 A()
        %init: 4 T
    """)
    assert network.labels == ("A()", "T", "A()_")
    assert [(slot, value(network, amount), init) for slot, amount, init in network.initial] == [
        (0, 3, 0),
        (1, 4, 1),
    ]
    [(slot, change)] = network.reactions[0].changes
    assert (slot, value(network, change, [3, 0, 0])) == (1, 5)


@pytest.mark.parametrize(
    ("mod", "idempotent"),
    [
        ("$UPDATE k 2 * c; repeat [true]", True),
        ("$UPDATE k k / 2; repeat [true]", False),
        ("$UPDATE k |A()|; repeat [true]", False),
        ("$UPDATE k [T]; repeat [true]", False),
        ("$UPDATE k 2; repeat |A()| > 1", False),
        ("($UPDATE k 2; $ADD 1 A()); repeat [true]", False),
    ],
)
def test_events_are_counted_for_a_repeating_mod_unless_firing_again_changes_nothing(mod, idempotent):
    network = network_of(
        f"%agent: A()\n%var: k 1\n%var: c 1\nA()- @ k * c\n%init: 9 A()\n%mod: |A()| < 5 do {mod}"
    )
    assert is_idempotent(network.model, network.model.entries[0]) == idempotent
    assert (network.events is None) == idempotent


def test_too_many_species_blame_the_rule_that_makes_most(monkeypatch):
    monkeypatch.setattr(limits, "SPECIES", 500)
    text = "%agent: P(x{a b}, j: 0..1000000000)\nP(x{a/b}, j{=0}) @ 1\n'grow' P(j{+=1}) @ 1\n%init: 1 P()"
    found = fault(network_of, text)
    assert (found.code, found.line) == ("E301", 3)
    assert "'grow'" in found.message and "agents" in found.hint


def test_too_many_reactions_are_refused_before_any_is_made():
    text = "%agent: C(j: 1..200)\nC()- @ 1\nC()-, C()-, C()-, C()- @ 1\n%init: 1 C(j{=n})"
    found = fault(network_of, text)
    assert (found.code, found.line) == ("E301", 3)


def test_too_many_changes_stop_the_search_for_species(monkeypatch):
    monkeypatch.setattr(limits, "REACTIONS", 50)
    found = fault(network_of, "%agent: C(j: 0..1000000000)\nC(j{+=1}) @ 1\n%init: 1 C()")
    assert (found.code, found.line, "50 reactions" in found.message) == ("E301", 2, True)


def test_patterns_that_overlap_in_too_many_ways_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "OVERLAPS", 50)
    sites = [f"s{number}" for number in range(7)]
    lines = [
        f"%agent: P({', '.join(f'{site}{{a b}}' for site in sites)})",
        f"{', '.join(f'P({site}{{a}})' for site in sites)}, P()+ @ 1",
        *(f"P({site}{{a/b}}) @ 1" for site in sites),
        "%init: 1 P()",
    ]
    found = fault(network_of, "\n".join(lines))
    assert (found.code, found.line) == ("E301", 2)


def test_a_stratified_model_has_one_infection_for_each_stratum():
    network = network_of("""
        %agent: P(x{s i}, a: 1..16, r: 1..5)
        P(x{s/i}, a{=u}, r{=w}), P(x{i}, a{=v}, r{=w}) @ 1 / (u + v)
        %init: 1 P(a{=u}, r{=w})
        %init: 1 P(x{i}, a{=1}, r{=w})
    """)
    assert (len(network.species), len(network.reactions)) == (160, 80)
