"""The events of the branching process: each reaction, once for each type of case that sets it off."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from epika.backends.theory.carriers import carriers
from epika.backends.theory.flows import THEORY, Flows, Formulas
from epika.backends.theory.process import Offspring, Process
from epika.backends.theory.split import Split, Splitter
from epika.compiler.ir.expr import ONE, Amount, Const, Expr, rewrite
from epika.compiler.ir.network import Reaction
from epika.dsl.diagnostics import Code, EpikaError, error


class _Family(NamedTuple):
    """Events that differ only in their parent. All is in slots."""

    reaction: Reaction
    flow: Split
    rate: Expr
    parents: Sequence[int]
    leaves: bool
    born: Sequence[int]
    kept: Sequence[int]


def refusal(reaction: Reaction, why: str, hint: str) -> EpikaError:
    rule = reaction.rules[0]
    return error(Code.UNSUPPORTED, f"{THEORY} does not fit {rule.title}: {why}", rule.span, hint)


class Events:
    """`empty` are the slots that hold nothing in the disease-free state."""

    def __init__(self, flows: Flows, formula: Formulas, empty: frozenset[int]) -> None:
        self.flows, self._formula = flows, formula
        self.slots = np.array(sorted(flows.infected | carriers(flows, formula, empty)))
        """Of each type."""
        self._types = {slot: number for number, slot in enumerate(self.slots.tolist())}
        self._split, self._split_infected = Splitter(self._types), Splitter(flows.infected)
        self.imports: list[tuple[Reaction, Expr]] = []
        """The flows into the types that no case causes."""
        self.pairs: list[tuple[Reaction, Expr]] = []
        """The flows that change two cases at once, for each of the first."""
        families = [each for reaction in flows.reactions for each in self._families(reaction)]
        self.rates = [each.rate for each in families]
        self.reactions = [each.reaction for each in families]
        self.family = np.repeat(np.arange(len(families)), [len(each.parents) for each in families])
        """Of each event: its place in `rates` and `reactions`."""
        self.fired = np.array([flows.fired(each) for each in self.reactions], int)[self.family]
        self.order = np.array([each.flow.order for each in families], float)[self.family]
        self.whole = np.array([each.flow.vanishes for each in families], bool)[self.family]
        """Whether cases cause all of its reaction's flow."""
        self.process = self._process(families)
        self._check_infection()

    def _families(self, reaction: Reaction) -> Iterator[_Family]:
        split = self._split
        if split(self._formula(reaction.flow)).order > 1 and not split.cases <= self.flows.infected:
            split = self._split_infected
        flow = split(self._formula(reaction.flow))
        taken, made = self._ends(reaction)
        taken = [slot for slot in taken if slot in split.cases]
        cases = [slot for slot in made if slot in self.flows.infected]
        carried = [slot for slot in made if slot not in self.flows.infected]
        if len(taken) > 1:
            self.pairs.append((reaction, flow.value / Amount((taken[0],))))
        elif taken:
            if taken[0] in self.flows.infected and cases:
                carried.append(cases.pop(self._successor(reaction, taken[0], cases)))
            rate = _weight(reaction) if reaction.instant else flow.value / Amount((taken[0],))
            yield _Family(reaction, flow, rate, taken, True, cases, carried)
        elif not reaction.instant:
            if made and not flow.vanishes:
                self.imports.append((reaction, flow.rest))
            for group, rate in flow.rates.items():
                parents = [slot for slot in group.slots if slot not in self.flows.instant]
                yield _Family(reaction, flow, rate, parents, False, cases, carried)

    def _ends(self, reaction: Reaction) -> tuple[list[int], list[int]]:
        """The cases and carriers that a firing takes, and those that it makes."""
        taken, made = (
            [slot for slot in side if slot in self._types] for side in (reaction.consumed, reaction.produced)
        )
        for slot, change in reaction.changes:
            if slot >= len(self.flows.network.species) and slot in self._types:
                if not (
                    isinstance(change, Const) and change.value.is_integer() and -1 <= change.value <= 1e6
                ):
                    why = f"{self.flows.network.labels[slot]} carries infection, and is not counted in units"
                    raise refusal(reaction, why, "add a plain whole number of it, or take one")
                (made if change.value > 0 else taken).extend([slot] * int(abs(change.value)))
        return taken, made

    def _successor(self, reaction: Reaction, parent: int, cases: list[int]) -> int:
        """Which of the infected after a firing is the one who was there before."""
        if len(set(cases)) == 1:
            return 0
        network = self.flows.network
        before = network.species[parent]
        declared = len(network.model.agent_types[before.agent_type].sites)
        parts = (part for each in reaction.rules[0].instances for part in each.rewrite.parts)
        fates = (part.outcome(before) for part in parts if part.changes and part.pattern.matches(before))
        likely = {(fate.agent_type, fate.values[:declared]) for fate in fates if fate is not None}

        def likeness(place: int) -> tuple[bool, ...]:
            kind, values = network.species[cases[place]]
            return (kind, values[:declared]) in likely, cases[place] == parent, kind == before.agent_type

        return max(range(len(cases)), key=likeness)

    def _process(self, families: Sequence[_Family]) -> Process:
        parents = np.array([slot for each in families for slot in each.parents], int)
        return Process(
            infected=np.isin(self.slots, list(self.flows.infected)),
            instant=np.isin(self.slots, list(self.flows.instant)),
            parent=np.searchsorted(self.slots, parents),
            leaves=np.array([each.leaves for each in families], bool)[self.family],
            born=self._offspring([each.born for each in families]),
            kept=self._offspring([each.kept for each in families]),
        )

    def _offspring(self, made: Sequence[Sequence[int]]) -> Offspring:
        entries = [
            (event, self._types[slot], made[family].count(slot))
            for event, family in enumerate(self.family.tolist())
            for slot in set(made[family])
        ]
        event, child, count = np.array(entries, int).reshape(-1, 3).T
        return Offspring(event, child, count.astype(float))

    def _check_infection(self) -> None:
        births = self.process.born.event
        if (self.order[births] <= 1).any():
            return
        if len(births):
            why = "it needs several cases at once, and no rule lets one case infect"
            raise refusal(self.reactions[self.family[births[0]]], why, "a few cases then cause no others")
        hint = "%infected should list every infected state, and the rate of infection should count the cases"
        for reaction, _ in self.imports:
            raise refusal(reaction, "its rate does not rise with the cases, and no other rule infects", hint)
        raise error(Code.UNSUPPORTED, "no rule lets a case add to the number of %infected agents", hint=hint)


def _weight(reaction: Reaction) -> Expr:
    """An instant reaction's number of matches on one agent."""
    return rewrite(reaction.flow, lambda leaf: leaf if isinstance(leaf, Const) else ONE)
