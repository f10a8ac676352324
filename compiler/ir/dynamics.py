"""A model as a kernel sees it between two breakpoints, which are the times at which the scheduler acts."""

from dataclasses import dataclass

from epika.compiler.ir.expr import Expr


@dataclass(frozen=True)
class Channel:
    """A reaction channel: a rate, and what one firing adds to each slot that it changes."""

    rate: Expr
    changes: tuple[tuple[int, Expr], ...]
    instant: bool = False


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A run is a vector of `width` values: `slots` of state, and then coefficients.

    The leaves of the expressions are `Const`, `Time`, `Amount` and `Coefficient`. Parameters, timelines,
    series and jumps at known times are all in the coefficients, which are constant between breakpoints.
    """

    slots: int
    species: int
    """The number of leading slots that are counts of agents, which never go below zero."""
    width: int
    channels: tuple[Channel, ...]
    conditions: tuple[Expr, ...]
    """The event conditions, each 0 or 1. A kernel stops at the first moment that one of them changes."""

    def expressions(self) -> list[Expr]:
        changes = [change for channel in self.channels for _, change in channel.changes]
        return [*(channel.rate for channel in self.channels), *self.conditions, *changes]
