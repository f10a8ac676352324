"""Translates a rule model under one scenario into the kernel's program."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from epika.backends.jit.structs import Vector
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.builder import (
    NOW,
    Formulas,
    KernelValue,
    ProgramBuilder,
    Slots,
    add_links,
    max_degree,
    needs_link_times,
)
from epika.backends.methods.agents.search_plans import MatchGraph, SearchPlanner
from epika.compiler.analysis.dependence import is_steady, reached, transfers
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.expand.totals import shares_by_priority
from epika.compiler.ir.complexes import components_of
from epika.compiler.ir.dynamics import Channel
from epika.compiler.ir.expr import ONE, ZERO, Amount, Apply, Expr, apply, product, total
from epika.compiler.ir.links import Draw, Link, LinkAge, Number, Since, own_inputs, within
from epika.compiler.ir.model import STATE_LEAVES, Delay, Events, Fired, Instance, Rule, RuleModel, Token
from epika.compiler.ir.patterns import Count, Edge, Embeddings, Rewrite, connected, counted
from epika.compiler.ir.timeline import Entry, Transfer
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Span, error


class Translation:
    """Builds `program`. Its `channels` and `formulas` are expressions that have yet to be lowered.

    For errors, `origins` has each instance's title and span, and `rated` the source of each that has a rate.
    `tasks` encodes each transfer as twice its instance, plus one if its agents must be distinct.
    A rule with a unary rate has separate instances for its two rates.
    """

    def __init__(
        self,
        model: RuleModel,
        entries: Sequence[Entry],
        columns: Iterable[Expr] = (),
        recorded: Sequence[str] = (),
    ) -> None:
        self.model, self.slots = model, Slots(model, entries)
        for column in columns:
            if isinstance(column, Count):
                self.slots.of(column)
        self.formulas, self.infinities = Formulas(self.slots), Infinities(model, entries)
        self.channels: list[Channel] = []
        self.origins: list[tuple[str, Span]] = []
        self.rated: dict[int, Instance] = {}
        self.triggered_rules: list[Rule] = []
        self._builder = builder = ProgramBuilder(model, self.slots)
        self.program = program = builder.program
        self._regular = regular_links(model)
        add_links(builder, self.formulas)
        program.rules += [p.Rule(rule.name in recorded) for rule in model.rules]
        self._fired = [each for each in self.slots.indices if isinstance(each, Fired)]
        for number, rule in enumerate(model.rules):
            self._rule(number, rule)
        for init in model.inits:
            rewrite = Rewrite(created=init.agents, edges=init.edges, stores=init.stores)
            program.inits.append(self._instance(rewrite, -1, "this %init", init.span))
            program.instances[-1].delay = self.formulas.add(init.aged, "the age of these agents", init.span)
        self.tasks = {action: self._transfer(action) for action in transfers(entries)}
        builder.count_all()
        setup = [(link.position, -1, -1 - n) for n, link in enumerate(model.links) if link.generator]
        setup += [(number, 0, number) for number, rule in enumerate(model.rules) if rule.timing == "start"]
        program.setup += [item for *_, item in sorted(setup, key=lambda each: each[:2])]
        program.day_length, program.timed_links = model.clock or 0.0, needs_link_times(builder, self.formulas)
        program.now_slot, program.events_slot = self.slots.of(NOW), self.slots.indices.get(Events(), -1)
        program.max_agents, program.max_links = limits.AGENTS, limits.LINKS

    def _instance(self, rewrite: Rewrite, rule: int, title: str, span: Span) -> int:
        builder, places = self._builder, len(rewrite.parts) + len(rewrite.created)
        bonds = [e for e in rewrite.edges if e.action != "test" and self.model.links[e.links[0]].ends]
        stored = {store.place for store in rewrite.stores} | {place for bond in bonds for place in bond[:2]}
        parts = Vector(
            p.Part(
                builder.pattern(part.pattern),
                builder.removal() if part.removed else builder.change(part.pattern.agent_type, part.changes),
                part.removed or bool(part.changes) or place in stored,
            )
            for place, part in enumerate(rewrite.parts)
        )
        cuts, makes = (
            Vector(p.LinkRef(e.first, e.second, e.links[0]) for e in rewrite.edges if e.action == action)
            for action in ("cut", "make")
        )
        frees = Vector(
            p.LinkRef(place, place, 2 * number + side)
            for place, site in rewrite.frees
            for number, link in enumerate(self.model.links)
            for side, end in enumerate(link.ends or ())
            if (end.agent_type, end.site) == (rewrite.parts[place].pattern.agent_type, site)
        )
        tokens = [(-1, self.slots.of(Token(name)), amount) for name, amount in rewrite.tokens]
        assignments = Vector(
            p.Assignment(place, target, self.formulas.add(value, f"a value in {title}", span, places))
            for place, target, value in (*rewrite.stores, *tokens)
        )
        created, width = Vector(map(builder.creation, rewrite.created)), MatchGraph.of(rewrite).width
        self.program.instances.append(
            p.Instance(len(self.origins), rule, width, parts, created, cuts, frees, makes, assignments)
        )
        self.origins.append((title, span))
        return len(self.origins) - 1

    def _outcomes(self, index: int, rewrite: Rewrite) -> None:
        """Adds an instance for each combination of outcomes, to fire in the place of this one."""
        entry, (title, span) = self.program.instances[index], self.origins[index]
        places = len(entry.parts) + len(entry.created)
        for chance, branch in rewrite.branches if rewrite.splits else ():
            formula = self.formulas.add(chance, f"a weight in {title}", span, places)
            entry.outcomes.append(p.Outcome(self._instance(branch, entry.rule, title, span), formula))
            self.program.instances[-1].counters = entry.counters

    def _rule(self, number: int, rule: Rule) -> None:
        program = self.program
        instances = []
        for each in rule.instances:
            for near, rate in enumerate((each.rate, each.unary.rate) if each.unary else (each.rate,)):
                index = self._instance(each.rewrite, number, rule.title, rule.span)
                program.instances[index].near = near
                instances.append((index, replace(each, rate=rate) if near else each))
        for fired in (each for each in self._fired if each.rule == rule.name):
            for index, instance in instances:
                if test := fired.tests_on(instance.rewrite):
                    pattern = -1 if test is True else self._builder.pattern(test)
                    program.instances[index].counters.append(
                        p.Counter(self.slots.of(fired), fired.place, pattern)
                    )
        for index, instance in instances:
            self._outcomes(index, instance.rewrite)
        if rule.timing in ("each", "total"):
            self._rated(rule, instances)
        elif rule.timing in ("after", "every"):
            for index, instance in instances:
                offset = self._builder.shared_field(instance.rewrite.parts[0].pattern, owner=number)
                self._timer(rule, index, instance, offset)
        elif rule.timing == "on":
            depth = self.formulas.add(rule.depth, f"the depth of {rule.title}", rule.span)
            for cause in rule.causes:
                anchors = [here for _, here in cause.anchors]
                early = self._early_chance(rule, anchors)
                certain = [(at, dataclasses.replace(each, chance=ONE)) for at, each in instances[:1]]
                searches = Vector(
                    self._search(rule, *each, anchors) for each in (certain if early else instances)
                )
                chance = self.formulas.add(early, f"the chance of {rule.title}", rule.span)
                program.rules[cause.rule].triggered_rules.append(len(program.triggered_rules))
                program.triggered_rules.append(
                    p.TriggeredRule(Vector(there for there, _ in cause.anchors), searches, depth, chance)
                )
                self.triggered_rules.append(rule)
        else:
            program.rules[number].searches += [self._search(rule, *each, []) for each in instances]
            program.daily_rules += [number] * (rule.timing == "step")

    def _early_chance(self, rule: Rule, anchors: Sequence[int]) -> Expr | None:
        """Returns the chance of a rule with at most one match, if it can be drawn before the search."""
        if len(rule.instances) != 1:
            return None
        (instance,) = rule.instances
        tested = any(edge.action != "make" for edge in instance.rewrite.edges)
        single = len(anchors) == len(instance.rewrite.parts) and instance.times is None and not tested
        early = single and instance.chance != ONE and is_steady(self.model, [instance.chance])
        return instance.chance if early else None

    def _search(self, rule: Rule, index: int, instance: Instance, anchors: Sequence[int]) -> int:
        graph = MatchGraph.of(instance.rewrite)
        places = len(instance.rewrite.parts) + len(instance.rewrite.created)
        planner = self._builder.planner(graph)
        planner.bind_anchors(anchors)
        planner.bind_rest(repeated=instance.times is not None)
        if planner.checks_link_after_any():
            message = f"in {rule.title}, an agent marked 'any' is reached by two links"
            raise error(Code.UNSUPPORTED, message, rule.span, "leave out 'any', or one of the links")
        chance = None if instance.chance == ONE else instance.chance
        search = p.Search(planner.steps, graph.width, index)
        search.chance = self.formulas.add(chance, f"the chance of {rule.title}", rule.span, places)
        search.times = self.formulas.add(
            instance.times, f"the number of tries of {rule.title}", rule.span, places
        )
        search.shared_chance = bool(
            chance and planner.steps and _is_shared(chance, planner.steps[-1], places)
        )
        return self._builder.search(search)

    def _timer(self, rule: Rule, index: int, instance: Instance, offset: int) -> None:
        entry, delay = self.program.instances[index], instance.rate
        if isinstance(delay, Delay):
            fixed = delay.distribution == "fixed"
            delay = delay.arguments[0] if fixed else Draw(delay.distribution, delay.arguments)
        entry.periodic, entry.offset = rule.timing == "every", offset
        entry.restarts = instance.restarts
        entry.delay = self.formulas.add(
            delay, f"the {'period' if entry.periodic else 'delay'} of {rule.title}", rule.span
        )
        entry.search = self._search(rule, index, instance, [0])
        self.program.patterns[entry.parts[0].pattern].timed_instances.append(index)

    def _at_random(self, index: int, rewrite: Rewrite, exhaustive: bool) -> Expr:
        """Plans a random pick and returns the number of picks. `exhaustive` adds a search for all matches."""
        entry, graph = self.program.instances[index], MatchGraph.of(rewrite)
        regular = frozenset() if exhaustive else self._regular
        planner, picks = plan_random_match(self._builder, graph, regular, self.origins[index][1])
        for step in planner.steps:
            ends = (
                (ref.link, end, place)
                for ref in entry.makes
                for end, place in enumerate((ref.first, ref.second))
            )
            step.joined = Vector(2 * link + end for link, end, place in ends if place == step.place)
        entry.search = self._builder.search(p.Search(planner.steps, graph.width, index))
        if exhaustive and any(step.op == p.CHECK_DISTINCT for step in planner.steps):
            entry.every_match = self._builder.anchored_search(graph, [], index)
        return picks

    def _by_distance(self, index: int, rewrite: Rewrite, radius: float) -> tuple[Expr, Expr]:
        """Plans a pick for one rate of a rule with a unary rate.

        Returns the number of matches that have this rate, and the number of picks that they are among.
        """
        builder, entry, graph = self._builder, self.program.instances[index], MatchGraph.of(rewrite)
        (_, first), (second_places, second) = components_of(rewrite)
        entry.pair = builder.component_pair([first, second], radius)
        entry.second_root, pair = second_places[0], self.program.pairs[entry.pair]
        if entry.near:
            entry.search = builder.anchored_search(graph, [0, entry.second_root], index)
            return Amount((pair.matches_slot,)), Amount((pair.picks_slot,))
        return Amount((pair.far_slot,)), self._at_random(index, rewrite, exhaustive=False)

    def _rated(self, rule: Rule, instances: Sequence[tuple[int, Instance]]) -> None:
        matches, even_weights = [], []
        self.rated.update(instances)
        for index, instance in instances:
            assert isinstance(instance.rate, Expr)
            if instance.unary:
                found, picks = self._by_distance(index, instance.rewrite, instance.unary.radius)
                matches.append(found)
                even_weights.append(found / apply("max", picks, 1))
                continue
            exhaustive = rule.timing == "total" or self.infinities.when(instance.rate) != ZERO
            matches.append(self._at_random(index, instance.rewrite, exhaustive))
            even_weights.append(apply("min", matches[-1], 1))
            if instance.priority is not None and self.program.instances[index].every_match >= 0:
                message = f"{rule.title} has a priority, so no agent may match two of its patterns"
                raise error(Code.UNSUPPORTED, message, rule.span, "give the patterns different states")
        shares = shares_by_priority([instance.priority for _, instance in instances], matches)
        weights = even_weights if rule.picked_evenly else matches
        for (index, instance), picks, share, weight in zip(instances, matches, shares, weights, strict=True):
            self._channels(rule, index, instance, picks, share, weight)

    def _channels(
        self, rule: Rule, index: int, instance: Instance, picks: Expr, share: Expr, weight: Expr
    ) -> None:
        """Adds an instance's channels. `weight` is what it counts for among instant rules."""
        assert isinstance(instance.rate, Expr)
        entry, infinite = self.program.instances[index], self.infinities.when(instance.rate)
        varying = any(self.model.links[link].varies for edge in instance.rewrite.edges for link in edge.links)
        if infinite != ZERO and (varying or own_inputs(instance.rate)):
            message = (
                f"{rule.title} can be instant, so it cannot use an agent's own values or links that vary"
            )
            raise error(Code.UNSUPPORTED, message, rule.span, "write 'after 0', with a chance")
        shared, per_match = split_rate(self.model, rule, instance.rate)
        if entry.every_match >= 0:
            entry.enabled_slot, entry.retries = (
                self.slots.of(KernelValue("enabled", index)),
                rule.timing == "total",
            )
            enabled = self.slots.amount(KernelValue("enabled", index))
            picks, weight = picks * enabled, weight * enabled
        rate = apply("valid", apply("if", infinite, 0, shared))
        if per_match != ONE:
            places = len(entry.parts) + len(entry.created)
            entry.match_factor = self.formulas.add(per_match, f"the rate of {rule.title}", rule.span, places)
            entry.bound_slot = self.slots.of(KernelValue("rate bound", index))
            rate = apply("gate", self.slots.amount(KernelValue("rate bound", index)), rate)
        if instance.priority is not None:
            timed = apply("gate", picks, rate * share)
        else:
            timed = apply("gate", apply("min", picks, 1) if rule.timing == "total" else picks, rate)
        for channel in (Channel(timed, ()), Channel(apply("if", infinite, weight, 0), (), True)):
            if channel.rate != ZERO:
                self.channels.append(channel)
                self.program.channels.append(index)

    def _transfer(self, action: Transfer) -> int:
        index = self._instance(replace(action.rewrite, tokens=()), -1, "this action", action.span)
        self._outcomes(index, replace(action.rewrite, tokens=()))
        self._at_random(index, action.rewrite, exhaustive=True)
        entry = self.program.instances[index]
        entry.retries = entry.every_match >= 0
        if not _takes_each_agent_once(self.model, action):
            return 2 * index
        self._builder.pattern(action.rewrite.parts[0].pattern, listed=True)
        entry.own_bonds += [edge.links[0] for edge in MatchGraph.of(action.rewrite).edges.values()]
        return 2 * index + 1


def _takes_each_agent_once(model: RuleModel, action: Transfer) -> bool:
    """Tests whether a transfer acts on one agent at a time, and can never come back to the same one."""
    if len(action.rewrite.parts) != 1:
        return False
    (part,) = action.rewrite.parts
    ranges = {site: range(low, high + 1) for site, low, high, _ in part.pattern.tests}
    if any(model.agent_types[part.pattern.agent_type].sites[site].bond for site in ranges):
        return action.distinct  # Acting on one agent may change whether its partner matches.
    leaves_pattern = any(
        site in ranges and (abs(value) >= len(ranges[site]) if relative else value not in ranges[site])
        for site, value, relative, _ in part.changes
    )
    return action.distinct or (not action.rewrite.created and (part.removed or leaves_pattern))


def _is_shared(chance: Expr, last: p.SearchStep, places: int) -> bool:
    """Tests whether the chance is independent of what the search's last step binds."""
    for each in own_inputs(chance):
        of_agent = isinstance(each, Number | Since) and each.place == last.place and last.op != p.REPEAT
        of_link = isinstance(each, LinkAge) and places + each.edge == last.age
        if isinstance(each, Draw) or of_agent or of_link:
            return False
    return last.op in (p.EACH_MEMBER, p.EACH_NEIGHBOUR, p.REPEAT)


def split_rate(model: RuleModel, rule: Rule, rate: Expr) -> tuple[Expr, Expr]:
    """Splits a rate into the factor that all matches share and the factor that differs between them."""
    if not own_inputs(rate):
        return rate, ONE
    if rule.timing == "total":
        raise error(Code.UNSUPPORTED, "a total rate cannot depend on the agent that it falls to", rule.span)
    shared: Expr = ONE
    per_match, waiting = shared, [(rate, "mul")]
    while waiting:
        node, op = waiting.pop()
        if not own_inputs(node):
            shared = apply(op, shared, node)
        elif isinstance(node, Apply) and node.op in ("mul", "div"):
            waiting += [(node.args[0], op), (node.args[1], "mul" if node.op == op else "div")]
        elif _reads_counts(model, [node, *(each for leaf in own_inputs(node) for each in within(leaf))]):
            message = f"in the rate of {rule.title}, an agent's own values and the counts are mixed"
            raise error(Code.UNSUPPORTED, message, rule.span, "write it as one factor for each")
        else:
            per_match = apply(op, per_match, node)
    return shared, per_match


def _reads_counts(model: RuleModel, roots: Sequence[Expr]) -> bool:
    return any(isinstance(leaf, STATE_LEAVES) for leaf in reached(model, roots))


def regular_links(model: RuleModel) -> frozenset[int]:
    """Returns the link types whose degrees are about equal, so that PICK_LINK seldom fails on them."""
    rewrites = [each.rewrite for rule in model.rules for each in rule.instances]
    rewrites += [each.rewrite for each in transfers(model.entries)]
    made = {link for each in rewrites for edge in each.edges if edge.action == "make" for link in edge.links}
    return frozenset(
        number
        for number, link in enumerate(model.links)
        if number not in made
        and link.generator
        and link.generator.edges is None
        and not any(own_inputs(degree) for _, degree in link.generator.cases)
    )


def plan_random_match(
    builder: ProgramBuilder, graph: MatchGraph, regular: frozenset[int], span: Span
) -> tuple[SearchPlanner, Expr]:
    """Plans how to pick a match at random, and returns the plan with the number of equally likely picks."""
    planner, links, factors = builder.planner(graph), builder.model.links, []
    for places in connected(len(graph.parts), graph.edges.values()):
        edges = [edge for edge in graph.edges.values() if edge.first in places]
        used = {link for edge in edges for link in edge.links}
        # The link that closes a cycle is checked, not picked, so a duplicate of it would bias the pick.
        may_repeat = len(edges) >= len(places) and any(_may_repeat(edge, links) for edge in edges)
        varying = any(links[link].varies for link in used)
        if may_repeat and varying:
            message = "a rule with a rate cannot have a cycle of redrawn or joined links that vary"
            raise error(Code.UNSUPPORTED, message, span, "use a rule with a chance")
        if varying or (used <= regular and not may_repeat):
            start = len(planner.steps)
            planner.bind_at_random(places, None)
            factors.append(builder.slots.amount(Count(graph.parts[places[0]].pattern)))
            for step in (step for step in planner.steps[start:] if step.op == p.PICK_LINK):
                if step.origin == places[0] and not varying:
                    planner.steps[start].sides += step.sides
                factors.append(total(builder.slots.amount(max_degree(side >> 1)) for side in step.sides))
        else:
            group = counted([part.pattern for part in graph.parts], edges, places)
            assert isinstance(group, Embeddings)
            planner.bind_at_random(places, builder.component(group))
            factors.append(builder.slots.amount(group))
    for pattern, times in Counter(part.pattern for part in graph.parts).items():
        if times > 1:
            factors.append(apply("le", times, builder.slots.amount(Count(pattern))))
    return planner, product(factors)


def _may_repeat(edge: Edge, links: Sequence[Link]) -> bool:
    generator = links[edge.links[0]].generator
    return len(edge.links) > 1 or bool(generator and generator.redrawn)
