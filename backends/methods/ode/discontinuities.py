"""Finds the jumps, kinks and narrow pulses in a model's rates, which a solver could otherwise step over."""

from collections.abc import Sequence
from dataclasses import dataclass

from epika.backends.methods.ode.rates import COMPARISONS, LOGIC, is_op, is_truth, nodes_of
from epika.compiler.ir.dynamics import Channel
from epika.compiler.ir.expr import (
    INFINITY,
    TIME,
    Amount,
    Apply,
    Const,
    Expr,
    apply,
    arguments_of,
    fold,
    postorder,
)

_NEGLIGIBLE = 1e-30
_SMOOTH_POWER = 4


@dataclass(frozen=True)
class Discontinuities:
    switches: tuple[Expr, ...]
    """Whole numbers that change where a rate jumps, has a kink, or turns negative in time."""
    on_state: tuple[bool, ...]
    """For each switch, whether it depends on the state, so that a solution may slide along it."""
    pulse_detectors: tuple[Expr, ...]
    """While none of these changes by more than 1, no rate hides a pulse or a wave."""


def find_discontinuities(channels: Sequence[Channel]) -> Discontinuities:
    """Skips the `x / max(...)` guards of `total` rules: error control already resolves them."""
    timed: set[Expr] = {TIME}
    moving: set[Expr] = {TIME}
    switches: list[Expr] = []
    pulse_detectors: list[Expr] = []
    nodes = nodes_of(channels)
    caps = {node.args[1] for node in nodes if is_op(node, "div") and is_op(node.args[1], "max")}
    caps |= {each for cap in caps for each in arguments_of(cap) if is_op(each, "max")}
    for node in nodes:
        if isinstance(node, Amount):
            moving.add(node)
        elif isinstance(node, Apply) and not moving.isdisjoint(node.args):
            moving.add(node)
            if node not in caps and INFINITY not in node.args:
                switches += _switches(node, moving)
            if not timed.isdisjoint(node.args):
                timed.add(node)
                pulse_detectors += _pulse_detectors(node, timed)
                if node.op == "valid":
                    switches.append(apply("le", 0, node.args[0]))
    distinct = tuple(dict.fromkeys(switches))
    known: dict[Expr, bool] = {}
    on_state = (
        fold(each, lambda node, below: any(below) or isinstance(node, Amount), known) for each in distinct
    )
    return Discontinuities(distinct, tuple(on_state), tuple(dict.fromkeys(pulse_detectors)))


def breaks_and_pulses(root: Expr) -> tuple[list[Expr], list[Expr]]:
    """Returns the switches and pulse detectors of an expression that the solver's steps need not resolve."""
    moving: set[Expr] = {TIME}
    switches: list[Expr] = []
    pulse_detectors: list[Expr] = []
    for node in postorder([root]):
        if isinstance(node, Amount):
            moving.add(node)
        elif isinstance(node, Apply) and not moving.isdisjoint(node.args):
            moving.add(node)
            switches += _switches(node, moving)
            pulse_detectors += _pulse_detectors(node, moving)
    # An equality that holds for a moment is the same on both sides of it, but the order is not.
    switches += [apply("lt", *each.args) for each in switches if is_op(each, "eq")]
    return list(dict.fromkeys(switches)), list(dict.fromkeys(pulse_detectors))


def _switches(node: Apply, moving: set[Expr]) -> list[Expr]:
    if node.op in (*COMPARISONS, "floor", "ceil", "trunc"):
        return [node]
    if node.op in ("min", "max"):
        return [apply("lt", *node.args)]
    if node.op == "abs":
        return [apply("lt", node.args[0], 0)]
    if node.op == "mod":
        return [apply("trunc", apply("div", *node.args))]
    tested = node.args[:1] if node.op == "if" else node.args if node.op in LOGIC else ()
    return [apply("eq", each, 0) for each in tested if each in moving and not is_truth(each)]


def _pulse_detectors(node: Apply, timed: set[Expr]) -> list[Expr]:
    """Covers the operations that can make a narrow feature. Sums and products of slow functions are slow."""
    last = node.args[-1]
    if node.op in ("sin", "cos", "tan"):
        return [last]
    if node.op in ("div", "log", "log10") and last in timed:
        return [_magnitude(last)]
    gentle = isinstance(last, Const) and 0 <= last.value <= _SMOOTH_POWER
    return [_magnitude(node)] if node.op == "exp" or (node.op == "pow" and not gentle) else []


def _magnitude(node: Expr) -> Expr:
    return apply("log", apply("min", apply("max", apply("abs", node), _NEGLIGIBLE), 1 / _NEGLIGIBLE)) * 0.5
