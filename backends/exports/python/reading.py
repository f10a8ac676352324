"""A model's expressions on the slots of its network: what each depends on, and where it can jump."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from enum import Flag, auto

from epika.compiler.analysis.dependence import assignments, below, entry_expressions
from epika.compiler.compiled import Compiled
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import (
    INFINITY,
    Amount,
    Apply,
    Const,
    EndTime,
    Expr,
    Time,
    Var,
    apply,
    arguments_of,
    fold,
    postorder,
)
from epika.compiler.ir.model import Fired, Series
from epika.compiler.ir.timeline import Entry, When, While

_TRUTHS = ("lt", "le", "eq", "not", "and", "or")


class Needs(Flag):
    NOTHING = 0
    TIME = auto()
    STATE = auto()
    TIMELINE = auto()
    END = auto()


class Reading:
    def __init__(self, compiled: Compiled, entries: Sequence[Entry]) -> None:
        self._network, self._model = compiled.network, compiled.model
        self.assigned = {each.variable for each in assignments(entries)}
        self._ramped = {each.variable for each in assignments(entries) if each.operator == "->"}
        self._read: dict[Expr, Expr] = {}
        self._needs: dict[Expr, Needs] = {}
        self._plain: set[Expr] = set()
        self._has_threshold: dict[Expr, bool] = {}
        reactions = compiled.mean_field.reactions
        dynamics = [*(each.flow for each in reactions), *(c for each in reactions for _, c in each.changes)]
        triggers = (entry.trigger for entry in entries)
        self._in_rates = self.nodes(dynamics)
        self._in_conditions = self.nodes(
            each.condition for each in triggers if isinstance(each, When | While)
        )
        self.thresholds = {node for node in self._in_rates if self._is_threshold(node)}
        """The comparisons of the state in rates, along which a solution may slide."""
        timeline = (each for entry in entries for each in entry_expressions(entry))
        every = self.nodes([*dynamics, *timeline, *map(Var, self._model.variables)])
        uses = Counter(each for node in every for each in arguments_of(node))
        self.repeated = {node for node, count in uses.items() if count > 1}

    def read(self, expression: Expr) -> Expr:
        """On slots, and with no guard on a rate that is a good constant."""
        return fold(expression, self._visit, self._read)

    def below(self, node: Expr) -> Sequence[Expr]:
        return (
            [self.read(each) for each in below(self._model, node)]
            if isinstance(node, Var)
            else arguments_of(node)
        )

    def nodes(self, roots: Iterable[Expr]) -> list[Expr]:
        """All that the roots depend on, each after its own parts."""
        return list(postorder(map(self.read, roots), self.below))

    def needs(self, expression: Expr) -> Needs:
        return fold(expression, self._needed, self._needs, self.below)

    def follows_time_alone(self, node: Expr) -> bool:
        return self.needs(node) & (Needs.TIME | Needs.STATE) == Needs.TIME

    def has_threshold(self, root: Expr) -> bool:
        return fold(
            root, lambda node, args: any(args) or node in self.thresholds, self._has_threshold, self.below
        )

    def is_truth(self, node: Expr) -> bool:
        while isinstance(node, Var) and node.name not in self.assigned:
            [node] = self.below(node)
        return isinstance(node, Apply) and node.op in _TRUTHS

    def series(self) -> list[Series]:
        """Those that steer the dynamics."""
        nodes = dict.fromkeys((*self._in_rates, *self._in_conditions))
        return [node for node in nodes if isinstance(node, Series)]

    def phases(self) -> list[Expr]:
        """Values that change just where a formula of time jumps or turns round."""
        timed = filter(self.follows_time_alone, (*self._in_rates, *self._in_conditions))
        marks = (mark for node in timed if isinstance(node, Apply) for mark in self._marks(node))
        return [mark for mark in dict.fromkeys(marks) if self.follows_time_alone(mark)]

    def crossings(self) -> list[Expr]:
        """The parts of conditions that follow the state. A whole may hold too briefly to be seen."""
        compound = [node for node in self._in_conditions if isinstance(node, Apply)]
        if not any(node.op in ("and", "or", "eq", "abs", "mod", "if") for node in compound):
            return []
        parts = (n for n in compound if Needs.STATE in self.needs(n) and n.op not in ("mul", "pow"))
        return list(dict.fromkeys(mark for node in parts for mark in self._marks(node)))

    def rates_follow_time(self) -> bool:
        return any(isinstance(node, Time) for node in self._in_rates)

    def _marks(self, node: Apply) -> Iterator[Expr]:
        first, last = node.args[0], node.args[-1]
        if node.op in ("lt", "le", "floor", "ceil", "trunc"):
            yield node
        elif node.op in ("eq", "min", "max"):
            yield apply("lt", first, last)
        elif node.op == "mod":
            yield apply("trunc", first / last)
        elif node.op in ("sin", "cos", "tan"):
            yield apply("floor", first / (math.pi / 2))
        elif node.op in ("abs", "pow"):
            yield apply("lt", first, 0)
        elif node.op == "mul" and all(map(self.follows_time_alone, node.args)):
            yield from (apply("lt", each, 0) for each in node.args)

    def _is_threshold(self, node: Expr) -> bool:
        compares = isinstance(node, Apply) and node.op in ("lt", "le")
        return compares and INFINITY not in arguments_of(node) and Needs.STATE in self.needs(node)

    def _needed(self, node: Expr, parts: list[Needs]) -> Needs:
        needs = Needs.NOTHING
        for part in parts:
            needs |= part
        if isinstance(node, Var) and node.name in self.assigned:
            return needs | Needs.TIMELINE | (Needs.TIME if node.name in self._ramped else Needs.NOTHING)
        if isinstance(node, Time | Series):
            return Needs.TIME
        return Needs.STATE if isinstance(node, Amount | Fired) else Needs.END if node == EndTime() else needs

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Apply):
            return self._network.leaf(node)
        if node.op == "valid" and self._is_plain(args[0]):
            return args[0]
        if node.op == "gate" and self._is_plain(args[1]):
            self._plain.add(args[1] * args[0])
            return args[1] * args[0]
        return apply(node.op, *args)

    def _is_plain(self, rate: Expr) -> bool:
        """Whether it is finite and not negative throughout a run."""
        if rate in self._plain or (
            isinstance(rate, Apply) and rate.op == "add" and {*rate.args} <= self._plain
        ):
            return True
        if self.needs(rate):
            return False
        value = rate.value if isinstance(rate, Const) else evaluate(self._model, rate)
        if 0 <= value < math.inf:
            self._plain.add(rate)
        return rate in self._plain
