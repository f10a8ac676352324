"""A model's network with each rule's reactions kept apart, and their flows as plain formulas."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

from epika.compiler.compiled import Compiled
from epika.compiler.expand import check_entries
from epika.compiler.expand.totals import exact_share
from epika.compiler.ir.expr import ZERO, Apply, Expr, apply, fold, total
from epika.compiler.ir.model import Fired, Rule, RuleModel, Variable
from epika.compiler.ir.network import Reaction
from epika.compiler.lower.variables import Variables
from epika.dsl.diagnostics import Code, EpikaError, error

THEORY = "early-outbreak theory"
_COUNTED = "\0firings"


class Flows:
    """Species and tokens have the slots that they have in the model's own network."""

    def __init__(self, model: RuleModel) -> None:
        check_declarations(model)
        rules = tuple(_named(model.rules))
        self.names = tuple(dict.fromkeys(str(rule.name) for rule in rules))
        compiled = Compiled(_counting(model, rules, self.names))
        with _in_our_name():
            self.network, self.mean_field = compiled.network, compiled.mean_field
        self.infected = frozenset(slot for each in model.infected for slot in self.network.matching(each))
        if not self.infected:
            hint = "no %init, rule or timeline makes an agent that matches it"
            raise error(Code.UNSUPPORTED, "nobody in this model is ever %infected", hint=hint)
        self.instant = frozenset(slot for slot, _ in self.mean_field.settle)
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
    for what, span in sorted(model.individual, key=lambda each: each[0] not in ("a link", "a bond")):
        hint = "it takes counts of agents, or a %clock without links; run the model with --method agents"
        raise error(Code.UNSUPPORTED, f"{THEORY} cannot honour {what}", span, hint)
    if not model.infected:
        hint = "add a line such as  %infected: P(x{e}), P(x{i})"
        raise error(
            Code.UNSUPPORTED, f"{THEORY} needs to know who is infected: there is no %infected", None, hint
        )


class _Unnamed(Rule):
    """It has a name only so that it can be counted."""

    @property
    def title(self) -> str:
        return Rule(None, self.timing, (), self.span).title


def _named(rules: Iterable[Rule]) -> Iterator[Rule]:
    """The second rule of a line, such as the way back of `<->`, is "line 12 (2)"."""
    seen: Counter[int] = Counter()
    for rule in rules:
        if rule.name:
            yield rule
            continue
        seen[line := rule.span.line] += 1
        name = f"line {line}" + (f" ({seen[line]})" if seen[line] > 1 else "")
        yield _Unnamed(name, rule.timing, rule.instances, rule.span)


def _counting(model: RuleModel, rules: tuple[Rule, ...], names: Iterable[str]) -> RuleModel:
    """With a counter for each rule, since reactions that count different things are not merged."""
    counted = Variable(_COUNTED, total(map(Fired, names)), model.agent_types[0].span)
    return replace(model, rules=rules, variables={**model.variables, _COUNTED: counted})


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
