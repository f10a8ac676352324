"""Finds what the expressions of a model depend on, through its variables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

from epika.compiler.ir.expr import ZERO, Apply, Const, Expr, Var, arguments_of, postorder
from epika.compiler.ir.model import Delay, Rule, RuleModel
from epika.compiler.ir.timeline import Assign, At, Entry, Every, Sample, SetToken, Transfer, While, Window


def below(model: RuleModel, node: Expr) -> Sequence[Expr]:
    """Returns a node's arguments, or the formula that a variable stands for during a run."""
    if isinstance(node, Var):
        variable = model.variables[node.name]
        return (variable.formula if variable.follows is None else variable.follows,)
    return arguments_of(node)


def dependents(
    roots: Iterable[Expr], is_source: Callable[[Expr], bool], children: Callable[[Expr], Sequence[Expr]]
) -> set[Expr]:
    """Returns the nodes under the roots that pass a test, or that depend on one which does."""
    found: set[Expr] = set()
    for node in postorder(roots, children):
        if is_source(node) or not found.isdisjoint(children(node)):
            found.add(node)
    return found


def reached(model: RuleModel, roots: Iterable[Expr]) -> Iterator[Expr]:
    """Yields every leaf that the roots depend on, variables included."""
    return (node for node in postorder(roots, lambda node: below(model, node)) if not isinstance(node, Apply))


def variables_in(model: RuleModel, roots: Iterable[Expr]) -> frozenset[str]:
    return frozenset(node.name for node in reached(model, roots) if isinstance(node, Var))


def is_steady(model: RuleModel, roots: Iterable[Expr]) -> bool:
    """Tests whether nothing but an assignment can change the values of the roots."""
    return all(isinstance(node, Const | Var) for node in reached(model, roots))


def time_variables(model: RuleModel) -> frozenset[str]:
    """Returns the variables that stand alone as the time of a timeline entry, as in `at start`."""
    times: list[Expr] = []
    for entry in model.entries:
        match entry.trigger:
            case At(time):
                times.append(time)
            case Window(first, last) | Every(_, first, last):
                times += first, last
    return frozenset(each.name for each in times if isinstance(each, Var))


def assignments(entries: Iterable[Entry]) -> list[Assign]:
    return [action for entry in entries for action in entry.actions if isinstance(action, Assign)]


def transfers(entries: Iterable[Entry]) -> list[Transfer]:
    return [action for entry in entries for action in entry.actions if isinstance(action, Transfer)]


def samples(model: RuleModel, entries: Iterable[Entry]) -> list[Sample]:
    """Lists the random draws of the initial amounts and of some entries."""
    acted = (action for entry in entries for action in entry.actions if isinstance(action, Sample))
    return [*(each for init in model.inits for each in init.samples), *acted]


def rule_expressions(rule: Rule) -> Iterator[Expr]:
    for instance in rule.instances:
        yield from instance.rate.arguments if isinstance(instance.rate, Delay) else (instance.rate,)
        yield from [instance.unary.rate] if instance.unary else ()
        yield from (change for _, change in instance.rewrite.tokens)
        yield from instance.rewrite.weights


def entry_expressions(entry: Entry) -> Iterator[Expr]:
    yield from (field for field in vars(entry.trigger).values() if isinstance(field, Expr))
    yield entry.guard
    for action in entry.actions:
        if isinstance(action, Sample):
            yield from action.inputs
        elif isinstance(action, Assign | SetToken):
            yield action.value
        elif isinstance(action, Transfer):
            yield action.amount
            yield from (change for _, change in action.rewrite.tokens)
            yield from action.rewrite.weights


def is_idempotent(model: RuleModel, entry: Entry) -> bool:
    """Tests whether this is a `While` entry that changes nothing by firing again, and so needs no events."""
    trigger = entry.trigger
    if not isinstance(trigger, While) or not isinstance(trigger.repeat, Const) or trigger.repeat == ZERO:
        return False
    values = [each.value for each in assignments([entry]) if each.operator == "="]
    if len(values) < len(entry.actions) or not is_steady(model, values):
        return False
    used = variables_in(model, values)
    return not used or used.isdisjoint(each.variable for each in assignments(model.entries))


def acts_on_events(model: RuleModel, entry: Entry) -> bool:
    return isinstance(entry.trigger, While) and not is_idempotent(model, entry)
