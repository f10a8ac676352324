"""The steps from sources to the rule model."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import PurePath
from types import MappingProxyType
from typing import TypeVar

from epika.compiler.front import families, following, formulas, links, population, sets, tables
from epika.compiler.front.context import Context
from epika.compiler.front.declarations import Declarations
from epika.compiler.front.dependence import DECLARED, END, Dependence, On, Uses
from epika.compiler.front.doubts import warn_of_doubts
from epika.compiler.front.expressions import translate
from epika.compiler.front.inference import implied_declarations
from epika.compiler.front.interventions import Interventions, check_unsized
from epika.compiler.front.link_names import reach, stored
from epika.compiler.front.outputs import observables
from epika.compiler.front.own import stamped
from epika.compiler.front.rules import rules
from epika.compiler.front.settings import check_settable
from epika.compiler.front.signatures import signature
from epika.compiler.front.slips import warn_of_slips
from epika.compiler.ir.expr import Expr, Var
from epika.compiler.ir.model import RuleModel, Variable
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Report, Source, error
from epika.dsl.files import tidy
from epika.dsl.garbage import uncollected
from epika.dsl.parser import parse

_N = TypeVar("_N")
_T = TypeVar("_T")


@uncollected()
def compile_model(
    sources: Sequence[Source], settings: Mapping[str, float] = MappingProxyType({})
) -> RuleModel:
    """Several sources are one model. `settings` replace variables' formulas before anything is sized."""
    sources = [dataclasses.replace(source, text=tidy(source.text)) for source in sources]
    report = Report()
    statements = parse(sources, report)
    if not statements:
        names = ", ".join(source.name for source in sources) or "the model"
        raise error(Code.FILE, f"there is no rule or declaration in {names}")
    declared = Declarations([*statements, *implied_declarations(statements)], report)
    values = {name: float(value) for name, value in settings.items()}
    context = Context(declared, values, report, translate)
    context.note(([source.text for source in sources], sorted(values.items())))
    try:
        return _model(context, PurePath(sources[0].name).stem)
    except RecursionError:
        message = "sets, tables and indices are defined through one another too deeply"
        raise error(Code.LIMIT, message, context.working_on, "declare each before its first use") from None


def _model(context: Context, name: str) -> RuleModel:
    declared, report, uses = context.declared, context.report, Uses()
    _gather(report, declared.sets.values(), lambda node: [sets.named_set(context, node.name)])
    kinds = _gather(report, declared.agents.values(), lambda node: [signature(context, node.name).kind])
    _gather(report, declared.links.values(), lambda node: [reach(context, node.name)])
    _check_values(context)
    columns = observables(context, uses)
    all_rules = _gather(report, declared.all(s.Rule), partial(rules, context, uses))
    all_links = _gather(report, stored(context), partial(links.declared_link, context, uses))
    all_links += _gather(report, [context], links.bond_links)
    clock = _gather(report, declared.all(s.Clock), partial(links.clock, context))
    inits = _gather(report, declared.all(s.Init), partial(population.inits, context, uses))
    infected = _gather(report, declared.all(s.Infected), partial(population.infected, context))
    until = _gather(
        report,
        declared.all(s.Until),
        lambda node: [uses.add(translate(context, node.value, {}), END, node.span)],
    )
    entries = Interventions(context, uses).entries()
    structural = formulas.structural(context)
    check_unsized(context, entries, structural)
    follows, entries = following.split(entries, context.formulas)
    variables = _variables(context, follows, uses)
    report.raise_errors()
    for setting in context.settings:
        check_settable(context, setting)
    warn_of_slips(context)
    warn_of_doubts(context)
    model = RuleModel(
        name=name,
        agent_types=tuple(stamped(context, number, kind) for number, kind in enumerate(kinds)),
        tokens=tuple(declared.tokens),
        variables=variables,
        observables=columns,
        rules=all_rules,
        inits=inits,
        entries=tuple(entries),
        scenarios=tuple(declared.scenarios),
        infected=tuple(dict.fromkeys(infected)),
        start=context.start,
        until=until[0] if until else None,
        structural=structural,
        digest=context.digest.hexdigest(),
        warnings=report.warnings,
        links=all_links,
        clock=clock[0] if clock else None,
        individual=tuple(sorted(context.individual.items(), key=lambda each: each[1].start)),
    )
    links.check_histories(model)
    return model


def _gather(report: Report, nodes: Iterable[_N], make: Callable[[_N], Iterable[_T]]) -> tuple[_T, ...]:
    """All that the nodes make. One that is at fault is reported, and the rest are still tried."""
    made: list[_T] = []
    for node in nodes:
        with report.attempt():
            made += make(node)
    return tuple(made)


def _check_values(context: Context) -> None:
    for node in context.declared.values.values():
        with context.report.attempt():
            if isinstance(node, s.Variable):
                for name in families.family(context, node).names:
                    formulas.formula(context, name)
            elif isinstance(node, s.Table):
                tables.entries(context, node)
            else:
                tables.series(context, node)


def _variables(context: Context, follows: Mapping[str, Expr], uses: Uses) -> dict[str, Variable]:
    """Checks every use against them, and leaves out those that only KaSim could work out."""
    follows = {name: value for name, value in follows.items() if context.setting(name) is None}
    for name in follows:
        uses.add(Var(name), DECLARED, context.definitions[name].statement.span)
    at_start = Dependence(context.formulas)
    running = Dependence({**context.formulas, **follows}) if follows else at_start
    uses.check(at_start, running, context.report)
    return {
        name: Variable(name, formula, context.definitions[name].statement.span, follows.get(name))
        for name, formula in context.formulas.items()
        if On.KASIM not in at_start.of(formula)
    }
