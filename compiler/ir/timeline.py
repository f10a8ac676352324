"""Timeline entries of the rule model. Kappa's `%mod` becomes entries too."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from epika.compiler.ir.expr import INFINITY, ONE, ZERO, Expr
from epika.compiler.ir.patterns import Rewrite
from epika.dsl.diagnostics import Span

# ---- Triggers. Their times and periods are evaluated once, at the start.


@dataclass(frozen=True)
class At:
    time: Expr


@dataclass(frozen=True)
class Every:
    """Fires at `first`, `first + period` and so on, up to and including `last`, which may be infinite."""

    period: Expr
    first: Expr
    last: Expr
    months: int = 0
    """If it is not 0, the period is so many calendar months, and `period` is only their mean length."""
    from_start: bool = False
    """Whether the months are counted from time 0, and not from `first`."""


@dataclass(frozen=True)
class Window:
    """Applies for start <= t < end, and again each period, as in `Every`. It only assigns variables."""

    start: Expr
    end: Expr
    period: Expr = INFINITY
    months: int = 0


@dataclass(frozen=True)
class When:
    """Fires `delay` after the condition turns true or starts true: once, or each time if it `repeats`."""

    condition: Expr
    delay: Expr
    repeats: bool
    duration: Expr = ZERO
    """How long the condition must hold without a break before the delay begins."""


@dataclass(frozen=True)
class Alarm:
    """Ticks at 0, `period`, ... and fires if the condition holds; then `repeat` says whether to go on."""

    period: Expr
    condition: Expr
    repeat: Expr


@dataclass(frozen=True)
class While:
    """Kappa's `%mod` with `repeat` and no alarm.

    It fires when the condition turns true, and again after every event for as long as it holds,
    until `repeat` is false after a firing.
    """

    condition: Expr
    repeat: Expr


Trigger = At | Every | Window | When | Alarm | While

# ---- Actions


@dataclass(frozen=True, eq=False)
class Assign:
    """Changes a variable. A ramp, `->`, may occur only in a window."""

    variable: str
    operator: Literal["=", "*=", "->"]
    value: Expr
    span: Span

    @property
    def allows_nan(self) -> bool:
        """KaSim lets `$UPDATE` store NaN. Anywhere else, that stops the run."""
        return self.span.source.is_kappa and self.span.text.startswith("$")


@dataclass(frozen=True, eq=False)
class Transfer:
    """Applies a rewrite `amount` times, to matches chosen at random, or until there is none.

    With `distinct` (`remove`, `move`), no agent is chosen twice. Without it (`$APPLY`, and `$DEL` in a `.ka`
    file), each application picks afresh. `add` and `$ADD` are rewrites with no parts.
    """

    amount: Expr
    rewrite: Rewrite
    distinct: bool
    span: Span


@dataclass(frozen=True, eq=False)
class SetToken:
    token: str
    value: Expr
    span: Span


@dataclass(frozen=True, eq=False)
class Stop:
    span: Span


@dataclass(frozen=True, eq=False)
class Drawn(Expr):
    """The latest result of one `Sample`."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Makes a random draw for the action or the initial amount that follows it."""

    result: Drawn
    distribution: str
    inputs: tuple[Expr, Expr, Expr]
    """The two arguments, with 0 for a missing one, and whether the draw is needed: `if` may pass over it."""
    span: Span


Action = Assign | Transfer | SetToken | Stop | Sample


@dataclass(frozen=True, eq=False)
class Entry:
    """A trigger with its actions. `scenario` is None if the entry always applies."""

    trigger: Trigger
    actions: tuple[Action, ...]
    scenario: str | None
    span: Span
    guard: Expr = ONE
    """The entry acts only if this holds. It can change during a run only if the trigger is `At` or `Every`.

    Only then can it and the actions read `Fired`. One with a `last` stands in them directly, not behind a
    variable, and the period is then a constant.
    """
