"""The discrete-time branching process as a graph, with its mean matrices and its extinction probabilities.

Each node is a type of the process. It stands for an agent at some position in the time step, or for a random
choice between two such positions. Its arcs lead to its offspring.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from epika.backends.theory import linear
from epika.backends.theory.discrete.offspring import Check, Distribution
from epika.backends.theory.findings import refusal
from epika.backends.theory.linear import Mask, Matrix
from epika.backends.theory.next_generation import NextGeneration
from epika.backends.theory.outbreak_model import at_start
from epika.compiler.analysis.derivatives import jacobian
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import ONE, ZERO, Amount, Coefficient, Expr, product, rewrite, total
from epika.compiler.ir.model import Rule
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, error

_CRITICAL = 1e-12
NOTHING = 0
"""The node with no offspring."""

ArcKind = Literal["move", "birth", "next_step"]
"""What an arc does: it continues within the time step, makes a new case, or crosses into the next step."""


class Arc(NamedTuple):
    child: int
    mean: Expr = ONE
    kind: ArcKind = "move"


class Node(NamedTuple):
    """A type of the branching process, which counts as one firing of `rule` if `fires` is set.

    `pgf` gives its extinction probability in terms of those of its children.
    """

    arcs: tuple[Arc, ...] = ()
    pgf: Expr = ONE
    rule: Rule | None = None
    fires: bool = False
    infected: bool = False
    agent: str = ""
    """The name of the agent type, if the node stands for an agent."""


def extinction_of(node: int) -> Expr:
    """Returns a leaf for a node's extinction probability. These are stored backwards after the values."""
    return ONE if node == NOTHING else Amount((-1 - node,))


def single_child(child: int, kind: ArcKind = "move") -> Node:
    """Makes a node with exactly one child."""
    return Node((Arc(child, ONE, kind),), extinction_of(child))


@dataclass
class Graph:
    nodes: list[Node] = field(default_factory=lambda: [Node()])
    entries: list[int] = field(default_factory=list)
    """The node of a first case in each infected slot, in rising order of slots."""
    checks: dict[tuple[Rule, Check], None] = field(default_factory=dict)
    warnings: dict[Diagnostic, Expr] = field(default_factory=dict)
    """Warnings, each of which applies where its expression is above zero."""

    def add(self, node: Node) -> int:
        hint = "use fewer states or shorter delays, or run the model with --method agents"
        limits.check(len(self.nodes), limits.SPECIES, "things that can happen to a case", hint=hint)
        self.nodes.append(node)
        return len(self.nodes) - 1

    def all_of(self, children: Iterable[int]) -> int:
        """Returns a node that has all these children, which develop independently."""
        some = [each for each in children if each != NOTHING]
        if len(some) < 2:
            return some[0] if some else NOTHING
        return self.add(Node(tuple(map(Arc, some)), product(map(extinction_of, some))))

    def one_of(self, choices: Sequence[tuple[Expr, int]]) -> int:
        """Returns a node that has one of these children, with probabilities that add up to 1."""
        choices = [(chance, child) for chance, child in choices if chance != ZERO]
        if len({child for _, child in choices}) == 1:
            return choices[0][1]
        arcs = tuple(Arc(child, chance) for chance, child in choices if child != NOTHING)
        return self.add(Node(arcs, ONE - total(arc.mean * (ONE - extinction_of(arc.child)) for arc in arcs)))

    def maybe(self, chance: Expr, child: int, otherwise: int = NOTHING) -> int:
        return self.one_of([(chance, child), (ONE - chance, otherwise)])

    def repeat(self, distribution: Distribution, child: int, rule: Rule) -> int:
        """Returns a node that has a random number of independent copies of the child."""
        if child == NOTHING or distribution.mean == distribution.least == ONE:
            return child
        return self.add(Node((Arc(child, distribution.mean),), distribution.pgf(extinction_of(child)), rule))


class MeanMatrices:
    """Computes a graph's mean matrices, from the mean offspring along each arc, and its extinction."""

    def __init__(self, graph: Graph, unrounded: Mapping[Expr, Expr]) -> None:
        self.graph, self.size = graph, len(graph.nodes)
        arcs = [(parent, arc) for parent, node in enumerate(graph.nodes) for arc in node.arcs]
        self.parent = np.array([parent for parent, _ in arcs], np.int64)
        self.child = np.array([arc.child for _, arc in arcs], np.int64)
        self.birth = np.array([arc.kind == "birth" for _, arc in arcs], bool)
        self._next_step = np.array([arc.kind == "next_step" for _, arc in arcs], bool)
        self._infected = np.array([node.infected for node in graph.nodes], bool)
        self.formulas = [arc.mean for _, arc in arcs]
        self._means = Tape(self.formulas)
        self._checks = Tape([each for _, check in graph.checks for each in check[:2]])
        self.warnings = Tape(list(graph.warnings.values()))
        self._gaps = Tape([rounded - value for rounded, value in unrounded.items()])
        shifted = {key: value + Coefficient(-1 - at) for at, (key, value) in enumerate(unrounded.items())}
        self._unrounded = Tape([replace_nodes(each, shifted) for each in self.formulas])
        self._refuse_loops()

    def _refuse_loops(self) -> None:
        labels = linear.classes(self.matrix(1.0 * ~self._next_step))
        for node in self.parent[~self._next_step & (labels[self.parent] == labels[self.child])]:
            if rule := self.graph.nodes[node].rule:
                raise refusal(f"{rule.title}, which can come round again before time moves", rule.span)

    def means(self, values: Floats) -> Floats:
        """Evaluates the means, indexed [point, arc]."""
        return at_start(self._means, values).T

    def faults(self, values: Floats) -> list[EpikaError | None]:
        """Returns, for each point, the first reason why the theory does not apply, or None."""
        results, checks = at_start(self._checks, values), list(self.graph.checks)
        found: list[EpikaError | None] = [None] * len(values)
        for point in np.flatnonzero(~(results[::2] > 0).all(axis=0)):
            place = int(np.argmin(results[::2, point] > 0))
            rule, check = checks[place]
            message = f"{rule.title} {check.fault.format(results[2 * place + 1, point])}"
            found[point] = error(Code.UNSUPPORTED, message, rule.span)
        return found

    def matrix(self, means: Floats) -> Matrix:
        return linear.matrix(self.child, self.parent, means, self.size)

    def next_generation(self, means: Floats) -> NextGeneration:
        moves = linear.plus_diagonal(self.matrix(-means * ~self.birth), 1.0)
        return NextGeneration(self.matrix(means * self.birth), moves)

    def growth_factor(self, means: Floats, first: Mask) -> float:
        """Computes the factor by which cases multiply in one time step, among the types that can occur."""
        boundary, every = self.parent[self._next_step], self.matrix(means)
        born = np.isin(np.arange(self.size), self.child[self.birth & (means > 0)])
        live = linear.reached(every, first | born) & linear.reached(every.T, self._infected)
        if not live.any():
            return np.nan
        within = sparse.csr_array(self.matrix(means * ~self._next_step))
        moving = sparse.csr_array(self.matrix(1.0 * self._next_step))[:, boundary]
        projection = moving[boundary]
        while moving.nnz:
            moving = within @ moving
            projection = projection + moving[boundary]
        kept = np.flatnonzero(live[boundary])
        return float(linear.class_roots(linear.block(projection, kept)).max()) if len(kept) else 0.0

    def sensitivity(self, ngm: NextGeneration) -> Floats:
        """Returns the derivative of log R0 with respect to the mean of each arc."""
        (value, time), number = ngm.sensitivity_vectors(), ngm.radius
        return np.asarray(value[self.child] * time[self.parent] / np.where(self.birth, number, 1.0) / number)

    def unrounded_means(self, values: Floats, perturbed: Floats) -> Floats:
        """Returns the means [arc, row of `perturbed`] near a point, in a form that has derivatives.

        Each rounded count is replaced by its unrounded formula plus the rounding error that it has at the
        point.
        """
        gaps = np.tile(at_start(self._gaps, values[None])[::-1, 0], (len(perturbed), 1))
        return at_start(self._unrounded, np.hstack([perturbed, gaps]))

    def extinction(self, values: Floats, means: Floats, ngm: NextGeneration) -> tuple[Floats, Rule | None]:
        """Returns each node's extinction probability (NaN if a PGF is unknown), and the rule to blame.

        This is the least fixed point of the generating functions. A case that stays infected for ever but
        infects nobody counts as dying out.
        """
        every, size = self.matrix(means), self.size
        infects, (pgfs, derivatives, (rows, columns)) = ngm.infectious, self._generating_functions
        roots = linear.class_roots(every)
        may_survive = linear.reached(every.T, infects & (roots > 1 - _CRITICAL))
        no_pgf = may_survive & np.isnan(_at(pgfs, values, np.full(size, 0.5)))
        unknown = linear.reached(every.T, no_pgf)
        mortal = linear.grow_until_stable(
            ~may_survive, lambda known: ~(_at(pgfs, values, known.astype(float)) < 1e-14)
        )
        may_survive = linear.reached(every.T, ~mortal | (infects & (roots > 1 + _CRITICAL)))
        free = np.flatnonzero(may_survive & mortal & ~unknown)
        chances = np.where(may_survive, 0.0, 1.0)

        def step() -> tuple[Floats, Matrix]:
            slope = linear.matrix(rows, columns, np.nan_to_num(_at(derivatives, values, chances)), size)
            return _at(pgfs, values, chances) - chances, linear.plus_diagonal(slope, -1.0)

        rule = self.graph.nodes[int(np.argmax(no_pgf))].rule
        return np.where(unknown, np.nan, linear.newton(chances, free, step, 1)), rule

    @cached_property
    def _generating_functions(self) -> tuple[Tape, Tape, Ints]:
        """The generating functions, their derivatives, and the row and column of each derivative."""
        pgfs = [node.pgf for node in self.graph.nodes]
        rows = enumerate(jacobian(pgfs))
        slopes = {(parent, -1 - slot): x for parent, row in rows for slot, x in row.items() if slot < 0}
        return Tape(pgfs), Tape(list(slopes.values())), np.array(list(slopes), np.int64).reshape(-1, 2).T


def _at(tape: Tape, values: Floats, chances: Floats) -> Floats:
    return at_start(tape, np.concatenate([values, chances[::-1]])[None])[:, 0]


def replace_nodes(root: Expr, nodes: Mapping[Expr, Expr]) -> Expr:
    return rewrite(root, lambda leaf: leaf, dict(nodes))
