"""Finding the species that match a pattern, without trying them all."""

from collections import defaultdict
from collections.abc import Iterable

from epika.compiler.patterns import Pattern, Species


class SpeciesIndex:
    """Species numbered in the order added."""

    def __init__(self, species: Iterable[Species] = ()) -> None:
        self.species: list[Species] = []
        self.numbers: dict[Species, int] = {}
        self._of_kind: dict[int, list[int]] = defaultdict(list)
        self._with_value: dict[tuple[int, int, int], list[int]] = defaultdict(list)
        for each in species:
            self.add(each)

    def add(self, species: Species) -> int:
        if species not in self.numbers:
            number = self.numbers[species] = len(self.species)
            self.species.append(species)
            self._of_kind[species.kind].append(number)
            for site, value in enumerate(species.values):
                self._with_value[species.kind, site, value].append(number)
        return self.numbers[species]

    def matching(self, pattern: Pattern) -> list[int]:
        shortest = self._of_kind[pattern.kind]
        for site, low, high in pattern.tests:
            if low == high:
                shortest = min(shortest, self._with_value[pattern.kind, site, low], key=len)
        return [number for number in shortest if pattern.matches(self.species[number])]
