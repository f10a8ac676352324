"""Compiled code for `add`, `remove`, `move` and `$APPLY` on counts."""

from typing import NamedTuple

import numpy as np

from epika.backends.jit.random import binomial, uniform
from epika.backends.jit.subroutines import inlined, subroutine
from epika.compiler.ir.arrays import Floats, IntMatrix, Ints, Words
from epika.dsl.limits import TIMELINE_FIRINGS

# The columns of `TransferTables.instances`. Each of the first three is where a range starts, and the next row
# has its end.
PARTS, GAINS, VALUES, DISTINCT, ONE_BY_ONE, OUTCOMES = range(6)


class TransferTables(NamedTuple):
    instances: IntMatrix
    largest: Floats
    """For each instance, the largest amount that the method can take."""
    part_starts: Ints
    """For each agent that an instance matches, where its moves start."""
    sources: Ints
    targets: Ints
    """Each move takes an agent from its source slot to its target slot, or removes it if that is -1."""
    shares: Floats
    """For each move, the share of the source that its part may take, where like parts split a pool."""
    outcome_starts: Ints
    outcome_slots: Ints
    """For each move, the target of each outcome. Their chances, -1 if bad, end the instance's values."""
    gain_slots: Ints
    gain_values: Ints
    """What one application adds to a slot: the instance's value of this number, or 1 if that is -1."""
    settle_starts: Ints
    settle_slots: Ints
    """In the mean field: each species that `inf` rules empty at once, followed by the slots that it goes to.
    """
    work: Floats
    """Room for one number for each slot, and three for each move."""


@subroutine
def apply_transfers(
    tables: TransferTables, first: int, last: int, values: Floats, state: Floats, stream: Words, smooth: bool
) -> bool:
    """Applies the instances of one action, and returns False for too many applications or bad weights.

    What the instances add is held back until the end, so that no agent is moved twice.
    """
    gained, instances = tables.work[: len(state)], tables.instances
    for slot in range(len(state)):
        gained[slot] = 0.0
    for number in range(first, last):
        own = values[instances[number, VALUES] - instances[first, VALUES] :]
        if instances[number, ONE_BY_ONE]:
            if not _one_by_one(tables, number, own, state, gained, stream):
                return False
        else:
            times = _at_once(tables, number, own[0], state, gained, stream, smooth)
            add_gains(tables, number, own, gained, times)
            if (
                instances[number, OUTCOMES]
                and times
                and not _split(tables, number, own, gained, stream, smooth)
            ):
                return False
    for slot in range(len(state)):
        state[slot] += gained[slot]
    return True


@subroutine
def pass_on(tables: TransferTables, shares: Floats, state: Floats) -> None:
    """Does what `inf` rules do at once to real counts. `shares` runs parallel to `settle_slots`."""
    for number in range(len(tables.settle_starts) - 1):
        start = tables.settle_starts[number]
        amount, state[tables.settle_slots[start]] = state[tables.settle_slots[start]], 0.0
        for index in range(start + 1, tables.settle_starts[number + 1] if amount else 0):
            state[tables.settle_slots[index]] += amount * shares[index]


@inlined
def add_gains(tables: TransferTables, number: int, values: Floats, gained: Floats, times: float) -> None:
    for index in range(tables.instances[number, GAINS], tables.instances[number + 1, GAINS]):
        value = tables.gain_values[index]
        gained[tables.gain_slots[index]] += times * (values[value] if value >= 0 else 1.0)


@inlined
def _at_once(
    tables: TransferTables,
    number: int,
    wanted: float,
    state: Floats,
    gained: Floats,
    stream: Words,
    smooth: bool,
) -> float:
    """Takes the same number of agents from the pool of each part, and returns that number."""
    moves, starts = len(tables.sources), tables.part_starts
    pool, taken, spare = tables.work[-moves:], tables.work[-2 * moves :], tables.work[-3 * moves :]
    first, last = tables.instances[number, PARTS], tables.instances[number + 1, PARTS]
    for part in range(first, last):
        size = 0.0
        for move in range(starts[part], starts[part + 1]):
            pool[move] = state[tables.sources[move]] * tables.shares[move]
            size += pool[move]
        wanted = min(wanted, size)
    for part in range(first, last):
        begin, end = starts[part], starts[part + 1]
        _choose(stream, pool[begin:end], taken[begin:end], spare[begin:end], wanted, smooth)
        for move in range(begin, end):
            state[tables.sources[move]] = max(state[tables.sources[move]] - taken[move], 0.0)
            if tables.targets[move] >= 0:
                gained[tables.targets[move]] += taken[move]
    return wanted


@inlined
def _split(
    tables: TransferTables, number: int, values: Floats, gained: Floats, stream: Words, smooth: bool
) -> bool:
    """Shares among the outcomes the agents that `_at_once` took. Returns False if the weights are bad."""
    instances, taken = tables.instances, tables.work[-2 * len(tables.sources) :]
    end, part = instances[number + 1, VALUES] - instances[number, VALUES], instances[number, PARTS]
    chances = values[end - instances[number, OUTCOMES] : end]
    for move in range(tables.part_starts[part], tables.part_starts[part + 1]):
        left = taken[move]
        for outcome in range(len(chances)):
            rest = 0.0
            for later in chances[outcome:]:
                if later < 0.0:
                    return False
                rest += later
            share = chances[outcome] / rest if rest else 0.0
            drawn = left * share if smooth or not 0.0 < share < 1.0 else binomial(stream, left, share)
            gained[tables.outcome_slots[tables.outcome_starts[move] + outcome]] += drawn
            left -= drawn
    return True


@inlined
def _choose(stream: Words, pool: Floats, taken: Floats, drawn: Floats, wanted: float, smooth: bool) -> None:
    """Fills `taken` in proportion to the pool, or by a multivariate hypergeometric draw.

    Each round picks every agent with the chance that would give `wanted` on average. Too few are all kept,
    and too many become the pool. The gap shrinks to its square root each round, so a few rounds serve any
    size.
    """
    for index in range(len(pool)):
        taken[index] = 0.0
    while wanted > 0.0:
        size = largest = picked = 0.0
        for index in range(len(pool)):
            size, largest = size + pool[index], max(largest, pool[index])
        if smooth or wanted >= size or largest == size:
            for index in range(len(pool)):
                share = pool[index] * (wanted / size)
                taken[index] += share if smooth else np.rint(share)
            return
        for index in range(len(pool)):
            drawn[index] = binomial(stream, pool[index], wanted / size)
            picked += drawn[index]
        for index in range(len(pool)):
            taken[index] += drawn[index] if picked <= wanted else 0.0
            pool[index] = pool[index] - drawn[index] if picked <= wanted else drawn[index]
        wanted -= picked if picked <= wanted else 0.0


@inlined
def _one_by_one(
    tables: TransferTables, number: int, values: Floats, state: Floats, gained: Floats, stream: Words
) -> bool:
    """Applies an instance whose parts overlap, or which can match again what it leaves, one match at a time.

    What a `$APPLY` makes goes straight back into the state. Returns False if there are too many applications.
    """
    starts = tables.part_starts[tables.instances[number, PARTS] : tables.instances[number + 1, PARTS] + 1]
    made = gained if tables.instances[number, DISTINCT] else state
    moves, done = tables.work[len(state) : len(state) + len(starts) - 1], 0
    while done < values[0]:
        matches = _find_match(tables, starts, state, moves, np.inf)
        if matches == 0.0:
            break
        _find_match(tables, starts, state, moves, uniform(stream) * matches)
        for move in moves:
            state[tables.sources[int(move)]] -= 1.0
            if tables.targets[int(move)] >= 0:
                made[tables.targets[int(move)]] += 1.0
        add_gains(tables, number, values, made, 1.0)
        done += 1
        if done > TIMELINE_FIRINGS:
            return False
    return True


@subroutine
def _find_match(tables: TransferTables, starts: Ints, state: Floats, moves: Floats, target: float) -> float:
    """Counts the matches of each choice of one move for each part, and stops when the sum passes `target`."""
    matches, part = 0.0, 0
    for each in range(len(moves)):
        moves[each] = starts[each]
        if starts[each] == starts[each + 1]:
            return 0.0
    while part < len(moves):
        ways = 1.0
        for each in range(len(moves)):
            source, taken = tables.sources[int(moves[each])], 0.0
            for earlier in range(each):
                taken += tables.sources[int(moves[earlier])] == source
            ways *= max(state[source] - taken, 0.0)
        matches += ways
        if matches > target:
            break
        part = 0
        while part < len(moves) and moves[part] + 1 == starts[part + 1]:
            moves[part], part = starts[part], part + 1
        if part < len(moves):
            moves[part] += 1
    return matches
