"""What the editor shows for the name or the rule under the pointer."""

import dataclasses
import re
from collections.abc import Iterator, Sequence

from lsprotocol import types

from epika._lsp.document import Document
from epika._lsp.model import Model, describe
from epika.compiler.expand.build import has_many_complexes
from epika.compiler.front import Symbol
from epika.compiler.ir.model import Rule
from epika.compiler.printing import reaction_lines
from epika.compiler.printing.text import written
from epika.dsl.diagnostics import EpikaError, Span

_MOST_LINES, _MOST_COLUMNS = 12, 300
_MOST_INSTANCES = 2000
"""A model with more instances of rules would take seconds to expand after each edit."""


def hover(model: Model, document: Document, offset: int, markdown: bool) -> types.Hover | None:
    """Describes a name. The name of a rule, and any part of it that is no name, give its reactions."""
    symbol, span = model.symbol_at(document, offset) or (None, None)
    rules = [
        rule
        for rule in (model.rules.rules if model.rules else ())
        if _holds(model, rule.span, document, offset)
    ]
    paragraphs: list[str | Sequence[str]]
    if symbol and span:
        paragraphs = [describe(symbol), *_about(model, symbol)]
    elif rules and not document.plain[offset : offset + 1].isspace():
        span, paragraphs = rules[0].span, ["rule", *_reactions(model, rules)]
    else:
        return None
    shown = (
        _prose(each, markdown) if isinstance(each, str) else _code(each, markdown)
        for each in paragraphs
        if each
    )
    kind = types.MarkupKind.Markdown if markdown else types.MarkupKind.PlainText
    return types.Hover(types.MarkupContent(kind, "\n\n".join(shown)), document.range(span.start, span.end))


def _holds(model: Model, span: Span, document: Document, offset: int) -> bool:
    return model.place(span)[0] is document and span.start <= offset < span.end


def _about(model: Model, symbol: Symbol) -> Iterator[str | Sequence[str]]:
    """Yields paragraphs: a string is prose, and a list is lines of code."""
    document, start, end = model.place(symbol.statement)
    yield [line.rstrip() for line in document.plain[start:end].split("\n") if line.strip()]
    yield symbol.comment
    if symbol.kind not in ("variable", "observable", "rule"):
        return
    if model.rules is None:
        yield "More is shown once the model has no errors."
    elif symbol.kind == "rule":
        names = (symbol.name, f"{symbol.name}_op")
        own = (rule for rule in model.rules.rules if rule.name in names)
        yield from _reactions(model, [rule for rule in own if rule.span.start == symbol.statement.start])
    else:
        members = [name for name, each in model.rules.variables.items() if each.span == symbol.statement]
        values = [f"{written(name)} = {model.values[name]:.10g}" for name in members if name in model.values]
        yield from ("At the start:", values) if values else ("Its value depends on the state of the run.",)


def _reactions(model: Model, rules: Sequence[Rule]) -> list[str | Sequence[str]]:
    whole = model.compiled.model
    if sum(len(rule.instances) for rule in whole.rules) > _MOST_INSTANCES or has_many_complexes(whole):
        return ["The model is large, so its reactions are not listed here. Use epika show MODEL reactions."]
    try:
        network = model.compiled.network
    except EpikaError as fault:
        return [f"The model has no list of reactions: {fault.diagnostics[0].message}."]
    own = tuple(each for each in network.reactions if any(rule in rules for rule in each.rules))
    lines = list(reaction_lines(dataclasses.replace(network, reactions=own)))
    return ["Its reactions:", lines] if lines else ["It has no reaction that changes a count."]


def _prose(text: str, markdown: bool) -> str:
    """Escapes a user's comment, so that it cannot become a link, a picture or HTML."""
    return re.sub(r"([\\`*_\[\]<>#|~&$])", r"\\\1", text) if markdown else text


def _code(lines: Sequence[str], markdown: bool) -> str:
    shown = [
        line if len(line) <= _MOST_COLUMNS else f"{line[:_MOST_COLUMNS]} ..." for line in lines[:_MOST_LINES]
    ]
    more = [f"// and {len(lines) - _MOST_LINES:,} more lines"] if len(lines) > _MOST_LINES else []
    text = "\n".join(shown + more)
    fence = "```" + max(re.findall("`+", text), key=len, default="")
    return f"{fence}epika\n{text}\n{fence}" if markdown else text
