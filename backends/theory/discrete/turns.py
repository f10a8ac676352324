"""One rule's turn, and those that it sets off, as one case sees them among large pools."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from epika.backends.theory.discrete.cast import Cast
from epika.backends.theory.discrete.graph import Graph, passing
from epika.backends.theory.discrete.laws import Law, fixed, poisson
from epika.backends.theory.discrete.scope import refusal
from epika.backends.theory.discrete.terms import Terms
from epika.backends.theory.discrete.timers import Agent, Timer
from epika.compiler.ir.expr import ONE, ZERO, Expr, product
from epika.compiler.ir.model import Instance
from epika.compiler.ir.patterns import Part, Species

_CHAIN = 60


class Actor(NamedTuple):
    """`agent` is None once removed. One that is `shared` is in several firings that must not affect it."""

    agent: Agent | None
    new: bool = False
    shared: bool = False
    followed_here: bool = True


Job = tuple[int, Mapping[int, int]]
"""A rule's number, and the actor that each of its anchored parts is."""


@dataclass(frozen=True)
class Scene:
    """The agents of a turn. Each of the `outer` jobs waits for all the `inner` ones."""

    actors: tuple[Actor, ...]
    position: int
    counts: bool
    """Whether its firings belong to the life of a case."""
    outer: tuple[Job, ...] = ()
    inner: tuple[Job, ...] = ()
    turns: int = 0


class Option(NamedTuple):
    """An instance with a number of matches. Each part is an actor, a pool, or any one of several pools."""

    instance: Instance
    matches: Law
    places: tuple[int | list[Species], ...]


class Stage(Protocol):
    graph: Graph
    cast: Cast

    def terms(self, number: int, instance: Instance) -> Terms: ...
    def node(self, agent: Agent | None, position: int) -> int: ...
    def changed(self, old: Agent | None, new: Species | None) -> Agent | None: ...
    def restarted(self, agent: Agent, timer: Timer) -> Agent: ...


class Turns:
    def __init__(self, stage: Stage) -> None:
        self._stage, self._graph, self._cast = stage, stage.graph, stage.cast
        self._rules = stage.cast.model.rules

    def options(
        self, number: int, instance: Instance, scene: Scene, given: Mapping[int, int]
    ) -> list[Option]:
        """`given` says which actor some of the parts are."""
        parts, cast = instance.rewrite.parts, self._cast
        agents = {at: scene.actors[actor].agent for at, actor in given.items()}
        if not all(agent and parts[at].pattern.matches(agent.species) for at, agent in agents.items()):
            return []
        pools = {at: cast.pooled(part.pattern) for at, part in enumerate(parts) if at not in given}
        ill = any(agent and agent.species in cast.infected for agent in agents.values())
        if self._rules[number].timing == "step" and all(cast.pooled(parts[at].pattern) for at in given):
            ill = False  # it is only one among a pool
        if not all(pools.values()):
            for at in (at for at in pools if not pools[at]):
                self._check_rare(number, parts[at], ill)
            return []
        listed = [at for at in pools if not parts[at].any]
        found = []
        for chosen in itertools.product(*(pools[at] for at in listed)):
            sizes = (cast.size([each]) - chosen[:at].count(each) for at, each in enumerate(chosen))
            places: dict[int, int | list[Species]] = {**pools, **given}
            places.update((at, [each]) for at, each in zip(listed, chosen, strict=True))
            found.append(Option(instance, fixed(product(sizes)), tuple(places[at] for at in sorted(places))))
        return found

    def picked(self, number: int, instance: Instance, scene: Scene, place: int) -> Iterator[Option]:
        """The case is what `any` stands for, which it is in few of very many tries."""
        part = instance.rewrite.parts[place]
        for option in self.options(number, instance, scene, {place: 0}):
            pool = self._cast.pooled(part.pattern)
            if not pool:
                self._check_rare(number, part, ill=True)
                continue
            terms = self._stage.terms(number, instance)
            mean = option.matches.mean * terms.tries.mean * terms.chance / self._cast.size(pool)
            yield option._replace(matches=Certain(mean, poisson(mean).generating))

    def _check_rare(self, number: int, part: Part, ill: bool) -> None:
        """A meeting of two rare agents drops out, unless the rule seeks the other out."""
        rule, cast = self._rules[number], self._cast
        species = set(cast.matching(part.pattern))
        if part.any and species & (cast.infected | cast.made):
            what = (
                f"{rule.title}: its 'any' picks among agents who are few, so cases do not act independently"
            )
            raise refusal(what, rule.span)
        if ill and species & (cast.infected | cast.contacts):
            raise refusal(f"{rule.title}, which needs two cases at once, or a case and a contact", rule.span)

    def turn(self, number: int, options: Sequence[Option], scene: Scene, timer: Timer | None = None) -> int:
        """The node for all that follows. A `timer` starts again if its rule fires."""
        rule, graph = self._rules[number], self._graph
        single = len(options) == 1 and self._is_single(options[0])
        changing = [each for each in options if self._changed_actors(each)]
        if not changing and not single and not (timer and options):
            broods = [self.brood(number, each, scene) for each in options]
            return graph.all_of([*broods, self._rest(self._sharing(number, options, scene))])
        if len(options) > 1 or not (single or any(self._ends_match(each, scene) for each in changing)):
            what = f"{rule.title}, which can change one case, or its timer, in several ways in one step"
            raise refusal(what, rule.span, "write a rule for each change")
        [option] = options
        fired = self._firings(number, option, scene, timer)
        return graph.maybe(self._at_least_once(number, option), fired, self._rest(scene))

    def _is_single(self, option: Option) -> bool:
        return option.matches.least == ONE and option.instance.times is None

    def _changed_actors(self, option: Option) -> list[tuple[Part, int]]:
        pairs = zip(option.instance.rewrite.parts, option.places, strict=True)
        return [(part, at) for part, at in pairs if isinstance(at, int) and (part.removed or part.changes)]

    def _ends_match(self, option: Option, scene: Scene) -> bool:
        agents = ((part, scene.actors[at].agent) for part, at in self._changed_actors(option))
        return any(agent and _leaves(part, agent.species) for part, agent in agents)

    def _at_least_once(self, number: int, option: Option) -> Expr:
        if isinstance(option.matches, Certain):
            return ONE - option.matches.generating(ZERO)
        once = self._stage.terms(number, option.instance).once
        return once if option.matches.mean == ONE else ONE - option.matches.generating(ONE - once)

    def _sharing(self, number: int, options: Sequence[Option], scene: Scene) -> Scene:
        """Other firings are about to set off rules that look at some actors."""
        watched = {
            option.places[there]
            for option in options
            for _, cause in self._cast.sequels[number]
            for there, _ in cause.anchors
            if there < len(option.places) and isinstance(option.places[there], int)
        }
        actors = (each._replace(shared=each.shared or at in watched) for at, each in enumerate(scene.actors))
        return replace(scene, actors=tuple(actors))

    def brood(self, number: int, option: Option, scene: Scene) -> int:
        """Firings that leave the actors as they are, and so are independent of each other."""
        graph, rule, terms = self._graph, self._rules[number], self._stage.terms(number, option.instance)
        actors = tuple(each._replace(shared=True, followed_here=False) for each in scene.actors)
        node = self._firings(number, option, replace(scene, actors=actors, outer=(), inner=()))
        if not isinstance(option.matches, Certain):
            if used_up(option):
                node = graph.maybe(terms.once, node)
            else:
                node = graph.repeat(terms.tries, graph.maybe(terms.chance, node), rule)
        return graph.repeat(option.matches, node, rule)

    def _firings(self, number: int, option: Option, scene: Scene, timer: Timer | None = None) -> int:
        """One firing, with each `any` picked in proportion to the pools."""
        size, choices = self._cast.size, []
        pools = [each for each in option.places if isinstance(each, list)]
        for chosen in itertools.product(*pools):
            pairs = zip(chosen, pools, strict=True)
            share = product(size([each]) / size(pool) for each, pool in pairs if len(pool) > 1)
            joining = itertools.count(len(scene.actors))
            row = [each if isinstance(each, int) else next(joining) for each in option.places]
            actors = (*scene.actors, *(Actor(Agent(each)) for each in chosen))
            choices.append(
                (share, self._fire(number, option.instance, replace(scene, actors=actors), row, timer))
            )
        return self._graph.one_of(choices)

    def _fire(
        self, number: int, instance: Instance, scene: Scene, row: list[int], timer: Timer | None
    ) -> int:
        rule, rewrite, actors = self._rules[number], instance.rewrite, list(scene.actors)
        for part, at in zip(rewrite.parts, row, strict=True):
            if (agent := actors[at].agent) and (species := part.outcome(agent.species)) != agent.species:
                if actors[at].shared:
                    what = f"{rule.title}, which changes a case that is in several firings of one turn"
                    raise refusal(what, rule.span)
                actors[at] = actors[at]._replace(agent=self._stage.changed(agent, species))
        row = [*row, *range(len(actors), len(actors) + len(rewrite.created))]
        actors += (Actor(self._stage.changed(None, each)) for each in rewrite.created)
        if timer and (agent := actors[0].agent):
            actors[0] = actors[0]._replace(agent=self._stage.restarted(agent, timer))
        infects = self._mark_new(scene.actors, actors)
        jobs = tuple(
            (later, {here: row[there] for there, here in cause.anchors})
            for later, cause in self._cast.sequels[number]
        )
        after = replace(scene, actors=tuple(actors))
        rest = self._rest(
            replace(after, inner=after.inner + jobs) if scene.turns else replace(after, outer=jobs)
        )
        if not (scene.counts or infects):
            return rest
        return self._graph.add(passing(rest)._replace(rule=rule, fires=True))

    def _mark_new(self, before: Sequence[Actor], actors: list[Actor]) -> bool:
        """A firing's new cases are its net gain. Another that it infects carries on for one that it ends."""
        was, now = (
            {at for at, each in enumerate(group) if each.agent and each.agent.species in self._cast.infected}
            for group in (before, actors)
        )
        ended = [before[at].new for at in sorted(was - now)]
        for at in was ^ now:
            actors[at] = actors[at]._replace(new=at in now and (ended.pop() if ended else True))
        return bool(now - was)

    def _rest(self, scene: Scene) -> int:
        """The jobs that wait, and then each actor on its own."""
        if not scene.inner and not scene.outer:
            return self._graph.all_of(
                self._onward(each, scene) for each in scene.actors if each.followed_here
            )
        (number, given), *others = scene.inner or scene.outer
        rule, scene = self._rules[number], replace(scene, turns=scene.turns + 1)
        if scene.turns > _CHAIN:
            raise refusal(f"{rule.title}, which is in a chain of over {_CHAIN} rules set off", rule.span)
        scene = replace(scene, inner=tuple(others)) if scene.inner else replace(scene, outer=tuple(others))
        options = [
            each for instance in rule.instances for each in self.options(number, instance, scene, given)
        ]
        return self.turn(number, options, scene)

    def _onward(self, actor: Actor, scene: Scene) -> int:
        node = self._stage.node(actor.agent, scene.position)
        return self._graph.add(passing(node, "birth")) if actor.new else node


class Certain(Law):
    """Of firings rather than matches: the chance and the tries are already in it."""


def used_up(option: Option) -> bool:
    """Whether a match can fire only once, however many tries it has."""
    return any(
        isinstance(pool, list) and not part.any and _leaves(part, pool[0])
        for part, pool in zip(option.instance.rewrite.parts, option.places, strict=True)
    )


def _leaves(part: Part, species: Species) -> bool:
    outcome = part.outcome(species)
    return outcome is None or not part.pattern.matches(outcome)
