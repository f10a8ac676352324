"""The export to SBML Level 3: the equations of `ode`, with the timeline as events."""

from epika._version import VERSION
from epika.backends.exports.sbml.checks import check
from epika.backends.exports.sbml.flows import add_flows
from epika.backends.exports.sbml.quantities import Quantities
from epika.backends.exports.sbml.timeline import Timeline
from epika.compiler.compiled import Compiled
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic, error


def export(compiled: Compiled, scenario: str | None, until: float) -> tuple[str, tuple[Diagnostic, ...]]:
    try:
        import libsbml  # noqa: F401
    except ImportError:
        hint = "install it with: pip install 'epika[sbml]'"
        raise error(Code.CALL, "the export to SBML needs python-libsbml", hint=hint) from None
    from epika.backends.exports.sbml.document import write

    warnings, model = check(compiled, scenario, until), compiled.model
    entries = model.entries_of(scenario)
    quantities = Quantities(compiled, entries, until)
    add_flows(quantities, compiled.mean_field.reactions, Timeline(quantities, entries).running)
    quantities.holder.finish()
    quantities.clock.finish()
    note = f"Written by Epika {VERSION}. Scenario: {scenario or 'baseline'}. Run from time 0 to {until:.15g}."
    note += f" Time is in days from {model.start}." if model.start else ""
    left_out = (_left_out(compiled, name) for name in model.observables if name in quantities.left_out)
    return write(quantities.blueprint, model.name, note), (*warnings, *left_out)


def _left_out(compiled: Compiled, name: str) -> Diagnostic:
    message = f"the observable '{name}' is left out, since SBML simulators keep no past for fired(last=)"
    hint = "observe fired() without last=, and take differences"
    return diagnostic(Code.SKIPPED, message, compiled.model.variables[name].span, hint)
