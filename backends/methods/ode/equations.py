"""Builds the right-hand side of a model's equations from its channels."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from epika.backends.methods.ode.crossings import make_finder
from epika.backends.methods.ode.discontinuities import find_discontinuities
from epika.backends.methods.ode.rates import Blender, rewritten, with_jumps_shown, without_cancellation
from epika.backends.methods.ode.tables import Function
from epika.compiler.ir.dynamics import Channel, Dynamics
from epika.compiler.ir.expr import Const, Expr, apply, total

_ROUNDING = 1e-13


def right_hand_side(channels: Sequence[Channel], slots: int) -> list[Expr]:
    """Returns how fast each slot changes. If any flow is NaN, so is one of these."""
    gains: list[list[Expr]] = [[] for _ in range(slots)]
    losses: list[list[Expr]] = [[] for _ in range(slots)]
    for changes, flow in _netted(channels).items():
        for slot, change in changes:
            if isinstance(change, Const):
                (losses if change.value < 0 else gains)[slot].append(flow * abs(change.value))
            else:
                gains[slot].append(apply("if", flow, flow * change, 0))
        if slots and not changes:
            gains[0].append(flow * 0)
    return [total(gain) - total(loss) for gain, loss in zip(gains, losses, strict=True)]


def _without_noise(rates: Sequence[Expr], channels: Sequence[Channel], species: int) -> list[Expr]:
    """Makes the derivative of a token zero where its flows cancel but for rounding.

    A token's losses need not shrink with it, so it could otherwise hold pure noise, whose relative error no
    step is short enough to control.
    """
    terms = defaultdict(list)
    for channel in channels:
        for slot, change in channel.changes:
            if slot >= species:
                terms[slot].append((channel.rate, change))
    result = list(rates)
    for slot, parts in terms.items():
        if len(parts) > 1 and not all(isinstance(change, Const) and change.value > 0 for _, change in parts):
            noise = total(flow * apply("abs", change) for flow, change in parts) * _ROUNDING
            result[slot] = apply("if", apply("lt", apply("abs", rates[slot]), noise), 0, rates[slot])
    return result


def _netted(channels: Sequence[Channel]) -> dict[tuple[tuple[int, Expr], ...], Expr]:
    """Opposite flows are subtracted first, so that the rounding of a fast pair cannot swamp a slow flow."""
    flows: dict[tuple[tuple[int, Expr], ...], Expr] = {}
    for channel in channels:
        changes = tuple(sorted(channel.changes, key=lambda change: change[0]))
        opposite = tuple((slot, -change) for slot, change in changes)
        if opposite in flows:
            flows[opposite] -= channel.rate
        else:
            flows[changes] = flows[changes] + channel.rate if changes in flows else channel.rate
    return flows


class System:
    """A model's equations in the forms that the solvers need."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        channels = with_jumps_shown(dynamics.channels)
        found = find_discontinuities(channels)
        self.switches, self.on_state = found.switches, np.array(found.on_state, bool)
        self.finder = make_finder(
            (*found.switches, *dynamics.conditions, *found.pulse_detectors), dynamics.width
        )
        self.width = dynamics.width + len(self.switches)
        """A run's values, and then the band of each switch."""
        channels = without_cancellation(rewritten(channels, Blender(self.switches, dynamics.width)))
        self.plain_rhs = right_hand_side(channels, dynamics.slots)
        self.rhs = _without_noise(self.plain_rhs, channels, dynamics.species)

    @cached_property
    def tabled(self) -> Function:
        return Function(self.rhs, self.width)
