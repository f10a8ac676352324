"""The tables and the working memory with which one run of an ODE is differentiated."""

from typing import NamedTuple

from epika.backends.inference.duals import Formulas
from epika.backends.methods.ode.crossings import Finder
from epika.compiler.ir.arrays import Cube, Floats, IndexMatrix, Indices, Ints, Matrix

# The blocks of `Equations.formulas`.
INITIAL, RATES, GAPS = range(3)
# The blocks of `Equations.work`: the state, the seven stages of a step, its error, and two more.
STATE, K1, K7, ERROR, BASE, CHANGE, BLOCKS = 0, 1, 7, 8, 9, 10, 11
# The items of `Equations.control`. STEP is the size of the next step, and EXPLICIT that of the latest
# explicit one while the steps are implicit, or else 0. WAIT counts the steps until implicit ones are tried.
STEP, EXPLICIT, WAIT, PATIENCE, ATTEMPTS, REACH, ATOL, CONTROL = range(8)


class Equations(NamedTuple):
    duals: Matrix
    """The scheduler's registers up to the time, then sums of slots, inputs of observations, and two rows.

    The first of those is `mark`, and the second is the log-likelihood. Within a step, the slots hold the
    state at which the rates are wanted.
    """
    clock: int
    mark: int
    """Its first item is the length of the dual numbers that can yet be other than zero. The rest are zero."""
    species: int
    formulas: Formulas
    timeline: Formulas
    """The blocks of the scheduler."""
    results: Matrix
    sums: IndexMatrix
    """Rows of a column and a slot. Each column named is the sum of its slots."""
    coefficients: Indices
    """The columns that the rates read, besides slots and their sums."""
    initial_slots: Ints
    """The slot to which each result of the block INITIAL is added."""
    address: int
    """Of the generated code for the rates, or zero if their block is to be interpreted."""
    work: Cube
    control: Floats
    tolerance: float
    matrix: Matrix
    """The factors of Newton's matrix. It is empty if the model is too large for implicit steps."""
    pivots: Ints
    finder: Finder
    dense: Floats
    """The quartics of a step for the finder, then its bands, which are zero, and its count of crossings."""
    timers: Cube
    """The first time and the period of each event that repeats."""
    pending: Matrix
    """The times to come that depend on an unknown. A row that is free has a time that has passed."""
    memory: Matrix
    """The cells of the observations."""
    first_effect: Floats
    """For each item of a dual number, the time from which the state depends on its unknown."""
