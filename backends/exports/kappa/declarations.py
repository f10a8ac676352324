"""The `%var`, `%obs` and `%init` lines."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from epika.backends.exports.kappa.bonds import unmade
from epika.backends.exports.kappa.draft import Draft, Mod
from epika.backends.exports.kappa.start import whole
from epika.backends.exports.kappa.transfers import rounded
from epika.backends.methods.agents.columns import every_species
from epika.compiler.compiled import Compiled
from epika.compiler.ir.expr import TIME, Const, Expr, Var, fold, leaves, postorder, rewrite
from epika.compiler.ir.model import Fired, Init, Token
from epika.compiler.ir.patterns import Count, Pattern, Rewrite, Test
from epika.dsl.diagnostics import Code, diagnostic, error


@dataclass(frozen=True)
class Definition:
    keyword: str
    name: str
    formula: str


def observables_of(draft: Draft, compiled: Compiled) -> list[Var]:
    """With no `%obs`, every species and token, as in a run."""
    if draft.model.observables:
        return [Var(name) for name in draft.model.observables]
    if draft.model.links:
        return [draft.variable(*column) for column in every_species(compiled).items()]
    network = compiled.network
    amounts: list[Expr] = [
        Count(Pattern(kind, tuple(Test(site, value, value) for site, value in enumerate(values))))
        for kind, values in network.species
    ]
    return list(map(draft.variable, network.labels, [*amounts, *map(Token, draft.model.tokens)]))


def definitions_of(draft: Draft, observables: Sequence[Var]) -> Iterator[Definition]:
    """Each after those that it uses, as KaSim demands."""
    _hide_time(draft, observables)
    printer, observed = draft.printer, set(observables)
    known: dict[Expr, bool] = {}
    others = [each for each in map(Var, draft.formulas) if each not in observed]
    early = [
        each for each in others if not fold(each, lambda n, a: n in observed or any(a), known, printer.below)
    ]
    windowed: dict[Expr, bool] = {}
    for node in postorder([*early, *observables, *others], printer.below):
        if not isinstance(node, Var):
            continue
        if not fold(node, _has_window, windowed, printer.below):
            formula = printer.number(draft.formulas[node.name])
            yield Definition("obs" if node in observed else "var", printer.atom(node), formula)
        elif node in observed:
            message = f"'{node.name}' is left out: Kappa cannot count the firings in a window of time"
            span = draft.model.variables[node.name].span
            draft.warnings.append(
                diagnostic(Code.SKIPPED, message, span, "fired() without last= is exported")
            )


def _hide_time(draft: Draft, observables: Sequence[Var]) -> None:
    """KaSim drops its column of times if an observable has `[T]` in its own formula."""
    timed = [each.name for each in observables if TIME in leaves([draft.formulas[each.name]])]
    time = draft.variable("time", TIME) if timed else TIME
    for name in timed:
        draft.formulas[name] = rewrite(draft.formulas[name], lambda leaf: time if leaf == TIME else leaf)


def _has_window(node: Expr, args: list[bool]) -> bool:
    return any(args) or (isinstance(node, Fired) and node.last is not None)


def _amount(draft: Draft, init: Init) -> tuple[Expr, float]:
    value = draft.start.declared(init.amount)
    if not math.isfinite(value):
        raise error(Code.AMOUNT, "this amount is not a finite number", init.span)
    return init.amount if draft.is_plain(init.amount) else Const(value), value


def inits_of(draft: Draft) -> Iterator[str]:
    for init in (each for each in draft.model.inits if each.agents):
        amount, value = _amount(draft, init)
        count = draft.printer.atom(rounded(draft, amount, whole(value, init.span)))
        yield f"{count} {draft.agents.mixture(Rewrite(created=init.agents, edges=init.edges))}"
    # The static analyser that kappy runs on every model refuses a test of a bond that nothing makes.
    yield from (f"0.0 {draft.agents.mixture(pair)}" for pair in unmade(draft.model))


def token_mods(draft: Draft) -> Iterator[Mod]:
    """The static analyser that kappy runs on every model refuses an `%init` of a token."""
    for init in (each for each in draft.model.inits if each.tokens):
        stock = Rewrite(tokens=tuple((name, _amount(draft, init)[0]) for name in init.tokens))
        yield Mod((f"$APPLY 1.0 {draft.rewrite(stock)}",), note=init.span.text)
