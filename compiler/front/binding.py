"""The names that a statement binds, and the instances that it stands for."""

import math
from collections.abc import Container, Iterable, Iterator

from epika.compiler.front.context import Context
from epika.compiler.front.members import Members, Scope, scopes
from epika.compiler.front.signatures import signature
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Span, error


def check_bindable(context: Context, name: s.Name, outer: Container[str]) -> None:
    if name.text in outer:
        raise error(Code.DUPLICATE, f"'{name.text}' is already bound here", name.span, "choose another name")
    if name.text in context.declared.values:
        line = context.declared.values[name.text].span.line
        message = f"'{name.text}' is declared on line {line}, so it cannot be bound too"
        hint = f"choose another name; for its value at a site, write {{=({name.text})}}"
        raise error(Code.DUPLICATE, message, name.span, hint)


def site_bindings(context: Context, agents: Iterable[s.Agent | None]) -> Iterator[tuple[s.Name, Members]]:
    """Each `{=name}`, with the values of its site."""
    for agent in filter(None, agents):
        for site in agent.sites:
            if not isinstance(site.value, s.Counter | s.States):
                continue
            if site.name.text in signature(context, agent.name).kind.numbers:
                continue
            for part in (site.value.test if isinstance(site.value, s.Counter) else None, site.value.change):
                if isinstance(part, s.CounterPart) and part.operator == "=" and s.bare_name(part.operand):
                    members = signature(context, agent.name).site(site.name).members
                    if not members:
                        raise error(Code.SITE, f"site {site.name.text} has no states to bind", site.span)
                    yield s.Name(part.operand.span, s.bare_name(part.operand)), members


def common_ranges(context: Context, bindings: Iterable[tuple[s.Name, Members]]) -> dict[str, Members]:
    """A name at several sites takes the values that they share."""
    ranges: dict[str, Members] = {}
    for name, members in bindings:
        check_bindable(context, name, ())
        if not members.numeric and members.position(name.text) is not None:
            message = f"'{name.text}' is bound here, and stands for every state of the site"
            hint = f"for the one state, write {{{name.text}}}; else choose another name"
            context.report.warn(Code.SHADOWED, message, name.span, hint)
        ranges[name.text] = ranges.get(name.text, members).shared_with(members)
        if not ranges[name.text]:
            message = f"'{name.text}' is bound at sites that have no value in common"
            raise error(Code.SITE, message, name.span, "use a different name at each")
    return ranges


def instances(context: Context, agents: Iterable[s.Agent | None], span: Span) -> Iterator[Scope]:
    ranges = common_ranges(context, site_bindings(context, agents))
    context.expand(math.prod(map(len, ranges.values())), "instances of one statement", span)
    return scopes(ranges, {})
