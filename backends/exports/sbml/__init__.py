"""Exports a model as SBML Level 3: the equations that `ode` solves, with the event program as events.

`equations` and `events` fill an `SbmlModel`, `breakpoints` makes the solver stop at each known time, and
`document` writes the result with libsbml.
"""

from dataclasses import replace

from epika._version import VERSION
from epika.backends.exports.sbml.equations import Equations
from epika.backends.exports.sbml.events import EventWriter
from epika.compiler.compiled import Compiled
from epika.compiler.ir.event_program import State
from epika.compiler.ir.expr import Var
from epika.compiler.lower.start import StartState
from epika.compiler.lower.support import check_smooth
from epika.compiler.lower.timeline import lower_timeline
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, diagnostic, error


def export(compiled: Compiled, scenario: str | None, until: float) -> tuple[str, tuple[Diagnostic, ...]]:
    """Returns the document's text, and warnings about what it approximates or leaves out."""
    try:
        import libsbml  # noqa: F401
    except ImportError:
        hint = "install it with: pip install python-libsbml"
        raise error(Code.CALL, "the export to SBML needs python-libsbml", hint=hint) from None
    from epika.backends.exports.sbml.document import write

    try:
        warnings = check_smooth(compiled, scenario)
    except EpikaError as fault:
        raise EpikaError(*map(_reworded, fault.diagnostics)) from None
    model, entries = compiled.model, compiled.model.entries_of(scenario)
    # A number that needs no more than one state variable becomes it. Any other stays a parameter to set.
    definitions = lower_timeline(model, entries, model.variables).definitions
    program = lower_timeline(
        model,
        entries,
        {name for name, each in definitions.items() if isinstance(each, State) and each.name == name},
    )
    start = StartState(compiled, program, until, mean_field=True)
    start.check_rates()
    equations = Equations(compiled, program, start, until)
    running = EventWriter(equations, program, start).running
    equations.add_reactions(compiled.mean_field.reactions, running)
    equations.jumps.add_breakpoints()
    equations.breakpoints.add_events()
    note = f"Written by Epika {VERSION}. Scenario: {scenario or 'baseline'}. Run from time 0 to {until:.15g}."
    note = f"{note} {model.time_note}".strip()
    left_out = (_left_out(compiled, name) for name in model.observables if Var(name) in equations.left_out)
    return write(equations.sbml, model.name, note), (*warnings, *left_out)


def _reworded(found: Diagnostic) -> Diagnostic:
    if found.code != Code.UNSUPPORTED.value:
        return found
    return replace(found, message=f"SBML holds the equations of ode: {found.message}")


def _left_out(compiled: Compiled, name: str) -> Diagnostic:
    message = f"the observable '{name}' is left out, since SBML simulators keep no past for fired(last=)"
    hint = "observe fired() without last=, and take differences"
    return diagnostic(Code.SKIPPED, message, compiled.model.variables[name].span, hint)
