"""Just past a stated limit the command refuses, and names it."""

import re

import pytest

from epika.dsl import limits

BASE = "%agent: A(x{a b})\nA(x{a/b}) @ 1\n%init: 10 A()\n%var: k 1\n%obs: O k * |A(x{a})|\n"


def nested(opening, levels):
    return f"{BASE}%obs: deep {opening * levels}O{')' * levels}"


PAST = {
    "MODEL_BYTES": ("check", lambda n: "/" * n),
    "NESTING": ("check", lambda n: nested("(", n)),
    "SET_MEMBERS": ("check", lambda n: f'{BASE}%set: s "members.csv"'),
    "TABLE_ENTRIES": ("check", lambda n: f"{BASE}%table: t[1..{n}] {{1}}"),
    "EXPANSIONS": ("check", lambda n: f"{BASE}%var: v[u in 1..{n}] u"),
    "RULE_AGENTS": ("check", lambda n: BASE + ", ".join(["A()-"] * n) + " @ 1"),
    "STAGES": ("run --method ode", lambda n: f"{BASE}A(x{{b/a}}) after erlang(mean=1, stages={n})"),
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
