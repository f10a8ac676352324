"""Writes a model's ODE as one Python file: `standalone.py`, with a generated section that holds the model."""

import inspect
import math
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator
from importlib import resources

from epika.backends.exports.names import Namespace
from epika.backends.exports.python.expressions import Item, PythonPrinter, identifier, literal
from epika.backends.exports.python.jumps import Jumps
from epika.compiler.compiled import Compiled
from epika.compiler.ir.dates import unit_length
from epika.compiler.ir.event_program import (
    Condition,
    Effect,
    Event,
    Periodic,
    Queue,
    Recurrence,
    Schedule,
    Transfers,
    Update,
)
from epika.compiler.ir.expr import INFINITY, ONE, Const, Expr, Var, total
from epika.compiler.ir.network import Reaction, steps_of
from epika.compiler.ir.timeline import SetToken, Stop, Transfer
from epika.compiler.ir.times import snap_time
from epika.compiler.lower.support import check_smooth
from epika.compiler.lower.timeline import lower_timeline
from epika.compiler.printing.infix import Precedence
from epika.dsl.diagnostics import Diagnostic

_WIDTH = 100
_MOST_TERMS = 100  # Python's parser gives up on a long chain of `+`


def export(compiled: Compiled, scenario: str | None, until: float) -> tuple[str, tuple[Diagnostic, ...]]:
    """Returns the file's text and the model's warnings. It refuses exactly what the method `ode` refuses."""
    warnings = check_smooth(compiled, scenario)
    fixed = resources.files(__package__).joinpath("standalone.py").read_text(encoding="utf-8")
    head, rest = fixed.split(f"\nfrom {snap_time.__module__} import snap_time\n")
    _, heading, rest = rest.partition("# ---- Formulas\n")
    model = "\n".join(_ModelWriter(compiled, scenario).sections(until))
    text = (
        f"{head}\n# ---- The model\n\n{model}\n\n# ---- Times\n\n{_source_of_snap_time()}\n\n{heading}{rest}"
    )
    return text, warnings


def _source_of_snap_time() -> str:
    """Copies the function with what it uses, so that the file rounds times exactly as Epika does."""
    used = inspect.getclosurevars(snap_time).globals
    constants = "".join(
        f"{name} = {each!r}\n" for name, each in sorted(used.items()) if isinstance(each, float)
    )
    return f"{constants}\n\n{inspect.getsource(snap_time)}"


def _wrap(code: str) -> str:
    """Breaks long code into lines. It must hold no string with a space in it."""
    if len(code) <= _WIDTH - 20:
        return code
    lines = textwrap.wrap(code, _WIDTH - 12, break_long_words=False, break_on_hyphens=False)
    return _bracketed("()", lines)


def _bracketed(brackets: str, lines: Iterable[str]) -> str:
    body = textwrap.indent("".join(f"{line}\n" for line in lines), "    ")
    return f"{brackets[0]}\n{body}{brackets[1]}" if body else brackets


def _comment(note: str) -> str:
    return note and f"  # {note}"


def _dict(items: Iterable[Item]) -> str:
    return _bracketed("{}", (f'"{name}": {_wrap(code)},{_comment(note)}' for name, code, note in items))


def _list(codes: Iterable[str]) -> str:
    return _bracketed("[]", (f"{code}," for code in codes))


def _constant(name: str, purpose: str, code: object) -> str:
    return f"# {purpose}\n{name} = {code}\n"


def _function(name: str, purpose: str, result: str, statements: Iterable[str] = ()) -> str:
    body = "\n".join([f'"""{purpose}"""', *statements, f"return {result}"])
    return f"\ndef {name}(m):\n{textwrap.indent(body, '    ')}\n"


class _ModelWriter:
    def __init__(self, compiled: Compiled, scenario: str | None) -> None:
        self._scenario, self._network, self._mean_field = scenario, compiled.network, compiled.mean_field
        self._program = lower_timeline(compiled.model, compiled.model.entries_of(scenario))
        reactions = self._mean_field.reactions
        rates = [*(each.flow for each in reactions), *(by for each in reactions for _, by in each.changes)]
        self._jumps = Jumps(self._network, self._program, rates)
        self._show = PythonPrinter(self._network, self._program, self._jumps)
        self._states = self._show.states
        queues = (event.trigger for event in self._program.events if isinstance(event.trigger, Queue))
        self._queues = {queue: f"queue_{number}" for number, queue in enumerate(queues, 1)}

    def sections(self, until: float) -> Iterator[str]:
        network, model, show = self._network, self._network.model, self._show
        # The tables of formulas come first in the file, but printing anything else may add to them.
        rest = [*self._equations(), *self._timeline(), *self._solver_hints()]
        spelled = {name: show.named[Var(name)] for name in model.variables}
        followers = [each for each in model.variables.values() if each.follows is not None]
        initial = [Item(spelled[each.name], show.deferred(each.formula)) for each in followers]
        unnamed = zip(network.labels[: len(network.species) + len(model.tokens)], self._states, strict=False)
        columns = {name: spelled[name] for name in model.observables} or dict(unnamed)
        yield f"MODEL = {model.name!r}\nSCENARIO = {self._scenario or 'baseline'!r}"
        yield f"UNTIL = {literal(until)}\nSTART = {model.start!r}"
        unit = literal(float(unit_length(model.time_unit)))
        yield f"UNIT = {unit}  # the days in a unit of time, for dates\n"
        states = (f'"{name}",  # {label!r}' for name, label in zip(self._states, network.labels, strict=True))
        yield f"STATES = {_bracketed('[]', states)}\n"
        signed = self._states[len(network.species) :]
        yield _constant("SIGNED", "The states that are not agents, and so may be negative.", signed)
        yield _constant("PARAMETERS", "Numbers, and formulas of them.", _dict(show.parameters))
        yield _constant("FORMULAS", "What depends on the state or on time.", _dict(show.formulas))
        if show.series:
            yield _constant("SERIES", "The times and the values of each series.", _dict(show.series))
        yield _constant("INITIAL_FORMULAS", "What these stand for in `initial_state`.", _dict(initial))
        headings = _bracketed("{}", (f'{heading!r}: "{name}",' for heading, name in columns.items()))
        yield _constant("OBSERVABLES", "The heading of each column of results, and what it shows.", headings)
        lags = f"[{', '.join(map(literal, sorted(show.lags)))}]"
        yield _constant("LAGS", "Every length of time that `m.recent` looks back over.", lags)
        respelled = _bracketed("{}", (f'{own!r}: "{name}",' for own, name in spelled.items() if own != name))
        yield _constant("SPELLINGS", "The model's own spellings, which `simulate` takes too.", respelled)
        fixed = [name for own, name in spelled.items() if own in network.structural]
        yield _constant("FIXED", "These shaped the equations. For another value, export again.", fixed)
        yield from rest

    def _equations(self) -> Iterator[str]:
        show, states, names = self._show, self._states, Namespace(identifier)
        amounts: dict[int, list[Expr]] = defaultdict(list)
        for slot, amount, _ in self._network.initial:
            amounts[slot].append(amount)
        initial = _dict(Item(states[slot], show.number(total(each))) for slot, each in amounts.items())
        yield _function("initial_state", "States that are left out start at 0.", initial)
        flows = ["f = SimpleNamespace()"]
        terms: list[list[str]] = [[] for _ in states]
        for reaction in self._mean_field.reactions:
            flow = "f." + names.fresh(reaction.rules[0].name or f"line_{reaction.rules[0].span.line}")
            flows.append(f"{flow} = {_wrap(show.number(reaction.flow))}  # {self._summary(reaction)}")
            for slot, change in reaction.changes:
                terms[slot].append(self._term(change, flow))
        yield _function("flows", "The firings of each reaction per unit of time.", "f", flows)
        sums = _dict(map(Item, states, map(_sum, terms)))
        yield _function("right_hand_side", "How fast each state changes.", sums, ["f = flows(m)"])
        outcomes = (
            Item(states[slot], _inline_dict((states[to], show.number(share)) for to, share in shares))
            for slot, shares in self._mean_field.settle
        )
        purpose = "What one agent put in these states turns into at once. The flows allow for that already."
        yield _function("instant_rules", purpose, _dict(outcomes))

    def _summary(self, reaction: Reaction) -> str:
        sides = (reaction.consumed, reaction.produced)
        change = " -> ".join(" + ".join(self._states[slot] for slot in side) or "nothing" for side in sides)
        rules = list(dict.fromkeys(repr(rule.name) for rule in reaction.rules if rule.name))
        more = " and more" * (len(rules) > 4)
        return f"{change}, by {', '.join(rules[:4])}{more}" if len(rules) > 1 else change

    def _term(self, change: Expr, flow: str) -> str:
        if not isinstance(change, Const):
            return f"+ gate({flow}, {self._show.number(change)})"
        sign, size = "-" if change.value < 0 else "+", Const(abs(change.value))
        factor = "" if size == ONE else f"{self._show.number(size, Precedence.PRODUCT)} * "
        return f"{sign} {factor}{flow}"

    def _timeline(self) -> Iterator[str]:
        show, program = self._show, self._program
        states = _dict(Item(show.named[state], show.deferred(state.initial)) for state in program.states)
        purpose = "The variables that events assign. A function here is a time, evaluated once at the start."
        yield "\n" + _constant("TIMELINE_STATE", purpose, states)
        changed = (
            Item(show.named[Var(name)], show.deferred(each)) for name, each in program.definitions.items()
        )
        yield _constant("CHANGED", "The value of each variable that the timeline changes.", _dict(changed))
        queues = [f"{name} = Queue(several={queue.several})" for queue, name in self._queues.items()]
        purpose = "The events, in order of priority. Each `lambda` is evaluated when it is needed."
        yield _function("timeline", purpose, _list(map(self._event, program.events)), queues)
        checks = []
        for each in program.requirements:
            message = f"{each.message}{each.hint and '; '}{each.hint} (line {each.span.line})"
            if each.holds != ONE:
                checks.append(
                    _bracketed("()", (f"{show(each.holds)},", f"{show(each.value)},", f"{message!r},"))
                )
        purpose = "What must hold at the start, each with a value and the error message that shows it."
        yield _function("requirements", purpose, _list(checks))

    def _event(self, event: Event) -> str:
        show = self._show
        match event.trigger:
            case Periodic(first, period, last):
                repeats = (("period", period), ("last", last))
                options = "".join(
                    f", {name}={show.number(each)}" for name, each in repeats if each != INFINITY
                )
                trigger = f"Periodic({show.number(first)}{options})"
            case Recurrence(number, time):
                trigger = f'Recurrence("{show.named[number]}", {_wrap(show.deferred(time))})'
            case Condition(test):
                trigger = f"Condition({_wrap(show.deferred(test))})"
            case Queue():
                trigger = self._queues[event.trigger]
        tests = (("enabled", event.enabled), ("guard", event.guard))
        arguments = [repr(event.name), trigger, _list(map(self._effect, event.effects))]
        arguments += (f"{name}={_wrap(show.deferred(test))}" for name, test in tests if test != ONE)
        return "Event" + _bracketed("()", (f"{each}," for each in arguments))

    def _effect(self, effect: Effect) -> str:
        show = self._show
        match effect:
            case Update(assignments, checked):
                values = [Item(show.named[state], show.deferred(value)) for state, value in assignments]
                # The exported `Update` checks the values that it assigns in any case.
                is_number = isinstance(checked, Const) and not math.isnan(checked.value)
                needless = is_number or any(value == checked for _, value in assignments)
                table = _inline_dict(each[:2] for each in values)
                check = "" if needless else f", check={show.deferred(checked)}"
                return f"Update({table if len(table) < _WIDTH - 30 else _dict(values)}{check})"
            case SetToken(token, value):
                state = self._states[self._network.token(token)]
                return f"Update({_inline_dict([(state, show.deferred(value))])})"
            case Schedule(queue, delay):
                return f"Schedule({self._queues[queue]}, {show.deferred(delay)})"
            case Transfers():
                steps = steps_of(effect, self._network.effects.__getitem__)
                lists = (_list(map(self._transfer, each.instances, each.amounts)) for each in steps)
                return ", ".join(f"Transfers({each})" for each in lists)
        assert isinstance(effect, Stop)
        return "Stop()"

    def _transfer(self, transfer: Transfer, amount: Expr) -> str:
        effect, states, deferred = self._network.effects[transfer], self._states, self._show.deferred
        pools = [
            _inline_dict((states[old], "None" if new is None else f'"{states[new]}"') for old, new in part)
            for part in effect.parts
        ]
        gains = [*((slot, ONE) for slot in effect.created), *effect.tokens]
        adds = [f'("{states[slot]}", {deferred(each)})' for slot, each in gains]
        outcomes = []
        for chance, ends in effect.outcomes:
            moves = zip(effect.parts[0], ends, strict=True)
            made = _inline_dict((states[old], f'"{states[new]}"') for (old, _), new in moves)
            outcomes.append(f"({deferred(chance)}, {made})")
        lists = {"pools": pools, "adds": adds, "outcomes": outcomes}
        options = (f", {name}=[{', '.join(each)}]" for name, each in lists.items() if each)
        return f"Transfer({deferred(amount)}{''.join(options)})"

    def _solver_hints(self) -> Iterator[str]:
        jumps = self._jumps
        for name, values, purpose in (
            (
                "breakpoints",
                jumps.breakpoints,
                "Times of jumps and turning points. The solver stops at the next.",
            ),
            ("phases", jumps.phases, "Formulas of time. The solver also stops wherever one of them changes."),
            ("crossings", jumps.crossings, "The parts of the events' conditions. The solver watches each."),
        ):
            yield _function(name, purpose, _list(_wrap(self._show(each)) for each in values))
        step = "1 / 500" if jumps.need_short_steps else "np.inf"
        yield "\n" + _constant(
            "LONGEST_STEP", "The solver's longest step, as a share of the whole run.", step
        )


def _inline_dict(pairs: Iterable[tuple[str, str]]) -> str:
    return "{" + ", ".join(f'"{name}": {code}' for name, code in pairs) + "}"


def _sum(terms: list[str]) -> str:
    """Adds up terms that each begin with a sign and a space."""
    signed = [term[2:] if term[0] == "+" else f"-{term[2:]}" for term in terms]
    if len(terms) > _MOST_TERMS:
        return f"sum([{', '.join(signed)}])"
    return " ".join([*signed[:1], *terms[1:]]) or "0"
