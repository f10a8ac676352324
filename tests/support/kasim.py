"""The real KaSim, from the kappy wheel."""

import time

import numpy as np
import pytest

_PATIENCE = 120  # seconds for one run


def run_kasim(text, until, step, runs, first_seed=1):
    """Each plotted name's values as [run, row], at 0, step, ... until.

    Rows after a `$STOP` are NaN.
    """
    kappy = pytest.importorskip("kappy", reason="KaSim has no wheel for Windows")
    client = kappy.KappaStd()
    rows = round(until / step) + 1
    try:
        # KaSim writes a row only when something happens after it, so something does at the end.
        pulse = (
            f"%agent: Pulse(s{{a}})\n'pulse' Pulse(s{{#/a}}) @ {30 / step!r}\n"
            f"%mod: alarm {float(until + step / 8)!r} do $ADD 1 Pulse();"
        )
        client.add_model_string(f"{text}\n{pulse}\n")
        client.project_parse()
        samples = []
        for seed in range(first_seed, first_seed + runs):
            client.simulation_start(
                kappy.SimulationParameter(step, f"[T] > {float(until + step / 2)!r}", seed=seed)
            )
            deadline = time.monotonic() + _PATIENCE
            while client.get_is_sim_running():
                assert time.monotonic() < deadline, "KaSim does not get to the end of the run"
                time.sleep(0.0005)
            plot = client.simulation_plot()
            series = sorted(plot["series"], key=lambda row: row[0])
            samples.append(series[:rows] + [[None] * len(plot["legend"])] * (rows - len(series)))
            client.simulation_delete()
    finally:
        client.shutdown()
    table = np.array(samples, float)
    return {name.strip("'"): table[:, :, column] for column, name in enumerate(plot["legend"])}
