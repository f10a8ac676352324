"""The exact distribution of a model that has few states."""

import itertools
import math
from collections import Counter, defaultdict

import numpy as np
from scipy.integrate import solve_ivp

from differential.meaning import Meaning, NoAnswer

_MOST_STATES = 1500


def distributions(model):
    """For each row, the probability of each state, and the observables' values there as [state,
    observable].
    """
    if any(entry.delay for entry in model.timeline):
        raise NoAnswer("a fixed delay has no master equation")
    with np.errstate(invalid="ignore"):
        return list(_MasterEquation(model).rows())


class _MasterEquation(Meaning):
    def matches(self, amounts, reactants):
        return math.prod(
            amounts[each] - reactants[:place].count(each) for place, each in enumerate(reactants)
        )

    def transfer(self, amount, pools):
        whole, choices = math.floor(amount), []
        for chance, count in ((1 - (amount - whole), whole), (amount - whole, whole + 1)):
            if chance and pools == [math.inf]:
                choices.append((chance, [count]))
            elif chance:
                sizes = [int(pool) for pool in pools]
                count = min(count, sum(sizes))
                choices += [
                    (chance * math.prod(map(math.comb, sizes, taken)) / math.comb(sum(sizes), count), taken)
                    for taken in itertools.product(*(range(size + 1) for size in sizes))
                    if sum(taken) == count
                ]
        return choices

    def split(self, count, shares):
        ways = (
            each for each in itertools.product(range(count + 1), repeat=len(shares)) if sum(each) == count
        )
        return [
            (
                math.factorial(count)
                * math.prod(p**n / math.factorial(n) for p, n in zip(shares, each, strict=True)),
                each,
            )
            for each in ways
        ]

    def instant(self, state):
        weighed = [
            (self.matches(state.amounts, each.reactants) * self.chance(each.picks), each)
            for each in self.instant_reactions
        ]
        total = sum(weight for weight, _ in weighed)
        return [(weight / total, _after(state, each)) for weight, each in weighed if weight]

    def rows(self):
        chances, self._known = {self.start(rounded=True): 1}, {}
        for moment in self.moments:
            if moment:
                chances = self._evolve(chances, float(self.moment), float(moment))
            self.moment = moment
            if moment in self.jumps:
                self._known.clear()
            if moment in self.changes or not moment:
                before, chances = chances, Counter()
                for state, chance in before.items():
                    for share, after in self.arrive(state):
                        chances[after] += chance * share
            if moment in self.model.rows:
                formulas = self.model.observables.values()
                values = [[self.value(each, state, float(moment)) for each in formulas] for state in chances]
                yield np.array(list(chances.values()), float), np.array(values, float)

    def _successors(self, state, time):
        if state not in self._known:
            self._known[state] = [
                (index, chance, after)
                for index, reaction in enumerate(self.reactions)
                if self.matches(state.amounts, reaction.reactants) and self._may_fire(reaction, state)
                for chance, after in self.settle(_after(state, reaction), time)
            ]
        return self._known[state]

    def _may_fire(self, reaction, state):
        """The generator's births have rate zero from 1.25 times the size."""
        grows = reaction.change[:-1].sum() > 0
        return not state.stopped and not (grows and sum(state.amounts[:-1]) >= 1.25 * self.model.size)

    def _evolve(self, chances, start, end):
        states, steps = list(chances), []
        places = {state: place for place, state in enumerate(states)}
        for source, state in enumerate(states):  # grows as states are found
            for reaction, chance, after in self._successors(state, start):
                if places.setdefault(after, len(states)) == len(states):
                    states.append(after)
                steps.append((source, places[after], reaction, chance))
            if len(states) > _MOST_STATES:
                raise NoAnswer("too many states")
        if not steps:
            return chances
        sources, targets, reactions, shares = map(np.array, zip(*steps, strict=True))
        alike = defaultdict(list)
        for place, state in enumerate(states):
            alike[state._replace(amounts=(), spent=None)].append(place)
        amounts = np.array([state.amounts for state in states], float).T
        groups = [
            (key._replace(amounts=amounts[:, members]), np.array(members)) for key, members in alike.items()
        ]

        def rates(time):
            table = np.zeros((len(self.reactions), len(states)))
            for group, members in groups:
                for row, rate in zip(table, self.rates(group, time, least=1), strict=True):
                    row[members] = rate
            return table[reactions, sources] * shares

        first = rates(start)
        steady = all(np.array_equal(first, rates(time)) for time in (start + (end - start) / math.e, end))

        def slope(time, chance):
            flow = (first if steady else rates(time)) * chance[sources]
            return np.bincount(targets, flow, len(states)) - np.bincount(sources, flow, len(states))

        initial = [float(chances.get(state, 0)) for state in states]
        final = solve_ivp(slope, (start, end), initial, rtol=1e-6, atol=1e-10).y[:, -1]
        return {state: abs(chance) for state, chance in zip(states, final, strict=True) if chance}


def _after(state, reaction):
    return state._replace(amounts=tuple((state.amounts + reaction.change).tolist()))
