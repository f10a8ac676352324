"""What `ode`, `ssa` and `leap` have in common: they run the reaction network."""

from collections.abc import Callable
from dataclasses import dataclass

from epika.backends.runtime.batch import Channel, Dynamics, Engine
from epika.backends.runtime.counts import Counts
from epika.backends.runtime.outputs import Outputs, chosen
from epika.backends.runtime.plan import Plan
from epika.backends.runtime.simulator import Request, Simulator
from epika.compiler.compiled import Compiled
from epika.compiler.ir.expr import Amount, Expr, Var
from epika.compiler.lower.coefficients import Coefficients
from epika.compiler.lower.support import check_smooth, check_stochastic
from epika.compiler.lower.variables import Variables
from epika.dsl.diagnostics import Diagnostic


@dataclass(frozen=True)
class CountingMethod:
    name: str
    stochastic: bool
    approximate: bool
    engine: Callable[[Dynamics, float | None], Engine]

    individual = False

    def check(self, compiled: Compiled, scenario: str | None) -> tuple[Diagnostic, ...]:
        if self.stochastic:
            check_stochastic(compiled.network, scenario)
        else:
            check_smooth(compiled, scenario)
        return compiled.network.warnings

    def structural(self, compiled: Compiled) -> frozenset[str]:
        return compiled.network.structural

    def columns(self, compiled: Compiled) -> dict[str, Expr]:
        if compiled.model.observables:
            return {name: Var(name) for name in compiled.model.observables}
        network = compiled.network
        shown = network.labels[: len(network.species) + len(network.model.tokens)]
        return {label: Amount((slot,)) for slot, label in enumerate(shown)}

    def prepare(self, compiled: Compiled, request: Request) -> Simulator:
        network, limit = compiled.network, None if self.stochastic else compiled.mean_field
        entries = network.model.entries_of(request.scenario)
        variables = Variables(network.model, network.leaf, len(network.labels), entries, request.parameters)
        coefficients = Coefficients(variables)
        channels = tuple(
            Channel(
                coefficients.for_kernel(reaction.flow if limit else reaction.rate),
                tuple((slot, coefficients.for_kernel(change)) for slot, change in reaction.changes),
                reaction.instant,
            )
            for reaction in (limit or network).reactions
        )
        plan, counts = Plan(coefficients, entries), Counts(network, variables, limit)
        columns = chosen(self.columns(compiled), request.observables)
        outputs = Outputs([variables.live(each) for each in columns.values()], network.counters.__getitem__)
        sizes = (len(network.labels), len(network.species), len(variables.defaults))
        engine = self.engine(Dynamics(*sizes, channels, tuple(plan.watches)), request.tolerance)
        return Simulator(tuple(columns), plan, outputs, lambda: (counts, engine))
