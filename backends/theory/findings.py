"""What the theory says at one point, however the model was turned into matrices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from epika.dsl.diagnostics import Diagnostic


@dataclass(frozen=True)
class Findings:
    """A number that is not defined is NaN."""

    R0: float
    growth_rate: float
    extinction_probability: float
    firings: Mapping[str, float]
    elasticity: Mapping[str, float]
    warnings: tuple[Diagnostic, ...]

    def growth_factor(self, step: float) -> float:
        return math.inf if self.growth_rate * step > 700 else math.exp(self.growth_rate * step)

    @property
    def doubling_time(self) -> float:
        return math.log(2) / self.growth_rate if self.growth_rate > 0 else math.inf
