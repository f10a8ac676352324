"""Follows each kind of case through a step, with its rules and timers in the order written."""

from collections.abc import Iterator, Mapping

from epika.backends.theory.discrete.background import background, timed
from epika.backends.theory.discrete.cast import Cast
from epika.backends.theory.discrete.graph import NOTHING, Graph, Node, passing
from epika.backends.theory.discrete.laws import UNKNOWN, Check, Laws, between, is_random, poisson
from epika.backends.theory.discrete.scope import refusal
from epika.backends.theory.discrete.terms import Terms
from epika.backends.theory.discrete.timers import Agent, Delays, Timer
from epika.backends.theory.discrete.turns import Actor, Certain, Option, Scene, Turns, used_up
from epika.compiler.analysis.derivatives import jacobian
from epika.compiler.ir.expr import ONE, ZERO, Amount, Expr, apply, leaves, postorder, rewrite
from epika.compiler.ir.links import Draw
from epika.compiler.ir.model import Instance, Rule
from epika.compiler.ir.patterns import Species
from epika.compiler.lower.variables import Variables

_FEW = 1e-30


class Day:
    """A position is the number of the first rule whose turn in this step is still to come."""

    def __init__(
        self, cast: Cast, variables: Variables, laws: Laws, delays: Delays, steps: Mapping[Timer, float]
    ) -> None:
        self.graph, self.cast = Graph(), cast
        self._variables, self._laws, self._delays, self._steps = variables, laws, delays, steps
        self._rules, self._turns = cast.model.rules, Turns(self)
        self._terms: dict[int, Terms] = {}
        self._concerns: dict[Species, list[int]] = {}
        self._nodes: dict[tuple[Agent, int, int], int] = {}
        self._waiting: list[tuple[Agent, int, int]] = []
        self._rare = {slot for each, slot in cast.slots.items() if each not in cast.pools}

    def build(self) -> Graph:
        graph, cast = self.graph, self.cast
        for rule, instance, warning in background(cast):
            drawn = is_random(instance.chance) or is_random(instance.times or ONE)
            mean = self._variables.live(instance.chance * (instance.times or ONE))
            if drawn and rule.timing == "step":
                terms = Terms(rule, instance, self._variables, self._laws)
                mean = terms.chance * terms.tries.mean
            graph.doubts[warning] = graph.doubts.get(warning, ZERO) + (ONE if is_random(mean) else mean)
        graph.doubts.update(dict.fromkeys(timed(cast), ONE))
        first = sorted(cast.infected, key=cast.slots.__getitem__)
        graph.entries = [self.node(self.changed(None, each), len(self._rules)) for each in first]
        while self._waiting:
            key = self._waiting.pop()
            graph.nodes[self._nodes[key]] = self._next(*key)._replace(
                infected=key[0].species in cast.infected
            )
        return graph

    def terms(self, number: int, instance: Instance) -> Terms:
        if id(instance) not in self._terms:
            rule = self._rules[number]
            terms = self._terms[id(instance)] = Terms(rule, instance, self._variables, self._laws)
            for check in (*terms.checks, *self._steady(terms.chance * terms.tries.mean)):
                self._check(rule, check)
        return self._terms[id(instance)]

    def _check(self, rule: Rule, check: Check) -> None:
        if check.holds != ONE:
            self.graph.checks[rule, check] = None

    def _counts_cases(self, node: Expr) -> bool:
        return isinstance(node, Amount) and not self._rare.isdisjoint(node.slots)

    def _steady(self, value: Expr) -> Iterator[Check]:
        few = rewrite(value, lambda leaf: leaf + _FEW if self._counts_cases(leaf) else leaf)
        if few != value:
            yield Check(between(-1e-20, few - value, 1e-20), ZERO, "jumps, or is not linear, as cases appear")

    def changed(self, old: Agent | None, new: Species | None) -> Agent | None:
        """Its timers go on while their patterns match, and start when they begin to."""
        if new not in self.cast.followed:
            return new and Agent(new)
        assert new is not None
        waits: dict[Timer, int] = {}
        for timer, pattern in self._delays.patterns.items():
            if pattern.matches(new) and not (old and pattern.matches(old.species)):
                waits |= self._delays.started(timer, self._steps)
            elif pattern.matches(new) and old and old.species in self.cast.followed:
                waits |= {each: left for each, left in old.waits if each == timer}
            elif pattern.matches(new):
                rule = self._rules[timer[0]]
                raise refusal(f"{rule.title}, whose clock starts before an agent is infected", rule.span)
        return Agent(new, tuple(waits.items()))

    def restarted(self, agent: Agent, timer: Timer) -> Agent:
        if agent.species not in self.cast.followed or not self._delays.patterns[timer].matches(agent.species):
            return agent
        waits = dict(agent.waits) | self._delays.started(timer, self._steps)
        return agent._replace(waits=tuple(sorted(waits.items())))

    def node(self, agent: Agent | None, position: int) -> int:
        if agent is None or agent.species not in self.cast.followed:
            return NOTHING
        due = (timer[0] for timer, left in agent.waits if not left)
        number = min(
            [*due, *(at for at in self._steps_of(agent.species) if at >= position), len(self._rules)]
        )
        key = agent, number, max(position, number)
        if key not in self._nodes:
            self._nodes[key] = self.graph.add(Node())
            self._waiting.append(key)
        return self._nodes[key]

    def _steps_of(self, species: Species) -> list[int]:
        if species not in self._concerns:
            self._concerns[species] = [
                number
                for number, rule, each in self.cast.instances()
                if rule.timing == "step"
                and (
                    any(part.pattern.matches(species) for part in each.rewrite.parts)
                    or self._counts(each, species)
                )
            ]
        return self._concerns[species]

    def _counts(self, instance: Instance, species: Species) -> bool:
        pooled = all(self.cast.pooled(part.pattern) for part in instance.rewrite.parts)
        return pooled and species in self.cast.counted(instance)

    def _next(self, agent: Agent, number: int, position: int) -> Node:
        if number == len(self._rules):
            later = agent._replace(waits=tuple((timer, left - 1) for timer, left in agent.waits))
            return passing(self.node(later, 0), "night")
        rule = self._rules[number]
        child = self._step(agent, number) if rule.timing == "step" else self._ring(agent, position)
        return passing(child)._replace(rule=rule)

    def _scene(self, agent: Agent, position: int) -> Scene:
        return Scene((Actor(agent),), position, agent.species in self.cast.infected)

    def _step(self, agent: Agent, number: int) -> int:
        scene, turns = self._scene(agent, number + 1), self._turns
        options, broods = list[Option](), list[int]()
        for instance in self._rules[number].instances:
            for place, part in enumerate(instance.rewrite.parts):
                if part.any:
                    options += turns.picked(number, instance, scene, place)
                else:
                    options += turns.options(number, instance, scene, {place: 0})
            if self._counts(instance, agent.species):
                counted = turns.options(number, instance, scene, {})
                broods += (self._counted(number, each, scene, agent.species) for each in counted)
        return self.graph.all_of([*broods, turns.turn(number, options, scene)])

    def _counted(self, number: int, option: Option, scene: Scene, species: Species) -> int:
        """The firings among the pools that one more case brings about, because the rule counts it."""
        rule, instance = self._rules[number], option.instance
        made = {new for old, new in self.cast.moves(instance.rewrite) if not old or old in self.cast.pools}
        if self.cast.followed.isdisjoint(made) and not self.cast.sequels[number]:
            return NOTHING
        terms = self.terms(number, instance)
        mean = terms.once if used_up(option) else terms.chance * terms.tries.mean
        rounded = (each for each in postorder([mean]) if each in self._laws.unrounded)
        if any(map(self._counts_cases, leaves(rounded))):
            raise refusal(f"{rule.title}, whose number of tries is rounded from a count of cases", rule.span)
        slope = option.matches.mean * jacobian([mean])[0].get(self.cast.slots[species], ZERO)
        self._check(rule, Check(between(0, slope), slope, "fires {:g} times more for each case"))
        law, times = poisson(slope), instance.times
        plain = (
            isinstance(times, Draw) and times.distribution == "poisson" and not is_random(times.arguments[0])
        )
        known = plain or (
            option.matches.mean != ONE and not any(map(self._counts_cases, leaves([terms.tries.mean])))
        )
        firings = Certain(slope, law.generating if known else lambda z: apply("if", slope, UNKNOWN, 1))
        return self._turns.brood(number, option._replace(matches=firings), scene)

    def _ring(self, agent: Agent, position: int) -> int:
        timer = next(timer for timer, left in agent.waits if not left)
        number, rule = timer[0], self._rules[timer[0]]
        spent = agent._replace(waits=tuple(each for each in agent.waits if each[0] != timer))
        again, instance = self.restarted(spent, timer), rule.instances[timer[1]]
        own = instance.rewrite.parts[0].outcome(agent.species)
        stays = own is not None and self._delays.patterns[timer].matches(own)
        scene = self._scene(again if rule.timing == "every" else spent, position)
        options = self._turns.options(number, instance, scene, {0: 0})
        rung = self._turns.turn(number, options, scene, timer if stays and rule.timing == "after" else None)
        if timer not in self._delays.hazard:
            return rung
        hazard = self._delays.hazard[timer]
        self._check(rule, Check(between(0, hazard, 1), hazard, "has a delay that ends with the chance {:g}"))
        return self.graph.maybe(hazard, rung, self.node(again, position))
