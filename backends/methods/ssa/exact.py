"""The kernel that runs any model exactly, from its tables."""

import math

from numba import types

from epika.backends.methods.ssa.layout import SCRATCH, TABLES, Scratch, Stretch, Tables
from epika.backends.methods.ssa.rejection import load, simulate, store
from epika.backends.runtime.rows import INTS, RUNS, Runs
from epika.compiler.ir.arrays import Ints

SIGNATURE = types.void(RUNS, INTS, TABLES, SCRATCH, types.float64)


def kernel(batch: Runs, runs: Ints, tables: Tables, work: Scratch, allowance: float) -> None:
    for run in runs:
        if batch.cancelled[0]:
            return
        load(batch, run, tables, work)
        stretch = Stretch(batch.stop[run], math.inf, allowance, True)
        batch.status[run] = simulate(batch, run, tables, work, stretch)
        store(batch, run, tables, work)
