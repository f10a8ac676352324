"""Encodes an event program as the tables that the scheduler runs, and explains its faults."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from epika.backends.jit.bytecode import Bytecode
from epika.backends.jit.cache import load_kernel
from epika.backends.jit.structs import per_thread
from epika.backends.runtime import batch as b
from epika.backends.runtime import scheduler as s
from epika.backends.runtime.batch import Batch
from epika.backends.runtime.transfers import TransferTables
from epika.compiler.analysis.discontinuities import series_value
from epika.compiler.analysis.rounding import RoundingRemover
from epika.compiler.ir import event_program as p
from epika.compiler.ir.evaluate import Knot, at_times
from epika.compiler.ir.expr import INFINITY, ONE, TIME, ZERO, Amount, Coefficient, Expr, apply, rewrite, total
from epika.compiler.ir.model import Fired, Rule, Series, Token
from epika.compiler.ir.network import Effect, steps_of
from epika.compiler.ir.timeline import Sample, SetToken, Stop, Transfer
from epika.compiler.ir.times import Now
from epika.compiler.lower.checks import amount_error, draw_error, largest_count, weights_error
from epika.compiler.lower.dynamics import Lowered
from epika.compiler.lower.layout import start_times
from epika.dsl import limits
from epika.dsl.diagnostics import Code, EpikaError, Span, error
from epika.dsl.words import DISTRIBUTIONS

_Failure = Callable[[float, float], EpikaError]
"""Makes an instruction's error from the value at fault and the time."""


@dataclass(frozen=True)
class Population:
    """What the scheduler must know of how a method holds its agents. See `Scheduler` for the flags."""

    effect: Callable[[Transfer], Effect]
    """Places a transfer on the slots."""
    counter: Callable[[Fired], int]
    """Returns the slot that counts a `fired`."""
    smooth: bool = False
    individual: bool = False
    instant: bool = False
    looping_species: int = 0
    settle: Sequence[tuple[int, Sequence[tuple[int, Expr]]]] = ()
    """As in `MeanField`."""
    weights: Sequence[tuple[Rule, Expr]] = ()
    """The weights of the instant reactions behind `settle`, each with its rule. A bad one is NaN."""
    stepwise: bool = False

    def largest_amount(self, action: Transfer) -> float:
        if action.rewrite.parts:
            return math.inf
        if self.individual:
            return limits.AGENTS / max(len(action.rewrite.created), 1)
        return largest_count(self.smooth)


class SchedulerTables:
    def __init__(self, lowered: Lowered, population: Population) -> None:
        self.lowered, self._layout, self._population = lowered, lowered.layout, population
        program, width = self._layout.program, lowered.dynamics.width
        self._blocks: list[tuple[Sequence[Expr], Sequence[int]]] = []
        self._without_rounding = RoundingRemover()
        self._instructions = [(s.DONE, 0, 0, 0)]
        self._failures: dict[int, _Failure] = {}
        self._numbers = {each.trigger: number for number, each in enumerate(program.events)}
        self.transfers: list[Transfer] = []
        """The instances of every transfer, in the order of their numbers."""
        self.timers, self.conditions = 0, len(lowered.dynamics.conditions)

        waiting = [
            (n, each) for n, each in enumerate(program.events) if isinstance(each.trigger, p.Condition)
        ]
        members = [member for group, _, _ in lowered.groups for member in group.members]
        grouped = {member.event for member in members}
        alone = [(n, each) for n, each in waiting if n not in grouped]
        conditions = [(group.members[0].event, condition, True) for group, _, condition in lowered.groups]
        conditions += [(n, *lowered.tests[each.trigger]) for n, each in alone]  # type: ignore[index]
        enabled = [apply("eq", Coefficient(column), Coefficient(column)) for _, column, _ in lowered.groups]
        enabled += [self._layout.live(each.enabled) for _, each in alone]
        self.keys = 0
        self._rekeyings: dict[p.State, list[tuple[int, int, Expr]]] = defaultdict(list)
        groups = self._encode_groups(lowered)
        self._blocks += [
            ((*lowered.coefficients, *lowered.jumps), range(len(self._layout.defaults), width)),
            ((*lowered.dynamics.conditions, *enabled), ()),
            ([self._without_rounding(member.key) for member in members], ()),
            ((), ()),
        ]
        timers = self._encode_start(program)
        events = [self._encode_event(*pair, timers.get(pair[0], -1)) for pair in enumerate(program.events)]
        self.queue_size = len(program.events) - len(waiting)
        self._scheduler = s.Scheduler(
            **self._assemble(width),
            instructions=np.array(self._instructions, np.int64),
            events=np.array(events, np.int64),
            conditions=np.array(conditions, np.int64).reshape(-1, 3),
            groups=groups,
            members=np.array([member.event for member in members], np.int64),
            transfers=_transfer_tables(self.transfers, population, self._layout.slots),
            smooth=population.smooth,
            individual=population.individual,
            instant=population.instant,
            looping_species=population.looping_species,
            most_firings=(4e3 if population.smooth else 4e5) + 10.0 * len(waiting),
            address=load_kernel(s.schedule).address,
            stepwise=population.stepwise,
        )
        self.fresh = partial(_with_own_memory, self._scheduler)
        self.for_thread = per_thread(self.fresh)
        """Returns the tables with the working memory of the calling thread."""

    def first_instruction(self, event: int) -> int:
        return int(self._scheduler.events[event])

    def fault(self, batch: Batch, run: int) -> EpikaError:
        """Explains a status from BAD_ACTION on."""
        progress, time = batch.progress[run], float(batch.time[run])
        if batch.status[run] == b.BAD_ACTION:
            return self._failures[int(progress[b.INSTRUCTION])](float(progress[b.VALUE]), time)
        if batch.status[run] == b.BAD_CONDITION:
            rows = self._scheduler.conditions
            span = self._layout.program.events[rows[rows[:, 1] == progress[b.VALUE], 0][-1]].entry.span
            hint = "it changes ever faster, or its terms cancel; write it more simply"
            return error(Code.SOLVER, f"this condition cannot be followed at time {time:g}", span, hint)
        hint = "leave a gap between thresholds that undo each other, or add a delay with 'after'"
        span = self._layout.program.events[int(progress[b.EVENT])].entry.span
        return error(Code.ENDLESS, f"this entry fires without end at time {time:g}", span, hint)

    def _emit(
        self,
        operation: int,
        values: Iterable[Expr] = (),
        first: int = 0,
        second: int = 0,
        columns: Sequence[int] = (),
        failure: _Failure | None = None,
    ) -> None:
        if failure:
            self._failures[len(self._instructions)] = failure
        if live := [self._without_rounding(self._layout.live(each)) for each in values]:
            self._blocks.append((live, columns))
        self._instructions.append((operation, len(self._blocks) - 1 if live else s.NOTHING, first, second))

    def _encode_groups(self, lowered: Lowered) -> np.ndarray:
        """Gives each group of thresholds its tree, and notes which keys each state variable changes."""
        rows, first = [], 0
        for number, (group, column, condition) in enumerate(lowered.groups):
            leaves = 1 << (len(group.members) - 1).bit_length()
            rows.append((self.keys, leaves, first, len(group.members), column, condition))
            self.keys, first = self.keys + 2 * leaves, first + len(group.members)
            for place, member in enumerate(group.members):
                self._rekeyings[member.flag].append((number, place, member.key))
        return np.array(rows, np.int64).reshape(-1, 6)

    def _settle(self) -> None:
        if settle := self._population.settle:
            made = total(apply("gate", Amount((slot,)), share) for slot, ends in settle for _, share in ends)
            finite = apply("lt", apply("abs", made), INFINITY)
            # Only a bad weight can spoil a share, or else a weight of zero that closes the way out of a loop.
            for test, (rule, weight) in itertools.product(("le", "lt"), self._population.weights):
                holds = apply("or", apply(test, 0, weight), finite)
                self._emit(s.REQUIRE, [holds, weight], failure=partial(_bad_weight, rule))
            self._emit(
                s.SETTLE, (each for _, ends in settle for each in (ZERO, *(share for _, share in ends)))
            )

    def _encode_start(self, program: p.EventProgram) -> dict[int, int]:
        """Encodes what happens before the first event. Returns the timer of each event that repeats."""
        if self._population.individual:
            self._emit(s.POPULATE, first=-1)
        self._settle()
        for each in program.requirements:
            self._emit(s.REQUIRE, (each.holds, each.value), failure=partial(_unmet, each))
        if states := start_times(self._layout):
            columns = [-1, *(self._layout.columns[each] for each in states)]
            self._emit(s.UPDATE, [ZERO, *(each.initial for each in states)], True, columns=columns)
        timers = {}
        for number, event in enumerate(program.events):
            if isinstance(trigger := event.trigger, p.Periodic):
                if trigger.period != INFINITY:
                    timers[number], self.timers = self.timers, self.timers + 1
                self._emit(
                    s.START, (trigger.first, trigger.period, trigger.last), number, timers.get(number, -1)
                )
            elif isinstance(trigger, p.Recurrence):
                self._emit(s.START, [trigger.time], number, -1)
        self._emit(s.DONE)
        return timers

    def _encode_event(self, number: int, event: p.Event, timer: int) -> int:
        start = len(self._instructions)
        if isinstance(trigger := event.trigger, p.Recurrence):
            self._encode_effect(p.Update(((trigger.number, trigger.number + 1),)))
            self._emit(s.START, [trigger.time], number, -1)
        if timer >= 0:
            self._emit(s.REPEAT, [event.enabled], number, timer)
        elif event.enabled != ONE and not isinstance(event.trigger, p.Condition):
            self._emit(s.GUARD, [event.enabled])
        if event.guard != ONE:
            self._emit(s.GUARD, [event.guard])
        for effect in event.effects:
            self._encode_effect(effect)
        self._emit(s.DONE)
        return start

    def _encode_effect(self, effect: p.Effect) -> None:
        match effect:
            case p.Update(assignments, checked, span):
                columns = [-1, *(self._layout.columns[state] for state, _ in assignments)]
                values = [checked, *(value for _, value in assignments)]
                self._emit(s.UPDATE, values, columns=columns, failure=partial(_not_a_number, span))
                for state, _ in assignments:
                    for group, place, key in self._rekeyings.get(state, ()):
                        self._blocks.append(([self._without_rounding(key)], ()))
                        self._instructions.append((s.REKEY, len(self._blocks) - 1, group, place))
            case SetToken(token, value, span):
                slot = self._layout.place(Token(token))
                assert isinstance(slot, Amount)
                self._emit(
                    s.UPDATE, [value] * 2, columns=[-1, *slot.slots], failure=partial(_not_a_number, span)
                )
            case p.Schedule(queue, delay):
                self._emit(s.SCHEDULE, [delay], self._numbers[queue])
            case p.Transfers():
                for step in steps_of(effect, self._population.effect):
                    self._encode_transfers(step.instances, step.amounts)
            case Sample():
                kind, column = (
                    list(DISTRIBUTIONS).index(effect.distribution),
                    self._layout.columns[effect.result],
                )
                self._emit(
                    s.DRAW, effect.inputs, kind, column, failure=lambda _, time: draw_error(effect, time)
                )
            case Stop():
                self._emit(s.STOP)

    def _encode_transfers(self, instances: Sequence[Transfer], amounts: Sequence[Expr]) -> None:
        first = len(self.transfers)
        self.transfers += instances
        values = [
            value
            for each, amount in zip(instances, amounts, strict=True)
            for value in _values(each, amount, self._population.effect(each))
        ]
        failure = partial(self._transfer_error, instances[0])
        self._emit(s.TRANSFER, values, first, len(self.transfers), failure=failure)
        self._settle()

    def _transfer_error(self, action: Transfer, amount: float, time: float) -> EpikaError:
        if math.isnan(amount):
            return _not_a_number(action.span, amount, time)
        if not -1e-9 <= amount <= self._population.largest_amount(action):
            return amount_error(amount, time, action.span, self._population.individual)
        if action.rewrite.splits:
            return weights_error("this action", action.span, time)
        message = (
            f"too many applications of this, one after another: the limit is {limits.TIMELINE_FIRINGS:,}"
        )
        return error(Code.LIMIT, message, action.span)

    def _assemble(self, width: int) -> dict[str, np.ndarray]:
        """Compiles the blocks to bytecode, with sums of slots written out and series as lookups."""
        lookups: dict[Knot, int] = {}
        known: dict[Expr, Expr] = {}

        def place(leaf: Expr) -> Expr:
            if isinstance(leaf, Amount):
                return total(map(Coefficient, leaf.slots))
            if isinstance(leaf, Fired):
                return Coefficient(self._population.counter(leaf))
            if isinstance(leaf, Series):
                return rewrite(series_value(leaf), place)
            if isinstance(leaf, Knot):
                return Coefficient(width + lookups.setdefault(leaf, len(lookups)))
            return TIME if isinstance(leaf, Now) else leaf

        placed = [[rewrite(each, place, known) for each in values] for values, _ in self._blocks]
        code, blocks, outputs = Bytecode(width + len(lookups)), [], list[tuple[int, int]]()
        self.formulas, self.clock = placed, code.time
        """The expressions of each block, over the registers, and the register that holds the time."""
        for values, (_, columns) in zip(placed, self._blocks, strict=True):
            blocks.append((len(code), len(outputs)))
            outputs += itertools.zip_longest(code.add_block(values), columns, fillvalue=-1)
        steps = [np.append(-np.inf, knot.series.arrays[0]) for knot in lookups]
        rows = [
            np.column_stack((times, at_times(knot, times)))
            for knot, times in zip(lookups, steps, strict=True)
        ]
        return {
            "code": code.table(),
            "blocks": np.array([*blocks, (len(code), len(outputs))], np.int64),
            "outputs": np.array(outputs, np.int64).reshape(-1, 2),
            "lookup_starts": np.cumsum([0, *map(len, rows)], dtype=np.int64),
            "lookups": np.concatenate([np.empty((0, 2)), *rows]),
            "registers": code.registers(),
            "results": np.zeros(max(map(len, placed))),
        }


def _with_own_memory(tables: s.Scheduler) -> s.Scheduler:
    transfers = tables.transfers._replace(work=tables.transfers.work.copy())
    return tables._replace(
        registers=tables.registers.copy(), results=tables.results.copy(), transfers=transfers
    )


def _values(action: Transfer, amount: Expr, effect: Effect) -> list[Expr]:
    chances = (apply("if", apply("le", 0, chance), chance, -1) for chance, _ in effect.outcomes)
    return [amount, *(change for _, change in action.rewrite.tokens), *chances]


def _unmet(requirement: p.Requirement, value: float, _time: float) -> EpikaError:
    return requirement.failure(value)


def _bad_weight(rule: Rule, weight: float, time: float) -> EpikaError:
    if weight == 0:
        hint = "every outcome that ends the loop of instant rules has the weight 0"
        return error(Code.ENDLESS, f"{rule.title} fires without end at time {time:g}", rule.span, hint)
    return weights_error(rule.title, rule.span, time)


def _not_a_number(span: Span | None, _value: float, time: float) -> EpikaError:
    return error(Code.AMOUNT, f"this value is not a number at time {time:g}", span)


def _needs_single_matches(action: Transfer, effect: Effect) -> bool:
    """Whether two parts can match the same agent, or an application can make or keep a match for the next."""
    sources = [source for part in effect.parts for source, _ in part]
    made = {*effect.created, *(target for part in effect.parts for _, target in part)}
    return len(set(sources)) < len(sources) or not (action.distinct or made.isdisjoint(sources))


def _transfer_tables(actions: Sequence[Transfer], population: Population, slots: int) -> TransferTables:
    instances, part_starts, values = [], [0], 0
    moves: list[tuple[int, int, float]] = []
    gains: list[tuple[int, int]] = []
    outcomes: list[list[int]] = []
    for action in actions:
        effect = population.effect(action)
        if single := not population.smooth and _needs_single_matches(action, effect):
            limits.check(
                math.prod(map(len, effect.parts)), limits.REACTIONS, "ways to apply this", action.span
            )
        instances.append(
            (len(part_starts) - 1, len(gains), values, action.distinct, single, len(effect.outcomes))
        )
        sharers = Counter(source for part in effect.parts for source, _ in part)
        for part in effect.parts:
            moves += [(source, -1 if to is None else to, 1 / sharers[source]) for source, to in part]
            outcomes += ([ends[place] for _, ends in effect.outcomes] for place in range(len(part)))
            part_starts.append(len(moves))
        gains += [(slot, -1) for slot in effect.created]
        gains += [(slot, number) for number, (slot, _) in enumerate(effect.tokens, 1)]
        values += len(_values(action, action.amount, effect))
    settled = [[slot, *(end for end, _ in ends)] for slot, ends in population.settle]
    columns = np.array(moves, float).reshape(-1, 3).T
    return TransferTables(
        np.array([*instances, (len(part_starts) - 1, len(gains), values, 0, 0, 0)], np.int64),
        np.array([population.largest_amount(each) for each in actions], float),
        np.array(part_starts, np.int64),
        columns[0].astype(np.int64),
        columns[1].astype(np.int64),
        columns[2].copy(),
        np.cumsum([0, *map(len, outcomes)], dtype=np.int64),
        np.array([slot for each in outcomes for slot in each], np.int64),
        np.array([slot for slot, _ in gains], np.int64),
        np.array([value for _, value in gains], np.int64),
        np.cumsum([0, *map(len, settled)], dtype=np.int64),
        np.array([slot for each in settled for slot in each], np.int64),
        np.zeros(slots + 3 * len(moves) + limits.RULE_AGENTS),
    )
