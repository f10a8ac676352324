"""Finds the jumps in time that can be known beforehand, so that every method stops exactly at them.

A step series, or a comparison, `floor` or `[mod]` of something linear in time, is replaced by its value just
after the latest breakpoint, which holds until the next one.
"""

from collections.abc import Sequence
from typing import NamedTuple

from epika.compiler.ir.evaluate import Knot
from epika.compiler.ir.expr import ONE, TIME, ZERO, Amount, Apply, Expr, apply, arguments_of, fold, total
from epika.compiler.ir.model import Series
from epika.compiler.ir.times import MOMENT, Now

_NOW = Now()
_TINY = 1e-300


class _Line(NamedTuple):
    slope: Expr
    intercept: Expr


def _just_after(time: Expr, moments: int = 1) -> Expr:
    return time + (apply("abs", time) * MOMENT + _TINY) * moments


def _knots(series: Series) -> tuple[Knot, ...]:
    return tuple(Knot(series, following, of_time) for of_time in (True, False) for following in (False, True))


def series_value(series: Series) -> Expr:
    """Returns a series as a formula over its points on either side of `Now`."""
    start, end, first, last = _knots(series)
    return (
        first + (last - first) * apply("min", (TIME - start) / (end - start), 1) if series.linear else first
    )


class TimeJumps:
    def __init__(self) -> None:
        self.breakpoints: dict[Expr, None] = {}
        """The times to stop at. Any that is not after `Now`, or is NaN, is to be ignored."""
        self._held: dict[Expr, Expr] = {}
        self._moving: dict[Expr, bool] = {}
        self._lines: dict[Expr, _Line | None] = {TIME: _Line(ONE, ZERO)}

    def between_breakpoints(self, expression: Expr) -> Expr:
        return fold(expression, self._visit, self._held)

    def varies(self, held: Expr) -> bool:
        """Tests whether an expression can change between breakpoints."""
        return fold(
            held, lambda node, args: any(args) or node == TIME or isinstance(node, Amount), self._moving
        )

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if isinstance(node, Series):
            return self._series(node)
        if not isinstance(node, Apply):
            return node
        plain = apply(node.op, *args)
        if node.op not in ("lt", "le", "eq", "floor", "ceil", "trunc", "mod") or not self.varies(plain):
            return plain
        lines = [line for line in map(self._line, args) if line is not None]
        if len(lines) < len(args):
            return plain
        if node.op in ("lt", "le", "eq"):
            return self._comparison(node.op, self._combined("sub", args, lines))
        if node.op == "mod":
            return plain if self.varies(args[1]) else self._remainder(args[0], lines[0], args[1])
        return self._whole(node.op, lines[0])

    def _series(self, series: Series) -> Expr:
        (start, end, first, last), value = _knots(series), series_value(series)
        self.breakpoints[end] = None
        if not series.linear:
            return value
        slope = (last - first) / (end - start)
        self._lines[value] = _Line(slope, first - slope * start)
        return value

    def _comparison(self, op: str, line: _Line | None) -> Expr:
        """Compares a linear function of time with zero. An equality holds for a moment, so events see it."""
        assert line is not None
        root = -line.intercept / line.slope
        self.breakpoints[root] = None
        past = apply("lt", root, _just_after(_NOW))
        if op == "eq":
            self.breakpoints[_just_after(root, 4)] = None
            crossing = apply("and", past, apply("le", _just_after(_NOW), _just_after(root, 4)))
        else:
            crossing = apply("eq", past, apply("lt", line.slope, 0))
        return apply("if", line.slope, crossing, apply(op, line.intercept, 0))

    def _whole(self, op: str, line: _Line) -> Expr:
        slope, intercept = line
        rising = apply("lt", 0, slope)
        margin = (apply("abs", slope * _NOW) + apply("abs", intercept)) * MOMENT + _TINY
        floor = apply("floor", slope * _NOW + intercept + apply("if", rising, margin, -margin))
        self.breakpoints[(floor + rising - intercept) / slope] = None
        upwards = {"floor": ZERO, "ceil": ONE, "trunc": apply("lt", floor, 0)}[op]
        return apply("if", slope, floor + upwards, apply(op, intercept))

    def _remainder(self, value: Expr, line: _Line, period: Expr) -> Expr:
        taken = period * self._whole("trunc", _Line(line.slope / period, line.intercept / period))
        # Rounding must not give it the wrong sign, or a rate would seem negative.
        rest = apply("abs", value - taken) * apply("if", apply("lt", value, 0), -1, 1)
        self._lines[rest] = _Line(line.slope, line.intercept - taken)
        return rest

    def _line(self, held: Expr) -> _Line | None:
        def children(node: Expr) -> Sequence[Expr]:
            return arguments_of(node) if self.varies(node) else ()

        def visit(node: Expr, lines: list[_Line | None]) -> _Line | None:
            if not self.varies(node):
                return _Line(ZERO, node)
            known = [line for line in lines if line is not None]
            if not isinstance(node, Apply) or len(known) < len(lines):
                return None
            return self._combined(node.op, node.args, known)

        return fold(held, visit, self._lines, children)

    def _combined(self, op: str, args: Sequence[Expr], lines: list[_Line]) -> _Line | None:
        slopes, intercepts = zip(*lines, strict=True)
        if op == "add":
            return _Line(total(slopes), total(intercepts))
        if op in ("sub", "neg"):
            return _Line(apply(op, *slopes), apply(op, *intercepts))
        if op in ("min", "max"):
            first_is_less = self._comparison("lt", self._combined("sub", args, lines))
            order = 1 if op == "min" else -1
            return _Line(*(apply("if", first_is_less, *each[::order]) for each in (slopes, intercepts)))
        if op in ("mul", "div") and not self.varies(args[1]):
            return _Line(apply(op, slopes[0], args[1]), apply(op, *intercepts))
        if op in ("mul", "if") and not self.varies(args[0]):
            return _Line(apply(op, args[0], *slopes[1:]), apply(op, *intercepts))
        return None
