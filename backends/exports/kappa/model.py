"""The Kappa model under construction: the names, variables and warnings that all parts of the file share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

from epika.backends.exports.kappa.agents import Agents, network_without_bonds
from epika.backends.exports.kappa.patterns import Grounding
from epika.backends.exports.kappa.syntax import KappaPrinter, comment, label, literal
from epika.backends.exports.names import Namespace
from epika.compiler.analysis.dependence import (
    acts_on_events,
    below,
    entry_expressions,
    reached,
    rule_expressions,
)
from epika.compiler.compiled import Compiled
from epika.compiler.expand.markov import markov_model_of
from epika.compiler.ir.event_program import Declared, State
from epika.compiler.ir.expr import TIME, ZERO, Const, EndTime, Expr, Time, Var, apply, leaves, rewrite
from epika.compiler.ir.model import Events, Fired, Series, Token
from epika.compiler.ir.patterns import Count, Edge, Embeddings, Pattern, Rewrite
from epika.compiler.ir.timeline import At, Entry, When, While
from epika.compiler.lower.kasim_order import is_mod
from epika.compiler.lower.start import StartState
from epika.compiler.lower.timeline import lower_timeline
from epika.compiler.printing.infix import Precedence, Printed
from epika.dsl.diagnostics import Code, Diagnostic, Span, diagnostic

_HALF = 0.500000001
"""Slightly more than a half, so that a half which floating point just misses still rounds upward."""


@dataclass(frozen=True)
class Mod:
    """One `%mod` statement, with a comment above it if there is a `note`. An `alarm` of 0 means none."""

    effects: Sequence[str]
    alarm: float = 0.0
    condition: str = ""
    repeat: str = ""
    note: str = ""

    def __str__(self) -> str:
        head = ("%mod:", f"alarm {literal(self.alarm).text}" if self.alarm else "", self.condition, "do")
        effects = ";\n    ".join(self.effects)
        text = f"{' '.join(filter(None, head))} {effects};{self.repeat and f' repeat {self.repeat}'}"
        return f"\n{comment(self.note)}\n{text}" if self.note else text

    def companion(self, effect: str) -> "Mod":
        """Returns a statement that runs an effect at each time at which this alarm may fire."""
        return Mod([effect], self.alarm, repeat=self.repeat and "[true]")


@dataclass(frozen=True)
class Tally(Expr):
    """The number of agents that match a pattern written in Kappa, for an agent type that the export adds."""

    pattern: str


def _is_native(entry: Entry) -> bool:
    return isinstance(entry.trigger, While) or (isinstance(entry.trigger, When) and is_mod(entry))


class KappaModel:
    """`formulas` holds each variable of the file, and `updated` those that an `$UPDATE` changes.

    KaSim runs a `%mod` without an alarm natively, if it repeats or comes from a Kappa file. Such an entry is
    lowered for its effects alone, under a stand-in trigger, and `native` maps the stand-in to the entry.
    """

    def __init__(self, compiled: Compiled, scenario: str | None, until: float) -> None:
        self.model = model = compiled.model
        self.until = until
        written = model.entries_of(scenario)
        entries = [replace(e, trigger=At(ZERO)) if _is_native(e) else e for e in written]
        self.native = {new: old for new, old in zip(entries, written, strict=True) if new is not old}
        self.program = lower_timeline(model, entries, model.variables)
        self.start = StartState(compiled, self.program, until, mean_field=False)
        self.network = cache(partial(network_without_bonds, compiled))
        self.markov = markov_model_of(model)
        self.agents = Agents(model, self.network)
        self.grounding = Grounding(model, self.markov, self.agents)
        self.labels = Namespace(label, model.variables)
        self.formulas = {name: below(model, Var(name))[0] for name in model.variables}
        self.printer = KappaPrinter(self._leaf, self.formulas)
        self.warnings: list[Diagnostic] = []
        self.updated: set[Expr] = set()
        self.inits: list[str] = []
        self.entries_due: Expr = ZERO
        """How many entries must still run at this moment before an instant rule may fire."""
        roots = [*self.formulas.values(), *(each for rule in model.rules for each in rule_expressions(rule))]
        acting = leaves(each for entry in written for each in entry_expressions(entry))
        used = leaves([*roots, *(each.so_far if isinstance(each, Fired) else each for each in acting)])
        self.series = {each: self.add_variable(each.name, ZERO) for each in used if isinstance(each, Series)}
        self.counters: dict[Expr, str] = {
            each: self.agents.add_token(f"fired_{each.rule}")
            for each in used
            if isinstance(each, Fired) and each.last is None
        }
        if Events() in used or any(map(self.waits_for_events, written)):
            # KaSim's own [E] would also count each step from one stage of a delay to the next.
            self.counters[Events()] = self.agents.add_token("events")
        self._end = self.add_variable("end time", Const(until)) if EndTime() in used else ZERO
        self._resolved: dict[Expr, Expr] = {}
        for name, definition in self.program.definitions.items():
            if isinstance(definition, State):
                self._resolved[definition] = Var(name)
            else:
                self.formulas[name] = self.resolve(definition)

    def waits_for_events(self, entry: Entry) -> bool:
        """Tells whether a repeating `%mod` needs a test that keeps KaSim from firing it after an alarm too.

        One from a Kappa file needs it only against the alarms that the export adds to follow the time.
        """
        if not (isinstance(entry.trigger, While) and acts_on_events(self.model, entry)):
            return False
        return not is_mod(entry) or TIME in reached(self.model, [entry.trigger.condition])

    def add_variable(self, name: str, formula: Expr) -> Var:
        """Adds a `%var` under a new label that resembles the name."""
        chosen = self.labels.fresh(name)
        self.formulas[chosen] = formula
        return Var(chosen)

    def resolve(self, expression: Expr) -> Expr:
        """Replaces the event program's leaves by variables, or by numbers where they never change."""
        return rewrite(expression, self._resolve_leaf, self._resolved)

    def known(self, state: State) -> Expr | None:
        """Returns what a state variable has been resolved to, or None if the file does not need it."""
        return self._resolved.get(state)

    def _resolve_leaf(self, leaf: Expr) -> Expr:
        if isinstance(leaf, Declared):
            return self.add_variable(f"{leaf.name} declared", below(self.model, Var(leaf.name))[0])
        if isinstance(leaf, State):
            initial = Const(self.start.value(leaf))
            return self.add_variable(leaf.name, initial) if leaf in self.program.writers else initial
        return leaf

    def approximate(self, message: str, span: Span | None, hint: str = "") -> None:
        self.warnings.append(diagnostic(Code.APPROXIMATED, message, span, hint))

    def is_parametric(self, expression: Expr) -> bool:
        """Tells whether an expression has only numbers, and variables that do not follow the state."""
        return all(
            isinstance(each, Const) or (isinstance(each, Var) and not self.model.variables[each.name].follows)
            for each in reached(self.model, [expression])
        )

    def rounded(self, amount: Expr, count: float | None = None) -> Expr:
        """Rounds an amount to the nearest whole number, where KaSim would round up.

        `count` is the rounded amount, if that is known. An amount that is whole already stays as written.
        """
        if count is not None and isinstance(amount, Const):
            return Const(count)
        if count is not None and self.start.declared(amount) == count:
            return amount
        return apply("trunc", amount + _HALF)

    def update(self, variable: Expr, value: Expr) -> str:
        """Returns an `$UPDATE` effect."""
        self.updated.add(variable)
        return f"$UPDATE {self.printer.atom(variable)} {self.printer.number(value)}"

    @cached_property
    def refresh(self) -> str:
        """An effect that makes KaSim evaluate again every formula that depends on time."""
        return self.update(self.add_variable("clock", ZERO), TIME)

    def edit(self, rewrite: Rewrite) -> str:
        """Returns a ground rewrite in edit notation, with its tokens."""
        tokens = [f"{self.printer.atom(n)} {self.agents.tokens[name]}" for name, n in rewrite.tokens]
        agents = self.agents.edit(rewrite)
        return f"{agents} | {', '.join(tokens)}".strip() if tokens else agents

    def _count(self, patterns: Sequence[Pattern], edges: Sequence[Edge] = ()) -> Printed:
        counts = [f"|{self.agents.mixture(each)}|" for each in self.grounding.connected(patterns, edges)]
        return Printed(" + ".join(counts) or "0.0", Precedence.SUM if len(counts) > 1 else Precedence.ATOM)

    def _leaf(self, node: Expr) -> Printed:
        match node:
            case Var(name):
                return Printed(f"'{self.labels.given.get(name, name)}'")
            case Time():
                return Printed("[T]")
            case EndTime():
                return self._leaf(self._end)
            case Series():
                return self._leaf(self.series[node])
            case Count(pattern):
                return self._count([pattern])
            case Tally(text):
                return Printed(f"|{text}|")
            case Embeddings(patterns, edges):
                return self._count(patterns, edges)
        return Printed(
            f"|{self.agents.tokens[node.name if isinstance(node, Token) else self.counters[node]]}|"
        )
