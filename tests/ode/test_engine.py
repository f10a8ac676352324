"""The engine's side of its contract with the timeline driver."""

import math
import threading

import numpy as np
import pytest

from epika.backends.methods.ode.engine import OdeEngine
from epika.backends.runtime.batch import (
    BAD_RATE,
    CANCELLED,
    FLIPPED,
    REACHED,
    Batch,
    Channel,
    Dynamics,
    Records,
)
from epika.compiler.ir.expr import ONE, TIME, Amount, Coefficient, apply

A, B = Amount((0,)), Amount((1,))
CHAIN = Channel(A, ((0, -ONE), (1, ONE))), Channel(B, ((1, -ONE),))  # B = t exp(-t), which peaks at 1


def engine(channels, *watches, tolerance=None):
    return OdeEngine(Dynamics(2, 2, 3, tuple(channels), watches), tolerance)


def batch_of(values, stop, truth=(), rows=(), until=None):
    return Batch(
        values=np.array([values], float),
        time=np.zeros(1),
        stop=np.array([stop], float),
        truth=np.array([truth], float),
        status=np.zeros(1, np.int64),
        streams=np.zeros((1, 4), np.uint64),
        row_times=np.array(rows, float),
        next_row=np.zeros(1, np.int64),
        records=Records(np.array([0, 1]), np.array([1]), np.ones(1)),
        rows=np.full((1, 1, len(rows)), np.nan),
        until=until or stop,
        cancelled=np.zeros(1, np.int64),
    )


def advanced(solver, batch):
    solver.advance(batch, np.array([0]))
    return batch


def test_steps_are_of_fifth_order_and_rows_of_fourth():
    solver = engine([Channel(A * B, ((0, -ONE), (1, ONE)))], tolerance=0.1)

    def local_errors(step):  # so long a run that its first step is the whole way
        batch = advanced(solver, batch_of([0.8, 0.2, 0], step, rows=[0.4 * step], until=1e6))
        exact = 1 / (1 + 4 * np.exp(-np.array([step, 0.4 * step])))
        return np.abs([batch.values[0, 1], batch.rows[0, 0, 0]] - exact)

    assert np.log2(local_errors(0.05) / local_errors(0.025)) == pytest.approx([6, 5], abs=0.3)


def test_the_row_at_the_stop_is_left_to_the_driver():
    batch = advanced(engine(CHAIN), batch_of([1, 0, 0], 2, rows=[0, 1, 2, 3]))
    assert (batch.status[0], batch.time[0], batch.next_row[0]) == (REACHED, 2, 2)
    assert batch.rows[0, 0, :2] == pytest.approx([0, 1 / math.e], rel=1e-5)


@pytest.mark.parametrize("gap", [1e-1, 1e-4, 1e-9])
def test_a_threshold_just_under_a_peak_is_met(gap):
    solver = engine(CHAIN, apply("lt", Coefficient(2), B), tolerance=1e-6)
    peak = advanced(solver, batch_of([1, 0, 1], 5, [0], np.linspace(0.99, 1.01, 20001))).rows.max()
    level = peak * (1 - gap)
    batch = advanced(solver, batch_of([1, 0, level], 5, [0]))
    assert batch.status[0] == FLIPPED
    assert level < batch.values[0, 1] < level * (1 + 1e-13)
    assert 1 - batch.time[0] == pytest.approx(math.sqrt(2 * gap), rel=0.2, abs=1e-4)
    assert advanced(solver, batch_of([1, 0, peak * (1 + gap)], 5, [0])).status[0] == REACHED


def test_a_flip_holds_in_numpy_too():
    solver = engine(CHAIN, apply("le", apply("exp", Amount((0, 1))) * apply("cos", TIME), Coefficient(2)))
    for level in np.linspace(0.1, 2.5, 50):
        batch = advanced(solver, batch_of([1, 0, level], 5, [0]))
        assert level - 1e-12 < np.exp(batch.values[0, :2].sum()) * np.cos(batch.time[0]) <= level


@pytest.mark.parametrize(
    ("truth", "status", "time"), [(-1, REACHED, 5), (0, FLIPPED, 0), (1, FLIPPED, math.log(2))]
)
def test_a_watch_is_compared_with_its_truth(truth, status, time):
    batch = advanced(engine(CHAIN, apply("lt", 0.5, A)), batch_of([1, 0, 0], 5, [truth]))
    assert (batch.status[0], batch.time[0]) == (status, pytest.approx(time, rel=1e-5))


def test_a_bad_rate_is_located_closely_even_if_it_changes_nothing():
    batch = advanced(engine([*CHAIN, Channel(apply("valid", A - 0.5), ())]), batch_of([1, 0, 0], 5))
    assert batch.status[0] == BAD_RATE
    assert 0.5 - 1e-14 < batch.values[0, 0] < 0.5


def test_a_long_run_shows_progress_and_can_be_cancelled():
    solver = engine([Channel(apply("sin", TIME) + 1, ((0, ONE),)), Channel(A, ((0, -ONE),))])
    batch = batch_of([1, 0, 0], 1e7)
    thread = threading.Thread(target=advanced, args=(solver, batch))
    thread.start()
    while batch.time[0] == 0 and thread.is_alive():
        thread.join(0.001)
    batch.cancelled[0] = 1
    thread.join()
    assert batch.status[0] == CANCELLED
    assert 0 < batch.time[0] < 1e7
