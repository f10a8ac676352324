"""Translates expressions to IR. Variables stay symbolic; bound names and table entries are substituted."""

import functools
import math
from collections.abc import Iterator, Sequence

from epika.compiler.front.attributes import keyword_arguments
from epika.compiler.front.context import Context, Scope, all_scopes, as_number, canonical_name, full_name
from epika.compiler.front.declarations import Value
from epika.compiler.front.dependence import OUTPUT, KaSimOnly
from epika.compiler.front.edges import PatternEdges
from epika.compiler.front.firings import firings
from epika.compiler.front.patterns import (
    check_all_bound,
    check_bindable,
    selector_pattern,
    written_agents,
)
from epika.compiler.front.tokens import token_name
from epika.compiler.front.values import (
    index_positions,
    load_series,
    resolve_domain,
    resolve_member,
    table_entry,
)
from epika.compiler.front.variables import variable_name
from epika.compiler.ir.expr import INFINITY, ONE, TIME, ZERO, Const, EndTime, Expr, Var, apply, product, total
from epika.compiler.ir.links import Draw
from epika.compiler.ir.model import Events, Token
from epika.compiler.ir.patterns import connected, counted
from epika.compiler.ir.study import Measure
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, EpikaError, error, suggest
from epika.dsl.words import CALENDAR_PERIODS, COMPARISONS, DISTRIBUTIONS, FIRINGS, MEASURES

_PRIMITIVES = {
    "T": TIME,
    "E": Events(),
    "Tmax": EndTime(),
    "Emax": INFINITY,
    "pi": Const(math.pi),
    "true": ONE,
    "false": ZERO,
}
_SPELLINGS = {"t": "[T]", "time": "[T]", "π": "[pi]"} | {x: f"[{x}]" for x in ("T", "pi", "true", "false")}


def translate(context: Context, node: s.Expression, scope: Scope) -> Expr:
    match node:
        case s.Reference():
            return _reference(context, node, scope)
        case s.Number():
            return Const(node.value)
        case s.Chain():
            rest = [(operator, translate(context, each, scope)) for operator, each in node.rest]
            first = translate(context, node.first, scope)
            value = _apply_chain(first, rest)
            return _as_floating_point(value, first, rest) if node.span.source.is_kappa else value
        case s.Group():
            return translate(context, node.inner, scope)
        case s.Call():
            return _call(context, node, scope)
        case s.Count():
            return context.shared(node, scope, lambda: _count(context, node, scope))
        case s.Comprehension():
            return context.shared(node, scope, lambda: _comprehension(context, node, scope))
        case s.TokenAmount():
            return Token(token_name(context, node, scope))
        case s.Primitive():
            if node.name not in _PRIMITIVES and node.span.source.is_kappa:
                message = f"{node.span.text} measures KaSim's own work, and is 0 here"
                context.report.warn(Code.UNLIKE_KASIM, message, node.span)
                return ZERO
            return _PRIMITIVES.get(node.name, KaSimOnly())
        case s.SiteOf():
            raise error(Code.SYNTAX, "only since(...) takes an agent's site", node.span)
        case s.Date():
            if context.calendar is None:
                context.declared.check_parsed("start")
                hint = "add a line such as %start: 2020-03-01"
                raise error(Code.DATE, "a date needs the model's %start", node.span, hint)
            return Const(context.calendar.time_of(node.value))


def declaration_of(context: Context, name: s.Name, scope: Scope) -> Value:
    declared, text = context.declared, name.text
    if text in declared.values:
        return declared.values[text]
    if text in declared.tokens:
        hint = f"for the token's amount, write |{text}|"
    elif text in declared.agents:
        hint = f"for the number of agents, write |{text}()|"
    elif text in declared.rules:
        hint = f"for the rule's firings, write fired('{text}')"
    elif text in _SPELLINGS:
        hint = f"did you mean {_SPELLINGS[text]}?"
    else:
        hint = suggest(text, [*declared.values, *scope])
        if text in CALENDAR_PERIODS:
            hint = f"only a timeline's 'every {text}' follows the calendar; here, write a length of time"
    raise declared.unknown("variable", name, hint)


def _reference(context: Context, node: s.Reference, scope: Scope) -> Expr:
    name = node.name.text
    if name in scope:
        index_positions(context, node, scope, ())
        number = as_number(scope[name].member)
        if number is None:
            message = f"'{name}' stands for '{scope[name].member}', which is not a number"
            raise error(Code.INDEX, message, node.span, "give each member its number in a %table")
        return Const(number)
    if context.match and (attributes := context.match.number(name)):
        index_positions(context, node, scope, ())
        return attributes
    if context.outcomes:
        members = (scope[text].member if (text := each.span.text) in scope else text for each in node.indices)
        if (outcome := canonical_name(full_name(name, members))) in context.outcomes:
            return context.outcomes[outcome]
    declaration = declaration_of(context, node.name, scope)
    if isinstance(declaration, s.Variable):
        return Var(variable_name(context, declaration, node, scope))
    if isinstance(declaration, s.Table):
        return table_entry(context, declaration, node, scope)
    index_positions(context, node, scope, ())
    return load_series(context, declaration)


def _count(context: Context, node: s.Count, scope: Scope) -> Expr:
    written = written_agents(node.pattern)
    check_all_bound(context, written, scope)
    if not written and not node.span.source.is_kappa:
        raise error(Code.RULE, "there is no agent to count here", node.span)
    patterns = [selector_pattern(context, agent, scope, linked=True) for agent in written]
    graph = PatternEdges(context, [(agent, agent) for agent in written], node.pattern)
    graph.check_fixed("counted", tests_only=True)
    if None in patterns:
        return ZERO
    groups = connected(len(written), graph.edges)
    return product(counted([each for each in patterns if each], graph.edges, group) for group in groups)


def _call(context: Context, node: s.Call, scope: Scope) -> Expr:
    if node.function in FIRINGS:
        return firings(context, node, scope)
    if node.function in DISTRIBUTIONS and context.match is None:
        if not context.drawing:
            message = f"{node.function}(...) has a value only within a rule, an action or an initial amount"
            hint = f"let a timeline draw it into a variable, as in at 0: v = {node.function}(...)"
            raise error(Code.NOT_CONSTANT, message, node.span, hint)
        wanted = DISTRIBUTIONS[node.function]
        written = keyword_arguments(node.function, wanted, node.arguments, node.span, Code.SYNTAX)
        return Draw(node.function, tuple(translate(context, each, scope) for each in written))
    if node.function in ("since", "cdf", *DISTRIBUTIONS):
        if context.match is None:
            raise error(Code.NOT_CONSTANT, f"{node.function}(...) has a value only within a rule", node.span)
        return context.match.call(node, scope)
    _check_arguments(node)
    if node.function in MEASURES:
        return _measure(context, node, scope)
    if node.function == "if":
        return _choice(context, node, scope)
    values = _member_positions(context, node, scope) if node.function in COMPARISONS else None
    values = values or [translate(context, each, scope) for each in node.arguments]
    as_kasim = context.kappa.call(node, values) if node.span.source.is_kappa else None
    return as_kasim or _apply_function(node.function, values)


def _measure(context: Context, node: s.Call, scope: Scope) -> Expr:
    outcomes, context.outcomes = context.outcomes, None
    if outcomes is None:
        raise error(
            Code.OUTPUT_ONLY, f"{node.function}(...) is one number, so it cannot be measured again", node.span
        )
    try:
        argument = context.use(translate(context, node.arguments[0], scope), OUTPUT, node.span)
        return Measure(node.function, argument, node.span)
    finally:
        context.outcomes = outcomes


def _member_positions(context: Context, node: s.Call, scope: Scope) -> list[Expr] | None:
    """For a comparison of non-numeric members, return their positions in the set. Otherwise return None."""
    names = [s.bare_name(each) for each in node.arguments]
    for bound in (scope[name] for name in names if name in scope):
        if bound.among.all_numbers:
            continue
        members = [resolve_member(context, each, scope, bound.among) for each in node.arguments]
        places = [bound.among.position(member) for member in members]
        for each, name, member, place in zip(node.arguments, names, members, places, strict=True):
            if place is None and (name not in scope or node.function not in ("=", "==", "!=")):
                message = f"'{member}' is not in the set that it is compared with"
                raise error(Code.INDEX, message, each.span, bound.among.hint(member))
        return [Const(-1.0 if place is None else float(place)) for place in places]
    return None


def _choice(context: Context, node: s.Call, scope: Scope) -> Expr:
    """Translate `if`. A constant condition drops the other branch, so `if(n > 1, v[n - 1], 0)` is valid."""
    condition = translate(context, node.arguments[0], scope)
    if not isinstance(condition, Const):
        return apply("if", condition, *(translate(context, each, scope) for each in node.arguments[1:]))
    taken, other = node.arguments[1:] if condition.value != 0 else node.arguments[:0:-1]
    check_unused_branch(context, other, scope)
    return translate(context, taken, scope)


def check_unused_branch(context: Context, node: s.Expression, scope: Scope) -> None:
    """Report errors, such as a misspelt name, in an expression that this instance does not use."""
    if node in context.checked:
        return
    context.checked.add(node)
    with context.report.attempt():
        try:
            translate(context, node, scope)
        except EpikaError as failure:
            if not scope or failure.code not in (Code.INDEX.value, Code.CIRCULAR.value):
                raise


def _comprehension(context: Context, node: s.Comprehension, scope: Scope) -> Expr:
    if node.function not in ("sum", "min", "max"):
        raise error(Code.SYNTAX, "only sum, min and max can run over a set", node.span)
    names = context.names_in(node)
    copies = math.prod(len(bound.among) for name, bound in scope.items() if name in names)
    terms = [translate(context, node.body, each) for each in loop_scopes(context, node.loops, scope, copies)]
    if not terms and node.function != "sum":
        raise error(Code.INDEX, f"this takes the {node.function} of no values", node.span)
    return _apply_function(node.function, terms)


def loop_scopes(context: Context, loops: Sequence[s.Binder], scope: Scope, copies: int) -> Iterator[Scope]:
    """Yield the scopes of nested loops. `copies` is how often the enclosing loops will expand these."""
    if not loops:
        yield scope
        return
    name, written = loops[0].name, loops[0].domain
    assert written is not None
    check_bindable(context, name, scope)
    members = resolve_domain(context, written, scope)
    context.expand(len(members), "terms", written.span, copies)
    for inner in all_scopes({name.text: members}, scope):
        yield from loop_scopes(context, loops[1:], inner, copies * len(members))


_OPERATIONS = {
    "-": "sub",
    "*": "mul",
    "/": "div",
    "^": "pow",
    "[mod]": "mod",
    "&&": "and",
    "||": "or",
    "<": "lt",
    "<=": "le",
    "=": "eq",
    "==": "eq",
    "negative": "neg",
    "int": "trunc",
}


def _apply_chain(first: Expr, rest: Sequence[tuple[str, Expr]]) -> Expr:
    """Apply operators from left to right. Consecutive additions become one node."""
    terms = [first]
    for operator, operand in rest:
        if operator == "+":
            terms.append(operand)
        else:
            terms = [apply(_OPERATIONS[operator], total(terms) if terms[1:] else terms[0], operand)]
    return total(terms) if terms[1:] else terms[0]


def _as_floating_point(value: Expr, first: Expr, rest: Sequence[tuple[str, Expr]]) -> Expr:
    """Redo a sum of constants with KaSim's rounding errors, which decide how it rounds an amount up."""
    if not isinstance(value, Const) or value == ZERO or rest[0][0] not in ("+", "-"):
        return value
    result = 0.0
    for sign, term in (("+", first), *rest):
        assert isinstance(term, Const)
        result += term.value if sign == "+" else -term.value
    return Const(result)


def _check_arguments(node: s.Call) -> None:
    function, given = node.function, len(node.arguments)
    if function in ("min", "max", "sum"):
        if given < 2:
            hint = f"or write {function}(v[u] for u in ...)"
            raise error(Code.SYNTAX, f"{function} takes two or more arguments", node.span, hint)
    elif function == "if":
        if given != 3:
            raise error(Code.SYNTAX, "if takes three arguments", node.span, "write if(condition, then, else)")
    elif function.isidentifier() and given != 1:
        raise error(Code.SYNTAX, f"{function} takes one argument", node.span)


def _apply_function(function: str, arguments: Sequence[Expr]) -> Expr:
    match function:
        case "sum":
            return total(arguments)
        case "min" | "max":
            return functools.reduce(functools.partial(apply, function), arguments)
        case "tanh":
            return _apply_function("logistic", [arguments[0] * 2]) * 2 - 1
        case "logistic":
            # The bound keeps the derivative finite.
            return ONE / (ONE + apply("exp", apply("min", -arguments[0], 600)))
        case "logit":
            return apply("log", arguments[0] / (ONE - arguments[0]))
        case "round":
            return apply("floor", arguments[0] + 0.5)
        case ">" | ">=":
            return _apply_function(function.replace(">", "<"), arguments[::-1])
        case "!=" if TIME in arguments:
            return apply("not", apply("eq", *arguments))
        case "!=":  # Like every other comparison, it is false if either side is NaN.
            return apply("or", apply("lt", *arguments), apply("lt", *arguments[::-1]))
    return apply(_OPERATIONS.get(function, function), *arguments)
