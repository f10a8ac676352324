"""Compiling model text, and looking at what comes out."""

import re

import pytest

from epika.compiler.front import compile_model
from epika.compiler.ir.expr import Const, Time, Var, rewrite
from epika.compiler.ir.model import Token
from epika.compiler.ir.patterns import Count, Species
from epika.dsl.diagnostics import EpikaError, Source

PERSON = "%agent: P(x{s e i r}, q{n y})\n"


def read(text, name="model.epi", settings=None):
    return compile_model([Source(name, text)], settings or {})


def faults(text, name="model.epi", settings=None):
    with pytest.raises(EpikaError) as caught:
        read(text, name, settings)
    return caught.value.diagnostics


def marked(diagnostic):
    """The text above the carets."""
    line, carets = str(diagnostic).split("\n")[2:4]
    return line[slice(*re.search(r"\^+", carets).span())]


def value(model, expression, time=0.0, counts=None, tokens=None):
    """`expression` is a tree or a variable's name. `counts` maps the first agent's site values to numbers."""
    known = {}

    def leaf(node):
        if isinstance(node, Var):
            return known[node.name]
        if isinstance(node, Count):
            matching = [n for values, n in (counts or {}).items() if node.pattern.matches(Species(0, values))]
            return Const(float(sum(matching)))
        if isinstance(node, Token):
            return Const(float((tokens or {}).get(node.name, 0)))
        return Const(time) if isinstance(node, Time) else node

    for name, variable in model.variables.items():
        known[name] = rewrite(variable.formula, leaf)
    return rewrite(Var(expression) if isinstance(expression, str) else expression, leaf).value


def rewrites(text, **options):
    return [instance.rewrite for rule in read(text, **options).rules for instance in rule.instances]
