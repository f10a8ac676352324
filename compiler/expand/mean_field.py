"""The large-population limit of a network."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from epika.compiler.expand.refusals import check_entries, check_rules
from epika.compiler.expand.settling import settle
from epika.compiler.expand.slots import summed
from epika.compiler.ir.expr import ONE, ZERO, Expr
from epika.compiler.ir.network import Network, Reaction


@dataclass(frozen=True, eq=False)
class MeanField:
    reactions: tuple[Reaction, ...]
    """None is instant. What reaches an instant rule is passed on, so changes may be fractions."""
    settle: tuple[tuple[int, tuple[tuple[int, Expr], ...]], ...]
    """For each such species, what a unit of it adds to other slots, after `%init` and transfers."""


def mean_field_of(network: Network) -> MeanField:
    """Refuses what has no limit in any scenario. `check_entries` refuses what has none in a chosen one."""
    check_rules(network)
    check_entries(network, None)
    ends = settle(network.reactions)
    timed = (each for each in network.reactions if not each.instant and each.flow != ZERO)
    passed = (_passed_on(each, ends) for each in timed if ends.keys().isdisjoint(each.consumed))
    return MeanField(tuple(each for each in passed if each.changes), tuple(ends.items()))


def _passed_on(reaction: Reaction, ends: Mapping[int, tuple[tuple[int, Expr], ...]]) -> Reaction:
    if ends.keys().isdisjoint(reaction.produced):
        return reaction
    changes = summed(
        (end, change * share)
        for slot, change in reaction.changes
        for end, share in ends.get(slot, ((slot, ONE),))
    )
    return replace(reaction, changes=changes)
