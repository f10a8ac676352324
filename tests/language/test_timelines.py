import pytest
from language.reading import PERSON, read

from epika.compiler.ir import timeline as t
from epika.compiler.ir.expr import INFINITY, ONE, TIME, ZERO, Const, Var, apply
from epika.compiler.ir.patterns import Count, Pattern

HEAD = PERSON + "%token: T %var: v 1 %var: w 2 %var: z 3\n"
LATE = apply("lt", 5, TIME)
EVERYONE = Count(Pattern(0))


@pytest.mark.parametrize(
    ("written", "trigger"),
    [
        ("%timeline: { at w: v = 0 }", t.At(Var("w"))),
        ("%timeline: { every 7: v = 0 }", t.Every(Const(7), Const(7), INFINITY)),
        ("%timeline: { every 7 from 0 to 30: v = 0 }", t.Every(Const(7), ZERO, Const(30))),
        ("%timeline: { from 1 to 2: v -> 0 }", t.Window(ONE, Const(2))),
        ("%timeline: { when [T] > 5: stop }", t.When(LATE, ZERO, repeats=False)),
        ("%timeline: { whenever [T] > 5 after 1: stop }", t.When(LATE, ONE, repeats=True)),
        ("%mod: [T] > 5 do $STOP;", t.When(LATE, ZERO, repeats=False)),
        ("%mod: do $STOP;", t.When(ONE, ZERO, repeats=False)),
        ("%mod: [T] > 5 do $STOP; repeat [false]", t.When(LATE, ZERO, repeats=False)),
        ("%mod: [T] > 5 do $UPDATE v 0; repeat [true]", t.While(LATE, ONE)),
        ("%mod: alarm 2 do $STOP;", t.At(Const(2))),
        ("%mod: alarm 2 do $STOP; repeat [T] > 5", t.Alarm(Const(2), ONE, LATE)),
        ("%mod: alarm 2 [T] > 5 do $STOP;", t.Alarm(Const(2), LATE, ZERO)),
    ],
)
def test_triggers(written, trigger):
    assert [entry.trigger for entry in read(HEAD + written).entries] == [trigger]


def test_an_entry_ends_with_its_line_unless_that_is_unfinished():
    model = read(
        HEAD
        + """%timeline: {
          at 1:
            v = 1 +
              2; w *= (3
              + 4);
            stop
          at 2: v = 5;  // a comment

          at 3: add 1 P()
        }"""
    )
    assert [len(entry.actions) for entry in model.entries] == [3, 1, 1]
    assert [(each.operator, each.value.value) for each in model.entries[0].actions[:2]] == [
        ("=", 3),
        ("*=", 7),
    ]


def test_entries_that_always_apply_come_first():
    model = read(
        HEAD + "%scenario: a { at 1: stop } %timeline: { at 2: stop } %scenario: b {} %mod: alarm 3 do $STOP;"
    )
    assert [(entry.trigger.time.value, entry.scenario) for entry in model.entries] == [
        (2, None),
        (3, None),
        (1, "a"),
    ]
    assert model.scenarios == ("a", "b")


def test_kappas_effects_are_the_timelines_actions():
    def actions(text):
        return [(each.amount, each.rewrite, each.distinct) for each in read(HEAD + text).entries[0].actions]

    ours = actions("%timeline: { at 1: add 1 P(x{i}); remove 2 P(q{y}); move 3 P(x{s/r}) }")
    kappas = actions("%mod: do ($ADD 1 P(x{i}); $DEL 2 P(q{y})); $APPLY 3 P(x{s}) -> P(x{r});")
    assert [each[:2] for each in ours] == [each[:2] for each in kappas]
    assert [each[2] for each in (*ours[1:], *kappas[1:])] == [True, True, True, False]
    assert ours[0][1].parts == ()
    assert ours[1][1].parts[0].removed


def test_actions_stand_for_each_member():
    model = read(
        HEAD
        + "%var: c[n in 1..3] n %timeline: { at 1: c *= 2; c[2] = 0 \n at 2: add 1 P(q{=u}) }"
        + "%mod: do T <- 4;"
    )
    assert [action.variable for action in model.entries[0].actions] == ["c[1]", "c[2]", "c[3]", "c[2]"]
    assert [action.rewrite.created[0].values for action in model.entries[1].actions] == [(0, 0), (0, 1)]
    assert model.entries[2].actions[0].token == "T"


def always(*updates):
    return f"%mod: [true] do {' '.join(f'$UPDATE {each};' for each in updates)} repeat [true]\n"


def test_a_variable_follows_the_state_but_not_in_init():
    text = HEAD + always("v |P()|", "w v") + "%init: w P()"
    model = read(text)
    assert (model.variables["v"].formula, model.variables["v"].follows) == (ONE, EVERYONE)
    assert model.variables["w"].follows == Var("v")
    assert not model.entries
    model = read(text, settings={"v": 9})
    assert (model.variables["v"].follows, model.variables["w"].follows, model.entries) == (None, Var("v"), ())


@pytest.mark.parametrize(
    ("text", "following"),
    [
        (always("v v + 1"), []),
        (always("v u") + "%var: u 2 * v", []),
        (always("v w") + always("w v") + always("z v"), ["z"]),
        (always("v |P()|") + "%scenario: s { at 1: v = 0 }", []),
        (always("v v + [T] - w", "w [T]"), []),
        (always("v |P()| - w", "w |P()|"), []),
    ],
)
def test_updates_that_need_each_event_stay_entries(text, following):
    model = read(HEAD + text)
    assert [name for name, variable in model.variables.items() if variable.follows] == following
    assert model.entries[0].trigger == t.While(ONE, ONE)
