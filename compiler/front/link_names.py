"""What the name of a link stands for."""

from typing import NamedTuple

from epika.compiler.front.context import Context
from epika.compiler.front.declarations import options_of
from epika.compiler.front.formulas import whole
from epika.dsl import limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Span, error, suggest


class Reach(NamedTuple):
    links: tuple[int, ...]
    steps: int = 1


def stored(context: Context) -> list[s.Links]:
    """The declarations that are links themselves, and not names for others. Bonds are numbered after them."""
    return [node for node in context.declared.links.values() if not isinstance(node.source, tuple)]


def is_directed(node: s.Links) -> bool:
    return "directed" in options_of(node.options)


def varies(context: Context, found: Reach) -> bool:
    nodes = stored(context)
    words = {option.word for link in found.links if link < len(nodes) for option in nodes[link].options}
    return found.steps > 1 or not words.isdisjoint(("active", "while", "redrawn"))


def need_clock(context: Context, what: str, span: Span, hint: str = "add %clock: 1") -> None:
    if context.declared.clock is None:
        raise error(Code.RULE, f"{what} needs steps of time, and the model has no %clock", span, hint)


def reach(context: Context, name: s.Name) -> Reach:
    node = context.declared.links.get(name.text)
    if node is None:
        hint = suggest(name.text, context.declared.links, f"declare it with %links: {name.text}")
        raise error(Code.UNKNOWN, f"there is no link '{name.text}'", name.span, hint)
    return context.once("link", name.text, node.name.span, lambda: _declared(context, node))


def _declared(context: Context, node: s.Links) -> Reach:
    context.needs_agents("a link", node.span)
    if not isinstance(node.source, tuple):
        return Reach((stored(context).index(node),))
    options, parts = options_of(node.options), [reach(context, name) for name in node.source]
    for option in (each for each in node.options if each.word != "keep"):
        raise error(Code.RULE, f"a name for other links takes 'keep', but not '{option.word}'", option.span)
    steps = {part.steps for part in parts}
    if "keep" in options:
        need_clock(context, "a diary of links", node.span)
        steps = {whole(context, options["keep"], {})}
        limits.check(max(steps), limits.DAYS_KEPT, "steps in a diary", options["keep"].span)
    if len(steps) > 1 or min(steps) < 1:
        raise error(Code.RULE, "these links must be kept for the same number of steps, at least 1", node.span)
    return Reach(tuple(dict.fromkeys(link for part in parts for link in part.links)), min(steps))


def stored_link(context: Context, name: s.Name) -> int:
    """One that can be made and cut."""
    found, node = reach(context, name), context.declared.links[name.text]
    if isinstance(node.source, tuple) or "redrawn" in options_of(node.options):
        what = "stands for other links" if isinstance(node.source, tuple) else "is redrawn at each step"
        raise error(Code.RULE, f"'{name.text}' {what}, so it cannot be made or cut", name.span)
    return found.links[0]
