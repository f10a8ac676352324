"""What the parts of the front end share while they check one model.

A name may be used before it is declared, so each declaration is worked out when it is first needed.
"""

import hashlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from epika.compiler.front.declarations import Declarations
from epika.compiler.front.members import Scope, plain
from epika.compiler.ir.expr import Expr
from epika.dsl import limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, EpikaError, Report, Span, error

_T = TypeVar("_T")


@dataclass(frozen=True)
class Definition:
    """One variable: its statement, and its indices if the statement stands for several."""

    statement: s.Variable
    scope: Scope


class Match(Protocol):
    def number(self, name: str) -> Expr | None:
        """The agent's number that is bound to a name."""

    def call(self, node: s.Call, scope: Scope) -> Expr:
        """`since`, `cdf` or a draw."""


class Context:
    def __init__(
        self,
        declared: Declarations,
        settings: Mapping[str, float],
        report: Report,
        translate: Callable[["Context", s.Expression, Scope], Expr],
    ) -> None:
        self.declared, self.settings, self.report = declared, settings, report
        self._translate = translate
        self._given = {plain(name): value for name, value in settings.items()}
        self.start = declared.start.date if declared.start else None
        self.kind_numbers = {name: number for number, name in enumerate(declared.agents)}
        self.definitions: dict[str, Definition] = {}
        self.formulas: dict[str, Expr] = {}
        """Each after those that it uses."""
        self.broken: dict[str, EpikaError] = {}
        self.constants: dict[Expr, Expr] = {}
        """The value of everything that has shaped the model."""
        self.checked: set[s.Node] = set()
        """Expressions that were not needed, but have been looked at for errors."""
        self.individual: dict[str, Span] = {}
        """What counts cannot hold, and where it is first used."""
        self.match: Match | None = None
        """What `since`, an agent's numbers and draws mean in the expression at hand."""
        self.stamps: dict[int, dict[int, int]] = {}
        """By kind, the number that holds when a site last changed."""
        self.working_on: Span | None = None
        self.digest = hashlib.sha256()
        self._results: dict[Hashable, Any] = {}
        self._active: dict[Hashable, str] = {}
        self._names: dict[s.Node, frozenset[str]] = {}
        self._expansions = 0

    def translate(self, node: s.Expression, scope: Scope) -> Expr:
        return self._translate(self, node, scope)

    def needs_agents(self, what: str, span: Span) -> None:
        self.individual.setdefault(what, span)

    def setting(self, name: str) -> float | None:
        """The value given for a variable, or else for its whole family."""
        if not self._given:
            return None
        statement = self.definitions[name].statement
        family = statement.name.text if statement.binders else name.partition("[")[0]
        if not statement.binders and family in self.declared.values:
            family = name
        return self._given.get(plain(name), self._given.get(plain(family)))

    def once(self, purpose: str, name: str, span: Span, make: Callable[[], _T]) -> _T:
        """The result of `make`, or its error, however often it is asked for."""
        key = (purpose, name)
        if key not in self._results:
            if key in self._active:
                raise circular(list(self._active.values())[list(self._active).index(key) :], span)
            self._active[key], self.working_on = name, span
            try:
                self._results[key] = make()
            except EpikaError as fault:
                self._results[key] = fault
            finally:
                del self._active[key]
        result = self._results[key]
        if isinstance(result, EpikaError):
            raise EpikaError(*result.diagnostics)
        return result

    def names_in(self, node: s.Node) -> frozenset[str]:
        if node not in self._names:
            self._names[node] = s.references(node)
        return self._names[node]

    def shared(self, node: s.Node, scope: Scope, make: Callable[[], _T]) -> _T:
        """`make` runs once for all the instances of a statement that agree on the names in `node`."""
        if not scope:
            return make()
        names = self.names_in(node)
        key = (node, *[bound.member for name, bound in scope.items() if name in names])
        if key not in self._results:
            self._results[key] = make()
        return self._results[key]

    def expand(self, size: int, what: str, span: Span, copies: int = 1) -> None:
        """Call before making `size` of something that will be made `copies` times."""
        hint = "use smaller sets or fewer bound names"
        limits.check(size * copies, limits.EXPANSIONS, what, span, hint)
        self._expansions += size
        limits.check(self._expansions, limits.MODEL_EXPANSIONS, "expanded statements and terms", span, hint)

    def note(self, content: object) -> None:
        """Makes the model's digest depend on `content`."""
        self.digest.update(ascii(content).encode())


def circular(names: Sequence[str], span: Span) -> EpikaError:
    shown = names if len(names) <= 12 else [*names[:6], "...", *names[-3:]]
    cycle = " -> ".join([*shown, names[0]])
    return error(Code.CIRCULAR, f"'{names[0]}' depends on itself: {cycle}", span)
