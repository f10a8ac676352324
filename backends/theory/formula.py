"""R0 as a formula in the user's variables. The work is bounded at each step, and the answer is checked."""

from __future__ import annotations

import contextlib
import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from epika.backends.theory import linear
from epika.backends.theory.events import Events
from epika.backends.theory.fractions import Fractions, TooLarge
from epika.backends.theory.process import Offspring
from epika.backends.theory.rates import Rates
from epika.backends.theory.start import Start
from epika.backends.theory.symbols import Symbols, named_values
from epika.compiler.ir.arrays import Floats
from epika.dsl.diagnostics import EpikaError

_TYPES, _EVENTS, _NODES = 64, 400, 5_000
_LENGTH = 600
_CHECKS = 5
_PLAIN = 10_000
"""A fraction with larger parts reads better as a decimal."""

_Matrix = dict[tuple[int, int], Any]


def formula(events: Events, rates: Rates, start: Start, values: Floats, numbers: Floats) -> Any:
    """None if there is no short one. `numbers` holds R0 for each row of disease-free `values`."""
    process = events.process
    if process.size > _TYPES or process.acts.sum() > _EVENTS or rates.cost > _NODES:
        return None
    return checked(
        lambda: _radius(events, Symbols(events, rates, start, values).rates()),
        lambda point: named_values(start, values[point]),
        numbers,
    )


def checked(solve: Callable[[], Any], values: Callable[[int], dict[Any, Any]], numbers: Floats) -> Any:
    """What `solve` finds, if it is short and gives the `numbers` from the `values` of each point."""
    finite = np.flatnonzero(np.isfinite(numbers))
    if not len(finite):
        return None
    try:
        found = solve()
    except (TooLarge, ZeroDivisionError, EpikaError):
        return None
    if found is None:
        return None
    long = (each for each in found.atoms(sympy.Rational) if min(abs(each.p), each.q) > _PLAIN)
    found = found.xreplace({each: sympy.Float(each, 12) for each in long})
    if len(str(found)) > _LENGTH:
        return None
    for point in finite[np.unique(np.linspace(0, len(finite) - 1, _CHECKS).astype(int))]:
        try:
            value = found.xreplace(values(point)).evalf()
        except ValueError:  # the largest of several roots, some of them complex on the way
            return None
        if not (
            value.is_number and value.is_finite and np.isclose(complex(value), numbers[point], 1e-7, 1e-12)
        ):
            return None
    return found


def _radius(events: Events, rates: dict[int, Any]) -> Any:
    process, field = events.process, Fractions(list(rates.values()))
    exact = {event: field.of(rate) for event, rate in rates.items()}

    def entries(offspring: Offspring) -> _Matrix:
        summed: _Matrix = defaultdict(lambda: field.zero)
        for event, child, count in zip(*(each.tolist() for each in offspring), strict=True):
            place = child, int(process.parent[event])
            summed[place] = field.add(summed[place], exact[event] * int(count))
        return {place: each for place, each in summed.items() if each}

    return radius(field, entries(process.born), entries(process.moved), process.size)


def radius(field: Fractions, births: _Matrix, moves: _Matrix, size: int) -> Any:
    """Of F V^-1, or None if it has no short form."""
    terms = _next_generation(field, births, moves, size)
    rows, columns = np.array(list(terms), int).reshape(-1, 2).T
    labels = linear.classes(linear.matrix(rows, columns, np.ones(len(rows)), size))
    cyclic = sorted({labels[row] for row, column in terms if labels[row] == labels[column]})
    roots = [_root(field, terms, np.flatnonzero(labels == label).tolist()) for label in cyclic]
    if any(each is None for each in roots):
        return None
    distinct = list(dict.fromkeys(roots)) or [sympy.S.Zero]
    return distinct[0] if len(distinct) == 1 else sympy.Max(*distinct, evaluate=False)


def _next_generation(field: Fractions, births: _Matrix, moves: _Matrix, size: int) -> _Matrix:
    """F V^-1 among the types of the newborn, each entry as a list with a term for each infectious type.

    It eliminates one type at a time from V, bordered by a row for each entry of F.
    """
    rows, columns = np.array(list(moves), int).reshape(-1, 2).T
    infectious = np.isin(np.arange(size), [parent for _, parent in births])
    matters = linear.reached(linear.matrix(columns, rows, np.ones(len(rows)), size), infectious)
    born = {child for child, _ in births if matters[child]}
    table = {place: each for place, each in moves.items() if matters[list(place)].all()}
    ways = [place for place in births if place[0] in born]
    table |= {(size + way, place[1]): births[place] for way, place in enumerate(ways)}
    table |= {(child, size + child): -field.one for child in born}
    for pivot in np.flatnonzero(matters).tolist():
        diagonal = table.pop((pivot, pivot), field.zero)
        into = {place[1]: table.pop(place) for place in list(table) if place[0] == pivot}
        out = {place[0]: table.pop(place) for place in list(table) if place[1] == pivot}
        for row, leaving in out.items():
            share = field.divide(leaving, diagonal)
            for column, arriving in into.items():
                before = table.get((row, column), field.zero)
                table[row, column] = field.add(before, -field.multiply(share, arriving))
    terms: _Matrix = defaultdict(list)
    for (row, column), each in table.items():
        if each:
            terms[ways[row - size][0], column - size].append(each)
    return dict(terms)


def _shortest(field: Fractions, terms: list[Any]) -> Any:
    """A sum as one fraction, or term by term."""
    forms = []
    with contextlib.suppress(TooLarge):
        forms.append(sympy.factor_terms(sympy.Add(*map(field.tidy, terms))))
    with contextlib.suppress(TooLarge):
        forms.insert(0, field.tidy(functools.reduce(field.add, terms)))
    return min(forms, key=sympy.count_ops, default=None)


def _root(field: Fractions, terms: _Matrix, members: list[int]) -> Any:
    """Of one class, if it is a cycle or has rank 1 or 2. The caller's check finds out a higher rank."""
    if len(members) == 1:
        return _shortest(field, terms[members[0], members[0]])
    inside = {
        place: functools.reduce(field.add, each)
        for place, each in terms.items()
        if set(place) <= set(members)
    }
    trace = minors = field.zero
    if len(inside) == len(members):
        product = field.one
        for each in inside.values():
            product = field.multiply(product, each)
        return field.tidy(product) ** sympy.Rational(1, len(members))
    for place, first in enumerate(members):
        own = inside.get((first, first), field.zero)
        minors = field.add(minors, field.multiply(trace, own))
        trace = field.add(trace, own)
        for second in members[:place]:
            pair = (inside.get(each, field.zero) for each in ((first, second), (second, first)))
            minors = field.add(minors, -field.multiply(*pair))
    if not minors:
        return field.tidy(trace)
    if not trace:
        return sympy.sqrt(field.tidy(-minors))
    return field.quadratic(trace, field.add(field.multiply(trace, trace), minors * -4))
