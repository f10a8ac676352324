"""The large-population limit of a model, solved by scipy."""

import math

import numpy as np
from scipy.integrate import solve_ivp

from differential.meaning import Meaning, NoAnswer

_MOST_SLOPES = 2500  # a state that slides along a threshold needs more


def curves(model):
    """The observables, as [row, observable]."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.array(list(_MeanField(model).rows()), float)


class _MeanField(Meaning):
    def __init__(self, model):
        super().__init__(model)
        self._onward = np.eye(len(self.species) + 1)  # sends on what reaches an `inf` rule
        for reactants, change, picks in self.instant_reactions:
            if len(reactants) > 1:
                raise NoAnswer("an inf rule on two agents has no limit")
            self._onward[reactants[0]] += change * self.chance(picks)
        self._onward[np.abs(self._onward) < 1e-15] = 0
        self._changes = (
            np.reshape([each.change for each in self.reactions], (-1, len(self._onward))) @ self._onward
        )
        self._slopes = 0

    def _act(self, place, action, state, time):
        """Here `inf` rules act after each action."""
        ((_, after),) = super()._act(place, action, state, time)
        return self.instant(after) or [(1, after)]

    def matches(self, amounts, reactants):
        return math.prod(amounts[each] for each in reactants)

    def transfer(self, amount, pools):
        if pools == [math.inf]:
            return [(1, [amount])]
        return [(1, np.multiply(pools, min(1, amount / sum(pools)) if sum(pools) > 0 else 0))]

    def split(self, count, shares):
        return [(1, np.multiply(count, shares))]

    def instant(self, state):
        amounts = tuple((state.amounts @ self._onward).tolist())
        return [] if amounts == state.amounts else [(1, state._replace(amounts=amounts))]

    def rows(self):
        state, time = self.start(rounded=False), 0.0
        for moment in self.moments:
            while time < float(moment) and not state.stopped:
                state, time = self._advance(state, time, min([float(moment), *(due for due, _ in state.due)]))
                if time > float(moment) - 1e-13:
                    time = float(moment)
                else:
                    ((_, state),) = self.settle(state, time)
            self.moment = moment
            ((_, state),) = self.arrive(state)
            if moment in self.model.rows:
                yield [self.value(each, state, time) for each in self.model.observables.values()]

    def _advance(self, state, start, end):
        """Solves up to `end`, or to the first moment at which a condition has turned."""

        def slope(time, amounts):
            self._slopes += 1
            if self._slopes > _MOST_SLOPES:
                raise NoAnswer("too many steps")
            now = state._replace(amounts=np.maximum(amounts, 0).tolist())
            return np.dot(self.rates(now, time, least=1e-7 * self.model.size), self._changes)

        tolerances = {"rtol": 1e-8, "atol": 1e-12 * self.model.size}
        solution = solve_ivp(slope, (start, end), state.amounts, "LSODA", dense_output=True, **tolerances)
        if not solution.success:
            raise NoAnswer(solution.message)
        for _ in range(4):
            times = np.linspace(start, end, 200)[1:]
            along, turned = (
                state._replace(amounts=np.maximum(solution.sol(times), 0)),
                np.zeros(len(times), bool),
            )
            for place in range(len(self.model.timeline)):
                turned |= self.turned(place, along, times)
            first = turned.argmax() if turned.any() else -1
            start, end = times[first - 1] if first else start, times[first]
            if not turned.any():
                break
        return state._replace(amounts=tuple(along.amounts[:, first].tolist())), end
