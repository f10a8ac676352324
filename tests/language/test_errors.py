import pytest
from language.reading import PERSON, faults, marked, read

HEAD = (
    PERSON + "%set: age {child adult} %agent: C(j: 1..3, a: age) %table: t[age] {1 2} %var: k 1 'r' P() @ k\n"
)

# The text, then the code, what the carets mark, and a part of the message or hint.
FAULTS = [
    ("P(x{s/e} @ 1", "E102", "@", "')'"),
    ("P(x{s/e})", "E102", ")", "a rate"),
    ("P(x{s/#}) @ 1", "E102", "#", "changed to '#'"),
    ("%var: a = 1", "E102", "=", "takes no '='"),
    ("%var: a 2 ** 3", "E102", "*", "a^b"),
    ("%var: a expp(1)", "E102", "expp", "'exp'"),
    ("P() @ 2 * wobble(k)", "E102", "wobble", "no function 'wobble'"),
    ("%init: ln(3) P()", "E102", "ln", "log(x)"),
    ("%outcome: o first(k > 1)", "E102", "first", "first_time("),
    ("%timeline: { from 3: k *= 2 }", "E102", ":", "write 'at'"),
    ("P() @ exp (1)", "E102", "exp", "no space"),
    ("%obs: a P(x{s})", "E102", "P", "|P(...)|"),
    ("%init: P(x{s})", "E102", "P", "number of agents is missing"),
    ("P() @ 2 k", "E102", "k", "operator is missing"),
    ("P() @ 2k / 3\nP() @ 1", "E102", "k", "operator is missing"),
    ("P() @ k |P(x{i})|", "E102", "|", "operator is missing"),
    ("P() @ k(1 - k)", "E102", "(", "operator is missing"),
    ("P() @ 2 exp(k)", "E102", "exp", "operator is missing"),
    ("P() @ 2 chanse 0.5", "E102", "chanse", "'chance'"),
    ("%init: 2 k P()", "E102", "k", "operator is missing"),
    ("%timeline: { at 1: k = 2 k }", "E102", "k", "operator is missing"),
    ("%timeline: {\n at 1: k = 2\n%obs: a 1", "E102", "{", "never closed"),
    ("%scenario: s {\n at 1: k = 2\nP(x{s/i}) @ 1", "E102", "{", "never closed"),
    ("%timeline: { at 1: k = 2", "E102", "{", "never closed"),
    ("%var: a (1 + 2\n%var: b 1", "E102", "(", "never closed"),
    ("%set: q {a b} %table: w[q] {1 2\nP(x{s/i}) @ 1", "E102", "{", "never closed"),
    ("P(x{s/i}) after 3 days", "E102", "days", "no unit"),
    ("at 3: k = 2", "E102", "at", "%timeline"),
    ("%var: a exp(1, 2)", "E102", "exp(1, 2)", "one argument"),
    ("%var: a 0,5", "E102", ",", "with a point"),
    ("%vra: a 1", "E102", "%vra:", "'%var:'"),
    ("# a remark", "E102", "#", "//"),
    ("/* open", "E102", "/*", "never closed"),
    ("%agent: D(j: 1..k - 1)", "E102", "-", "parentheses"),
    ("%var: a 2020-03-01", "E103", "2020-03-01", "%start"),
    ("%start: 2020-3-1", "E103", "2020-3-1", "2020-03-01"),
    ("%start: 2021-02-29", "E103", "2021-02-29", "no date"),
    ("%var: a " + "(" * 500, "E104", "(", "nested"),
    ("%agent: D(j: 1..1e4) D(j{=a}), D(j{=b}) @ 1", "E104", "D(j{=a}), D(j{=b}) @ 1", "100,000,000"),
    ("%var: a sum(sum(i * j for j in 1..1e4) for i in 1..1e4)", "E104", "1..1e4", "100,000,000"),
    ("%var: a[n in 1..1e12] n", "E104", "a", "members"),
    ('%set: s "missing.csv"', "E101", '"missing.csv"', "missing.csv"),
    ("P() @ kk", "E201", "kk", "'k'"),
    ("%var: a if(1, 2, kk)", "E201", "kk", "'k'"),
    ("C(j{=9}) @ kk", "E201", "kk", "'k'"),
    ("Q() @ 1", "E201", "Q", "%agent"),
    ("%obs: a |P|", "E201", "P", "P()"),
    ("%obs: a time", "E201", "time", "[T]"),
    ("%obs: a |C(j{=n})|", "E201", "n", "sum("),
    ("%obs: a fired('rr')", "E201", "'rr'", "'r'"),
    ("%agent: D(j: k)", "E201", "k", "1..k"),
    ("%obs: t 1", "E202", "t", "line 2"),
    ("'r' P() @ 1", "E202", "'r'", "line 2"),
    ("P(x{s}, x{i}) @ 1", "E202", "x", "twice"),
    ("%agent: D(x{a a})", "E202", "a", "twice"),
    ("C(j{=k}) @ 1", "E202", "k", "{=(k)}"),
    ("P(y{s}) @ 1", "E203", "y", "x q"),
    ("C(j{7}) @ 1", "E203", "7", "1..3"),
    ("C(a{=u}), C(a{u}) @ 1", "E203", "u", "{=u}"),
    ("P(x{e #}) @ 1", "E203", "{e #}", "stands alone"),
    ("P(x{=u}, q{=u}) @ 1", "E203", "u", "in common"),
    ("%init: 1 C(j{=0})", "E203", "C(j{=0})", "range"),
    ("%agent: D(c{=5 / +=2})", "E203", "{=5 / +=2}", "above"),
    ("%var: a a", "E204", "a", "a -> a"),
    ("%agent: D(j: 1..n) %var: n |D()|", "E204", "D", "D -> n -> D"),
    ("P(x{s}) <-> P(x{e}) @ 1", "E205", "@ 1", "two rates"),
    ("P(x{s/e}) @ 1, 2", "E205", "2", "<->"),
    ("P(x{s/e}) -> P() @ 1", "E205", "{s/e}", "not both"),
    ("P() <-> P(x{e}) @ 1, 1", "E205", "{e}", "both sides"),
    ("-> C(j{>=1}) @ 1", "E205", "{>=1}", "one value"),
    ("%obs: a |P(x{s/e})|", "E205", "{s/e}", "only selects"),
    ("%agent: D(j: 1..n) %var: n [T]", "E206", "n", "shapes"),
    ("%obs: n |P()| %init: 2 * n P()", "E206", "2 * n", "the state"),
    ("P(x{e/i}) after gamma(mean=[T], sd=1)", "E206", "[T]", "time"),
    ("%until: [Tmax]", "E206", "%until: [Tmax]", "[Tmax]"),
    ("%obs: f fired('r') P() @ 2 * f", "E207", "2 * f", "token"),
    ("%timeline: { when fired('r') > 1: stop }", "E207", "fired('r') > 1", "observables"),
    ("%var: a 0 %mod: do $UPDATE a fired('r'); repeat [true]", "E207", "fired('r')", "observables"),
    ("%agent: D(j: 1..n) %var: n 2 * k %scenario: s { at 1: k = 2 }", "E208", "k = 2", "shapes"),
    ("%timeline: { at 1: k -> 2 }", "E208", "k -> 2", "window"),
    ("%timeline: { from 1 to 2: stop }", "E208", "stop", "window"),
    ("%timeline: { at 1: t[child] = 2 }", "E208", "t[child]", "table"),
    ("%timeline: { at 1: move 1 P(x{s}) }", "E208", "P(x{s})", "nothing"),
    ("%scenario: baseline {}", "E208", "baseline", "%timeline"),
    ("%var: a t[elder]", "E209", "elder", "child adult"),
    ("%var: a t", "E209", "t", "one index"),
    ("%var: a k[1]", "E209", "k[1]", "no index"),
    ("%table: m[age, age] {1 2 3}", "E209", "m", "2 x 2"),
    ("%agent: D(j: 1..2.5)", "E209", "2.5", "whole"),
    ("C(a{=u}) @ u", "E209", "u", "not a number"),
    ("C(a{=u}) @ if(u == chld, 1, 2)", "E209", "chld", "child adult"),
    ("%var: a[u] 1", "E209", "u", " in "),
    ("P()+ after 1", "E210", "P()+ after 1", "first agent"),
    ("P() after gamma(2, 3)", "E210", "gamma(2, 3)", "mean=..., sd=..."),
    ("P() -g- P() @ 1", "E201", "-g-", "%links: g"),
    ("on 'tset': P()", "E201", "'tset'", "no rule"),
    ("P() chance 0.5", "E205", "P() chance 0.5", "%clock"),
    ("P() @ poisson(2)", "E205", "poisson(2)", "draw"),
    ("%var: a [Tsim] %obs: b a", "E302", "a", "KaSim"),
]


@pytest.mark.parametrize(("text", "code", "place", "said"), FAULTS, ids=[each[0][:40] for each in FAULTS])
def test_a_fault_is_reported_once_at_its_place(text, code, place, said):
    (fault,) = faults(HEAD + text)
    assert (fault.code, fault.line, marked(fault)) == (code, 3, place)
    assert said in f"{fault.message} {fault.hint}"


def test_an_empty_model_is_refused():
    assert faults("// to do\n")[0].message == "there is no rule or declaration in model.epi"


def test_the_form_of_an_error():
    (fault,) = faults("\n\n%agent: P(x{s e i r})\n'recovery' P(x{inf/r}) @ 1", "seir.epi")
    assert str(fault) == (
        "error[E203]: agent P has no state 'inf' at site x\n"
        "  --> seir.epi:4:16\n"
        "4 | 'recovery' P(x{inf/r}) @ 1\n"
        "  |                ^^^ declared on line 3: s e i r"
    )


def test_one_pass_finds_every_fault():
    found = faults(PERSON + "P(x{z/r}) @ gama\n%var: a b\n%obs: c a\n%timeline: { at x: y = 1 }")
    assert sorted((each.line, marked(each)) for each in found) == [
        (2, "gama"),
        (2, "z"),
        (3, "b"),
        (5, "x"),
        (5, "y"),
    ]


def test_reading_goes_on_after_a_syntax_error():
    found = faults("%var: a 1 +\n%var: b 2\n'r' P(x{s) @ 1\n%start: 2020-13-01\n%obs: c )")
    assert [each.line for each in found] == [1, 3, 4, 5]


def test_definitions_through_too_many_tables_are_refused():
    chain = [f"%table: t{n}[1..1] {{(t{n + 1}[1])}}" for n in range(600)]
    assert faults("\n".join([*chain, "%table: t600[1..1] {1}"]))[0].code == "E104"


def test_unused_variables_are_pointed_out():
    model = read("%var: idle 1\n%var: K 2 %var: size[u in 1..2] 1 %agent: C(j: 1..K) %obs: shown size[1]")
    assert [(each.code, marked(each)) for each in model.warnings] == [("W201", "idle")]


def test_binding_the_name_of_a_state_is_pointed_out():
    model = read(PERSON + "P(x{=i}) @ 1")
    assert [each.code for each in model.warnings] == ["W203"]
    assert len(model.rules[0].instances) == 4
