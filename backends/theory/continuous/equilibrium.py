"""Finds the disease-free equilibrium to which a model's starting state belongs."""

from typing import NamedTuple

import numpy as np

from epika.backends.theory.continuous.transitions import Rates
from epika.backends.theory.outbreak_model import at_start, slots_read
from epika.backends.theory.steady_state import MOST_SLOTS, Dynamics
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.lower.layout import Layout

_NONE = "There is no disease-free equilibrium: without infection the model keeps growing or does not settle."
_EMPTY = "Even without infection, nobody is left to infect at equilibrium: all have died or become immune."
_MANY = "The disease-free equilibrium is not unique. R0 is for the one that this start leads to."
_LARGE = "The model is too large to search for its disease-free equilibrium."


class Equilibrium(NamedTuple):
    values: Floats | None
    is_start: bool
    note: str = ""


class DiseaseFree:
    """Follows the model with no infection, in the slots that bear on the rates of cases."""

    def __init__(self, rates: Rates, layout: Layout) -> None:
        transitions, outbreak = rates.transitions, rates.transitions.outbreak
        types = set(transitions.slots.tolist())
        acting = np.unique(transitions.family[transitions.process.acts])
        free = (each for each in outbreak.mean_field.reactions if types.isdisjoint(dict(each.changes)))
        self._dynamics = Dynamics(free, layout, slots_read(transitions.rates[at] for at in acting) - types)
        self._rates = rates
        acts = [each for each in outbreak.reactions if not types.isdisjoint(each.consumed + each.produced)]
        self._recovered = sorted(
            {slot for each in acts for slot in each.produced}
            - {slot for each in acts for slot in each.consumed}
            - types
        )
        self._passing = sorted(types | outbreak.instant)
        self._lasting = np.isin(self._dynamics.slots, self._passing, invert=True)
        rows = {slot: row for row, slot in enumerate([*self._dynamics.slots, *self._passing])}
        changes = {
            (rows[slot], number): layout.live(change)
            for number, each in enumerate(outbreak.reactions)
            for slot, change in each.changes
            if slot in rows
        }
        self._changes, self._places = Tape(list(changes.values())), tuple(zip(*changes, strict=True))
        self._shape = len(self._lasting) + len(self._passing), len(outbreak.reactions)
        self._known: dict[bytes, Equilibrium] = {}

    def __call__(self, free: Floats, whole: Floats) -> Equilibrium:
        """Takes the starting state without its cases and with them.

        Points that start alike share the search.
        """
        slots = self._dynamics.slots
        key = np.r_[free[self._dynamics.inputs + self._recovered], whole[slots + self._passing]].tobytes()
        if key not in self._known:
            self._known[key] = self._search(self._rates.with_cases(free[None])[0], whole)
        found = self._known[key]
        if found.values is None:
            return found
        values = free.copy()
        values[slots] = found.values[slots] * self._lasting
        return found._replace(values=values)

    def _search(self, start: Floats, whole: Floats) -> Equilibrium:
        dynamics, slots = self._dynamics, self._dynamics.slots
        if len(slots) > MOST_SLOTS:
            return (
                Equilibrium(None, False, _LARGE) if dynamics.moving(start).any() else Equilibrium(start, True)
            )
        found, note = dynamics.steady_state(start), ""
        if found is not None and len(totals := dynamics.conserved(found)) > (~self._lasting).sum():
            totals = totals * self._lasting
            weights = self._weights_of_cases(totals, found)
            if weights is None:
                note = _MANY
            else:  # The totals outlast an outbreak, so the first cases belong to them too.
                missing = totals @ (whole[slots] - found[slots]) + weights @ whole[self._passing]
                found = found.copy()
                found[slots] += totals.T @ missing
                found = dynamics.steady_state(found)
        if found is None:
            return Equilibrium(None, False, _NONE)
        if start[slots][self._lasting].any() and not found[slots][self._lasting].any():
            note = _EMPTY
        is_start = np.allclose(found[slots], start[slots], 1e-7, 1e-9)
        if note == _MANY and is_start and not start[self._recovered].any():
            note = ""  # Nobody has had the infection, which is what R0 is usually taken to assume.
        return Equilibrium(found, is_start, note)

    def _weights_of_cases(self, totals: Floats, values: Floats) -> Floats | None:
        """Finds the weights of cases with which every reaction conserves the totals, if there are any."""
        changes = np.zeros(self._shape)
        changes[self._places] = np.nan_to_num(at_start(self._changes, values[None])[:, 0])
        lost, by_cases = totals @ changes[: len(self._lasting)], changes[len(self._lasting) :]
        weights = np.linalg.lstsq(by_cases.T, -lost.T, rcond=None)[0].T
        return np.asarray(weights, float) if np.abs(lost + weights @ by_cases).max() < 1e-7 else None
