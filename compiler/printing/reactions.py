"""A network's reactions, one to a line."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

from epika.compiler.expand.labels import quoted
from epika.compiler.ir.expr import ZERO, Amount, Expr
from epika.compiler.ir.network import Network, Reaction
from epika.compiler.ir.patterns import Count, Pattern, Test
from epika.compiler.printing.text import TextPrinter, spelling
from epika.dsl.diagnostics import printable


def reaction_lines(network: Network) -> Iterator[str]:
    """The rules, the agents that change, and after `at` the firings per unit of time, all matches counted."""
    show = TextPrinter(partial(_leaf, network))
    for reaction in network.reactions:
        if reaction.rate != ZERO:
            yield printable(_line(network, reaction, show))


def rule_names(reaction: Reaction, quote: str, most: int) -> str:
    rules = reaction.rules
    names = list({quote + each.name + quote if each.name else f"line {each.span.line}": 0 for each in rules})
    return ", ".join(names) if len(names) <= most else f"{names[0]} and {len(names) - 1} more"


def _line(network: Network, reaction: Reaction, show: TextPrinter) -> str:
    source = rule_names(reaction, "'", 4)
    first = len(network.species)
    tokens = ", ".join(
        f"{show.operand(change)} {quoted(network.model.tokens[slot - first])}"
        for slot, change in reaction.changes
        if 0 <= slot - first < len(network.model.tokens)
    )
    change = f"{_side(network, reaction.consumed)} -> {_side(network, reaction.produced)}"
    timing = "at once, with weight" if reaction.instant else "at"
    return f"{source}: {change}{tokens and f' | {tokens}'}  {timing}  {show(reaction.rate)}"


def _side(network: Network, slots: Iterable[int]) -> str:
    return ", ".join(network.labels[slot] for slot in slots) or "."


def _leaf(network: Network, leaf: Expr) -> str:
    if not isinstance(leaf, Amount):
        return spelling(network.model, leaf)
    if len(leaf.slots) == 1:
        [slot] = leaf.slots
        return "[E]" if slot == network.events else f"|{network.labels[slot]}|"
    if pattern := pattern_of(network, leaf.slots):
        return spelling(network.model, Count(pattern))
    return f"({' + '.join(f'|{network.labels[slot]}|' for slot in leaf.slots)})"


def pattern_of(network: Network, slots: tuple[int, ...]) -> Pattern | None:
    """A pattern that matches just these species, if there is one."""
    species = [network.species[slot] for slot in slots]
    sites = network.model.agent_types[species[0].agent_type].sites
    tests = []
    for number, site in enumerate(sites):
        values = {each.values[number] for each in species}
        if len(values) == 1 or (site.numeric and min(values) > site.low):
            tests.append(Test(number, min(values), site.high if len(values) > 1 else min(values)))
    pattern = Pattern(species[0].agent_type, tuple(tests))
    return pattern if tuple(network.matching(pattern)) == slots else None
