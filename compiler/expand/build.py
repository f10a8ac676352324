"""Builds the reaction network of a rule model."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from epika.compiler.analysis.dependence import acts_on_events, entry_expressions, rule_expressions, transfers
from epika.compiler.analysis.infinity import Infinities
from epika.compiler.expand.delays import EXACT_METHOD, check_delays
from epika.compiler.expand.labels import distinct, firings_label, species_label
from epika.compiler.expand.markov import MarkovModel, MarkovRule, markov_model_of
from epika.compiler.expand.reactions import SlotView, reactions_of
from epika.compiler.expand.species import Cause, ReachableSpecies
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import ONE, ZERO, Expr, leaves
from epika.compiler.ir.model import Events, Fired, Init, RuleModel
from epika.compiler.ir.network import InfiniteRate, Network
from epika.compiler.ir.patterns import Rewrite
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic


def build_network(model: RuleModel) -> Network:
    markovian = markov_model_of(model)
    reachable = _reachable(model, markovian, model.inits)
    live = [markov for markov in markovian.rules if reachable.applies(markov.rewrite)]
    network = _slots(model, markovian, reachable)
    view = SlotView(network, reachable, markovian.stage_counters)
    infinite = _infinite(model, markovian, live)
    baseline = Infinities(model, model.entries_of(None))
    vanishing = frozenset(markov for markov in infinite if baseline.when(markov.rate) == ONE)
    network = replace(
        network,
        reactions=reactions_of(live, view, vanishing),
        structural=model.structural | markovian.structural | baseline.structural,
        initial=tuple(_initial(network, view)),
        effects={each: view.effect(each.rewrite) for each in transfers(model.entries)},
        warnings=tuple(dict.fromkeys(_warnings(model, markovian, live))),
        infinite=tuple({InfiniteRate(each.rule, each.rate, len(each.rewrite.parts)): 0 for each in infinite}),
        instant=tuple({(each.rule, each.instant): 0 for each in live if each.instant != ZERO}),
    )
    check_delays(network, None)
    return network


def _reachable(model: RuleModel, markovian: MarkovModel, inits: Iterable[Init]) -> ReachableSpecies:
    causes = {rule: Cause(rule.title, rule.span) for rule in model.rules}
    rewrites = [
        *((Rewrite(created=init.agents), Cause("this %init", init.span)) for init in inits),
        *((each.rewrite, Cause("this action", each.span)) for each in transfers(model.entries)),
        *((markov.rewrite, causes[markov.rule]) for markov in markovian.rules),
    ]
    return ReachableSpecies(rewrites, markovian.stage_counters)


def _infinite(model: RuleModel, markovian: MarkovModel, live: Sequence[MarkovRule]) -> list[MarkovRule]:
    """Lists the rules whose infinite rates the mean field must handle.

    A contact rate divided by the size of an empty group is infinite, but has no match. Such a rule keeps an
    ordinary flow, and its rate is reported as invalid if it ever gets a match.
    """
    infinite = [markov for markov in live if markov.instant != ZERO]
    if all(len(markov.rewrite.parts) < 2 for markov in infinite):
        return infinite
    inits = (init for init in model.inits if evaluate(model, init.amount) != 0)
    occupied = _reachable(model, markovian, inits)
    return [each for each in infinite if len(each.rewrite.parts) < 2 or occupied.applies(each.rewrite)]


def _expressions(model: RuleModel) -> Iterator[Expr]:
    for variable in model.variables.values():
        yield from (each for each in (variable.formula, variable.follows) if each is not None)
    yield from (measure.argument for measure in model.measures)
    yield from (each for observation in model.observations for each in observation.arguments)
    for rule in model.rules:
        yield from rule_expressions(rule)
    for entry in model.entries:
        yield from entry_expressions(entry)


def _slots(model: RuleModel, markovian: MarkovModel, reachable: ReachableSpecies) -> Network:
    """Makes a network that has its slots and labels, but no reactions or initial amounts yet."""
    used = leaves(_expressions(model))
    fired = dict.fromkeys(leaf.so_far for leaf in used if isinstance(leaf, Fired))
    species = reachable.species
    labels = [*(species_label(model, markovian.stage_counters, each) for each in species), *model.tokens]
    counters = {each: slot for slot, each in enumerate(fired, len(labels))}
    labels += (f"fired({firings_label(model, each)})" for each in counters)
    counts_events = Events() in used or any(acts_on_events(model, entry) for entry in model.entries)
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
            tuple(stage for _, stage, _ in markovian.stage_counters.running(each)) for each in species
        ),
    )


def _initial(network: Network, view: SlotView) -> Iterator[tuple[int, Expr, int]]:
    for number, init in enumerate(network.model.inits):
        for slot in (*map(view.fresh, init.agents), *map(network.token, init.tokens)):
            yield slot, init.amount, number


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
