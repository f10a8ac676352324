"""Which sites a model's numbered bonds join. It is read from the text, before any agent is worked out."""

from collections import defaultdict

from epika.compiler.front.context import Context
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Span

End = tuple[str, str]
"""An agent's name, and one of its sites."""


def is_label(state: str | None) -> bool:
    return state is not None and state[0].isdigit()


def bond_types(context: Context) -> dict[tuple[End, End], Span]:
    """Each pair in sorted order, and where it is first met."""

    def find() -> dict[tuple[End, End], Span]:
        found: dict[tuple[End, End], Span] = {}
        for pattern in (node for node in context.declared.nodes if isinstance(node, s.Pattern)):
            sites = [
                (agent, site, site.bond)
                for agent in pattern.agents
                if agent
                for site in agent.sites
                if site.bond
            ]
            for after in (False, True):
                ends: dict[str, list[End]] = defaultdict(list)
                for agent, site, bond in sites:
                    state = (after and bond.new) or bond.listed[0]
                    if is_label(state) and agent.fate != ("-" if after else "+"):
                        ends[state].append((agent.name.text, site.name.text))
                        if len(ends[state]) == 2:
                            found.setdefault((min(ends[state]), max(ends[state])), bond.span)
        return found

    return context.once("bonds", "", context.declared.statements[0].span, find)


def partners(context: Context) -> dict[End, list[End]]:
    def find() -> dict[End, list[End]]:
        found: dict[End, list[End]] = defaultdict(list)
        for first, second in bond_types(context):
            found[first].append(second)
            found[second] += [first] * (first != second)
        return dict(found)

    return context.once("partners", "", context.declared.statements[0].span, find)
