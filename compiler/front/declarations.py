"""Sorts a model's statements by the names that they declare, and infers those that a `.ka` file omits."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, TypeVar

from epika.compiler.front.kappa_counters import with_kasim_counters
from epika.compiler.ir.dates import TIME_UNITS
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, EpikaError, Report, Span, error, suggest
from epika.dsl.parser import Broken

_N = TypeVar("_N", bound=s.Node)

Value = s.Variable | s.Table | s.Series
End = tuple[str, str]
"""An agent's name, and one of its sites."""


class Declarations:
    """The declarations by name. Each kind has a namespace, but variables, tables and series share one."""

    def __init__(self, statements: Sequence[s.Node], report: Report, broken: Sequence[Broken] = ()) -> None:
        # A declaration starts with a keyword and a name, so only a line's first two words are noted.
        self._unparsed = {
            word.text: each.error
            for each in broken
            for _, line in itertools.groupby(each.words, lambda word: word.span.line)
            for word in itertools.islice(line, 2)
        }
        self.statements = with_kasim_counters(statements, report)
        if "agent" not in self._unparsed:
            self.statements += _implied_declarations(
                [*statements, *(node for each in broken for node in each.repaired)]
            )
        self.values: dict[str, Value] = {}
        self.sets: dict[str, s.SetDeclaration] = {}
        self.agents: dict[str, s.Agent] = {}
        self.tokens: dict[str, s.TokenDeclaration] = {}
        self.rules: dict[str, s.Rule] = {}
        self.scenarios: dict[str, s.Timeline] = {}
        self.links: dict[str, s.Links] = {}
        self._single: dict[type, s.Node] = {}
        for statement in self.statements:
            try:
                self._enter(statement)
            except EpikaError as failure:
                if not report.is_full:
                    report.add(failure)

    @cached_property
    def nodes(self) -> list[s.Node]:
        """Every syntax node of every statement."""
        return list(s.walk(*self.statements))

    @cached_property
    def bond_types(self) -> dict[tuple[End, End], Span]:
        """Each sorted pair of sites that a numbered bond joins, with its first use."""
        found: dict[tuple[End, End], Span] = {}
        for pattern in (node for node in self.nodes if isinstance(node, s.Pattern)):
            agents = filter(None, pattern.agents)
            sites = [(agent, site, site.bond) for agent in agents for site in agent.sites if site.bond]
            for after in (False, True):
                ends: dict[str, list[End]] = defaultdict(list)
                for agent, site, bond in sites:
                    state = (after and bond.new) or bond.listed[0]
                    if is_bond_label(state) and agent.fate != ("-" if after else "+"):
                        ends[state].append((agent.name.text, site.name.text))
                        if len(ends[state]) == 2:
                            found.setdefault((min(ends[state]), max(ends[state])), bond.span)
        return found

    def all(self, kind: type[_N]) -> list[_N]:
        return [statement for statement in self.statements if isinstance(statement, kind)]

    def check_parsed(self, word: str) -> None:
        """Raise the syntax error of a statement that may declare `word`, instead of a follow-on error.

        The report holds that error already, so the user sees nothing new.
        """
        if failure := self._unparsed.get(word) or self._unparsed.get(word.removesuffix("_op")):
            raise EpikaError(*failure.diagnostics)

    def unknown(self, kind: str, name: s.Name, hint: str = "") -> EpikaError:
        """Make the error for a name that is not declared."""
        self.check_parsed(name.text)
        hint = suggest(name.text, self.rules) if kind == "rule" else hint
        return error(Code.UNKNOWN, f"there is no {kind} '{name.text}'", name.span, hint)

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
                    declare(self.rules, s.Name(name.span, reverse_rule_name(name.text)), node, "rule")
            case s.Timeline(scenario=s.Name() as name):
                if name.text == "baseline":
                    hint = "write %timeline: for what always applies"
                    raise error(Code.TIMELINE, "the name 'baseline' means no scenario", name.span, hint)
                declare(self.scenarios, name, node, "scenario")
            case s.Links():
                declare(self.links, node.name, node, "link")
            case s.TimeUnit(unit=unit) if unit.text not in TIME_UNITS:
                hint = "write hours, days, weeks or years"
                raise error(Code.DATE, f"'{unit.text}' is not a unit of time", unit.span, hint)
            case s.Clock() | s.Start() | s.Until() | s.TimeUnit():
                if (first := self._single.setdefault(type(node), node)) is not node:
                    word = type(node).__name__.lower().removesuffix("unit")
                    raise duplicate_error(f"%{word}", node.span, first.span)


def is_bond_label(state: str) -> bool:
    return state[0].isdigit()


def reverse_rule_name(rule: str) -> str:
    return f"{rule}_op"


def rule_directions(node: s.Rule) -> list[tuple[str | None, s.Rewrite]]:
    name, rewrite = node.name.text if node.name else None, node.rewrite
    if not (rewrite.reversible and rewrite.right):
        return [(name, rewrite)]
    reverse = s.Rewrite(rewrite.span, rewrite.right, rewrite.left, True)
    return [(name, rewrite), (name and reverse_rule_name(name), reverse)]


def declare(known: dict[str, _N], name: s.Name, node: _N, what: str) -> None:
    if name.text in known:
        raise duplicate_error(f"{what} '{name.text}'", name.span, known[name.text].span)
    known[name.text] = node


def options_of(written: Sequence[s.Option]) -> dict[str, Any]:
    """Map each option's word to its value, or to the option itself if it has no value."""
    known: dict[str, s.Option] = {}
    for option in written:
        declare(known, s.Name(option.span, option.word), option, "the word")
    return {word: option.value or option for word, option in known.items()}


def duplicate_error(what: str, span: Span, first: Span) -> EpikaError:
    where = f"on line {first.line}" if first.source is span.source else f"at {first}"
    return error(Code.DUPLICATE, f"{what} is given twice", span, f"first {where}")


_States = dict[tuple[str, str], dict[str, s.Name]]
"""For each agent and site, its states in the order met."""


def _implied_declarations(statements: Sequence[s.Node]) -> list[s.Node]:
    """Infer agents and tokens from their uses in `.ka` files. As in KaSim, any `%agent` turns this off."""
    if any(isinstance(each, s.AgentDeclaration) for each in statements):
        return []
    kappa = [each for each in statements if each.span.source.is_kappa]
    nodes = list(s.walk(*kappa))
    declared = {each.name.text for each in statements if isinstance(each, s.TokenDeclaration)}
    tokens = {name.text: name for node in nodes for name in _tokens(node) if name.text not in declared}
    agents = _agents([node for node in nodes if isinstance(node, s.Agent)], kappa)
    return [*agents, *(s.TokenDeclaration(name.span, name) for name in tokens.values())]


def _tokens(node: s.Node) -> Sequence[s.Name]:
    if isinstance(node, s.Reset):
        return (node.token,)
    written = (
        (node.token,) if isinstance(node, s.TokenChange) else node.tokens if isinstance(node, s.Init) else ()
    )
    return [each.name for each in written]


def _agents(uses: Sequence[s.Agent], statements: Sequence[s.Node]) -> list[s.Node]:
    """Infer signatures. KaSim's default state is the last new one in `%init`, left sides and effects."""
    patterns = [each.pattern for each in statements if isinstance(each, s.Init)]
    patterns += [each.rewrite.left.pattern for each in statements if isinstance(each, s.Rule)]
    patterns += [each.rewrite.left.pattern for each in s.walk(*statements) if isinstance(each, s.Transfer)]
    deciding = _states(agent for pattern in patterns for agent in pattern.agents if agent)
    first = {agent.name.text: agent for agent in reversed(uses)}
    sites: dict[str, list[s.Site]] = {agent.name.text: [] for agent in uses}
    names = {(each.name.text, site.name.text): site.name for each in uses[::-1] for site in each.sites}
    for (agent, site), states in _states(uses).items():
        span = first[agent].span
        ordered = dict(reversed(deciding[agent, site].items())) | states
        listed = s.States(span, (*ordered.values(),), None)
        sites[agent].append(s.Site(span, names[agent, site], listed, None))
    agents = [s.Agent(first[name].span, first[name].name, tuple(sites[name]), None) for name in sites]
    return [s.AgentDeclaration(agent.span, agent) for agent in agents]


def _states(agents: Iterable[s.Agent]) -> _States:
    found: _States = defaultdict(dict)
    for agent in agents:
        for site in agent.sites:
            states = found[agent.name.text, site.name.text]
            if isinstance(site.value, s.Counter):
                hint = f"declare it, as in %agent: {agent.name.text}({site.name.text}{{=0 / +=10}})"
                raise error(Code.SITE, "nothing says how far this counter goes", site.span, hint)
            if isinstance(site.value, s.States):
                outcomes = getattr(site.value.change, "listed", ())
                written = (*site.value.listed, site.value.change, *(each.state for each in outcomes))
                states |= {
                    each.text: states.get(each.text, each) for each in written if isinstance(each, s.Name)
                }
    return found
