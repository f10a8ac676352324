"""A model's equations in the forms that the solvers need."""

from functools import cached_property

from epika.backends.ode.equations import slopes, steadied
from epika.backends.ode.function import Function
from epika.backends.ode.guard import make_guard
from epika.backends.ode.hazards import Blender, find_hazards
from epika.backends.runtime.batch import Channel, Dynamics


class System:
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        changes = [change for channel in dynamics.channels for _, change in channel.changes]
        self.hazards = find_hazards([*(channel.rate for channel in dynamics.channels), *changes])
        self.guard = make_guard(dynamics, self.hazards)
        self.width = dynamics.width + len(self.hazards.switches)
        """A run's values, then the band of each switch."""
        blend = Blender(self.hazards.switches, dynamics.width)
        channels = [
            Channel(blend(channel.rate), tuple((slot, blend(change)) for slot, change in channel.changes))
            for channel in dynamics.channels
        ]
        self.plain_slopes = slopes(channels, dynamics.slots)
        self.slopes = steadied(self.plain_slopes, channels, dynamics.species)

    @cached_property
    def tabled(self) -> Function:
        return Function(self.slopes, self.width)
