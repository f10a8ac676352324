"""What the counting methods share: they run the reaction network, with a count for each species."""

from __future__ import annotations

import graphlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from epika.backends.runtime import batch as b
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.outputs import Outputs
from epika.backends.runtime.simulation import Request, Simulator
from epika.compiler.compiled import Compiled
from epika.compiler.expand.mean_field import MeanField
from epika.compiler.expand.outcomes import is_number
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.dynamics import Channel, Dynamics
from epika.compiler.ir.expr import ZERO, Amount, Const, Expr, Var, apply, total
from epika.compiler.ir.network import Network, Reaction
from epika.compiler.ir.study import Measure
from epika.compiler.lower.checks import InitialCounts, Snapshot
from epika.compiler.lower.dynamics import lower_dynamics
from epika.compiler.lower.layout import Layout, lay_out
from epika.compiler.lower.measures import lower_measures
from epika.compiler.lower.support import check_measures, check_smooth, check_stepped, check_stochastic
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, error

if TYPE_CHECKING:
    from epika.backends.runtime.scheduler import Scheduler


class Solver(Protocol):
    """The part of a counting method's `Engine` that differs between them."""

    @property
    def width(self) -> int:
        """The number of columns that it needs in `Batch.solver`."""

    def advance(self, scheduler: Scheduler, batch: Batch, runs: Ints) -> None: ...


class MeasuringSolver(Solver, Protocol):
    def measured(self, batch: Batch) -> tuple[Floats, Ints]:
        """See `Simulator.measured`."""


@dataclass(frozen=True)
class CountingMethod:
    name: str
    stochastic: bool
    approximate: bool
    solver: Callable[[Dynamics, Request, Sequence[Measure]], Solver]
    """Only a solver that is not stochastic is given measures, and it must then be a `MeasuringSolver`."""

    stepped: bool = False

    individual = False

    def check(self, compiled: Compiled, scenario: str | None) -> tuple[Diagnostic, ...]:
        if not self.stochastic:
            warnings = check_smooth(compiled, scenario)
            check_measures(compiled.network, scenario)
            return warnings
        check_stochastic(compiled.network, scenario)
        if self.stepped:
            check_stepped(compiled.network)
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
        from epika.backends.runtime.scheduler_tables import Population, SchedulerTables

        network, mean_field = compiled.network, None if self.stochastic else compiled.mean_field
        entries = compiled.model.entries_of(request.scenario)
        layout = lay_out(compiled.model, network.leaf, len(network.labels), entries, request.parameters)
        reactions, species = (mean_field or network).reactions, len(network.species)
        channels = [
            Channel(r.flow if mean_field else _checked_rate(r), r.changes, r.instant) for r in reactions
        ]
        lowered = lower_dynamics(layout, channels, species, grouping=not request.differentiated)
        measures = lower_measures(network, layout) if request.measuring and mean_field else []
        columns = (replace(request, measuring=False) if measures else request).columns(
            compiled.model, self.columns(compiled)
        )
        outputs = Outputs(
            list(map(layout.live, columns.values())), lambda fired: network.counters[fired.so_far]
        )
        population = Population(
            network.effects.__getitem__,
            outputs.counter,
            smooth=not self.stochastic,
            instant=any(each.instant for each in channels),
            looping_species=species if _may_loop(lowered.dynamics) else 0,
            settle=mean_field.settle if mean_field else (),
            weights=list({(r.rules[0], r.weight): 0 for r in network.reactions if not is_number(r.weight)}),
            stepwise=request.differentiated,
        )
        solver = self.solver(lowered.dynamics, request, measures)
        engine = _Counts(network, mean_field, layout, solver)
        measured = cast(MeasuringSolver, solver).measured if measures else None
        tables = SchedulerTables(lowered, population)
        return Simulator(columns, layout, lowered.dynamics.width, tables, engine, outputs, measured=measured)


def _checked_rate(reaction: Reaction) -> Expr:
    """Returns a rate that is NaN if the reaction can fire and would change a token by NaN or infinity."""
    zeros = [change * 0 for _, change in reaction.changes if change * 0 != ZERO]
    return reaction.rate + apply("gate", reaction.rate, total(zeros))


def _may_loop(dynamics: Dynamics) -> bool:
    """False if every instant channel uses some species up, and none leads back to what it uses."""
    graph: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for channel in (each for each in dynamics.channels if each.instant):
        changes = {s: c.value for s, c in channel.changes if s < dynamics.species and isinstance(c, Const)}
        used = [slot for slot, change in changes.items() if change < 0]
        if not used:
            return True
        for slot in changes.keys() - used:
            graph.add(slot, *used)
    try:
        graph.prepare()
    except graphlib.CycleError:
        return True
    return False


class _Counts:
    """The `Engine` of a counting method. With a mean field, counts are real numbers."""

    def __init__(
        self, network: Network, mean_field: MeanField | None, layout: Layout, solver: Solver
    ) -> None:
        self._layout, self._solver, self._smooth = layout, solver, mean_field is not None
        self._reactions = (mean_field or network).reactions
        self._initial = InitialCounts(network, layout, self._smooth)

    def solver_width(self, pausing: bool) -> int:
        return self._solver.width

    def begin(self, batch: Batch) -> None:
        self._initial.fill(batch.values)

    def advance(self, scheduler: Scheduler, batch: Batch, runs: Ints, individuals: None) -> None:
        self._solver.advance(scheduler, batch, runs)

    def fault(self, batch: Batch, run: int) -> EpikaError:
        state = Snapshot(self._layout, batch.values[run], float(batch.time[run]))
        time = f"at time {state.time:g}"
        if batch.status[run] == b.ENDLESS:
            rule = self._fastest([each for each in self._reactions if each.instant], state).rules[0]
            hint = "rules at rate inf must run out of matches"
            return error(Code.ENDLESS, f"{rule.title} fires without end {time}", rule.span, hint)
        if batch.status[run] == b.BAD_RATE and (fault := state.bad_rate()):
            return fault
        rule = self._fastest(self._reactions, state).rules[0]
        message = f"the run cannot go on {time}, where {rule.title} is the fastest"
        hint = "a count or a rate grows without bound, or jumps back and forth"
        return error(Code.SOLVER, message, rule.span, hint)

    def _fastest(self, reactions: Sequence[Reaction], state: Snapshot) -> Reaction:
        rates = state.values_of([each.flow if self._smooth else each.rate for each in reactions])
        return reactions[int(np.argmax(rates))]
