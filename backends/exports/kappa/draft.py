"""The Kappa model as it is put together: what its rules, variables and interventions all share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial

from epika.backends.exports.kappa.agents import Agents
from epika.backends.exports.kappa.bonds import network_of
from epika.backends.exports.kappa.expressions import Level, Printer, Text
from epika.backends.exports.kappa.grounding import Grounding
from epika.backends.exports.kappa.names import Names, label
from epika.backends.exports.kappa.start import Start
from epika.compiler.analysis.dependence import acts_on_events, entry_expressions, reached, rule_expressions
from epika.compiler.compiled import Compiled
from epika.compiler.expand.steps import steps_of
from epika.compiler.ir.expr import ZERO, Const, EndTime, Expr, Time, Var, leaves
from epika.compiler.ir.links import Edge, Embeddings
from epika.compiler.ir.model import Events, Fired, Series, Token
from epika.compiler.ir.patterns import Count, Pattern, Rewrite
from epika.dsl.diagnostics import Code, Diagnostic, Span, diagnostic


@dataclass(frozen=True)
class Mod:
    """One `%mod`, with its parts as Kappa text."""

    effects: tuple[str, ...]
    alarm: str = ""
    condition: str = ""
    repeat: str = ""
    note: str = ""


class Draft:
    def __init__(self, compiled: Compiled, scenario: str | None, until: float) -> None:
        self.model = model = compiled.model
        self.entries, self.until = model.entries_of(scenario), until
        self.network = cache(partial(network_of, compiled))
        self.steps, self.start = steps_of(model), Start(model, until)
        self.agents = Agents(model, self.network)
        self.grounding = Grounding(model, self.steps, self.agents)
        self.labels = Names(label, model.variables)
        self.formulas = {
            name: each.formula if each.follows is None else each.follows
            for name, each in model.variables.items()
        }
        self.printer = Printer(self._leaf, self.formulas)
        self.warnings: list[Diagnostic] = []
        used = leaves(self._expressions())
        self.series = {each: self.variable(each.name, ZERO) for each in used if isinstance(each, Series)}
        self.counters: dict[Expr, str] = {
            each: self.agents.add_token(f"fired_{each.rule}")
            for each in used
            if isinstance(each, Fired) and each.last is None
        }
        if Events() in used or any(acts_on_events(model, entry) for entry in self.entries):
            # KaSim's own [E] also counts the passing of a delay's stages.
            self.counters[Events()] = self.agents.add_token("events")
        self._end = self.variable("end time", Const(until)) if EndTime() in used else ZERO

    def _expressions(self) -> Iterable[Expr]:
        yield from self.formulas.values()
        yield from (each for rule in self.model.rules for each in rule_expressions(rule))
        yield from (each for entry in self.entries for each in entry_expressions(entry))

    def variable(self, wish: str, formula: Expr) -> Var:
        name = self.labels.fresh(wish)
        self.formulas[name] = formula
        return Var(name)

    def approximate(self, message: str, span: Span | None, hint: str = "") -> None:
        self.warnings.append(diagnostic(Code.APPROXIMATED, message, span, hint))

    def is_plain(self, node: Expr) -> bool:
        """Whether it is made of numbers and of variables that follow nothing."""
        return all(
            isinstance(each, Const) or (isinstance(each, Var) and not self.model.variables[each.name].follows)
            for each in reached(self.model, [node])
        )

    def update(self, variable: Expr, value: Expr | float) -> str:
        value = value if isinstance(value, Expr) else Const(float(value))
        return f"$UPDATE {self.printer.atom(variable)} {self.printer.number(value)}"

    def rewrite(self, rewrite: Rewrite) -> str:
        """A ground rewrite in edit notation."""
        tokens = [
            f"{self.printer.atom(amount)} {self.agents.tokens[name]}" for name, amount in rewrite.tokens
        ]
        edit = self.agents.edit(rewrite)
        return f"{edit} | {', '.join(tokens)}".strip() if tokens else edit

    def _count(self, patterns: Sequence[Pattern], edges: Sequence[Edge] = ()) -> Text:
        counts = [f"|{self.agents.mixture(each)}|" for each in self.grounding.together(patterns, edges)]
        return Text(" + ".join(counts) or "0.0", Level.SUM if len(counts) > 1 else Level.ATOM)

    def _leaf(self, node: Expr) -> Text:
        match node:
            case Var(name):
                return Text(f"'{self.labels.given.get(name, name)}'")
            case Time():
                return Text("[T]")
            case EndTime():
                return self._leaf(self._end)
            case Series():
                return self._leaf(self.series[node])
            case Count(pattern):
                return self._count([pattern])
            case Embeddings(patterns, edges):
                return self._count(patterns, edges)
        return Text(f"|{self.agents.tokens[node.name if isinstance(node, Token) else self.counters[node]]}|")
