"""Applies the rules of a model with bonds, in which each species is a complex.

Each match of a rule in some complexes is an application of its own. Equal ones add up in a reaction's rate,
and that gives the symmetry factors.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache

from epika.compiler.expand.complex_actions import effects_of
from epika.compiler.expand.complexes import Firing, ReachableComplexes
from epika.compiler.expand.markov import MarkovRule
from epika.compiler.expand.matches import Slots, of_species
from epika.compiler.expand.species import Cause
from epika.compiler.expand.views import Application, SlotView
from epika.compiler.ir.complexes import Complex, as_complex
from epika.compiler.ir.expr import ONE, ZERO, Expr, total
from epika.compiler.ir.model import Init
from epika.compiler.ir.network import Effect, Network
from epika.compiler.ir.patterns import Rewrite
from epika.compiler.ir.timeline import Transfer


class ComplexView(SlotView):
    def __init__(self, network: Network, reachable: ReachableComplexes) -> None:
        super().__init__(network)
        self._reachable = reachable
        self._numbers = {as_complex(each): slot for slot, each in enumerate(network.species)}
        self._group = cache(lambda count: tuple(network.matches(count)))

    def groups(self, markov: MarkovRule) -> list[Slots]:
        rule = self._reachable.rules[markov]
        if markov.within:
            return [self._slots(each.complexes[0] for each in rule.firings)]
        counts = [*(count for _, count in rule.expanded), *([rule.catalyst] if rule.catalyst else [])]
        return list(map(self._group, counts))

    def matches(self, markov: MarkovRule) -> Expr:
        if len(groups := self.groups(markov)) < 2:
            return self.counting.plain(groups)
        firings = self._reachable.rules[markov].firings
        terms = Counter(
            of_species(self._slots(each.complexes)) * self._left(markov, each) for each in firings
        )
        return total(term * times for term, times in terms.items())

    def size(self, markov: MarkovRule) -> int:
        return sum(len(each.products) for each in self._reachable.rules[markov].firings)

    def drained(self, markov: MarkovRule) -> set[int]:
        firings = self._reachable.rules[markov].firings
        return {
            self._numbers[lost]
            for each in firings
            for made in each.products
            for lost in Counter(each.complexes) - Counter(made)
        }

    def applications(self, markov: MarkovRule) -> Iterator[Application]:
        rule, counters = self._reachable.rules[markov], self.counters(markov)
        chances = [self.place(chance) for chance, _ in rule.branches]
        catalysts: list[Slots] = [self._group(rule.catalyst)] if rule.catalyst else []
        plain, rivals = self.counting.plain(catalysts), Counter(each.complexes for each in rule.firings)
        for firing in rule.firings:
            counted = tuple(
                slot
                for slot, place, test in counters
                if not test or ((agent := firing.matched[place]) and test.matches(agent))
            )
            # In a large population, two matches that are picked apart hardly ever lie in one complex.
            apart = markov.within or len(firing.complexes) == len(rule.expanded)
            for chance, made in zip(chances, firing.products, strict=True):
                yield Application(
                    self._slots(firing.complexes),
                    self._slots(made),
                    counted,
                    chance,
                    self._left(markov, firing),
                    plain if apart else ZERO,
                    [*((self._numbers[each],) for each in firing.complexes), *catalysts],
                    rivals[firing.complexes],
                )

    def initial(self, init: Init) -> tuple[int, ...]:
        return self._created(Rewrite(created=init.agents, edges=init.edges), Cause("this %init", init.span))

    def effects(self, actions: Iterable[Sequence[Transfer]]) -> Mapping[Transfer, Effect]:
        effects = {
            each: Effect(
                (), self._created(each.rewrite, Cause("this action", each.span)), self.tokens(each.rewrite)
            )
            for instances in actions
            for each in instances
            if not each.rewrite.parts
        }
        for action in self._reachable.actions:
            effects |= effects_of(action, self, self._numbers)
        return effects

    def _slots(self, complexes: Iterable[Complex]) -> tuple[int, ...]:
        return tuple(sorted(self._numbers[each] for each in complexes))

    def _created(self, rewrite: Rewrite, cause: Cause) -> tuple[int, ...]:
        return self._slots(self._reachable.created(rewrite, cause))

    def _left(self, markov: MarkovRule, firing: Firing) -> Expr:
        """Counts the matches of the summed catalyst that can go with a firing."""
        catalyst = self._reachable.rules[markov].catalyst
        return self.counting.amount(self._group(catalyst)) - firing.clashes if catalyst else ONE
