"""Lists where the exported file's solver must take care, because a rate or a condition can jump there."""

import math
from collections.abc import Iterator, Sequence

from epika.compiler.analysis.dependence import below, reached
from epika.compiler.analysis.discontinuities import TimeJumps
from epika.compiler.ir.event_program import Condition, Declared, EventProgram
from epika.compiler.ir.expr import INFINITY, TIME, Amount, Apply, Expr, Var, apply, fold, postorder
from epika.compiler.ir.model import Fired, Series
from epika.compiler.ir.network import Network


class Jumps:
    """`rates` are all the expressions in the differential equations."""

    def __init__(self, network: Network, program: EventProgram, rates: Sequence[Expr]) -> None:
        self._network, self._program, self._jumps = network, program, TimeJumps()
        self._inlined: dict[Expr, Expr] = {}
        model = network.model
        tests = [event.trigger.test for event in program.events if isinstance(event.trigger, Condition)]
        in_rates, in_tests = (
            [node for node in postorder(roots, lambda node: below(model, node)) if isinstance(node, Apply)]
            for roots in (rates, tests)
        )
        for root in (*rates, *tests):
            self._jumps.between_breakpoints(self._inline(root))
        signs = dict.fromkeys(sign for node in (*in_rates, *in_tests) for sign in self._signs(node))
        timed = [(sign, self._inline(sign)) for sign in signs if self.follows_time_alone(sign)]
        self.phases = [
            sign for sign, whole in timed if self._jumps.varies(self._jumps.between_breakpoints(whole))
        ]
        """Values that change where a formula of time jumps or turns, if that time has no closed form."""
        self.breakpoints = list(self._jumps.breakpoints)
        """The times that have one."""
        compound = any(node.op in ("and", "or", "eq", "abs", "mod", "if") for node in in_tests)
        parts = (node for node in in_tests if compound and node.op != "pow" and self._follows_state(node))
        self.crossings = list(dict.fromkeys(sign for node in parts for sign in self._signs(node)))
        """The parts of conditions on the state, since a whole condition may hold too briefly to be seen."""
        logic = (node for node in in_rates if node.op in ("lt", "le", "and", "or", "not"))
        self.thresholds = [node for node in logic if INFINITY not in node.args and self._follows_state(node)]
        """The conditions on the state in rates, along which a solution may slide."""
        self.need_short_steps = bool(tests) or TIME in reached(model, rates)

    def follows_time_alone(self, node: Expr) -> bool:
        return not self._follows_state(node) and self._jumps.varies(self._inline(node))

    def _follows_state(self, node: Expr) -> bool:
        leaves = map(self._network.leaf, reached(self._network.model, [node]))
        return any(isinstance(leaf, Amount | Fired) for leaf in leaves)

    def _inline(self, expression: Expr) -> Expr:
        """Writes out the variables that change between breakpoints, which `TimeJumps` cannot see into."""

        def children(node: Expr) -> Sequence[Expr]:
            if isinstance(node, Var) and node.name in self._program.definitions:
                return (self._program.definitions[node.name],)
            return below(self._network.model, Var(node.name) if isinstance(node, Declared) else node)

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if isinstance(node, Apply):
                return apply(node.op, *args)
            if args:
                return args[0] if self._jumps.varies(self._jumps.between_breakpoints(args[0])) else node
            return (
                self._jumps.between_breakpoints(node)
                if isinstance(node, Series)
                else self._network.leaf(node)
            )

        return fold(expression, visit, self._inlined, children)

    def _signs(self, node: Apply) -> Iterator[Expr]:
        """Yields piecewise constant values that change where an operation jumps or has a turning point."""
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
        elif node.op == "mul" and self.follows_time_alone(last) and self.follows_time_alone(first):
            yield from (apply("lt", each, 0) for each in node.args)
