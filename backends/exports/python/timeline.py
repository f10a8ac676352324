"""Timeline entries as calls of the exported file's own classes."""

from dataclasses import dataclass

from epika.backends.exports.python.scope import Scope
from epika.compiler.ir.expr import Var
from epika.compiler.ir.network import Network
from epika.compiler.ir.timeline import (
    Action,
    Alarm,
    Assign,
    At,
    Entry,
    Every,
    SetToken,
    Stop,
    Transfer,
    Trigger,
    When,
    While,
    Window,
)

_ASSIGNMENTS = {"=": "Set", "*=": "Scale", "->": "Ramp"}


@dataclass(frozen=True)
class Written:
    line: int
    trigger: str
    actions: tuple[str, ...]


class Timeline:
    def __init__(self, network: Network, scope: Scope) -> None:
        self._network, self._scope = network, scope

    def write(self, entry: Entry) -> Written:
        return Written(entry.span.line, self._trigger(entry.trigger), tuple(map(self._action, entry.actions)))

    def _call(self, kind: str, *arguments: str) -> str:
        self._scope.show.helpers.add(kind)
        return f"{kind}({', '.join(arguments)})"

    def _trigger(self, trigger: Trigger) -> str:
        now, later = self._scope.show, self._scope.later
        match trigger:
            case At(time):
                return self._call("At", now(time))
            case Every(period, first, last):
                return self._call("Every", now(period), f"first={now(first)}", f"last={now(last)}")
            case Window(start, end):
                return self._call("Window", now(start), now(end))
            case When(condition, delay, repeats):
                return self._call("When", later(condition), f"delay={now(delay)}", f"repeats={repeats}")
            case Alarm(period, condition, repeat):
                return self._call("Alarm", now(period), later(condition), f"repeat={later(repeat)}")
            case While(condition, _):
                return self._call("While", later(condition))

    def _action(self, action: Action) -> str:
        scope = self._scope
        match action:
            case Assign(variable, operator, value):
                return self._call(
                    _ASSIGNMENTS[operator], f'"{scope.name(Var(variable))}"', scope.later(value)
                )
            case SetToken(token, value):
                return self._call("SetToken", self._state(self._network.token(token)), scope.later(value))
            case Stop():
                return self._call("Stop")
            case Transfer():
                return self._transfer(action)

    def _transfer(self, action: Transfer) -> str:
        effect, later = self._network.effects[action], self._scope.later
        pools = [
            ", ".join(f"{self._state(old)}: {self._state(new)}" for old, new in part) for part in effect.parts
        ]
        gains = [f"({self._state(slot)}, 1)" for slot in effect.created]
        gains += (
            f"({self._state(self._network.token(name))}, {later(each)})"
            for name, each in action.rewrite.tokens
        )
        arguments = [later(action.amount), *(f"{{{pool}}}" for pool in pools)]
        return self._call("Transfer", *arguments, *[f"adds=[{', '.join(gains)}]"] * bool(gains))

    def _state(self, slot: int | None) -> str:
        return "None" if slot is None else f'"{self._scope.states[slot]}"'
