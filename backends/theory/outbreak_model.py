"""Prepares a model for the theory: its reaction network, its infected slots, and its flows as formulas."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from epika.backends.theory.findings import THEORY, refusal
from epika.compiler.compiled import Compiled
from epika.compiler.expand.mean_field import check_entries
from epika.compiler.expand.outcomes import simpler
from epika.compiler.expand.totals import exact_share
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.expr import ZERO, Amount, Apply, Expr, apply, fold, leaves, total
from epika.compiler.ir.model import Fired, Rule, RuleModel, Variable
from epika.compiler.ir.network import Reaction
from epika.dsl.diagnostics import Code, EpikaError, error

_COUNTED = "\0firings"


class OutbreakModel:
    """A model's network and mean field, in which the reactions of different rules are not merged.

    Species and tokens keep the slots that they have in the model's own network. `reactions` are those that
    can fire, and `timed` those of the mean field. Both lack the guards that only ODE solvers need.
    """

    def __init__(self, model: RuleModel, scenario: str | None) -> None:
        check_declarations(model)
        rules = tuple(_named(model.rules))
        self.names = tuple(dict.fromkeys(str(rule.name) for rule in rules))
        compiled = Compiled(_with_firing_counters(model, rules, self.names))
        try:
            self.network, self.mean_field = compiled.network, compiled.mean_field
            check_entries(self.network, scenario)
        except EpikaError as fault:
            worded = (
                replace(x, message=x.message.replace("the ode method", THEORY)) for x in fault.diagnostics
            )
            raise EpikaError(*worded) from None
        # Elasticities need amounts that vary smoothly, so those of a Kappa file are not rounded here.
        smooth = tuple((slot, model.inits[init].amount, init) for slot, _, init in self.network.initial)
        self.network = replace(self.network, initial=smooth)
        self.infected = frozenset(slot for each in model.infected for slot in self.network.matching(each))
        if not self.infected:
            hint = "no %init, rule or timeline makes an agent that matches it"
            raise error(Code.UNSUPPORTED, "nobody in this model is ever %infected", hint=hint)
        self.instant = frozenset(slot for slot, _ in self.mean_field.settle)
        self.state = len(self.network.species) + len(model.tokens)
        known: dict[Expr, Expr] = {}
        every, self.timed = (
            [
                replace(
                    each, flow=fold(each.flow, _unguarded, known), weight=fold(each.weight, _unguarded, known)
                )
                for each in reactions
                if each.flow != ZERO
            ]
            for reactions in (self.network.reactions, self.mean_field.reactions)
        )
        self.reactions = [each for each in every if each.instant or self.instant.isdisjoint(each.consumed)]
        self._numbers = {self.network.counters[Fired(name)]: number for number, name in enumerate(self.names)}

    def empty(self, values: Floats) -> frozenset[int]:
        """Returns the slots that are empty in every row of values."""
        return frozenset(np.flatnonzero(~values[:, : self.state].any(axis=0)).tolist())

    def fired(self, reaction: Reaction) -> int:
        """Returns the index in `names` of the reaction's rule, or -1 if it only advances a delay."""
        return next((self._numbers[slot] for slot, _ in reaction.changes if slot in self._numbers), -1)


def _unguarded(node: Expr, args: list[Expr]) -> Expr:
    if not isinstance(node, Apply):
        return node
    return (
        args[0] if node.op == "valid" else exact_share(node) or simpler(node, args) or apply(node.op, *args)
    )


def check_declarations(model: RuleModel) -> None:
    """Raises an error if the model needs individual agents or does not declare `%infected`."""
    for what, span in sorted(model.uncounted, key=lambda each: each[0] != "a link"):
        hint = "it takes counts of agents, or a %clock without links; run the model with --method agents"
        raise refusal(what, span, model.instead_of(what, hint))
    if not model.infected:
        hint = "add a line such as  %infected: P(x{e}), P(x{i})"
        message = f"{THEORY} needs to know who is infected: there is no %infected"
        raise error(Code.UNSUPPORTED, message, hint=hint)


class _Unnamed(Rule):
    """A rule that was given a name for counting its firings, but that messages still call by its line."""

    @property
    def title(self) -> str:
        return Rule(None, self.timing, (), self.span).title


def _named(rules: Iterable[Rule]) -> Iterator[Rule]:
    """Names each unnamed rule after its line. A line's second rule, as in `<->`, is "line 12 (2)"."""
    seen: Counter[int] = Counter()
    for rule in rules:
        if rule.name:
            yield rule
            continue
        seen[line := rule.span.line] += 1
        name = f"line {line}" + (f" ({seen[line]})" if seen[line] > 1 else "")
        yield _Unnamed(name, rule.timing, rule.instances, rule.span)


def _with_firing_counters(model: RuleModel, rules: tuple[Rule, ...], names: Iterable[str]) -> RuleModel:
    """Adds a firing counter for each rule, which keeps the reactions of different rules from being merged."""
    counted = Variable(_COUNTED, total(map(Fired, names)), model.agent_types[0].span)
    return replace(model, rules=rules, variables={**model.variables, _COUNTED: counted})


def at_start(tape: Tape, values: Floats) -> Floats:
    """Evaluates a tape at time 0 for each row of `values`, giving an array indexed [expression, row]."""
    return tape(values, np.zeros(len(values)), np.arange(len(values)))


def slots_read(expressions: Iterable[Expr]) -> set[int]:
    return {slot for leaf in leaves(expressions) if isinstance(leaf, Amount) for slot in leaf.slots}
