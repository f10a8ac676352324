"""Prepares a network for display: its differential equations, with a name for everything in them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from epika.compiler.analysis.dependence import assignments, below, dependents
from epika.compiler.expand.labels import distinct
from epika.compiler.expand.mean_field import mean_field_of
from epika.compiler.expand.outcomes import simpler
from epika.compiler.expand.totals import exact_share
from epika.compiler.ir.complexes import as_complex
from epika.compiler.ir.expr import (
    ONE,
    TIME,
    ZERO,
    Amount,
    Apply,
    Const,
    EndTime,
    Expr,
    Var,
    amount,
    apply,
    arguments_of,
    fold,
    postorder,
    rewrite,
    total,
)
from epika.compiler.ir.model import Series
from epika.compiler.ir.network import Network
from epika.compiler.ir.patterns import AgentType, Count, Embeddings, Pattern, Species, Test

_LONGEST_UNNAMED_SUM = 6


class Term(NamedTuple):
    """A flow into or out of a state, multiplied by the size of the change."""

    outward: bool
    flow: Expr


Equations = Mapping[Expr, Sequence[Term]]
"""The terms of each state's derivative. A state is an `Amount` of one slot."""


def system_of(network: Network) -> tuple[System, Equations]:
    """Returns the differential equations, without the species that instant rules keep empty."""
    mean_field = mean_field_of(network)
    system = System(network, {slot for slot, _ in mean_field.settle})
    equations: dict[Expr, list[Term]] = {Amount((slot,)): [] for slot in system.slots}
    for reaction in mean_field.reactions:
        for slot, change in reaction.changes:
            if Amount((slot,)) in equations:
                outward = isinstance(change, Const) and change.value < 0
                flow = system.read(-change if outward else change) * system.read(reaction.flow)
                equations[Amount((slot,))].append(Term(outward, flow))
    system.name_leaves(term.flow for terms in equations.values() for term in terms)
    return system, equations


class System:
    """Rewrites expressions in terms of the states that do not vanish, and names everything in them.

    A state, or a sum of states, takes the name of a variable that counts exactly it.
    """

    def __init__(self, network: Network, vanishing: set[int]) -> None:
        self._network, self._vanishing = network, vanishing
        model = network.model
        self.slots = sorted(set(range(len(network.species) + len(model.tokens))) - vanishing)
        self._assigned = dict.fromkeys(action.variable for action in assignments(model.entries))
        self._counted: dict[Expr, Expr] = {}
        self._variable_names: dict[Expr, str] = {}
        self._read: dict[Expr, Expr] = {}
        self._unguarded: dict[Expr, Expr] = {}
        for name in (*model.observables, *model.variables):
            counted = self._remaining(below(model, Var(name))[0])
            if isinstance(counted, Amount) and name not in self._assigned:
                self._counted[Var(name)] = counted
                self._variable_names.setdefault(counted, name)

    def name_leaves(self, roots: Iterable[Expr]) -> None:
        """Finds the names and formulas that are needed to show some expressions from `read`."""
        nodes = list(postorder(roots, self._below))
        varying = dependents(nodes, lambda x: not isinstance(x, Apply | Var | Const | EndTime), self._below)
        leaves = [node for node in nodes if not isinstance(node, Apply | Const)]
        formulas = {leaf: formula for leaf in leaves for formula in self._below(leaf)}
        declared: Iterable[Expr] = map(Var, self._network.model.variables)
        self.parameters = {
            each: formulas[each] for each in declared if each in formulas and each not in varying
        }
        self.definitions = {leaf: formula for leaf, formula in formulas.items() if leaf in varying}
        """The formulas of named sums and of variables that vary, each after those that it uses."""
        self.names = self._names([*self.parameters, *leaves, *(Amount((slot,)) for slot in self.slots)])
        self.assigned = [name for name in self._assigned if Var(name) in formulas]
        """The variables in the expressions that a timeline changes."""

    def _remaining(self, leaf: Expr) -> Expr:
        if isinstance(leaf, Count | Embeddings):
            return amount(slot for slot in self._network.matches(leaf) if slot not in self._vanishing)
        leaf = self._network.leaf(leaf)
        return amount(set(leaf.slots) - self._vanishing) if isinstance(leaf, Amount) else leaf

    def _leaf(self, leaf: Expr) -> Expr:
        leaf = self._counted.get(leaf) or self._remaining(leaf)
        if isinstance(leaf, Apply):
            return rewrite(leaf, self._leaf)
        if (
            isinstance(leaf, Amount)
            and len(leaf.slots) <= _LONGEST_UNNAMED_SUM
            and leaf not in self._variable_names
        ):
            return _spelled_out(leaf)
        return leaf

    def read(self, expression: Expr) -> Expr:
        return rewrite(without_guards(expression, self._unguarded), self._leaf, self._read)

    def _below(self, node: Expr) -> Sequence[Expr]:
        if isinstance(node, Amount):
            return (_spelled_out(node),) if len(node.slots) > 1 else ()
        return (
            (self.read(below(self._network.model, node)[0]),) if isinstance(node, Var) else arguments_of(node)
        )

    def _names(self, leaves: Iterable[Expr]) -> dict[Expr, str]:
        """Names the leaves. The model's own names have priority, except that `t` is always time."""
        given = {
            leaf: leaf.name if isinstance(leaf, Var | Series) else self._variable_names.get(leaf)
            for leaf in leaves
        }
        names = {TIME: "t", **{leaf: name for leaf, name in given.items() if name}}
        names |= {leaf: made_name(self._network, leaf) for leaf in given if leaf not in names}
        return dict(zip(names, distinct(list(names.values())), strict=True))


def made_name(network: Network, leaf: Expr) -> str:
    """Makes up a name, such as `P_s_child`, for a state or a sum of states that no variable counts."""
    if not isinstance(leaf, Amount):
        return "T_max"
    slot = leaf.slots[0]
    if slot >= len(network.species):
        return network.labels[slot]
    kinds, agents = network.model.agent_types, as_complex(network.species[slot]).agents
    if len(leaf.slots) == 1:
        words = []
        for number, values in agents:
            kind = kinds[number]
            words += [kind.name, *_values(kind, enumerate(values[: len(kind.sites)]))]
        return "_".join([*words, *(str(stage + 1) for stage in network.stages[slot])])
    pattern, kind = pattern_of(network, leaf.slots), kinds[agents[0].agent_type]
    shared = pattern.exact.items() if pattern else ()
    return "_".join([kind.name, *_values(kind, shared), "all" if pattern else f"sum{slot}"])


def pattern_of(network: Network, slots: tuple[int, ...]) -> Pattern | None:
    """Returns a pattern that matches exactly these species, each a single agent, if there is one."""
    species = [each for slot in slots if isinstance(each := network.species[slot], Species)]
    if len(species) < len(slots):
        return None
    sites = network.model.agent_types[species[0].agent_type].sites
    tests = []
    for number, site in enumerate(sites):
        values = {each.values[number] for each in species}
        if len(values) == 1 or (site.numeric and min(values) > site.low):
            tests.append(Test(number, min(values), site.high if len(values) > 1 else min(values)))
    pattern = Pattern(species[0].agent_type, tuple(tests))
    return pattern if tuple(network.matching(pattern)) == slots else None


def _values(kind: AgentType, values: Iterable[tuple[int, int]]) -> list[str]:
    sites = ((kind.sites[site], value) for site, value in values)
    return [site.label(value) for site, value in sites if (site.states or site.numeric) and not site.bond]


def _spelled_out(node: Amount) -> Expr:
    return total(Amount((slot,)) for slot in node.slots)


def without_guards(root: Expr, known: dict[Expr, Expr] | None = None) -> Expr:
    """Returns a rate as the formula that a rewriter expects, without the guards that kernels need.

    It removes `gate` and `valid`, and the smoothing of `total` rates. Calls may share the cache `known`.
    """
    return fold(root, _unguard, known)


def _unguard(node: Expr, args: list[Expr]) -> Expr:
    if not isinstance(node, Apply):
        return node
    if node.op == "valid":
        return args[0]
    if node.op == "gate":
        return _gated(*args)
    return exact_share(node) or simpler(node, args) or apply(node.op, *args)


def _gated(matches: Expr, rate: Expr) -> Expr:
    if _is(rate, "div") and arguments_of(rate)[1] == matches:
        return apply("if", apply("lt", ZERO, matches), arguments_of(rate)[0], ZERO)
    if _is(matches, "lt"):
        matches = apply("if", matches, ONE, ZERO)
    if not _is(matches, "if"):
        return rate * matches
    test, share, _ = arguments_of(matches)
    if _is(rate, "if") and arguments_of(rate)[2] == ZERO:
        test, rate = apply("and", arguments_of(rate)[0], test), arguments_of(rate)[1]
    return apply("if", test, rate * share, ZERO)


def _is(node: Expr, op: str) -> bool:
    return isinstance(node, Apply) and node.op == op
