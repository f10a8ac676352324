"""Equations and reactions set for a paper. They need the package amsmath."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from epika.compiler.ir.expr import ZERO, Amount
from epika.compiler.ir.network import Network
from epika.compiler.printing.latex_names import latex_name, latex_text
from epika.compiler.printing.reactions import rule_names
from epika.compiler.printing.system import System, readings
from epika.compiler.printing.typeset import Piece, Typesetter, unsigned

__all__ = ["equations_latex", "latex_name", "reactions_latex"]

_LINE = 60  # signs and letters, which come to about the width of a page
_RATE_COLUMN = 24


def equations_latex(system: System) -> str:
    """Gains come before losses."""
    setter = Typesetter(system)
    rows: list[str] = []
    for state, terms in system.equations.items():
        signed = [
            setter.term(setter(flow), outward) for outward, flow in sorted(terms, key=lambda t: t.outward)
        ]
        rows += _rows(rf"\frac{{\mathrm{{d}}{setter(state).text}}}{{\mathrm{{d}}t}} &= ", signed)
    return _block([*rows, *_definitions(system, setter)])


def reactions_latex(network: Network) -> str:
    """Each reaction's rules, its change, and its firings per unit of time."""
    reactions = [each for each in network.reactions if each.rate != ZERO]
    slots = range(len(network.species), len(network.species) + len(network.model.tokens))
    tokens = [[(slot, by) for slot, by in each.changes if slot in slots] for each in reactions]
    written = [*(each.rate for each in reactions), *(by for changes in tokens for _, by in changes)]
    system, read = readings(network, written)
    setter, reading = Typesetter(system), dict(zip(written, read, strict=True))

    def side(slots: Iterable[int]) -> str:
        return " + ".join(setter(Amount((slot,))).text for slot in slots) or r"\emptyset"

    rows: list[str] = []
    for reaction, changes in zip(reactions, tokens, strict=True):
        change = rf"{side(reaction.consumed)} &\to {side(reaction.produced)}"
        change += "".join(rf",\ \Delta {side([slot])} = {setter(reading[by]).text}" for slot, by in changes)
        start = rf"&{latex_text(rule_names(reaction, '', 1))} & {change} && "
        start += r"\text{at once, with weight } " * reaction.instant
        rows += _rows(start, _terms(setter(reading[reaction.rate])), r"&&&&&\quad", _RATE_COLUMN)
    blocks = [_block(each) for each in (rows, list(_definitions(system, setter))) if each]
    if len(blocks) < 2:
        return _block(rows)
    return "\\begin{gathered}\n" + " \\\\[2ex]\n".join(blocks) + "\n\\end{gathered}"


def _definitions(system: System, setter: Typesetter) -> Iterator[str]:
    named = [(setter(leaf).text, setter(formula)) for leaf, formula in system.definitions.items()]
    for name, piece in (*named, *setter.asides):
        yield from _rows(f"{name} &= ", _terms(piece))


def _terms(piece: Piece) -> Sequence[Piece]:
    return piece.terms or (piece,)


def _rows(start: str, terms: Sequence[Piece], onward: str = r"&\quad", room: int = _LINE) -> Iterator[str]:
    row, used = start + (unsigned(terms[0].text) if terms else "0"), sum(each.width for each in terms[:1])
    for term in terms[1:]:
        if used + term.width > room:
            yield row
            row, used = onward + " {}", 0
        row, used = f"{row} {term.text}", used + term.width + 1
    yield row


def _block(rows: Iterable[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"
