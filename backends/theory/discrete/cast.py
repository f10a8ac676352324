"""Sorts a model's species: the large pools of the disease-free state, and the rare ones to follow."""

from collections.abc import Iterable, Iterator
from functools import cached_property

from epika.backends.theory.discrete.scope import inputs
from epika.backends.theory.flows import Flows
from epika.compiler.ir.expr import Expr, amount
from epika.compiler.ir.model import Instance, Rule, RuleModel
from epika.compiler.ir.patterns import Count, Pattern, Rewrite, Species


class Cast:
    def __init__(self, model: RuleModel, flows: Flows, pools: Iterable[int]) -> None:
        self.model, self._network = model, flows.network
        species = flows.network.species
        self.slots = {each: slot for slot, each in enumerate(species)}
        self.infected = frozenset(species[slot] for slot in flows.infected)
        self.pools = frozenset(species[slot] for slot in pools)
        self._matching: dict[Pattern, list[Species]] = {}
        self.sequels = [
            [
                (later, cause)
                for later, rule in enumerate(model.rules)
                for cause in rule.causes
                if cause.rule == at
            ]
            for at in range(len(model.rules))
        ]

    def matching(self, pattern: Pattern) -> list[Species]:
        if pattern not in self._matching:
            self._matching[pattern] = [self._network.species[at] for at in self._network.matching(pattern)]
        return self._matching[pattern]

    def pooled(self, pattern: Pattern) -> list[Species]:
        return [each for each in self.matching(pattern) if each in self.pools]

    def size(self, species: Iterable[Species]) -> Expr:
        return amount(self.slots[each] for each in species)

    def counted(self, instance: Instance) -> set[Species]:
        counts = (leaf for leaf in inputs(self.model, instance) if isinstance(leaf, Count))
        return {each for count in counts for each in self.matching(count.pattern)}

    def moves(self, rewrite: Rewrite) -> Iterator[tuple[Species | None, Species | None]]:
        """Each change that it can make, with None for an agent that is not there."""
        yield from ((None, each) for each in rewrite.created)
        for part in rewrite.parts:
            moves = ((each, part.outcome(each)) for each in self.matching(part.pattern))
            yield from (move for move in moves if move[0] != move[1])

    def instances(self) -> Iterator[tuple[int, Rule, Instance]]:
        for number, rule in enumerate(self.model.rules):
            yield from ((number, rule, instance) for instance in rule.instances)

    @cached_property
    def made(self) -> set[Species | None]:
        """By any rule."""
        return {new for *_, each in self.instances() for _, new in self.moves(each.rewrite)}

    @cached_property
    def contacts(self) -> set[Species | None]:
        """What rules that involve several agents make of a pool, or of nothing."""
        return {
            new
            for _, rule, each in self.instances()
            if len(each.rewrite.parts) + len(each.rewrite.created) > 1 or rule.causes
            for old, new in self.moves(each.rewrite)
            if old is None or old in self.pools
        }

    @cached_property
    def followed(self) -> frozenset[Species]:
        """The infected, and the rare species that may become or make one of those that are followed."""
        found, size = set(self.infected), 0
        while size < len(found):
            size = len(found)
            making = {
                number
                for number, _, each in self.instances()
                if any(new in found for _, new in self.moves(each.rewrite))
            }
            for _ in self.sequels:
                making |= {at for at, sequels in enumerate(self.sequels) if making & dict(sequels).keys()}
            for number, _, each in self.instances():
                if number in making:
                    found |= self._involved(each) - self.pools
        return frozenset(found)

    def _involved(self, instance: Instance) -> set[Species]:
        matched = [set(self.matching(part.pattern)) for part in instance.rewrite.parts]
        needed = [each for each in matched if self.pools.isdisjoint(each)]
        return set().union(*(needed or [*matched, self.counted(instance)]))
