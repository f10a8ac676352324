"""The parts of the rule model that only individuals have: links, numbers of their own, and random draws.

An agent of a rewrite is identified by its place, which counts first the `parts` and then the `created`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epika.compiler.ir.expr import Expr, arguments_of, postorder
from epika.compiler.ir.patterns import Pattern
from epika.dsl.diagnostics import Span


class BondEnd(NamedTuple):
    """One end of a bond. The agent's hidden `site` holds `value` while bound, and 0 while free."""

    agent_type: int
    site: int
    value: int


@dataclass(frozen=True, eq=False)
class Generator:
    """Makes links at the start, among the agents that match one of the `cases`.

    Each case has the degree, or for households the size, of the agents that match it first; that is
    evaluated for each agent, as place 0. `edges` joins the agents by their order of creation, from 0.
    """

    shape: Literal["random_graph", "small_world", "households", "edges"]
    cases: tuple[tuple[Pattern, Expr], ...]
    rewire: Expr | None = None
    edges: NDArray[np.int32] | None = None
    redrawn: bool = False
    """Whether this is a random graph that is paired anew at each step, from the agents' states then."""


@dataclass(frozen=True, eq=False)
class Link:
    """A kind of link. Two agents have at most one of each kind, or one each way if it is `directed`.

    Each pair of sites that a Kappa bond can join is one, with `ends`; directed, unless it is one site.
    """

    name: str
    span: Span
    directed: bool = False
    ends: tuple[BondEnd, BondEnd] | None = None
    generator: Generator | None = None
    position: int = 0
    """The number of rules written before it, since generators and `start` rules run in written order."""
    lifetime: float | None = None
    """How long a link lasts after it was last made."""
    active: Expr | None = None
    """The chance that a link is active in a step."""
    present: tuple[Pattern, ...] | None = None
    """A link is active in a step only if both its agents matched one of these at the step's start."""

    @property
    def varies(self) -> bool:
        """Tests whether the links change from step to step."""
        return (
            self.active is not None
            or self.present is not None
            or bool(self.generator and self.generator.redrawn)
        )


class Cause(NamedTuple):
    """A rule that triggers another. Each anchor pairs a place in the first with a part of the second."""

    rule: int
    anchors: tuple[tuple[int, int], ...]


# ---- Leaves of expressions


class Personal(Expr):
    """A leaf that has a value only for one match, and so never occurs in a variable's formula."""


@dataclass(frozen=True)
class Number(Personal):
    place: int
    number: int


@dataclass(frozen=True)
class Since(Personal):
    """The time since a site last changed; `number` is that site's stamp in `AgentType.stamps`."""

    place: int
    number: int


@dataclass(frozen=True)
class LinkAge(Personal):
    """The time since the link of `Rewrite.edges[edge]` was made, or if it varies, since its step began."""

    edge: int


@dataclass(frozen=True, eq=False)
class Draw(Personal):
    """A random number, which is drawn afresh each time that its expression is evaluated."""

    distribution: str
    arguments: tuple[Expr, ...]


@dataclass(frozen=True)
class Cdf(Personal):
    """The chance that a draw from a continuous distribution is at most `value`."""

    distribution: str
    arguments: tuple[Expr, ...]
    value: Expr


def within(node: Expr) -> Sequence[Expr]:
    """Returns a node's arguments, including those of a distribution."""
    if isinstance(node, Cdf):
        return (*node.arguments, node.value)
    return node.arguments if isinstance(node, Draw) else arguments_of(node)


def own_inputs(expression: Expr) -> list[Personal]:
    """Lists the `Personal` leaves of an expression, each after those in its own arguments."""
    return [node for node in postorder([expression], within) if isinstance(node, Personal)]
