"""Runs a model's Kappa export in the real KaSim, beside our own simulation."""

import warnings

import numpy as np

import epika
from support.kasim import run_kasim
from support.statistics import assert_alike


def quietly(call, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=epika.EpikaWarning):
        return call(*arguments, **options)


def exported(model, until, scenario=None):
    """The text and the warnings."""
    from epika.backends.exports.kappa import export

    return export(model._builds.base.compiled, scenario, until)


def simulated(model, until, step, runs, scenario=None):
    return quietly(model.run, "ssa", until=until, step=step, runs=runs, seed=1, scenario=scenario)


def assert_agrees(model, until, step, runs=100, scenario=None, left_out=(), first_row=0):
    """No row but the first may fall on an alarm, where KaSim shows the state before it.

    KaSim's first row shows the state before any instant rule has fired.
    """
    theirs = run_kasim(exported(model, until, scenario)[0], until, step, runs)
    ours = simulated(model, until, step, 4 * runs, scenario)
    names = [name for name in model.observables if name not in left_out]
    assert set(theirs) == {"[T]", *names}
    assert_alike(*(np.hstack([each[name][:, first_row:] for name in names]) for each in (ours, theirs)))
