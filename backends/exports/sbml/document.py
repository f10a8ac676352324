"""Writes an `SbmlModel` as SBML Level 3 Version 2, with libsbml.

Formulas are built as syntax trees and never parsed from text, so a name is never mistaken for a constant.
"""

import re
from collections.abc import Callable
from typing import Any
from xml.sax.saxutils import escape

import libsbml

from epika.backends.exports.sbml.model import SbmlEvent, SbmlModel, SbmlReaction, Symbol
from epika.compiler.ir.expr import (
    ONE,
    ZERO,
    Apply,
    Const,
    Expr,
    Time,
    apply,
    arguments_of,
    fold,
    leaves,
    postorder,
    rewrite,
)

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
"""The most nodes that an operand may have before it gets an assignment rule of its own."""
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def write(sbml: SbmlModel, name: str, note: str) -> str:
    document = libsbml.SBMLDocument(3, 2)
    _Writer(sbml, document.createModel()).write(name, note)
    return libsbml.writeSBMLToString(document)


def _text(text: str) -> str:
    """Escapes text for XML. libsbml would leave alone anything that already looks like an entity."""
    return escape(_NOT_XML.sub("\ufffd", text))


class _Writer:
    def __init__(self, sbml: SbmlModel, model: Any) -> None:
        self._sbml, self._model, simplifier = sbml, model, _Simplifier(sbml)
        self._simplify, self._rate_law = simplifier.simplify, simplifier.rate_law

    def write(self, name: str, note: str) -> None:
        sbml, model = self._sbml, self._model
        self._label(model, name)
        model.setNotes(f'<p xmlns="http://www.w3.org/1999/xhtml">{_text(note)}</p>')
        model.setSubstanceUnits("item")  # COPASI would otherwise take counts for moles, and rescale them.
        model.setExtentUnits("item")
        compartment = self._label(model.createCompartment(), "population")
        compartment.setSize(1.0)
        compartment.setSpatialDimensions(3.0)
        compartment.setConstant(True)
        for formulas in (sbml.rules, sbml.initial):
            formulas.update({symbol: self._simplify(each) for symbol, each in list(formulas.items())})
        for reaction in sbml.reactions:
            self._reaction(reaction)
        for place, event in enumerate(sorted(sbml.events, key=lambda each: each.rank)):
            self._event(event, len(sbml.events) - place)
        changed = {*sbml.rules, *(symbol for event in sbml.events for symbol in event.assignments)}
        for symbol in sbml.names:
            if symbol in sbml.species:
                self._species(symbol, compartment.getId())
            else:
                self._parameter(symbol, symbol not in changed)
        for symbol, formula in sbml.rules.items():
            rule = model.createAssignmentRule()
            rule.setVariable(symbol.id)
            rule.setMath(_number(formula))

    def _label(self, element: Any, name: str, symbol: Symbol | None = None) -> Any:
        element.setId(symbol.id if symbol else self._sbml.ids.fresh(name))
        element.setName(_text(name))
        return element

    def _species(self, symbol: Symbol, compartment: str) -> None:
        species = self._label(self._model.createSpecies(), self._sbml.names[symbol], symbol)
        species.setCompartment(compartment)
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        species.setConstant(False)
        self._set_initial(symbol, species.setInitialAmount)

    def _parameter(self, symbol: Symbol, constant: bool) -> None:
        parameter = self._label(self._model.createParameter(), self._sbml.names[symbol], symbol)
        parameter.setConstant(constant)
        self._set_initial(symbol, parameter.setValue)

    def _set_initial(self, symbol: Symbol, set_value: Callable[[float], object]) -> None:
        initial = self._sbml.initial.get(symbol)
        if isinstance(initial, Const):
            set_value(initial.value)
        elif initial is not None:
            assignment = self._model.createInitialAssignment()
            assignment.setSymbol(symbol.id)
            assignment.setMath(_number(initial))

    def _reaction(self, source: SbmlReaction) -> None:
        reaction, rate = self._label(self._model.createReaction(), source.name), self._rate_law(source.rate)
        reaction.setReversible(source.reversible)
        for symbol, change in source.changes:
            reference = reaction.createReactant() if change < 0 else reaction.createProduct()
            reference.setSpecies(symbol.id)
            reference.setStoichiometry(abs(change))
            reference.setConstant(True)
        changed: set[Expr] = {symbol for symbol, _ in source.changes}
        for leaf in leaves([rate]):
            if isinstance(leaf, Symbol) and leaf in self._sbml.species and leaf not in changed:
                reaction.createModifier().setSpecies(leaf.id)
        reaction.createKineticLaw().setMath(_number(rate))

    def _event(self, event: SbmlEvent, priority: int) -> None:
        element = self._label(self._model.createEvent(), event.name)
        element.setUseValuesFromTriggerTime(event.delay is not None)
        trigger = element.createTrigger()
        trigger.setInitialValue(False)
        trigger.setPersistent(event.delay is not None)
        trigger.setMath(_condition(self._simplify(event.trigger)))
        element.createPriority().setMath(_number(Const(priority)))
        if event.delay is not None:
            element.createDelay().setMath(_number(self._simplify(event.delay)))
        for symbol, value in event.assignments.items():
            assignment = element.createEventAssignment()
            assignment.setVariable(symbol.id)
            assignment.setMath(_number(self._simplify(value)))


class _Simplifier:
    """Prepares expressions for MathML.

    MathML cannot share a subexpression, so each large one gets an assignment rule. That bounds depth too.
    """

    def __init__(self, sbml: SbmlModel) -> None:
        self._sbml = sbml
        self._known: dict[Expr, Expr] = {}
        self._sizes: dict[Expr, int] = {}
        self._undefined: dict[Expr, bool] = {}
        self._following: dict[Expr, bool] = {}
        self._assigned = {each for event in sbml.events for each in event.assignments} - sbml.species.keys()
        self._laws: dict[Expr, Expr] = {}

    def simplify(self, expression: Expr) -> Expr:
        """Returns an equal expression of bounded size, with only the operations that MathML has."""
        return fold(expression, self._visit, self._known)

    def rate_law(self, rate: Expr) -> Expr:
        """Simplifies a rate law, and moves each `piecewise` in it to an assignment rule.

        libRoadRunner cannot compile a rate law whose branches read assignment rules.
        """
        law = self.simplify(rate)
        for node in postorder([law], lambda node: () if _is_choice(node) else arguments_of(node)):
            if _is_choice(node) and node not in self._laws:
                self._laws[node] = self._sbml.formula("choice", node)
        return rewrite(law, lambda leaf: leaf, self._laws)

    def _may_be_nan(self, expression: Expr) -> bool:
        def visit(node: Expr, args: list[bool]) -> bool:
            if not isinstance(node, Apply):
                return any(args)
            if node.op in _COMPARISONS or node.op in _LOGIC:
                return False
            return any(args) or node.op in ("div", "mod", "log", "log10", "sqrt", "pow")

        return fold(expression, visit, self._undefined, self._sbml.operands)

    def _follows_events(self, expression: Expr) -> bool:
        """Tells whether an event could take some part of an expression to infinity, or back."""

        def visit(node: Expr, args: list[bool]) -> bool:
            return any(args) or node in self._assigned

        return fold(expression, visit, self._following, self._sbml.operands)

    def _truth(self, value: Expr) -> Expr:
        return apply("not", _bounded_comparison("eq", value, ZERO)) if self._may_be_nan(value) else value

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Apply):
            return node
        for old in node.args:
            if self._sizes.get(self._known[old], 1) > _LARGEST:
                self._known[old] = self._sbml.formula("term", self._known[old])
        args = [self._known[old] for old in node.args]
        tests = {"if": 1, "not": 1, "and": 2, "or": 2}.get(node.op, 0)
        args[:tests] = map(self._truth, args[:tests])
        made = apply("pow", *args, 0.5) if node.op == "sqrt" else apply(node.op, *args)
        if node.op == "trunc":
            made = apply("if", apply("lt", *args, 0), apply("ceil", *args), apply("floor", *args))
        if node.op in _COMPARISONS and (any(map(self._may_be_nan, args)) or self._follows_events(made)):
            made = _bounded_comparison(node.op, *args)
        fold(made, lambda _, sizes: 1 + sum(sizes), self._sizes)
        return made


def _bounded_comparison(op: str, first: Expr, second: Expr) -> Expr:
    """Returns a comparison on a difference that is kept between -1 and 1. It is false for NaN.

    libRoadRunner takes a comparison with NaN for true. COPASI stops at one, and overlooks a change to or from
    infinity. In COPASI, `max` gives its first argument if the second is NaN.
    """
    if op == "eq":
        return apply(
            "and", _bounded_comparison("le", first, second), _bounded_comparison("le", second, first)
        )
    gap = apply("max", -1, second - first)
    is_nan = apply("lt", gap, -2)  # Only in libRoadRunner can this be true.
    return apply("and", apply(op, ZERO, apply("min", 1, gap)), apply("not", is_nan))


def _is_choice(node: Expr) -> bool:
    return isinstance(node, Apply) and node.op == "if"


def _number(expression: Expr) -> Any:
    if not isinstance(expression, Apply):
        return _leaf(expression)
    op, args = expression.op, expression.args
    if op == "if":
        return _node(libsbml.AST_FUNCTION_PIECEWISE, _number(args[1]), _condition(args[0]), _number(args[2]))
    if op == "log10":
        return _node(libsbml.AST_FUNCTION_LOG, _leaf(Const(10.0)), _number(args[0]))
    if op in _NUMBERS:
        return _node(_NUMBERS[op], *map(_number, args))
    return _node(libsbml.AST_FUNCTION_PIECEWISE, _number(ONE), _condition(expression), _number(ZERO))


def _condition(expression: Expr) -> Any:
    match expression:
        case Apply(op="not", args=(Apply(op="not", args=(inner,)),)):
            return _condition(inner)  # COPASI misreads a double negation.
    if isinstance(expression, Const):
        return _node(libsbml.AST_CONSTANT_TRUE if expression.value else libsbml.AST_CONSTANT_FALSE)
    if isinstance(expression, Apply) and expression.op in _COMPARISONS:
        return _node(_COMPARISONS[expression.op], *map(_number, expression.args))
    if isinstance(expression, Apply) and expression.op in _LOGIC:
        return _node(_LOGIC[expression.op], *map(_condition, expression.args))
    return _node(libsbml.AST_RELATIONAL_NEQ, _number(expression), _number(ZERO))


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
