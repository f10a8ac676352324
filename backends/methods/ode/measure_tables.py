"""Encodes measures as the tables that the measuring kernel reads, and decodes what it has found."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from epika.backends.jit.bytecode import Bytecode
from epika.backends.jit.cache import load_kernel
from epika.backends.methods.ode import measuring as m
from epika.backends.methods.ode.discontinuities import breaks_and_pulses
from epika.backends.methods.ode.measuring import Meter
from epika.backends.methods.ode.rates import is_op, is_truth
from epika.backends.methods.ode.state import TERMS
from epika.backends.runtime.batch import Batch
from epika.compiler.analysis.derivatives import gradients
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.dynamics import Dynamics
from epika.compiler.ir.expr import TIME, ZERO, Amount, Coefficient, Const, Expr, apply, leaves, rewrite
from epika.compiler.ir.model import Series
from epika.compiler.ir.study import Measure
from epika.compiler.ir.times import snap
from epika.compiler.lower.measures import Lagged

_KINDS = {
    "peak": (m.WANTS_PEAK, m.PEAK),
    "peak_time": (m.WANTS_PEAK, m.PEAK_TIME),
    "first_time": (m.WANTS_ONSET, m.PEAK_TIME),
    "integral": (m.WANTS_INTEGRAL, m.INTEGRAL),
    "final": (0, m.FINAL),
}
_STEPS = 128  # remembered at first; a run with more within a `last=` is made again


class MeasureTables:
    """The measures are lowered ones. A run's memory is `width` columns of `Batch.solver`, from `memory`."""

    def __init__(
        self, measures: Sequence[Measure], dynamics: Dynamics, memory: int, tolerance: float
    ) -> None:
        wanted: dict[Expr, int] = defaultdict(int)
        for measure in measures:
            wanted[_argument(measure)] |= _KINDS[measure.kind][0]
        numbers = {argument: number for number, argument in enumerate(wanted)}
        self._places = [(numbers[_argument(each)], _KINDS[each.kind][1]) for each in measures]
        self._onsets = [each.kind == "first_time" for each in measures]
        self._findings = slice(memory + m.HEAD, memory + m.HEAD + m.FINDINGS * len(wanted))
        self.meter = _Encoder(wanted, dynamics).meter(memory, tolerance)
        counters = len(self.meter.counters)
        ring = _STEPS * (2 + TERMS * counters) if counters else 0
        self.width = self._findings.stop - memory + ring if measures else 0

    def results(self, batch: Batch) -> tuple[Floats, Ints]:
        """Returns the measures by run and measure, and the runs whose memory was too short for them."""
        load_kernel(m.measure_ends)(self.meter.fresh(), batch, np.zeros(TERMS * batch.slots))
        found = batch.solver[:, self._findings].reshape(len(batch.time), -1, m.FINDINGS).copy()
        found[..., m.PEAK_TIME] = snap(found[..., m.PEAK_TIME])  # so that `[T] > 10` first holds at 10
        found[found[..., m.STANDING] == m.UNSEEN, m.PEAK : m.PEAK_TIME + 1] = np.nan
        arguments, columns = np.array(self._places).T
        never = (found[:, arguments, m.PEAK] == 0) & self._onsets
        short = np.flatnonzero(batch.solver[:, self.meter.memory + m.OVERRUN])
        return np.where(never, np.inf, found[:, arguments, columns]), short


def _argument(measure: Measure) -> Expr:
    tested = measure.kind == "first_time" and not is_truth(measure.argument)
    return apply("not", apply("not", measure.argument)) if tested else measure.argument


def _level(argument: Expr) -> Expr | None:
    """If an argument compares a sum of slots with what is constant between breakpoints, returns that."""
    for one, other in (argument.args, argument.args[::-1]) if is_op(argument, "lt", "le") else ():
        if isinstance(one, Amount) and all(isinstance(each, Const | Coefficient) for each in leaves([other])):
            return other
    return None


class _Encoder:
    """Series and lagged counters become further slots, after the columns of a run's vector."""

    def __init__(self, wanted: dict[Expr, int], dynamics: Dynamics) -> None:
        self._species = dynamics.species
        outside = [leaf for leaf in leaves(wanted) if isinstance(leaf, Series | Lagged)]
        self._stand_ins: dict[Expr, Expr] = {
            leaf: Amount((slot,)) for slot, leaf in enumerate(outside, dynamics.width)
        }
        self._code = Bytecode(dynamics.width + len(outside))
        self._arguments: list[tuple[int, ...]] = []
        self._inputs: list[tuple[int, ...]] = []
        self._pieces: list[tuple[float, ...]] = []
        self._columns: list[int] = []
        self._outputs: list[int] = []
        self._slots: list[int] = []
        self._counters: dict[int, int] = {}
        self._knots: list[tuple[float, float]] = []
        self._series = {each: self._add_series(each) for each in outside if isinstance(each, Series)}
        for argument, wants in wanted.items():
            self._add_argument(argument, wants)

    def meter(self, memory: int, tolerance: float) -> Meter:
        def indices(items: Any, *shape: int) -> Any:
            return np.array(items, np.uint32).reshape(-1, *shape)

        return Meter(
            arguments=indices([*self._arguments, (*self._starts(), *[0] * 5)], m.LEVEL + 1),
            inputs=indices(self._inputs, m.LAST + 1),
            columns=indices(self._columns),
            table=self._code.table(),
            outputs=indices(self._outputs),
            slots=indices(self._slots),
            counters=indices(list(self._counters)),
            knots=np.array(self._knots, float).reshape(-1, 2),
            pieces=np.array(self._pieces, float).reshape(-1, m.PIECE),
            registers=np.array([self._code.registers()] * (m.HELD + 1)),
            clock=self._code.time,
            memory=memory,
            tolerance=tolerance,
            address=load_kernel(m.measure_step).address if self._arguments else 0,
        )

    def _starts(self) -> tuple[int, ...]:
        return len(self._inputs), len(self._columns), len(self._code), len(self._outputs)

    def _add_series(self, series: Series) -> tuple[int, int, int]:
        (times, values), first = series.arrays, len(self._knots)
        self._knots += [(-np.inf, values[0]), *zip(times, values, strict=True), (np.inf, values[-1])]
        return m.LINES if series.linear else m.STEPS, first, len(self._knots)

    def _add_argument(self, argument: Expr, wants: int) -> None:
        starts, read = self._starts(), leaves([argument])
        self._columns += (leaf.column for leaf in read if isinstance(leaf, Coefficient))
        inputs = [self._add_input(leaf) for leaf in read if isinstance(leaf, Amount | Series | Lagged)]
        root = rewrite(argument, lambda leaf: self._stand_ins.get(leaf, leaf))
        switches, pulse_detectors = breaks_and_pulses(root)
        affine = not switches and TIME not in read
        weights = gradients([root])[0] if affine else {}
        affine = affine and not any(isinstance(leaf, Amount) for leaf in leaves(weights.values()))
        rest = [weights.get(each, ZERO) for each in inputs] if affine else switches
        level = _level(argument)
        *outputs, register = self._code.add_block([root, *rest, level or ZERO])
        form = m.PLAIN if isinstance(argument, Amount) else m.AFFINE if affine else m.GENERAL
        self._outputs += outputs
        self._arguments.append(
            (*starts, wants, m.THRESHOLD if level else form, len(switches), len(self._code), register)
        )
        self._outputs += self._code.add_block([] if affine else pulse_detectors)

    def _add_input(self, leaf: Amount | Series | Lagged) -> Amount:
        floor, lag = -np.inf, 0.0
        if isinstance(leaf, Amount):
            source = m.SUM, len(self._slots), len(self._slots) + len(leaf.slots)
            self._slots += leaf.slots
            floor = 0.0 if leaf.slots[-1] < self._species else floor
        elif isinstance(leaf, Lagged):
            source, lag = (m.LAGGED, self._counters.setdefault(leaf.slot, len(self._counters)), 0), leaf.lag
        else:
            source = self._series[leaf]
        amount = self._stand_ins.get(leaf, leaf)
        assert isinstance(amount, Amount)
        self._inputs.append((self._code.register(amount), *source))
        self._pieces.append((*[0.0] * m.FLOOR, floor, lag))
        return amount
