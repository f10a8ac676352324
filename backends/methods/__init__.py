"""The methods of simulation, in order of preference. A solver is imported only when it is to run."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from epika.backends.methods.agents.method import AgentsMethod
from epika.backends.methods.counting import CountingMethod, Solver
from epika.backends.runtime.simulation import Request, Simulator
from epika.compiler.compiled import Compiled
from epika.compiler.ir.dynamics import Dynamics
from epika.compiler.ir.expr import Expr
from epika.compiler.ir.study import Measure
from epika.dsl.diagnostics import Diagnostic

__all__ = ["METHODS", "Method", "Request", "Simulator"]


class Method(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def stochastic(self) -> bool: ...

    @property
    def approximate(self) -> bool:
        """Whether it has a tolerance."""

    @property
    def individual(self) -> bool: ...

    def columns(self, compiled: Compiled) -> dict[str, Expr]:
        """Returns the observables, or with none, the species and tokens."""

    def check(self, compiled: Compiled, scenario: str | None) -> tuple[Diagnostic, ...]:
        """Refuses a model that it cannot run, and otherwise returns its warnings."""

    def structural(self, compiled: Compiled) -> frozenset[str]:
        """Returns the variables that cannot be parameters of a `Request`."""

    def prepare(self, compiled: Compiled, request: Request) -> Simulator: ...


def _ode(dynamics: Dynamics, tolerance: float | None, measures: Sequence[Measure]) -> Solver:
    from epika.backends.methods.ode.solver import OdeSolver

    return OdeSolver(dynamics, tolerance, measures)


def _ssa(dynamics: Dynamics, _tolerance: float | None, _measures: Sequence[Measure]) -> Solver:
    from epika.backends.methods.ssa.solver import exact_solver

    return exact_solver(dynamics)


def _leap(dynamics: Dynamics, tolerance: float | None, _measures: Sequence[Measure]) -> Solver:
    from epika.backends.methods.leap.solver import LeapSolver

    return LeapSolver(dynamics, tolerance)


METHODS: Mapping[str, Method] = {
    "ode": CountingMethod("ode", False, True, _ode),
    "ssa": CountingMethod("ssa", True, False, _ssa),
    "leap": CountingMethod("leap", True, True, _leap),
    "agents": AgentsMethod(),
}
