"""Picks a member of a pattern at random.

In a large population each look at an agent waits for memory. So a long list's picks are drawn a few turns
ahead, and at each turn the processor is asked for the next thing that each of them will need.
"""

from epika.backends.methods.agents.adjacency import row_of
from epika.backends.methods.agents.pointers import prefetch
from epika.backends.methods.agents.program import SIZE, START, Step
from epika.backends.methods.agents.structs import Small, Vector
from epika.backends.methods.agents.subroutines import inlined, native
from epika.backends.methods.agents.world import World, below, cell, chance, expect

AHEAD = 4
_LONG, _MANY_CELLS = 2048, 200_000
_MOST_NEIGHBOURS = 12


@inlined
def pick(world: World, step: Step) -> int:
    """-1 if there is none. `step.sides` are the links that will be followed from it."""
    members = world.members[step.pattern]
    if len(members) >= _LONG and len(world.cells) >= _MANY_CELLS:
        return _pick_ahead(world, step, members)
    return members[below(world, len(members))] if len(members) else -1


@native
def _pick_ahead(world: World, step: Step, members: Vector[Small]) -> int:
    # A draw is scaled to a length that seldom changes, so that it keeps pointing at the same member.
    ahead, first, last = world.ahead, AHEAD * step.pattern, len(members) - 1
    span = (last | 127) + 1
    while True:
        drawn, index = ahead[first], int(ahead[first] * span)
        for turn in range(first, first + AHEAD - 1):
            ahead[turn] = ahead[turn + 1]
        ahead[first + AHEAD - 1] = chance(world)
        prefetch(members, int(ahead[first + 3] * span))
        expect(world, members[min(int(ahead[first + 2] * span), last)])
        for side in step.sides:
            row = row_of(world, side, members[min(int(ahead[first + 1] * span), last)])
            prefetch(world.ends, world.cells[row + START])
            prefetch(world.ends, world.cells[row + START] + world.cells[row + SIZE] - 1)
            row = row_of(world, side, members[min(int(ahead[first] * span), last)])
            for end in range(min(world.cells[row + SIZE], _MOST_NEIGHBOURS)):
                prefetch(world.cells, cell(world, world.ends[world.cells[row + START] + end].other, 0))
        if drawn > 0.0 and index <= last:  # none has been drawn yet where there is a 0
            return members[index]
