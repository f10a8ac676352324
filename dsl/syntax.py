"""The syntax tree. Nodes say what was written and where; the compiler decides what it means."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from epika.dsl.diagnostics import Span


@dataclass(frozen=True, eq=False)
class Node:
    span: Span


def walk(*roots: Node | None) -> Iterator[Node]:
    """Every node under the roots, each before its parts, in the order written."""
    stack: list[object] = list(reversed(roots))
    while stack:
        item = stack.pop()
        if isinstance(item, Node):
            yield item
            stack.extend(reversed(vars(item).values()))
        elif isinstance(item, tuple):
            stack.extend(reversed(item))


@dataclass(frozen=True, eq=False)
class Name(Node):
    text: str


# ---- Expressions


@dataclass(frozen=True, eq=False)
class Number(Node):
    value: float


@dataclass(frozen=True, eq=False)
class Date(Node):
    value: datetime.date


@dataclass(frozen=True, eq=False)
class Primitive(Node):
    """One of Kappa's bracketed values, such as `[T]`."""

    name: str


@dataclass(frozen=True, eq=False)
class Reference(Node):
    name: Name
    indices: tuple[Expression, ...] = ()


@dataclass(frozen=True, eq=False)
class Group(Node):
    """Parentheses. They matter in `{=(K)}`, which tests for K's value where `{=K}` would bind K."""

    inner: Expression


@dataclass(frozen=True, eq=False)
class Call(Node):
    """A function or an operator."""

    function: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Chain(Node):
    """A run of operators of one precedence, kept flat so that a long sum is not a deep tree."""

    first: Expression
    rest: tuple[tuple[str, Expression], ...]


@dataclass(frozen=True, eq=False)
class SiteOf(Node):
    """`a.x`, in `since(a.x)`."""

    tag: Name
    site: Name


@dataclass(frozen=True, eq=False)
class Count(Node):
    pattern: Pattern


@dataclass(frozen=True, eq=False)
class TokenAmount(Node):
    name: Name


@dataclass(frozen=True, eq=False)
class Domain(Node):
    """A set's name, or the range `low..high`."""

    low: Expression
    high: Expression | None


@dataclass(frozen=True, eq=False)
class Binder(Node):
    name: Name
    domain: Domain | None


@dataclass(frozen=True, eq=False)
class Comprehension(Node):
    function: str
    body: Expression
    loops: tuple[Binder, ...]


Expression = (
    SiteOf
    | Number
    | Date
    | Primitive
    | Reference
    | Group
    | Call
    | Chain
    | Count
    | TokenAmount
    | Comprehension
)


def bare_name(node: Expression) -> str:
    """The name, if the expression is nothing else; otherwise empty."""
    return node.name.text if isinstance(node, Reference) and not node.indices else ""


def keyword(node: Expression) -> tuple[str, Expression]:
    """An argument such as `mean=5`, which parses as a comparison. The name is empty if there is none."""
    if isinstance(node, Call) and node.function == "=" and bare_name(node.arguments[0]):
        return bare_name(node.arguments[0]), node.arguments[1]
    return "", node


def references(node: Node) -> frozenset[str]:
    return frozenset(each.name.text for each in walk(node) if isinstance(each, Reference))


# ---- Patterns and rules


@dataclass(frozen=True, eq=False)
class States(Node):
    """`{a}`, `{a/b}`, `{+=1}`, or a declaration's `{a b c}`. The wildcard `#` is None."""

    listed: tuple[Name | None, ...]
    change: Name | CounterPart | None


@dataclass(frozen=True, eq=False)
class CounterPart(Node):
    operator: str
    operand: Expression


@dataclass(frozen=True, eq=False)
class Counter(Node):
    """`{=n}`, `{>=2 / -=1}`, or a declaration's `{=0 / +=10}`."""

    test: CounterPart
    change: Name | CounterPart | None


@dataclass(frozen=True, eq=False)
class Bond(Node):
    """`[1]`, `[./1]` and the like, each state as written: `.`, `_`, `#`, a number or `site.Agent`."""

    listed: tuple[str, ...]
    new: str | None


@dataclass(frozen=True, eq=False)
class Site(Node):
    name: Name
    value: States | Counter | Domain | None
    bond: Bond | None


@dataclass(frozen=True, eq=False)
class Agent(Node):
    name: Name
    sites: tuple[Site, ...]
    fate: str | None
    tag: Name | None = None
    any: bool = False


@dataclass(frozen=True, eq=False)
class Joint(Node):
    """`-name-`, `+name+` or `/name/`, between the agents at two positions of a pattern."""

    sign: str
    name: Name
    first: int
    second: int


@dataclass(frozen=True, eq=False)
class Pattern(Node):
    """Agents in the order written. An absent one, `.`, is None."""

    agents: tuple[Agent | None, ...]
    joints: tuple[Joint, ...] = ()


@dataclass(frozen=True, eq=False)
class TokenChange(Node):
    amount: Expression
    token: Name


@dataclass(frozen=True, eq=False)
class Side(Node):
    pattern: Pattern
    tokens: tuple[TokenChange, ...]


@dataclass(frozen=True, eq=False)
class Rewrite(Node):
    """Edit notation has no `right`."""

    left: Side
    right: Side | None
    reversible: bool = False


@dataclass(frozen=True, eq=False)
class Rate(Node):
    value: Expression
    unary: Expression | None = None


@dataclass(frozen=True, eq=False)
class Timing(Node):
    kind: Literal["each", "total"]
    forward: Rate
    backward: Rate | None


@dataclass(frozen=True, eq=False)
class Delay(Node):
    value: Expression


@dataclass(frozen=True, eq=False)
class Period(Node):
    value: Expression


@dataclass(frozen=True, eq=False)
class Cause(Node):
    """`tags` is None if it has no parentheses."""

    rule: Name
    tags: tuple[Name, ...] | None


@dataclass(frozen=True, eq=False)
class Causes(Node):
    """None at all means the start."""

    listed: tuple[Cause, ...]


@dataclass(frozen=True, eq=False)
class Option(Node):
    """A word after a statement, such as `chance`, with what follows it."""

    word: str
    value: Expression | Name | Pattern | None


@dataclass(frozen=True, eq=False)
class Rule(Node):
    """With no timing, it has its turn at each step."""

    name: Name | None
    rewrite: Rewrite
    timing: Timing | Delay | Period | Causes | None
    options: tuple[Option, ...] = ()


# ---- Timelines and Kappa's interventions


@dataclass(frozen=True, eq=False)
class Assignment(Node):
    target: Reference
    operator: str
    value: Expression


@dataclass(frozen=True, eq=False)
class Transfer(Node):
    verb: Literal["add", "remove", "move", "apply"]
    amount: Expression
    rewrite: Rewrite


@dataclass(frozen=True, eq=False)
class Reset(Node):
    token: Name
    value: Expression


@dataclass(frozen=True, eq=False)
class Stop(Node):
    pass


@dataclass(frozen=True, eq=False)
class Skipped(Node):
    """Something that only drives KaSim's own output."""

    what: str


Action = Assignment | Transfer | Reset | Stop | Skipped


@dataclass(frozen=True, eq=False)
class Trigger(Node):
    kind: Literal["at", "every", "window", "when", "whenever"]
    arguments: tuple[Expression | None, ...]


@dataclass(frozen=True, eq=False)
class Entry(Node):
    trigger: Trigger
    actions: tuple[Action, ...]


@dataclass(frozen=True, eq=False)
class Timeline(Node):
    scenario: Name | None
    entries: tuple[Entry, ...]


@dataclass(frozen=True, eq=False)
class Mod(Node):
    alarm: Expression | None
    condition: Expression | None
    actions: tuple[Action, ...]
    repeat: Expression | None


# ---- Declarations


@dataclass(frozen=True, eq=False)
class AgentDeclaration(Node):
    agent: Agent


@dataclass(frozen=True, eq=False)
class TokenDeclaration(Node):
    name: Name


@dataclass(frozen=True, eq=False)
class Variable(Node):
    name: Name
    binders: tuple[Binder, ...]
    value: Expression
    observed: bool


@dataclass(frozen=True, eq=False)
class Plot(Node):
    value: Expression


@dataclass(frozen=True, eq=False)
class Init(Node):
    amount: Expression
    pattern: Pattern
    tokens: tuple[Name, ...] = ()
    options: tuple[Option, ...] = ()


@dataclass(frozen=True, eq=False)
class File(Node):
    path: str
    column: str | None = None


@dataclass(frozen=True, eq=False)
class SetDeclaration(Node):
    name: Name
    members: tuple[Name, ...] | File | Domain


@dataclass(frozen=True, eq=False)
class Table(Node):
    name: Name
    dimensions: tuple[Domain, ...]
    entries: tuple[Expression, ...] | File


@dataclass(frozen=True, eq=False)
class Series(Node):
    name: Name
    file: File
    linear: bool


@dataclass(frozen=True, eq=False)
class Start(Node):
    date: datetime.date


@dataclass(frozen=True, eq=False)
class Until(Node):
    value: Expression


@dataclass(frozen=True, eq=False)
class Clock(Node):
    step: Expression


@dataclass(frozen=True, eq=False)
class Generator(Node):
    """Links from a named shape of graph, or from a file of edges."""

    source: str | File
    among: Agent | None
    arguments: tuple[Expression, ...] = ()


@dataclass(frozen=True, eq=False)
class Links(Node):
    name: Name
    source: Generator | tuple[Name, ...] | None
    options: tuple[Option, ...]


@dataclass(frozen=True, eq=False)
class Infected(Node):
    pattern: Pattern
