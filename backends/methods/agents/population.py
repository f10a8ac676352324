"""Prepares a model for the kernel, and holds the population states of a batch of runs."""

from __future__ import annotations

import ctypes
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epika.backends.jit.bytecode import Bytecode
from epika.backends.jit.cache import load_kernel
from epika.backends.jit.structs import (
    Vector,
    VectorHeader,
    as_array,
    assign,
    borrowed,
    ctype_of,
    deep_copy,
    release,
    to_ctypes,
)
from epika.backends.methods.agents import faults
from epika.backends.methods.agents.kernel import Agents, run_agents
from epika.backends.methods.agents.program import Program
from epika.backends.methods.agents.state import HaltedError, LoggedFiring, PopulationState
from epika.backends.methods.agents.translation import Translation
from epika.backends.methods.rejection.tables import Tabulated
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.outputs import Outputs
from epika.backends.runtime.scheduler import Scheduler
from epika.backends.runtime.scheduler_tables import Population, SchedulerTables
from epika.backends.runtime.simulation import Firings, Request, Simulator
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import Expr
from epika.compiler.ir.model import RuleModel, Token
from epika.compiler.ir.network import Effect
from epika.compiler.ir.timeline import Transfer
from epika.compiler.lower.checks import USE_COUNTS, initial_agents, initial_tokens
from epika.compiler.lower.dynamics import lower_dynamics
from epika.compiler.lower.layout import lay_out
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, error

_AGENTS_IN_A_BATCH = 100_000
_MIN_AGENTS = 2_000  # when sizing a batch, each run is assumed to grow to at least this many


def prepare(model: RuleModel, every: Mapping[str, Expr], request: Request) -> Simulator:
    translation = Translation(model, model.entries_of(request.scenario), every.values(), request.record)
    engine, columns = _Engine(translation, request), request.columns(model, every)
    outputs = Outputs(
        list(map(engine.layout.live, columns.values())), lambda f: translation.slots.indices[f.so_far]
    )
    return Simulator(
        columns, engine.layout, engine.width, engine.tables, engine, outputs, engine.runs_at_once
    )


def _release_all(states: Any) -> None:
    for state in states:
        release(state, PopulationState)


class Populations:
    """The population state of each run of a batch, laid out for one engine."""

    def __init__(self, engine: _Engine, initial: Floats) -> None:
        self.engine, self.initial = engine, initial
        self.states = (ctype_of(PopulationState) * len(initial))()
        weakref.finalize(self, _release_all, self.states)
        self.addresses = np.array([ctypes.addressof(state) for state in self.states], np.int64)

    def select(self, runs: Ints, fresh: NDArray[np.bool_]) -> Populations:
        chosen = Populations(self.engine, self.initial[runs])
        for place, run in enumerate(runs.tolist()):
            chosen.states[place] = deep_copy(self.states[run], PopulationState)
            drawn = chosen.states[place].lookahead
            if fresh[place] and drawn.size:
                ctypes.memset(drawn.address, 0, 8 * drawn.size)
        return chosen

    def move_to(self, new: Any) -> None:
        """Changes to another engine, converting the registers that are kept of past days for their links."""
        old, self.engine = self.engine, new
        coefficients, fresh = Tape(new.lowered.coefficients), new.tabulated.scratch().registers
        for state in self.states:
            for day in range(state.past_registers.size):
                vector = VectorHeader.from_address(
                    state.past_registers.address + day * ctypes.sizeof(VectorHeader)
                )
                if vector.size:
                    past = as_array(vector, float)
                    values, time = new.layout.converted(past[None], old.layout, new.width), past[[old.width]]
                    values[:, len(new.layout.defaults) :] = coefficients(
                        values, time, np.zeros(1, np.int64)
                    ).T
                    assign(vector, np.concatenate((values[0], time, fresh[new.width + 1 :])))

    def firings(self, run: int) -> Firings:
        return as_array(self.states[run].log, LoggedFiring)


class _Engine:
    """`_program` points into memory that `_owners` keeps alive."""

    def __init__(self, translation: Translation, request: Request) -> None:
        model, slots, program = translation.model, translation.slots, translation.program
        self._translation, entries = translation, model.entries_of(request.scenario)
        self.layout = lay_out(model, slots.leaf, len(slots.indices), entries, request.parameters)
        formulas = translation.formulas.expressions(self.layout)
        self.lowered = lowered = lower_dynamics(self.layout, translation.channels, 0, formulas.values())
        self.width = lowered.dynamics.width
        code = Bytecode(self.width)
        program.formulas = translation.formulas.encode(
            code, {k: lowered.others[v] for k, v in formulas.items()}
        )
        self.tabulated, self._owners = Tabulated(lowered.dynamics, code), list[object]()
        program.code, program.time_register = Vector(code.table().ravel().tolist()), code.time
        self._program = to_ctypes(program, Program, self._owners)
        self.tables = SchedulerTables(
            lowered,
            Population(self._effect, lambda fired: slots.of(fired.so_far), individual=True, instant=True),
        )
        self._tasks = np.array([translation.tasks[each] for each in self.tables.transfers], np.int64)
        self._initial = Tape([self.layout.initial_amount(init.amount) for init in model.inits])

    def _token(self, name: str) -> int:
        return self._translation.slots.indices[Token(name)]

    def _effect(self, action: Transfer) -> Effect:
        """Returns only what a transfer does to tokens. The kernel moves the agents."""
        return Effect((), (), tuple((self._token(name), amount) for name, amount in action.rewrite.tokens))

    def runs_at_once(self, vectors: Floats) -> int:
        amounts = self._initial(vectors, np.zeros(len(vectors)), np.arange(len(vectors)))
        sizes = np.array([len(init.agents) for init in self.layout.model.inits], float)
        return max(1, int(_AGENTS_IN_A_BATCH / max(np.nan_to_num(sizes @ amounts).max(), _MIN_AGENTS)))

    def solver_width(self, pausing: bool) -> int:
        if not pausing:
            return 1
        work = self.tabulated.scratch()
        return 1 + sum(map(len, (work.low, work.high, work.floors, work.trees, work.marks, work.tallies)))

    def begin(self, batch: Batch) -> Populations:
        initial, people = self._initial(batch.values, batch.time, np.arange(len(batch.time))), 0 * batch.time
        for init, amount in zip(self.layout.model.inits, initial, strict=True):
            for name in init.tokens:
                batch.values[:, self._token(name)] += initial_tokens(amount, init.span)
            amount[:] = initial_agents(amount, init.span, smooth=False) if init.agents else 0
            people += amount * len(init.agents)
            limits.check(people.max(), limits.AGENTS, "agents", init.span, USE_COUNTS)
        return Populations(self, np.ascontiguousarray(initial.T))

    def advance(self, scheduler: Scheduler, batch: Batch, runs: Ints, individuals: Populations) -> None:
        work = self.tabulated.scratch()
        shared = [borrowed(each) for each in (work.registers, work.stream, batch.cancelled)]
        states = [individuals.states[run] for run in runs.tolist()]
        for state in states:
            state.program = self._program
            state.registers, state.stream, state.cancelled = shared
        agents = Agents(individuals.addresses, individuals.initial, self._tasks, np.zeros(len(self._tasks)))
        try:
            load_kernel(run_agents)(scheduler, batch, runs, self.tabulated.tables, work, agents)
        except HaltedError:
            raise faults.of_state(self._translation, next(each for each in states if each.fault)) from None
        except MemoryError:
            raise error(Code.LIMIT, "the agents do not fit in memory", hint="try fewer --threads") from None

    def fault(self, batch: Batch, run: int) -> EpikaError:
        return faults.of_channels(self._translation, self.layout, batch, run)
