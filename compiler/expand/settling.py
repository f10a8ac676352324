"""Where an agent ends up once one-agent instant rules have run their course, on average.

This solves an absorbing chain, in which a rule that creates agents is a branch, by eliminating one vanishing
species at a time. Exact fractions tell a loop with no way out from one whose way out is merely unlikely.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction

from epika.compiler.expand.endless import endless
from epika.compiler.expand.slots import summed
from epika.compiler.ir.expr import ONE, ZERO, Const, Expr, rewrite
from epika.compiler.ir.network import Reaction

_Row = dict[tuple[int, Expr], Fraction]
"""How many times each amount is added to each slot. An agent is the amount ONE."""


def settle(reactions: Iterable[Reaction]) -> dict[int, tuple[tuple[int, Expr], ...]]:
    """For each species that an instant rule matches, what one agent of it turns into."""
    ways: dict[int, list[Reaction]] = defaultdict(list)
    for reaction in reactions:
        if reaction.instant and reaction.flow != ZERO:
            ways[reaction.consumed[0]].append(reaction)
    rows: dict[int, _Row] = {}
    for slot in sorted(ways):
        row = _substituted(_first_step(ways[slot]), rows)
        back = row.pop((slot, ONE), 0)
        if back >= 1:
            raise endless(ways[slot][0])
        rows[slot] = {key: times / (1 - back) for key, times in row.items()}
    for slot in reversed(rows):
        rows[slot] = _substituted(rows[slot], rows)
    return {
        slot: summed((target, Const(float(times)) * amount) for (target, amount), times in row.items())
        for slot, row in rows.items()
    }


def _weight(reaction: Reaction) -> int:
    """The number of rules behind it: its flow for one agent."""
    weight = rewrite(reaction.flow, lambda leaf: leaf if isinstance(leaf, Const) else ONE)
    assert isinstance(weight, Const)
    return round(weight.value)


def _first_step(ways: list[Reaction]) -> _Row:
    row: _Row = defaultdict(Fraction)
    weights = [_weight(reaction) for reaction in ways]
    every = sum(weights)
    for reaction, weight in zip(ways, weights, strict=True):
        agents = {*reaction.consumed, *reaction.produced}
        besides = [change for change in reaction.changes if change[0] not in agents]
        for key in (*((slot, ONE) for slot in reaction.produced), *besides):
            row[key] += Fraction(weight, every)
    return row


def _substituted(row: _Row, rows: dict[int, _Row]) -> _Row:
    """The row with no species that has a row of its own. Those lead only to higher or lasting slots."""
    result: _Row = defaultdict(Fraction, row)
    while (slot := min((slot for slot, _ in result if slot in rows), default=None)) is not None:
        agents = result.pop((slot, ONE))
        for key, times in rows[slot].items():
            result[key] += agents * times
    return result
