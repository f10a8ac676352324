"""`add`, `remove`, `move` and `$APPLY` on counts."""

import itertools
import math

import numpy as np

from epika.backends.runtime.batch import Batch
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.network import Effect
from epika.compiler.ir.timeline import Transfer
from epika.dsl import limits

_NUMPY_HYPERGEOMETRIC = 10**9


def _is_plain(action: Transfer, effect: Effect) -> bool:
    """Whether each part draws from a pool of its own, which only the transfer's draws diminish."""
    sources = [source for part in effect.parts for source, _ in part]
    made = {*effect.created, *(to for part in effect.parts for source, to in part if to != source)}
    kept = any(source == to for part in effect.parts for source, to in part)
    return len(set(sources)) == len(sources) and (action.distinct or not (kept or made.intersection(sources)))


def apply_transfer(
    action: Transfer, effect: Effect, batch: Batch, runs: Ints, wanted: Floats, smooth: bool
) -> Floats:
    """Moves the agents, and gives the number of applications in each run."""
    if smooth or _is_plain(action, effect):
        done = _at_once(effect, batch, runs, wanted, smooth)
        for slot in effect.created:
            batch.values[runs, slot] += done
        return done
    pairs = zip(runs.tolist(), wanted.tolist(), strict=True)
    return np.array([_one_by_one(action, effect, batch, run, amount) for run, amount in pairs])


def _at_once(effect: Effect, batch: Batch, runs: Ints, wanted: Floats, smooth: bool) -> Floats:
    pools = [batch.values[runs[:, None], np.array([slot for slot, _ in part], int)] for part in effect.parts]
    shares = np.bincount([slot for part in effect.parts for slot, _ in part], minlength=1)
    for part, pool in zip(effect.parts, pools, strict=True):
        pool /= shares[[slot for slot, _ in part]]
        wanted = np.minimum(wanted, pool.sum(axis=1))
    for part, pool in zip(effect.parts, pools, strict=True):
        sizes = pool.sum(axis=1)
        taken = pool * np.divide(wanted, sizes, out=np.zeros(len(runs)), where=sizes > 0)[:, None]
        if not smooth:
            taken = np.rint(taken)
            _draw(batch, runs, pool, wanted, taken)
        for (source, target), count in zip(part, taken.T, strict=True):
            batch.values[runs, source] = np.maximum(batch.values[runs, source] - count, 0.0)
            if target is not None:
                batch.values[runs, target] += count
    return wanted


def _draw(batch: Batch, runs: Ints, pool: Floats, wanted: Floats, taken: Floats) -> None:
    """Where there is a choice, draws it from the run's own stream."""
    open_choice = (np.count_nonzero(pool, axis=1) > 1) & (wanted > 0) & (wanted < pool.sum(axis=1))
    generator = np.random.Generator(np.random.SFC64(0))
    for index in np.flatnonzero(open_choice).tolist():
        _borrow(generator, batch, runs[index])
        taken[index] = _without_replacement(generator, pool[index].astype(np.int64), int(wanted[index]))


def _borrow(generator: np.random.Generator, batch: Batch, run: int) -> None:
    """Starts numpy's generator from a run's stream, and moves that stream on."""
    state = {"bit_generator": "SFC64", "state": {"state": batch.streams[run]}, "has_uint32": 0, "uinteger": 0}
    generator.bit_generator.state = state
    batch.streams[run] = generator.bit_generator.random_raw(16)[-4:]


def _without_replacement(generator: np.random.Generator, pool: Ints, wanted: int) -> Ints:
    """Above numpy's size limit, tosses a coin for each agent and goes on in the half that matters."""
    taken = np.zeros_like(pool)
    while pool.sum() >= _NUMPY_HYPERGEOMETRIC:
        half = generator.binomial(pool, 0.5)
        if half.sum() <= wanted:
            taken, wanted, half = taken + half, wanted - int(half.sum()), pool - half
        pool = half
    return taken + generator.multivariate_hypergeometric(pool, wanted)


def _one_by_one(action: Transfer, effect: Effect, batch: Batch, run: int, wanted: float) -> float:
    limits.check(math.prod(map(len, effect.parts)), limits.REACTIONS, "ways to apply this", action.span)
    ways = list(itertools.product(*effect.parts))
    sources = np.array([[source for source, _ in way] for way in ways], int).reshape(
        len(ways), len(effect.parts)
    )
    repeats = np.tril(sources[:, :, None] == sources[:, None, :], -1).sum(axis=2)
    generator, values = np.random.Generator(np.random.SFC64(0)), batch.values[run]
    _borrow(generator, batch, run)
    pool = values.copy() if action.distinct else values
    for done in itertools.count():
        weights = np.maximum(pool[sources] - repeats, 0).prod(axis=1).cumsum()
        if done >= wanted or not weights.any() or batch.cancelled[0]:
            break
        limits.check(
            done + 1, limits.TIMELINE_FIRINGS, "applications of this, one after another", action.span
        )
        way = ways[np.searchsorted(weights, generator.random() * weights[-1], side="right")]
        for source, target in way:
            values[source] -= 1
            pool[source] -= action.distinct
            if target is not None:
                values[target] += 1
        for slot in effect.created:
            values[slot] += 1
    return float(done)
