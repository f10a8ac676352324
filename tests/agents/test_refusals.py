"""What the engine cannot do ends in an error with a place."""

import _thread
import signal
import threading

import pytest
from agents.running import parsed, refusal, run

import epika

VARYING = "%clock: 1\n%links: g = random_graph(P(), degree=2) active 0.5\n%links: diary = g keep 3\n"
REDRAWN = "%clock: 1\n%links: g = random_graph(P(k{=v}), degree=v) redrawn\n"


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        (VARYING + "P() -diary- P() @ 1", "E302", "varies"),
        (VARYING + "P() -g- P() total 1", "E302", "varies"),
        (VARYING + "P() -g- P(x{s/i}) @ inf", "E302", "varies"),
        (VARYING + "%var: v inf\nP() -g- P(x{s/i}) @ v", "E302", "instant"),
        (VARYING + "%obs: n |P() -g- P()|", "E302", "varies"),
        (VARYING + "%timeline: { at 1: remove 1 P() -g- P() }", "E302", "varies"),
        (VARYING + "%mod: alarm 1 do $APPLY 1 P() -g- P(x{s/i});", "E302", "varies"),
        (VARYING + "on start: P() -g- P(x{s/i})", "E302", "first step"),
        (REDRAWN + "'a' P(x{s/i}) @ inf\non 'a': P() -g- P()", "E302", "first step"),
        (VARYING + "P() /g/ P() chance 0.1\nP() -diary- P() chance 1", "E302", "diary"),
        (REDRAWN + "P(k{/=1}) chance 1", "E302", "degree"),
        (REDRAWN + "a:P() -g- P() -g- P() -g- a: @ 1", "E302", "cycle"),
        ("%clock: 1\n%links: g = random_graph(P(), degree=since(x)) redrawn", "E302", "since"),
        (
            "%clock: 1\n%links: g = random_graph(P(), degree=[T]) redrawn\nP() -g- P() chance 1",
            "E403",
            "more than",
        ),
        ("%links: g\nP() -g- any P() -g- P() every 1", "E302", "two links"),
        ("%links: g = random_graph(P(), degree=1e5)", "E403", "too few"),
        ("%links: g = small_world(P(), degree=10, rewire=0)", "E403", "too few"),
        ("%links: g = random_graph(P(), degree=-1)", "E403", "-1"),
        ("%links: g = random_graph(P(), degree=1e8)", "E104", "links"),
        ("P() @ 1 / since(x)", "E401", "upper bound"),
        ("P(x{s/i}) @ 1e-9 * exp(100 * since(x))", "E401", "too far above"),
        ("P(k{=v}) @ v - 5", "E403", "-5"),
        ("P() @ since(x) + |P()|", "E302", "mixed"),
        ("P() total since(x)", "E302", "total"),
        ("P() after normal(mean=-1, sd=0.1)", "E403", "out of range"),
        ("P() after gamma(mean=1, sd=-1)", "E403", "not a number"),
        ("P() every 0", "E403", "period"),
        ("P() every 1 chance 2", "E403", "chance"),
        ("P() after 0", "E402", "without end"),
        ("'a' P() every 1\n'b' on 'a', 'b': P()", "E402", "without end"),
        ("%init: 1e10 P()", "E104", "20,000,000"),
        ("%timeline: { at 1: add 1e10 P() }", "E104", "20,000,000"),
    ],
)
def test_a_refusal(text, code, words):
    message = refusal(text + "\n%init: 10 P()")
    assert code in message and words in message, message


@pytest.mark.parametrize("method", ["ode", "ssa", "leap"])
def test_a_counting_method_says_which_line_needs_agents(method):
    with pytest.raises(epika.EpikaError, match="agents") as caught:
        parsed("%agent: P()\n%init: 1 P()\n%links: g\nP() +g+ P() @ 1").run(method)
    assert caught.value.diagnostics[0].line == 3


@pytest.mark.parametrize("rule", ["P() every 1e-9", "%clock: 1e-9", "P(), P() @ 1e9"])
def test_ctrl_c_ends_a_long_run(rule, request):
    # A process that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    run("%init: 1 P()", X="|P()|")
    timer = threading.Timer(0.3, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        run(rule + "\n%init: 10 P()", X="|P()|", until=100)
    timer.join()
