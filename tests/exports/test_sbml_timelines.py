"""Each construct of a timeline means in libRoadRunner and COPASI what it means under `ode`."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epika
from epika._sources import bundled
from support.sbml import ENGINES, assert_follows, read
from support.timelines import KNOWN

BASE = """\
%agent: P(x{s i r}, a{young old})
%agent: X()
%token: T
%var: k 0.1
%var: g 0.2
%var: b 2 * g
%var: z 0
P(x{s/i}) @ k
P(x{i/r}) @ b / 2
. -> X() @ z
%init: 700 P(a{young})
%init: 300 P(a{old})
%obs: S |P(x{s})|
%obs: I |P(x{i})|
%obs: Old |P(x{r}, a{old})|
%obs: Xs |X()|
%obs: Ts |T|
%obs: K k
%obs: B b
%until: 12
"""

TIMELINES = {
    "instant": "at 3: k = 0.3; g *= 2\nat 5: b *= 0.5\nat 6: g = 0.1\nat 8: b = g\nat 9: g = 1",
    "start and end": "at 0: k = 0.2; add 5 X()\nat 12: k = 1; add 7 X()",
    "before the start": "at -1: k *= 2\nat -2: k = 0.3\nfrom -5 to -3: b = 9\nfrom -5 to 2: g *= 2",
    "written order": "at 0.1 * 3 * 10: k = 0.5\nat 3: k *= 0.5\nat 3: z = k; k = 2 * z; add 10 * k X()",
    "windows": "from 1 to 6: k *= 0.5\nfrom 2 to 8: k = 0.4\nfrom 3 to 5: k = 0.05; b *= 0\nat 4: k = 0.2",
    "later start wins": "from 4 to 7: b = 1\nfrom 2 to 9: b = 0.1\nfrom 4 to 5: b = 2\nfrom 8 to 8: k = 9",
    "end comes first": "from 4 to 6: k = 2 * k\nfrom 2 to 4: k = 0.3\nfrom 1 to inf: z = I",
    "ramps": "from 1 to 5: k -> 0.5; b -> 0\nat 3: k *= 0.5\nfrom 4 to 9: k -> 0\nat 7: k = 0.1",
    "ramp under window": "from 0 to 6: k *= 2\nfrom 2 to 8: k -> 2 * k\nfrom 3 to 3: z -> 4",
    "ramp in a condition": "from 3.2 to 9: z -> 4\nwhen z > 0: add 1 X()\nwhen z >= 2.1: k = 0",
    "every": "every 2: add 1 X()\nevery 0.1 from 0 to 0.7: add 10 X()\nevery 3 from -4: k *= 1.1",
    "times fixed at the start": "at 1: g = 0.5\nat 20 * g: add 1 X()\nevery S / 250: add 10 X()",
    "when": "when I > 100: k = 0.01\nwhen S > 0: add 3 X()\nwhen [T] >= 4: add 5 X()",
    "when after": "when I > 100 after 2.5: k = 0\nwhen S > 0 after 3: z = 1\nat 3: z *= 5",
    "whenever": "whenever I > 100: move 60 P(x{i/r}); add 1 X()",
    "thermostat": "whenever I > 120: k = 0\nwhenever I < 100: k = 0.2",
    "queue": "whenever [T] [mod] 2 < 1 after 5: add 1 X()\nwhenever I > 50 after z: add 10 X()",
    "chain": "when z > 1: k = 0.5\nat 2: z = 2\nat 2: k *= 0.1\nwhen k > 1: stop\nat 4: k = 2; k = 0.2",
    "stop": "when I > 200: stop; add 1 X()\nat 9: add 5 X()\nfrom 1 to 10: k *= 2",
    "stop among others": "at 4: stop\nat 4: add 5 X()\nevery 1: add 1 X()",
    "transfers": "at 2: move 300 P(x{s/r})\nat 4: remove 100 P(a{old})\nat 6: remove 1e9 P(x{i}); add S X()",
    "empty pool": "at 0: move 5 P(x{r/s})\nat 1: move inf P(x{s/r})\nat 2: move 40 P(x{r/s}, a{=u})",
    "remembered time": "when I > 100: z = [T]\nwhen z > 0 && [T] > z + 2: k = 0",
}

MODS = {
    "alarm": "%mod: alarm 2 I > 150 do $ADD 1 X(); repeat |X()| < 3",
    "once": "%mod: alarm 3 do $UPDATE k 0.3; $DEL 50 P(x{s});\n%mod: [T] > 5 do T <- 4;",
    "levels": "%mod: I > 100 do $UPDATE z 1; repeat [true]\n%mod: I > 200 do $UPDATE z 5; repeat [true]\n"
    "%timeline: { at 2: z = 30 }",
    "follows": "%mod: [true] do $UPDATE k 0.1 + I / 1000; repeat [true]\n%init: 100 * k X()",
    "apply": "%mod: alarm 2 do $APPLY 100 P(x{s/r}), P(x{s/i}) | 2 T;",
}

RESTING = "%agent: X()\n%var: k 0\n%obs: Xs |X()|\n%until: 1000\n"


def agree(text, **options):
    model = epika.parse(text)
    assert_follows(model.export("sbml"), model.run("ode", **options))


@pytest.mark.filterwarnings("ignore::epika.EpikaWarning")
@pytest.mark.parametrize("name", TIMELINES)
def test_timeline(name):
    agree(f"{BASE}%timeline: {{\n{TIMELINES[name]}\n}}", step=0.5)


@pytest.mark.parametrize("name", MODS)
def test_mod(name):
    agree(BASE + MODS[name], step=0.5)


@pytest.mark.parametrize(
    "text",
    [
        ". -> X() @ k\n%timeline: { from 500 to 500.001: k = 1000 }",
        ". -> X() @ if([T] > 500 && [T] < 500.001, 1000, k)",
        "%var: day [T] - 3\n%obs: on day > 497 && day <= 497.001\n. -> X() @ 1000 * on + k",
        ". -> X() @ k + 1000 * ([T] [mod] 300 < 0.001)",
        ". -> X() @ k + (floor([T] * 2) == 701)",
        "%timeline: { when [T] == 300 + k: add 1 X() }",
    ],
)
def test_a_solver_at_rest_misses_no_pulse(text):
    agree(RESTING + text, step=250)


@pytest.mark.parametrize("kind", ["step", "linear"])
def test_series(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.csv").write_text("time,m\n-2,1\n0.9,0\n4,0\n4.01,50\n4.02,0\n7,2\n9,0.5\n")
    lines = f'%series: m "m.csv" column "m" {kind}\n%obs: M m\n. -> X() @ m\n'
    agree(BASE + lines + "%timeline: {\nat 7: k = m\nwhenever m > 1: add 1 X()\n}", step=0.3)


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.parametrize("engine", ENGINES)
def test_a_timeline_with_a_known_outcome(name, engine):
    text, expected = KNOWN[name]
    rows = engine(epika.parse(text).export("sbml", until=10), [0, 10], expected)
    assert list(rows[:, -1]) == pytest.approx(list(expected.values()), abs=1e-9)


@pytest.mark.filterwarnings("ignore::epika.EpikaWarning")
@pytest.mark.parametrize(
    ("high", "low"), [("I > 500", "I < 100"), ("I >= 500", "I <= 100"), ("full", "[not] (I > 100)")]
)
def test_events_that_turn_the_curve_back_at_its_thresholds(high, low):
    entries = f"%var: full I > 500\n%timeline: {{ whenever {high}: beta = 0.05\nwhenever {low}: beta = 0.3 }}"
    agree(bundled()["sir"].read_text() + entries, until=150)


def test_a_plain_assignment_is_one_event_on_the_variable():
    document = read(epika.parse(RESTING + "%timeline: { at 30: k = 0.1 }").export("sbml"))
    [event] = [each for each in document.getModel().getListOfEvents() if "line" in each.getName()]
    assert [each.getVariable() for each in event.getListOfEventAssignments()] == ["k"]


times = st.integers(0, 12)
numbers = st.sampled_from(["0", "0.5", "2", "k", "g"])
variables = st.sampled_from("kbz")
assignment = st.builds("{} {} {}".format, variables, st.sampled_from(["=", "*="]), numbers)
action = assignment | st.sampled_from(["add k X()", "move 90 P(x{s/r})", "remove I / 2 P()"])
trigger = st.one_of(
    st.builds("at {}".format, times),
    st.builds("every {}".format, st.integers(3, 6)),
    st.builds("when {} after {}".format, st.sampled_from(["I > 77", "z > 0.7", "k < 0.07"]), times),
)
entry = st.one_of(
    st.builds("{}: {}".format, trigger, st.lists(action, min_size=1, max_size=3).map("; ".join)),
    st.builds("from {0} to {0} + {1}: {2}".format, times, st.integers(1, 6), assignment),
    st.builds("from {0} to {0} + {1}: {2} -> {3}".format, times, st.integers(1, 6), variables, numbers),
)


@pytest.mark.filterwarnings("ignore::epika.EpikaWarning")
@settings(max_examples=6)
@given(st.lists(entry, min_size=2, max_size=6))
def test_any_timeline(entries):
    agree(BASE + "%timeline: {\n" + "\n".join(entries) + "\n}")
