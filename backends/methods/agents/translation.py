"""A rule model under one scenario, as the kernel's program."""

import dataclasses
from collections.abc import Iterable, Sequence

from epika.backends.methods.agents import program as p
from epika.backends.methods.agents import rates
from epika.backends.methods.agents.catalogue import Catalogue
from epika.backends.methods.agents.codes import NOW, Formulas
from epika.backends.methods.agents.linking import add_links, are_timed
from epika.backends.methods.agents.plans import Planner, Shape
from epika.backends.methods.agents.slots import Gauge, Slots
from epika.backends.methods.agents.structs import Vector
from epika.backends.runtime.batch import Channel
from epika.compiler.analysis.dependence import is_steady, transfers
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.ir.expr import ONE, ZERO, Expr, apply
from epika.compiler.ir.links import Draw, LinkAge, Number, Since, own_inputs
from epika.compiler.ir.model import Delay, Events, Fired, Instance, Rule, RuleModel, Token
from epika.compiler.ir.patterns import Count, Rewrite
from epika.compiler.ir.timeline import Entry, Transfer
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Span, error


class Translation:
    """`channels` and `formulas` are still in the model's terms. `origins` names each instance."""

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
        self.sequels: list[Rule] = []
        self._catalogue = catalogue = Catalogue(model, self.slots)
        self.program = program = catalogue.program
        self._even = rates.even_links(model)
        add_links(catalogue, self.formulas)
        for rule in model.rules:
            program.rules.append(
                p.Rule(self.slots.numbers.get(Fired(rule.name or ""), -1), rule.name in recorded)
            )
        for number, rule in enumerate(model.rules):
            self._rule(number, rule)
        for init in model.inits:
            rewrite = Rewrite(created=init.agents, edges=init.edges, stores=init.stores)
            program.inits.append(self._instance(rewrite, -1, "this %init", init.span))
            program.instances[-1].delay = self.formulas.add(init.aged, "the age of these agents", init.span)
        self.tasks = {action: self._transfer(action) for action in transfers(entries)}
        catalogue.count_all()
        setup = [(link.position, -1, -1 - n) for n, link in enumerate(model.links) if link.generator]
        setup += [(number, 0, number) for number, rule in enumerate(model.rules) if rule.timing == "start"]
        program.setup += [item for *_, item in sorted(setup, key=lambda each: each[:2])]
        program.clock, program.timed_links = model.clock or 0.0, are_timed(catalogue, self.formulas)
        program.now_slot, program.events_slot = self.slots.of(NOW), self.slots.numbers.get(Events(), -1)
        program.most_agents, program.most_links = limits.AGENTS, limits.LINKS

    def _instance(self, rewrite: Rewrite, rule: int, title: str, span: Span) -> int:
        catalogue, places = self._catalogue, len(rewrite.parts) + len(rewrite.created)
        bonded = {
            place
            for e in rewrite.edges
            if e.action != "test"
            for place in e[:2]
            if self.model.links[e.links[0]].ends
        }
        stored = {store.place for store in rewrite.stores} | bonded
        parts = Vector(
            p.Part(
                catalogue.pattern(part.pattern),
                catalogue.removal()
                if part.removed
                else catalogue.change(part.pattern.agent_type, part.changes),
                part.removed or bool(part.changes) or place in stored,
            )
            for place, part in enumerate(rewrite.parts)
        )
        cuts, makes = (
            Vector(
                p.Tie(edge.first, edge.second, edge.links[0])
                for edge in rewrite.edges
                if edge.action == action
            )
            for action in ("cut", "make")
        )
        frees = Vector(
            p.Tie(place, place, 2 * number + side)
            for place, site in rewrite.frees
            for number, link in enumerate(self.model.links)
            for side, end in enumerate(link.ends or ())
            if (end.agent_type, end.site) == (rewrite.parts[place].pattern.agent_type, site)
        )
        values = [
            *rewrite.stores,
            *((-1, self.slots.of(Token(name)), amount) for name, amount in rewrite.tokens),
        ]
        assignments = Vector(
            p.Assignment(place, target, self.formulas.add(value, f"a value in {title}", span, places))
            for place, target, value in values
        )
        created, width = Vector(map(catalogue.creation, rewrite.created)), Shape.of(rewrite).width
        self.program.instances.append(
            p.Instance(len(self.origins), rule, width, parts, created, cuts, frees, makes, assignments)
        )
        self.origins.append((title, span))
        return len(self.origins) - 1

    def _rule(self, number: int, rule: Rule) -> None:
        program = self.program
        instances = [
            (self._instance(each.rewrite, number, rule.title, rule.span), each) for each in rule.instances
        ]
        if rule.timing in ("each", "total"):
            for index, instance in instances:
                self._channels(rule, index, instance)
        elif rule.timing in ("after", "every"):
            for index, instance in instances:
                cell = self._catalogue.shared_cell(instance.rewrite.parts[0].pattern, owner=number)
                self._clock(rule, index, instance, cell)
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
                program.rules[cause.rule].sequels.append(len(program.sequels))
                program.sequels.append(
                    p.Sequel(Vector(there for there, _ in cause.anchors), searches, depth, chance)
                )
                self.sequels.append(rule)
        else:
            program.rules[number].searches += [self._search(rule, *each, []) for each in instances]
            program.steps += [number] * (rule.timing == "step")

    def _early_chance(self, rule: Rule, anchors: Sequence[int]) -> Expr | None:
        """The chance of a rule that can have only one match, if it can be taken before that is looked at."""
        if len(rule.instances) != 1:
            return None
        (instance,) = rule.instances
        tested = any(edge.action != "make" for edge in instance.rewrite.edges)
        single = len(anchors) == len(instance.rewrite.parts) and instance.times is None and not tested
        return (
            instance.chance
            if single and instance.chance != ONE and is_steady(self.model, [instance.chance])
            else None
        )

    def _search(self, rule: Rule, index: int, instance: Instance, anchors: Sequence[int]) -> int:
        shape, places = (
            Shape.of(instance.rewrite),
            len(instance.rewrite.parts) + len(instance.rewrite.created),
        )
        planner = Planner(shape, self._catalogue.pattern)
        planner.given(anchors)
        planner.the_rest(repeated=instance.times is not None)
        if planner.may_pick_in_vain():
            message = f"in {rule.title}, an agent marked 'any' is reached by two links"
            raise error(Code.UNSUPPORTED, message, rule.span, "leave out 'any', or one of the links")
        chance = None if instance.chance == ONE else instance.chance
        search = p.Search(planner.steps, shape.width, index)
        search.chance = self.formulas.add(chance, f"the chance of {rule.title}", rule.span, places)
        search.times = self.formulas.add(
            instance.times, f"the number of tries of {rule.title}", rule.span, places
        )
        search.thin = bool(chance and planner.steps and _is_shared(chance, planner.steps[-1], places))
        return self._catalogue.search(search)

    def _clock(self, rule: Rule, index: int, instance: Instance, cell: int) -> None:
        entry, delay = self.program.instances[index], instance.rate
        if isinstance(delay, Delay):
            delay = (
                delay.arguments[0]
                if delay.distribution == "fixed"
                else Draw(delay.distribution, delay.arguments)
            )
        entry.repeats, entry.cell = rule.timing == "every", cell
        entry.renews = len(entry.parts) == 1 and instance.chance == ONE and instance.times is None
        entry.delay = self.formulas.add(
            delay, f"the {'period' if entry.repeats else 'delay'} of {rule.title}", rule.span
        )
        entry.search = self._search(rule, index, instance, [0])
        self.program.patterns[entry.parts[0].pattern].timers.append(index)

    def _at_random(self, index: int, rewrite: Rewrite, sure: bool) -> Expr:
        """If it must be `sure` to find a match that there is, it can also list them all."""
        entry, shape = self.program.instances[index], Shape.of(rewrite)
        even = frozenset() if sure else self._even
        planner, picks = rates.pick(self._catalogue, shape, even, self.origins[index][1])
        entry.search = self._catalogue.search(p.Search(planner.steps, shape.width, index))
        if sure and any(step.how == p.APART for step in planner.steps):
            planner = Planner(shape, self._catalogue.pattern)
            planner.the_rest()
            entry.every_match = self._catalogue.search(p.Search(planner.steps, shape.width, index))
        return picks

    def _channels(self, rule: Rule, index: int, instance: Instance) -> None:
        assert isinstance(instance.rate, Expr)
        entry, infinite = self.program.instances[index], self.infinities.when(instance.rate)
        varying = any(self.model.links[link].varies for edge in instance.rewrite.edges for link in edge.links)
        if infinite != ZERO and (varying or own_inputs(instance.rate)):
            message = (
                f"{rule.title} can be instant, so it cannot use an agent's own values or links that vary"
            )
            raise error(Code.UNSUPPORTED, message, rule.span, "write 'after 0', with a chance")
        picks = self._at_random(index, instance.rewrite, sure=rule.timing == "total" or infinite != ZERO)
        shared, own = rates.split(self.model, rule, instance.rate)
        if entry.every_match >= 0:
            entry.open_slot, entry.insists = self.slots.of(Gauge("open", index)), rule.timing == "total"
            picks = picks * self.slots.amount(Gauge("open", index))
        rate = apply("valid", apply("if", infinite, 0, shared))
        if own != ONE:
            places = len(entry.parts) + len(entry.created)
            entry.factor = self.formulas.add(own, f"the rate of {rule.title}", rule.span, places)
            entry.ceiling_slot = self.slots.of(Gauge("ceiling", index))
            rate = apply("gate", self.slots.amount(Gauge("ceiling", index)), rate)
        timed = Channel(apply("gate", apply("min", picks, 1) if rule.timing == "total" else picks, rate), ())
        for channel in (
            timed,
            dataclasses.replace(timed, rate=apply("if", infinite, picks, 0), instant=True),
        ):
            if channel.rate != ZERO:
                self.channels.append(channel)
                self.program.channels.append(index)

    def _transfer(self, action: Transfer) -> int:
        index = self._instance(action.rewrite, -1, "this action", action.span)
        self._at_random(index, action.rewrite, sure=True)
        entry = self.program.instances[index]
        entry.insists = entry.every_match >= 0
        return 2 * index + (action.distinct and len(action.rewrite.parts) == 1)


def _is_shared(chance: Expr, last: p.Step, places: int) -> bool:
    """Whether the chance is known before the last step."""
    for each in own_inputs(chance):
        of_agent = isinstance(each, Number | Since) and each.place == last.place and last.how != p.REPEAT
        of_link = isinstance(each, LinkAge) and places + each.edge == last.age
        if isinstance(each, Draw) or of_agent or of_link:
            return False
    return last.how in (p.EACH, p.ALONG, p.REPEAT)
