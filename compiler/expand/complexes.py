"""Finds the complexes that a model with bonds can reach, and every way in which a rule fires on them."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from epika.compiler.expand.labels import species_label
from epika.compiler.expand.markov import MarkovModel, MarkovRule
from epika.compiler.expand.species import Cause
from epika.compiler.ir.complexes import Complex, Component, Image, Mixture, components_of
from epika.compiler.ir.model import Fired, Init, RuleModel
from epika.compiler.ir.patterns import Count, Embeddings, Rewrite, Species
from epika.compiler.ir.timeline import Transfer
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, error

USE_AGENTS = "use --method agents, which follows each bond and needs no list of complexes"
_GROWTH_SHOWN = 3


class OverBudgetError(Exception):
    """Listing the complexes takes more work than the caller allows."""


class Firing(NamedTuple):
    """One way for a rule to match distinct copies of some complexes, and what it makes of them."""

    complexes: tuple[Complex, ...]
    matched: tuple[Species | None, ...]
    """The agent that each part matches, or None for a part of the summed catalyst."""
    clashes: int
    """The matches of the summed catalyst that cannot go with it, since they overlap it or lie too near."""
    products: tuple[tuple[Complex, ...], ...]
    """The complexes that result, for each of the rewrite's branches."""


Choices = tuple[tuple[Image, int, int], ...]
"""Matches of an action within one complex, each with the number of its instance and of its outcome."""


class _Pick(NamedTuple):
    """A match of one component, in one of the copies that a firing takes."""

    copy: int
    image: Image


class RuleFirings:
    """Lists the firings of one Markov rule as complexes become known.

    The first component that the rule leaves unchanged, and that no `fired` tests, is the summed catalyst: its
    matches are counted in the rate, and it is not expanded into the complexes that hold it.
    """

    def __init__(self, owner: ReachableComplexes, markov: MarkovRule, fired: Iterable[Fired]) -> None:
        self._owner, self.markov, rewrite = owner, markov, markov.rewrite
        self.cause = Cause(markov.rule.title, markov.rule.span)
        self.branches = [(chance, owner.with_stages(branch)) for chance, branch in rewrite.branches]
        self.firings: list[Firing] = []
        found = components_of(rewrite)
        self.counts = [count for _, count in found]
        touched = {at for edge in rewrite.edges if edge.action != "test" for at in edge[:2]}
        touched |= {at for at, part in enumerate(rewrite.parts) if part.changes or part.removed}
        touched |= {at for at, _ in rewrite.frees}
        touched |= {each.place for each in fired if each.pattern and each.rule == markov.rule.name}
        idle = [each for each in found if touched.isdisjoint(each[0])]
        summed = idle[0] if idle and not markov.within and not markov.lists_every_match else None
        self.catalyst = summed[1] if summed else None
        self.expanded = [each for each in found if each is not summed]
        if len(self.expanded) > limits.COMPONENTS:
            raise _too_many(self.cause, f"changes more than {limits.COMPONENTS} separate complexes")
        self._known: list[list[tuple[Complex, Image]]] = [[] for _ in self.expanded]
        self._waiting: list[Complex] = []
        self._ready = False
        if not self.catalyst:
            self._start()

    def see(self, new: Complex) -> None:
        """Adds the firings that take `new` and otherwise only complexes seen before it."""
        self._waiting.append(new)
        if not self._ready and self.catalyst and self._owner.matches(self.catalyst, new):
            self._start()
        while self._ready and self._waiting:
            self._expand(self._waiting.pop())

    def _start(self) -> None:
        self._ready = True
        if not self.expanded:
            self._fire((), ())

    def _expand(self, new: Complex) -> None:
        fresh = [[(new, image) for image in self._owner.matches(count, new)] for _, count in self.expanded]
        # Unless every component has a match, the search would pass over all the known complexes in vain.
        if all(known or more for known, more in zip(self._known, fresh, strict=True)):
            for first in range(len(fresh))[: 1 if self.markov.within else None]:
                if fresh[first] and all(self._known[:first]):
                    self._extend(fresh, first, (), ())
        for known, more in zip(self._known, fresh, strict=True):
            known += more

    def _extend(
        self,
        fresh: Sequence[Sequence[tuple[Complex, Image]]],
        first: int,
        copies: tuple[Complex, ...],
        picks: tuple[_Pick, ...],
    ) -> None:
        """Tries each match of the next component, in a further copy of a complex or in one of `copies`.

        `fresh` has each component's matches in the new complex. Component number `first` is the first to take
        a copy of that complex, so that no firing is listed twice.
        """
        number, within = len(picks), self.markov.within
        if number == len(self.expanded):
            self._fire(copies, picks)
            return
        if not (within and copies):
            known = () if number == first else self._known[number]
            for taken, image in itertools.chain(known, fresh[number] if number >= first else ()):
                self._extend(fresh, first, (*copies, taken), (*picks, _Pick(len(copies), image)))
        for copy, taken in enumerate(copies if number != first else ()):
            if images := self._owner.matches(self.expanded[number][1], taken):
                used, near = self._reach(taken, copy, picks)
                for image in images:
                    if used.isdisjoint(image) and near.isdisjoint(image) != within:
                        self._extend(fresh, first, copies, (*picks, _Pick(copy, image)))

    def _reach(self, taken: Complex, copy: int, picks: Iterable[_Pick]) -> tuple[set[int], set[int]]:
        """Returns the matched agents of one copy, and the agents that lie within the radius of them."""
        used = {agent for pick in picks if pick.copy == copy for agent in pick.image}
        radius = self.markov.radius
        return used, self._owner.mixture([taken]).near(used, radius) if radius else used

    def _fire(self, copies: tuple[Complex, ...], picks: tuple[_Pick, ...]) -> None:
        owner = self._owner
        starts = [0, *itertools.accumulate(len(each.agents) for each in copies)]
        image: list[int | None] = [None] * len(self.markov.rewrite.parts)
        matched: list[Species | None] = [None] * len(image)
        for (places, _), (copy, agents) in zip(self.expanded, picks, strict=True):
            for place, agent in zip(places, agents, strict=True):
                image[place], matched[place] = starts[copy] + agent, copies[copy].agents[agent]
        clashes = 0
        for copy, taken in enumerate(copies):
            if self.catalyst and (images := owner.matches(self.catalyst, taken)):
                _, near = self._reach(taken, copy, picks)
                clashes += sum(not near.isdisjoint(each) for each in images)
        products = []
        for _, branch in self.branches:
            mixture = owner.mixture(copies)
            mixture.apply(branch, image)
            products.append(owner.add(mixture, copies, self.cause))
        self.firings.append(Firing(copies, tuple(matched), clashes, tuple(products)))


class ActionResults:
    """Lists what the instances of one timeline action can make of each complex.

    The action is `independent` if acting on one match never makes or spoils another. It can then act on
    several matches in one complex at once, and each such combination is listed.
    """

    def __init__(self, owner: ReachableComplexes, instances: Sequence[Transfer]) -> None:
        self._owner, self.instances, self.cause = owner, instances, Cause("this action", instances[0].span)
        found = [components_of(each.rewrite) for each in instances]
        if any(len(each) != 1 for each in found):
            message = "counts of complexes cannot hold an action on agents that no bond joins"
            raise error(Code.UNSUPPORTED, message, self.cause.span, USE_AGENTS)
        self.counts = [count for [(_, count)] in found]
        self.branches = [[owner.with_stages(way) for _, way in each.rewrite.branches] for each in instances]
        self.independent = True
        self.results: dict[Complex, dict[Choices, tuple[Complex, ...]]] = {}
        # `move` and `remove` choose their agents from the state before the action.
        self._chooses_first = all(each.distinct and len(each.rewrite.parts) == 1 for each in instances)

    def see(self, new: Complex) -> None:
        options: dict[Image, list[tuple[Image, int, int]]] = defaultdict(list)
        for number, count in enumerate(self.counts):
            for image in self._owner.matches(count, new):
                options[image] += ((image, number, way) for way in range(len(self.branches[number])))
        results = self.results[new] = {}
        agents = [agent for image in options for agent in image]
        self.independent &= len(set(agents)) == len(agents)
        for choice in itertools.chain(*options.values()):
            results[choice,] = self._apply(new, (choice,))
        for chosen in itertools.product(*([None, *options[image]] for image in sorted(options))):
            if not self.independent:
                break
            if len(choices := tuple(each for each in chosen if each)) > 1:
                results[choices] = self._apply(new, choices)

    def _apply(self, before: Complex, choices: Choices) -> tuple[Complex, ...]:
        owner, mixture = self._owner, self._owner.mixture([before])
        for image, number, way in choices:
            mixture.apply(self.branches[number][way], image)
        if self.independent and not self._chooses_first:
            taken = {image for image, _, _ in choices}
            self.independent = all(
                set(mixture.matches(owner.component(count))) == set(owner.matches(count, before)) - taken
                for count in self.counts
            )
        return owner.add(mixture, [before], self.cause)


class ReachableComplexes:
    """Computes the closure of a model's rules and actions, from the complexes that `inits` make.

    The largest complex that is still unseen goes first, so that endless growth soon passes the size limit.
    `budget` is the most agents that the products of all firings may hold, which is a measure of the work.
    """

    def __init__(
        self,
        model: RuleModel,
        markovian: MarkovModel,
        inits: Iterable[Init],
        actions: Iterable[Sequence[Transfer]],
        fired: Sequence[Fired],
        budget: float = math.inf,
    ) -> None:
        self._model, self._stages = model, markovian.stage_counters
        self._origins: dict[Complex, Complex | None] = {}
        """Each complex, with the largest of those from which it was first made."""
        self._unseen: list[tuple[int, int, Complex]] = []
        self._matches: dict[Complex, dict[Count | Embeddings, list[Image]]] = {}
        self._firings, self._budget = 0, budget
        written = (len(each.rewrite.parts) + len(each.rewrite.created) for each in markovian.rules)
        self._largest = max(limits.COMPLEX_AGENTS, *written, *(len(each.agents) for each in model.inits), 0)
        self.component = cache(lambda count: Component(model.links, count))
        for init in inits:
            self.created(Rewrite(created=init.agents, edges=init.edges), Cause("this %init", init.span))
        self.actions: list[ActionResults] = []
        for instances in actions:
            if instances[0].rewrite.parts:
                self.actions.append(ActionResults(self, instances))
            for each in (each for each in instances if not each.rewrite.parts):
                self.created(each.rewrite, Cause("this action", each.span))
        self.rules = {markov: RuleFirings(self, markov, fired) for markov in markovian.rules}
        self._close([*self.rules.values(), *self.actions])

    @property
    def species(self) -> tuple[Species | Complex, ...]:
        """The complexes from the smallest up, with an agent that has no bond as a plain species."""
        ordered = sorted(self._origins, key=lambda each: (len(each.agents), each))
        return tuple(each if each.bonds else each.agents[0] for each in ordered)

    def applies(self, markov: MarkovRule) -> bool:
        return bool(self.rules[markov].firings)

    def matches(self, count: Count | Embeddings, within: Complex) -> Sequence[Image]:
        """Returns the matches of a component of a rule or action, in a complex that has been seen."""
        return self._matches[within].get(count, ())

    def mixture(self, complexes: Iterable[Complex]) -> Mixture:
        return Mixture(self._model.links, complexes, self._stages.reset)

    def with_stages(self, rewrite: Rewrite) -> Rewrite:
        return replace(rewrite, created=tuple(map(self._stages.fresh, rewrite.created)))

    def created(self, rewrite: Rewrite, cause: Cause) -> tuple[Complex, ...]:
        """Returns the complexes that a rewrite without parts makes."""
        mixture = self.mixture(())
        mixture.apply(self.with_stages(rewrite), ())
        self._largest = max(self._largest, len(rewrite.created))
        return self.add(mixture, (), cause)

    def add(self, mixture: Mixture, before: Sequence[Complex], cause: Cause) -> tuple[Complex, ...]:
        """Notes and returns the complexes in a mixture, which one firing has made from `before`."""
        self._firings += 1
        if self._firings > limits.COMPLEX_FIRINGS:
            raise _too_many(cause, f"takes the network past {limits.COMPLEX_FIRINGS:,} reactions")
        self._budget -= len(mixture.agents)
        if self._budget < 0:
            raise OverBudgetError
        made = tuple(mixture.complexes())
        for each in (each for each in made if each not in self._origins):
            self._origins[each] = max(before, key=lambda old: len(old.agents), default=None)
            heapq.heappush(self._unseen, (-len(each.agents), len(self._origins), each))
            if len(each.agents) > self._largest:
                raise self._growth(each, cause, f"joins more than {self._largest} agents into one complex")
            if len(self._origins) > limits.COMPLEXES:
                raise self._growth(each, cause, f"takes the network past {limits.COMPLEXES:,} complexes")
        return made

    def _close(self, users: Sequence[RuleFirings | ActionResults]) -> None:
        using: dict[Count | Embeddings, list[int]] = defaultdict(list)
        for number, user in enumerate(users):
            for count in user.counts:
                using[count].append(number)

        @cache
        def starting_at(agent: Species) -> list[Count | Embeddings]:
            return [count for count in using if self.component(count).patterns[0].matches(agent)]

        while self._unseen:
            *_, new = heapq.heappop(self._unseen)
            mixture, found = self.mixture([new]), self._matches.setdefault(new, {})
            for position, agent in enumerate(new.agents):
                for count in starting_at(agent):
                    if image := mixture.match(self.component(count), position):
                        found.setdefault(count, []).append(image)
            for number in sorted({number for count in found for number in using[count]}):
                users[number].see(new)

    def _growth(self, last: Complex, cause: Cause, what: str) -> EpikaError:
        """Refuses the model, and shows the first steps by which a complex grew."""
        by_size: dict[int, Complex] = {}
        step: Complex | None = last
        while step:
            by_size[len(step.agents)], step = step, self._origins[step]
        grown = (
            species_label(self._model, self._stages, by_size[size]) for size in sorted(by_size) if size > 1
        )
        shown = "; then ".join(itertools.islice(grown, _GROWTH_SHOWN))
        return _too_many(
            cause, what, f"the rules build {shown}; and so on. Use --method agents" if shown else USE_AGENTS
        )


def _too_many(cause: Cause, what: str, hint: str = USE_AGENTS) -> EpikaError:
    message = f"the complexes of this model are too many to list: {cause.title} {what}"
    return error(Code.UNSUPPORTED, message, cause.span, hint)
