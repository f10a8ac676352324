"""Sets and ranges, and the members that expressions stand for."""

from collections.abc import Sequence
from pathlib import Path

from epika.compiler.front.context import Context
from epika.compiler.front.declarations import declare
from epika.compiler.front.formulas import whole
from epika.compiler.front.members import Member, Members, Scope
from epika.dsl import limits
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Span, error, suggest


def path_of(file: s.File) -> Path:
    return file.span.source.folder / file.path


def named_set(context: Context, name: s.Name) -> Members:
    declaration = context.declared.sets.get(name.text)
    if declaration is None:
        is_value = name.text in context.declared.values
        hint = f"for a range, write 1..{name.text}" if is_value else suggest(name.text, context.declared.sets)
        raise error(Code.UNKNOWN, f"there is no set '{name.text}'", name.span, hint)
    return context.once("set", name.text, declaration.name.span, lambda: _declared(context, declaration))


def _declared(context: Context, declaration: s.SetDeclaration) -> Members:
    written, span = declaration.members, declaration.span
    if isinstance(written, s.Domain):
        return domain(context, written, {})
    if isinstance(written, s.File):
        from epika.dsl.data import read_members

        members = Members(read_members(path_of(written), written.span, declaration.name.text), span)
        context.note(members.values)
    else:
        members = listed(written, span, "member")
    if not members:
        raise error(Code.INDEX, f"set '{declaration.name.text}' has no members", span)
    limits.check(len(members), limits.SET_MEMBERS, "members in a set", span)
    return members


def listed(names: Sequence[s.Name], span: Span, what: str) -> Members:
    known: dict[str, s.Name] = {}
    for name in names:
        declare(known, name, name, what)
    return Members(tuple(known), span)


def domain(context: Context, node: s.Domain, scope: Scope) -> Members:
    if node.high is not None:
        return Members(
            range(whole(context, node.low, scope), whole(context, node.high, scope) + 1), node.span
        )
    if not isinstance(node.low, s.Reference):
        raise error(Code.INDEX, "expected a set's name, or a range such as 1..10", node.span)
    return named_set(context, node.low.name)


def member(context: Context, node: s.Expression, scope: Scope, among: Members) -> Member:
    """What `node` stands for where one of `among` is expected. It need not be one of them."""
    name = s.bare_name(node)
    if name in scope:
        return scope[name].member
    if not among.numeric:
        if name and (among.position(name) is not None or name not in context.declared.values):
            return name
        if isinstance(node, s.Number) and among.position(node.span.text) is not None:
            return node.span.text
        if isinstance(node, s.Group) and s.bare_name(node.inner) not in context.declared.values:
            return member(context, node.inner, scope, among)
    return whole(context, node, scope)


def positions(context: Context, node: s.Reference, scope: Scope, dimensions: Sequence[Members]) -> list[int]:
    """Where the indices of `node` point."""
    name = node.name.text
    if len(node.indices) != len(dimensions):
        wanted = {0: "no index", 1: "one index"}.get(len(dimensions), f"{len(dimensions)} indices")
        hint = f"for a total, write sum({name}[u] for u in ...)" if not node.indices else ""
        raise error(Code.INDEX, f"'{name}' takes {wanted}", node.span, hint)
    found = []
    for index, members in zip(node.indices, dimensions, strict=True):
        chosen = member(context, index, scope, members)
        position = members.position(chosen)
        if position is None:
            raise error(Code.INDEX, f"'{name}' has no entry for '{chosen}'", index.span, members.hint(chosen))
        found.append(position)
    return found
