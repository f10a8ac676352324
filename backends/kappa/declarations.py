"""The `%var`, `%obs` and `%init` lines."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from epika.backends.kappa.draft import Draft
from epika.backends.kappa.start import whole
from epika.backends.kappa.transfers import rounded
from epika.compiler.compiled import Compiled
from epika.compiler.expr import Const, Expr, Var, fold, postorder
from epika.compiler.model import Fired, Token
from epika.compiler.patterns import Count, Pattern, Test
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
    network = compiled.network
    amounts: list[Expr] = [
        Count(Pattern(kind, tuple(Test(site, value, value) for site, value in enumerate(values))))
        for kind, values in network.species
    ]
    return list(map(draft.variable, network.labels, [*amounts, *map(Token, draft.model.tokens)]))


def definitions_of(draft: Draft, observables: Sequence[Var]) -> Iterator[Definition]:
    """Each after those that it uses, as KaSim demands."""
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


def _has_window(node: Expr, args: list[bool]) -> bool:
    return any(args) or (isinstance(node, Fired) and node.last is not None)


def inits_of(draft: Draft) -> Iterator[str]:
    for init in draft.model.inits:
        value = draft.start.declared(init.amount)
        amount = init.amount if draft.is_plain(init.amount) else Const(value)
        if init.agents:
            count = draft.printer.atom(rounded(draft, amount, whole(value, init.span)))
            yield f"{count} {', '.join(map(draft.agents.species, init.agents))}"
        for token in init.tokens:
            if not math.isfinite(value):
                raise error(Code.AMOUNT, "this amount is not a finite number", init.span)
            yield f"{draft.printer.atom(amount)} {draft.agents.tokens[token]}"
