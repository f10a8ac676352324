"""The rule model: a checked model that still has its agents and patterns. Back ends see no syntax."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from epika.compiler.ir.expr import ONE, Expr
from epika.compiler.ir.links import Cause, Link
from epika.compiler.ir.patterns import AgentType, Edge, Pattern, Rewrite, Species, Store
from epika.compiler.ir.timeline import Entry
from epika.compiler.ir.times import snap
from epika.dsl.diagnostics import Diagnostic, Span

# ---- Leaves of expressions, beside Const, Var, Time, EndTime and Count


@dataclass(frozen=True)
class Token(Expr):
    name: str


@dataclass(frozen=True)
class Events(Expr):
    """Kappa's `[E]`: the firings of all rules so far."""


@dataclass(frozen=True)
class Fired(Expr):
    """Firings of the rules called `rule`: all so far, or those in the `last` stretch of time. Output only."""

    rule: str
    last: float | None = None


@dataclass(frozen=True, eq=False)
class Series(Expr):
    """A series' value now. Its times rise; it keeps its first and last value beyond its ends."""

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


@dataclass(frozen=True)
class Delay:
    """Arguments: fixed (time), erlang (mean, stages), uniform (low, high), and else (mean, sd)."""

    distribution: Literal["fixed", "erlang", "gamma", "lognormal", "weibull", "uniform"]
    arguments: tuple[Expr, ...]


@dataclass(frozen=True)
class Instance:
    """A rule with each bound name given a value. `bindings` pairs the names with the values' labels."""

    rewrite: Rewrite
    rate: Expr | Delay
    bindings: tuple[tuple[str, str], ...] = ()
    chance: Expr = ONE
    """Of firing, for each match. With a rate, the chance is a factor of the rate instead."""
    times: Expr | None = None
    """How many tries each match has. Parts marked `any` are chosen anew for each."""


@dataclass(frozen=True, eq=False)
class Rule:
    """One direction of a written rule. An instance has a `Delay` just if the timing is "after".

    A "total" rate belongs to each instance apart, since the statement stands for each value.
    `name` is None if the user gave none; the way back of 'r' is called 'r_op', as in KaSim.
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
    """It does not fire if that many firings of rules with a depth have led up to it."""

    @property
    def title(self) -> str:
        return f"rule '{self.name}'" if self.name else f"the rule on line {self.span.line}"


@dataclass(frozen=True, eq=False)
class Init:
    """`amount` of each agent and token listed. It depends on no count."""

    amount: Expr
    agents: tuple[Species, ...]
    tokens: tuple[str, ...]
    span: Span
    edges: tuple[Edge, ...] = ()
    stores: tuple[Store, ...] = ()
    aged: Expr | None = None
    """How long each has been in its state at the start."""


@dataclass(frozen=True, eq=False)
class RuleModel:
    """Values that were set before compiling are already the formulas of their variables."""

    name: str
    agent_types: tuple[AgentType, ...]
    tokens: tuple[str, ...]
    variables: Mapping[str, Variable]
    """Each after those that its formula uses. Table entries are not here: they are written in place."""
    observables: tuple[str, ...]
    """Keys of `variables`, in the order declared."""
    rules: tuple[Rule, ...]
    inits: tuple[Init, ...]
    entries: tuple[Entry, ...]
    """Of `%mod`, `%timeline` and every scenario: first those that always apply, each group as written."""
    scenarios: tuple[str, ...]
    """Without `baseline`."""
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
    """What the model uses that counts cannot hold, such as "a link", and where."""

    def entries_of(self, scenario: str | None) -> tuple[Entry, ...]:
        return tuple(entry for entry in self.entries if entry.scenario in (None, scenario))
