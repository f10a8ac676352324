"""Builds the reaction network of a rule model."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, groupby

from epika.compiler.analysis.dependence import (
    acts_on_events,
    entry_expressions,
    rule_expressions,
    transfers,
    variables_in,
)
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.expand.agent_view import AgentView
from epika.compiler.expand.complex_view import ComplexView
from epika.compiler.expand.complexes import OverBudgetError, ReachableComplexes
from epika.compiler.expand.delays import EXACT_METHOD, check_delays
from epika.compiler.expand.labels import distinct, firings_label, species_label
from epika.compiler.expand.markov import MarkovModel, MarkovRule, markov_model_of
from epika.compiler.expand.reactions import reactions_of
from epika.compiler.expand.species import Cause, ReachableSpecies
from epika.compiler.expand.views import SlotView
from epika.compiler.ir.complexes import Complex, as_complex
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import ONE, ZERO, Expr, apply, leaves
from epika.compiler.ir.model import Events, Fired, Init, RuleModel
from epika.compiler.ir.network import InfiniteRate, Network
from epika.compiler.ir.patterns import Rewrite, Species
from epika.compiler.ir.timeline import Transfer
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, diagnostic

_Reachable = ReachableSpecies | ReachableComplexes
_QUICK_BUDGET = 60_000
"""A budget for listing complexes that is spent in about a second."""


def build_network(model: RuleModel) -> Network:
    markovian, used = markov_model_of(model), leaves(_expressions(model))
    fired, actions = _fired(used), _actions(model)
    closure = partial(_reachable, model, markovian, actions, fired)
    reachable = closure(model.inits)
    live = [markov for markov in markovian.rules if reachable.applies(markov)]
    network = _slots(model, markovian, reachable.species, fired, Events() in used)
    view: SlotView = (
        ComplexView(network, reachable)
        if isinstance(reachable, ReachableComplexes)
        else AgentView(network, reachable, markovian.stage_counters)
    )
    infinite = _infinite(model, live, view, closure)
    baseline = Infinities(model, model.entries_of(None))
    vanishing = frozenset(markov for markov in infinite if baseline.when(markov.rate) == ONE)
    effects = view.effects(actions)
    slots = max((slot + 1 for each in effects.values() for slot, _ in chain(*each.parts)), default=0)
    scratch = [f"scratch {number + 1}" for number in range(slots - len(network.labels))]
    network = replace(
        network,
        labels=distinct([*network.labels, *scratch]),
        reactions=reactions_of(live, view, vanishing),
        structural=model.structural | markovian.structural | baseline.structural,
        initial=tuple(_initial(network, view)),
        effects=effects,
        warnings=tuple(dict.fromkeys(_warnings(model, markovian, live))),
        infinite=tuple(dict.fromkeys(infinite.values())),
        instant=tuple({(each.rule, each.instant): 0 for each in live if each.instant != ZERO}),
    )
    check_delays(network, None)
    return network


def has_many_complexes(model: RuleModel) -> bool:
    """Whether it would take long to list a model's complexes, or to find that they cannot be listed."""
    if model.has_bonds and not model.uncounted:
        fired = _fired(leaves(_expressions(model)))
        try:
            markovian = markov_model_of(model)
            ReachableComplexes(model, markovian, model.inits, _actions(model), fired, _QUICK_BUDGET)
        except OverBudgetError:
            return True
        except EpikaError:  # Building the network reports it, and just as quickly.
            pass
    return False


def _fired(used: Iterable[Expr]) -> list[Fired]:
    return list(dict.fromkeys(leaf.so_far for leaf in used if isinstance(leaf, Fired)))


def _actions(model: RuleModel) -> list[list[Transfer]]:
    return [
        list(instances)
        for entry in model.entries
        for _, instances in groupby(transfers([entry]), lambda each: each.span)
    ]


def _reachable(
    model: RuleModel,
    markovian: MarkovModel,
    actions: Sequence[Sequence[Transfer]],
    fired: Sequence[Fired],
    inits: Iterable[Init],
) -> _Reachable:
    if model.has_bonds:
        return ReachableComplexes(model, markovian, inits, actions, fired)
    causes = {rule: Cause(rule.title, rule.span) for rule in model.rules}
    rewrites = [
        *((Rewrite(created=init.agents), Cause("this %init", init.span)) for init in inits),
        *((each.rewrite, Cause("this action", each.span)) for each in chain(*actions)),
        *((markov.rewrite, causes[markov.rule]) for markov in markovian.rules),
    ]
    return ReachableSpecies(rewrites, markovian.stage_counters)


def _infinite(
    model: RuleModel,
    live: Sequence[MarkovRule],
    view: SlotView,
    closure: Callable[[Iterable[Init]], _Reachable],
) -> dict[MarkovRule, InfiniteRate]:
    """Finds the rules whose infinite rates the mean field must handle.

    A contact rate divided by the size of an empty group is infinite, but has no match. Such a rule keeps an
    ordinary flow, and its rate is reported as invalid if it ever gets a match.
    """
    infinite = {
        markov: InfiniteRate(markov.rule, markov.rate, tuple(tuple(sorted(of)) for of in view.groups(markov)))
        for markov in live
        if markov.instant != ZERO
    }
    if all(len(each.groups) < 2 for each in infinite.values()):
        return infinite
    occupied = closure(init for init in model.inits if evaluate(model, init.amount) != 0)
    return {
        markov: each for markov, each in infinite.items() if len(each.groups) < 2 or occupied.applies(markov)
    }


def _expressions(model: RuleModel) -> Iterator[Expr]:
    for variable in model.variables.values():
        yield from (each for each in (variable.formula, variable.follows) if each is not None)
    yield from (measure.argument for measure in model.measures)
    yield from (each for observation in model.observations for each in observation.arguments)
    for rule in model.rules:
        yield from rule_expressions(rule)
    for entry in model.entries:
        yield from entry_expressions(entry)


def _slots(
    model: RuleModel,
    markovian: MarkovModel,
    species: tuple[Species | Complex, ...],
    fired: Sequence[Fired],
    events: bool,
) -> Network:
    """Makes a network that has its slots and labels, but no reactions or initial amounts yet."""
    labels = [*(species_label(model, markovian.stage_counters, each) for each in species), *model.tokens]
    counters = {each: slot for slot, each in enumerate(fired, len(labels))}
    labels += (f"fired({firings_label(model, each)})" for each in counters)
    counts_events = events or any(acts_on_events(model, entry) for entry in model.entries)
    running = markovian.stage_counters.running
    return Network(
        model=model,
        species=species,
        labels=distinct([*labels, "[E]"] if counts_events else labels),
        counters=counters,
        events=len(labels) if counts_events else None,
        reactions=(),
        initial=(),
        effects={},
        structural=frozenset(),
        warnings=(),
        stages=tuple(
            tuple(stage for agent in as_complex(each).agents for _, stage, _ in running(agent))
            for each in species
        ),
    )


def _initial(network: Network, view: SlotView) -> Iterator[tuple[int, Expr, int]]:
    """Yields `Network.initial`. A Kappa file's amounts of agents are rounded up, even for the ODE.

    An amount that depends on a variable with a prior stays smooth, since a fit needs its gradient.
    """
    model = network.model
    for number, init in enumerate(model.inits):
        whole = init.span.source.is_kappa and variables_in(model, [init.amount]).isdisjoint(model.priors)
        agents = apply("ceil", init.amount) if whole else init.amount
        yield from ((slot, agents, number) for slot in view.initial(init))
        yield from ((network.token(name), init.amount, number) for name in init.tokens)


def _warnings(model: RuleModel, markovian: MarkovModel, live: Sequence[MarkovRule]) -> Iterator[Diagnostic]:
    firing = {markov.rule for markov in live}
    for rule in model.rules:
        if rule not in firing:
            hint = "no %init, rule or timeline makes agents that match it"
            yield diagnostic(Code.NEVER, f"{rule.title} can never fire", rule.span, hint)
        elif fits := markovian.approximations.get(rule):
            others = ", and likewise for its other values" if len(fits) > 1 else ""
            message = f"the delay of {rule.title} is approximated by {fits[0]}{others}"
            yield diagnostic(Code.APPROXIMATED, message, rule.span, EXACT_METHOD)
