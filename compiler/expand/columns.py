"""The default output columns of a model that has no `%obs`."""

import itertools
import math
from collections.abc import Iterator

from epika.compiler.compiled import Compiled
from epika.compiler.expand.labels import pattern_label
from epika.compiler.ir.expr import Expr
from epika.compiler.ir.model import RuleModel, Token
from epika.compiler.ir.patterns import Count, Pattern, Species, Test
from epika.dsl.diagnostics import Code, error

_MAX_SPECIES = 1_000


def every_species(compiled: Compiled) -> dict[str, Expr]:
    """Returns a column for each token and reachable species, or each declared one if there is no network."""
    model = compiled.model
    if model.individual or any(rule.timing == "after" for rule in model.rules):
        species = list(_combinations(model))
    else:
        species = list(compiled.network.species)
    columns: dict[str, Expr] = {}
    for each in species:
        tests = tuple(Test(site, value, value) for site, value in enumerate(each.values))
        pattern = Pattern(each.agent_type, tests)
        columns[pattern_label(model, pattern)] = Count(pattern)
    return columns | {name: Token(name) for name in model.tokens}


def _combinations(model: RuleModel) -> Iterator[Species]:
    for number, agent_type in enumerate(model.agent_types):
        ranges = [range(site.low, site.high + 1) for site in agent_type.sites if not site.bond]
        if math.prod(map(len, ranges)) > _MAX_SPECIES:
            message = f"agent {agent_type.name} has too many states to report them all"
            raise error(Code.LIMIT, message, agent_type.span, "add %obs lines")
        yield from (Species(number, values) for values in itertools.product(*ranges))
