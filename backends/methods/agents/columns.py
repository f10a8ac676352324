"""What a model with no `%obs` reports."""

import itertools
import math
from collections.abc import Iterator

from epika.compiler.compiled import Compiled
from epika.compiler.expand.labels import pattern_label
from epika.compiler.ir.expr import Expr
from epika.compiler.ir.model import RuleModel, Token
from epika.compiler.ir.patterns import Count, Pattern, Species, Test
from epika.dsl.diagnostics import Code, error

_MOST = 1_000


def every_species(compiled: Compiled) -> dict[str, Expr]:
    """Those that can be reached, if the network can tell; else every combination of the declared states."""
    model = compiled.model
    if model.individual or any(rule.timing == "after" for rule in model.rules):
        species = list(_combinations(model))
    else:
        species = list(compiled.network.species)
    columns: dict[str, Expr] = {}
    for each in species:
        tests = tuple(Test(site, value, value) for site, value in enumerate(each.values))
        columns[pattern_label(model, Pattern(each.agent_type, tests))] = Count(
            Pattern(each.agent_type, tests)
        )
    return columns | {name: Token(name) for name in model.tokens}


def _combinations(model: RuleModel) -> Iterator[Species]:
    for number, kind in enumerate(model.agent_types):
        ranges = [range(site.low, site.high + 1) for site in kind.sites if not site.bond]
        if math.prod(map(len, ranges)) > _MOST:
            raise error(
                Code.LIMIT,
                f"agent {kind.name} has too many states to report them all",
                kind.span,
                "add %obs lines",
            )
        yield from (Species(number, values) for values in itertools.product(*ranges))
