"""Derives the sensitivity equations of a model, and makes the records that the kernel works on."""

import functools
import math
import operator
from collections.abc import Sequence

import numpy as np

from epika.backends.inference.duals import OUTPUTS, VECTOR, compile_formulas, dual_length, over_columns
from epika.backends.inference.gradient import state as s
from epika.backends.inference.gradient.kernel import Posterior, log_posterior
from epika.backends.inference.priors import Priors
from epika.backends.inference.scoring import make_scoring
from epika.backends.jit.cache import load_kernel
from epika.backends.jit.codegen import NativeFunction, Value, expression_emitter, fused, pick
from epika.backends.jit.structs import aligned_zeros, prepacked
from epika.backends.methods.ode.crossings import make_finder
from epika.backends.methods.ode.discontinuities import breaks_and_pulses, find_discontinuities
from epika.backends.methods.ode.equations import right_hand_side
from epika.backends.methods.ode.rates import with_jumps_shown, without_cancellation
from epika.backends.methods.ode.state import TERMS
from epika.backends.runtime.simulation import Simulator, new_batch
from epika.compiler.analysis.derivatives import partial_derivatives
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import at_times
from epika.compiler.ir.event_program import Declared
from epika.compiler.ir.expr import Amount, Apply, Coefficient, Const, Expr, apply, leaves, postorder, rewrite
from epika.compiler.ir.network import Network
from epika.compiler.lower.observations import lower_observations

MOST_GENERATED = 4000  # operations and partial derivatives
_MOST_IMPLICIT = 400  # slots
_SPARE_EVENTS = 256  # for delays that overlap


class Sensitivities:
    """A model's equations, differentiated by some variables. The simulator must be `differentiated`."""

    def __init__(self, simulator: Simulator, network: Network, unknowns: Sequence[str]) -> None:
        tables, layout = simulator.tables, simulator.layout
        dynamics, self._simulator, self._clock = tables.lowered.dynamics, simulator, tables.clock
        self._columns = np.array([layout.columns[Declared(name)] for name in unknowns], np.int64)
        self._species, self._width = dynamics.species, dual_length(len(unknowns))
        channels = with_jumps_shown(dynamics.channels)
        found = find_discontinuities(channels)
        self._switches = len(found.switches)
        self._finder = make_finder(
            (*found.switches, *dynamics.conditions, *found.pulse_detectors), dynamics.width
        )
        rates = right_hand_side(without_cancellation(channels), dynamics.slots)
        sums = [leaf for leaf in leaves(rates) if isinstance(leaf, Amount) and len(leaf.slots) > 1]
        places: dict[Expr, Expr] = {each: Coefficient(self._clock + 1 + k) for k, each in enumerate(sums)}
        self._sums = np.array(
            [(self._clock + 1 + k, slot) for k, each in enumerate(sums) for slot in each.slots], np.uint32
        )
        self.terms = lower_observations(layout, simulator.outputs.counter, self._clock + 1 + len(sums))
        self._mark = self.terms.first_input + self.terms.cells.shape[1]
        self._scoring = make_scoring(layout.model, self.terms, True)

        # A column cannot depend on an unknown if it is another declared number, or is a formula of such.
        steady = {column for key, column in layout.columns.items() if isinstance(key, Declared)}
        steady -= set(self._columns.tolist())
        for column, formula in enumerate(tables.lowered.coefficients, len(layout.defaults)):
            if all(leaf.column in steady for leaf in leaves([formula]) if isinstance(leaf, Coefficient)):
                steady.add(column)
        self._steady = steady
        read = (leaf.column for leaf in leaves(rates) if isinstance(leaf, Coefficient))
        self._coefficients = np.array([column for column in read if column not in steady], np.uint32)
        switches = [
            *found.switches,
            *(each for test in dynamics.conditions for each in breaks_and_pulses(test)[0]),
        ]
        blocks = (
            [rewrite(layout.initial_amount(amount), _at_start) for _, amount, _ in network.initial],
            [rewrite(each, self._placed, places) for each in rates],
            [rewrite(over_columns(_gap(each)), self._placed) for each in switches if isinstance(each, Apply)],
        )
        self._initial_slots = np.array([slot for slot, _, _ in network.initial], np.int64)
        self._formulas = compile_formulas(blocks, self._mark, lambda column: column not in steady)
        self._timeline = compile_formulas(tables.formulas, self._clock, lambda column: column not in steady)
        size = sum(1 for _ in postorder(rates)) + len(self._formulas.partials) + len(self._sums)
        self._native = self._generate(rates) if size <= MOST_GENERATED else None

    def _placed(self, leaf: Expr) -> Expr:
        if isinstance(leaf, Amount):
            return Coefficient(leaf.slots[0])
        return leaf if isinstance(leaf, Const | Coefficient) else Coefficient(self._clock)

    def _generate(self, rates: Sequence[Expr]) -> NativeFunction:
        """Compiles the rates and their partial derivatives, and a loop that applies the chain rule."""
        width = self._width

        def varies(leaf: Expr) -> bool:
            return isinstance(leaf, Amount) or (
                isinstance(leaf, Coefficient) and leaf.column not in self._steady
            )

        def body(duals: Value, target: Value) -> None:
            def load(leaf: Expr, start: Value = duals, lanes: int = 1) -> Value:
                own = leaf.slots if isinstance(leaf, Amount) else [getattr(leaf, "column", self._clock)]
                return functools.reduce(operator.add, (start.load(column * width, lanes) for column in own))

            mark = duals.at(self._mark * width)
            emit = expression_emitter(load, mark.load(0))
            factors = [
                {leaf: _finite(emit(each)) for leaf, each in row.items()}
                for row in partial_derivatives(rates, varies)
            ]
            values = list(map(emit, rates))
            for item in duals.loop(mark.load(0).as_integer(), VECTOR):
                rows = {
                    leaf: load(leaf, duals.at(item), VECTOR)
                    for leaf in {x: 0 for row in factors for x in row}
                }
                first = mark.load(item, VECTOR) != 0
                for slot, (value, row) in enumerate(zip(values, factors, strict=True)):
                    terms = [(factor, rows[leaf]) for leaf, factor in row.items()]
                    change = terms[0][0] * terms[0][1] if terms else mark.load(item, VECTOR).like(0)
                    for term in terms[1:]:
                        change = fused(*term, change)
                    target.store(item + slot * width, pick(first, value, change))

        return NativeFunction(body)

    def posterior(self, priors: Priors, start: Floats, tolerance: float, cancelled: Ints) -> Posterior:
        """Returns a record for one thread. `start` has the values of a run before `%init`."""
        simulator, width, slots = self._simulator, self._width, self._simulator.layout.slots

        def duals(*shape: int) -> Floats:
            return aligned_zeros(math.prod(shape) * width).reshape(*shape, width)

        batch = new_batch(
            simulator, start[None].copy(), np.zeros((1, 4), np.uint64), self.terms.times[-1], False
        )
        events = simulator.tables.queue_size
        results = max(np.diff(each.blocks[:, OUTPUTS]).max() for each in (self._formulas, self._timeline))
        size = slots if slots <= _MOST_IMPLICIT else 0
        equations = s.Equations(
            duals=duals(self._mark + 2),
            clock=self._clock,
            mark=self._mark,
            species=self._species,
            formulas=self._formulas.fresh(),
            timeline=self._timeline.fresh(),
            results=duals(results + 6),
            sums=self._sums.reshape(-1, 2),
            coefficients=self._coefficients,
            initial_slots=self._initial_slots,
            address=self._native.address if self._native else 0,
            work=duals(s.BLOCKS, slots),
            control=np.zeros(s.CONTROL),
            tolerance=tolerance,
            matrix=np.zeros((size, size)),
            pivots=np.zeros(size, np.int64),
            finder=self._finder.fresh(),
            dense=np.zeros(TERMS * slots + 2 * self._switches),
            timers=duals(simulator.tables.timers, 2),
            pending=duals(2 + 2 * events + _SPARE_EVENTS * bool(simulator.tables.conditions)),
            memory=duals(self.terms.memory),
            first_effect=np.full(width, np.inf),
        )
        batch = batch._replace(queue=np.zeros((1, events + _SPARE_EVENTS, 2)), cancelled=cancelled)
        scheduler, address = simulator.tables.fresh(), load_kernel(log_posterior).address
        return prepacked(
            Posterior(
                priors, equations, self._scoring.fresh(), scheduler, batch, start, self._columns, address
            )
        )


def _finite(factor: Value) -> Value:
    return pick(abs(factor) < math.inf, factor, 0.0)


def _at_start(leaf: Expr) -> Expr:
    return leaf if isinstance(leaf, Const | Coefficient) else Const(float(at_times(leaf, np.zeros(1))[0]))


def _gap(switch: Apply) -> Expr:
    """Returns what passes through zero where a comparison, or a rounding to a whole number, jumps."""
    first, last = switch.args[0], switch.args[-1]
    return first - last if len(switch.args) == 2 else first - apply("floor", first + 0.5)
