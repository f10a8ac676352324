"""Compiles the `%prior` statements, and orders them so that each follows those that it depends on."""

import graphlib
from collections.abc import Iterator, Mapping, Sequence

from epika.compiler.front.attributes import keyword_arguments
from epika.compiler.front.context import Context, Members, Scope, all_scopes, cycle_error
from epika.compiler.front.declarations import duplicate_error
from epika.compiler.front.dependence import END
from epika.compiler.front.expressions import declaration_of
from epika.compiler.front.variables import variable_family, variable_names
from epika.compiler.ir.expr import INFINITY, Expr, Var, arguments_of, postorder
from epika.compiler.ir.study import Prior
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error, listing, suggest
from epika.dsl.words import DISTRIBUTIONS

_WRITTEN = {**dict(list(DISTRIBUTIONS.items())[:7]), "beta": ("a", "b"), "loguniform": ("lo", "hi")}
_ON_LOG_SCALE = ("meanlog", "sdlog")
"""The other arguments of `lognormal`. A prior with these has the distribution "lognormal of logs"."""
_ROLE = END._replace(title="a prior", at_start=True)


def compile_priors(context: Context) -> dict[str, Prior]:
    """A prior for one member, such as `b[1]`, wins over one for the whole of `b`."""
    priors: dict[str, Prior] = {}
    sizes: dict[str, int] = {}
    for node in context.declared.all(s.Prior):
        with context.report.attempt():
            found = list(_instances(context, node))
            for name, scope in found:
                if sizes.get(name) == len(found):
                    raise duplicate_error(f"the prior of '{name}'", node.span, priors[name].span)
                if len(found) < sizes.get(name, len(found) + 1):
                    priors[name], sizes[name] = _prior(context, node, scope), len(found)
    with context.report.attempt():
        return {name: priors[name] for name in _in_order(context, priors)}
    return {}


def _instances(context: Context, node: s.Prior) -> Iterator[tuple[str, Scope]]:
    """Yields each variable that a prior is for. An index that is a new name runs over the members."""
    declaration = declaration_of(context, node.target.name, {})
    if not isinstance(declaration, s.Variable) or declaration.observed:
        hint = "multiply it by a %var, and give that the prior"
        raise error(Code.UNKNOWN, "only a %var can have a prior", node.target.span, hint)
    ranges: dict[str, Members] = {}
    for index, members in zip(
        node.target.indices, variable_family(context, declaration).dimensions, strict=False
    ):
        name = s.bare_name(index)
        is_new = name and name not in context.declared.values and members.position(name) is None
        if is_new and (len(name) == 1 or name in s.references((node.distribution, node.range))):
            ranges.setdefault(name, members)
    for scope in all_scopes(ranges, {}):
        yield from ((name, scope) for name in variable_names(context, declaration, node.target, scope))


def _prior(context: Context, node: s.Prior, scope: Scope) -> Prior:
    def values(written: Sequence[s.Expression | None]) -> tuple[Expr, ...]:
        return tuple(
            context.use(context.translate(each, scope), _ROLE, each.span) for each in written if each
        )

    low, high = values((node.range.low, node.range.high)) if node.range else (-INFINITY, INFINITY)
    if node.distribution is None:
        if low == -INFINITY or high == INFINITY:
            hint = "write, for example, in 0..1, or ~ normal(mean=0, sd=1) in 0..inf"
            raise error(Code.SYNTAX, "a prior needs a distribution, or a finite range", node.span, hint)
        return Prior("uniform", (low, high), low, high, node.span)
    name, written = node.distribution.function, node.distribution.arguments
    if name not in _WRITTEN:
        hint = suggest(name, _WRITTEN, f"the distributions are {listing(_WRITTEN, 10)}")
        raise error(Code.UNKNOWN, f"a prior cannot be '{name}'", node.distribution.span, hint)
    distribution, wanted = written_arguments(node.distribution, _WRITTEN)
    arguments = values(keyword_arguments(name, wanted, written, node.distribution.span, Code.SYNTAX))
    return Prior(distribution, arguments, low, high, node.span)


def written_arguments(call: s.Call, known: Mapping[str, Sequence[str]]) -> tuple[str, Sequence[str]]:
    """Returns the distribution that a call means, and the names of its arguments."""
    if call.function == "lognormal" and any(s.keyword(each)[0] in _ON_LOG_SCALE for each in call.arguments):
        return "lognormal of logs", _ON_LOG_SCALE
    return call.function, known[call.function]


def _in_order(context: Context, priors: Mapping[str, Prior]) -> list[str]:
    def children(node: Expr) -> Sequence[Expr]:
        follow = isinstance(node, Var) and node.name not in priors and node.name in context.formulas
        return (context.formulas[node.name],) if follow and isinstance(node, Var) else arguments_of(node)

    needs = {
        name: [
            node.name
            for node in postorder([*prior.arguments, prior.low, prior.high], children)
            if isinstance(node, Var) and node.name in priors
        ]
        for name, prior in priors.items()
    }
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as found:
        raise cycle_error(found.args[1][:0:-1], priors[found.args[1][0]].span) from None
