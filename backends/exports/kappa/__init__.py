"""Writes a model as Kappa 4, for KaSim."""

from dataclasses import replace

from epika.backends.exports.kappa.clock import Clock, series_mods
from epika.backends.exports.kappa.declarations import definitions_of, inits_of, observables_of, token_mods
from epika.backends.exports.kappa.draft import Draft
from epika.backends.exports.kappa.names import comment
from epika.backends.exports.kappa.rules import rules_of
from epika.backends.exports.kappa.timeline import Timeline
from epika.backends.jit.codegen import templates
from epika.compiler.compiled import Compiled
from epika.compiler.expand import check_delays
from epika.dsl.diagnostics import Code, Diagnostic

__all__ = ["export"]


def export(compiled: Compiled, scenario: str | None, until: float) -> tuple[str, tuple[Diagnostic, ...]]:
    """The text, and warnings of what it approximates or leaves out."""
    model, draft = compiled.model, Draft(compiled, scenario, float(until))
    if any(rule.timing == "after" for rule in model.rules):
        check_delays(draft.network(), scenario)
        draft.warnings += (each for each in draft.network().warnings if each.code == Code.APPROXIMATED.value)
    observables = observables_of(draft, compiled)
    mods = [*token_mods(draft), *series_mods(draft), *Timeline(draft).mods(), *Clock(draft).mods()]
    rules, inits = rules_of(draft), list(inits_of(draft))
    definitions = list(definitions_of(draft, observables))
    warnings = tuple(dict.fromkeys(draft.warnings))
    notes = [
        *(f"Line {each.line}: {each.message}." for each in warnings),
        *(f"Renamed: {each}." for each in (*draft.agents.renamed, *draft.labels.changes("variable"))),
    ]
    template = templates(__name__).get_template("model.ka.j2")
    text = template.render(
        name=comment(model.name),
        scenario=comment(scenario or ""),
        start=model.start,
        until=f"{until:.14g}",
        notes=map(comment, notes),
        agents=draft.agents.declarations(),
        tokens=draft.agents.tokens.values(),
        definitions=definitions,
        rules=rules,
        inits=inits,
        mods=[replace(each, note=comment(each.note)) for each in mods],
    )
    return text, warnings
