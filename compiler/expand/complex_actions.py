"""Turns a timeline action on complexes into moves between slots, which every counting method can make.

An action picks among matches, but a slot counts complexes, and a complex can hold several matches or fall
into several pieces. Such an action goes through scratch slots, which follow the network's other slots and are
empty before and after it:

1. Each match in each complex is copied to a scratch slot, as a candidate.
2. The action picks among the candidates, as it would among agents.
3. For one match after another, the picked candidates are dealt at random to the complexes that hold it.
4. Each complex that was dealt any is replaced by its products, and the other candidates are cleared.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace

from epika.compiler.expand.complexes import USE_AGENTS, ActionResults, Choices
from epika.compiler.expand.views import SlotView
from epika.compiler.ir.complexes import Complex, Image
from epika.compiler.ir.event_program import Transfers
from epika.compiler.ir.expr import INFINITY, Amount, Expr
from epika.compiler.ir.network import Effect, Move
from epika.compiler.ir.patterns import Part, Rewrite
from epika.compiler.ir.timeline import Transfer
from epika.dsl.diagnostics import Code, error


def effects_of(action: ActionResults, view: SlotView, slots: Mapping[Complex, int]) -> dict[Transfer, Effect]:
    """Returns the effect of each instance of an action, and of the transfers that go before and after it."""
    return _Steps(action, view, slots).effects


class _Steps:
    """Builds `effects`. `_results` has the action's results as slots, and `_scratch` a slot for each key."""

    def __init__(self, action: ActionResults, view: SlotView, slots: Mapping[Complex, int]) -> None:
        self._action, self._view = action, view
        self._results: dict[int, dict[Choices, tuple[int, ...]]] = {
            slots[before]: {choices: tuple(slots[each] for each in made) for choices, made in found.items()}
            for before, found in sorted(action.results.items(), key=lambda item: slots[item[0]])
        }
        self._scratch: dict[Hashable, int] = defaultdict(itertools.count(len(view.network.labels)).__next__)
        self.effects: dict[Transfer, Effect] = {}
        several = any(len(choices) > 1 for found in self._results.values() for choices in found)
        splits = any(len(each) > 1 for each in action.branches)
        deals = action.independent and (several or splits) and self._results
        own, before, after = self._dealt() if deals else self._direct()
        for number, (instance, effect) in enumerate(zip(action.instances, own, strict=True)):
            overall = (
                (slot, product)
                for slot, choices, made in self._single()
                if choices[0][1] == number
                for product in made or [None]
            )
            self.effects[instance] = replace(
                effect,
                tokens=view.tokens(instance.rewrite),
                before=tuple(filter(None, before)),
                after=tuple(filter(None, after)),
                overall=tuple(dict.fromkeys(overall)),
            )

    def _single(self) -> Iterator[tuple[int, Choices, tuple[int, ...]]]:
        """Yields what acting on one match makes of each complex."""
        for slot, found in self._results.items():
            yield from ((slot, choices, made) for choices, made in found.items() if len(choices) == 1)

    def _step(self, moves: Iterable[tuple[Expr, Iterable[Move], Iterable[int]]]) -> Transfers | None:
        """Makes one simultaneous change. Each of `moves` is an amount, a pool, and what each move adds."""
        written = self._action.instances[0]
        rewrite, made = Rewrite((Part(written.rewrite.parts[0].pattern),)), []
        for amount, pool, created in moves:
            made.append(Transfer(amount, rewrite, True, written.span))
            self.effects[made[-1]] = Effect((tuple(pool),), tuple(created), ())
        return Transfers(tuple(made), tuple(each.amount for each in made)) if made else None

    def _direct(self) -> tuple[list[Effect], list[Transfers | None], list[Transfers | None]]:
        """Moves whole complexes, if the action takes one match at a time. Each is listed once for each match.

        Returns the effect of each instance, the steps before the action and the steps after it.
        """
        action, pools = self._action, [Counter[Move]() for _ in self._action.instances]
        pieces: dict[int, tuple[int, ...]] = {}
        for slot, [(_, number, _)], made in self._single():
            picks_again = len(pools) == 1 and len(made) == 1 and not action.instances[0].distinct
            if not (action.independent or picks_again or self._results.keys().isdisjoint(made)):
                message = "counts of complexes cannot hold an action that can match again what it leaves"
                raise error(Code.UNSUPPORTED, message, action.cause.span, USE_AGENTS)
            if len(made) > 1:
                pieces[self._scratch[made]] = made
            pools[number][slot, self._scratch[made] if len(made) > 1 else next(iter(made), None)] += 1
        effects = []
        for pool in pools:
            common = math.gcd(*pool.values())
            moves = tuple(move for move, times in pool.items() for _ in range(times // common))
            effects.append(Effect((moves,), (), ()))
        return effects, [], [self._step((INFINITY, [(slot, None)], made) for slot, made in pieces.items())]

    def _dealt(self) -> tuple[list[Effect], list[Transfers | None], list[Transfers | None]]:
        """Takes the four steps of the module's description, and returns the same parts as `_direct`."""
        scratch, results = self._scratch, self._results
        images = {slot: sorted({each[0][0] for each in found}) for slot, found in results.items()}
        candidates = {slot: [scratch["candidate", slot, each] for each in images[slot]] for slot in images}
        # Matches are dealt to copies of the complexes, which are told apart by the choices dealt so far.
        copying = self._step(
            (INFINITY, [(slot, slot)], [*candidates[slot], scratch[slot, ()]]) for slot in results
        )
        dealing = [
            self._step(move for slot in results for move in self._deal(slot, images[slot][turn : turn + 1]))
            for turn in range(max(map(len, images.values())))
        ]
        replacing = self._step(
            (Amount((scratch[slot, choices],)), [(slot, None)], made)
            for slot, found in results.items()
            for choices, made in found.items()
        )
        effects = [self._picking(number) for number in range(len(self._action.instances))]
        clearing = self._step([(INFINITY, [(slot, None) for slot in scratch.values()], ())])
        return effects, [copying], [*dealing, replacing, clearing]

    def _deal(self, slot: int, images: list[Image]) -> Iterator[tuple[Expr, list[Move], tuple[()]]]:
        """Deals the picked candidates of the match in `images`, if any, to the copies of a complex."""
        pools: dict[tuple[Image, int, int], list[Move]] = defaultdict(list)
        for choices in (each for each in self._results[slot] if each[-1][0] in images):
            pools[choices[-1]].append((self._scratch[slot, choices[:-1]], self._scratch[slot, choices]))
        for choice, pool in pools.items():
            yield Amount((self._scratch["picked", slot, choice],)), pool, ()

    def _picking(self, number: int) -> Effect:
        """Returns the effect of one instance on the candidates."""
        scratch, branches = self._scratch, self._action.instances[number].rewrite.branches
        matches = [(slot, image) for slot, [(image, *way)], _ in self._single() if way == [number, 0]]
        sources = [scratch["candidate", *each] for each in matches]
        ends = [
            tuple(scratch["picked", slot, (image, number, way)] for slot, image in matches)
            for way in range(len(branches))
        ]
        if len(branches) == 1:
            return Effect((tuple(zip(sources, ends[0], strict=True)),), (), ())
        outcomes = zip((self._view.place(chance) for chance, _ in branches), ends, strict=True)
        return Effect((tuple((source, None) for source in sources),), (), (), tuple(outcomes))
