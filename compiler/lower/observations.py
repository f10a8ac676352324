"""Lays a model's data out in the order of time, as the terms of a log-likelihood.

A run makes a *stop* at each time at which it is observed, or at which a window of firings begins. At the
second kind it notes a counter in a *cell* of its memory, which is used again once that window has ended.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import at_times
from epika.compiler.ir.expr import ZERO, Amount, Coefficient, Const, Expr, rewrite
from epika.compiler.ir.model import Fired
from epika.compiler.ir.study import ARGUMENTS
from epika.compiler.lower.layout import Layout

GIVEN = -1
"""Stands in `Terms.cells` for an input that depends on the time alone."""


@dataclass(frozen=True, eq=False)
class Terms:
    """The arrays from `members` on have an item for each value of the data, in the order of time."""

    arguments: list[list[Expr]]
    """The `ARGUMENTS` of each observation. Its input k is the column `first_input + k`."""
    first_input: int
    times: Floats
    starts: Ints
    """For each stop, its first term and its first note. The next row has their ends."""
    notes: Ints
    """Rows of a cell, and the slot that is copied into it."""
    memory: int
    """The number of cells. The first is always zero."""
    members: Ints
    rows: Ints
    values: Floats
    cells: Ints
    """For each input, the cell that it comes from."""
    given: Floats


def lower_observations(layout: Layout, counter: Callable[[Fired], int], first_input: int) -> Terms:
    arguments, inputs, terms = [], list[list[Expr]](), list[tuple[float, int, int, float]]()
    members = [(data, member) for data in layout.model.data.values() for member in data.members]
    for number, (data, member) in enumerate(members):
        read: dict[Expr, int] = {}

        def place(leaf: Expr, read: dict[Expr, int] = read) -> Expr:
            if isinstance(leaf, Const | Amount | Coefficient):
                return leaf
            if isinstance(leaf, Fired) and not leaf.has_window:
                return Amount((counter(leaf),))
            column = Coefficient(first_input + read.setdefault(leaf, len(read)))
            return Amount((counter(leaf),)) - column if isinstance(leaf, Fired) else column

        own = [rewrite(layout.live(each), place) for each in data.arguments(member)]
        arguments.append(own + [ZERO] * (ARGUMENTS - len(own)))
        inputs.append(list(read))
        rows = enumerate(zip(data.times, member.values, strict=True))
        terms += [(time, number, row, value) for row, (time, value) in rows if not math.isnan(value)]
    when, owners, places, values = np.array(sorted(terms)).reshape(-1, 4).T
    cells = np.full((len(terms), max(map(len, inputs))), GIVEN)
    given = np.zeros(cells.shape)
    readers: dict[tuple[float, int], list[tuple[int, int]]] = defaultdict(list)
    for number, own_inputs in enumerate(inputs):
        own_terms = np.flatnonzero(owners == number)
        for column, leaf in enumerate(own_inputs):
            if not isinstance(leaf, Fired):
                given[own_terms, column] = at_times(leaf, when[own_terms])
                continue
            for term, start in zip(
                own_terms.tolist(), leaf.window_starts(when[own_terms]).tolist(), strict=True
            ):
                cells[term, column] = 0
                if start >= 0:
                    readers[start, counter(leaf)].append((term, column))
    notes, memory = [], 1
    in_use: list[tuple[float, int]] = []
    for (start, slot), uses in sorted(readers.items()):
        # The terms of a stop come before its notes, so a cell that they read is free for those.
        if in_use and in_use[0][0] <= start:
            cell = heapq.heappop(in_use)[1]
        else:
            cell, memory = memory, memory + 1
        heapq.heappush(in_use, (max(when[term] for term, _ in uses), cell))
        cells[tuple(np.array(uses).T)] = cell
        notes.append((start, cell, slot))
    noted = np.array(notes).reshape(-1, 3)
    times = np.union1d(when, noted[:, 0])
    ends = np.append(times, np.inf)
    return Terms(
        arguments,
        first_input,
        times,
        np.column_stack([np.searchsorted(when, ends), np.searchsorted(noted[:, 0], ends)]),
        noted[:, 1:].astype(np.int64),
        memory,
        owners.astype(np.int64),
        places.astype(np.int64),
        values.copy(),
        cells,
        given,
    )
