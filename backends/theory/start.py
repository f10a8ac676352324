"""Computes a model's state at time 0, after the timeline has acted, both with and without its first cases."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epika.backends.runtime.batch import Batch, streams_of
from epika.backends.runtime.outputs import Outputs
from epika.backends.runtime.simulation import Monitor, Simulation, Simulator
from epika.backends.theory.findings import NO_CASE, PERTURBATION
from epika.backends.theory.outbreak_model import OutbreakModel, at_start
from epika.compiler.analysis.dependence import transfers
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import Tape, constant_values, evaluate
from epika.compiler.ir.event_program import Periodic
from epika.compiler.ir.expr import Const, Var
from epika.compiler.ir.network import Effect
from epika.compiler.ir.timeline import At, Transfer
from epika.compiler.lower.checks import InitialCounts, initial_agents
from epika.compiler.lower.dynamics import lower_dynamics
from epika.compiler.lower.layout import Multiplier, lay_out, start_times
from epika.dsl.diagnostics import EpikaError, Span

if TYPE_CHECKING:
    from epika.backends.runtime.scheduler import Scheduler


class FirstCases:
    """The first cases at one point, indexed by slot.

    Those in `certain` are in known slots. Each of the `draws` holds the expected cases of one timeline
    action, which picks its agents at random.
    """

    def __init__(self, certain: Floats, draws: Floats, span: Span) -> None:
        self.expected, self._draws = certain + draws.sum(axis=0), draws[draws.any(axis=1)]
        counts = np.r_[certain, self._draws.sum(axis=1)]
        self._counts = initial_agents(counts.round(12), span, smooth=False, creating=False)
        self.warnings = [] if self._counts.any() else [NO_CASE]

    def extinction_probability(self, chances: Floats) -> float:
        """Returns the probability that every lineage dies out, given that of one case in each slot."""
        drawn = (each[each > 0] @ chances[each > 0] / each.sum() for each in self._draws)
        return float(np.prod(np.array([*chances, *drawn]) ** self._counts))


class _Scheduling:
    """An `Engine` for runs that end at time 0, in which only the scheduler has anything to do."""

    def solver_width(self, pausing: bool) -> int:
        return 0

    def begin(self, batch: Batch) -> None:
        """The vectors already hold the initial counts."""

    def advance(self, scheduler: "Scheduler", batch: Batch, runs: Ints, individuals: None) -> None:
        from epika.backends.jit.cache import load_kernel
        from epika.backends.runtime.scheduler import schedule

        for run in runs.tolist():
            load_kernel(schedule)(scheduler, batch, run)

    def fault(self, batch: Batch, run: int) -> EpikaError:
        raise AssertionError("only the scheduler can fail")


class InitialState:
    """Computes the values at time 0, in the mean field. Each constant variable has a `Multiplier`."""

    def __init__(self, outbreak: OutbreakModel, scenario: str | None, parameters: Sequence[str]) -> None:
        network, model = outbreak.network, outbreak.network.model
        self.outbreak, self._entries = outbreak, model.entries_of(scenario)
        self._scalable = constant_values(model)
        self.layout = lay_out(
            model, network.leaf, len(network.labels), self._entries, parameters, self._scalable
        )
        healthy = replace(
            network, initial=tuple(each for each in network.initial if each[0] not in outbreak.infected)
        )
        self._initial = {
            free: InitialCounts(healthy if free else network, self.layout, True) for free in (True, False)
        }
        self._end = np.inf if model.until is None else evaluate(model, model.until)
        self._early = [each.entry for each in self.layout.program.events if not _is_later(each.trigger)]
        self._seeding = [action for action in transfers(dict.fromkeys(self._early)) if self.seeds(action)]
        self._simulator = functools.cache(self._make_simulator)
        self.zeroed = self._bare_counts()
        self.elastic = [
            name
            for name in self._scalable
            if name not in network.structural
            and name not in model.observables
            and model.variables[name].follows is None
        ]

    def seeds(self, action: Transfer) -> bool:
        """Tells whether a timeline action makes cases."""
        effect, infected = self.outbreak.network.effects[action], self.outbreak.infected
        made = [*effect.created, *(after for before, after in effect.moves if before not in infected)]
        return not infected.isdisjoint(made)

    def _bare_counts(self) -> list[str]:
        """Lists the variables, such as I0, that give a number of first cases on their own."""
        network = self.outbreak.network
        counts = [amount for slot, amount, _ in network.initial if slot in self.outbreak.infected]
        first = (
            entry
            for entry in self._entries
            if isinstance(entry.trigger, At) and evaluate(network.model, entry.trigger.time) <= 0
        )
        counts += (action.amount for action in transfers(first) if self.seeds(action))
        return [each.name for each in counts if isinstance(each, Var) and each.name in self._scalable]

    def disease_free(self, parameters: Floats, factors: Mapping[str, Floats] | None = None) -> Floats:
        """Returns the disease-free state, indexed [point, column], with variables scaled by any `factors`."""
        scaled: dict[str, Any] = {**(factors or {}), **dict.fromkeys(self.zeroed, 0.0)}
        values = self._values(parameters, scaled, free=True, skipped=self._seeding)
        values[:, list(self.outbreak.infected)] = 0.0
        return values

    def whole(self, parameters: Floats) -> Floats:
        """Returns the starting state with its cases, before any instant rule has acted."""
        return self._values(parameters, {}, free=False, skipped=())

    def perturbed(self, points: Floats, names: Sequence[str]) -> Floats:
        """Returns disease-free states [point, change, column], with each variable raised and then lowered."""
        if not names:
            return np.empty((len(points), 0, len(self.layout.defaults)))
        changes = np.tile(1 + PERTURBATION * np.kron(np.eye(len(names)), [1, -1]), len(points))
        rows = np.repeat(points, 2 * len(names), axis=0)
        values = self.disease_free(rows, dict(zip(names, changes, strict=True)))
        return values.reshape(len(points), 2 * len(names), -1)

    def cases(self, parameters: Floats, slots: Ints) -> list[FirstCases]:
        """Returns each point's first cases. An action's draw is what it adds to the actions before it."""
        picking = [action for action in self._seeding if action.rewrite.parts]
        stages = [
            self._values(parameters, {}, False, picking[done:])[:, slots] for done in range(len(picking) + 1)
        ]
        draws = np.maximum(np.diff(stages, axis=0), 0.0)
        certain, span = np.maximum(stages[-1] - draws.sum(axis=0), 0.0), self.layout.model.agent_types[0].span
        return [FirstCases(each, draws[:, point], span) for point, each in enumerate(certain)]

    def _values(
        self, parameters: Floats, factors: Mapping[str, Any], free: bool, skipped: Sequence[Transfer]
    ) -> Floats:
        """Applies `%init` and the timeline. Instant rules act only on a state that is `free` of disease."""
        layout, runs = self.layout, np.arange(len(parameters))
        simulator = self._simulator(free, tuple(skipped)) if self._early or start_times(layout) else None
        values = layout.vectors(parameters, self._end, simulator.width if simulator else 0)
        for name, factor in factors.items():
            values[:, layout.columns[Multiplier(name)]] = factor
        self._initial[free].fill(values)
        if simulator:
            simulation = Simulation.start(simulator, values, streams_of(0, runs), until=0.0)
            simulation.advance(np.inf, np.empty(0), simulator.outputs.records, Monitor())
        elif free:  # This spares most models the import of numba.
            for slot, ends in self.outbreak.mean_field.settle:
                shares = at_start(Tape([layout.live(share) for _, share in ends]), values)
                amount, values[:, slot] = values[:, slot].copy(), 0.0
                values[:, [end for end, _ in ends]] += np.where(amount, amount * shares, 0.0).T
        return values[:, : len(layout.defaults)]

    def _make_simulator(self, free: bool, skipped: tuple[Transfer, ...]) -> Simulator:
        from epika.backends.runtime.scheduler_tables import Population, SchedulerTables

        network = self.outbreak.network
        effects = {**network.effects, **dict.fromkeys(skipped, Effect((), (), ()))}
        population = Population(
            effects.__getitem__,
            lambda fired: network.counters[fired.so_far],
            True,
            settle=self.outbreak.mean_field.settle if free else (),
        )
        lowered = lower_dynamics(self.layout, (), len(network.species))
        tables, outputs = SchedulerTables(lowered, population), Outputs((), lambda _: 0)
        return Simulator({}, self.layout, lowered.dynamics.width, tables, _Scheduling(), outputs)


def _is_later(trigger: object) -> bool:
    return isinstance(trigger, Periodic) and isinstance(trigger.first, Const) and trigger.first.value > 0
