"""A model keeps threads, working memory and initial counts between calls. No call may see another's."""

import gc
import multiprocessing
import sys
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import epika
from epika._running import short_runs, simulate


def check(model, n, k):
    result = model.run("ode", params={"n": n, "k": k})
    assert result["On"] == pytest.approx(n * np.exp(-k * result.time), rel=1e-4)
    return result


def test_each_call_has_its_own_values_and_result(model):
    results = [check(model, n, k) for n, k in [(10, 0.1), (10, 0.2), (20, 0.2), (10, 0.1)]]
    assert [each["On"][0] for each in results] == [10, 10, 20, 10]
    with pytest.raises(epika.EpikaError, match="the rate -1"):
        model.run("ode", params={"n": 10, "k": -1})
    assert np.array_equal(check(model, 10, 0.1)["On"], results[0]["On"])


def test_a_result_is_freed_as_soon_as_it_is_dropped(model):
    gc.disable()
    try:
        memory = weakref.ref(model.run("ssa", runs=200, threads=2)._values.base)
        assert memory() is None
    finally:
        gc.enable()


def test_many_threads_can_call_one_model(model):
    with ThreadPoolExecutor(4) as pool:
        assert len(list(pool.map(lambda n: check(model, 1 + n % 3, 0.01 * n), range(200)))) == 200


def test_a_run_that_turns_out_long_starts_again_on_the_pool(model, monkeypatch):
    def run():
        return model.run("ssa", seed=1, params={"n": 1e11})["On"]

    expected, outcomes = run(), []
    monkeypatch.setattr(simulate, "SHORT_SECONDS", 1e9)
    monkeypatch.setattr(short_runs, "_LONGEST_SECONDS", 0.001)
    here = simulate.finishes_here
    monkeypatch.setattr(simulate, "finishes_here", lambda work: outcomes.append(here(work)) or outcomes[-1])
    assert np.array_equal(run(), expected)
    assert outcomes == [False]


@pytest.mark.skipif(sys.platform != "linux", reason="it needs fork")
def test_a_forked_process_does_not_wait_for_its_parents_threads(model):
    def run():
        model.run("ssa", runs=4, seed=1)

    run()
    child = multiprocessing.get_context("fork").Process(target=run, daemon=True)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child.start()
    child.join(30)
    assert child.exitcode == 0
