"""What an expression may depend on, given where it stands."""

from collections.abc import Mapping, Sequence
from enum import Flag, auto
from typing import NamedTuple

from epika.compiler.front.expressions import KaSimOnly
from epika.compiler.ir.expr import EndTime, Expr, Time, Var, fold
from epika.compiler.ir.links import Embeddings, within
from epika.compiler.ir.model import Events, Fired, Series, Token
from epika.compiler.ir.patterns import Count
from epika.dsl.diagnostics import Code, EpikaError, Report, Span, error


class On(Flag):
    NOTHING = 0
    STATE = auto()
    TIME = auto()
    END = auto()
    FIRINGS = auto()
    KASIM = auto()


_LEAVES: dict[type, On] = {
    Count: On.STATE,
    Embeddings: On.STATE,
    Token: On.STATE,
    Events: On.STATE,
    Time: On.TIME,
    Series: On.TIME,
    EndTime: On.END,
    Fired: On.FIRINGS,
    KaSimOnly: On.KASIM,
}
_WORDS = {On.STATE: "the state", On.TIME: "time", On.END: "[Tmax]"}


class Role(NamedTuple):
    """`at_start` is for what sees a following variable's declared value."""

    title: str
    refused: On
    at_start: bool = False


OUTPUT = Role("an observable", On.KASIM)
DYNAMICS = Role("the dynamics", On.KASIM | On.FIRINGS)
INITIAL = Role("an initial amount", DYNAMICS.refused | On.STATE, at_start=True)
DECLARED = Role("a following variable's formula", On.KASIM, at_start=True)
DELAY = Role("a delay", DYNAMICS.refused | On.STATE | On.TIME)
END = Role("%until", DELAY.refused | On.END)


class Dependence:
    """Looks through variables, by the formulas given. One with no formula has been reported already."""

    def __init__(self, formulas: Mapping[str, Expr]) -> None:
        self._formulas = formulas
        self._known: dict[Expr, On] = {}

    def of(self, expression: Expr) -> On:
        return fold(expression, self._visit, self._known, self._children)

    def _children(self, node: Expr) -> Sequence[Expr]:
        if isinstance(node, Var) and node.name in self._formulas:
            return (self._formulas[node.name],)
        return within(node)

    @staticmethod
    def _visit(node: Expr, below: list[On]) -> On:
        found = _LEAVES.get(type(node), On.NOTHING)
        for each in below:
            if each is not found and each is not On.NOTHING:
                found |= each
        return found


class Uses:
    """Expressions with their roles, kept until every variable's formula is known."""

    def __init__(self) -> None:
        self._uses: list[tuple[Expr, Role, Span]] = []

    def add(self, expression: Expr, role: Role, span: Span) -> Expr:
        self._uses.append((expression, role, span))
        return expression

    def check(self, at_start: Dependence, running: Dependence, report: Report) -> None:
        reported: set[Span] = set()
        for expression, role, span in self._uses:
            found = (at_start if role.at_start else running).of(expression)
            if found is not On.NOTHING and found & role.refused and span not in reported:
                reported.add(span)
                with report.attempt():
                    raise _refusal(found & role.refused, role, span)


def _refusal(found: On, role: Role, span: Span) -> EpikaError:
    if On.KASIM in found:
        return error(Code.UNSUPPORTED, "this depends on [E-] or [Tsim], which only KaSim can count", span)
    if On.FIRINGS in found:
        hint = "to count firings in the dynamics, give the rule a token: | 1 T"
        return error(
            Code.OUTPUT_ONLY, "this depends on fired(...), which is only for observables", span, hint
        )
    what = " or on ".join(_WORDS[each] for each in found)
    return error(Code.NOT_CONSTANT, f"{role.title} cannot depend on {what}", span)
