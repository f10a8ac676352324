"""A model's statements, sorted by what they declare."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeVar

from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, EpikaError, Report, Span, error

_N = TypeVar("_N", bound=s.Node)

Value = s.Variable | s.Table | s.Series


class Declarations:
    """Values, sets, agents, tokens, links, rules and scenarios each have their own names."""

    def __init__(self, statements: Sequence[s.Node], report: Report) -> None:
        self.statements = statements
        self.values: dict[str, Value] = {}
        self.sets: dict[str, s.SetDeclaration] = {}
        self.agents: dict[str, s.Agent] = {}
        self.tokens: dict[str, s.Node] = {}
        self.rules: dict[str, s.Rule] = {}
        self.scenarios: dict[str, s.Timeline] = {}
        self.links: dict[str, s.Links] = {}
        self.clock: s.Clock | None = None
        self.start: s.Start | None = None
        self.until: s.Until | None = None
        for statement in statements:
            with report.attempt():
                self._enter(statement)

    @cached_property
    def nodes(self) -> list[s.Node]:
        """The statements and all their parts."""
        return list(s.walk(*self.statements))

    def all(self, kind: type[_N]) -> list[_N]:
        return [statement for statement in self.statements if isinstance(statement, kind)]

    def _enter(self, node: s.Node) -> None:
        match node:
            case s.Variable() | s.Table() | s.Series():
                declare(self.values, node.name, node, "the name")
            case s.SetDeclaration():
                declare(self.sets, node.name, node, "set")
            case s.AgentDeclaration():
                declare(self.agents, node.agent.name, node.agent, "agent")
            case s.TokenDeclaration():
                declare(self.tokens, node.name, node, "token")
            case s.Rule(name=s.Name() as name):
                declare(self.rules, name, node, "rule")
                if node.rewrite.reversible:
                    declare(self.rules, s.Name(name.span, way_back(name.text)), node, "rule")
            case s.Timeline(scenario=s.Name() as name):
                if name.text == "baseline":
                    hint = "write %timeline: for what always applies"
                    raise error(Code.TIMELINE, "the name 'baseline' means no scenario", name.span, hint)
                declare(self.scenarios, name, node, "scenario")
            case s.Links():
                declare(self.links, node.name, node, "link")
            case s.Clock():
                if self.clock:
                    raise repeated("%clock", node.span, self.clock.span)
                self.clock = node
            case s.Start():
                if self.start:
                    raise repeated("%start", node.span, self.start.span)
                self.start = node
            case s.Until():
                if self.until:
                    raise repeated("%until", node.span, self.until.span)
                self.until = node


def way_back(rule: str) -> str:
    return f"{rule}_op"


def declare(known: dict[str, _N], name: s.Name, node: _N, what: str) -> None:
    if name.text in known:
        raise repeated(f"{what} '{name.text}'", name.span, known[name.text].span)
    known[name.text] = node


def options_of(written: Sequence[s.Option]) -> dict[str, Any]:
    """Each word's value, or for a bare word the option itself."""
    known: dict[str, s.Option] = {}
    for option in written:
        declare(known, s.Name(option.span, option.word), option, "the word")
    return {word: option.value or option for word, option in known.items()}


def repeated(what: str, span: Span, first: Span) -> EpikaError:
    where = f"on line {first.line}" if first.source is span.source else f"at {first}"
    return error(Code.DUPLICATE, f"{what} is given twice", span, f"first {where}")
