"""Warnings about what the theory leaves out of a model."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from epika.backends.theory.events import Events
from epika.backends.theory.flows import Formulas
from epika.backends.theory.rates import Rates
from epika.compiler.analysis.dependence import reached
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import Amount, Apply, Expr, Time, leaves, postorder
from epika.compiler.ir.model import Rule, Series
from epika.compiler.ir.network import Reaction
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic

_NOTHING = 1e-18
_AT_REST = 1e-6


def doubt(rule: Rule, message: str, hint: str) -> Diagnostic:
    return diagnostic(Code.THEORY, message, rule.span, hint)


class Doubts:
    def __init__(self, events: Events, rates: Rates, formula: Formulas) -> None:
        self._events, self._rates = events, rates
        acting = np.unique(events.family[events.process.acts]).tolist()
        self._acting = list(dict.fromkeys(events.reactions[each] for each in acting))
        read = {leaf for leaf in leaves(events.rates[each] for each in acting) if isinstance(leaf, Amount)}
        types = set(events.slots.tolist())
        watched = {slot for leaf in read for slot in leaf.slots} - types
        self._changes = [
            (reaction, slot, formula(reaction.flow) * formula(change))
            for reaction in events.flows.mean_field.reactions
            if types.isdisjoint(slot for slot, _ in reaction.changes)
            for slot, change in reaction.changes
            if slot in watched
        ]
        self._drift = Tape([flow for _, _, flow in self._changes])
        self._imports = Tape([flow for _, flow in events.imports])
        self._steps = _steps([formula(each.flow) for each in self._acting])

    def __call__(self, values: Floats) -> Iterator[Diagnostic]:
        """For any of some disease-free states."""
        few, when = self._rates.with_cases(values), (np.zeros(len(values)), np.arange(len(values)))
        for place in np.flatnonzero((self._imports(few, *when) > _NOTHING).any(axis=1))[:1]:
            rule = self._events.imports[place][0].rules[0]
            message = f"{rule.title} brings in infection that no case causes, which is left out"
            yield doubt(rule, message, "the numbers are for the first cases and those they infect")
        yield from self._restless(self._drift(few, *when))
        yield from self._timed()
        if self._steps:
            one = self._rates.with_cases(values, np.where(self._events.process.instant, 0.0, 1.0))
            tape = Tape(self._steps)
            for place in np.flatnonzero((tape(few, *when) != tape(one, *when)).any(axis=1))[:1]:
                yield self._jumping(self._steps[place])

    def _restless(self, flows: Floats) -> Iterator[Diagnostic]:
        if not self._changes:
            return
        slots = np.array([slot for _, slot, _ in self._changes])
        gather = sparse.csr_array((np.ones(len(slots)), (slots, np.arange(len(slots)))))
        moving = np.abs(gather @ flows) > _AT_REST * (gather @ np.abs(flows)) + _NOTHING
        for slot, point in np.argwhere(moving)[:1]:
            rule = self._changes[int(np.argmax(np.abs(flows[:, point]) * (slots == slot)))][0].rules[0]
            label = self._events.flows.network.labels[slot]
            message = f"the disease-free state is not at rest: {rule.title} changes {label}"
            yield doubt(rule, message, "the numbers hold for time 0; run --rt follows the change")

    def _timed(self) -> Iterator[Diagnostic]:
        model = self._events.flows.network.model

        def timed(reactions: list[Reaction]) -> bool:
            return any(
                isinstance(leaf, Time | Series) for leaf in reached(model, (each.flow for each in reactions))
            )

        if timed(self._acting):
            rule = next(each for each in self._acting if timed([each])).rules[0]
            message = f"the rate of {rule.title} changes with time, and is held at its value at time 0"
            yield doubt(rule, message, "run --rt follows the change")

    def _jumping(self, step: Expr) -> Diagnostic:
        events = self._events
        users = (
            each
            for each, rate in zip(events.reactions, events.rates, strict=True)
            if step in postorder([rate])
        )
        rule = next(users, self._acting[0]).rules[0]
        message = f"the rate of {rule.title} jumps between no cases and one case of each kind"
        return doubt(rule, message, "the numbers are for the rate just above no cases")


def _steps(flows: list[Expr]) -> list[Expr]:
    jumps = ("lt", "le", "eq", "floor", "ceil", "trunc")
    steps = (node for node in postorder(flows) if isinstance(node, Apply) and node.op in jumps)
    return [node for node in steps if any(isinstance(leaf, Amount) for leaf in leaves([node]))]
