"""Prints the event program as SBML events."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

from epika.backends.exports.sbml.equations import Equations
from epika.backends.exports.sbml.model import Assignments, Phase, SbmlEvent, Symbol
from epika.compiler.ir.event_program import (
    Condition,
    Event,
    EventProgram,
    Periodic,
    Queue,
    Recurrence,
    Schedule,
    State,
    Transfers,
    Update,
)
from epika.compiler.ir.expr import (
    INFINITY,
    ONE,
    TIME,
    ZERO,
    Apply,
    Const,
    Expr,
    Var,
    apply,
    balanced,
    fold,
    postorder,
    rewrite,
    total,
)
from epika.compiler.ir.network import steps_of
from epika.compiler.ir.timeline import SetToken, Stop
from epika.compiler.ir.times import MOMENT
from epika.compiler.lower.start import StartState
from epika.compiler.printing.system import without_guards

_SLACK = 1e-9
"""A fraction of a period or a delay that is larger than its rounding error."""
_MARGIN, _LEAST_MARGIN = 1e-9, 1e-12
"""How far a value must be past a threshold to have crossed it: relatively, and at the least."""
_Rank = tuple[float, ...]


class EventWriter:
    """Adds the events to the SBML model. `running` is 1 until a `stop` takes effect, and 0 from then on."""

    def __init__(self, equations: Equations, program: EventProgram, start: StartState) -> None:
        self._equations, self._start, self._updated = equations, start, program.writers
        self._sbml, self._breakpoints = equations.sbml, equations.breakpoints
        self._due = {
            event.trigger: self._sbml.parameter(f"{event.name} due", INFINITY)
            for event in program.events
            if isinstance(event.trigger, Queue)
        }
        self._continuations = 0
        self.running: Expr = ONE
        if any(isinstance(effect, Stop) for event in program.events for effect in event.effects):
            self.running = running = self._sbml.parameter("running", ONE)
            self._sbml.events.append(SbmlEvent("end the run", (Phase.STOP,), self._stopping, {running: ZERO}))
        for number, event in enumerate(program.events):
            self._add(event, number)

    @cached_property
    def _stopping(self) -> Symbol:
        return self._sbml.parameter("stopping", ZERO)

    @cached_property
    def _continuation(self) -> Symbol:
        """The number of the continuation that must execute next, or 0."""
        return self._sbml.parameter("continuation", ZERO)

    def _add(self, event: Event, number: int) -> None:
        """Adds an event. `advance` moves its trigger on to the next time, or records the present one."""
        trigger, early = event.trigger, 0.0
        enabled = self._equations.smoothed(event.enabled)
        if isinstance(trigger, Condition):
            due = self._with_margins(self._equations.smoothed(trigger.test), enabled)
            advance = {self._breakpoints.latest: self._breakpoints.present}
        elif isinstance(trigger, Queue):
            due, advance = self._breakpoints.add(self._due[trigger]), {self._due[trigger]: INFINITY}
        elif isinstance(trigger, Recurrence):
            count = self._equations.symbol(trigger.number)
            time = self._sbml.formula(f"{event.name} due", self._equations.translate(trigger.time))
            due, advance = self._breakpoints.add(time), {count: count + 1}
        elif trigger.period != INFINITY:
            due, advance = self._periodic(event.name, trigger, enabled)
        else:
            # All times before the start are reached together, so their priorities must put them in order.
            early = min(self._start.time(trigger.first), 0.0)
            due, advance = self._once(event, trigger)
        rank = (Phase.PROGRAM, early, number)
        allowed = _both(enabled, self._equations.smoothed(event.guard))
        self._add_sequence(event.name, rank, _both(allowed, due), [advance, *self._effects(event)])
        if advance and event.guard != ONE:
            skipped = _both(due, apply("not", allowed))
            self._sbml.events.append(SbmlEvent(f"{event.name} is skipped", rank, skipped, advance))

    def _with_margins(self, test: Expr, enabled: Expr) -> Expr:
        """Rewrites a condition so that it still works if its event turns a curve back at the threshold.

        COPASI tracks each comparison by its crossings, and misses a second crossing at the very point of the
        first. So a strict comparison waits until it holds by a margin, and each comparison is held false
        while its event is disabled, which makes COPASI evaluate it afresh afterwards.
        """

        def watched(op: str, low: Expr, high: Expr) -> Expr:
            return apply(op, apply("if", enabled, low, ONE), apply("if", enabled, high, ZERO))

        def above(value: Expr) -> Expr:
            return apply("max", value * (1 + _MARGIN), value * (1 - _MARGIN)) + _LEAST_MARGIN

        def visit(node: Expr, args: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
            """Returns the node's form where it must be true, and its form where it must be false."""
            match node:
                case Apply(op="lt", args=(low, high)) if self._equations.jumps.varies(node):
                    return watched("le", above(low), high), watched("lt", low, high)
                case Apply(op="le", args=(low, high)) if self._equations.jumps.varies(node):
                    return watched("le", low, high), watched("lt", low, above(high))
                case Apply(op="not" | "and" | "or"):
                    true, false = (apply(node.op, *each) for each in zip(*args, strict=True))
                    return (false, true) if node.op == "not" else (true, false)
                case Symbol() if args and args[0] != (self._sbml.rules[node],) * 2:
                    return args[0]
            return node, node

        return fold(test, visit, children=self._sbml.operands)[0]

    def _once(self, event: Event, trigger: Periodic) -> tuple[Expr, Assignments]:
        """Returns when a single firing is due, and what marks it as done if its trigger could rise twice."""
        time = self._at_start(f"{event.name} time", trigger.first)
        if self._is_constant(event.guard) and self._is_constant(event.enabled):
            return self._breakpoints.add(time), {}
        due = self._sbml.parameter(f"{event.name} due", time)
        return self._breakpoints.add(due), {due: INFINITY}

    def _periodic(self, name: str, trigger: Periodic, enabled: Expr) -> tuple[Expr, Assignments]:
        """Returns when the next firing is due, and what moves on to the one after it."""
        first, period, last = (self._at_start(f"{name} {what}", time) for what, time in vars(trigger).items())
        before_start = apply("max", apply("ceil", -first / period * (1 - MOMENT)), ZERO)
        ticks = self._sbml.parameter(f"{name} ticks", before_start)
        time = first + ticks * period
        due = self._breakpoints.add(apply("if", enabled, time, INFINITY))
        if last != INFINITY:
            due = apply("and", due, apply("le", time, last + period * _SLACK))
        return due, {ticks: ticks + 1}

    def _is_constant(self, expression: Expr) -> bool:
        return all(
            isinstance(node, Apply | Const | Var | State) and node not in self._updated
            for node in postorder([expression], self._start.operands)
        )

    def _at_start(self, name: str, time: Expr) -> Expr:
        """Returns an expression that keeps the value that a time has at the start."""
        formula = self._equations.translate(time)
        return formula if self._is_constant(time) else self._sbml.parameter(name, formula)

    def _value(self, expression: Expr) -> Expr:
        """Translates a value in an effect. `[T]` is the event's own time, which the solver's just misses."""
        smoothed = self._equations.smoothed(expression)
        return rewrite(smoothed, lambda leaf: self._breakpoints.latest if leaf == TIME else leaf)

    def _effects(self, event: Event) -> Iterator[Assignments]:
        equations = self._equations
        for effect in event.effects:
            match effect:
                case Update(assignments):
                    yield {equations.symbol(state): self._value(value) for state, value in assignments}
                case Schedule():
                    yield from self._schedule(event.name, effect)
                case Transfers():
                    for step in steps_of(effect, equations.network.effects.__getitem__):
                        yield self._transfers(event.name, step)
                case SetToken(token, value):
                    yield {equations.slots[equations.network.token(token)]: self._value(value)}
                case Stop():
                    yield {self._stopping: ONE}

    def _schedule(self, name: str, schedule: Schedule) -> list[Assignments]:
        """Sets the time at which a queue is next due.

        Where several times can wait, a pulse triggers a delayed event, so the simulator is the queue.
        That event makes each time a breakpoint just before it comes.
        """
        delay = self._value(schedule.delay)
        entered = {self._due[schedule.queue]: self._breakpoints.latest + delay}
        if not schedule.queue.several:
            return [entered]
        pulse = self._sbml.parameter(f"{name} pulse", ZERO)
        self._sbml.events.append(
            SbmlEvent(f"{name} waits", (Phase.QUEUE,), pulse, entered, delay * (1 - _SLACK))
        )
        return [{pulse: ONE}, {pulse: ZERO}]

    def _transfers(self, name: str, transfers: Transfers) -> Assignments:
        """Moves amounts between species. A pattern takes the same fraction of each species that it matches.

        `left` holds what earlier instances have not taken. What they deliver is added only at the end.
        """
        network, slots = self._equations.network, self._equations.slots
        left: Assignments = {}
        arrivals: list[tuple[int, Expr]] = []
        for transfer, amount in zip(transfers.instances, transfers.amounts, strict=True):
            effect = network.effects[transfer]
            uses = Counter(slot for part in effect.parts for slot, _ in part)
            before = {slot: left.get(slots[slot], slots[slot]) for slot in uses}
            pools = [total(before[slot] / uses[slot] for slot, _ in part) for part in effect.parts]
            done = balanced("min", [self._value(amount), *pools])
            arrivals += ((slot, done) for slot in effect.created)
            arrivals += (
                (network.token(token), done * self._value(n)) for token, n in transfer.rewrite.tokens
            )
            for part, pool in zip(effect.parts, pools, strict=True):
                share = self._sbml.formula(f"{name} share", apply("if", apply("lt", 0, pool), done / pool, 0))
                for place, (source, target) in enumerate(part):
                    for chance, ends in effect.outcomes:
                        taken = before[source] * share * self._value(without_guards(chance))
                        arrivals.append((ends[place], apply("if", apply("lt", 0, done), taken, 0)))
                    left[slots[source]] = before[source] * (ONE - share)
                    if target is not None:
                        arrivals.append((target, before[source] * share / uses[source]))
        gains = self._equations.gains(arrivals)
        return left | {symbol: left.get(symbol, symbol) + gain for symbol, gain in gains.items()}

    def _add_sequence(self, name: str, rank: _Rank, trigger: Expr, steps: Sequence[Assignments]) -> None:
        """Adds an event that makes some assignments in order.

        SBML makes an event's assignments all at once. So wherever one must see what an earlier one did, the
        rest go into a continuation: a further event, which has the highest priority.
        """
        groups: list[Assignments] = [{}]
        for step in steps:
            if not groups[-1].keys().isdisjoint({*step, *self._sbml.reads(step.values())}):
                groups.append({})
            groups[-1] |= step
        trigger, title = _both(self.running, trigger), name
        for group in groups[:-1]:
            self._continuations += 1
            number = Const(float(self._continuations))
            self._sbml.events.append(SbmlEvent(title, rank, trigger, group | {self._continuation: number}))
            title, rank = f"{name} continues", (Phase.CONTINUATION,)
            trigger = apply("eq", self._continuation, number)
        finished: Assignments = {self._continuation: ZERO} if len(groups) > 1 else {}
        self._sbml.events.append(SbmlEvent(title, rank, trigger, groups[-1] | finished))


def _both(first: Expr, second: Expr) -> Expr:
    return second if first == ONE else first if second == ONE else apply("and", first, second)
