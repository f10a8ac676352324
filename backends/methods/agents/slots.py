"""The numbers that stand for a population in expressions: counts, tokens and a match's own values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from epika.compiler.analysis.dependence import entry_expressions, transfers
from epika.compiler.ir.expr import Amount, Expr, postorder
from epika.compiler.ir.links import Embeddings, Personal, within
from epika.compiler.ir.model import Delay, Events, Fired, Instance, RuleModel, Token
from epika.compiler.ir.patterns import Count
from epika.compiler.ir.timeline import Entry, While


@dataclass(frozen=True)
class Gauge(Expr):
    """A number that the kernel keeps for its own use."""

    purpose: str
    subject: object = None


def _of_instance(instance: Instance) -> Iterator[Expr | None]:
    yield from instance.rate.arguments if isinstance(instance.rate, Delay) else (instance.rate,)
    yield from (instance.chance, instance.times, *instance.rewrite.values)


def _expressions(model: RuleModel, entries: Sequence[Entry]) -> Iterator[Expr | None]:
    for variable in model.variables.values():
        yield from (variable.formula, variable.follows)
    for rule in model.rules:
        yield rule.depth
        for instance in rule.instances:
            yield from _of_instance(instance)
    for init in model.inits:
        yield from (init.aged, *(store.value for store in init.stores))
    for entry in entries:
        yield from (*entry_expressions(entry), Events() if isinstance(entry.trigger, While) else None)
    for transfer in transfers(entries):
        yield from transfer.rewrite.values
    for link in model.links:
        yield link.active
        if link.generator:
            yield from (link.generator.rewire, *(degree for _, degree in link.generator.cases))


class Slots:
    """Ask for every slot before the columns after them are laid out."""

    def __init__(self, model: RuleModel, entries: Sequence[Entry]) -> None:
        self.numbers: dict[Expr, int] = {}
        for name in model.tokens:
            self.of(Token(name))
        for node in postorder(filter(None, _expressions(model, entries)), within):
            if isinstance(node, Count | Embeddings | Events | Personal):
                self.of(node)
            elif isinstance(node, Fired):
                self.of(Fired(node.rule))

    def of(self, node: Expr) -> int:
        return self.numbers.setdefault(node, len(self.numbers))

    def amount(self, node: Expr) -> Expr:
        return Amount((self.of(node),))

    def leaf(self, node: Expr) -> Expr:
        return node if isinstance(node, Fired) or node not in self.numbers else Amount((self.numbers[node],))
