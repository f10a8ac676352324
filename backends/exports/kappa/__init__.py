"""Exports a model as Kappa 4, for KaSim.

`model` holds what all parts of the file share. `rules` writes the rules, `events` the event program as `%mod`
lines, and `refresh` the alarms that keep KaSim's view of time up to date. This module writes the declarations
and assembles the file.
"""

from collections.abc import Iterator, Sequence

from epika.backends.exports.kappa.agents import unmade_bonds
from epika.backends.exports.kappa.events import EventWriter
from epika.backends.exports.kappa.model import KappaModel, Mod
from epika.backends.exports.kappa.refresh import Refresher, series_mods
from epika.backends.exports.kappa.rules import rules_of
from epika.backends.exports.kappa.syntax import comment
from epika.compiler.analysis.dependence import dependents, samples
from epika.compiler.compiled import Compiled
from epika.compiler.expand.delays import check_delays
from epika.compiler.expand.labels import pattern_label
from epika.compiler.ir.expr import TIME, Const, Expr, Var, leaves, postorder, rewrite
from epika.compiler.ir.model import Fired, Init, Token
from epika.compiler.ir.patterns import Count, Pattern, Rewrite, Test
from epika.compiler.lower.start import agent_count
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic, error

__all__ = ["export"]


def export(compiled: Compiled, scenario: str | None, until: float) -> tuple[str, tuple[Diagnostic, ...]]:
    """Returns the file's text, and warnings about what it approximates or leaves out."""
    for sample in samples(compiled.model, compiled.model.entries_of(scenario)):
        message = "Kappa cannot express a random draw in an action or an initial amount"
        raise error(Code.UNSUPPORTED, message, sample.span, "write its mean instead")
    model, kappa = compiled.model, KappaModel(compiled, scenario, float(until))
    if any(rule.timing == "after" for rule in model.rules):
        check_delays(kappa.network(), scenario)
        kappa.warnings += (each for each in kappa.network().warnings if each.code == Code.APPROXIMATED.value)
    observables = _observables(kappa)
    mods = [*_token_mods(kappa), *series_mods(kappa), *EventWriter(kappa).mods(), *Refresher(kappa).mods()]
    rules, inits = rules_of(kappa), list(_inits(kappa))
    variables = list(_variables(kappa, observables))
    warnings = tuple(dict.fromkeys(kappa.warnings))
    header = [
        f"{model.name}{f', scenario {scenario}' if scenario else ''}: Kappa 4, exported by Epika.",
        f"To run it: KaSim FILE -l {until:.14g} -p 1",
        *filter(None, [model.time_note]),
        *(f"Line {each.line}: {each.message}." for each in warnings),
        *(f"Renamed: {each}." for each in (*kappa.agents.renamed, *kappa.labels.changes("variable"))),
    ]
    sections = (
        map(comment, header),
        kappa.agents.declarations(),
        variables,
        rules,
        [*inits, *kappa.inits, *map(str, mods)],
    )
    return "\n\n".join(filter(None, map("\n".join, sections))) + "\n", warnings


def _observables(kappa: KappaModel) -> list[Var]:
    """Returns the variables to plot. A model with no `%obs` gets one for each species and token."""
    model = kappa.model
    if model.observables:
        return [Var(name) for name in model.observables]
    if model.links:
        patterns = [
            pattern
            for number, kind in enumerate(model.agent_types)
            for pattern in kappa.grounding.patterns(
                Pattern(number), [place for place, site in enumerate(kind.sites) if not site.bond]
            )
        ]
        labels = [*(pattern_label(model, each) for each in patterns), *model.tokens]
    else:
        patterns = [
            Pattern(kind, tuple(Test(site, value, value) for site, value in enumerate(values)))
            for kind, values in kappa.network().agents()
        ]
        labels = list(kappa.network().labels)
    return list(map(kappa.add_variable, labels, [*map(Count, patterns), *map(Token, model.tokens)]))


def _variables(kappa: KappaModel, observables: Sequence[Var]) -> Iterator[str]:
    """Yields the `%var` and `%obs` lines, each after those that it uses, as KaSim demands."""
    _hide_time(kappa, observables)
    printer, observed = kappa.printer, set(observables)
    others = [each for each in map(Var, kappa.formulas) if each not in observed]
    late = dependents(others, observed.__contains__, printer.operands)
    left_out = dependents(map(Var, kappa.formulas), _needs_past, printer.operands)
    early = [each for each in others if each not in late]
    for node in postorder([*early, *observables, *others], printer.operands):
        if not isinstance(node, Var):
            continue
        if node not in left_out:
            keyword = "obs" if node in observed else "var"
            yield f"%{keyword}: {printer.atom(node)} {printer.number(kappa.formulas[node.name])}"
        elif node in observed:
            message = f"'{node.name}' is left out: Kappa cannot count the firings in a window of time"
            span, hint = kappa.model.variables[node.name].span, "fired() without last= is exported"
            kappa.warnings.append(diagnostic(Code.SKIPPED, message, span, hint))


def _needs_past(node: Expr) -> bool:
    return isinstance(node, Fired) and node.last is not None


def _hide_time(kappa: KappaModel, observables: Sequence[Var]) -> None:
    """Moves `[T]` to a variable of its own, from observables and from variables that use one.

    Otherwise KaSim would drop its column of times.
    """
    using = dependents(map(Var, kappa.formulas), set(observables).__contains__, kappa.printer.operands)
    timed = [
        name for name, formula in kappa.formulas.items() if Var(name) in using and TIME in leaves([formula])
    ]
    time = kappa.add_variable("time", TIME) if timed else TIME
    for name in timed:
        kappa.formulas[name] = rewrite(kappa.formulas[name], lambda leaf: time if leaf == TIME else leaf)


def _amount(kappa: KappaModel, init: Init) -> Expr:
    return init.amount if kappa.is_parametric(init.amount) else Const(kappa.start.declared(init.amount))


def _inits(kappa: KappaModel) -> Iterator[str]:
    for init in (each for each in kappa.model.inits if each.agents):
        count, number = _amount(kappa, init), agent_count(kappa.start.declared(init.amount), init.span)
        if not init.span.source.is_kappa:
            count = kappa.rounded(count, number)
        mixture = kappa.agents.mixture(Rewrite(created=init.agents, edges=init.edges))
        yield f"%init: {kappa.printer.atom(count)} {mixture}"
    # The static analyser that kappy runs on every model refuses a test of a bond that nothing makes.
    yield from (f"%init: 0.0 {kappa.agents.mixture(pair)}" for pair in unmade_bonds(kappa.model))


def _token_mods(kappa: KappaModel) -> Iterator[Mod]:
    """Sets the tokens' initial amounts by `%mod`, since kappy's static analyser refuses their `%init`."""
    for init in (each for each in kappa.model.inits if each.tokens):
        stock = Rewrite(tokens=tuple((name, _amount(kappa, init)) for name in init.tokens))
        yield Mod((f"$APPLY 1.0 {kappa.edit(stock)}",), note=init.span.text)
