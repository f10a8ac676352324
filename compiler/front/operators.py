"""The language's operators and functions, as operations on expression trees."""

import functools
from collections.abc import Sequence

from epika.compiler.ir.expr import Expr, apply, total
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, error

COMPARISONS = frozenset({"<", "<=", ">", ">=", "=", "==", "!="})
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


def chain(first: Expr, rest: Sequence[tuple[str, Expr]]) -> Expr:
    """From left to right. A run of additions is one node."""
    terms = [first]
    for operator, operand in rest:
        if operator == "+":
            terms.append(operand)
        else:
            terms = [apply(_OPERATIONS[operator], total(terms) if terms[1:] else terms[0], operand)]
    return total(terms) if terms[1:] else terms[0]


def check_arguments(node: s.Call) -> None:
    function, given = node.function, len(node.arguments)
    if function in ("min", "max", "sum"):
        if given < 2:
            hint = f"or write {function}(v[u] for u in ...)"
            raise error(Code.SYNTAX, f"{function} takes two or more arguments", node.span, hint)
    elif function == "if":
        if given != 3:
            raise error(Code.SYNTAX, "if takes three arguments", node.span, "write if(condition, then, else)")
    elif function.isalpha() and given != 1:
        raise error(Code.SYNTAX, f"{function} takes one argument", node.span)


def call(function: str, arguments: Sequence[Expr]) -> Expr:
    match function:
        case "sum":
            return total(arguments)
        case "min" | "max":
            return functools.reduce(functools.partial(apply, function), arguments)
        case ">" | ">=":
            return call(function.replace(">", "<"), arguments[::-1])
        case "!=":
            return apply("not", apply("eq", *arguments))
    return apply(_OPERATIONS.get(function, function), *arguments)
