"""Refuses what SBML cannot express, and the values with which a run could not start."""

import contextlib
import dataclasses

import numpy as np

from epika.backends.methods.counting import CountingMethod
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.faults import bad_rate
from epika.backends.runtime.monitor import Cancelled, Monitor
from epika.backends.runtime.simulator import Request
from epika.compiler.analysis.dependence import rule_expressions
from epika.compiler.compiled import Compiled
from epika.compiler.ir.arrays import Ints
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError


def check(compiled: Compiled, scenario: str | None, until: float) -> tuple[Diagnostic, ...]:
    """SBML holds the equations that `ode` solves, so it has the same limits."""

    class Start:
        """An engine that looks at the rates at time 0, and goes no further."""

        def advance(self, batch: Batch, runs: Ints) -> None:
            raise bad_rate(simulator.plan.variables, batch, 0) or Cancelled

    method = CountingMethod("ode", False, True, lambda *_: Start())
    try:
        warnings = method.check(compiled, scenario)
    except EpikaError as fault:
        raise EpikaError(*map(_reworded, fault.diagnostics)) from None
    simulator = method.prepare(compiled, Request(scenario))
    for rule in compiled.model.rules:  # a rule that makes no reaction has no columns yet, but is looked at
        for expression in rule_expressions(rule):
            simulator.plan.variables.live(expression)
    with contextlib.suppress(Cancelled):
        simulator.run(np.zeros((1, 0)), np.zeros(1, np.int64), 0, np.unique([0.0, until]), Monitor())
    return warnings


def _reworded(found: Diagnostic) -> Diagnostic:
    if found.code != Code.UNSUPPORTED.value:
        return found
    return dataclasses.replace(found, message=f"SBML holds the equations of ode: {found.message}")
