"""The No-U-Turn sampler (Hoffman and Gelman, JMLR 15, 2014), with multinomial sampling of each trajectory
(Betancourt, arXiv:1701.02434).

It is compiled, since a call from Python costs more than a small model's gradient. The metric is dense: the
sampler moves u, with a unit metric, where the coordinates are `factor @ u` from the trajectory's start.
"""

import math
from typing import NamedTuple

import numpy as np

from epika.backends.inference.gradient.kernel import Posterior, call_log_posterior
from epika.backends.jit.cache import unvectorised
from epika.backends.jit.random import normal, uniform
from epika.backends.jit.subroutines import inlined, subroutine
from epika.compiler.ir.arrays import Cube, Floats, Matrix, Words

DEEPEST = 10
_DIVERGENT = 1000.0  # the error in the energy
# The columns of a draw's statistics. A trajectory is FAILED if it ended where the density is zero.
DENSITY, ACCEPTANCE, STEP_SIZE, LEAPFROG_STEPS, DEPTH, DIVERGING, FAILED, ENERGY, STATISTICS = range(9)
NAMES = ("lp", "acceptance_rate", "step_size", "n_steps", "tree_depth", "diverging", "failed", "energy")
"""ArviZ's names for them."""
# The items of `Chain.control`. The others are those of the dual averaging of the step's logarithm.
STEP, AVERAGE, CENTRE, SHORTFALL, ADAPTED, MADE, CONTROL = range(7)
# A state has a row for its coordinates, their gradient, its momentum, and its log density. The states are the
# two ends of the trajectory, the draw so far, the draw from the newest subtree, and room for sums.
_POINT, _GRADIENT, _MOMENTUM, _VALUE = range(4)
_BACK, _FRONT, _DRAW, _CANDIDATE, _SUMS, STATES = range(6)
# For the subtree that is being built at each level: its first momentum, the one before, and the sum before.
_FIRST, _PREVIOUS, _BEFORE = range(3)


class Chain(NamedTuple):
    factor: Matrix
    stream: Words
    control: Floats
    states: Cube
    levels: Cube


def new_chain(factor: Floats, stream: Words) -> Chain:
    count = len(factor)
    return Chain(
        factor.copy(),
        stream,
        np.zeros(CONTROL),
        np.zeros((STATES, 4, count)),
        np.zeros((DEEPEST + 2, 3, count)),
    )


def restart_adaptation(chain: Chain, step: float) -> None:
    chain.control[[STEP, AVERAGE, CENTRE, SHORTFALL, ADAPTED]] = (
        step,
        math.log(step),
        math.log(2 * step),
        0,
        0,
    )


@unvectorised
def sample(
    posterior: Posterior, chain: Chain, start: Floats, draws: Cube, statistics: Matrix, target: float
) -> None:
    """Makes draws, each with its gradient, and counts them in MADE. With a `target`, it adapts the step."""
    draw, control = chain.states[_DRAW], chain.control
    _copy(draw[_POINT], start)
    draw[_VALUE, 0] = call_log_posterior(posterior.address, (posterior, draw[_POINT], draw[_GRADIENT]))
    for number in range(len(draws)):
        _transition(posterior, chain, statistics[number])
        if posterior.batch.cancelled[0]:
            return
        _copy(draws[number, 0], draw[_POINT])
        _copy(draws[number, 1], draw[_GRADIENT])
        control[MADE] += 1.0
        if target:
            count = control[ADAPTED] = control[ADAPTED] + 1.0
            control[SHORTFALL] += (target - statistics[number, ACCEPTANCE] - control[SHORTFALL]) / (
                count + 10.0
            )
            logarithm = control[CENTRE] - math.sqrt(count) / 0.1 * control[SHORTFALL]
            control[AVERAGE] += count**-0.75 * (logarithm - control[AVERAGE])
            control[STEP] = math.exp(logarithm)


@inlined
def _copy(target: Floats, source: Floats) -> None:
    for item in range(np.uint64(len(target))):
        target[item] = source[item]


@subroutine
def _copy_state(target: Matrix, source: Matrix) -> None:
    for row in range(4):
        _copy(target[row], source[row])


@inlined
def _energy(state: Matrix) -> float:
    energy = -state[_VALUE, 0]
    for momentum in state[_MOMENTUM]:
        energy += 0.5 * momentum * momentum
    return energy


@subroutine
def _kick(factor: Matrix, state: Matrix, step: float) -> None:
    """The factor is lower triangular."""
    for row in range(np.uint64(len(factor))):
        push = step * state[_GRADIENT, row]
        for column in range(row + np.uint64(1)):
            state[_MOMENTUM, column] += push * factor[row, column]


@inlined
def _leapfrog(posterior: Posterior, factor: Matrix, state: Matrix, step: float) -> None:
    _kick(factor, state, 0.5 * step)
    for row in range(np.uint64(len(factor))):
        speed = 0.0
        for column in range(row + np.uint64(1)):
            speed += factor[row, column] * state[_MOMENTUM, column]
        state[_POINT, row] += step * speed
    state[_VALUE, 0] = call_log_posterior(posterior.address, (posterior, state[_POINT], state[_GRADIENT]))
    _kick(factor, state, 0.5 * step)


@subroutine
def _has_turned(whole: Matrix, half: Matrix, last: Floats, through: Floats) -> bool:
    """Tests a tree for a U-turn, and each of its halves together with the nearest state of the other.

    `whole` and `half` are the levels of the tree and of its second half, and `through` sums up to `last`.
    """
    a = b = c = d = e = f = 0.0
    for item in range(np.uint64(len(last))):
        first, left, right = whole[_FIRST, item], half[_PREVIOUS, item], half[_FIRST, item]
        early, late = half[_BEFORE, item] - whole[_BEFORE, item], through[item] - half[_BEFORE, item]
        a, b = a + (early + late) * first, b + (early + late) * last[item]
        c, d = c + (early + right) * first, d + (early + right) * right
        e, f = e + (late + left) * left, f + (late + left) * last[item]
    return not min(a, b, c, d, e, f) > 0.0


@inlined
def _transition(posterior: Posterior, chain: Chain, found: Floats) -> None:
    states, levels, stream = chain.states, chain.levels, chain.stream
    draw, through, previous = states[_DRAW], states[_SUMS, 0], states[_SUMS, 1]
    for item in range(len(through)):
        through[item] = draw[_MOMENTUM, item] = normal(stream)
    _copy_state(states[_BACK], draw)
    _copy_state(states[_FRONT], draw)
    start, weight, depth, going = _energy(draw), 1.0, 0, True
    for item in range(STATISTICS):
        found[item] = 0.0
    while going and depth < DEEPEST:
        side = _FRONT if uniform(stream) < 0.5 else _BACK
        end, added = states[side], 0.0
        # The trajectory so far is the first half of the tree at the next level. Its sum starts from zero.
        _copy(levels[depth + 1, _FIRST], states[_FRONT - side, _MOMENTUM])
        for item in range(len(through)):
            levels[depth + 1, _BEFORE, item] = 0.0
        for leaf in range(1 << depth):
            _copy(previous, end[_MOMENTUM])
            _leapfrog(posterior, chain.factor, end, chain.control[STEP] * (2 * side - 1))
            error = _energy(end) - start
            found[LEAPFROG_STEPS] += 1.0
            if not error < _DIVERGENT:
                found[DIVERGING if end[_VALUE, 0] > -math.inf else FAILED], going = 1.0, False
                break
            own = math.exp(min(-error, 600.0))
            found[ACCEPTANCE], added = found[ACCEPTANCE] + min(own, 1.0), added + own
            if uniform(stream) * added <= own:
                _copy_state(states[_CANDIDATE], end)
            for level in range(depth + 1):
                if leaf & ((1 << level) - 1) == 0:
                    _copy(levels[level, _FIRST], end[_MOMENTUM])
                    _copy(levels[level, _PREVIOUS], previous)
                    _copy(levels[level, _BEFORE], through)
            for item in range(len(through)):
                through[item] += end[_MOMENTUM, item]
            for level in range(1, depth + 1):
                if going and (leaf + 1) & ((1 << level) - 1) == 0:
                    going = not _has_turned(levels[level], levels[level - 1], end[_MOMENTUM], through)
            if not going:
                break
        if going:
            if uniform(stream) * weight < added:
                _copy_state(draw, states[_CANDIDATE])
            going = not _has_turned(levels[depth + 1], levels[depth], end[_MOMENTUM], through)
            weight, depth = weight + added, depth + 1
    found[DENSITY], found[ENERGY], found[STEP_SIZE] = draw[_VALUE, 0], _energy(draw), chain.control[STEP]
    found[ACCEPTANCE], found[DEPTH] = found[ACCEPTANCE] / found[LEAPFROG_STEPS], depth
