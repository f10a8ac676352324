"""Each command on a model that needs individuals."""

import numpy as np
import pytest

import epika
from epika import _memory as memory

LINKED = """\
%agent: A(x{on off})
%var: n 50
%links: g = random_graph(A(), degree=4)
'spread' A(x{on}) -g- A(x{off/on}) @ 1
%init: 1 A(x{on})
%init: n - 1 A(x{off})
"""


def test_check_counts_agents_and_says_which_line_needs_them(cli):
    done = cli("check m.epi", text=LINKED)
    assert (done.status, done.err) == (0, "")
    assert "1 kind of link, 50 agents at the start" in done.out and "methods: agents\n" in done.out
    assert (
        "ssa cannot run it: counts cannot hold a link, so this line needs individuals (m.epi:3)" in done.out
    )


def test_show_lists_links_and_rules_and_has_no_equations(cli):
    assert "link g: random_graph" in cli("show m.epi", text=LINKED).out
    done = cli("show m.epi odes")
    assert done.status == 1 and "m.epi:3" in done.err and "--method" not in done.err


def test_run_says_why_it_chose_agents_and_reports_every_species(cli):
    done = cli("run m.epi --seed 1 --until 50 --step 50 --tolerance 0.1", text=LINKED)
    assert "method: agents, since ode cannot run it" in done.err and "agents is exact" in done.err
    assert done.column("A(x{on})") == [1, 50]


def test_a_network_that_would_explode_leaves_agents(cli, monkeypatch):
    monkeypatch.setattr(epika.dsl.limits, "SPECIES", 20)
    text = "%agent: A(j: 0..99)\nA(j{=k / =(k + 1)}) @ 1\n%init: 5 A(j{=0})\n"
    bare = cli("check m.epi", text=text)
    assert bare.status == 1 and "add %obs" in bare.err
    done = cli("check m.epi", text=text + "%obs: all |A()|\n")
    assert done.status == 0 and "methods: agents\n" in done.out and "past 20 species" in done.out


def test_threads_give_way_to_memory(monkeypatch):
    model, asked = epika.parse(LINKED), {"runs": 4, "seed": 1, "threads": 4, "until": 2}
    roomy = model.run(**asked)
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "_free_bytes", lambda: [memory._OVERHEAD + 30_000])
    with pytest.warns(epika.EpikaWarning, match="only 2 of the 4 threads"):
        assert np.array_equal(model.run(**asked)["A(x{on})"], roomy["A(x{on})"])
    with pytest.raises(epika.EpikaError, match=r"one run needs .* \(1,000,000 agents\)"):
        model.run(**asked, sweep={"n": [50, 1e6]})
