"""The chance that infection never ends, from one individual of each type.

Newton's method from certain survival falls steadily to the right root, and gains at least a bit a step even
at criticality (Esparza, Kiefer and Luttenberger, SIAM Journal on Computing 39, 2010). It works on the chance
of survival, in which a number near 0 keeps its digits.
"""

import numpy as np

from epika.backends.theory import linear
from epika.backends.theory.generations import Generations
from epika.backends.theory.linear import Mask, Matrix
from epika.backends.theory.process import Offspring, Process
from epika.compiler.ir.arrays import Floats

_STEPS = 200
_LEAST_LOG = -200.0


def survival(process: Process, rates: Floats, generations: Generations, growth: Floats) -> Floats:
    """A case that stays infected for good but infects nobody does not keep an outbreak going."""
    rates = np.where(process.acts, rates, 0.0)
    infects = linear.reached(generations.moves.T, generations.births.sum(axis=0) > 0)
    sources = infects & ((growth > 0) | generations.lasting)
    may_survive = linear.reached((abs(generations.moves) + generations.births).T, sources)
    after = _after(process)
    chances = may_survive.astype(float)
    unknown = np.flatnonzero(may_survive & _mortal(process, rates, after, ~may_survive))
    for _ in range(_STEPS if len(unknown) else 0):
        residual, slopes = _equations(process, rates, after, chances)
        step = linear.solver(linear.block(slopes, unknown))(residual[unknown])
        if not np.isfinite(step).all() or step.sum() <= 0:
            break
        chances[unknown] = np.clip(chances[unknown] - step, 0.0, 1.0)
        if step.max() < 1e-13 * chances[unknown].max():
            break
    return chances


def _after(process: Process) -> Offspring:
    """All who are there after each event, the parent too if it stays."""
    return process.born.joined(process.kept).joined(process.parents(~process.leaves))


def _mortal(process: Process, rates: Floats, after: Offspring, known: Mask) -> Mask:
    """The types whose line can end."""
    while True:
        ending = (rates > 0) & (np.bincount(after.event, ~known[after.child], len(rates)) == 0)
        found = known | (np.bincount(process.parent, ending, process.size) > 0)
        if (found == known).all():
            return known
        known = found


def _equations(process: Process, rates: Floats, after: Offspring, chances: Floats) -> tuple[Floats, Matrix]:
    """The rate at which each type's chance is expected to change, and its derivatives."""
    parent, (event, child, count) = process.parent, after
    with np.errstate(divide="ignore"):
        logs = np.maximum(np.log1p(-chances), _LEAST_LOG)
    all_end = np.bincount(event, count * logs[child], len(rates))
    residual = np.bincount(parent, rates * (-np.expm1(all_end) - chances[parent]), process.size)
    slopes = rates[event] * count * np.exp(all_end[event] - logs[child])
    leaving = np.bincount(parent, rates, process.size).astype(float)
    jacobian = linear.plus_diagonal(linear.matrix(parent[event], child, slopes, process.size), -leaving)
    return residual.astype(float), jacobian
