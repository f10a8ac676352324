"""The symbol table: where each name of a model is defined and used. Editors navigate and rename by it.

Names are resolved on the syntax tree, apart from the checker, so that a statement with an error counts too.
"""

from __future__ import annotations

import bisect
import contextlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from epika.compiler.front.context import Context
from epika.compiler.front.values import named_set
from epika.dsl import syntax as s
from epika.dsl import words
from epika.dsl.diagnostics import EpikaError, Source, Span
from epika.dsl.parser import Broken, names_in

_KINDS: dict[type, str] = {
    s.Variable: "variable",
    s.Table: "table",
    s.Series: "series",
    s.TokenDeclaration: "token",
    s.SetDeclaration: "set",
    s.Links: "link",
    s.Rule: "rule",
}
_VALUES = ("variable", "observable", "table", "series")  # these share one namespace
_KEYWORD_CALLS = {*words.FIRINGS, "beta_binomial", "student_t", *words.DISTRIBUTIONS}


@dataclass(eq=False)
class Symbol:
    """One declared name. Its spans cover just the name, without quotes, and `references` are in text order.

    `kind` is agent, site, state, variable, observable, table, series, token, set, member, link, rule,
    scenario, outcome or data. A site's `owner` is its agent, a state's its site, and a member's its set. A
    member read from a file is defined at the file's name, with its double quotes. `'r_op'`, the reverse of a
    rule, refers to `'r'`.
    """

    kind: str
    name: str
    owner: Symbol | None
    definition: Span
    statement: Span
    comment: str
    references: list[Span] = field(default_factory=list)
    children: dict[str, Symbol] = field(default_factory=dict, repr=False)
    """What may be written inside it. For a site that ranges over a set, these are the set's members."""
    dimensions: Sequence[Mapping[str, Symbol]] = field(default=(), repr=False)
    """The members that each of its indices may be. A range of numbers has none."""


_Labels = Mapping[str, Symbol]


def symbol_table(context: Context, broken: Sequence[Broken]) -> tuple[Symbol, ...]:
    """List the symbols. In a broken statement, a name after the error counts if just one symbol has it."""
    statements = [*context.declared.statements, *(node for each in broken for node in each.repaired)]
    table = _Resolver(context)
    for statement in sorted(statements, key=lambda node: not isinstance(node, s.SetDeclaration)):
        table.define_all(statement)
    for statement in sorted(statements, key=lambda node: not isinstance(node, s.Table | s.TokenDeclaration)):
        table.resolve_all(statement)
    for word in (word for each in broken for word in each.words):
        table.refer(word, table.only(word.text))
    for symbol in table.symbols:
        symbol.references.sort(key=_text_order)
    return tuple(sorted(table.symbols, key=lambda symbol: _text_order(symbol.definition)))


def _text_order(span: Span) -> tuple[str, int]:
    return span.source.name, span.start


def _name_span(name: s.Name) -> Span:
    """Narrow a name's span to leave out quotes, the signs around a link, and a reset's `<-`."""
    source, span = name.span.source, name.span
    start = source.text.find(name.text, span.start, span.end)
    return span if start < 0 or span.text[:1] in '"“”„' else Span(source, start, start + len(name.text))


class _Resolver:
    """Collects the definitions, then the references. `bound` maps bound names to the labels they run over."""

    def __init__(self, context: Context) -> None:
        self.symbols: list[Symbol] = []
        self._context = context
        self._spaces: dict[str, dict[str, Symbol]] = defaultdict(dict)
        self._spaces |= dict.fromkeys(_VALUES, self._spaces["variable"])
        self._by_name: dict[str, list[Symbol]] = {}
        self._resolved: set[Span] = set()
        self._above: set[Span] = set()
        self._comments: dict[Source, list[Span]] = {}

    def only(self, name: str) -> Symbol | None:
        found = self._by_name.get(name, ())
        return found[0] if len(found) == 1 else None

    def refer(self, name: s.Name, symbol: Symbol | None) -> None:
        """Record what a name means, unless that is known already. None says that it is no symbol."""
        if name.text and (span := _name_span(name)) not in self._resolved:
            self._resolved.add(span)
            if symbol:
                symbol.references.append(span)

    def _use(self, kind: str, name: s.Name) -> Symbol | None:
        space = self._spaces[kind]
        symbol = space.get(name.text.removesuffix("_op") if kind == "rule" else name.text)
        symbol = space.get(name.text, symbol)
        self.refer(name, symbol)
        return symbol

    def _define(self, kind: str, name: s.Name, statement: s.Node, owner: Symbol | None = None) -> Symbol:
        span, space = _name_span(name), owner.children if owner else self._spaces[kind]
        shares_line = owner and owner.definition.line == span.line
        comment = "" if shares_line else self._comment(span, statement.span, owner)
        symbol = space.get(name.text) or Symbol(kind, name.text, owner, span, statement.span, comment)
        if name.text and name.text not in space and (owner is None or owner.name):
            space[name.text] = symbol
            self.symbols.append(symbol)
            self._by_name.setdefault(name.text, []).append(symbol)
        self.refer(name, None if symbol.definition is span else symbol)
        return symbol

    def _comment(self, name: Span, statement: Span, owner: Symbol | None) -> str:
        """Find the comment that follows the name on its line, or else the one that follows its statement."""
        source = name.source
        if source not in self._comments:
            self._comments[source] = words.comments(source)
        comments = self._comments[source]
        for end in (name.end,) if owner else (name.end, statement.end):
            at = bisect.bisect_left(comments, end, key=lambda each: each.start)
            for found in comments[at : at + 1]:
                if (
                    "\n" not in source.text[end : found.start]
                    and not source.text[statement.end : found.start].strip()
                ):
                    return (found.text.lstrip("/") if found.text[1] == "/" else found.text[2:-2]).strip()
        return ""

    def define_all(self, node: Any) -> None:
        if isinstance(node, s.AgentDeclaration):
            agent = self._define("agent", node.agent.name, node)
            for written in node.agent.sites:
                site = self._define("site", written.name, node, agent)
                if isinstance(written.value, s.Domain):
                    site.children = dict(self._members(written.value))
                for state in filter(None, getattr(written.value, "listed", ())):
                    self._define("state", state, node, site)
        elif isinstance(node, s.Timeline) and node.scenario:
            self._define("scenario", node.scenario, node)
        elif isinstance(node, s.Measured | s.Data):
            self._define("outcome" if isinstance(node, s.Measured) else "data", node.definition.name, node)
        elif type(node) in _KINDS and node.name:
            kind = "observable" if getattr(node, "observed", False) else _KINDS[type(node)]
            symbol = self._define(kind, node.name, node)
            for member in self._member_names(node) if kind == "set" else ():
                self._define("member", member, node, symbol)

    def _member_names(self, node: s.SetDeclaration) -> Sequence[s.Name]:
        if isinstance(node.members, s.File):
            with contextlib.suppress(EpikaError, RecursionError):
                members = named_set(self._context, node.name).values
                return [s.Name(node.members.span, str(each)) for each in members]
        return node.members if isinstance(node.members, tuple) else ()

    def _members(self, domain: s.Domain) -> _Labels:
        symbol = None if domain.high else self._spaces["set"].get(s.bare_name(domain.low))
        return symbol.children if symbol else {}

    def resolve_all(self, statement: s.Node) -> None:
        """Resolve outer nodes first: they know what kind of name stands in each of their parts."""
        nodes = list(s.walk(statement))
        agents = [node for node in nodes if isinstance(node, s.Agent)]
        domains = {node.name.text: node.domain for node in nodes if isinstance(node, s.Binder)}
        bound = {name: self._members(domain) if domain else {} for name, domain in domains.items()}
        for name, labels in (each for agent in agents for each in self._agent(agent)):
            bound[name] = bound.get(name) or labels
        if isinstance(statement, s.Measured):
            self._earlier_outcomes(statement, bound)
        for node in nodes:
            self._resolve(node, bound, agents)
        if isinstance(statement, s.Table | s.TokenDeclaration | s.Variable) and (
            symbol := self._spaces[_KINDS[type(statement)]].get(statement.name.text)
        ):
            symbol.dimensions = (
                [bound[each.name.text] for each in statement.binders]
                if isinstance(statement, s.Variable)
                else [self._members(each) for each in statement.dimensions or ()]
            )

    def _earlier_outcomes(self, statement: s.Measured, bound: Mapping[str, _Labels]) -> None:
        """Outside a measure such as `peak(...)`, an outcome above hides a variable of the same name."""
        nodes = list(s.walk(statement.definition.value))
        measured = set(s.walk(*(n for n in nodes if isinstance(n, s.Call) and n.function in words.MEASURES)))
        for name in (node.name for node in nodes if isinstance(node, s.Reference) and node not in measured):
            outcome = self._spaces["outcome"].get(name.text)
            if outcome and outcome.statement in self._above and name.text not in bound:
                self.refer(name, outcome)
        self._above.add(statement.span)

    def _indices(
        self, symbol: Symbol | None, indices: Sequence[s.Expression], bound: dict[str, _Labels]
    ) -> None:
        dimensions = iter(symbol.dimensions if symbol else ())
        for index in indices:
            self._label(index, next(dimensions, {}), bound)

    def _agent(self, node: s.Agent) -> Iterator[tuple[str, _Labels]]:
        """Resolve an agent with its sites and states, and yield each name that it binds with `{=name}`."""
        agent = self._use("agent", node.name)
        for written in node.sites:
            labels = self._child(agent, written.name)
            for part in s.walk(written.value):
                if isinstance(part, s.States | s.Counter):
                    for state in (*getattr(part, "listed", ()), part.change):
                        if isinstance(state, s.Name):
                            self.refer(state, labels.get(state.text))
                elif isinstance(part, s.Outcome):
                    self.refer(part.state, labels.get(part.state.text))
                elif isinstance(part, s.CounterPart) and part.operator == "=" and s.bare_name(part.operand):
                    yield s.bare_name(part.operand), labels
                    self.refer(s.Name(part.operand.span, s.bare_name(part.operand)), None)
                elif isinstance(part, s.CounterPart):
                    self._label(part.operand, labels, {})
            if bond := written.bond:  # as in [site.Agent]
                ends = [name for name in names_in(bond.span) if name.text != "_"]
                for site, partner in zip(ends[::2], ends[1::2], strict=False):
                    self._child(self._use("agent", partner), site)

    def _child(self, agent: Symbol | None, name: s.Name) -> _Labels:
        site = agent.children.get(name.text) if agent else None
        self.refer(name, site)
        return site.children if site else {}

    def _label(self, node: s.Expression, labels: _Labels, bound: dict[str, _Labels]) -> None:
        """Resolve an expression that stands where one of `labels` is expected. They may be unknown."""
        while isinstance(node, s.Group) and s.bare_name(node.inner) not in self._spaces["variable"]:
            node = node.inner
        text = node.span.text if isinstance(node, s.Number) else s.bare_name(node)
        if text in bound:
            bound[text] = bound[text] or labels
        elif text in labels:
            self.refer(s.Name(node.span, text), labels[text])
        elif not labels and isinstance(node, s.Reference) and text not in self._spaces["variable"]:
            self.refer(node.name, self.only(text))

    def _resolve(self, node: s.Node, bound: dict[str, _Labels], agents: Sequence[s.Agent]) -> None:
        match node:
            case s.Binder():
                self.refer(node.name, None)
            case s.Reference():
                value = self._spaces["variable"].get(node.name.text)
                self.refer(node.name, None if node.name.text in bound else value)
                self._indices(value, node.indices, bound)
            case s.Domain(low=s.Reference(name=name), high=None):
                self._use("set", name)
            case s.TokenAmount(name=name, indices=indices):
                self._indices(self._use("token", name), indices, bound)
            case s.Reset(token=name):
                self._use("token", name)
            case s.LinkUse(name=name) | s.Option(word="in", value=s.Name() as name):
                self._use("link", name)
            case s.Links(source=tuple() as names):
                for name in names:
                    self._use("link", name)
            case (
                s.Cause(rule=name)
                | s.Call(function="fired" | "incidence", arguments=(s.Reference(name=name), *_))
            ):
                self._use("rule", name)
            case s.SiteOf():
                for agent in (each for each in agents if each.tag and each.tag.text == node.tag.text):
                    self._child(self._spaces["agent"].get(agent.name.text), node.site)
            case s.Call(function="since", arguments=(s.Reference(name=name),)) if agents:
                if name.text in self._spaces["link"]:
                    self._use("link", name)
                self._child(self._spaces["agent"].get(agents[0].name.text), name)
            case s.Call(arguments=(left, right)) if node.function in words.COMPARISONS:
                for one, other in ((left, right), (right, left)):
                    if s.bare_name(one) in bound:
                        self._label(other, bound[s.bare_name(one)], bound)
            case s.Skipped():
                for name in names_in(node.span):
                    self._use("variable", name)
        if isinstance(node, s.Generator) or (isinstance(node, s.Call) and node.function in _KEYWORD_CALLS):
            for argument in node.arguments:
                if isinstance(argument, s.Call) and (keyword := s.keyword(argument)[0]):
                    self.refer(s.Name(argument.arguments[0].span, keyword), None)
