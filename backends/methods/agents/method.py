"""The `agents` method. It does not import numba until a model is prepared."""

from epika.backends.methods.agents.translation import Translation
from epika.backends.runtime.simulation import Request, Simulator
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.compiled import Compiled
from epika.compiler.expand.columns import every_species
from epika.compiler.ir.expr import Expr, Var
from epika.compiler.lower.layout import lay_out
from epika.compiler.lower.support import check_instant
from epika.dsl.diagnostics import Diagnostic


class AgentsMethod:
    name, stochastic, approximate, individual = "agents", True, False, True

    def check(self, compiled: Compiled, scenario: str | None) -> tuple[Diagnostic, ...]:
        model, entries = compiled.model, compiled.model.entries_of(scenario)
        translation = Translation(model, entries)
        slots = translation.slots
        layout = lay_out(model, slots.leaf, len(slots.indices), entries)
        for channel, instance in zip(translation.channels, translation.program.channels, strict=True):
            if channel.instant:
                check_instant(layout, channel.rate, *translation.origins[instance])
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
        from epika.backends.methods.agents.population import prepare

        return prepare(compiled.model, self.columns(compiled), request)
