"""Holds the population states of a batch of runs, and calls the kernel on them."""

import ctypes
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from epika.backends.jit.cache import load_kernel
from epika.backends.jit.structs import as_array, borrowed, ctype_of, release
from epika.backends.methods.agents import faults
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.state import HaltedError, LoggedFiring, PopulationState
from epika.backends.methods.agents.translation import Translation
from epika.backends.methods.ssa.tables import Tabulated
from epika.backends.runtime import amounts
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.rows import unpack
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.model import Token
from epika.compiler.ir.timeline import Transfer
from epika.compiler.lower.variables import Variables
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, error


@dataclass(frozen=True, eq=False)
class Prepared:
    """The data that all batches share. `program` points into memory that `owners` keeps alive."""

    translation: Translation
    variables: Variables
    tabulated: Tabulated
    initial: Tape
    program: Any
    owners: list[Any]


def _release_all(states: Any) -> None:
    for state in states:
        release(state, PopulationState)


class Populations:
    """The populations of one batch. It serves the runtime as both its population and its engine."""

    smooth, instant = False, True

    def __init__(self, prepared: Prepared) -> None:
        self._prepared, self._model = prepared, prepared.translation.model
        self._scratch = prepared.tabulated.scratch()

    def token(self, name: str) -> int:
        return self._prepared.translation.slots.indices[Token(name)]

    def begin(self, batch: Batch, runs: Ints) -> None:
        initial, people = self._prepared.initial(batch.values, batch.time, runs), np.zeros(len(runs))
        for init, amount in zip(self._model.inits, initial, strict=True):
            for name in init.tokens:
                batch.values[:, self.token(name)] += amounts.tokens(amount, init.span)
            amount[:] = amounts.agents(amount, batch.time, init.span, False) if init.agents else 0
            people += amount * len(init.agents)
            limits.check(people.max(), limits.AGENTS, "agents", init.span, faults.TOO_MANY)
        self._states = (ctype_of(PopulationState) * len(runs))()
        weakref.finalize(self, _release_all, self._states)
        shared = [borrowed(each) for each in (self._scratch.registers, self._scratch.stream, batch.cancelled)]
        for state in self._states:
            state.program = self._prepared.program
            state.registers, state.stream, state.cancelled = shared
        self._addresses = ctypes.addressof(self._states) + ctypes.sizeof(ctype_of(PopulationState)) * runs
        self._call(batch, runs, p.BEGIN, initial)

    def transfer(self, action: Transfer, batch: Batch, runs: Ints, values: Floats) -> None:
        creating = not action.rewrite.parts
        wanted = amounts.agents(values[0], batch.time[runs], action.span, False, creating)
        if creating:
            created = wanted.max() * len(action.rewrite.created)
            limits.check(created, limits.AGENTS, "agents", action.span, faults.TOO_MANY)
        self._call(batch, runs, self._prepared.translation.tasks[action], wanted[None])

    def advance(self, batch: Batch, runs: Ints) -> None:
        self._call(batch, runs, p.ADVANCE, np.empty((0, 0)))

    def fault(self, batch: Batch, run: int) -> EpikaError:
        return faults.of_channels(self._prepared.translation, self._prepared.variables, batch, run)

    def log(self, run: int) -> np.ndarray:
        """Returns a run's recorded firings: the time, the rule, and the first and second agent of each."""
        return as_array(self._states[run].log, LoggedFiring)

    def _call(self, batch: Batch, runs: Ints, task: int, values: Floats) -> None:
        kernel, tables = load_kernel("epika.backends.methods.agents.kernel"), self._prepared.tabulated.tables
        try:
            kernel(
                unpack(batch),
                runs,
                tables,
                self._scratch,
                self._addresses,
                task,
                np.ascontiguousarray(values),
            )
        except HaltedError:
            halted = next(state for state in self._states if state.fault)
            raise faults.of_state(self._prepared.translation, halted) from None
        except MemoryError:
            raise error(Code.LIMIT, "the agents do not fit in memory", hint="try fewer --threads") from None
