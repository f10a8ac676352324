"""The order in which KaSim runs the `%mod` statements of a `.ka` file that are due at one moment."""

from collections.abc import Sequence
from typing import NamedTuple

from epika.compiler.analysis.dependence import assignments, below, reached, variables_in
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import TIME, Expr, Var, fold
from epika.compiler.ir.model import STATE_LEAVES, RuleModel
from epika.compiler.ir.timeline import Entry, When, While

_Path = tuple[int, ...]
_STATEMENTS = 1 << 40
"""A place in the search that is after that of every variable."""


class KasimOrder(NamedTuple):
    """At the start, statements run as written. Later, `early` go before the alarms, and `late` after them."""

    early: list[Entry]
    """Those whose conditions a change of the state or of a variable makes true, in order of priority."""
    late: list[Entry]
    """Those that wait for a time. KaSim tests them at the event after it."""
    may_start: list[Entry]
    """Those of `early` whose conditions may hold at the start."""


def is_mod(entry: Entry) -> bool:
    """Tests whether an entry is a `%mod` of a `.ka` file."""
    return entry.span.source.is_kappa and entry.span.text.startswith("%mod")


def kasim_order(model: RuleModel, entries: Sequence[Entry]) -> KasimOrder:
    """KaSim lists the conditions to test by a search from what changed, and then runs that list backwards.

    The search goes depth first through variables in the order declared, and then through statements in the
    order written. What an `$UPDATE` makes true goes to the front of the list. This order is the one
    that KaSim has if an event changes every count that the conditions read.
    """
    mods = list(filter(is_mod, entries))
    assigned = {action.variable for action in assignments(entries)}
    known: dict[Expr, _Path | None] = {}

    def last_path(node: Expr, paths: list[_Path | None]) -> _Path | None:
        """Returns the places of the variables through which the search last reaches a node, if it does."""
        if isinstance(node, STATE_LEAVES):
            return ()
        found = [each for each in paths if each is not None]
        if not found:
            return None
        path = max(found, key=lambda each: (*each, _STATEMENTS))
        return (*path, model.variables[node.name].span.start) if isinstance(node, Var) else path

    ranks: dict[Entry, _Path] = {}
    late, may_start = [], []
    for number, entry in enumerate(mods if len(mods) > 1 else ()):
        if not isinstance(entry.trigger, When | While):
            continue
        condition = entry.trigger.condition
        path = fold(condition, last_path, known, lambda node: below(model, node))
        waits = evaluate(model, condition) == 0
        if path is not None:
            ranks[entry] = (*path, _STATEMENTS + number)
        elif TIME in reached(model, [condition]):
            late += [entry] if waits else []
        elif not assigned.isdisjoint(variables_in(model, [condition])):
            ranks[entry] = (2 * _STATEMENTS, number)
        if entry in ranks and not waits:
            may_start.append(entry)
    return KasimOrder(sorted(ranks, key=ranks.__getitem__, reverse=True), late, may_start)
