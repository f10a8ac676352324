"""Steps on the reachable species, gathered into reactions. Only agents that change are made concrete."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from epika.compiler.expand.matches import Matches, Slots, TangledError, of_species
from epika.compiler.expand.reach import explosion
from epika.compiler.expand.slots import SlotView
from epika.compiler.expand.steps import Step
from epika.compiler.expand.totals import Totals
from epika.compiler.ir.expr import ONE, ZERO, Amount, Const, Expr, apply, product, total
from epika.compiler.ir.model import Rule
from epika.compiler.ir.network import Reaction
from epika.compiler.ir.patterns import Part
from epika.dsl import limits

_Changes = tuple[tuple[int, Expr], ...]


class _Choice(NamedTuple):
    """Where one part of a step takes its agent from, and what that becomes. Catalysts stay as they are."""

    slots: Slots
    catalyst: bool
    after: int | None = None


class _Shape(NamedTuple):
    consumed: tuple[int, ...]
    produced: tuple[int, ...]
    besides: _Changes
    """Of tokens and counters."""
    instant: bool


class _Sum:
    """A sum of matches times rates, with equal matches gathered."""

    def __init__(self) -> None:
        self._rates: dict[Expr, list[Expr]] = {}

    def add(self, matches: Expr, rate: Expr) -> None:
        if rate != ZERO:
            self._rates.setdefault(matches, []).append(rate)

    def times(self, shared: Expr) -> Expr:
        terms = [(matches, _gathered(rates)) for matches, rates in self._rates.items()]
        if len(terms) == 1:
            return apply("gate", shared * terms[0][0], terms[0][1])
        return apply("gate", shared, total(apply("gate", *term) for term in terms))


def _gathered(terms: list[Expr]) -> Expr:
    return terms[0] if len(terms) == 1 else total(term * times for term, times in Counter(terms).items())


@dataclass
class _Draft:
    rules: dict[Rule, None] = field(default_factory=dict)
    rate: _Sum = field(default_factory=_Sum)
    flow: _Sum = field(default_factory=_Sum)
    total_flows: list[Expr] = field(default_factory=list)


def reactions_of(steps: Sequence[Step], view: SlotView, settling: frozenset[Step]) -> tuple[Reaction, ...]:
    """In the flows, the `settling` steps are instant and all others are timed."""
    return tuple(_Gatherer(steps, view, settling).reactions())


class _Gatherer:
    def __init__(self, steps: Sequence[Step], view: SlotView, settling: frozenset[Step]) -> None:
        self._steps, self._view, self._settling = steps, view, settling
        self._matches = Matches()
        self._known_choices: dict[tuple[Part, bool], list[_Choice]] = {}
        self._drafts: dict[_Shape, _Draft] = defaultdict(_Draft)
        self._check_size()
        shared = [step for step in steps if step.rule.timing == "total"]
        self._totals = Totals(
            ((view.place(step.rate), self._drained(step)) for step in shared), self._matches
        )

    def reactions(self) -> Iterator[Reaction]:
        for step in self._steps:
            try:
                self._add(step)
            except TangledError:
                raise explosion(
                    step.rule.title, step.rule.span, limits.OVERLAPS, "overlaps of patterns"
                ) from None
        for shape, draft in self._drafts.items():
            changes = _net(shape.consumed, shape.produced) + shape.besides
            rate = draft.rate.times(of_species(shape.consumed))
            flow = draft.flow.times(product(Amount((slot,)) for slot in shape.consumed))
            flow = total([flow, *draft.total_flows]) if draft.total_flows else flow
            # An instant reaction that changes nothing still matters: time cannot pass while it has a match.
            if (changes or shape.instant) and (rate, flow) != (ZERO, ZERO):
                yield Reaction(tuple(draft.rules), rate, flow, *shape[:2], changes, shape.instant)

    def _check_size(self) -> None:
        sizes: Counter[Rule] = Counter()
        so_far = 0
        for step in self._steps:
            size = math.prod(map(len, self._choices(step)))
            sizes[step.rule] += size
            so_far += size
            if so_far > limits.REACTIONS:
                [(worst, _)] = sizes.most_common(1)
                raise explosion(worst.title, worst.span, limits.REACTIONS, "reactions")

    def _drained(self, step: Step) -> set[int]:
        choices = itertools.chain.from_iterable(self._choices(step))
        return {slot for choice in choices if not choice.catalyst for slot in choice.slots}

    def _choices(self, step: Step) -> list[list[_Choice]]:
        # What reaches a one-agent instant rule must be told apart, even if the rule leaves it as it is.
        concrete = step.instant != ZERO and len(step.rewrite.parts) == 1
        for part in step.rewrite.parts:
            if (part, concrete) not in self._known_choices:
                self._known_choices[part, concrete] = self._part_choices(part, concrete)
        return [self._known_choices[part, concrete] for part in step.rewrite.parts]

    def _part_choices(self, part: Part, concrete: bool) -> list[_Choice]:
        if not (concrete or part.changes or part.removed):
            return [_Choice(self._view.group(part.pattern), True)]
        fates = self._view.fates(part)
        kept = frozenset(slot for slot, after in fates if slot == after and not concrete)
        changed = [_Choice(frozenset((slot,)), False, after) for slot, after in fates if slot not in kept]
        return [*changed, _Choice(kept, True)] if kept else changed

    def _add(self, step: Step) -> None:
        view = self._view
        created, besides = view.created(step.rewrite), view.besides(step)
        instant, valid = view.place(step.instant), apply("valid", view.place(step.rate))
        groups = [view.group(part.pattern) for part in step.rewrite.parts]
        shared, settles = step.rule.timing == "total", step in self._settling
        rate = apply("if", instant, ZERO, valid / self._matches.distinct(groups) if shared else valid)
        for choices in itertools.product(*self._choices(step)):
            consumed = tuple(sorted(slot for each in choices if not each.catalyst for slot in each.slots))
            produced = tuple(sorted([*created, *(each.after for each in choices if each.after is not None)]))
            catalysts = [each.slots for each in choices if each.catalyst]
            matches, plain = self._matches.distinct(catalysts, consumed), self._matches.plain(catalysts)
            if instant != ZERO:
                draft = self._draft(step, _Shape(consumed, produced, besides, True))
                draft.rate.add(matches, instant)
                draft.flow.add(plain, ONE if settles else ZERO)
            if instant == ONE and settles:
                continue
            draft = self._draft(step, _Shape(consumed, produced, besides, False))
            draft.rate.add(matches, rate)
            if shared and not settles:
                picks = zip((each.slots for each in choices), groups, strict=True)
                draft.total_flows.append(self._totals.flow(valid, picks))
            elif not settles:
                draft.flow.add(plain, valid)

    def _draft(self, step: Step, shape: _Shape) -> _Draft:
        draft = self._drafts[shape]
        draft.rules[step.rule] = None
        return draft


def _net(consumed: Iterable[int], produced: Iterable[int]) -> _Changes:
    net: dict[int, int] = {}
    for sign, slots in ((-1, consumed), (1, produced)):
        for slot in slots:
            net[slot] = net.get(slot, 0) + sign
    return tuple((slot, Const(float(net[slot]))) for slot in sorted(net) if net[slot])
