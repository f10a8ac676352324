"""Solutions that slide along a threshold, as when a rate drops above it and rises below it."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epika.backends.methods.ode.course import TINY, Course
from epika.backends.methods.ode.function import Function
from epika.backends.methods.ode.system import System
from epika.backends.runtime.rows import Runs
from epika.compiler.analysis.derivatives import gradients
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.expr import ZERO, Apply, Expr, apply, total

_MEETINGS = 40  # in one spell between pauses; one crossing takes about five
_CHATTER = 50_000  # meetings in a whole run, at that rate
_ERRORS = 10
_LAG = 1e-8  # of the whole run


class Sliding:
    def __init__(self, system: System) -> None:
        self._system = system

    def blend(self, batch: Runs, runs: Ints, course: Course, spans: Floats) -> NDArray[np.bool_]:
        """Gives a band to each switch that chattered in the span just covered. Says which runs had one.

        The band is a few times the error allowed in what is compared, plus its change in a moment.
        """
        flips = course.flips[runs]
        course.flips[runs] = 0
        chatters = (
            np.array(self._system.hazards.on_state, bool)
            & (flips >= _MEETINGS)
            & (flips * course.until > _CHATTER * spans[:, None])
        )
        blended = chatters.any(axis=1)
        for run, switches in zip(runs[blended], chatters[blended], strict=True):
            measure = self._measures.bind(batch.values[run], course.bands[run])
            sizes, speeds = np.nan_to_num(measure(batch.time[run], batch.values[run]), posinf=0).reshape(
                2, -1
            )
            widths = _ERRORS * course.tolerance * sizes + _LAG * course.until * speeds + TINY
            course.bands[run, switches] = widths[switches]
        return blended

    @cached_property
    def _measures(self) -> Function:
        sizes, speeds = [], []
        for gradient in gradients(map(_gap, self._system.hazards.switches)):
            sizes.append(total(apply("abs", each * leaf) for leaf, each in gradient.items()))
            changes = (
                each * total(self._system.slopes[s] for s in leaf.slots) for leaf, each in gradient.items()
            )
            speeds.append(total(apply("abs", change) for change in changes))
        return Function(sizes + speeds, self._system.width)


def _gap(switch: Expr) -> Expr:
    return apply("sub", *switch.args) if isinstance(switch, Apply) and len(switch.args) == 2 else ZERO
