"""Writes a blueprint as SBML Level 3 Version 2."""

import re
from collections.abc import Callable
from typing import Any
from xml.sax.saxutils import escape

import libsbml

from epika.backends.exports.sbml.blueprint import Blueprint, Event, Flow, Symbol
from epika.backends.exports.sbml.mathml import Math, number, truth
from epika.compiler.ir.expr import Const, Expr, leaves

_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def write(blueprint: Blueprint, name: str, note: str) -> str:
    document = libsbml.SBMLDocument(3, 2)
    _Writer(blueprint, document.createModel()).write(name, note)
    return libsbml.writeSBMLToString(document)


def _text(text: str) -> str:
    """Escaped here, because libsbml leaves alone what looks like an entity already."""
    return escape(_NOT_XML.sub("\ufffd", text))


class _Writer:
    def __init__(self, blueprint: Blueprint, model: Any) -> None:
        self._blueprint, self._model, math = blueprint, model, Math(blueprint)
        self._small, self._law = math.small, math.law

    def write(self, name: str, note: str) -> None:
        blueprint, model = self._blueprint, self._model
        self._label(model, name)
        model.setNotes(f'<p xmlns="http://www.w3.org/1999/xhtml">{_text(note)}</p>')
        compartment = self._label(model.createCompartment(), "population")
        compartment.setSize(1.0)
        compartment.setSpatialDimensions(3.0)
        compartment.setConstant(True)
        for formulas in (blueprint.rules, blueprint.initial):
            formulas.update({symbol: self._small(each) for symbol, each in list(formulas.items())})
        for flow in blueprint.flows:
            self._reaction(flow)
        for place, event in enumerate(sorted(blueprint.events, key=lambda each: each.rank)):
            self._event(event, len(blueprint.events) - place)
        changed = {*blueprint.rules, *(symbol for event in blueprint.events for symbol in event.writes)}
        for symbol in blueprint.names:
            if symbol in blueprint.species:
                self._species(symbol, compartment.getId())
            else:
                self._parameter(symbol, symbol not in changed)
        for symbol, formula in blueprint.rules.items():
            rule = model.createAssignmentRule()
            rule.setVariable(symbol.id)
            rule.setMath(number(formula))

    def _label(self, element: Any, name: str, symbol: Symbol | None = None) -> Any:
        element.setId(symbol.id if symbol else self._blueprint.fresh_id(name))
        element.setName(_text(name))
        return element

    def _species(self, symbol: Symbol, compartment: str) -> None:
        species = self._label(self._model.createSpecies(), self._blueprint.names[symbol], symbol)
        species.setCompartment(compartment)
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        species.setConstant(False)
        self._start(symbol, species.setInitialAmount)

    def _parameter(self, symbol: Symbol, constant: bool) -> None:
        parameter = self._label(self._model.createParameter(), self._blueprint.names[symbol], symbol)
        parameter.setConstant(constant)
        self._start(symbol, parameter.setValue)

    def _start(self, symbol: Symbol, set_value: Callable[[float], object]) -> None:
        initial = self._blueprint.initial.get(symbol)
        if isinstance(initial, Const):
            set_value(initial.value)
        elif initial is not None:
            assignment = self._model.createInitialAssignment()
            assignment.setSymbol(symbol.id)
            assignment.setMath(number(initial))

    def _reaction(self, flow: Flow) -> None:
        reaction, rate = self._label(self._model.createReaction(), flow.name), self._law(flow.rate)
        reaction.setReversible(flow.reversible)
        for symbol, change in flow.changes:
            reference = reaction.createReactant() if change < 0 else reaction.createProduct()
            reference.setSpecies(symbol.id)
            reference.setStoichiometry(abs(change))
            reference.setConstant(True)
        changed: set[Expr] = {symbol for symbol, _ in flow.changes}
        for leaf in leaves([rate]):
            if isinstance(leaf, Symbol) and leaf in self._blueprint.species and leaf not in changed:
                reaction.createModifier().setSpecies(leaf.id)
        reaction.createKineticLaw().setMath(number(rate))

    def _event(self, event: Event, priority: int) -> None:
        element = self._label(self._model.createEvent(), event.name)
        element.setUseValuesFromTriggerTime(event.delay is not None)
        trigger = element.createTrigger()
        trigger.setInitialValue(False)
        trigger.setPersistent(event.delay is not None)
        trigger.setMath(truth(self._small(event.trigger)))
        element.createPriority().setMath(number(Const(priority)))
        if event.delay is not None:
            element.createDelay().setMath(number(self._small(event.delay)))
        for symbol, value in event.writes.items():
            assignment = element.createEventAssignment()
            assignment.setVariable(symbol.id)
            assignment.setMath(number(self._small(value)))
