"""The syntax tree. Nodes say what was written and where; the compiler decides what it means."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, dataclass_transform

from epika.dsl.diagnostics import Span


@dataclass_transform(eq_default=False, frozen_default=True)
@dataclass(frozen=True, eq=False)
class Node:
    """Each subclass is a frozen dataclass too, and is compared by identity."""

    span: Span

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)


def walk(*roots: object) -> Iterator[Node]:
    """Yield every node under the roots in pre-order, which is the order written."""
    stack: list[object] = list(reversed(roots))
    while stack:
        item = stack.pop()
        if isinstance(item, Node):
            yield item
            stack.extend(reversed(vars(item).values()))
        elif isinstance(item, tuple):
            stack.extend(reversed(item))


class Name(Node):
    text: str


# ---- Expressions


class Number(Node):
    value: float


class Date(Node):
    value: datetime.date


class Primitive(Node):
    """One of Kappa's bracketed values, such as `[T]`."""

    name: str


class Reference(Node):
    name: Name
    indices: tuple[Expression, ...] = ()


class Group(Node):
    """Parentheses. They matter in `{=(K)}`, which tests for K's value where `{=K}` would bind K."""

    inner: Expression


class Call(Node):
    """A function or an operator."""

    function: str
    arguments: tuple[Expression, ...]


class Chain(Node):
    """A run of operators of one precedence, kept flat so that a long sum is not a deep tree."""

    first: Expression
    rest: tuple[tuple[str, Expression], ...]


class SiteOf(Node):
    """`a.x`, in `since(a.x)`."""

    tag: Name
    site: Name


class Count(Node):
    pattern: Pattern


class TokenAmount(Node):
    """A token, such as `W` or `W[u]`. In an expression it stands between bars."""

    name: Name
    indices: tuple[Expression, ...] = ()


class Domain(Node):
    """A set's name, or the range `low..high`."""

    low: Expression
    high: Expression | None


class Binder(Node):
    name: Name
    domain: Domain | None


class Comprehension(Node):
    function: str
    body: Expression
    loops: tuple[Binder, ...]


_Leaf = Number | Date | Primitive | SiteOf | TokenAmount
Expression = _Leaf | Reference | Group | Call | Chain | Count | Comprehension


def bare_name(node: Expression) -> str:
    """Return the name if the expression is only a name, and otherwise an empty string."""
    return node.name.text if isinstance(node, Reference) and not node.indices else ""


def keyword(node: Expression) -> tuple[str, Expression]:
    """Split an argument such as `mean=5`, which parses as a comparison. Any other has an empty name."""
    if isinstance(node, Call) and node.function == "=" and bare_name(node.arguments[0]):
        return bare_name(node.arguments[0]), node.arguments[1]
    return "", node


def references(node: object) -> frozenset[str]:
    return frozenset(each.name.text for each in walk(node) if isinstance(each, Reference))


# ---- Patterns and rules


class Outcome(Node):
    state: Name
    weight: Expression


class Outcomes(Node):
    """The change in `{e / a: p, i: 1 - p}`."""

    listed: tuple[Outcome, ...]


class States(Node):
    """`{a}`, `{a b}`, `{a/b}` or `{+=1}`, or `{!a}` if `negated`. The wildcard `#` is None."""

    listed: tuple[Name | None, ...]
    change: Name | CounterPart | Outcomes | None
    negated: bool = False


class CounterPart(Node):
    operator: str
    operand: Expression


class Counter(Node):
    """`{=n}`, `{>=2 / -=1}`, or a declaration's `{=0 / +=10}`."""

    test: CounterPart
    change: Name | CounterPart | Outcomes | None


class Bond(Node):
    """`[1]`, `[./1]` and the like, each state as written: `.`, `_`, `#`, a number or `site.Agent`."""

    listed: tuple[str, ...]
    new: str | None


class Site(Node):
    name: Name
    value: States | Counter | Domain | None
    bond: Bond | None


class Agent(Node):
    name: Name
    sites: tuple[Site, ...]
    fate: str | None
    tag: Name | None = None
    any: bool = False


class LinkUse(Node):
    """`-name-`, `+name+` or `/name/`, between the agents at two positions of a pattern."""

    sign: str
    name: Name
    first: int
    second: int


class Pattern(Node):
    """Agents in the order written. An absent one, `.`, is None."""

    agents: tuple[Agent | None, ...]
    links: tuple[LinkUse, ...] = ()


class TokenChange(Node):
    amount: Expression
    token: TokenAmount


class Side(Node):
    pattern: Pattern
    tokens: tuple[TokenChange, ...] = ()


class Rewrite(Node):
    """The two sides of a rule. In edit notation, which has no arrow, `right` is None."""

    left: Side
    right: Side | None = None
    reversible: bool = False


class Rate(Node):
    value: Expression
    unary: Expression | None = None
    radius: Expression | None = None


class Timing(Node):
    kind: Literal["each", "total"]
    forward: Rate
    backward: Rate | None


class Delay(Node):
    value: Expression


class Period(Node):
    value: Expression


class Cause(Node):
    """One `'rule'(tags)` after `on`. `tags` is None if there are no parentheses."""

    rule: Name
    tags: tuple[Name, ...] | None


class Causes(Node):
    """The rules listed after `on`. The list is empty for `on start`."""

    listed: tuple[Cause, ...]


class Option(Node):
    """A word after a statement, such as `chance`, with what follows it."""

    word: str
    value: Expression | Name | Pattern | None = None


class Rule(Node):
    """A rule. If `timing` is None, it is applied once at each tick of the `%clock`."""

    name: Name | None
    rewrite: Rewrite
    timing: Timing | Delay | Period | Causes | None
    options: tuple[Option, ...] = ()


# ---- Timelines and Kappa's interventions


class Assignment(Node):
    target: Reference
    operator: str
    value: Expression


class Transfer(Node):
    verb: Literal["add", "remove", "move", "apply"]
    amount: Expression
    rewrite: Rewrite


class Reset(Node):
    token: Name
    value: Expression


class Stop(Node):
    pass


class Skipped(Node):
    """A statement or effect that only controls KaSim's output, and that Epika ignores."""

    what: str


Action = Assignment | Transfer | Reset | Stop | Skipped


class Trigger(Node):
    """The arguments are in the order written, with None for each that is left out."""

    kind: Literal["at", "every", "window", "when", "whenever"]
    arguments: tuple[Expression | None, ...]


class Entry(Node):
    """`for LOOPS TRIGGER if GUARD: ACTIONS`."""

    loops: tuple[Binder, ...]
    trigger: Trigger
    guard: Expression | None
    actions: tuple[Action, ...]


class Timeline(Node):
    scenario: Name | None
    entries: tuple[Entry, ...]


class Mod(Node):
    alarm: Expression | None
    condition: Expression | None
    actions: tuple[Action, ...]
    repeat: Expression | None


# ---- Declarations


class AgentDeclaration(Node):
    agent: Agent


class TokenDeclaration(Node):
    name: Name
    dimensions: tuple[Domain, ...] | None = None


class Variable(Node):
    name: Name
    binders: tuple[Binder, ...]
    value: Expression
    observed: bool


class Prior(Node):
    target: Reference
    distribution: Call | None
    range: Domain | None


class Measured(Node):
    """An `%outcome`. It is written as a variable is, but its name is of a kind of its own."""

    definition: Variable


class Plot(Node):
    value: Expression


class Init(Node):
    amount: Expression
    pattern: Pattern
    tokens: tuple[TokenAmount, ...] = ()
    options: tuple[Option, ...] = ()


class File(Node):
    path: str
    column: str | None = None


class Data(Node):
    """A `%data`. Its name is of a kind of its own, and the value of `definition` is its distribution."""

    definition: Variable
    file: File | None


class SetDeclaration(Node):
    name: Name
    members: tuple[Name, ...] | File | Domain


class Table(Node):
    name: Name
    dimensions: tuple[Domain, ...]
    entries: tuple[Expression, ...] | File


class Series(Node):
    name: Name
    file: File
    linear: bool


class Start(Node):
    date: datetime.date


class TimeUnit(Node):
    unit: Name


class Until(Node):
    value: Expression


class Clock(Node):
    step: Expression


class Generator(Node):
    """The source of a `%links`: a named random graph, or a file of edges."""

    source: str | File
    among: Agent | None
    arguments: tuple[Expression, ...] = ()


class Links(Node):
    name: Name
    source: Generator | tuple[Name, ...] | None
    options: tuple[Option, ...]


class Infected(Node):
    pattern: Pattern
