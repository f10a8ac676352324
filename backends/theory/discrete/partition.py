"""Partitions the species of a discrete-time model, and checks that the theory applies to its rules.

A pool is a species that is present in the disease-free state, and is taken to be large. Every other species
is rare. The branching process follows the rare species that are infected or can lead to infection.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property

from epika.backends.theory.findings import USE_AGENTS, importation_warning, refusal, rule_warning
from epika.backends.theory.outbreak_model import OutbreakModel, check_declarations
from epika.compiler.analysis.dependence import reached
from epika.compiler.ir.expr import ONE, ZERO, Expr, Time, amount, postorder
from epika.compiler.ir.links import Cdf, Number, Since, within
from epika.compiler.ir.model import Delay, Events, Instance, Rule, RuleModel, Series, Token
from epika.compiler.ir.patterns import Count, Pattern, Rewrite, Species
from epika.dsl.diagnostics import Diagnostic

NOT_AT_REST = "the disease-free state may not be at rest"


class SpeciesPartition:
    """The pools, the infected species and the other rare species of a model."""

    def __init__(self, model: RuleModel, outbreak: OutbreakModel, pools: Iterable[int]) -> None:
        self.model, species = model, outbreak.network.agents()
        self.slots = {each: slot for slot, each in enumerate(species)}
        self.infected = frozenset(species[slot] for slot in outbreak.infected)
        self.pools = frozenset(species[slot] for slot in pools)
        self.matching = cache(outbreak.network.agents)
        causes = [(later, cause) for later, rule in enumerate(model.rules) for cause in rule.causes]
        self.triggered = [[each for each in causes if each[1].rule == at] for at in range(len(model.rules))]
        """For each rule, the `on` rules that it triggers, each as its index and its cause."""

    def pooled(self, pattern: Pattern) -> list[Species]:
        return [each for each in self.matching(pattern) if each in self.pools]

    def size(self, species: Iterable[Species]) -> Expr:
        return amount(self.slots[each] for each in species)

    def counted(self, instance: Instance) -> set[Species]:
        """Returns the species whose counts the instance's chance, tries, weights or delay depend on."""
        counts = (leaf for leaf in inputs(self.model, instance) if isinstance(leaf, Count))
        return {each for count in counts for each in self.matching(count.pattern)}

    def moves(self, rewrite: Rewrite) -> Iterator[tuple[Species | None, Species | None]]:
        """Yields each possible change as (before, after), with None for an agent created or removed."""
        yield from ((None, each) for each in rewrite.created)
        for part in (branch for each in rewrite.parts for _, branch in each.branches):
            moves = ((each, part.outcome(each)) for each in self.matching(part.pattern))
            yield from (move for move in moves if move[0] != move[1])

    def instances(self) -> Iterator[tuple[int, Rule, Instance]]:
        for number, rule in enumerate(self.model.rules):
            yield from ((number, rule, instance) for instance in rule.instances)

    @cached_property
    def made(self) -> set[Species | None]:
        """The species that any rule can produce."""
        return {new for *_, each in self.instances() for _, new in self.moves(each.rewrite)}

    @cached_property
    def contacts(self) -> set[Species | None]:
        """The species that triggered rules, or rules on several agents, create or make from a pool."""
        return {
            new
            for _, rule, each in self.instances()
            if len(each.rewrite.parts) + len(each.rewrite.created) > 1 or rule.causes
            for old, new in self.moves(each.rewrite)
            if old is None or old in self.pools
        }

    @cached_property
    def followed(self) -> frozenset[Species]:
        """The infected species, and the rare ones that can become or produce one, directly or not."""
        found, size = set(self.infected), 0
        while size < len(found):
            size = len(found)
            making = {
                number
                for number, _, each in self.instances()
                if any(new in found for _, new in self.moves(each.rewrite))
            }
            for _ in self.triggered:
                making |= {at for at, later in enumerate(self.triggered) if making & dict(later).keys()}
            for number, _, each in self.instances():
                if number in making:
                    found |= self._involved(each) - self.pools
        return frozenset(found)

    def _involved(self, instance: Instance) -> set[Species]:
        matched = [set(self.matching(part.pattern)) for part in instance.rewrite.parts]
        needed = [each for each in matched if self.pools.isdisjoint(each)]
        return set().union(*(needed or [*matched, self.counted(instance)]))


_BANNED = {Since: "since()", Number: "an agent's own number", Cdf: "cdf()", Token: "a token", Events: "[E]"}


def inputs(model: RuleModel, instance: Instance) -> Iterator[Expr]:
    """Yields every leaf that decides whether and how an instance fires, even inside draws and variables."""
    wait = instance.rate.arguments if isinstance(instance.rate, Delay) else (instance.rate,)
    values = [*wait, instance.chance, instance.times or ONE, *instance.rewrite.weights]
    return reached(model, postorder(values, within))


def check_discrete(model: RuleModel) -> None:
    """Raises an error if the model has a construct that the theory does not cover."""
    for link in model.links:
        raise refusal("a bond" if link.ends else "a link", link.span)
    for rule in model.rules:
        if rule.timing in ("each", "total"):
            hint = f"give it a chance for each step or 'after 0', or {USE_AGENTS}"
            raise refusal(f"{rule.title}, which has a rate in a model with a %clock", rule.span, hint)
        if rule.timing == "start":
            raise refusal("'on start'", rule.span, f"give the groups in %init, or {USE_AGENTS}")
        if rule.depth is not None:
            raise refusal(f"the depth of {rule.title}", rule.span)
        for leaf in (leaf for instance in rule.instances for leaf in inputs(model, instance)):
            if type(leaf) in _BANNED:
                raise refusal(f"{_BANNED[type(leaf)]} in {rule.title}", rule.span)
    for what, span in model.individual:
        if what in ("'aged'", _BANNED[Number]):
            raise refusal(what, span)
    check_declarations(replace(model, individual=()))


def discrete_outbreak_model(model: RuleModel, scenario: str | None) -> OutbreakModel:
    """Builds the network with each rule at rate 1, to list the species."""

    def at_unit_rate(rule: Rule) -> Rule:
        instances = tuple(Instance(replace(each.rewrite, tokens=()), ONE) for each in rule.instances)
        return Rule(rule.name, "each", instances, rule.span)

    rules = tuple(map(at_unit_rate, model.rules))
    return OutbreakModel(replace(model, rules=rules, clock=None, individual=()), scenario)


def background_warnings(partition: SpeciesPartition) -> Iterator[tuple[Rule, Instance, Diagnostic]]:
    """Yields a warning for each rule instance that acts without any case, or raises if it cannot be ignored.

    A warning applies only if its instance has a positive chance of firing in the disease-free state.
    """
    read, pools_or_none = _relevant_species(partition), {None, *partition.pools}
    for rule, instance in _background_instances(partition):
        moves = [move for move in partition.moves(instance.rewrite) if move[0] in pools_or_none]
        if any(new in partition.followed for _, new in moves):
            if any(old in partition.contacts for old, new in moves if old and new in partition.infected):
                what = f"{rule.title}, which infects agents that cases make and that are there at the start"
                raise refusal(what, rule.span, "list their state in %infected")
            if any(new in partition.infected for _, new in moves):
                yield rule, instance, importation_warning(rule)
                continue
        if any(not read.isdisjoint(move) for move in moves):
            sure = rule.timing == "step" and instance.chance == ONE and instance.times is None
            if instance.rate == Delay("fixed", (ZERO,)) or (sure and any(old for old, _ in moves)):
                what = f"{rule.title}, which changes the disease-free state at once"
                raise refusal(what, rule.span, "give the groups in %init")
            message = f"{NOT_AT_REST}: {rule.title} changes it"
            yield rule, instance, rule_warning(rule, message, "the numbers are for the state at time 0")


def time_warnings(partition: SpeciesPartition) -> Iterator[Diagnostic]:
    for _, rule, instance in partition.instances():
        if any(isinstance(leaf, Time | Series) for leaf in inputs(partition.model, instance)):
            message = f"{rule.title} changes with time, and is held as it is at time 0"
            yield rule_warning(rule, message, "use --set to try its other values")


def _relevant_species(partition: SpeciesPartition) -> set[Species]:
    """Finds the species whose counts can affect a case."""
    found: set[Species] = set()
    for _, _, instance in partition.instances():
        counted, parts = partition.counted(instance), instance.rewrite.parts
        found |= counted
        if len(parts) + len(instance.rewrite.created) > 1 or counted:
            found.update(each for part in parts for each in partition.matching(part.pattern))
    return found


def _background_instances(partition: SpeciesPartition) -> list[tuple[Rule, Instance]]:
    """Finds the instances that can match the pools, or match what another such instance has just produced."""
    firing: dict[tuple[Rule, int], Instance] = {}
    there: dict[int, set[Species | None]] = {}
    for _ in range(1 + sum(bool(rule.causes) for rule in partition.model.rules)):
        for number, rule, instance in partition.instances():
            causes = [there[cause.rule] for cause in rule.causes if cause.rule in there]
            if rule.causes and not causes:
                continue
            present = set[Species | None](partition.pools).union(*causes)
            met = [not present.isdisjoint(partition.matching(at.pattern)) for at in instance.rewrite.parts]
            if rule.timing != "step" and all(met[at] for at in _given_parts(rule)):
                _check_timing(partition, number, instance)
            if all(met):
                firing[rule, id(instance)] = instance
            if all(met) and partition.infected.isdisjoint(partition.counted(instance)):
                made = (new for old, new in partition.moves(instance.rewrite) if not old or old in present)
                there.setdefault(number, set()).update(made)
    return [(rule, instance) for (rule, _), instance in firing.items()]


def _given_parts(rule: Rule) -> set[int]:
    """Returns the parts of a rule whose agents are fixed by its timer or by the firing that triggers it."""
    return set.intersection(*[{here for _, here in cause.anchors} for cause in rule.causes] or [{0}])


def _check_timing(partition: SpeciesPartition, number: int, instance: Instance) -> None:
    """Refuses a timed or triggered rule of a pool that involves cases, since pools are not followed."""
    rule = partition.model.rules[number]
    given, parts = _given_parts(rule), instance.rewrite.parts
    met = {
        each for at, part in enumerate(parts) if at not in given for each in partition.matching(part.pattern)
    }
    changes = any(partition.moves(instance.rewrite)) or partition.triggered[number]
    if changes and not partition.infected.isdisjoint(met | partition.counted(instance)):
        what = f"{rule.title}, in which agents who are not infected meet or count the cases in their own time"
        raise refusal(what, rule.span, "write it from the side of the case, or with a chance for each step")
