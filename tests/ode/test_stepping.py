"""The order of the explicit solver, and how closely it locates crossings and faults."""

import math
import threading

import numpy as np
import pytest

import epika
from epika._builds import RunRequest
from epika.backends.runtime.simulation import Cancelled, Monitor

pytestmark = pytest.mark.usefixtures("kernels")
CHAIN = ("%init: 1 P(x{e})", "P(x{e/i}) @ 1", "P(x{i})- @ 1", "%var: t -1", "%obs: when t")  # I = t exp(-t)


def test_steps_are_of_fifth_order_and_rows_of_fourth():
    text = (
        "%agent: P(x{s i})\n%init: 0.8 P()\n%init: 0.2 P(x{i})\nP(x{s/i}), P(x{i}) @ 1\n%obs: I |P(x{i})|\n"
    )

    def local_errors(step):  # The run is so long that its first step goes all the way to the stop.
        model = epika.parse(text + f"%timeline: {{ at {step}: stop }}")
        rows = model.simulation("ode", until=1e5 * step, tolerance=0.1).advance(step, step=step / 2.5)
        late = model.run("ode", until=1e5 * step, step=1e5 * step, tolerance=0.1)["I"][-1]
        return np.abs([late, rows["I"][1]] - 1 / (1 + 4 * np.exp(-np.array([step, 0.4 * step]))))

    assert np.log2(local_errors(0.05) / local_errors(0.025)) == pytest.approx([6, 5], abs=0.3)


@pytest.mark.parametrize("gap", [1e-1, 1e-4, 1e-9])
def test_a_threshold_just_under_a_peak_is_met(solve, gap):
    lines = (*CHAIN, "%var: level 1", "%timeline: { when I > level: t = [T]; stop }")
    peak = solve(*lines, until=5, step=2e-5)["I"].max()
    result = solve(*lines, until=5, sweep={"level": [peak * (1 - gap), peak * (1 + gap)]})
    assert 0 < result["I"][0, -1] / (peak * (1 - gap)) - 1 < 1e-13
    assert 1 - result["when"][0, -1] == pytest.approx(math.sqrt(2 * gap), rel=0.2, abs=1e-4)
    assert result["when"][1, -1] == -1


def test_a_condition_holds_in_numpy_too_where_it_fired(solve):
    entry, levels = (
        "%timeline: { when exp(E + I) * cos([T]) <= level: t = [T]; stop }",
        np.linspace(0.1, 2.5, 50),
    )
    result = solve(*CHAIN, "%var: level 1", entry, until=5, sweep={"level": levels})
    values = np.exp(result["E"] + result["I"])[:, -1] * np.cos(result["when"][:, -1])
    assert ((levels - 1e-12 < values) & (values <= levels)).all()


def test_a_bad_rate_is_located_closely(solve):
    with pytest.raises(epika.EpikaError, match=r"at time 0\.69314"):
        solve(*CHAIN, "P(x{r})+ @ E - 0.5", until=5)


def test_a_long_run_shows_progress_and_can_be_cancelled():
    model = epika.parse("%agent: A()\nA()+ @ sin([T]) + 1\nA()- @ 1")
    simulator, monitor = model._builds.base.simulator("ode", RunRequest()), Monitor()

    def cancel_once_under_way():
        while not monitor.progress():
            threading.Event().wait(0.001)
        monitor.cancel()

    threading.Thread(target=cancel_once_under_way, daemon=True).start()
    with pytest.raises(Cancelled):
        simulator.run(np.empty((1, 0)), np.arange(1), 0, np.array([0, 1e7]), monitor)
