"""The differential equations of a network as expression trees, with a name for everything in them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from epika.compiler.analysis.dependence import assignments, below
from epika.compiler.expand import mean_field_of
from epika.compiler.expand.labels import distinct
from epika.compiler.ir.expr import (
    TIME,
    Amount,
    Apply,
    Const,
    EndTime,
    Expr,
    Var,
    amount,
    arguments_of,
    postorder,
    rewrite,
    total,
)
from epika.compiler.ir.model import Series
from epika.compiler.ir.network import Network
from epika.compiler.ir.patterns import AgentType
from epika.compiler.printing.reactions import pattern_of
from epika.compiler.printing.tidy import tidy

_LONGEST_UNNAMED_SUM = 6


class Term(NamedTuple):
    """A flow, with its factor, into or out of a state."""

    outward: bool
    flow: Expr


@dataclass(frozen=True)
class System:
    """Every leaf but a number has a name. Species that instant rules keep empty are left out."""

    equations: Mapping[Expr, Sequence[Term]]
    """By state, which is an `Amount` of one slot."""
    definitions: Mapping[Expr, Expr]
    """Of sums of states, and of variables that depend on the state or on time, each after those it uses."""
    parameters: Mapping[Expr, Expr]
    names: Mapping[Expr, str]
    steered: tuple[str, ...]
    """The variables here that a timeline changes."""


def system_of(network: Network) -> System:
    limit = mean_field_of(network)
    reader = _Reader(network, {slot for slot, _ in limit.settle})
    equations: dict[Expr, list[Term]] = {state: [] for state in reader.states}
    for reaction in limit.reactions:
        flow = reader.read(reaction.flow)
        for slot, change in reaction.changes:
            if Amount((slot,)) in equations:
                outward = isinstance(change, Const) and change.value < 0
                equations[Amount((slot,))].append(
                    Term(outward, reader.read(-change if outward else change) * flow)
                )
    return _system(network, reader, equations, [term.flow for terms in equations.values() for term in terms])


def readings(network: Network, expressions: Iterable[Expr]) -> tuple[System, list[Expr]]:
    """The expressions on all the states, and a system with no flows that names and defines their leaves."""
    reader = _Reader(network, set())
    roots = list(map(reader.read, expressions))
    return _system(network, reader, dict.fromkeys(reader.states, ()), roots), roots


def _system(
    network: Network, reader: _Reader, equations: Mapping[Expr, Sequence[Term]], roots: list[Expr]
) -> System:
    nodes = list(postorder(roots, reader.below))
    varying: set[Expr] = set()
    for node in nodes:
        if not isinstance(node, Apply | Var | Const | EndTime) or not varying.isdisjoint(reader.below(node)):
            varying.add(node)
    leaves = [node for node in nodes if not isinstance(node, Apply | Const)]
    formulas = {leaf: reader.below(leaf)[0] for leaf in leaves if reader.below(leaf)}
    declared: Iterable[Expr] = map(Var, network.model.variables)
    parameters = {each: formulas[each] for each in declared if each in formulas and each not in varying}
    return System(
        equations,
        {leaf: formula for leaf, formula in formulas.items() if leaf in varying},
        parameters,
        reader.names([*parameters, *leaves, *equations]),
        tuple(name for name in reader.assigned if Var(name) in formulas),
    )


class _Reader:
    """Puts expressions on the lasting states. A variable that only counts some lends them its name."""

    def __init__(self, network: Network, vanishing: set[int]) -> None:
        self._network, self._vanishing = network, vanishing
        model = network.model
        self.states = [
            amount([slot])
            for slot in range(len(network.species) + len(model.tokens))
            if slot not in vanishing
        ]
        self.assigned = dict.fromkeys(action.variable for action in assignments(model.entries))
        self._counted: dict[Expr, Expr] = {}
        self._lent: dict[Expr, str] = {}
        self._read: dict[Expr, Expr] = {}
        self._tidied: dict[Expr, Expr] = {}
        for name in (*model.observables, *model.variables):
            counted = self._lasting(below(model, Var(name))[0])
            if isinstance(counted, Amount) and name not in self.assigned:
                self._counted[Var(name)] = counted
                self._lent.setdefault(counted, name)

    def _lasting(self, leaf: Expr) -> Expr:
        leaf = self._network.leaf(leaf)
        return amount(set(leaf.slots) - self._vanishing) if isinstance(leaf, Amount) else leaf

    def _leaf(self, leaf: Expr) -> Expr:
        leaf = self._counted.get(leaf) or self._lasting(leaf)
        if isinstance(leaf, Amount) and len(leaf.slots) <= _LONGEST_UNNAMED_SUM and leaf not in self._lent:
            return _spelled_out(leaf)
        return leaf

    def read(self, expression: Expr) -> Expr:
        return rewrite(tidy(expression, self._tidied), self._leaf, self._read)

    def below(self, node: Expr) -> Sequence[Expr]:
        if isinstance(node, Amount):
            return (_spelled_out(node),) if len(node.slots) > 1 else ()
        return (
            (self.read(below(self._network.model, node)[0]),) if isinstance(node, Var) else arguments_of(node)
        )

    def names(self, leaves: Iterable[Expr]) -> dict[Expr, str]:
        """The user's own names come first, and keep their spelling unless it is `t`."""
        given = {
            leaf: leaf.name if isinstance(leaf, Var | Series) else self._lent.get(leaf) for leaf in leaves
        }
        names = {TIME: "t", **{leaf: name for leaf, name in given.items() if name}}
        names |= {leaf: made_name(self._network, leaf) for leaf in given if leaf not in names}
        return dict(zip(names, distinct(list(names.values())), strict=True))


def made_name(network: Network, leaf: Expr) -> str:
    """For a state or a sum of states that no variable names, such as `P_s_child`."""
    if not isinstance(leaf, Amount):
        return "T_max"
    slot = leaf.slots[0]
    if slot >= len(network.species):
        return network.labels[slot]
    species = network.species[slot]
    kind = network.model.agent_types[species.agent_type]
    if len(leaf.slots) == 1:
        stages = [str(stage + 1) for stage in network.stages[slot]]
        return "_".join([kind.name, *_values(kind, enumerate(species.values[: len(kind.sites)])), *stages])
    pattern = pattern_of(network, leaf.slots)
    shared = [(site, low) for site, low, high in pattern.tests if low == high] if pattern else []
    return "_".join([kind.name, *_values(kind, shared), "all" if pattern else f"sum{slot}"])


def _values(kind: AgentType, values: Iterable[tuple[int, int]]) -> list[str]:
    sites = ((kind.sites[site], value) for site, value in values)
    return [site.label(value) for site, value in sites if site.states or site.numeric]


def _spelled_out(node: Amount) -> Expr:
    return total(Amount((slot,)) for slot in node.slots)
