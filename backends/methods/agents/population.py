"""The worlds of one batch, as the timeline driver sees them."""

import ctypes
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from epika.backends.jit.cache import load_kernel
from epika.backends.methods.agents import faults
from epika.backends.methods.agents import program as p
from epika.backends.methods.agents.structs import as_array, borrowed, release, stored_as
from epika.backends.methods.agents.translation import Translation
from epika.backends.methods.agents.world import HaltedError, Logged, World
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
    """All that batches share. `program` points into `owners`."""

    translation: Translation
    variables: Variables
    tabulated: Tabulated
    initial: Tape
    program: Any
    owners: list[Any]


def _release_all(worlds: Any) -> None:
    for world in worlds:
        release(world, World)


class Worlds:
    """It is both the population and the engine."""

    smooth, instant = False, True

    def __init__(self, prepared: Prepared) -> None:
        self._prepared, self._model = prepared, prepared.translation.model
        self._scratch = prepared.tabulated.scratch()

    def token(self, name: str) -> int:
        return self._prepared.translation.slots.numbers[Token(name)]

    def begin(self, batch: Batch, runs: Ints) -> None:
        initial, people = self._prepared.initial(batch.values, batch.time, runs), np.zeros(len(runs))
        for init, amount in zip(self._model.inits, initial, strict=True):
            for name in init.tokens:
                batch.values[:, self.token(name)] += amounts.tokens(amount, init.span)
            amount[:] = amounts.agents(amount, batch.time, init.span, False) if init.agents else 0
            people += amount * len(init.agents)
            limits.check(people.max(), limits.AGENTS, "agents", init.span, faults.TOO_MANY)
        self._worlds = (stored_as(World) * len(runs))()
        weakref.finalize(self, _release_all, self._worlds)
        shared = [borrowed(each) for each in (self._scratch.registers, self._scratch.stream, batch.cancelled)]
        for world in self._worlds:
            world.model = self._prepared.program
            world.registers, world.stream, world.cancelled = shared
        self._addresses = ctypes.addressof(self._worlds) + ctypes.sizeof(stored_as(World)) * runs
        self._call(batch, runs, p.BEGIN, initial)

    def transfer(self, action: Transfer, batch: Batch, runs: Ints, values: Floats) -> None:
        creating = not action.rewrite.parts
        wanted = amounts.agents(values[0], batch.time[runs], action.span, False, creating)
        if creating:
            limits.check(
                wanted.max() * len(action.rewrite.created),
                limits.AGENTS,
                "agents",
                action.span,
                faults.TOO_MANY,
            )
        self._call(batch, runs, self._prepared.translation.tasks[action], wanted[None])

    def advance(self, batch: Batch, runs: Ints) -> None:
        self._call(batch, runs, p.ADVANCE, np.empty((0, 0)))

    def fault(self, batch: Batch, run: int) -> EpikaError:
        return faults.of_channels(self._prepared.translation, self._prepared.variables, batch, run)

    def log(self, run: int) -> np.ndarray:
        """The recorded firings: time, rule, and the first and second agent."""
        return as_array(self._worlds[run].log, Logged)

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
            halted = next(world for world in self._worlds if world.fault)
            raise faults.of_world(self._prepared.translation, halted) from None
        except MemoryError:
            raise error(Code.LIMIT, "the agents do not fit in memory", hint="try fewer --threads") from None
