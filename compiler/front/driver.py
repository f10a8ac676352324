"""The front end's driver. It runs these steps in order.

1. Parse (`dsl.parser`): source texts -> statements, and the stretches that have syntax errors.
2. Declare (`declarations`): statements -> a table of declarations for each kind of name.
3. Resolve (`values`, `signatures`, `variables`): declarations -> sets, agent types, tables, series and the
   variables' formulas. Each is resolved when it is first needed, so the order of statements does not matter.
4. Expand (`rules`, `links`, `interventions`): each statement -> one instance for each value of its bound
   names. `patterns`, `rewrites`, `edges`, `attributes` and `expressions` translate its parts.
5. Check (`dependence`, `lint`): expressions and where they stand -> errors and warnings.
6. Assemble: all of the above -> the `RuleModel`, if there was no error. `mistakes` adds warnings about it.

Each step reports an error and goes on with the next statement. `symbols` needs only steps 1 and 2.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import PurePath
from types import MappingProxyType
from typing import NamedTuple, TypeVar

from epika.compiler.front.attributes import with_timestamps
from epika.compiler.front.context import Context
from epika.compiler.front.data import compile_data
from epika.compiler.front.declarations import Declarations, Value
from epika.compiler.front.dependence import (
    DECLARED,
    END,
    DependsOn,
    dependence_through,
    refusal,
    split_followers,
)
from epika.compiler.front.edges import resolve_link, stored_links
from epika.compiler.front.expressions import translate
from epika.compiler.front.interventions import Interventions, check_no_structural_assignment
from epika.compiler.front.kappa_departures import departures
from epika.compiler.front.links import bond_link, check_link_histories, clock_step, compile_link
from epika.compiler.front.lint import lint
from epika.compiler.front.mistakes import likely_mistakes
from epika.compiler.front.outcomes import compile_outcomes
from epika.compiler.front.patterns import selector_patterns
from epika.compiler.front.priors import compile_priors
from epika.compiler.front.rules import compile_init, compile_rule, without_negative_amount
from epika.compiler.front.settings import check_settable
from epika.compiler.front.signatures import signature
from epika.compiler.front.symbols import Symbol, symbol_table
from epika.compiler.front.tokens import token_family
from epika.compiler.front.values import load_series, named_set, resolve_formula, table_entries
from epika.compiler.front.variables import observed_strata, outcome_strata, output_columns, variable_family
from epika.compiler.ir.expr import Expr, Var
from epika.compiler.ir.model import RuleModel, Variable
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, Report, Source, Span, error
from epika.dsl.files import tidy
from epika.dsl.limits import gc_paused
from epika.dsl.parser import Broken, parse

_N = TypeVar("_N")
_T = TypeVar("_T")


class Inspection(NamedTuple):
    """The errors and then the warnings, the symbol table, and the model if there is no error."""

    diagnostics: tuple[Diagnostic, ...]
    symbols: tuple[Symbol, ...]
    model: RuleModel | None


@gc_paused()
def compile_model(
    sources: Sequence[Source], settings: Mapping[str, float] = MappingProxyType({})
) -> RuleModel:
    """Compile the sources as one model, or raise its errors. `settings` replace variables' formulas."""
    report, sources = Report(), _normalised(sources)
    statements, _ = parse(sources, report)
    report.raise_errors()
    values = {name: float(value) for name, value in settings.items()}
    return _compile(Context(Declarations(statements, report), values, report, translate), sources)


@gc_paused()
def inspect_model(sources: Sequence[Source]) -> Inspection:
    """Check the sources as far as their errors allow, without raising for any text.

    Spans count characters in `span.source.text`, which is the text after `dsl.files.tidy`.
    """
    report, sources = Report(), _normalised(sources)
    context, model = None, None
    broken: list[Broken] = []
    try:
        statements, broken = parse(sources, report)
        context = Context(Declarations(statements, report, broken), {}, report, translate)
        model = _compile(context, sources)
    except EpikaError as failure:
        report.add(failure)
    symbols = symbol_table(context, broken) if context else ()
    return Inspection(report.errors + report.warnings, symbols, model)


def _normalised(sources: Sequence[Source]) -> list[Source]:
    return [dataclasses.replace(source, text=tidy(source.text)) for source in sources]


def _compile(context: Context, sources: Sequence[Source]) -> RuleModel:
    if not context.declared.statements:
        context.report.raise_errors()
        names = ", ".join(source.name for source in sources) or "the model"
        raise error(Code.FILE, f"there is no rule or declaration in {names}")
    context.add_to_digest(([source.text for source in sources], sorted(context.settings.items())))
    try:
        return _model(context, PurePath(sources[0].name).stem)
    except RecursionError:
        message = "sets, tables and indices are defined through one another too deeply"
        raise error(Code.LIMIT, message, context.working_on, "declare each before its first use") from None


def _model(context: Context, name: str) -> RuleModel:
    declared, report = context.declared, context.report
    _gather(context, declared.sets.values(), lambda _, node: [named_set(context, node.name)])
    types = _gather(context, declared.agents.values(), lambda _, node: [signature(context, node.name)])
    _gather(context, declared.links.values(), lambda _, node: [resolve_link(context, node.name)])
    _gather(context, declared.values.values(), _resolved_values)
    tokens = _gather(context, declared.tokens.values(), lambda _, node: token_family(context, node.name))
    columns = _gather(context, declared.statements, output_columns)
    all_rules = _gather(context, declared.all(s.Rule), compile_rule)
    all_links = _gather(context, stored_links(context), compile_link)
    all_links += _gather(context, declared.bond_types, bond_link)
    clock = _gather(context, declared.all(s.Clock), clock_step)
    inits = _gather(context, declared.all(s.Init), compile_init)
    infected = _gather(context, [node.pattern for node in declared.all(s.Infected)], selector_patterns)
    until = _gather(context, declared.all(s.Until), _until)
    entries = Interventions(context).entries()
    priors, outcomes, data = compile_priors(context), compile_outcomes(context), compile_data(context)
    structural = frozenset(each.name for each in context.constants if isinstance(each, Var))
    structural |= context.written_out
    check_no_structural_assignment(context, entries, structural)
    follows, entries = split_followers(entries, context.formulas)
    variables = _variables(context, follows)
    lint(context)
    report.raise_errors()
    for setting in context.settings:
        check_settable(context, setting)
    model = RuleModel(
        name=name,
        agent_types=tuple(with_timestamps(context, each) for each in types),
        tokens=tokens,
        variables=variables,
        observables=tuple(dict.fromkeys(columns)),
        rules=all_rules,
        inits=inits,
        entries=tuple(entries),
        scenarios=tuple(declared.scenarios),
        infected=tuple(dict.fromkeys(infected)),
        start=context.calendar.start if context.calendar else None,
        time_unit=context.time_unit,
        priors=priors,
        outcomes=outcomes,
        data=data,
        strata=observed_strata(context, columns),
        outcome_strata=outcome_strata(context),
        until=until[0] if until else None,
        structural=structural,
        digest=context.digest.hexdigest(),
        warnings=report.warnings,
        links=all_links,
        clock=clock[0] if clock else None,
        individual=tuple(sorted(context.individual.items(), key=lambda each: each[1].start)),
    )
    check_link_histories(model)
    report.add_warnings(likely_mistakes(model, declared))
    report.add_warnings(departures(model, context))
    inits = tuple(without_negative_amount(model, each) for each in inits)
    return dataclasses.replace(model, inits=inits, warnings=report.warnings)


def _gather(
    context: Context, nodes: Iterable[_N], make: Callable[[Context, _N], Iterable[_T]]
) -> tuple[_T, ...]:
    """Collect what `make` gives for each node. Report a node that fails, and go on with the rest."""
    made: list[_T] = []
    for node in nodes:
        with context.report.attempt():
            made += make(context, node)
    return tuple(made)


def _until(context: Context, node: s.Until) -> list[Expr]:
    return [context.use(translate(context, node.value, {}), END, node.span)]


def _resolved_values(context: Context, node: Value) -> list[Expr]:
    if isinstance(node, s.Variable):
        return [resolve_formula(context, name) for name in variable_family(context, node).names]
    return table_entries(context, node) if isinstance(node, s.Table) else [load_series(context, node)]


def _variables(context: Context, follows: Mapping[str, Expr]) -> dict[str, Variable]:
    """Check every expression's dependencies. Return the variables, except those only KaSim can evaluate."""
    follows = {name: value for name, value in follows.items() if context.setting(name) is None}
    for name in follows:
        context.use(Var(name), DECLARED, context.definitions[name].statement.span)
    at_start = dependence_through(context.formulas)
    running = dependence_through({**context.formulas, **follows}) if follows else at_start
    reported: set[Span] = set()
    for expression, role, span in context.uses:
        found = (at_start if role.at_start else running)(expression)
        if found is not DependsOn.NOTHING and found & role.refused and span not in reported:
            reported.add(span)
            with context.report.attempt():
                raise refusal(found & role.refused, role, span)
    return {
        name: Variable(name, formula, context.definitions[name].statement.span, follows.get(name))
        for name, formula in context.formulas.items()
        if DependsOn.KASIM not in at_start(formula)
    }
