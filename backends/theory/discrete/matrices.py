"""The numbers that follow from a graph, given the mean of each of its arcs."""

from functools import cached_property

import numpy as np
from scipy import sparse

from epika.backends.theory import linear
from epika.backends.theory.discrete.graph import Graph
from epika.backends.theory.discrete.scope import refusal
from epika.backends.theory.generations import Generations
from epika.backends.theory.linear import Mask, Matrix
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.dsl.diagnostics import Code, EpikaError, error


class Matrices:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.size = graph, len(graph.nodes)
        arcs = [(parent, arc) for parent, node in enumerate(graph.nodes) for arc in node.arcs]
        self.parent = np.array([parent for parent, _ in arcs], np.int64)
        self.child = np.array([arc.child for _, arc in arcs], np.int64)
        self.birth = np.array([arc.passage == "birth" for _, arc in arcs], bool)
        self._night = np.array([arc.passage == "night" for _, arc in arcs], bool)
        self._infected = np.array([node.infected for node in graph.nodes], bool)
        self.formulas = [arc.mean for _, arc in arcs]
        self._means = Tape(self.formulas)
        self._checks = Tape([each for _, check in graph.checks for each in check[:2]])
        self._refuse_loops()

    def _refuse_loops(self) -> None:
        labels = linear.classes(self.matrix(1.0 * ~self._night))
        for node in self.parent[~self._night & (labels[self.parent] == labels[self.child])]:
            if rule := self.graph.nodes[node].rule:
                raise refusal(f"{rule.title}, which can come round again before time moves", rule.span)

    def means(self, values: Floats) -> Floats:
        """[point, arc]."""
        return at_start(self._means, values).T

    def faults(self, values: Floats) -> list[EpikaError | None]:
        """For each point, the first reason why the theory does not fit it."""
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

    def generations(self, means: Floats) -> Generations:
        moves = linear.plus_diagonal(self.matrix(-means * ~self.birth), 1.0)
        return Generations(self.matrix(means * self.birth), moves)

    def growth_factor(self, means: Floats, first: Mask) -> float:
        """Of the cases that can occur, from the end of one step to the end of the next."""
        nights, every = self.parent[self._night], self.matrix(means)
        born = np.isin(np.arange(self.size), self.child[self.birth & (means > 0)])
        live = linear.reached(every, first | born) & linear.reached(every.T, self._infected)
        if not live.any():
            return np.nan
        within = sparse.csr_array(self.matrix(means * ~self._night))
        moving = sparse.csr_array(self.matrix(1.0 * self._night))[:, nights]
        day = moving[nights]
        while moving.nnz:
            moving = within @ moving
            day = day + moving[nights]
        kept = np.flatnonzero(live[nights])
        return float(linear.class_roots(linear.block(day, kept)).max()) if len(kept) else 0.0

    def sensitivity(self, generations: Generations) -> Floats:
        """The derivative of the log of the reproduction number by the mean of each arc."""
        (worth, time), number = generations.slopes(), generations.number
        return np.asarray(worth[self.child] * time[self.parent] / np.where(self.birth, number, 1.0) / number)

    @cached_property
    def doubts(self) -> Tape:
        return Tape(list(self.graph.doubts.values()))


def at_start(tape: Tape, values: Floats) -> Floats:
    """[root, point]."""
    return tape(values, np.zeros(len(values)), np.arange(len(values)))
