"""Expressions as libsbml's syntax trees. No text is parsed, so a name is never taken for a constant."""

from typing import Any, NamedTuple

import libsbml

from epika.backends.exports.sbml.blueprint import Blueprint, Symbol
from epika.compiler.ir.expr import ONE, ZERO, Apply, Const, Expr, Time, apply, arguments_of, fold

_NUMBERS = {
    "add": libsbml.AST_PLUS,
    "sub": libsbml.AST_MINUS,
    "neg": libsbml.AST_MINUS,
    "mul": libsbml.AST_TIMES,
    "div": libsbml.AST_DIVIDE,
    "pow": libsbml.AST_FUNCTION_POWER,
    "mod": libsbml.AST_FUNCTION_REM,
    "exp": libsbml.AST_FUNCTION_EXP,
    "log": libsbml.AST_FUNCTION_LN,
    "sin": libsbml.AST_FUNCTION_SIN,
    "cos": libsbml.AST_FUNCTION_COS,
    "tan": libsbml.AST_FUNCTION_TAN,
    "abs": libsbml.AST_FUNCTION_ABS,
    "floor": libsbml.AST_FUNCTION_FLOOR,
    "ceil": libsbml.AST_FUNCTION_CEILING,
    "min": libsbml.AST_FUNCTION_MIN,
    "max": libsbml.AST_FUNCTION_MAX,
}
_COMPARISONS = {
    "lt": libsbml.AST_RELATIONAL_LT,
    "le": libsbml.AST_RELATIONAL_LEQ,
    "eq": libsbml.AST_RELATIONAL_EQ,
}
_LOGIC = {"not": libsbml.AST_LOGICAL_NOT, "and": libsbml.AST_LOGICAL_AND, "or": libsbml.AST_LOGICAL_OR}
_LARGEST = 200


class _Sized(NamedTuple):
    expression: Expr
    size: int


class Math:
    """MathML cannot share a subtree, so each large one gets a rule of its own. That bounds depth too."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint = blueprint
        self._known: dict[Expr, _Sized] = {}
        self._laws: dict[Expr, Expr] = {}

    def small(self, expression: Expr) -> Expr:
        """With only the operations that MathML has."""
        return fold(expression, self._visit, self._known).expression

    def law(self, rate: Expr) -> Expr:
        """With a rule for each choice. libRoadRunner cannot compile a law whose branches use other rules."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if _is_choice(node):
                return self._blueprint.formula("choice", node)
            return apply(node.op, *args) if isinstance(node, Apply) else node

        return fold(
            self.small(rate), visit, self._laws, lambda node: () if _is_choice(node) else arguments_of(node)
        )

    def _visit(self, node: Expr, parts: list[_Sized]) -> _Sized:
        if not isinstance(node, Apply):
            return _Sized(node, 1)
        parts = [self._named(old, part) for old, part in zip(node.args, parts, strict=True)]
        args, size = [part.expression for part in parts], 1 + sum(part.size for part in parts)
        if node.op == "sqrt":
            return _Sized(apply("pow", *args, 0.5), size)
        if node.op == "trunc":
            return _Sized(
                apply("if", apply("lt", *args, 0), apply("ceil", *args), apply("floor", *args)), 3 * size
            )
        return _Sized(apply(node.op, *args), size)

    def _named(self, old: Expr, part: _Sized) -> _Sized:
        if self._known[old].size > _LARGEST:
            self._known[old] = _Sized(self._blueprint.formula("term", part.expression), 1)
        return self._known[old]


def _is_choice(node: Expr) -> bool:
    return isinstance(node, Apply) and node.op == "if"


def number(expression: Expr) -> Any:
    if not isinstance(expression, Apply):
        return _leaf(expression)
    op, args = expression.op, expression.args
    if op == "if":
        return _node(libsbml.AST_FUNCTION_PIECEWISE, number(args[1]), truth(args[0]), number(args[2]))
    if op in _NUMBERS:
        return _node(_NUMBERS[op], *map(number, args))
    return _node(libsbml.AST_FUNCTION_PIECEWISE, number(ONE), truth(expression), number(ZERO))


def truth(expression: Expr) -> Any:
    if isinstance(expression, Const):
        return _node(libsbml.AST_CONSTANT_TRUE if expression.value else libsbml.AST_CONSTANT_FALSE)
    if isinstance(expression, Apply) and expression.op in _COMPARISONS:
        return _node(_COMPARISONS[expression.op], *map(number, expression.args))
    if isinstance(expression, Apply) and expression.op in _LOGIC:
        return _node(_LOGIC[expression.op], *map(truth, expression.args))
    return _node(libsbml.AST_RELATIONAL_NEQ, number(expression), number(ZERO))


def _leaf(leaf: Expr) -> Any:
    if isinstance(leaf, Const):
        node = _node(libsbml.AST_REAL)
        node.setValue(float(leaf.value))
    else:
        assert isinstance(leaf, Symbol | Time), leaf
        node = _node(libsbml.AST_NAME if isinstance(leaf, Symbol) else libsbml.AST_NAME_TIME)
        node.setName(leaf.id if isinstance(leaf, Symbol) else "time")
    return node


def _node(kind: int, *children: Any) -> Any:
    node = libsbml.ASTNode(kind)
    for child in children:
        node.addChild(child)
    return node
