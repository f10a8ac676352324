"""The `agents` method. It does not import numba until a model is prepared."""

import itertools
import math
from collections.abc import Iterator

from epika.backends.methods.agents.translation import Translation
from epika.backends.runtime.simulation import Request, Simulator
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.compiled import Compiled
from epika.compiler.expand.labels import pattern_label
from epika.compiler.ir.expr import Expr, Var
from epika.compiler.ir.model import RuleModel, Token
from epika.compiler.ir.patterns import Count, Pattern, Species, Test
from epika.compiler.lower.layout import lay_out
from epika.compiler.lower.support import check_instant
from epika.dsl.diagnostics import Code, Diagnostic, error


class AgentsMethod:
    name, stochastic, approximate, individual, stepped = "agents", True, False, True, False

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
                if instance.unary:
                    infinities.when(instance.unary.rate)
        return model.structural | infinities.structural

    def columns(self, compiled: Compiled) -> dict[str, Expr]:
        observables = compiled.model.observables
        return {name: Var(name) for name in observables} if observables else every_species(compiled)

    def prepare(self, compiled: Compiled, request: Request) -> Simulator:
        from epika.backends.methods.agents.population import prepare

        return prepare(compiled.model, self.columns(compiled), request)


_MAX_SPECIES = 1_000


def every_species(compiled: Compiled) -> dict[str, Expr]:
    """Returns a column for each token and reachable species, or each declared one if there is no network."""
    model = compiled.model
    if model.individual or any(rule.timing == "after" for rule in model.rules):
        species = list(_combinations(model))
    else:
        species = compiled.network.agents()
    columns: dict[str, Expr] = {}
    for each in species:
        tests = tuple(Test(site, value, value) for site, value in enumerate(each.values))
        pattern = Pattern(each.agent_type, tests)
        columns[pattern_label(model, pattern)] = Count(pattern)
    return columns | {name: Token(name) for name in model.tokens}


def _combinations(model: RuleModel) -> Iterator[Species]:
    for number, agent_type in enumerate(model.agent_types):
        ranges = [range(site.low, site.high + 1) for site in agent_type.sites if not site.bond]
        if math.prod(map(len, ranges)) > _MAX_SPECIES:
            message = f"agent {agent_type.name} has too many states to report them all"
            raise error(Code.LIMIT, message, agent_type.span, "add %obs lines")
        yield from (Species(number, values) for values in itertools.product(*ranges))
