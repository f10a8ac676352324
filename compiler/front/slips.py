"""Warnings about what a model says to no effect."""

import re

from epika.compiler.front.context import Context
from epika.dsl import syntax as s
from epika.dsl import words
from epika.dsl.diagnostics import Code, Span

_PRINTED = re.compile(f"'([^']*)'|({words.WORD})")


def warn_of_slips(context: Context) -> None:
    skipped: dict[str, Span] = {}
    used: set[str] = set()
    for node in context.declared.nodes:
        if isinstance(node, s.Reference):
            used.add(node.name.text)
        elif isinstance(node, s.Skipped):
            skipped.setdefault(node.what, node.span)
            used.update(map("".join, _PRINTED.findall(node.span.text)))
    for what, span in skipped.items():
        context.report.warn(Code.SKIPPED, f"{what} only drives KaSim's own output, and is skipped", span)
    for name, declaration in context.declared.values.items():
        if isinstance(declaration, s.Variable) and not declaration.observed and name not in used:
            context.report.warn(Code.UNUSED, f"variable '{name}' is never used", declaration.name.span)
