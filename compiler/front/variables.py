"""Expands each `%var` and `%obs` into a family of variables, one for each index, and lists the outputs."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from epika.compiler.front.context import Context, Definition, Members, Scope, all_scopes, full_name
from epika.compiler.front.declarations import duplicate_error
from epika.compiler.front.dependence import OUTPUT
from epika.compiler.front.patterns import check_bindable, common_ranges, site_bindings
from epika.compiler.front.signatures import signature
from epika.compiler.front.tokens import token_dimensions
from epika.compiler.front.values import (
    index_positions,
    named_set,
    resolve_domain,
    resolve_formula,
    table_dimensions,
)
from epika.compiler.ir.expr import Var
from epika.compiler.ir.model import Strata
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error


@dataclass(frozen=True)
class Family:
    dimensions: tuple[Members, ...]
    names: tuple[str, ...]


def variable_family(context: Context, statement: s.Variable) -> Family:
    return context.once("family", statement.name, lambda: _declared_family(context, statement))


def index_ranges(context: Context, statement: s.Variable) -> dict[str, Members]:
    """Return the values of each index of a declaration."""
    ranges: dict[str, Members] = {}
    for binder in statement.binders:
        name, written = binder.name, binder.domain
        check_bindable(context, name, ranges)
        if written:
            ranges[name.text] = resolve_domain(context, written, {})
        else:
            ranges[name.text] = _inferred_index(context, statement, name)
    context.expand(math.prod(map(len, ranges.values())), "members of one variable", statement.name.span)
    return ranges


def _declared_family(context: Context, statement: s.Variable) -> Family:
    ranges, names = index_ranges(context, statement), []
    for scope in all_scopes(ranges, {}):
        full = full_name(statement.name.text, (bound.member for bound in scope.values()))
        if full in context.definitions:
            first = context.definitions[full].statement.span
            raise duplicate_error(f"the name '{full}'", statement.name.span, first)
        context.definitions[full] = Definition(statement, scope)
        names.append(full)
    return Family(tuple(ranges.values()), tuple(names))


def _inferred_index(context: Context, statement: s.Variable, name: s.Name) -> Members:
    """Infer the values of an index with no `in`, from the sites that bind it or else from what it indexes."""
    nodes = list(s.walk(statement.value))
    bindings = site_bindings(context, (node for node in nodes if isinstance(node, s.Agent)))
    if ranges := common_ranges(context, (each for each in bindings if each[0].text == name.text)):
        return ranges[name.text]
    for node in nodes:
        is_token = isinstance(node, s.TokenAmount)
        if isinstance(node, s.Reference | s.TokenAmount) and (
            is_token or node.name.text != statement.name.text
        ):
            indices = [s.bare_name(index) for index in node.indices]
            if name.text not in indices:
                continue
            shape = token_dimensions(context, node.name) if is_token else _dimensions(context, node.name.text)
            if len(shape) == len(indices):
                return shape[indices.index(name.text)]
    hint = f"name its set: {statement.name.text}[{name.text} in ...]"
    raise error(Code.INDEX, f"nothing here says which values '{name.text}' takes", name.span, hint)


def _dimensions(context: Context, name: str) -> tuple[Members, ...]:
    declaration = context.declared.values.get(name)
    if declaration is None:
        context.declared.check_parsed(name)
    if isinstance(declaration, s.Variable):
        return variable_family(context, declaration).dimensions
    return tuple(table_dimensions(context, declaration)) if isinstance(declaration, s.Table) else ()


def variable_name(context: Context, statement: s.Variable, node: s.Reference, scope: Scope) -> str:
    shape = variable_family(context, statement).dimensions
    places = index_positions(context, node, scope, shape)
    return full_name(node.name.text, (members.values[at] for members, at in zip(shape, places, strict=True)))


def variable_names(
    context: Context, statement: s.Variable, node: s.Reference, scope: Scope
) -> tuple[str, ...]:
    """Return the variable that `node` names, or its whole family if `node` has no indices."""
    if node.indices:
        return (variable_name(context, statement, node, scope),)
    return variable_family(context, statement).names


def observed_strata(context: Context, columns: Iterable[str]) -> dict[str, Strata]:
    """Return the indices of each indexed variable that has a member among the output's columns."""
    statements = {each.name.text: each for each in (context.definitions[name].statement for name in columns)}
    return {
        name: strata_of(context, each, variable_family(context, each).dimensions)
        for name, each in statements.items()
        if each.binders
    }


def outcome_strata(context: Context) -> dict[str, Strata]:
    """Return the indices of each indexed `%outcome`."""
    return {
        each.name.text: strata_of(context, each, list(index_ranges(context, each).values()))
        for each in (node.definition for node in context.declared.all(s.Measured))
        if each.binders
    }


def strata_of(context: Context, statement: s.Variable, dimensions: Sequence[Members]) -> Strata:
    declared = context.declared
    sites = (
        each for agent in declared.agents.values() for each in signature(context, agent.name).sites.items()
    )
    titles = {site.members.span: name for name, site in sites}
    titles |= {named_set(context, each.name).span: name for name, each in reversed(declared.sets.items())}
    pairs = zip(dimensions, statement.binders, strict=True)
    members = tuple(tuple[str | int, ...](each.values) for each in dimensions)
    return Strata(
        tuple(titles.get(each.span, binder.name.text) for each, binder in pairs),
        members,
        tuple(full_name(statement.name.text, each) for each in itertools.product(*members)),
    )


def output_columns(context: Context, node: s.Node) -> Iterator[str]:
    """Yield the names of the columns that a statement adds to the output, if it is `%obs` or `%plot`."""
    if isinstance(node, s.Plot) or (isinstance(node, s.Variable) and node.observed):
        for name in _columns(context, node):
            context.use(Var(name), OUTPUT, node.value.span)
            yield name


def _columns(context: Context, node: s.Plot | s.Variable) -> tuple[str, ...]:
    if isinstance(node, s.Variable):
        return variable_family(context, node).names if context.declared.values[node.name.text] is node else ()
    value = node.value
    if isinstance(value, s.Reference):
        declaration = context.declared.values.get(value.name.text)
        if isinstance(declaration, s.Variable):
            return variable_names(context, declaration, value, {})
    name = s.Name(value.span, value.span.text)
    statement = s.Variable(node.span, name, (), value, observed=True)
    first = context.definitions.setdefault(name.text, Definition(statement, {})).statement
    if first.name.span != first.value.span:
        raise duplicate_error(f"the name '{name.text}'", value.span, first.span)
    resolve_formula(context, name.text)
    return (name.text,)
