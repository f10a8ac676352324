"""Just past a stated limit the command refuses, and names it."""

import re

import pytest

from epika.compiler.expand.complexes import RuleFirings
from epika.dsl import limits

BASE = "%agent: A(x{a b})\nA(x{a/b}) @ 1\n%init: 10 A()\n%var: k 1\n%obs: O k * |A(x{a})|\n"


def nested(opening, levels):
    return f"{BASE}%obs: deep {opening * levels}O{')' * levels}"


def households(size):
    """Households whose members each have three states, so that there are 3 ** size kinds."""
    bonds = range(1, size + 1)
    return f"""
    %agent: P(x{{s i r}}, h)
    %agent: H({", ".join(f"m{n}" for n in bonds)})
    P(x{{s/i}}) @ 0.1
    P(x{{i/r}}) @ 0.1
    P(x{{s/i}}), P(x{{i}}) @ 0 {{0.2}}
    %init: 10 H({", ".join(f"m{n}[{n}]" for n in bonds)}), {", ".join(f"P(h[{n}])" for n in bonds)}
    %obs: I |P(x{{i}})|
    """


def chain(length):
    rules = (f"P(r[./1], j{{={n}}}), P(l[1], j{{={n + 1}}})+ @ 1" for n in range(1, length))
    return "\n".join([f"%agent: P(l, r, j: 1..{length})", *rules, "%init: 1 P()"])


def separate(count):
    return f"%agent: P(x{{s i}}, h)\n%init: 9 P(h[1]), P(h[1])\n{', '.join(['P(x{s/i})'] * count)} @ 1"


PAST = {
    "MODEL_BYTES": ("check", lambda n: "/" * n),
    "NESTING": ("check", lambda n: nested("(", n)),
    "SET_MEMBERS": ("check", lambda n: f'{BASE}%set: s "members.csv"'),
    "TABLE_ENTRIES": ("check", lambda n: f"{BASE}%table: t[1..{n}] {{1}}"),
    "EXPANSIONS": ("check", lambda n: f"{BASE}%var: v[u in 1..{n}] u"),
    "RULE_AGENTS": ("check", lambda n: BASE + ", ".join(["A()-"] * n) + " @ 1"),
    "STAGES": ("run --method ode", lambda n: f"{BASE}A(x{{b/a}}) after erlang(mean=1, stages={n})"),
    "COMPLEX_AGENTS": ("run --method ode", chain),
    "COMPONENTS": ("run --method ode", separate),
    "AGENTS": ("run --method agents", lambda n: f"{BASE}%init: {n} A()"),
    "TIMELINE_FIRINGS": ("run --until 1", lambda n: f"{BASE}%timeline: {{ every 1/{n + 1}: k = 1 }}"),
    "ROWS": ("run --until {}", lambda n: BASE),
    "RUNS": ("run --runs {}", lambda n: BASE),
    "SWEEP_VALUES": ("run --sweep k=0:1:{}", lambda n: BASE),
    "THREADS": ("run --threads {}", lambda n: BASE),
}


@pytest.mark.parametrize("name", PAST)
def test_just_past_a_limit(command, tmp_path, name):
    (line, model), limit = PAST[name], getattr(limits, name)
    if name == "SET_MEMBERS":
        (tmp_path / "members.csv").write_text("name\n" + "".join(f"m{n}\n" for n in range(limit + 1)))
    status, out, err = command(f"{line.format(limit + 1)} m.epi", model(limit + 1))
    assert status in (1, 2) and not out
    assert re.search(rf"\b({limit:,}|{limit}|{limit // 10**6} MB)\b", err), err


@pytest.mark.parametrize(("opening", "value"), [("(1 + ", 105), ("if(O < 0, 0, ", 10), ("max(0, ", 10)])
def test_deep_nesting_below_the_limit_runs(command, opening, value):
    status, out, _ = command("run m.epi --until 0", nested(opening, 95))
    assert (status, out) == (0, f"time,O,deep\n0,10,{value}\n")


@pytest.mark.parametrize("row", ["1\n", "1,2,3\n"])
def test_too_many_cells_are_counted_and_not_kept(command, tmp_path, monkeypatch, row):
    monkeypatch.setattr(limits, "DATA_CELLS", 1000)
    monkeypatch.setattr("epika.dsl.data.formats.tidy_rows", None)
    (tmp_path / "d.csv").write_text(row * (2002 // len(row) + 1))
    status, _, err = command("check m.epi", f'{BASE}%series: s "d.csv"')
    assert status == 1 and "in d.csv" in err and "the limit is 1,000" in err


def test_check_does_not_wait_for_a_long_list_of_complexes(command):
    status, out, _ = command("check m.epi", households(3))
    assert status == 0 and "27 species" in out and "methods: ode ssa leap agents" in out
    status, out, _ = command("check m.epi", households(30))
    assert status == 0 and "methods: agents\n  ode, ssa, leap were not checked" in out


def test_show_lists_many_complexes_only_when_asked_for_the_reactions(command):
    assert " -> " in command("show m.epi", households(3))[1]
    status, out, _ = command("show m.epi", households(30))
    assert status == 0 and out.startswith("// m has too many kinds of complex") and " -> " not in out


def test_the_work_of_listing_a_unary_rule_is_in_step_with_its_firings(command, monkeypatch):
    calls, extend = [], RuleFirings._extend
    monkeypatch.setattr(RuleFirings, "_extend", lambda *given: calls.append(0) or extend(*given))
    assert command("show m.epi reactions", households(5))[0] == 0
    single, pairs = 2 * 5 * 3**4, 5 * 4 * 3**3
    assert single + pairs <= len(calls) <= 3 * (single + pairs)


def test_a_file_with_just_the_most_cells_is_read(command, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "DATA_CELLS", 1000)
    (tmp_path / "d.csv").write_text("t,v\n" + "".join(f"{n},1\n" for n in range(499)))
    assert command("check m.epi", f'{BASE}%series: s "d.csv"')[0] == 0


def test_too_many_particles_are_refused_before_they_are_made(command, tmp_path, monkeypatch):
    monkeypatch.setattr("epika._fit.problem.Surface.vectors", None)
    (tmp_path / "d.csv").write_text("t,y\n1,3\n2,2\n")
    model = f'{BASE}%prior: k ~ uniform(0, 2)\n%data: y "d.csv" ~ poisson(O)'
    status, _, err = command(f"fit m.epi --loglik --method ssa --particles {limits.PARTICLE_VALUES}", model)
    assert status == 1 and "too many numbers in the particles" in err
    (tmp_path / "k.csv").write_text("k\n1\n")
    status, _, err = command(
        f"forecast m.epi --draws k.csv --method ssa --particles {limits.PARTICLE_VALUES}"
    )
    assert status == 1 and "too many numbers in the particles" in err
