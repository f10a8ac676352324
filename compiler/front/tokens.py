"""Resolves tokens. One that is declared with sets, as in `%token: W[region]`, has a token for each member."""

import itertools
import math
from collections.abc import Iterator

from epika.compiler.front.context import Context, Members, Scope, all_scopes, full_name
from epika.compiler.front.declarations import duplicate_error
from epika.compiler.front.dependence import INITIAL
from epika.compiler.front.draws import sampled, translate_with_draws
from epika.compiler.front.values import index_positions, resolve_domain
from epika.compiler.ir.links import own_inputs
from epika.compiler.ir.model import Init
from epika.dsl import syntax as s
from epika.dsl.diagnostics import suggest


def token_dimensions(context: Context, name: s.Name) -> list[Members]:
    declared, text = context.declared, name.text
    if text not in declared.tokens:
        hint = suggest(text, declared.tokens, f"declare it with %token: {text}")
        if text in declared.agents:
            hint = f"for the agent, write {text}()"
        raise declared.unknown("token", name, hint)
    node = declared.tokens[text]
    return context.once(
        "token", node.name, lambda: [resolve_domain(context, each, {}) for each in node.dimensions or ()]
    )


def token_family(context: Context, name: s.Name) -> list[str]:
    """Returns the full names of all the tokens that one declaration makes."""
    shape, declared = token_dimensions(context, name), context.declared.tokens
    context.expand(math.prod(map(len, shape)), "members of one token", name.span)
    labels = [list(map(str, members.values)) for members in shape]
    names = [full_name(name.text, each) for each in itertools.product(*labels)]
    for full in (each for each in names if shape and each in declared):
        raise duplicate_error(f"token '{full}'", declared[full].span, name.span)
    return names


def token_name(context: Context, node: s.TokenAmount, scope: Scope) -> str:
    shape = token_dimensions(context, node.name)
    places = index_positions(context, node, scope, shape)
    return full_name(node.name.text, (members.values[at] for members, at in zip(shape, places, strict=True)))


def token_inits(context: Context, node: s.Init) -> Iterator[Init]:
    """Expands an `%init` of tokens. An index that is a new name, or none at all, stands for each member."""
    ranges: dict[str, Members] = {}
    for token in node.tokens:
        for index, members in zip(token.indices, token_dimensions(context, token.name), strict=False):
            name = s.bare_name(index)
            is_new = name and name not in context.declared.values and members.position(name) is None
            # A name that the amount does not use is more likely to be a misspelt member.
            if is_new and (len(name) == 1 or name in s.references(node.amount)):
                ranges.setdefault(name, members)
    context.expand(math.prod(map(len, ranges.values())), "instances of one statement", node.span)
    for scope in all_scopes(ranges, {}):
        amount = context.use(translate_with_draws(context, node.amount, scope), INITIAL, node.amount.span)
        named = (
            [token_name(context, each, scope)] if each.indices else token_family(context, each.name)
            for each in node.tokens
        )
        names = tuple(itertools.chain(*named))
        if not own_inputs(amount):
            yield Init(amount, (), names, node.span)
            continue
        for name in names:
            samples, drawn = sampled(amount, node.span)
            yield Init(drawn, (), (name,), node.span, samples=samples)
