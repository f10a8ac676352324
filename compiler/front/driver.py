"""The front end's driver. It runs these steps in order.

1. Parse (`dsl.parser`): source texts -> statements, and the stretches that have syntax errors.
2. Declare (`declarations`): statements -> a table of declarations for each kind of name.
3. Resolve (`values`, `signatures`, `variables`): declarations -> sets, agent types, tables, series and the
   variables' formulas. Each is resolved when it is first needed, so the order of statements does not matter.
4. Expand (`rules`, `links`, `interventions`): each statement -> one instance for each value of its bound
   names. `patterns`, `rewrites`, `edges`, `attributes` and `expressions` translate its parts.
5. Check (`dependence`, `lint`): expressions and where they stand -> errors and warnings.
6. Assemble: all of the above -> the `RuleModel`, if there was no error.

Each step reports an error and goes on with the next statement. `symbols` needs only steps 1 and 2.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import PurePath
from types import MappingProxyType
from typing import NamedTuple, TypeVar

from epika.compiler.front.attributes import with_timestamps
from epika.compiler.front.context import Context
from epika.compiler.front.declarations import Declarations
from epika.compiler.front.dependence import DECLARED, END, Dependence, DependsOn, Uses, split_followers
from epika.compiler.front.edges import resolve_link, stored_links
from epika.compiler.front.expressions import translate
from epika.compiler.front.interventions import Interventions, check_no_structural_assignment
from epika.compiler.front.links import bond_links, check_link_histories, clock_step, compile_link
from epika.compiler.front.lint import lint
from epika.compiler.front.rules import compile_init, compile_rule, infected_patterns
from epika.compiler.front.settings import check_settable
from epika.compiler.front.signatures import signature
from epika.compiler.front.symbols import Symbol, symbol_table
from epika.compiler.front.values import (
    load_series,
    named_set,
    resolve_formula,
    structural_parameters,
    table_entries,
)
from epika.compiler.front.variables import observables, variable_family
from epika.compiler.ir.expr import Expr, Var
from epika.compiler.ir.model import RuleModel, Variable
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, Report, Source, error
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
    declared, report, uses = context.declared, context.report, Uses()
    _gather(report, declared.sets.values(), lambda node: [named_set(context, node.name)])
    types = _gather(report, declared.agents.values(), lambda node: [signature(context, node.name).agent_type])
    _gather(report, declared.links.values(), lambda node: [resolve_link(context, node.name)])
    _check_values(context)
    columns = observables(context, uses)
    all_rules = _gather(report, declared.all(s.Rule), partial(compile_rule, context, uses))
    all_links = _gather(report, stored_links(context), partial(compile_link, context, uses))
    all_links += _gather(report, [context], bond_links)
    clock = _gather(report, declared.all(s.Clock), partial(clock_step, context))
    inits = _gather(report, declared.all(s.Init), partial(compile_init, context, uses))
    infected = _gather(report, declared.all(s.Infected), partial(infected_patterns, context))
    until = _gather(report, declared.all(s.Until), partial(_until, context, uses))
    entries = Interventions(context, uses).entries()
    structural = structural_parameters(context)
    check_no_structural_assignment(context, entries, structural)
    follows, entries = split_followers(entries, context.formulas)
    variables = _variables(context, follows, uses)
    lint(context)
    report.raise_errors()
    for setting in context.settings:
        check_settable(context, setting)
    model = RuleModel(
        name=name,
        agent_types=tuple(with_timestamps(context, number, each) for number, each in enumerate(types)),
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
    check_link_histories(model)
    return model


def _until(context: Context, uses: Uses, node: s.Until) -> list[Expr]:
    return [uses.add(translate(context, node.value, {}), END, node.span)]


def _gather(report: Report, nodes: Iterable[_N], make: Callable[[_N], Iterable[_T]]) -> tuple[_T, ...]:
    """Collect what `make` gives for each node. Report a node that fails, and go on with the rest."""
    made: list[_T] = []
    for node in nodes:
        with report.attempt():
            made += make(node)
    return tuple(made)


def _check_values(context: Context) -> None:
    for node in context.declared.values.values():
        with context.report.attempt():
            if isinstance(node, s.Variable):
                for name in variable_family(context, node).names:
                    resolve_formula(context, name)
            elif isinstance(node, s.Table):
                table_entries(context, node)
            else:
                load_series(context, node)


def _variables(context: Context, follows: Mapping[str, Expr], uses: Uses) -> dict[str, Variable]:
    """Check every expression's dependencies. Return the variables, except those only KaSim can evaluate."""
    follows = {name: value for name, value in follows.items() if context.setting(name) is None}
    for name in follows:
        uses.add(Var(name), DECLARED, context.definitions[name].statement.span)
    at_start = Dependence(context.formulas)
    running = Dependence({**context.formulas, **follows}) if follows else at_start
    uses.check(at_start, running, context.report)
    return {
        name: Variable(name, formula, context.definitions[name].statement.span, follows.get(name))
        for name, formula in context.formulas.items()
        if DependsOn.KASIM not in at_start.of(formula)
    }
