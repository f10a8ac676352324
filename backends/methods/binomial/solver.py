"""Prepares a model's channels for Euler-multinomial steps (Bretó et al., Ann. Appl. Stat. 3, 2009)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from epika.backends.jit.bytecode import Bytecode
from epika.backends.jit.cache import load_kernel
from epika.backends.jit.codegen import NativeFunction, Value, expression_emitter, vector_lanes
from epika.backends.jit.structs import aligned_zeros, per_thread
from epika.backends.methods.binomial import DEFAULT_STEP
from epika.backends.methods.binomial.draws import LANES
from epika.backends.methods.binomial.stepper import TIME, VALUES, Steps, run_in_steps
from epika.backends.runtime.batch import OVERFLOW, Batch
from epika.backends.runtime.scheduler import Scheduler
from epika.compiler.ir.arrays import Ints
from epika.compiler.ir.dynamics import Channel, Dynamics
from epika.compiler.ir.expr import Amount, Coefficient, Const, Expr, leaves, postorder, rewrite, total
from epika.compiler.lower.checks import largest_count

MOST_GENERATED = 2000  # operations


class BinomialSolver:
    width = 0

    def __init__(self, dynamics: Dynamics, dt: float | None) -> None:
        read = (leaf.column for leaf in leaves(dynamics.expressions()) if isinstance(leaf, Coefficient))
        columns = [*range(dynamics.slots), *read]
        first = VALUES + len(columns) * LANES
        results = [total(each.rate for each in dynamics.channels), *dynamics.conditions]
        fields: dict[Expr, int] = {}

        def field(result: Expr) -> int:
            if result not in fields:
                fields[result] = first + len(results) * LANES
                results.append(result)
            return fields[result]

        channels, changes = [], list[tuple[int, int]]()
        for source, exits in _exits(dynamics):
            sums = [exits[-1].rate]
            for each in reversed(exits[:-1]):
                sums.append(each.rate + sums[-1])
            rates = [*map(field, reversed(sums)), -1]
            for place, channel in enumerate(exits):
                pool = -1 if source is None else VALUES + source * LANES
                channels.append((pool, rates[place], rates[place + 1], len(changes)))
                changes += [(VALUES + slot * LANES, field(change)) for slot, change in channel.changes]
        formulas = _over_places(results, columns)
        small = sum(1 for _ in postorder(formulas)) <= MOST_GENERATED
        self._native, code = _generate(formulas) if small else None, Bytecode(len(columns))
        outputs = np.array([0] * len(formulas) if small else code.add_block(formulas), np.uint32)
        self._species, size = dynamics.species, first + (len(results) + dynamics.slots) * LANES
        fixed = (
            np.array(columns, np.uint32),
            np.array([*channels, (0, 0, 0, len(changes))], np.int64),
            np.array(changes, np.int64).reshape(-1, 2),
            first,
            self._native.address if self._native else 0,
            code.table(),
            outputs,
        )
        self._steps = per_thread(
            lambda: Steps(
                aligned_zeros(size), np.zeros(4, np.uint64), *fixed, code.registers(), dt or DEFAULT_STEP
            )
        )

    def advance(self, scheduler: Scheduler, batch: Batch, runs: Ints) -> None:
        load_kernel(run_in_steps)(scheduler, batch, runs, self._steps())
        counts = batch.values[runs[0] : runs[-1] + 1, : self._species]
        if not counts.max(initial=0) <= largest_count(False):
            batch.status[runs[~(batch.values[runs, : self._species] <= largest_count(False)).all(axis=1)]] = (
                OVERFLOW
            )


def _exits(dynamics: Dynamics) -> Iterator[tuple[int | None, Sequence[Channel]]]:
    """Yields each species with the channels that use it up. A channel that uses none stands alone."""
    exits = defaultdict(list)
    for channel in dynamics.channels:
        counts = ((slot, change) for slot, change in channel.changes if slot < dynamics.species)
        source = next(
            (slot for slot, change in counts if isinstance(change, Const) and change.value < 0), None
        )
        if source is None:
            yield None, [channel]
        else:
            exits[source].append(channel)
    yield from exits.items()


def _over_places(roots: Sequence[Expr], columns: Sequence[int]) -> list[Expr]:
    """Makes each `Coefficient` stand for a place among the columns, and writes sums of slots out."""
    places = {column: Coefficient(place) for place, column in enumerate(columns)}

    def leaf(node: Expr) -> Expr:
        if isinstance(node, Amount):
            return total(places[slot] for slot in node.slots)
        return places[node.column] if isinstance(node, Coefficient) else node

    known: dict[Expr, Expr] = {}
    return [rewrite(each, leaf, known) for each in roots]


def _generate(formulas: Sequence[Expr]) -> NativeFunction:
    width = vector_lanes()

    def body(work: Value, results: Value) -> None:
        for lane in work.loop(LANES, width):
            own = work.at(lane)

            def leaf(node: Expr, own: Value = own) -> Value:
                return own.load(
                    VALUES + node.column * LANES if isinstance(node, Coefficient) else TIME, width
                )

            for place, value in enumerate(map(expression_emitter(leaf, own.load(TIME, width)), formulas)):
                results.store(lane + place * LANES, value)

    return NativeFunction(body)
