"""Expressions as immutable trees. Equal trees are one object, so that comparing and hashing cost nothing.

Truth is 1 or 0. Arithmetic is IEEE: a division by zero gives inf or NaN, and never raises.
Trees may be very deep, so nothing here recurses; walk them with `postorder`, `fold` or `rewrite`.
"""

from __future__ import annotations

import decimal
import math
import threading
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

_T = TypeVar("_T")
ROUNDING = 2.0**-50
"""The rounding error that a short formula may have, relative to the size of its terms."""

OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": lambda first, *rest: sum(rest, first),  # the only one with any number of arguments
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "mod": np.fmod,
    "neg": np.negative,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "trunc": np.trunc,
    "min": np.minimum,
    "max": np.maximum,
    "lt": lambda a, b: 1.0 * (a < b),
    "le": lambda a, b: 1.0 * (a <= b),
    "eq": lambda a, b: 1.0 * (a == b),
    "not": lambda a: 1.0 * (a == 0),
    "and": lambda a, b: 1.0 * ((a != 0) & (b != 0)),
    "or": lambda a, b: 1.0 * ((a != 0) | (b != 0)),
    "if": lambda c, a, b: np.where(c != 0, a, b),
    # matches * rate, but zero with no match, whatever the rate's formula gives then
    "gate": lambda matches, rate: np.where(matches > 0, matches * rate, 0.0),
    # a rate as it is, or NaN if it is negative or infinite, so that a sum of rates cannot hide it;
    # it counts as zero if it is within the margin below zero
    "valid": lambda rate, margin=0: np.where(
        (rate >= -margin) & (rate < math.inf), np.maximum(rate, 0), math.nan
    ),
}
"""Every operation, defined on numbers and on arrays."""


class Expr:
    """A leaf, which is a frozen dataclass, or an `Apply`."""

    __slots__ = ()

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)


@dataclass(frozen=True)
class Const(Expr):
    value: float


@dataclass(frozen=True)
class Var(Expr):
    """A variable or an observable, by its full name, such as `v[child]`."""

    name: str


@dataclass(frozen=True)
class Time(Expr):
    pass


@dataclass(frozen=True)
class EndTime(Expr):
    """Kappa's `[Tmax]`."""


@dataclass(frozen=True)
class Amount(Expr):
    """The sum of some slots of a network's state, in rising order. There is at least one."""

    slots: tuple[int, ...]

    def __hash__(self) -> int:
        return hash((self.slots[0], self.slots[-1], len(self.slots)))


@dataclass(frozen=True)
class Coefficient(Expr):
    """A value that a kernel reads from a column of its run. It holds until the next breakpoint."""

    column: int


class Apply(Expr):
    """An operation of `OPERATIONS`. Make one with `apply`."""

    __slots__ = ("__weakref__", "args", "op")
    op: str
    args: tuple[Expr, ...]

    def __repr__(self) -> str:
        return f"{self.op}({', '.join(map(repr, self.args))})"

    def __reduce__(self) -> tuple[Any, ...]:
        return apply, (self.op, *self.args)


ZERO, ONE, INFINITY, TIME = Const(0.0), Const(1.0), Const(math.inf), Time()
_made: weakref.WeakValueDictionary[tuple[str, tuple[Expr, ...]], Apply] = weakref.WeakValueDictionary()
_making = threading.Lock()


def apply(op: str, *arguments: Expr | float) -> Expr:
    """Builds an operation. It folds constants, and uses only identities that hold for inf and NaN too."""
    args = tuple(each if isinstance(each, Expr) else Const(float(each)) for each in arguments)
    if op == "add":
        args = tuple(each for each in args if each != ZERO) or (ZERO,)
        if len(args) == 1:
            return args[0]
    values = [np.float64(each.value) for each in args if isinstance(each, Const)]
    if len(values) == len(args):
        if (
            op in ("add", "sub")
            and all(map(math.isfinite, values))
            and not all(map(float.is_integer, values))
        ):
            return Const(_decimal_sum(values if op == "add" else [values[0], -values[1]]))
        with np.errstate(all="ignore"):
            return Const(float(OPERATIONS[op](*values)))
    if values and (simpler := _simplified(op, args)) is not None:
        return simpler
    with _making:
        node = _made.get((op, args))
        if node is None:
            node = _made[op, args] = Apply()
            node.op, node.args = op, args
    return node


def _decimal_sum(terms: Sequence[float]) -> float:
    """Adds numbers as decimals, so that `1 - 0.9 - 0.1` is zero. A sum within rounding of zero is zero."""
    with decimal.localcontext(decimal.Context(prec=40)):
        result = float(sum(decimal.Decimal(repr(float(each))) for each in terms))
    return 0.0 if abs(result) <= min(ROUNDING * sum(abs(float(each)) for each in terms), 0.5) else result


def _simplified(op: str, args: tuple[Expr, ...]) -> Expr | None:
    first, last = args[0], args[-1]
    if op == "if" and isinstance(first, Const):
        return args[1] if first.value != 0 else last
    if (op in ("mul", "div", "pow") and last == ONE) or (op == "sub" and last == ZERO):
        return first
    if op in ("mul", "gate") and first == ONE:
        return last
    if op == "gate" and ZERO in args:
        return ZERO
    return None


def total(terms: Iterable[Expr]) -> Expr:
    return apply("add", *terms)


def product(factors: Iterable[Expr]) -> Expr:
    result: Expr = ONE
    for factor in factors:
        result = result * factor
    return result


def balanced(op: str, items: Sequence[Expr]) -> Expr:
    """Joins one or more items by an operation of two arguments, in a tree of the least depth."""
    half = len(items) // 2
    return apply(op, balanced(op, items[:half]), balanced(op, items[half:])) if half else items[0]


def amount(slots: Iterable[int]) -> Expr:
    """Returns the sum of some slots, each as many times as it is listed."""
    ordered = tuple(sorted(slots))
    if len(set(ordered)) == len(ordered):
        return Amount(ordered) if ordered else ZERO
    by_times: dict[int, list[int]] = defaultdict(list)
    for slot, times in Counter(ordered).items():
        by_times[times].append(slot)
    return total(Const(float(times)) * Amount(tuple(by_times[times])) for times in sorted(by_times))


def arguments_of(node: Expr) -> Sequence[Expr]:
    return node.args if isinstance(node, Apply) else ()


def postorder(
    roots: Iterable[Expr], children: Callable[[Expr], Sequence[Expr]] = arguments_of
) -> Iterator[Expr]:
    """Yields each distinct node once, after its children."""
    seen: set[Expr] = set()
    for root in roots:
        stack = [(root, False)]
        while stack:
            node, ready = stack.pop()
            if ready:
                yield node
            elif node not in seen:
                seen.add(node)
                stack.append((node, True))
                stack.extend((child, False) for child in reversed(children(node)))


def leaves(roots: Iterable[Expr]) -> list[Expr]:
    return [node for node in postorder(roots) if not isinstance(node, Apply)]


def fold(
    root: Expr,
    visit: Callable[[Expr, list[_T]], _T],
    known: dict[Expr, _T] | None = None,
    children: Callable[[Expr], Sequence[Expr]] = arguments_of,
) -> _T:
    """Calls `visit(node, results of its children)` from the leaves up. Calls may share the cache `known`."""
    done = {} if known is None else known
    stack = [root]
    while stack:
        node = stack[-1]
        if node in done:
            stack.pop()
            continue
        below = children(node)
        waiting = [child for child in below if child not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = visit(node, [done[child] for child in below])
    return done[root]


def rewrite(root: Expr, leaf: Callable[[Expr], Expr], known: dict[Expr, Expr] | None = None) -> Expr:
    """Returns the tree with each leaf replaced by the result of the function `leaf`."""
    return fold(
        root, lambda node, args: apply(node.op, *args) if isinstance(node, Apply) else leaf(node), known
    )
