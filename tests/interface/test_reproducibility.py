"""Run j under seed s is one path, however the work is asked for, cut up or summarised."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epika
from epika._output.summary import summarise
from epika._running.tasks import Task, split_runs
from epika.backends.methods import Simulator
from epika.backends.runtime.simulation import Monitor


def by_numpy(paths, axis):
    quantiles = np.quantile(paths, [0.05, 0.25, 0.5, 0.75, 0.95], axis=axis)
    return np.stack([paths.mean(axis), paths.std(axis, ddof=1), *quantiles], axis)


@pytest.mark.parametrize("method", ["ssa", "leap"])
def test_a_run_is_the_same_path_whatever_else_is_asked(model, method):
    def paths(**options):
        return model.run(method, **{"seed": 7, "runs": 300, "threads": 1, **options})["On"]

    expected = paths()
    assert len(np.unique(expected, axis=0)) == 300
    assert not np.array_equal(paths(seed=8), expected)
    for runs, threads in ((1, 1), (5, 3), (70, 2), (300, 2), (300, 7)):
        assert np.array_equal(paths(runs=runs, threads=threads), expected[:runs])
    assert np.array_equal(paths(step=0.25)[:, ::4], expected)
    assert np.array_equal(paths(observe="On"), expected)
    grid = paths(sweep={"k": [0.3, 0.1, 0.2]}, scenario=["halt", "baseline"], threads=2)
    assert np.array_equal(grid[1, 1], expected)
    assert np.array_equal(grid[0, 1, :, :5], expected[:, :5])


def test_the_ode_does_not_depend_on_threads(model):
    sweep = {"k": np.linspace(0, 2, 301)}
    one, three = (model.run(sweep=sweep, threads=threads)["On"] for threads in (1, 3))
    assert np.array_equal(one, three)
    assert np.array_equal(one[150], model.run(params={"k": 1})["On"])


def test_the_command_line_gives_pythons_numbers(cli):
    for method in ("ode", "ssa --seed 3 --runs 2"):
        options = {"seed": 3, "runs": 2} if "seed" in method else {}
        result = epika.load("decay.epi").run(method[:3], params={"k": 1 / 7}, **options)
        assert (
            cli(f"run decay.epi --set k=1/7 --method {method}").column("On") == result["On"].ravel().tolist()
        )


@settings(max_examples=25)
@given(runs=st.integers(2, 150), points=st.integers(1, 9), threads=st.integers(2, 5))
def test_a_summary_is_that_of_the_runs(model, runs, points, threads):
    options = {
        "runs": runs,
        "seed": 1,
        "sweep": {"n": range(20, 20 + points)},
        "scenario": ["baseline", "halt"],
    }
    summary = model.run(summary=True, threads=threads, **options)["On"]
    np.testing.assert_allclose(summary, by_numpy(model.run(**options)["On"], 2), rtol=1e-12)
    assert np.array_equal(summary, model.run(summary=True, threads=1, **options)["On"])


def test_a_summary_of_awkward_values():
    statistics = summarise(np.array([[0.1, 0.1, 0.1], [1, np.nan, 2], [1, np.inf, 2]]))
    assert statistics[:, 0].tolist() == [0.1, 0, *[0.1] * 5]
    assert statistics[:, 1] == pytest.approx([1.5, 0.5**0.5, 1.05, 1.25, 1.5, 1.75, 1.95])
    assert statistics[2:, 2].tolist() == [1.1, 1.5, 2, np.inf, np.inf]


def test_a_summary_does_not_keep_the_runs(model):
    options = {"runs": 500, "seed": 1, "summary": True, "threads": 1, "until": 100, "params": {"n": 1}}
    model.run(**options)
    tracemalloc.start()
    model.run(sweep={"k": np.linspace(0, 1, 200)}, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * (200 * 500 * 2 * 101 * 8)


@given(st.integers(1, 5000), st.integers(0, 5000), st.integers(1, 9), st.integers(1, 3000))
def test_tasks_cover_each_run_once(count, later, threads, most):
    parts = list(split_runs(count, later, threads, most))
    assert [run for part in parts for run in part] == list(range(count))
    assert all(0 < len(part) <= most for part in parts)


@pytest.mark.parametrize(
    ("count", "sizes"),
    [(2, [1, 1]), (64, [32, 32]), (192, [96, 96]), (2000, [480, 480, 256, 256, 128, 128, 64, 64, 72, 72])],
)
def test_two_threads_get_equal_and_large_tasks(count, sizes):
    assert [len(part) for part in split_runs(count, 0, 2, 4096)] == sizes


def test_a_task_is_plain_data(model, monkeypatch):
    sent, run = [], Task.run
    monkeypatch.setattr(
        Task, "run", lambda task, *rest: (sent.append(pickle.dumps(task)), run(task, *rest))[1]
    )
    expected = model.run(runs=3, seed=1, threads=1, params={"k": 0.5})["On"]
    assert np.array_equal(
        run(pickle.loads(sent[0]), pickle.loads(pickle.dumps(model))._builds, Monitor()).paths[:, 0], expected
    )


def test_a_second_run_prepares_nothing(model, monkeypatch):
    model.run(sweep={"k": [1, np.inf]})
    monkeypatch.setattr(Simulator, "__init__", None)
    monkeypatch.setattr("epika._builds.compile_model", None)
    assert model.run(sweep={"k": [np.inf, 0]})["On"][:, -1].tolist() == [0, 1000]


@pytest.mark.parametrize("threads", [1, 3])
def test_a_summary_leaves_out_the_runs_without_a_value(observed, threads):
    model = epika.parse(observed + "%obs: share Off / Off * On\n", params={"n": 9})
    options = {"runs": 200, "seed": 1, "until": 3, "observe": "share", "threads": threads}
    with pytest.warns(epika.EpikaWarning, match="NaN"):
        runs = model.run(**options)["share"][:, 1:]
    with pytest.warns(epika.EpikaWarning, match=r"up to 200 of 200 \(at time 0\)"):
        summary = model.run(summary=True, **options)["share"]
    assert np.isnan(summary[:, 0]).all() and np.isnan(runs).any(axis=0).all()
    quantiles = np.nanpercentile(runs, [5, 25, 50, 75, 95], axis=0)
    np.testing.assert_allclose(summary[:, 1:], [np.nanmean(runs, 0), np.nanstd(runs, 0, ddof=1), *quantiles])
