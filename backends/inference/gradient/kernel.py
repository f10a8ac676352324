"""The kernel that gives the log posterior density of an ODE model at a point, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from epika.backends.inference import densities
from epika.backends.inference.duals import VECTOR, add_multiple, clear, copy, evaluate
from epika.backends.inference.gradient import state as s
from epika.backends.inference.gradient.state import K1, STATE, Equations
from epika.backends.inference.gradient.steps import FIRST_WAIT, SHORTEST, active, find_rates, integrate
from epika.backends.inference.gradient.timeline import follow_events, moves, time_breakpoint, time_crossing
from epika.backends.inference.priors import Priors, log_prior
from epika.backends.inference.scoring import EXHAUSTED, FAILED, Scoring, score
from epika.backends.jit.cache import by_address, unvectorised
from epika.backends.jit.subroutines import inlined, subroutine
from epika.backends.runtime import batch as b
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.scheduler import Scheduler
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.study import ARGUMENTS
from epika.compiler.lower.observations import GIVEN

_ATTEMPTS, _ATTEMPTS_PER_STOP = 2e4, 200.0
"""A run that needs more steps than these and those for its breakpoints has failed."""


class Posterior(NamedTuple):
    priors: Priors
    equations: Equations
    scoring: Scoring
    scheduler: Scheduler
    batch: Batch
    """One run, which ends at the last stop."""
    start: Floats
    """Its values before `%init`."""
    columns: Ints
    """The column of each unknown."""
    address: int
    """Of the compiled `log_posterior`."""


@unvectorised
def log_posterior(posterior: Posterior, point: Floats, gradient: Floats) -> float:
    """Returns -inf where the priors or the data rule a point out, and where the run fails."""
    priors, equations, batch = posterior.priors, posterior.equations, posterior.batch
    duals, count, width = equations.duals, len(point), equations.duals.shape[1]
    value = log_prior(priors, point, width)
    if value == -math.inf:
        return value
    clear(duals, duals.size)
    for column in range(np.uint64(len(posterior.start))):
        duals[column, 0] = posterior.start[column]
    for unknown in range(count):
        copy(duals[posterior.columns[unknown]], priors.duals[count + unknown], width)
    if not (_begin(equations, batch, posterior.scoring) and _run(posterior)):
        posterior.scoring.counts[FAILED] += 1
        endless = batch.status[0] == b.EVENT_LOOP or batch.status[0] == b.QUEUE_FULL
        posterior.scoring.counts[EXHAUSTED] += endless or equations.control[s.ATTEMPTS] < 0.0
        return -math.inf
    value += duals[-1, 0]
    for unknown in range(count):
        place = priors.places[unknown]
        gradient[unknown] = priors.duals[2 * count, place] + duals[-1, place]
        value += 0.0 * gradient[unknown]
    return value if value < math.inf else -math.inf


call_log_posterior = by_address(log_posterior)


@inlined
def _begin(equations: Equations, batch: Batch, scoring: Scoring) -> bool:
    """Applies `%init`, and returns whether its amounts are sound."""
    duals, control, width, smallest = equations.duals, equations.control, equations.duals.shape[1], 1.0
    control[s.ATTEMPTS] = _ATTEMPTS + _ATTEMPTS_PER_STOP * len(scoring.times)
    batch.time[0], batch.breakpoint[0], batch.status[0] = 0.0, 0.0, b.DUE
    for result in range(evaluate(equations.formulas, s.INITIAL, duals, equations.results, width)):
        slot, amount = equations.initial_slots[result], equations.results[result, 0]
        if not (abs(amount) < math.inf and (amount >= -1e-9 or slot >= equations.species)):
            return False
        add_multiple(duals[slot], 1.0, equations.results[result], width)
        smallest = min(smallest, abs(amount)) if amount else smallest
    for column in range(np.uint64(batch.values.shape[1])):
        batch.values[0, column] = duals[column, 0]
    for item in range(b.PROGRESS):
        batch.progress[0, item] = 1.0 * (item == b.INSTRUCTION)
    for row in range(len(equations.pending)):
        equations.pending[row, 0] = 0.0
    clear(equations.work, (K1 + 1) * batch.slots * width)
    duals[equations.mark, 0] = VECTOR
    control[s.STEP] = batch.until * (1e-4 if equations.finder.address else 0.02)
    control[s.EXPLICIT], control[s.WAIT], control[s.PATIENCE] = 0.0, FIRST_WAIT, FIRST_WAIT
    control[s.REACH], control[s.ATOL] = SHORTEST * batch.until, 1e-6 * equations.tolerance * smallest
    return True


@inlined
def _run(posterior: Posterior) -> bool:
    """Adds up the log-likelihood in the last row of the dual numbers. Returns False if the run fails."""
    equations, batch, scoring, stop = posterior.equations, posterior.batch, posterior.scoring, 0
    while stop < len(scoring.times) and equations.duals[-1, 0] > -math.inf:
        if batch.status[0] < b.RUNNING:
            _pass_moment(equations, posterior.scheduler, batch)
        if batch.status[0] != b.RUNNING and batch.status[0] != b.FINISHED:
            return False
        if batch.status[0] == b.FINISHED or scoring.times[stop] <= batch.time[0]:
            _observe(equations, scoring, stop)
            stop += 1
            continue
        status = integrate(equations, batch, min(scoring.times[stop], batch.breakpoint[0]))
        if batch.time[0] >= batch.breakpoint[0]:
            batch.status[0] = b.REACHED
        elif status != b.REACHED:
            batch.status[0] = status
    return True


@subroutine
def _pass_moment(equations: Equations, scheduler: Scheduler, batch: Batch) -> None:
    duals, work, slots, now = equations.duals, equations.work, batch.slots, batch.time[0]
    moment, width = duals[equations.clock], duals.shape[1]
    if batch.status[0] == b.REACHED:
        time_breakpoint(equations, now)
        equations.control[s.ATTEMPTS] += _ATTEMPTS_PER_STOP
    elif batch.status[0] == b.CROSSED:
        time_crossing(equations, now, slots)
    moving, moment[0] = moves(moment), 0.0
    for slot in range(slots):
        batch.values[0, slot] = max(duals[slot, 0], 0.0 if slot < equations.species else -math.inf)
        if moving:
            add_multiple(duals[slot], work[K1, slot, 0], moment, width)
    follow_events(equations, scheduler, batch)
    for column in range(np.uint64(batch.values.shape[1])):
        duals[column, 0] = batch.values[0, column]
    shift = equations.results[-1]
    copy(shift, moment, width)
    clear(moment, width)
    if batch.status[0] != b.RUNNING:
        return
    if moving:
        find_rates(equations, now, work[K1])
        shift[0] = 0.0
        for slot in range(slots):
            add_multiple(duals[slot], -work[K1, slot, 0], shift, width)
    _widen(equations, now, slots)
    for slot in range(slots):
        copy(work[STATE, slot], duals[slot], width)
    find_rates(equations, now, work[K1])


@inlined
def _widen(equations: Equations, now: float, slots: int) -> None:
    """Lengthens the dual numbers to cover each unknown that now affects the state. Steps skip the rest."""
    duals, length = equations.duals, active(equations)
    for row in range(slots + len(equations.coefficients)):
        dual = duals[row if row < slots else np.int64(equations.coefficients[row - slots])]
        for item in range(1, len(dual)):
            if dual[item] != 0.0:
                length = max(length, (item | (VECTOR - 1)) + 1)
                equations.first_effect[item] = min(equations.first_effect[item], now)
    duals[equations.mark, 0] = length


@subroutine
def _observe(equations: Equations, scoring: Scoring, stop: int) -> None:
    duals, results, width = equations.duals, equations.results, equations.duals.shape[1]
    for term in range(scoring.starts[stop, 0], scoring.starts[stop + 1, 0]):
        for place in range(scoring.cells.shape[1]):
            cell = scoring.cells[term, place]
            copy(duals[scoring.first_input + place], equations.memory[max(cell, 0)], width)
            duals[scoring.first_input + place, 0] += scoring.given[term, place] if cell == GIVEN else 0.0
        evaluate(scoring.arguments, scoring.members[term], duals, results, width)
        value = score(scoring, term, results[0, 0], results[1, 0], results[2, 0], True)
        scoring.scores[term, 0], total = value, duals[-1, 0] + value
        for place in range(ARGUMENTS):
            scoring.scores[term, 1 + place] = results[place, 0]
            if scoring.slopes[densities.BY_FIRST + place] != 0.0:
                add_multiple(duals[-1], scoring.slopes[densities.BY_FIRST + place], results[place], width)
        duals[-1, 0] = total
    for note in range(scoring.starts[stop, 1], scoring.starts[stop + 1, 1]):
        copy(equations.memory[scoring.notes[note, 0]], duals[scoring.notes[note, 1]], width)
