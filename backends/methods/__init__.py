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

    @property
    def stepped(self) -> bool:
        """Whether it takes fixed steps of `Request.dt`. Such a method is never a default."""

    def columns(self, compiled: Compiled) -> dict[str, Expr]:
        """Returns the observables, or with none, the species and tokens."""

    def check(self, compiled: Compiled, scenario: str | None) -> tuple[Diagnostic, ...]:
        """Refuses a model that it cannot run, and otherwise returns its warnings."""

    def structural(self, compiled: Compiled) -> frozenset[str]:
        """Returns the variables that cannot be parameters of a `Request`."""

    def prepare(self, compiled: Compiled, request: Request) -> Simulator: ...


def _ode(dynamics: Dynamics, request: Request, measures: Sequence[Measure]) -> Solver:
    from epika.backends.methods.ode.solver import OdeSolver

    return OdeSolver(dynamics, request.tolerance, measures)


def _ssa(dynamics: Dynamics, _request: Request, _measures: Sequence[Measure]) -> Solver:
    from epika.backends.methods.ssa.solver import exact_solver

    return exact_solver(dynamics)


def _leap(dynamics: Dynamics, request: Request, _measures: Sequence[Measure]) -> Solver:
    from epika.backends.methods.leap.solver import LeapSolver

    return LeapSolver(dynamics, request.tolerance)


def _binomial(dynamics: Dynamics, request: Request, _measures: Sequence[Measure]) -> Solver:
    from epika.backends.methods.binomial.solver import BinomialSolver

    return BinomialSolver(dynamics, request.dt)


METHODS: Mapping[str, Method] = {
    "ode": CountingMethod("ode", False, True, _ode),
    "ssa": CountingMethod("ssa", True, False, _ssa),
    "leap": CountingMethod("leap", True, True, _leap),
    "agents": AgentsMethod(),
    "binomial": CountingMethod("binomial", True, False, _binomial, stepped=True),
}
