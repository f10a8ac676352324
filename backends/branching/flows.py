"""A model's network with each rule's reactions kept apart, and their flows as plain formulas."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

from epika.compiler.compiled import Compiled
from epika.compiler.expand import check_entries
from epika.compiler.expand.totals import exact_share
from epika.compiler.expr import ZERO, Apply, Expr, apply, fold, total
from epika.compiler.lower.variables import Variables
from epika.compiler.model import Fired, Rule, RuleModel, Variable
from epika.compiler.network import Reaction
from epika.dsl.diagnostics import Code, EpikaError, error

THEORY = "early-outbreak theory"
_COUNTED = "\0firings"


class Flows:
    """Species and tokens have the slots that they have in the model's own network."""

    def __init__(self, model: RuleModel) -> None:
        check_declarations(model)
        self.names = tuple(dict.fromkeys(map(_name, model.rules)))
        compiled = Compiled(_counting(model))
        with _in_our_name():
            self.network, self.limit = compiled.network, compiled.limit
        self.infected = frozenset(slot for each in model.infected for slot in self.network.matching(each))
        if not self.infected:
            hint = "no %init, rule or timeline makes an agent that matches it"
            raise error(Code.UNSUPPORTED, "nobody in this model is ever %infected", hint=hint)
        self.instant = frozenset(slot for slot, _ in self.limit.settle)
        self.state = len(self.network.species) + len(model.tokens)
        self._numbers = {self.network.counters[name]: number for number, name in enumerate(self.names)}

    def check(self, scenario: str | None) -> None:
        with _in_our_name():
            check_entries(self.network, scenario)

    @cached_property
    def reactions(self) -> list[Reaction]:
        """Those that can fire in a large population."""
        return [
            each
            for each in self.network.reactions
            if each.flow != ZERO and (each.instant or self.instant.isdisjoint(each.consumed))
        ]

    def fired(self, reaction: Reaction) -> int:
        """The place in `names` of the rule that fires, or -1 for a hidden stage of a delay."""
        return next((self._numbers[slot] for slot, _ in reaction.changes if slot in self._numbers), -1)


class Formulas:
    """Writes a flow out over the columns of a run, without the guards that only solvers need."""

    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._known: dict[Expr, Expr] = {}

    def __call__(self, flow: Expr) -> Expr:
        return self._variables.live(fold(flow, _unguarded, self._known))


def _unguarded(node: Expr, args: list[Expr]) -> Expr:
    if not isinstance(node, Apply):
        return node
    return args[0] if node.op == "valid" else exact_share(node) or apply(node.op, *args)


def check_declarations(model: RuleModel) -> None:
    for what, span in model.individual:
        hint = "it works on counts of agents; run the model with --method agents"
        raise error(Code.UNSUPPORTED, f"{THEORY} cannot honour {what}", span, hint)
    if not model.infected:
        hint = "add a line such as  %infected: P(x{e}), P(x{i})"
        raise error(
            Code.UNSUPPORTED, f"{THEORY} needs to know who is infected: there is no %infected", None, hint
        )


def _name(rule: Rule) -> str:
    return rule.name or f"line {rule.span.line}"


def _counting(model: RuleModel) -> RuleModel:
    """With a counter for each rule, since reactions that count different things are not merged."""
    rules = tuple(replace(rule, name=_name(rule)) for rule in model.rules)
    counted = {
        _COUNTED: Variable(_COUNTED, total(Fired(_name(each)) for each in rules), rule.span)
        for rule in rules[:1]
    }
    return replace(model, rules=rules, variables={**model.variables, **counted})


@contextmanager
def _in_our_name() -> Iterator[None]:
    """The theory rests on the large-population limit, so it shares the refusals of ode."""
    try:
        yield
    except EpikaError as fault:
        worded = (
            replace(each, message=each.message.replace("the ode method", THEORY))
            for each in fault.diagnostics
        )
        raise EpikaError(*worded) from None
