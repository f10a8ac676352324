"""Compiled code for the priors of a fit: the unknowns at a point, and the log density there."""

import math
from typing import NamedTuple

import numpy as np

from epika.backends.inference import densities as d
from epika.backends.inference.duals import (
    VECTOR,
    Formulas,
    add_multiple,
    clear,
    compile_formulas,
    copy,
    dual_length,
    evaluate,
)
from epika.backends.jit.cache import load_kernel, unvectorised
from epika.backends.jit.subroutines import subroutine
from epika.compiler.ir.arrays import Floats, Ints, Matrix
from epika.compiler.ir.expr import ZERO
from epika.compiler.lower.priors import FreePriors

_VALUES, _TERMS = range(2)  # the blocks
_EACH = 4  # results of a term


class Priors(NamedTuple):
    formulas: Formulas
    kinds: Ints
    places: Ints
    """Where the derivative by each coordinate stands in a dual number."""
    duals: Matrix
    """The coordinates, the unknowns, and the log density."""
    results: Matrix
    slopes: Floats

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """Returns the unknowns at each row of coordinates, and the log density, which may be -inf."""
        values, densities = np.empty(points.shape), np.empty(len(points))
        load_kernel(_at_points)(self, np.ascontiguousarray(points), values, densities)
        return values, densities


def make_priors(free: FreePriors, jacobian: bool, places: Ints | None = None) -> Priors:
    """With `jacobian`, the density is that of the coordinates, and else that of the unknowns."""
    count = len(free.values)
    terms = [*free.terms, *[("formula", (free.log_jacobian,))] * jacobian]
    arguments = [each for _, given in terms for each in (*given, *[ZERO] * _EACH)[:_EACH]]
    places = np.arange(1, count + 1) if places is None else places
    duals = np.zeros((2 * count + 1, dual_length(count)))
    duals[np.arange(count), places] = 1.0
    return Priors(
        compile_formulas([free.values, arguments], 2 * count, lambda _: True),
        np.array([d.KINDS[kind] for kind, _ in terms], np.int64),
        places,
        duals,
        np.zeros((max(count, len(arguments)), duals.shape[1])),
        np.zeros(d.SLOPES),
    )


@subroutine
def log_prior(priors: Priors, point: Floats, length: int) -> float:
    """Fills the first `length` items of the dual numbers, and returns the log density."""
    duals, results, count, value = priors.duals, priors.results, len(point), 0.0
    for unknown in range(count):
        duals[unknown, 0] = point[unknown]
    evaluate(priors.formulas, _VALUES, duals, results, length)
    for unknown in range(count):
        copy(duals[count + unknown], results[unknown], length)
        value += 0.0 * results[unknown, 0]
    evaluate(priors.formulas, _TERMS, duals, results, length)
    clear(duals[2 * count], length)
    for term in range(len(priors.kinds)):
        own = results[_EACH * term :]
        value += d.log_density(
            priors.kinds[term], own[0, 0], own[1, 0], own[2, 0], own[3, 0], priors.slopes, True
        )
        for place in range(_EACH):
            if priors.slopes[place] != 0.0:
                add_multiple(duals[2 * count], priors.slopes[place], own[place], length)
    return value if abs(value) < math.inf else -math.inf


@unvectorised
def _at_points(priors: Priors, points: Matrix, values: Matrix, densities: Floats) -> None:
    for row in range(len(points)):
        densities[row] = log_prior(priors, points[row], VECTOR)
        for unknown in range(points.shape[1]):
            values[row, unknown] = priors.duals[points.shape[1] + unknown, 0]
