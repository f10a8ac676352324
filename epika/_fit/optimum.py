"""Climbs the log density of an ODE model with scipy's optimisers, and profiles it around its optimum."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from epika._fit.problem import Surface
from epika.compiler.ir.arrays import Floats, Ints

_ROUNDS = 6
_WIDEST = 5.0  # the most that a standard error can be, in units of the prior's spread
_STIFFNESS = 25.0  # of the penalty that holds a profile's quantity, in units of its curvature
_STRIDE = 3.0  # the longest step of a profile towards an `end`

Penalty = Callable[[Floats], tuple[float, Floats]]


class Optimum(NamedTuple):
    point: Floats
    density: float
    factor: Floats
    """The covariance that the curvature there implies is `factor @ factor.T`."""
    settled: bool
    counts: Ints


def _maximise(surface: Surface, point: Floats, factor: Floats, penalty: Penalty | None = None) -> Floats:
    """Searches among `point + factor @ u`. The search is quickest if u has a unit of curvature."""
    count, worst = factor.shape[1], math.inf

    def loss(u: Floats) -> tuple[float, Floats]:
        nonlocal worst
        at = point + factor @ u
        value, gradient = (
            surface.value_and_gradient(at) if surface.problem.with_gradient else (surface.value(at), 0 * at)
        )
        cost, push = penalty(at) if penalty and value > -math.inf else (0.0, 0 * at)
        if not math.isfinite(value - cost):
            return worst, np.zeros(count)  # A finite wall makes the line search step back, and not give up.
        worst = min(worst, 10 + 2 * abs(cost - value))
        return cost - value, factor.T @ (push - gradient)

    if surface.problem.with_gradient:
        limits = {"maxcor": 40, "maxiter": 200 + 30 * count, "ftol": 1e-13, "gtol": 1e-5, "maxls": 30}
        found = optimize.minimize(loss, np.zeros(count), jac=True, method="L-BFGS-B", options=limits)
    else:
        simplex = 0.5 * np.eye(count + 1, count, -1)
        rules = {
            "initial_simplex": simplex,
            "adaptive": True,
            "xatol": 1e-3,
            "fatol": 1e-6,
            "maxfev": 300 * count,
        }
        found = optimize.minimize(lambda u: loss(u)[0], np.zeros(count), method="Nelder-Mead", options=rules)
    return point + factor @ found.x if found.fun < math.inf else point


def _curvature(surface: Surface, point: Floats, steps: Floats) -> Floats:
    """Returns the Hessian of minus the log density along the columns of `steps`, by central differences."""
    if surface.problem.with_gradient:
        rows = [
            surface.value_and_gradient(point - each)[1] - surface.value_and_gradient(point + each)[1]
            for each in steps.T
        ]
        return np.array(rows) @ steps / 2
    centre, hessian = surface.value(point), np.zeros((steps.shape[1],) * 2)
    for i, j in zip(*np.tril_indices(len(hessian)), strict=True):
        both = (steps[:, i] + steps[:, j]) / 2
        hessian[i, j] = hessian[j, i] = 2 * centre - surface.value(point + both) - surface.value(point - both)
    own = hessian.diagonal()
    return 2 * hessian - (own[:, None] + own) / 2


def climb(surface: Surface, progress: Floats, point: Floats, spread: Floats, held: Ints) -> Optimum:
    """Finds an optimum over the coordinates that are not `held`. `spread` has the scale of each.

    Each round starts again along the axes of the curvature where the last one ended.
    """
    axes = np.delete(np.diag(spread), held, axis=1)
    own, density, gain = np.eye(axes.shape[1]) * 0.3, surface.value(point), math.inf
    enough = (
        1e-2 if surface.problem.estimate == "posterior" else 1e-6 if surface.problem.with_gradient else 1e-4
    )
    for number in range(_ROUNDS if density > -math.inf else 0):
        point = _maximise(surface, point, axes @ own)
        reached = surface.value(point)
        gain, density, progress[0] = reached - density, reached, 1 - 0.5 ** (number + 1)
        steps = own * ((1e-2 if number else 1e-4) * (1 if surface.problem.with_gradient else 30))
        with np.errstate(all="ignore"):
            hessian = np.nan_to_num(_curvature(surface, point, axes @ steps), posinf=0, neginf=0)
            inverse = np.linalg.pinv(steps)
            sizes, directions = np.linalg.eigh(
                np.clip(inverse.T @ (hessian + hessian.T) @ inverse / 2, -1e20, 1e20)
            )
        widest = 1.0 if surface.problem.estimate == "posterior" else _WIDEST
        own = directions / np.sqrt(np.maximum(np.abs(sizes), widest**-2))
        if gain < enough and number:
            break
    factor = np.hstack([axes @ own, 0.3 * np.diag(np.minimum(spread, 1))[:, held]])
    return Optimum(point, density, factor, gain < 1000 * enough, surface.counts)


class End(NamedTuple):
    """One end of a profile interval. It is open if the log density never falls far enough."""

    point: Floats
    is_open: bool
    highest: float
    """The highest log density that was met on the way."""


def profile_end(
    surface: Surface,
    best: Optimum,
    quantity: Callable[[Floats], Floats],
    level: float,
    side: int,
    end: float | None,
) -> End:
    """Follows the profile of a quantity, which is a function of rows of coordinates, up or down.

    A penalty pulls the quantity towards a target. Wherever the search then ends, it is on the profile.
    If the quantity is a logarithm or a logit, it has reached the end of its range at `end`.
    """
    drop, factor, count = special.ndtri((1 + level) / 2), best.factor, len(best.point)
    steps = 1e-6 * np.diag(np.linalg.norm(factor, axis=1))

    def with_slope(point: Floats) -> tuple[float, Floats]:
        values = quantity(np.vstack([point, point + steps, point - steps]))
        return values[0], (values[1 : 1 + count] - values[1 + count :]) / (2 * steps.diagonal())

    centre, slope = with_slope(best.point)
    error, highest = float(np.linalg.norm(factor.T @ slope)), best.density
    if not 0 < error < math.inf:
        return End(best.point, False, highest)
    along, known = side * factor @ (factor.T @ slope) / error, {0.0: (best.point, -drop)}

    def excess(target: float) -> float:
        nonlocal highest

        def penalty(point: Floats) -> tuple[float, Floats]:
            value, gradient = with_slope(point)
            gap = side * (value - centre) / error - target
            return 0.5 * _STIFFNESS * gap**2, _STIFFNESS * gap * side / error * gradient

        if target not in known:
            nearest = min(known, key=lambda each: abs(each - target))
            starts = known[nearest][0], known[nearest][0] + along * (target - nearest)
            start = max(
                starts, key=lambda each: np.nan_to_num(surface.value(each) - penalty(each)[0], nan=-math.inf)
            )
            point = _maximise(surface, start, factor, penalty)
            highest = max(highest, density := surface.value(point))
            known[target] = point, math.sqrt(2 * max(best.density - density, 0)) - drop
        return known[target][1]

    longest = math.inf if end is None else _STRIDE / error
    near, far = 0.0, min(1.1 * drop, longest)
    while excess(far) < 0:
        if far > 1e6 or (end is not None and side * (with_slope(known[far][0])[0] - end) > 0):
            return End(known[far][0], True, highest)
        near, far = far, far + min(far, longest if len(known) < 30 else math.inf)
    found = optimize.brentq(
        excess, near, far, xtol=1e-5 if surface.problem.with_gradient else 1e-2, disp=False
    )
    excess(found)
    return End(known[found][0], False, highest)
