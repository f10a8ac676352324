"""Follows one case through the rules of each time step, and builds the graph of all that can happen."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from epika.backends.theory.discrete.graph import NOTHING, Graph, Node, single_child
from epika.backends.theory.discrete.offspring import (
    UNKNOWN,
    Check,
    Distribution,
    Distributions,
    Trials,
    between,
    fixed,
    is_random,
    poisson,
)
from epika.backends.theory.discrete.partition import SpeciesPartition, background_warnings, time_warnings
from epika.backends.theory.findings import refusal
from epika.compiler.analysis.derivatives import jacobian
from epika.compiler.ir.expr import ONE, ZERO, Amount, Expr, apply, leaves, postorder, product, rewrite, total
from epika.compiler.ir.links import Draw
from epika.compiler.ir.model import Delay, Instance, Rule, RuleModel
from epika.compiler.ir.patterns import Part, Rewrite, Species
from epika.compiler.lower.layout import Layout
from epika.compiler.printing.system import without_guards
from epika.dsl import limits

Timer = tuple[int, int]
"""The indices of an `after` or `every` rule and of one of its instances."""


class Agent(NamedTuple):
    species: Species
    waits: tuple[tuple[Timer, int], ...] = ()
    """The running timers in order, each with the number of time steps left."""


class Timers:
    """Classifies each delay as `fixed`, or as ending with a constant probability (`hazard`) in each step.

    Any other delay is refused, but only if a followed agent starts it.
    """

    def __init__(self, model: RuleModel, layout: Layout, distributions: Distributions) -> None:
        self._model = model
        self.patterns = {
            (number, index): instance.rewrite.parts[0].pattern
            for number, rule in enumerate(model.rules)
            if rule.timing in ("after", "every")
            for index, instance in enumerate(rule.instances)
        }
        self.fixed: dict[Timer, Expr] = {}
        self.hazard: dict[Timer, Expr] = {}
        self.written: list[Expr] = []
        clock = model.clock or 1.0
        for timer in self.patterns:
            wait = model.rules[timer[0]].instances[timer[1]].rate
            if isinstance(wait, Delay) and wait.distribution != "fixed":
                continue
            wait = wait.arguments[0] if isinstance(wait, Delay) else wait
            if not is_random(wait):
                self.fixed[timer] = apply("ceil", layout.live(wait) / clock * (1 - 1e-13))
                self.written.append(wait)
            elif isinstance(wait, Draw) and not is_random(value := distributions.arguments(wait)[0]):
                if wait.distribution == "geometric" and clock == 1:
                    self.hazard[timer] = value
                elif wait.distribution == "exponential":
                    self.hazard[timer] = ONE - apply("exp", apply("div", -clock, value))

    def started(self, timer: Timer, steps: Mapping[Timer, float]) -> dict[Timer, int]:
        """Starts a timer, unless its delay is infinite. `steps` has the length of each fixed delay."""
        rule = self._model.rules[timer[0]]
        if timer in self.hazard:
            return {timer: 1}
        if timer not in steps:
            what = f"the delay of {rule.title}: it is not fixed, exponential, or geometric in whole steps"
            raise refusal(what, rule.span)
        if steps[timer] == math.inf:
            return {}
        if not steps[timer] >= (rule.timing == "every"):
            raise refusal(f"the delay of {rule.title}, which is {steps[timer]:g} steps", rule.span, "")
        limits.check(steps[timer], limits.DAYS_KEPT, "steps in this delay", rule.span)
        return {timer: int(steps[timer])}


_CHAIN = 60


class Member(NamedTuple):
    """An agent that takes part in a rule's turn. `agent` is None once it is removed.

    It is `new` if it is a new case, and `shared` if it is in several independent firings, which must then
    leave it unchanged. It is not `followed_here` if another branch of the graph follows it.
    """

    agent: Agent | None
    new: bool = False
    shared: bool = False
    followed_here: bool = True


Triggered = tuple[int, Mapping[int, int]]
"""A triggered rule that is waiting: its index, and the member that each anchored part matches."""


@dataclass(frozen=True)
class Turn:
    """The members in one rule's turn, and the triggered rules that are still to be applied.

    `outer` holds those that the rule itself triggered. `inner` holds those that they trigger, which go first.
    """

    members: tuple[Member, ...]
    position: int
    counts: bool
    """Whether these firings count towards the life of a case."""
    outer: tuple[Triggered, ...] = ()
    inner: tuple[Triggered, ...] = ()
    depth: int = 0


class MatchGroup(NamedTuple):
    """Equivalent matches of a rule instance. Each of `places` is a member, or pools to pick from."""

    instance: Instance
    matches: Distribution
    places: tuple[int | list[Species], ...]


class FiringCount(Distribution):
    """A distribution of firings rather than of matches, which already includes the chance and the tries."""


def used_up(group: MatchGroup) -> bool:
    """Tells whether a firing ends its own match, which can then fire only once however many tries it has."""
    return any(
        isinstance(pool, list) and not part.any and _leaves(part, pool[0])
        for part, pool in zip(group.instance.rewrite.parts, group.places, strict=True)
    )


def _leaves(part: Part, species: Species) -> bool:
    return not any(_stays(part, species))


def _stays(part: Part, species: Species) -> list[bool]:
    """Tells for each of a part's outcomes whether the agent still matches."""
    outcomes = (branch.outcome(species) for _, branch in part.branches)
    return [each is not None and part.pattern.matches(each) for each in outcomes]


_FEW = 1e-30


class LifeHistory:
    """Builds the graph of every state that a case, or a rare agent that it affects, can reach."""

    def __init__(
        self,
        partition: SpeciesPartition,
        layout: Layout,
        distributions: Distributions,
        timers: Timers,
        steps: Mapping[Timer, float],
    ) -> None:
        self.graph, self.partition = Graph(), partition
        self._layout, self._distributions = layout, distributions
        self._timers, self._steps = timers, steps
        self._rules = partition.model.rules
        self._trials: dict[int, Trials] = {}
        self._step_rules = cache(self._find_step_rules)
        self._nodes: dict[tuple[Agent, int, int], int] = {}
        self._waiting: list[tuple[Agent, int, int]] = []
        self._rare = {slot for each, slot in partition.slots.items() if each not in partition.pools}

    def build(self) -> Graph:
        graph, partition = self.graph, self.partition
        for rule, instance, warning in background_warnings(partition):
            drawn = is_random(instance.chance) or is_random(instance.times or ONE)
            mean = self._layout.live(instance.chance * (instance.times or ONE))
            if drawn and rule.timing == "step":
                trials = Trials(rule, instance, self._layout, self._distributions)
                mean = trials.chance * trials.tries.mean
            graph.warnings[warning] = graph.warnings.get(warning, ZERO) + (ONE if is_random(mean) else mean)
        graph.warnings.update(dict.fromkeys(time_warnings(partition), ONE))
        first = sorted(partition.infected, key=partition.slots.__getitem__)
        graph.entries = [self.node(self.changed(None, each), len(self._rules)) for each in first]
        while self._waiting:
            key = self._waiting.pop()
            agent = partition.model.agent_types[key[0].species.agent_type].name
            infected = key[0].species in partition.infected
            graph.nodes[self._nodes[key]] = self._next(*key)._replace(infected=infected, agent=agent)
        return graph

    def trials(self, number: int, instance: Instance) -> Trials:
        if id(instance) not in self._trials:
            rule = self._rules[number]
            trials = self._trials[id(instance)] = Trials(rule, instance, self._layout, self._distributions)
            for check in (*trials.checks, *self._continuity_checks(trials.chance * trials.tries.mean)):
                self._check(rule, check)
        return self._trials[id(instance)]

    def _check(self, rule: Rule, check: Check) -> None:
        if check.holds != ONE:
            self.graph.checks[rule, check] = None

    def _counts_cases(self, node: Expr) -> bool:
        return isinstance(node, Amount) and not self._rare.isdisjoint(node.slots)

    def _continuity_checks(self, value: Expr) -> Iterator[Check]:
        few = rewrite(value, lambda leaf: leaf + _FEW if self._counts_cases(leaf) else leaf)
        if few != value:
            yield Check(between(-1e-20, few - value, 1e-20), ZERO, "jumps, or is not linear, as cases appear")

    def changed(self, old: Agent | None, new: Species | None) -> Agent | None:
        """Changes an agent's species. Each timer runs for as long as its pattern matches."""
        if new not in self.partition.followed:
            return new and Agent(new)
        assert new is not None
        waits: dict[Timer, int] = {}
        for timer, pattern in self._timers.patterns.items():
            if pattern.matches(new) and not (old and pattern.matches(old.species)):
                waits |= self._timers.started(timer, self._steps)
            elif pattern.matches(new) and old and old.species in self.partition.followed:
                waits |= {each: left for each, left in old.waits if each == timer}
            elif pattern.matches(new):
                rule = self._rules[timer[0]]
                raise refusal(f"{rule.title}, whose clock starts before an agent is infected", rule.span)
        return Agent(new, tuple(waits.items()))

    def restarted(self, agent: Agent, timer: Timer) -> Agent:
        if agent.species not in self.partition.followed or not self._timers.patterns[timer].matches(
            agent.species
        ):
            return agent
        waits = dict(agent.waits) | self._timers.started(timer, self._steps)
        return agent._replace(waits=tuple(sorted(waits.items())))

    def node(self, agent: Agent | None, position: int) -> int:
        """Returns the node of an agent from a position onwards, and queues it to be built if it is new."""
        if agent is None or agent.species not in self.partition.followed:
            return NOTHING
        due = (timer[0] for timer, left in agent.waits if not left)
        ahead = (at for at in self._step_rules(agent.species) if at >= position)
        number = min([*due, *ahead, len(self._rules)])
        key = agent, number, max(position, number)
        if key not in self._nodes:
            self._nodes[key] = self.graph.add(Node())
            self._waiting.append(key)
        return self._nodes[key]

    def _find_step_rules(self, species: Species) -> list[int]:
        return [
            number
            for number, rule, each in self.partition.instances()
            if rule.timing == "step"
            and (
                any(part.pattern.matches(species) for part in each.rewrite.parts)
                or self._counts(each, species)
            )
        ]

    def _counts(self, instance: Instance, species: Species) -> bool:
        pooled = all(self.partition.pooled(part.pattern) for part in instance.rewrite.parts)
        return pooled and species in self.partition.counted(instance)

    def _next(self, agent: Agent, number: int, position: int) -> Node:
        if number == len(self._rules):
            later = agent._replace(waits=tuple((timer, left - 1) for timer, left in agent.waits))
            return single_child(self.node(later, 0), "next_step")
        rule = self._rules[number]
        child = (
            self._step_rule(agent, number) if rule.timing == "step" else self._timer_expiry(agent, position)
        )
        return single_child(child)._replace(rule=rule)

    def _begin_turn(self, agent: Agent, position: int) -> Turn:
        return Turn((Member(agent),), position, agent.species in self.partition.infected)

    def _step_rule(self, agent: Agent, number: int) -> int:
        turn = self._begin_turn(agent, number + 1)
        groups, independent = list[MatchGroup](), list[int]()
        for instance in self._rules[number].instances:
            for place, part in enumerate(instance.rewrite.parts):
                if part.any:
                    groups += self.picked(number, instance, turn, place)
                else:
                    groups += self.match_groups(number, instance, turn, {place: 0})
            if self._counts(instance, agent.species):
                counted = self.match_groups(number, instance, turn, {})
                independent += (self._counted(number, each, turn, agent.species) for each in counted)
        return self.graph.all_of([*independent, self.outcomes_of(number, groups, turn)])

    def _counted(self, number: int, group: MatchGroup, turn: Turn, species: Species) -> int:
        """Returns the node for the extra firings among the pools due to a rule that counts the case."""
        rule, instance = self._rules[number], group.instance
        moves = self.partition.moves(instance.rewrite)
        made = {new for old, new in moves if not old or old in self.partition.pools}
        if self.partition.followed.isdisjoint(made) and not self.partition.triggered[number]:
            return NOTHING
        if any(map(self._counts_cases, leaves(map(self._layout.live, instance.rewrite.weights)))):
            hint = "let its chance count them instead"
            raise refusal(f"{rule.title}, whose weights count the cases", rule.span, hint)
        trials = self.trials(number, instance)
        mean = trials.once if used_up(group) else trials.chance * trials.tries.mean
        rounded = (each for each in postorder([mean]) if each in self._distributions.unrounded)
        if any(map(self._counts_cases, leaves(rounded))):
            raise refusal(f"{rule.title}, whose number of tries is rounded from a count of cases", rule.span)
        slope = group.matches.mean * jacobian([mean])[0].get(self.partition.slots[species], ZERO)
        self._check(rule, Check(between(0, slope), slope, "fires {:g} times more for each case"))
        distribution, times = poisson(slope), instance.times
        plain = (
            isinstance(times, Draw) and times.distribution == "poisson" and not is_random(times.arguments[0])
        )
        known = plain or (
            group.matches.mean != ONE and not any(map(self._counts_cases, leaves([trials.tries.mean])))
        )
        firings = FiringCount(slope, distribution.pgf if known else lambda z: apply("if", slope, UNKNOWN, 1))
        return self.independent_firings(number, group._replace(matches=firings), turn)

    def _timer_expiry(self, agent: Agent, position: int) -> int:
        timer = next(timer for timer, left in agent.waits if not left)
        number, rule = timer[0], self._rules[timer[0]]
        spent = agent._replace(waits=tuple(each for each in agent.waits if each[0] != timer))
        again, instance = self.restarted(spent, timer), rule.instances[timer[1]]
        stays = instance.restarts and not _leaves(instance.rewrite.parts[0], agent.species)
        turn = self._begin_turn(again if rule.timing == "every" else spent, position)
        groups = self.match_groups(number, instance, turn, {0: 0})
        restart = timer if stays and rule.timing == "after" else None
        fired = self.outcomes_of(number, groups, turn, restart)
        if timer not in self._timers.hazard:
            return fired
        hazard = self._timers.hazard[timer]
        self._check(rule, Check(between(0, hazard, 1), hazard, "has a delay that ends with the chance {:g}"))
        return self.graph.maybe(hazard, fired, self.node(again, position))

    def match_groups(
        self, number: int, instance: Instance, turn: Turn, given: Mapping[int, int]
    ) -> list[MatchGroup]:
        """Lists the matches in which the `given` parts are those members, and the others are pools."""
        parts, partition = instance.rewrite.parts, self.partition
        agents = {at: turn.members[member].agent for at, member in given.items()}
        if not all(agent and parts[at].pattern.matches(agent.species) for at, agent in agents.items()):
            return []
        pools = {at: partition.pooled(part.pattern) for at, part in enumerate(parts) if at not in given}
        infected = any(agent and agent.species in partition.infected for agent in agents.values())
        if self._rules[number].timing == "step" and all(partition.pooled(parts[at].pattern) for at in given):
            infected = False  # the pools match these parts too, so the case adds a negligible share
        if not all(pools.values()):
            for at in (at for at in pools if not pools[at]):
                self._check_rare(number, parts[at], infected)
            return []
        listed = [at for at in pools if not parts[at].any]
        found = []
        for chosen in itertools.product(*(pools[at] for at in listed)):
            sizes = (partition.size([each]) - chosen[:at].count(each) for at, each in enumerate(chosen))
            places: dict[int, int | list[Species]] = {**pools, **given}
            places.update((at, [each]) for at, each in zip(listed, chosen, strict=True))
            ordered = tuple(places[at] for at in sorted(places))
            found.append(MatchGroup(instance, fixed(product(sizes)), ordered))
        return found

    def picked(self, number: int, instance: Instance, turn: Turn, place: int) -> Iterator[MatchGroup]:
        """Yields the matches in which `any` picks the case, whose number is Poisson in a large pool."""
        part = instance.rewrite.parts[place]
        for group in self.match_groups(number, instance, turn, {place: 0}):
            pool = self.partition.pooled(part.pattern)
            if not pool:
                self._check_rare(number, part, infected=True)
                continue
            trials = self.trials(number, instance)
            mean = group.matches.mean * trials.tries.mean * trials.chance / self.partition.size(pool)
            yield group._replace(matches=FiringCount(mean, poisson(mean).pgf))

    def _check_rare(self, number: int, part: Part, infected: bool) -> None:
        """Refuses a meeting of two rare agents that cannot be ignored as a second-order term."""
        rule, partition = self._rules[number], self.partition
        species = set(partition.matching(part.pattern))
        if part.any and species & (partition.infected | partition.made):
            why = "its 'any' picks among agents who are few, so cases do not act independently"
            raise refusal(f"{rule.title}: {why}", rule.span)
        if infected and species & (partition.infected | partition.contacts):
            raise refusal(f"{rule.title}, which needs two cases at once, or a case and a contact", rule.span)

    def outcomes_of(
        self, number: int, groups: Sequence[MatchGroup], turn: Turn, timer: Timer | None = None
    ) -> int:
        """Returns the node for a rule's turn and all that follows. A `timer` restarts if the rule fires."""
        rule, graph = self._rules[number], self.graph
        single = len(groups) == 1 and groups[0].matches.least == ONE and groups[0].instance.times is None
        changing = [each for each in groups if self._changed_members(each)]
        if not changing and not single and not (timer and groups):
            independent = [self.independent_firings(number, each, turn) for each in groups]
            return graph.all_of([*independent, self._rest(self._sharing(number, groups, turn))])
        if len(groups) > 1 or not (single or any(self._ends_match(each, turn) for each in changing)):
            what = f"{rule.title}, which can change one case, or its timer, in several ways in one step"
            raise refusal(what, rule.span, "write a rule for each change")
        [group] = groups
        fired = self._firings(number, group, turn, timer)
        return graph.maybe(self._at_least_once(number, group), fired, self._rest(turn))

    def _changed_members(self, group: MatchGroup) -> list[tuple[Part, int]]:
        pairs = zip(group.instance.rewrite.parts, group.places, strict=True)
        return [(part, at) for part, at in pairs if isinstance(at, int) and (part.removed or part.changes)]

    def _ends_match(self, group: MatchGroup, turn: Turn) -> bool:
        agents = ((part, turn.members[at].agent) for part, at in self._changed_members(group))
        return any(agent and _leaves(part, agent.species) for part, agent in agents)

    def _at_least_once(self, number: int, group: MatchGroup) -> Expr:
        if isinstance(group.matches, FiringCount):
            return ONE - group.matches.pgf(ZERO)
        once = self.trials(number, group.instance).once
        return once if group.matches.mean == ONE else ONE - group.matches.pgf(ONE - once)

    def _sharing(self, number: int, groups: Sequence[MatchGroup], turn: Turn) -> Turn:
        """Marks as shared the members that rules triggered by these firings will look at."""
        anchored = {
            group.places[there]
            for group in groups
            for _, cause in self.partition.triggered[number]
            for there, _ in cause.anchors
            if there < len(group.places) and isinstance(group.places[there], int)
        }
        members = (
            each._replace(shared=each.shared or at in anchored) for at, each in enumerate(turn.members)
        )
        return replace(turn, members=tuple(members))

    def independent_firings(self, number: int, group: MatchGroup, turn: Turn) -> int:
        """Returns the node for firings that leave the members unchanged, and so are independent."""
        graph, rule, trials = self.graph, self._rules[number], self.trials(number, group.instance)
        members = tuple(each._replace(shared=True, followed_here=False) for each in turn.members)
        node = self._firings(number, group, replace(turn, members=members, outer=(), inner=()))
        if not isinstance(group.matches, FiringCount):
            if used_up(group):
                node = graph.maybe(trials.once, node)
            else:
                node = graph.repeat(trials.tries, graph.maybe(trials.chance, node), rule)
        return graph.repeat(group.matches, node, rule)

    def _firings(self, number: int, group: MatchGroup, turn: Turn, timer: Timer | None = None) -> int:
        """Returns the node for one firing, in which each `any` picks a pool in proportion to its size."""
        size, choices = self.partition.size, []
        pools = [each for each in group.places if isinstance(each, list)]
        branches = self._branches(self._rules[number], group)
        for chosen in itertools.product(*pools):
            pairs = zip(chosen, pools, strict=True)
            share = product(size([each]) / size(pool) for each, pool in pairs if len(pool) > 1)
            joining = itertools.count(len(turn.members))
            row = [each if isinstance(each, int) else next(joining) for each in group.places]
            members = (*turn.members, *(Member(Agent(each)) for each in chosen))
            for chance, branch in branches:
                node = self._fire(number, branch, replace(turn, members=members), row, timer)
                choices.append((share * chance, node))
        return self.graph.one_of(choices)

    def _branches(self, rule: Rule, group: MatchGroup) -> list[tuple[Expr, Rewrite]]:
        """Lists what one firing can do, with the chances, and notes the checks on the weights."""
        instance, live = group.instance, self._layout.live
        for part, pool in zip(instance.rewrite.parts, group.places, strict=True):
            repeated = instance.times is not None and isinstance(pool, list) and not part.any
            if repeated and any(len(set(_stays(part, each))) > 1 for each in pool):  # type: ignore[union-attr]
                what = f"{rule.title}, which tries a match several times, and whose outcome may end it"
                raise refusal(
                    what, rule.span, "give it a chance in place of the outcome that changes nothing"
                )
        for change in instance.rewrite.splits:
            weights = [live(each.weight) for each in change.outcomes]
            for weight in weights:
                self._check(rule, Check(between(-1e-15, weight), weight, "has an outcome of weight {:g}"))
            every = total(weights)
            self._check(rule, Check(apply("lt", 0, every), every, "has weights that add up to {:g}"))
        return [(live(without_guards(chance)), branch) for chance, branch in instance.rewrite.branches]

    def _fire(self, number: int, rewrite: Rewrite, turn: Turn, row: list[int], timer: Timer | None) -> int:
        rule, members = self._rules[number], list(turn.members)
        for part, at in zip(rewrite.parts, row, strict=True):
            if (agent := members[at].agent) and (species := part.outcome(agent.species)) != agent.species:
                if members[at].shared:
                    what = f"{rule.title}, which changes a case that is in several firings of one turn"
                    raise refusal(what, rule.span)
                members[at] = members[at]._replace(agent=self.changed(agent, species))
        row = [*row, *range(len(members), len(members) + len(rewrite.created))]
        members += (Member(self.changed(None, each)) for each in rewrite.created)
        if timer and (agent := members[0].agent):
            members[0] = members[0]._replace(agent=self.restarted(agent, timer))
        infects = self._mark_new(turn.members, members)
        waiting = tuple(
            (later, {here: row[there] for there, here in cause.anchors})
            for later, cause in self.partition.triggered[number]
        )
        after = replace(turn, members=tuple(members))
        after = replace(after, inner=after.inner + waiting) if turn.depth else replace(after, outer=waiting)
        rest = self._rest(after)
        if not (turn.counts or infects):
            return rest
        return self.graph.add(single_child(rest)._replace(rule=rule, fires=True))

    def _mark_new(self, before: Sequence[Member], members: list[Member]) -> bool:
        """Marks the new cases of a firing, and tells whether it infected anyone.

        Only the net gain is new: an agent infected as another stops being a case takes that case's place.
        """
        infected = self.partition.infected
        was, now = (
            {at for at, each in enumerate(group) if each.agent and each.agent.species in infected}
            for group in (before, members)
        )
        ended = [before[at].new for at in sorted(was - now)]
        for at in was ^ now:
            members[at] = members[at]._replace(new=at in now and (ended.pop() if ended else True))
        return bool(now - was)

    def _rest(self, turn: Turn) -> int:
        """Returns the node that applies the waiting triggered rules, and then follows each member."""
        if not turn.inner and not turn.outer:
            return self.graph.all_of(self._onward(each, turn) for each in turn.members if each.followed_here)
        (number, given), *others = turn.inner or turn.outer
        rule, turn = self._rules[number], replace(turn, depth=turn.depth + 1)
        if turn.depth > _CHAIN:
            raise refusal(f"{rule.title}, which is in a chain of over {_CHAIN} rules set off", rule.span)
        turn = replace(turn, inner=tuple(others)) if turn.inner else replace(turn, outer=tuple(others))
        groups = [
            each for instance in rule.instances for each in self.match_groups(number, instance, turn, given)
        ]
        return self.outcomes_of(number, groups, turn)

    def _onward(self, member: Member, turn: Turn) -> int:
        node = self.node(member.agent, turn.position)
        return self.graph.add(single_child(node, "birth")) if member.new else node
