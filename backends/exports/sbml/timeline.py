"""A timeline's entries as events, with the meaning that `runtime.agenda` gives them."""

from collections.abc import Sequence
from functools import cached_property

from epika.backends.exports.sbml.actions import value_of, writes_of
from epika.backends.exports.sbml.blueprint import Event, Symbol, Writes
from epika.backends.exports.sbml.clock import Turn
from epika.backends.exports.sbml.quantities import Quantities
from epika.compiler.analysis.dependence import assignments, is_steady, variables_in
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import INFINITY, ONE, ZERO, Const, Expr, apply
from epika.compiler.ir.timeline import Alarm, At, Entry, Every, Stop, When, While, Window
from epika.compiler.ir.times import MOMENT

_ALMOST = 1 - 1e-9
_Rank = tuple[float, ...]


class Timeline:
    """Adds the events. `running` is 1 until a `stop`."""

    def __init__(self, quantities: Quantities, entries: Sequence[Entry]) -> None:
        self._quantities, self._blueprint, self._clock = quantities, quantities.blueprint, quantities.clock
        self._numbers = {entry: number for number, entry in enumerate(entries)}
        self._stages = 0
        self.running: Expr = ONE
        if any(isinstance(action, Stop) for entry in entries for action in entry.actions):
            self.running = running = self._blueprint.cell("running", ONE)
            self._event("the run ends", (Turn.STOP,), self._stopping, {running: ZERO})
        self._levels = {
            each: self._cell(each, "armed", ONE) for each in entries if isinstance(each.trigger, While)
        }
        for entry in entries:
            self._add(entry)

    @cached_property
    def _stopping(self) -> Symbol:
        return self._blueprint.cell("stopping", ZERO)

    @cached_property
    def _stage(self) -> Symbol:
        return self._blueprint.cell("action under way", ZERO)

    def _add(self, entry: Entry) -> None:
        match entry.trigger:
            case At(time):
                due = self._clock.stop_at(self._fixed(entry, "time", time))
                self._fire(entry, self._rank(entry, time), due, self._actions(entry))
            case Every() as trigger:
                self._every(entry, trigger)
            case Alarm() as trigger:
                self._alarm(entry, trigger)
            case Window() as trigger:
                self._window(entry, trigger)
            case When() as trigger:
                self._when(entry, trigger)
            case While(condition, _):
                self._level(entry, self._quantities.held(condition))

    def _every(self, entry: Entry, trigger: Every) -> None:
        period = self._fixed(entry, "period", trigger.period)
        first, last = self._fixed(entry, "first", trigger.first), self._fixed(entry, "last", trigger.last)
        ticks = self._cell(entry, "ticks", apply("max", apply("ceil", -first / period * (1 - MOMENT)), ZERO))
        time = first + ticks * period
        due = self._clock.stop_at(time)
        if last != INFINITY:
            due = apply("and", due, apply("le", time, last + period * (1 - _ALMOST)))
        self._fire(entry, self._rank(entry), due, [{ticks: ticks + 1}, *self._actions(entry)])

    def _alarm(self, entry: Entry, trigger: Alarm) -> None:
        ticks, rank = self._cell(entry, "ticks", ZERO), self._rank(entry)
        due = self._clock.stop_at(ticks * self._fixed(entry, "period", trigger.period))
        condition, repeat = map(self._quantities.held, (trigger.condition, trigger.repeat))
        last: Writes = {ticks: apply("if", repeat, ticks + 1, INFINITY)}
        self._fire(entry, rank, apply("and", due, condition), [*self._actions(entry), last])
        passes = apply("and", due, apply("not", condition))
        self._event(f"{_title(entry)} passes", rank, passes, {ticks: ticks + 1})

    def _window(self, entry: Entry, trigger: Window) -> None:
        start, end = self._fixed(entry, "start", trigger.start), self._fixed(entry, "end", trigger.end)
        actions = [(self._quantities.steered[each.variable], each) for each in assignments([entry])]
        opening = [
            steered.open(action, value_of(self._quantities, action.value), start, end)
            for steered, action in actions
        ]
        due = self._clock.stop_at(start)
        if all(action.operator != "->" for _, action in actions):
            due = apply("if", apply("lt", start, end), due, ZERO)
        if closing := [writes for steered, action in actions if (writes := steered.close(action))]:
            in_force = self._cell(entry, "in force", ZERO)
            opening.append({in_force: ONE})
            over = apply("and", in_force, self._clock.stop_at(end))
            self._fire(entry, self._rank(entry, trigger.end, closing=True), over, closing, " ends")
        self._fire(entry, self._rank(entry, trigger.start), due, opening)

    def _when(self, entry: Entry, trigger: When) -> None:
        """SBML's own delay is the queue of a `whenever`. It hands each time to the clock, just beforehand."""
        clock, rank, title = self._clock, self._rank(entry), _title(entry)
        armed, condition = self._cell(entry, "armed", ONE), self._quantities.held(trigger.condition)
        crossing: Writes = {armed: ZERO, clock.now: clock.present}
        crosses = apply("and", armed, condition)
        if trigger.repeats:
            lapses = apply("not", apply("or", armed, condition))
            self._event(f"{title} lapses", (Turn.NOTE,), lapses, {armed: ONE})
        if trigger.delay == ZERO:
            self._fire(entry, rank, crosses, [crossing, *self._actions(entry)])
            return
        delay, due = self._fixed(entry, "delay", trigger.delay), self._cell(entry, "due", INFINITY)
        if trigger.repeats:
            waiting = apply("not", armed)
            self._event(f"{title} waits", (Turn.NOTE,), waiting, {due: clock.now + delay}, delay * _ALMOST)
        else:
            crossing[due] = clock.present + delay
        self._event(f"{title} holds", rank, crosses, crossing)
        self._fire(entry, rank, clock.stop_at(due), [{due: INFINITY}, *self._actions(entry)])

    def _level(self, entry: Entry, condition: Expr) -> None:
        """It has its say again after every other entry, and whenever the condition of any such turns."""
        armed, seen = self._levels[entry], self._cell(entry, "holds", ZERO)
        for what, turns, truth in (("holds", condition, ONE), ("lapses", apply("not", condition), ZERO)):
            noted: Writes = {seen: truth, self._clock.now: self._clock.present, **self._rearming()}
            news = apply("and", turns, apply("eq", seen, ONE - truth))
            self._event(f"{_title(entry)} {what}", (Turn.NOTE,), news, noted)
        self._fire(
            entry, self._rank(entry), apply("and", armed, condition), [{armed: ZERO}, *self._actions(entry)]
        )

    def _actions(self, entry: Entry) -> list[Writes]:
        return [
            {self._stopping: ONE} if isinstance(action, Stop) else writes_of(self._quantities, action)
            for action in entry.actions
        ]

    def _rearming(self) -> Writes:
        return dict.fromkeys(self._levels.values(), ONE)

    def _fire(
        self, entry: Entry, rank: _Rank, trigger: Expr, actions: list[Writes], suffix: str = ""
    ) -> None:
        """One event, and a further one for each action that must see what an earlier one did."""
        stages: list[Writes] = [{}]
        for writes in (*actions, {} if entry in self._levels else self._rearming()):
            if not stages[-1].keys().isdisjoint({*writes, *self._blueprint.reads(writes.values())}):
                stages.append({})
            stages[-1] |= writes
        trigger = trigger if self.running == ONE else apply("and", self.running, trigger)
        for number, writes in enumerate(stages, 1):
            self._stages += 1
            mark = Const(float(self._stages))
            if len(stages) > 1:
                writes[self._stage] = mark if number < len(stages) else ZERO
            self._event(_title(entry) + suffix, rank, trigger, writes)
            if number < len(stages):
                rank, trigger, suffix = (Turn.REST_OF_ENTRY,), apply("eq", self._stage, mark), " goes on"

    def _event(
        self, name: str, rank: _Rank, trigger: Expr, writes: Writes, delay: Expr | None = None
    ) -> None:
        self._blueprint.events.append(Event(name, rank, trigger, writes, delay))

    def _rank(self, entry: Entry, time: Expr = ZERO, closing: bool = False) -> _Rank:
        """What was due before the start goes in order of time. Then windows end, then entries as written."""
        early = evaluate(self._quantities.model, time)
        return Turn.ENTRY, early if early < 0 else 0.0, not closing, self._numbers[entry]

    def _fixed(self, entry: Entry, what: str, time: Expr) -> Expr:
        """Its value at the start."""
        quantities, model = self._quantities, self._quantities.model
        steady = is_steady(model, [time]) and variables_in(model, [time]).isdisjoint(quantities.steered)
        return quantities.live(time) if steady else self._cell(entry, what, quantities.live(time))

    def _cell(self, entry: Entry, what: str, initial: Expr) -> Symbol:
        return self._blueprint.cell(f"{_title(entry)} {what}", initial)


def _title(entry: Entry) -> str:
    return f"line {entry.span.line}"
