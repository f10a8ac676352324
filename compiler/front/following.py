"""Finds each `%mod: [true] do $UPDATE v EXPR; repeat [true]` that only makes `v` follow the state."""

import graphlib
from collections import Counter
from collections.abc import Mapping, Sequence

from epika.compiler.analysis.dependence import assignments
from epika.compiler.front.formulas import variables_in
from epika.compiler.ir.expr import ONE, Expr
from epika.compiler.ir.timeline import Assign, Entry, While


def split(entries: Sequence[Entry], formulas: Mapping[str, Expr]) -> tuple[dict[str, Expr], list[Entry]]:
    """What each following variable follows, and the entries that are left."""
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
        # What depends on itself has to be updated event by event, with the rest of its entry.
        stepwise = {candidates[name][1] for name in cycle if name in candidates}
        candidates = {name: each for name, each in candidates.items() if each[1] not in stepwise}
    return {}, list(entries)


def _only_follows(entry: Entry, writers: Mapping[str, int]) -> bool:
    """An update that reads what it or a later one writes sees the value of one event before."""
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
