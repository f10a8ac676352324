"""The state that the front end shares while it checks one model, and the scopes of bound names.

A bound name, such as `u` in `P(a{=u})`, runs over a set. Its statement has one instance for each value.
A declared name may be used before its declaration, so each is resolved when it is first needed.
"""

from __future__ import annotations

import hashlib
import itertools
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Protocol, TypeVar

from epika.compiler.front.declarations import Declarations
from epika.compiler.front.dependence import Role
from epika.compiler.front.kappa_numbers import KappaNumbers
from epika.compiler.ir.dates import TIME_UNITS, Calendar
from epika.compiler.ir.expr import Expr
from epika.dsl import limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, EpikaError, Report, Span, error, listing, suggest

Member = int | str
"""A whole number of a range, or a label."""

_WHOLE = re.compile(r"-?\d{1,16}", re.ASCII)
_DECIMAL = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


@dataclass(frozen=True, eq=False)
class Members:
    """A set, a range or a site's states. `span` is where it was declared."""

    values: range | tuple[str, ...]
    span: Span

    def __len__(self) -> int:
        return len(self.values)

    @property
    def numeric(self) -> bool:
        return isinstance(self.values, range)

    @cached_property
    def all_numbers(self) -> bool:
        return self.numeric or all(as_number(member) is not None for member in self.values)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {str(label): position for position, label in enumerate(self.values)}

    def position(self, member: Member) -> int | None:
        if not isinstance(self.values, range):
            return self._positions.get(str(member))
        if isinstance(member, str) and not _WHOLE.fullmatch(member):
            return None
        return int(member) - self.values.start if int(member) in self.values else None

    def shared_with(self, other: Members) -> Members:
        mine, theirs = self.values, other.values
        if other is self:
            return self
        if isinstance(mine, range) and isinstance(theirs, range):
            return Members(range(max(mine.start, theirs.start), min(mine.stop, theirs.stop)), self.span)
        if isinstance(mine, range):
            return other.shared_with(self)
        return Members(tuple(each for each in mine if other.position(each) is not None), self.span)

    def hint(self, missing: Member) -> str:
        """Make a hint that lists the members, or suggests the one nearest to `missing`."""
        values, where = self.values, f"declared on line {self.span.line}"
        if isinstance(values, range):
            return f"{where}: {values.start}..{values.stop - 1}"
        near = suggest(str(missing), values) if len(values) > 12 else ""
        return near or f"{where}: {listing(values)}"


class Bound(NamedTuple):
    """A bound name's value in one instance, and the members that the name runs over."""

    member: Member
    among: Members


Scope = Mapping[str, Bound]
"""The bound names in force. They differ from one instance of a statement to the next."""


def all_scopes(ranges: Mapping[str, Members], outer: Scope) -> Iterator[Scope]:
    """Yield `outer` extended by each combination of the names' values, the last name varying fastest."""
    if all(ranges.values()):
        choices = [[Bound(member, members) for member in members.values] for members in ranges.values()]
        for chosen in itertools.product(*choices):
            yield {**outer, **dict(zip(ranges, chosen, strict=True))}


def as_number(member: Member) -> float | None:
    return float(member) if isinstance(member, int) or _DECIMAL.fullmatch(member) else None


def full_name(name: str, members: Iterable[Member]) -> str:
    """Spell a variable with its indices: `v`, `v[child]` or `m[child,adult]`."""
    indices = ",".join(map(str, members))
    return f"{name}[{indices}]" if indices else name


def canonical_name(name: str) -> str:
    """Remove quotes and spaces from a user's spelling: `m['0-4', adult]` becomes `m[0-4,adult]`."""
    head, bracket, indices = name.strip().removesuffix("]").partition("[")
    members = [each.strip().strip("'") for each in indices.split(",")]
    return full_name(head.strip().strip("'"), members) if bracket else name.strip().strip("'")


_T = TypeVar("_T")


class Definition(NamedTuple):
    """One variable: its statement, and the values of its indices if the statement is indexed."""

    statement: s.Variable
    scope: Scope


class MatchEnvironment(Protocol):
    """Translates the parts of an expression that have a value only for one match of a rule."""

    def number(self, name: str) -> Expr | None:
        """Return the agent attribute that is bound to `name`, if any."""

    def call(self, node: s.Call, scope: Scope) -> Expr:
        """Translate `since`, `cdf` or a random draw."""


class Context:
    def __init__(
        self,
        declared: Declarations,
        settings: Mapping[str, float],
        report: Report,
        translate: Callable[[Context, s.Expression, Scope], Expr],
    ) -> None:
        self.declared, self.settings, self.report = declared, settings, report
        self.translate = partial(translate, self)
        self.names_in = cache(s.references)
        self._given = {canonical_name(name): value for name, value in settings.items()}
        self.time_unit = next(
            (node.unit.text for node in declared.all(s.TimeUnit) if node.unit.text in TIME_UNITS), None
        )
        calendars = (Calendar(node.date, self.time_unit or "days") for node in declared.all(s.Start))
        self.calendar = next(calendars, None)
        self.kappa = KappaNumbers(declared)
        self.definitions: dict[str, Definition] = {}
        self.formulas: dict[str, Expr] = {}
        """In topological order: each formula comes after those that it uses."""
        self.failed: dict[str, EpikaError] = {}
        self.constants: dict[Expr, Expr] = {}
        """Every expression that was evaluated at compile time, with its value."""
        self.written_out: set[str] = set()
        """Variables whose formulas were copied into a timeline entry, so that they shape the model too."""
        self.checked: set[s.Node] = set()
        """Unused expressions that have been checked for errors."""
        self.individual: dict[str, Span] = {}
        """The features that make `agents` the default method, each with its first use."""
        self.match: MatchEnvironment | None = None
        """Set while an expression of a rule is translated."""
        self.drawing = False
        """Set while an action's value or an initial amount that has a random draw is translated."""
        self.outcomes: dict[str, Expr] | None = None
        """The outcomes so far, while another's formula is translated outside its measures."""
        self.timestamps: dict[int, dict[int, int]] = {}
        """By agent type and site, the hidden attribute that holds the time of its last change."""
        self.uses: list[tuple[Expr, Role, Span]] = []
        self.working_on: Span | None = None
        self.digest = hashlib.sha256()
        self._results: dict[Hashable, Any] = {}
        self._active: dict[Hashable, str] = {}
        self._expansions = 0

    def use(self, expression: Expr, role: Role, span: Span) -> Expr:
        """Note where an expression stands, to check it once every variable's formula is known."""
        self.uses.append((expression, role, span))
        return expression

    def needs_agents(self, what: str, span: Span) -> None:
        self.individual.setdefault(what, span)

    def setting(self, name: str) -> float | None:
        """Return the value that the user set for a variable, or else for all the members of its family."""
        if not self._given:
            return None
        statement = self.definitions[name].statement
        family = statement.name.text if statement.binders else name.partition("[")[0]
        if not statement.binders and family in self.declared.values:
            family = name
        return self._given.get(canonical_name(name), self._given.get(canonical_name(family)))

    def once(self, purpose: str, name: s.Name, make: Callable[[], _T]) -> _T:
        """Memoise the result or the error of `make`, and report a definition that depends on itself."""
        key = (purpose, name.text)
        if key not in self._results:
            if key in self._active:
                raise cycle_error(list(self._active.values())[list(self._active).index(key) :], name.span)
            self._active[key], self.working_on = name.text, name.span
            try:
                self._results[key] = make()
            except EpikaError as failure:
                self._results[key] = failure
            finally:
                del self._active[key]
        result = self._results[key]
        if isinstance(result, EpikaError):
            raise EpikaError(*result.diagnostics)
        return result

    def shared(self, node: Hashable, scope: Scope, make: Callable[[], _T]) -> _T:
        """Memoise `make` across the instances of a statement that agree on the names that `node` uses."""
        if not scope or self.drawing:
            return make()
        names = self.names_in(node)
        key = (node, *[bound.member for name, bound in scope.items() if name in names])
        if key not in self._results:
            self._results[key] = make()
        return self._results[key]

    def expand(self, size: int, what: str, span: Span, copies: int = 1) -> None:
        """Check the size limits before making `size` items, in a loop that will run `copies` times."""
        hint = "use smaller sets or fewer bound names"
        limits.check(size * copies, limits.EXPANSIONS, what, span, hint)
        self._expansions += size
        limits.check(self._expansions, limits.MODEL_EXPANSIONS, "expanded statements and terms", span, hint)

    def add_to_digest(self, content: object) -> None:
        """Makes the model's digest depend on `content`."""
        self.digest.update(ascii(content).encode())


def cycle_error(names: Sequence[str], span: Span) -> EpikaError:
    shown = names if len(names) <= 12 else [*names[:6], "...", *names[-3:]]
    cycle = " -> ".join([*shown, names[0]])
    return error(Code.CIRCULAR, f"'{names[0]}' depends on itself: {cycle}", span)
