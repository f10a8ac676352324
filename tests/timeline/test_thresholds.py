"""Entries that differ only in a threshold are watched as one. That must not change what they do."""

import math
import random

import numpy as np
import pytest

import epika
from epika._builds import RunRequest
from epika.compiler.lower import thresholds

# Each firing is written into `order`, so its last value tells the whole sequence. The timeline alone
# changes the count, which makes every method give the same numbers.
MODEL = """%agent: A()
%var: unit 1
%var: order 0
%init: 10 A()
%obs: N |A()|
%obs: Order order
%timeline: {{
every 1: add 7 A()
every 2.5: remove 16 A()
{}
}}"""
TESTS = ["N > {}", "N >= {}", "N < {}", "[not] (N < {})", "[T] > {} / 4", "N > {} && [T] < 6"]


def entries(seed):
    choose = random.Random(seed)
    for test in choose.sample(TESTS, 3):
        for number in range(11):
            size = choose.randrange(30)
            threshold = choose.choice(
                [size, f"{size} * unit", "(0 * unit) / (unit - 1)", "inf * unit"][: 2 + number // 4]
            )
            start = f"{choose.choice(['when', 'whenever'])} {test.format(f'({threshold})')}"
            action = choose.choice(["", "", "; add 2 A()"]) if start.startswith("when ") else ""
            delay = choose.choice(["", "", " after 0.3"])
            yield f"{start}{delay}: order = (31 * order + {choose.randrange(999)}) [mod] 1000003{action}"


@pytest.mark.parametrize("seed", range(2))
def test_grouped_entries_fire_as_they_do_alone(method, seed, monkeypatch):
    lines = list(entries(seed))
    random.Random(seed).shuffle(lines)
    found = []
    for fewest in (2, math.inf):
        monkeypatch.setattr(thresholds, "FEWEST", fewest)
        model = epika.parse(MODEL.format("\n".join(lines)))
        found.append(model.run(method, until=10, step=0.5, sweep={"unit": [1, -1, 0.5]})["Order"])
    assert len(np.unique(found[1])) > 10
    assert np.array_equal(*found)


GROWTH = (
    """%agent: A()
%var: passed 0
-> A() @ 10
%obs: N |A()|
%obs: Passed passed
%timeline: {
"""
    + "".join(f"when N > {(37 * k) % 100 + 0.25}: passed = passed + 1\n" for k in range(100))
    + "}"
)


def test_each_threshold_fires_as_it_is_passed(method):
    model = epika.parse(GROWTH)
    result = model.run(method, until=12, step=0.1, seed=None if method == "ode" else 1)
    assert np.array_equal(result["Passed"], np.clip(np.ceil(result["N"] - 0.25), 0, 100))
    assert model._builds.base.simulator(method, RunRequest()).tables.conditions == 1


def test_thresholds_outlast_pauses_copies_and_changes(method):
    simulation = epika.parse(GROWTH).simulation(method, until=12, seed=None if method == "ode" else 1)
    simulation.advance(4)
    simulation = simulation.copy()
    simulation.set({"passed": simulation["Passed"] + 1000})
    result = simulation.advance(8)
    assert result["Passed"][..., -1] == 1000 + min(math.ceil(result["N"][..., -1].item() - 0.25), 100)
