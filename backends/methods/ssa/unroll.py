"""One event of a small model as straight-line code. The scalar and lane kernels share it."""

import re
from dataclasses import dataclass

from epika.backends.jit.codegen import Lines, literal
from epika.backends.methods.ssa import direct
from epika.backends.runtime.batch import Dynamics
from epika.compiler.ir.expr import ZERO, Amount, Coefficient, Expr, apply, total

_WHOLE = re.compile(r"\(?-?\d{1,9}\.0\)?")


@dataclass(frozen=True)
class Event:
    columns: tuple[int, ...]
    """The columns of a run that it reads: the state, then coefficients."""
    inputs: tuple[tuple[str, int], ...]
    outputs: tuple[tuple[str, int], ...]
    """Local names, and their fields in the work array."""
    draw: tuple[str, ...]
    """Sets `arrival`, `target` in [0, total rate), whether to `go`, and else why it has `stalled`."""
    fire: tuple[str, ...]
    """Applies the channel in whose stretch `target` lies, if `fires` is 1."""


def unroll(dynamics: Dynamics) -> Event:
    fields = {column: column for column in range(dynamics.slots)}

    def leaf(node: Expr) -> str:
        if isinstance(node, Amount):
            return " + ".join(f"x{slot}" for slot in node.slots)
        assert isinstance(node, Coefficient)
        return f"x{fields.setdefault(node.column, len(fields))}"

    code = Lines(leaf)
    urgent = total(channel.rate for channel in dynamics.channels if channel.instant)
    sums: list[Expr] = [ZERO]
    for channel in dynamics.channels:
        sums.append(sums[-1] + (channel.rate if channel.instant else apply("if", urgent, 0, channel.rate)))
    ends = [code.name(each) for each in sums]
    changes = [{slot: code.name(change) for slot, change in each.changes} for each in dynamics.channels]
    flips = [f"({code.name(each)} + truth{number} == 1.0)" for number, each in enumerate(dynamics.watches)]
    waiting = None if urgent == ZERO else code.name(urgent)
    draw = (*code.lines, *_draw(ends[-1], waiting, flips))

    changed = sorted({slot for each in changes for slot in each})
    fire = [f"before{number} = pick(target < {end}, 1.0, 0.0)" for number, end in enumerate(ends[1:-1])]
    fire.append(f"before{max(len(changes) - 1, 0)} = fires")
    for slot in changed:
        fire.append(f"new{slot} = x{slot} + {_change([each.get(slot, '0.0') for each in changes])}")
    fire += [f"x{slot} = new{slot}" for slot in changed]
    values = direct.FIELDS + len(flips)
    kept = [("time", direct.TIME)] + ([("chain", direct.CHAIN)] if waiting else [])
    inputs = [*kept, ("limit", direct.LIMIT), ("allowance", direct.ALLOWANCE)]
    inputs += [(f"truth{number}", direct.FIELDS + number) for number in range(len(flips))]
    inputs += [(f"x{field}", values + field) for field in fields.values()]
    outputs = [*kept, *((f"x{slot}", values + slot) for slot in changed)]
    return Event(tuple(fields), tuple(inputs), tuple(outputs), draw, tuple(fire))


def _draw(rate: str, urgent: str | None, flips: list[str]) -> list[str]:
    lines = [
        f"target *= {rate}",
        f"arrival = stalled = pick({rate} < math.inf, time + wait / {rate}, math.nan)",
        "go = arrival < limit",
    ]
    if urgent:
        lines += [
            f"urgent = {urgent} > 0.0",
            "arrival, stalled = pick(urgent, time, arrival), pick(urgent, IS_ENDLESS, stalled)",
            "chain = pick(urgent, chain + 1.0, 0.0)",
            "go = (go & ~urgent) | (urgent & (chain < allowance))",
        ]
    if flips:
        lines += [
            f"flipped = {' | '.join(flips)}",
            "go, stalled = go & ~flipped, pick(flipped, HAS_FLIPPED, stalled)",
        ]
    return lines


def _change(changes: list[str]) -> str:
    """The chosen channel's change, given that `before{k}` is 1 if that channel is k or an earlier one."""
    if all(_WHOLE.fullmatch(change) for change in changes):
        # Sums of whole numbers are exact, and have a shorter latency than a chain of selections.
        amounts = [float(change.strip("()")) for change in changes]
        steps = [this - following for this, following in zip(amounts, [*amounts[1:], 0.0], strict=True)]
        terms = [f"before{number} * {literal(step)}" for number, step in enumerate(steps) if step] or ["0.0"]
        return f"{terms[-1]} + ({' + '.join(terms[:-1])})" if terms[1:] else terms[0]
    code = following = "0.0"
    for number, change in reversed(list(enumerate(changes))):
        if change != following:
            code = f"pick(before{number} != 0.0, {change}, {code})"
        following = change
    return code
