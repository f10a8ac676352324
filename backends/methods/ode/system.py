"""A model's equations in the forms that the solvers need."""

from functools import cached_property

from epika.backends.methods.ode.blending import Blender
from epika.backends.methods.ode.equations import slopes, steadied
from epika.backends.methods.ode.function import Function
from epika.backends.methods.ode.guard import make_guard
from epika.backends.methods.ode.hazards import find_hazards
from epika.backends.methods.ode.rewriting import rewritten, with_jumps_shown, without_cancellation
from epika.backends.runtime.batch import Dynamics


class System:
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        channels = with_jumps_shown(dynamics.channels)
        self.hazards = find_hazards(channels)
        self.guard = make_guard(dynamics, self.hazards)
        self.width = dynamics.width + len(self.hazards.switches)
        """A run's values, then the band of each switch."""
        channels = without_cancellation(rewritten(channels, Blender(self.hazards.switches, dynamics.width)))
        self.plain_slopes = slopes(channels, dynamics.slots)
        self.slopes = steadied(self.plain_slopes, channels, dynamics.species)

    @cached_property
    def tabled(self) -> Function:
        return Function(self.slopes, self.width)
