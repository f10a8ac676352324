"""What a model means, written from docs/reference/language.md.

The two references share this, and nothing of Epika's.
"""

import itertools
import math
import operator
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from differential.model import STATES, Agent, operands

_FUNCTIONS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": np.divide,
    "<": np.less,
    ">": np.greater,
    "&&": np.logical_and,
    "||": np.logical_or,
    "not": np.logical_not,
    "if": np.where,
    "max": np.maximum,
    "sin": np.sin,
}


class NoAnswer(Exception):
    """A reference or an engine does not cover this model."""


class Species(NamedTuple):
    x: str
    a: int
    stage: int  # of the model's one delay


class Variable(NamedTuple):
    scale: float = 1  # of the declared formula
    ramp: tuple | None = None  # takes the formula's place: the times of its two ends, and the values there
    windows: tuple = ()  # the entry, verb and value of each one in force, from the first begun


class State(NamedTuple):
    amounts: tuple  # of each species, and last of the token
    variables: tuple[Variable, ...]
    spent: frozenset = frozenset()  # the entries that have fired on their condition
    due: tuple = ()  # the time and entry of each firing that waits, in order
    stopped: bool = False


class Reaction(NamedTuple):
    reactants: tuple[int, ...]
    change: np.ndarray
    picks: tuple = ()  # for each agent with outcomes, the weight of the one picked, and all the weights


class Meaning:
    """A subclass says how agents are counted and moved, in `matches`, `transfer`, `split` and `instant`.

    The last three, like all that changes a state here, return pairs of a probability and a state.
    """

    def __init__(self, model):
        self.model, self.strata = model, range(1, len(model.table) + 1)
        self.delay = next((rule for rule in model.rules if rule.timing == "erlang"), None)
        self.species = [
            Species(x, a, stage)
            for x in STATES
            for a in self.strata
            for stage in range(self.delay.stages if self.waits(x, a) else 1)
        ]
        self._matching, self._names = {}, list(model.variables)
        instances = [
            (rule, names, list(self._reactions(rule, names)))
            for rule in model.rules
            for names in self.bindings(rule.agents)
        ]
        self.timed = [each for each in instances if each[0].timing != "inf" and each[2]]
        self.instant_reactions = [one for rule, _, some in instances if rule.timing == "inf" for one in some]
        self.reactions = [one for _, _, some in self.timed for one in some]
        self.moment = Fraction(0)  # the latest of `moments`, which decides all that jumps with time
        self.schedule = [
            (time, place) for place, entry in enumerate(model.timeline) for time in self._times(entry)
        ]
        self.jumps = {time for (time,) in operands((model.rules, model.timeline), "since")}
        ends = {entry.end for entry in model.timeline if entry.trigger == "from"}
        self.changes = self.jumps | ends | {time for time, _ in (*self.schedule, *model.series)}
        self.moments = sorted(time for time in {*self.changes, *model.rows} if time <= model.until)

    def _times(self, entry):
        if entry.trigger != "every":
            return [] if entry.start is None else [entry.start]
        first = entry.period if entry.start is None else entry.start
        last = self.model.until if entry.end is None else entry.end
        return [first + count * entry.period for count in range((last - first) // entry.period + 1)]

    def start(self, rounded):
        amounts = [0] * (len(self.species) + 1)
        for count, agent in self.model.initial:
            amounts[self.created(agent, {})] += math.floor(count + 0.5) if rounded else count
        return State(tuple(amounts), (Variable(),) * len(self._names))

    # Patterns and rules

    def waits(self, x, a):
        return (
            self.delay is not None and self.delay.agents[0].allows(x) and self.delay.agents[0].a in (None, a)
        )

    def bindings(self, agents):
        names = sorted({agent.a for agent in agents if isinstance(agent.a, str)})
        return [
            dict(zip(names, each, strict=True)) for each in itertools.product(self.strata, repeat=len(names))
        ]

    def matching(self, agent, names):
        key = _, a, ages = agent.x, names.get(agent.a, agent.a), agent.ages
        if key not in self._matching:
            self._matching[key] = [
                place
                for place, each in enumerate(self.species)
                if agent.allows(each.x) and a in (None, each.a) and each.a + ages in self.strata
            ]
        return self._matching[key]

    def created(self, agent, names):
        return self.species.index((agent.x or STATES[0], names.get(agent.a, agent.a) or 1, 0))

    def edited(self, agent, place, restarts=False):
        """Each species that the agent can become, with its `picks`."""
        old = self.species[place]
        for number, x in enumerate(agent.new_x or old.x):
            stage = old.stage if self.waits(x, old.a + agent.ages) and not restarts else 0
            picks = ((agent.weights[number], agent.weights),) if agent.weights else ()
            yield self.species.index((x, old.a + agent.ages, stage)), picks

    def chance(self, picks, state=None, time=None):
        return math.prod(
            self.value(own, state, time) / sum(self.value(each, state, time) for each in every)
            for own, every in picks
        )

    def _reactions(self, rule, names):
        tested = [agent for agent in rule.agents if agent.fate != "+"]
        for places in itertools.product(*(self.matching(agent, names) for agent in tested)):
            change = np.zeros(len(self.species) + 1)
            np.subtract.at(change, list(places), 1)
            if rule.timing == "erlang" and self.species[places[0]].stage < rule.stages - 1:
                change[places[0] + 1] += 1
                yield Reaction(places, change)
                continue
            made = [self.created(agent, names) for agent in rule.agents if agent.fate == "+"]
            kept = (pair for pair in zip(tested, places, strict=True) if not pair[0].fate)
            change[-1] = rule.tokens
            for ends in itertools.product(*(self.edited(*pair, rule.timing == "erlang") for pair in kept)):
                own = change.copy()
                np.add.at(own, made + [end for end, _ in ends], 1)
                yield Reaction(places, own, tuple(pick for _, picks in ends for pick in picks))

    def rates(self, state, time, least):
        """The rate of each of `reactions`. A `total` rate fades out below `least` matches."""
        rates = []
        for rule, names, reactions in self.timed:
            matches = [
                self.matches(state.amounts, each.reactants) * self.chance(each.picks, state, time)
                for each in reactions
            ]
            rate = (
                rule.stages / rule.rate
                if rule.timing == "erlang"
                else self.value(rule.rate, state, time, names)
            )
            rate = np.maximum(rate, 0) * (not state.stopped)  # only rounding makes a rate negative
            if rule.timing == "total":
                rate = rate / np.maximum(sum(matches), least)
            rates += [rate * each for each in matches]
        return rates

    # Expressions

    def value(self, expression, state, time, names=None):
        """Each amount and the time may be an array."""
        match expression:
            case int() | float():
                return expression
            case Agent():
                return sum(state.amounts[place] for place in self.matching(expression, names or {}))
            case str():
                windows = state.variables[self._names.index(expression)].windows
                overrides = [value for _, verb, value in windows if verb == "="]
                value = overrides[-1] if overrides else self._base(expression, state, time)
                return value * math.prod(factor for _, verb, factor in windows if verb == "*=")
            case ("time",):
                return time
            case ("token",):
                return state.amounts[-1]
            case ("since", moment):
                return self.moment >= moment
            case ("table", name):
                return self.model.table[names[name] - 1]
            case ("series",) if self.model.linear:
                return np.interp(time, *np.array(self.model.series, float).T)
            case ("series",):
                passed = [point for point in self.model.series if point[0] <= self.moment]
                return (passed or self.model.series[:1])[-1][1]
            case (operation, *parts):
                return _FUNCTIONS[operation](*(self.value(part, state, time, names) for part in parts))

    def _base(self, name, state, time):
        scale, ramp, _ = state.variables[self._names.index(name)]
        return scale * (
            np.interp(time, *ramp) if ramp else self.value(self.model.variables[name], state, time)
        )

    # The timeline

    def arrive(self, state):
        """Does all that is due at `moment`."""
        if state.stopped:
            return [(1, state)]
        timeline = self.model.timeline
        variables = tuple(
            each._replace(windows=tuple(one for one in each.windows if timeline[one[0]].end > self.moment))
            for each in state.variables
        )
        due = [(float(time), place) for time, place in self.schedule if time == self.moment]
        return self.settle(state._replace(variables=variables, due=(*state.due, *due)), float(self.moment))

    def settle(self, state, time):
        """Fires entries in the order written, and `inf` rules when no entry is due, until nothing is left."""
        settled, active = Counter(), {state: 1}
        for _ in range(200):
            following = Counter()
            for each, chance in active.items():
                outcomes = self._next_entry(each, time) or self.instant(each)
                for share, outcome in outcomes:
                    following[outcome] += chance * share
                if not outcomes:
                    settled[each] += chance
            if not (active := following):
                return [(chance, each) for each, chance in settled.items()]
        raise NoAnswer("too many firings at one moment")

    def turned(self, place, state, time):
        """Whether an entry's condition has changed in a way that matters."""
        entry = self.model.timeline[place]
        if entry.condition is None or (entry.trigger == "when" and place in state.spent):
            return False
        return self.value(entry.condition, state, time) != (place in state.spent)

    def _next_entry(self, state, time):
        for place in state.spent:
            if self.turned(place, state, time):
                return [(1, state._replace(spent=state.spent - {place}))]
        for place, entry in enumerate(self.model.timeline):
            if self.turned(place, state, time):
                state = state._replace(spent=state.spent | {place})
                if not entry.delay:
                    return self._fire(place, state, time)
                return [(1, state._replace(due=(*state.due, (time + float(entry.delay), place))))]
            for each in state.due:
                if each[1] == place and each[0] <= time + 1e-13:
                    return self._fire(
                        place, state._replace(due=tuple(one for one in state.due if one != each)), time
                    )
        return []

    def _fire(self, place, state, time):
        outcomes = [(1, state)]
        for action in self.model.timeline[place].actions:
            outcomes = [
                (chance * share, after)
                for chance, before in outcomes
                for share, after in self._act(place, action, before, time)
            ]
        return outcomes

    def _act(self, place, action, state, time):
        if action.verb == "stop":
            return [(1, state._replace(stopped=True))]
        if isinstance(action.target, Agent):
            return self._move_agents(action, state, time)
        entry, index = self.model.timeline[place], self._names.index(action.target)
        old, value = state.variables[index], float(self.value(action.value, state, time))
        if action.verb == "->":
            ends = float(self._base(action.target, state, time)), value
            new = old._replace(scale=1, ramp=((float(entry.start), float(entry.end)), ends))
        elif entry.trigger == "from":
            new = old._replace(windows=(*old.windows, (place, action.verb, value)))
        elif action.verb == "=":
            new = old._replace(scale=1, ramp=((0,), (value,)))
        else:
            new = old._replace(scale=old.scale * value)
        return [(1, state._replace(variables=(*state.variables[:index], new, *state.variables[index + 1 :])))]

    def _move_agents(self, action, state, time):
        """The instances of an action match different agents, so each can choose from the state before."""
        target, outcomes = action.target, [(1, np.array(state.amounts, float))]
        for names in self.bindings([target]):
            sources = [] if action.verb == "add" else self.matching(target, names)
            shares = [self.chance([(each, target.weights)]) for each in target.weights] or [1]
            changes = np.zeros((len(sources) or 1, len(shares), len(state.amounts)))
            for own, source in zip(changes, sources, strict=False):
                for change, (end, _) in zip(own, self.edited(target, source), strict=True):
                    change[source] -= 1
                    change[end] += action.verb == "move"
            if action.verb == "add":
                changes[0, 0, self.created(target, names)] = 1
            amount = float(self.value(action.value, state, time, names))
            choices = self.transfer(amount, [state.amounts[source] for source in sources] or [math.inf])
            outcomes = [
                (
                    chance * share * math.prod(each for each, _ in split),
                    amounts + np.tensordot([counts for _, counts in split], changes),
                )
                for chance, amounts in outcomes
                for share, taken in choices
                for split in itertools.product(*(self.split(count, shares) for count in taken))
            ]
        return [(chance, state._replace(amounts=tuple(amounts.tolist()))) for chance, amounts in outcomes]
