"""The `agents` method. It does not import numba until a model is prepared."""

import numpy as np

from epika.backends.jit.structs import Vector, to_ctypes
from epika.backends.methods.agents.columns import every_species
from epika.backends.methods.agents.program import Program
from epika.backends.methods.agents.translation import Translation
from epika.backends.runtime.batch import Channel, Dynamics
from epika.backends.runtime.outputs import Outputs, chosen
from epika.backends.runtime.plan import Plan
from epika.backends.runtime.simulator import Request, Simulator
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.compiled import Compiled
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import Expr, Var
from epika.compiler.ir.model import Fired
from epika.compiler.lower.coefficients import Coefficients
from epika.compiler.lower.support import check_instant
from epika.compiler.lower.variables import Variables
from epika.dsl.diagnostics import Diagnostic

_AGENTS_IN_A_BATCH = 100_000
_MIN_AGENTS = 2_000  # when sizing a batch, each run is assumed to grow to at least this many


class AgentsMethod:
    name, stochastic, approximate, individual = "agents", True, False, True

    def check(self, compiled: Compiled, scenario: str | None) -> tuple[Diagnostic, ...]:
        model, entries = compiled.model, compiled.model.entries_of(scenario)
        translation = Translation(model, entries)
        slots = translation.slots
        lowering = Coefficients(Variables(model, slots.leaf, len(slots.indices), entries, ()))
        for channel, instance in zip(translation.channels, translation.program.channels, strict=True):
            if channel.instant:
                check_instant(lowering, channel.rate, *translation.origins[instance])
        return ()

    def structural(self, compiled: Compiled) -> frozenset[str]:
        model = compiled.model
        infinities = Infinities(model, model.entries)
        for rule in (rule for rule in model.rules if rule.timing in ("each", "total")):
            for instance in rule.instances:
                assert isinstance(instance.rate, Expr)
                infinities.when(instance.rate)
        return model.structural | infinities.structural

    def columns(self, compiled: Compiled) -> dict[str, Expr]:
        observables = compiled.model.observables
        return {name: Var(name) for name in observables} if observables else every_species(compiled)

    def prepare(self, compiled: Compiled, request: Request) -> Simulator:
        from epika.backends.jit.bytecode import Code
        from epika.backends.methods.agents.population import Populations, Prepared
        from epika.backends.methods.ssa.tables import Tabulated

        model, entries = compiled.model, compiled.model.entries_of(request.scenario)
        columns = chosen(self.columns(compiled), request.observables)
        translation = Translation(model, entries, self.columns(compiled).values(), request.record)
        slots, program = translation.slots, translation.program
        variables = Variables(model, slots.leaf, len(slots.indices), entries, request.parameters)
        coefficients = Coefficients(variables)
        channels = tuple(
            Channel(coefficients.for_kernel(each.rate), (), each.instant) for each in translation.channels
        )
        translation.formulas.lower(coefficients)
        plan = Plan(coefficients, entries)
        outputs = Outputs(
            [variables.live(each) for each in columns.values()], lambda rule: slots.of(Fired(rule))
        )
        initial = Tape([variables.declared(init.amount) for init in model.inits])

        dynamics = Dynamics(len(slots.indices), 0, len(variables.defaults), channels, tuple(plan.watches))
        code = Code(dynamics.width)
        program.formulas = translation.formulas.encode(code)
        tabulated, owners = Tabulated(dynamics, code), list[object]()
        program.code, program.time_register = Vector(code.table().ravel().tolist()), code.time
        prepared = Prepared(
            translation, variables, tabulated, initial, to_ctypes(program, Program, owners), owners
        )

        def start() -> tuple[Populations, Populations]:
            populations = Populations(prepared)
            return populations, populations

        def at_once(vectors: Floats) -> int:
            amounts = initial(vectors, np.zeros(len(vectors)), np.arange(len(vectors)))
            agents = np.nan_to_num(
                np.array([len(init.agents) for init in model.inits], float) @ amounts
            ).max()
            return max(1, int(_AGENTS_IN_A_BATCH / max(agents, _MIN_AGENTS)))

        return Simulator(tuple(columns), plan, outputs, start, at_once, Populations.log)
