"""The rule model: a checked model that still has its agents and patterns. Back ends see no syntax."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.dates import Calendar
from epika.compiler.ir.expr import ONE, Expr, Var, arguments_of, leaves, rewrite
from epika.compiler.ir.links import Cause, Link
from epika.compiler.ir.patterns import AgentType, Count, Edge, Embeddings, Pattern, Rewrite, Species, Store
from epika.compiler.ir.study import STANDARD_MEASURES, Measure, Observation, Prior
from epika.compiler.ir.timeline import Entry, Sample
from epika.compiler.ir.times import snap
from epika.dsl.diagnostics import Diagnostic, Span

BOND = "a bond"
OUTCOMES_HINT = "to split by weight, write one rule with outcomes: P(x{e / a: p, i: 1 - p})"

# ---- Leaves of expressions, beside Const, Var, Time, EndTime and Count


@dataclass(frozen=True)
class Token(Expr):
    name: str


@dataclass(frozen=True)
class Events(Expr):
    """Kappa's `[E]`: the firings of all rules so far."""


STATE_LEAVES = (Count, Embeddings, Token, Events)
"""The leaves that a firing can change, and that a rate or a condition may read."""


@dataclass(frozen=True)
class Fired(Expr):
    """The firings of the rules called `rule`: all so far, or those in the `last` stretch of time.

    It may be used only in outputs, and in timeline entries that act at set times.
    """

    rule: str
    last: float | None = None
    pattern: Pattern | None = None
    """If given, a firing counts only if its agent at `place` matches: before it, or once it is created."""
    place: int = 0

    @property
    def so_far(self) -> Fired:
        """The running total, which is what a method counts."""
        return Fired(self.rule, None, self.pattern, self.place)

    @property
    def has_window(self) -> bool:
        return self.last is not None

    def window_starts(self, times: Floats) -> Floats:
        """Returns the time from which the firings count, at each of some times."""
        assert self.last is not None
        return snap(times - self.last, times)

    def tests_on(self, rewrite: Rewrite) -> Pattern | bool:
        """Says whether a firing of one of the rule's rewrites counts, or which pattern decides that."""
        if self.pattern and self.place >= len(rewrite.parts):
            return self.pattern.matches(rewrite.created[self.place - len(rewrite.parts)])
        return self.pattern or True


@dataclass(frozen=True)
class Incidence(Fired):
    """The firings since the previous row. It may be used only in a `%data`.

    The first row covers as long a time as the second. A time that is not a row has their usual spacing.
    """

    rows: tuple[float, ...] = ()
    """The times of the data's rows. With none, the rows are those of the output."""

    @property
    def has_window(self) -> bool:
        return True

    def window_starts(self, times: Floats) -> Floats:
        rows = np.array(self.rows) if self.rows else times
        gaps = np.diff(rows)
        previous = np.append(snap(rows[:1] - gaps[:1], rows[1:2]), rows[:-1])
        places = np.searchsorted(rows, times).clip(max=len(rows) - 1)
        usual = np.sort(gaps)[(len(gaps) - 1) // 2]
        return np.where(rows[places] == times, previous[places], snap(times - usual, times))


@dataclass(frozen=True, eq=False)
class Series(Expr):
    """The present value of a series. Beyond its ends, it keeps its first and last value."""

    name: str
    times: tuple[float, ...]
    values: tuple[float, ...]
    linear: bool

    @cached_property
    def arrays(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        return snap(np.array(self.times)), np.array(self.values)


# ---- Statements


@dataclass(frozen=True, eq=False)
class Variable:
    """A `%var`, an `%obs`, or a `%plot` of an expression.

    `follows` is the EXPR of `%mod: [true] do $UPDATE v EXPR; repeat [true]`. It takes the formula's
    place everywhere but in `%init`.
    """

    name: str
    formula: Expr
    span: Span
    follows: Expr | None = None


class Strata(NamedTuple):
    """The indices of an indexed observable or outcome."""

    axes: tuple[str, ...]
    """A name for each index: that of its set, or else of its site, or else its own."""
    members: tuple[tuple[str | int, ...], ...]
    """The values of each index."""
    names: tuple[str, ...]
    """The full name at each combination of members. The last index changes fastest."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.members))


@dataclass(frozen=True, eq=False)
class Data:
    """A `%data`, with an observation for each member."""

    members: tuple[Observation, ...]
    strata: Strata | None
    times: tuple[float, ...]
    """Those of the file's rows, in order."""
    unread: tuple[Diagnostic, ...] = ()
    """If it has no file that could be opened, the error to give when one is needed."""

    def arguments(self, member: Observation) -> tuple[Expr, ...]:
        """Returns a member's arguments, in which each `Incidence` follows the file's rows."""
        return tuple(rewrite(each, self._with_rows) for each in member.arguments)

    def _with_rows(self, leaf: Expr) -> Expr:
        return replace(leaf, rows=self.times) if isinstance(leaf, Incidence) else leaf


@dataclass(frozen=True)
class Delay:
    """A waiting time. Its arguments are a mean and an sd, with three exceptions.

    `fixed` takes the time, `erlang` the mean and the stages, and `uniform` the two ends.
    """

    distribution: Literal["fixed", "erlang", "gamma", "lognormal", "weibull", "uniform"]
    arguments: tuple[Expr, ...]


class UnaryRate(NamedTuple):
    """The rate of a rule with two connected components, for a match whose components lie in one complex.

    It replaces the rule's own rate if a path of at most `radius` bonds, in the state before the firing, leads
    from any agent of one component to any agent of the other. Every other match has the rule's own rate, even
    within one complex. A match is of distinct agents under either rate, and symmetric matches each count.
    The radius is a whole number from 1 up, or infinite. A rule's `chance` is a factor of both rates.
    """

    rate: Expr
    radius: float = math.inf


@dataclass(frozen=True)
class Instance:
    """A rule with each bound name given a value. `bindings` pairs the names with the values' labels."""

    rewrite: Rewrite
    rate: Expr | Delay
    bindings: tuple[tuple[str, str], ...] = ()
    chance: Expr = ONE
    """The chance that each match fires. In a rule with a rate, it is a factor of the rate instead."""
    times: Expr | None = None
    """How many tries each match has. Parts marked `any` are chosen anew for each."""
    priority: float | None = None
    """If given, the rule's instances share one total rate, which goes to the highest that have a match."""
    unary: UnaryRate | None = None

    @property
    def restarts(self) -> bool:
        """Whether the clock of an "after" rule starts again if its agent still matches after a firing."""
        return len(self.rewrite.parts) == 1 and self.chance == ONE and self.times is None


@dataclass(frozen=True, eq=False)
class Rule:
    """One direction of a written rule. Its instances have a `Delay` if and only if the timing is "after".

    Each instance with no priority has a "total" rate of its own. `name` is None if the user gave none. The
    reverse of 'r' is called 'r_op', as in KaSim.
    """

    name: str | None
    timing: Literal["each", "total", "after", "every", "step", "on", "start"]
    """The clock of "after" and "every" is that of part 0; the rate of "every" is its period.
    A "step" rule has its turn at each tick of the model's clock, an "on" rule after each firing of one of its
    `causes`, and a "start" rule once before time begins; their rate is unused."""
    instances: tuple[Instance, ...]
    span: Span
    causes: tuple[Cause, ...] = ()
    depth: Expr | None = None
    """The rule does not fire if this many firings of rules with a depth have led up to it."""

    @property
    def picked_evenly(self) -> bool:
        """Whether it follows KaSim in competing with other instant rules, as a rule in a Kappa file does.

        An instance then weighs 1 while it has a match, times the chance that independent picks for its
        connected components are distinct agents. Otherwise it weighs its number of matches.
        """
        return self.span.source.is_kappa

    @property
    def title(self) -> str:
        return f"rule '{self.name}'" if self.name else f"the rule on line {self.span.line}"


@dataclass(frozen=True, eq=False)
class Init:
    """Creates `amount` of each agent and token listed. The amount depends on no count."""

    amount: Expr
    agents: tuple[Species, ...]
    tokens: tuple[str, ...]
    span: Span
    edges: tuple[Edge, ...] = ()
    stores: tuple[Store, ...] = ()
    aged: Expr | None = None
    """How long each agent has been in its state at the start."""
    samples: tuple[Sample, ...] = ()
    """The draws that the amount reads, in the order in which to make them."""


@dataclass(frozen=True, eq=False)
class RuleModel:
    """A checked model. Values that were set before compiling are already the formulas of their variables."""

    name: str
    agent_types: tuple[AgentType, ...]
    tokens: tuple[str, ...]
    variables: Mapping[str, Variable]
    """Each comes after those that its formula uses. Table entries are written in place, and not listed."""
    observables: tuple[str, ...]
    """Keys of `variables`, in the order declared."""
    rules: tuple[Rule, ...]
    inits: tuple[Init, ...]
    entries: tuple[Entry, ...]
    """The entries of `%mod`, `%timeline` and every scenario, with those that always apply first."""
    scenarios: tuple[str, ...]
    """The names of the scenarios, other than `baseline`."""
    infected: tuple[Pattern, ...]
    start: datetime.date | None
    until: Expr | None
    structural: frozenset[str]
    """Variables whose value shaped this model, however indirectly. Another value needs another compile."""
    digest: str
    """SHA-256, in hex, of the model's text and data."""
    warnings: tuple[Diagnostic, ...]
    links: tuple[Link, ...] = ()
    clock: float | None = None
    individual: tuple[tuple[str, Span], ...] = ()
    """The constructs that make `agents` the default method, such as "a link", each with its place."""
    time_unit: str | None = None
    """The unit that `%time` names."""
    priors: Mapping[str, Prior] = field(default_factory=dict)
    """By variable. Each comes after those that its arguments depend on."""
    outcomes: Mapping[str, Expr] = field(default_factory=dict)
    """The formula of each `%outcome`, over measures and the values that variables are declared with."""
    strata: Mapping[str, Strata] = field(default_factory=dict)
    """Each indexed variable that has a member among the observables, by its name without indices."""
    outcome_strata: Mapping[str, Strata] = field(default_factory=dict)
    data: Mapping[str, Data] = field(default_factory=dict)

    def declared_operands(self, node: Expr) -> Sequence[Expr]:
        """Returns a node's arguments, or the formula that a variable is declared with."""
        return (self.variables[node.name].formula,) if isinstance(node, Var) else arguments_of(node)

    @cached_property
    def observations(self) -> list[Observation]:
        """The members of every `%data`."""
        return [member for each in self.data.values() for member in each.members]

    @cached_property
    def last_observed(self) -> float:
        """The time of the latest value in the data."""
        rows = (
            zip(data.times, each.values, strict=True) for data in self.data.values() for each in data.members
        )
        return max((time for each in rows for time, value in each if not np.isnan(value)), default=0.0)

    @cached_property
    def compared(self) -> Mapping[str, Expr]:
        """The outcomes. With none, each observable's peak, peak time and final value stand in."""
        return self.outcomes or {
            f"{kind}({name})": Measure(kind, Var(name))
            for name in self.observables
            for kind in STANDARD_MEASURES
        }

    @cached_property
    def measures(self) -> list[Measure]:
        """The measures that `compared` reads."""
        return [leaf for leaf in leaves(self.compared.values()) if isinstance(leaf, Measure)]

    @property
    def calendar(self) -> Calendar | None:
        return Calendar(self.start, self.time_unit or "days") if self.start else None

    @property
    def time_note(self) -> str:
        """A sentence that says what the times mean, or nothing if the model does not say."""
        unit = "years of 365.25 days" if self.time_unit == "years" else self.time_unit or "days"
        if self.start:
            return f"Time is in {unit} from {self.start}."
        return f"Time is in {unit}." if self.time_unit else ""

    @property
    def has_bonds(self) -> bool:
        return any(what == BOND for what, _ in self.individual)

    @property
    def uncounted(self) -> list[tuple[str, Span]]:
        """The constructs of `individual` that counts cannot hold. They can hold bonds, in complexes."""
        return [each for each in self.individual if each[0] != BOND]

    @staticmethod
    def instead_of(what: str, otherwise: str) -> str:
        """Returns the hint for a construct of `individual`, which shows how counts can say it if they can."""
        return f"{OUTCOMES_HINT} after D; or {otherwise}" if what == "'after' with 'chance'" else otherwise

    def entries_of(self, scenario: str | None) -> tuple[Entry, ...]:
        """Returns the entries that always apply, and then those of a scenario, or of each part of `a+b`."""
        chosen = (None, *(self.parts_of(scenario) if scenario else ()))
        return tuple(entry for name in chosen for entry in self.entries if entry.scenario == name)

    def parts_of(self, scenario: str) -> list[str]:
        """Splits a name such as `a+b` into scenarios. A declared name is not split."""
        return [scenario] if scenario in self.scenarios else [each.strip() for each in scenario.split("+")]
