"""The combinations of site values, numbered as a run meets them. So no model has too many to list."""

from epika.backends.methods.agents.program import REMOVAL, SPECIES
from epika.backends.methods.agents.subroutines import inlined, native
from epika.backends.methods.agents.world import Move, World, cell

_MIX = 0x2545F4914F6CDD1D


@inlined
def site_of(world: World, species: int, site: int) -> int:
    return world.species[species * (world.model.sites + 1) + 1 + site]


@inlined
def kind_of(world: World, species: int) -> int:
    return site_of(world, species, -1) - 1


@inlined
def fits(world: World, species: int, number: int) -> bool:
    pattern = world.model.patterns[number]
    result = kind_of(world, species) == pattern.kind
    for test in pattern.tests:
        value = site_of(world, species, test.site)
        result &= (test.low <= value) & (value <= test.high)
    return result


@inlined
def matches(world: World, agent: int, pattern: int) -> bool:
    return fits(world, world.cells[cell(world, agent, SPECIES)], pattern)


@inlined
def move_of(world: World, species: int, edit: int) -> Move:
    """It is good until the next call."""
    key = (edit + 1) << 32 | species
    index = (key * _MIX) >> 33 & (len(world.moves) - 1)
    while world.moves[index].key != key:
        if world.moves[index].key == 0:
            return _new_move(world, species, edit, index)
        index = (index + 1) & (len(world.moves) - 1)
    return world.moves[index]


@native
def _new_move(world: World, old: int, edit: int, index: int) -> Move:
    key = (edit + 1) << 32 | old
    world.known_moves += 1
    if 2 * world.known_moves > len(world.moves):
        # They can all be worked out again, so a full table is simply begun afresh.
        world.moves.resize(min(4 * len(world.moves), 1 << 20))
        for each in world.moves:
            each.key = 0
        world.diffs.clear()
        world.known_moves, index = 1, (key * _MIX) >> 33 & (len(world.moves) - 1)
    move, new = world.moves[index], _edited(world, old, edit)
    move.key, move.species, move.start = key, new, len(world.diffs)
    for having, lacking in ((old, new), (new, old)):
        move.middle = len(world.diffs)
        if having:
            for pattern in world.model.kinds[kind_of(world, having)]:
                if fits(world, having, pattern) and not fits(world, lacking, pattern):
                    world.diffs.append(pattern)
    move.end = len(world.diffs)
    return move


@native
def _edited(world: World, old: int, number: int) -> int:
    edit, table, width = world.model.edits[number], world.species, world.model.sites + 1
    if edit.kind == REMOVAL:
        return 0
    new = len(table) // width
    for offset in range(width):
        table.append(table[old * width + offset])
    if edit.kind >= 0:
        table[new * width] = edit.kind + 1
    for change in edit.changes:
        table[new * width + 1 + change.site] = change.value + change.relative * site_of(
            world, old, change.site
        )
    if 2 * new >= len(world.lookup):
        world.lookup.resize(max(64, 4 * len(world.lookup)))
        for index in range(len(world.lookup)):
            world.lookup[index] = 0
        for species in range(1, new):
            _interned(world, species)
    known = _interned(world, new)
    if known != new:
        table.resize(new * width)
    return known


@native
def _interned(world: World, species: int) -> int:
    """The first species with the same values."""
    table, width, mixed = world.species, world.model.sites + 1, 0
    for offset in range(width):
        mixed = (mixed ^ mixed >> 29 ^ table[species * width + offset]) * _MIX
    index = mixed >> 33
    while True:
        index = (index + 1) & (len(world.lookup) - 1)
        if world.lookup[index] == 0:
            world.lookup[index] = species
        same = True
        for offset in range(width):
            same &= table[world.lookup[index] * width + offset] == table[species * width + offset]
        if same:
            return world.lookup[index]
