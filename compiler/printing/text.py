"""Prints expressions and reactions in Epika's own syntax."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from epika.compiler.analysis.dependence import rule_expressions
from epika.compiler.expand.labels import count_label, firings_label, quoted
from epika.compiler.ir.complexes import Complex, components_of
from epika.compiler.ir.expr import ZERO, Amount, Apply, EndTime, Expr, Time, Var, apply, fold, leaves
from epika.compiler.ir.model import Events, Fired, RuleModel, Series, Token
from epika.compiler.ir.network import Network, Reaction
from epika.compiler.ir.patterns import Count, Embeddings
from epika.compiler.printing.infix import (
    ARITHMETIC,
    InfixPrinter,
    Notation,
    Precedence,
    Printed,
    Spelling,
    as_fraction,
    infix,
)
from epika.compiler.printing.system import pattern_of, without_guards
from epika.dsl.diagnostics import printable
from epika.dsl.words import RESERVED

_PRIMITIVES: dict[Expr, str] = {Time(): "[T]", EndTime(): "[Tmax]", Events(): "[E]"}


def _number(value: float) -> Printed:
    if math.isnan(value):
        return Printed("0/0", Precedence.PRODUCT)
    if value in (math.pi, 2 * math.pi):
        return Printed("[pi]") if value == math.pi else Printed("2 * [pi]", Precedence.PRODUCT)
    fraction = as_fraction(value)
    text = f"{value:.15g}" if fraction is None else str(fraction)
    if "/" in text:
        return Printed(text, Precedence.PRODUCT)
    return Printed(text, Precedence.SIGN if value < 0 else Precedence.ATOM)


_EPIKA = Notation(
    {
        **ARITHMETIC,
        "or": infix(" || ", Precedence.OR),
        "and": infix(" && ", Precedence.AND),
        "not": Spelling("[not] {0}", Precedence.NOT, (Precedence.ATOM,)),
        "mod": infix(" [mod] ", Precedence.MODULO, Precedence.MODULO, Precedence.SIGN),
        "neg": Spelling("-{0}", Precedence.SIGN, (Precedence.ATOM,)),
        "trunc": Spelling("[int] {0}", Precedence.SIGN, (Precedence.ATOM,)),
        "pow": infix("^", Precedence.POWER, Precedence.ATOM, Precedence.SIGN),
    },
    _number,
)


class TextPrinter(InfixPrinter):
    """Prints expressions in Epika's syntax, without the guards on rates.

    `leaf` spells every leaf that is not a constant, as text that needs no parentheses.
    """

    def __init__(self, leaf: Callable[[Expr], str]) -> None:
        super().__init__(_EPIKA, lambda node: Printed(leaf(node)))
        self._unguarded: dict[Expr, Expr] = {}

    def __call__(self, expression: Expr) -> str:
        return self.number(expression)

    def printed(self, expression: Expr) -> Printed:
        return super().printed(without_guards(expression, self._unguarded))


def split_index(name: str) -> tuple[str, list[str]]:
    """Splits a name such as `v[child,north]` into its stem and the members that index it."""
    family, _, members = name.partition("[")
    if not (family and members.endswith("]")):
        return name, []
    return family, [member.strip() for member in members[:-1].split(",")]


def written(name: str) -> str:
    """Returns a variable's name with the quotes that a model file would need."""
    family, members = split_index(name)
    family = f"'{family}'" if family in (*RESERVED, "inf", "INF") else quoted(family)
    index = ", ".join(each if each.removeprefix("-").isdecimal() else quoted(each) for each in members)
    return f"{family}[{index}]" if members else family


def spelling(model: RuleModel, leaf: Expr) -> str:
    """Returns a leaf of the rule model as a model file would write it."""
    match leaf:
        case Var() | Series():
            return written(leaf.name)
        case Token():
            return f"|{quoted(leaf.name)}|"
        case Count() | Embeddings():
            return f"|{count_label(model, leaf)}|"
        case Fired():
            last = "" if leaf.last is None else f", last={_number(leaf.last).text}"
            return f"fired({firings_label(model, leaf)}{last})"
    return _PRIMITIVES[leaf]


def reaction_lines(network: Network) -> Iterator[str]:
    """Yields a line for each reaction: its rules, the agents that change, and its total rate after `at`."""
    show, counts, known = TextPrinter(partial(_leaf, network)), _counts(network), dict[Expr, Expr]()

    def visit(node: Expr, args: list[Expr]) -> Expr:
        return counts.get(node) or (apply(node.op, *args) if isinstance(node, Apply) else node)

    for reaction in (each for each in network.reactions if each.rate != ZERO):
        shown = replace(reaction, rate=fold(reaction.rate, visit, known)) if counts else reaction
        yield printable(_line(network, shown, show))


def _counts(network: Network) -> dict[Expr, Expr]:
    """Maps each sum over complexes that a rule counts back to its pattern, which is far shorter to read."""
    model = network.model
    if not model.has_bonds:
        return {}
    instances = (each for rule in model.rules for each in rule.instances)
    counts = [count for each in instances for _, count in components_of(each.rewrite)]
    read = leaves(each for rule in model.rules for each in rule_expressions(rule))
    sums = {network.leaf(each): each for each in (*read, *counts) if isinstance(each, Count | Embeddings)}
    single = {ZERO, *(Amount((slot,)) for slot in range(len(network.species)))}
    return {each: count for each, count in sums.items() if each not in single}


def rule_names(reaction: Reaction, quote: str, most: int) -> str:
    """Lists a reaction's rules. If there are more than `most`, it names the first and counts the rest."""
    rules = reaction.rules
    names = list({quote + each.name + quote if each.name else f"line {each.span.line}": 0 for each in rules})
    return ", ".join(names) if len(names) <= most else f"{names[0]} and {len(names) - 1} more"


def _line(network: Network, reaction: Reaction, show: TextPrinter) -> str:
    source = rule_names(reaction, "'", 4)
    names = dict(enumerate(map(quoted, network.model.tokens), len(network.species)))
    changes = ((show.printed(by), names[slot]) for slot, by in reaction.changes if slot in names)
    tokens = ", ".join(f"{_operand(by)} {name}" for by, name in changes)
    change = f"{_side(network, reaction.consumed)} -> {_side(network, reaction.produced)}"
    timing = "at once, with weight" if reaction.instant else "at"
    return f"{source}: {change}{tokens and f' | {tokens}'}  {timing}  {show(reaction.rate)}"


def _operand(printed: Printed) -> str:
    """Puts an expression in parentheses, unless it is a single operand or the negative of one."""
    return printed.text if printed.precedence == Precedence.SIGN else printed.within(Precedence.ATOM)


def _side(network: Network, slots: Iterable[int]) -> str:
    return (" + " if network.model.has_bonds else ", ").join(network.labels[slot] for slot in slots) or "."


def _leaf(network: Network, leaf: Expr) -> str:
    if not isinstance(leaf, Amount):
        return spelling(network.model, leaf)
    if len(leaf.slots) == 1:
        return _slot(network, leaf.slots[0])
    if pattern := pattern_of(network, leaf.slots):
        return spelling(network.model, Count(pattern))
    return f"({' + '.join(_slot(network, slot) for slot in leaf.slots)})"


def _slot(network: Network, slot: int) -> str:
    """Writes the amount in a slot. Bars would count a symmetric complex more than once."""
    if slot < len(network.species) and isinstance(network.species[slot], Complex):
        return f"copies({network.labels[slot]})"
    return "[E]" if slot == network.events else f"|{network.labels[slot]}|"
