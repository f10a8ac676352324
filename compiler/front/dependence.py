"""Checks that each expression depends only on what is allowed where it stands, and finds following variables.

A following variable always equals an expression: `%mod: [true] do $UPDATE v EXPR; repeat [true]`.
This runs before there is a rule model, and on broken ones, where `analysis.dependence` cannot look.
"""

import functools
import graphlib
import operator
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import NamedTuple

from epika.compiler.analysis.dependence import assignments
from epika.compiler.ir.expr import ONE, EndTime, Expr, Time, Var, fold, leaves
from epika.compiler.ir.links import within
from epika.compiler.ir.model import Events, Fired, Incidence, Series, Token
from epika.compiler.ir.patterns import Count, Embeddings
from epika.compiler.ir.timeline import Assign, Entry, While
from epika.dsl.diagnostics import Code, EpikaError, Span, error


@dataclass(frozen=True)
class KaSimOnly(Expr):
    """`[E-]` or `[Tsim]`, which measure KaSim's own work. They never reach the rule model."""


class DependsOn(Flag):
    NOTHING = 0
    STATE = auto()
    TIME = auto()
    END = auto()
    FIRINGS = auto()
    KASIM = auto()


_LEAVES: dict[type, DependsOn] = dict.fromkeys((Count, Embeddings, Token, Events), DependsOn.STATE)
_LEAVES |= {Time: DependsOn.TIME, Series: DependsOn.TIME, EndTime: DependsOn.END}
_LEAVES |= {Fired: DependsOn.FIRINGS, Incidence: DependsOn.FIRINGS, KaSimOnly: DependsOn.KASIM}
_WORDS = {DependsOn.STATE: "the state", DependsOn.TIME: "time", DependsOn.END: "[Tmax]"}


class Role(NamedTuple):
    """Where an expression stands. With `at_start`, a following variable has its declared formula there."""

    title: str
    refused: DependsOn
    at_start: bool = False


OUTPUT = Role("an observable", DependsOn.KASIM)
DYNAMICS = Role("the dynamics", DependsOn.KASIM | DependsOn.FIRINGS)
POLICY = Role("an entry at set times", DependsOn.KASIM)
INITIAL = Role("an initial amount", DYNAMICS.refused | DependsOn.STATE, at_start=True)
DECLARED = Role("a following variable's formula", DependsOn.KASIM, at_start=True)
DELAY = Role("a delay", DYNAMICS.refused | DependsOn.STATE | DependsOn.TIME)
END = Role("%until", DELAY.refused | DependsOn.END)


def variables_in(expression: Expr) -> list[str]:
    return [leaf.name for leaf in leaves([expression]) if isinstance(leaf, Var)]


def dependence_through(formulas: Mapping[str, Expr]) -> Callable[[Expr], DependsOn]:
    """Make a function that finds what an expression depends on. A variable with no formula has an error."""

    def children(node: Expr) -> Sequence[Expr]:
        return (formulas[node.name],) if isinstance(node, Var) and node.name in formulas else within(node)

    def visit(node: Expr, below: list[DependsOn]) -> DependsOn:
        return functools.reduce(operator.or_, set(below), _LEAVES.get(type(node), DependsOn.NOTHING))

    return functools.partial(fold, visit=visit, known={}, children=children)


def refusal(found: DependsOn, role: Role, span: Span) -> EpikaError:
    if DependsOn.KASIM in found:
        return error(Code.UNSUPPORTED, "this depends on [E-] or [Tsim], which only KaSim can count", span)
    if DependsOn.FIRINGS in found:
        hint = (
            "test it at set times, as in every 1 if fired('rule', last=7) > 50: ..., "
            "or copy it, as in every 1: v = fired('rule', last=7); for a running total, use a token: | 1 T"
        )
        message = (
            "this depends on fired(...), which is only for observables, and for 'at' and 'every' entries"
        )
        return error(Code.OUTPUT_ONLY, message, span, hint)
    what = " or on ".join(_WORDS[each] for each in found)
    return error(Code.NOT_CONSTANT, f"{role.title} cannot depend on {what}", span)


def split_followers(
    entries: Sequence[Entry], formulas: Mapping[str, Expr]
) -> tuple[dict[str, Expr], list[Entry]]:
    """Return the expression of each following variable, and the entries that are left."""
    writers = Counter(action.variable for action in assignments(entries))
    candidates = {
        action.variable: (action.value, entry)
        for entry in entries
        if _only_follows(entry, writers)
        for action in assignments([entry])
    }
    while candidates:
        follows = {name: value for name, (value, _) in candidates.items()}
        cycle = _cycle({**formulas, **follows})
        if not cycle:
            taken = {entry for _, entry in candidates.values()}
            return follows, [entry for entry in entries if entry not in taken]
        # A variable that depends on itself must be updated at each event, with the rest of its entry.
        stepwise = {candidates[name][1] for name in cycle if name in candidates}
        candidates = {name: each for name, each in candidates.items() if each[1] not in stepwise}
    return {}, list(entries)


def _only_follows(entry: Entry, writers: Mapping[str, int]) -> bool:
    """Whether the entry only defines following variables. Reading its own writes would lag by one event."""
    if entry.trigger != While(ONE, ONE):
        return False
    read: set[str] = set()
    for action in entry.actions:
        if not isinstance(action, Assign) or writers[action.variable] > 1:
            return False
        read.update(variables_in(action.value))
        if action.variable in read:
            return False
    return True


def _cycle(formulas: Mapping[str, Expr]) -> list[str]:
    try:
        graphlib.TopologicalSorter({name: variables_in(value) for name, value in formulas.items()}).prepare()
    except graphlib.CycleError as found:
        return found.args[1]
    return []
