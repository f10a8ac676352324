"""Kappa's agent types, and the one place where patterns become text.

Every site holds a state, whole numbers too: KaSim miscounts in models that declare a counter.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from epika.backends.kappa.names import Names, state, word
from epika.compiler.compiled import Compiled
from epika.compiler.patterns import Kind, Part, Pattern, Rewrite, Site, Species

_WIDE = 200
"""A site with more numbers than this is given only those that agents can reach."""


@dataclass(frozen=True)
class _Site:
    name: str
    values: Sequence[int]
    default: int
    states: dict[int, str] = field(default_factory=dict)

    def state(self, value: int) -> str:
        return self.states.setdefault(value, f"n{value}" if value >= 0 else f"minus{-value}")

    def declaration(self) -> str:
        """A new agent takes the first state at each site left out."""
        order = sorted(self.states, key=lambda value: (value != self.default, value))
        return f"{self.name}{{{' '.join(self.states[value] for value in order)}}}" if order else self.name


class Agents:
    """Prints patterns whose tests are each for one value, and whose changes are absolute."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        kinds = compiled.model.kinds
        self._words = Names(word, [kind.name for kind in kinds])
        self._names = [self._words.given[kind.name] for kind in kinds]
        self.renamed = self._words.changes("agent")
        self._site_names = [Names(word, [site.name for site in kind.sites]) for kind in kinds]
        self._sites = [self._declared(number, kind) for number, kind in enumerate(kinds)]
        self.tokens: dict[str, str] = {}
        for name in sorted(compiled.model.tokens, key=lambda name: word(name) != name):
            self.tokens[name] = self._words.fresh(name)
        self.renamed += [f"token {name} is called {new}" for name, new in self.tokens.items() if new != name]

    def _declared(self, number: int, kind: Kind) -> list[_Site]:
        self.renamed += self._site_names[number].changes(f"in {kind.name}, site")
        return [self._site(number, place, site) for place, site in enumerate(kind.sites)]

    def _site(self, kind: int, place: int, site: Site) -> _Site:
        values: Sequence[int] = range(site.low, site.high + 1)
        if site.numeric and len(values) > _WIDE:
            species = self._compiled.network.species
            values = sorted({site.default, *(each.values[place] for each in species if each.kind == kind)})
        states = Names(state, site.states)
        self.renamed += states.changes(f"at site {site.name}, state")
        spelled = {value: states.given[name] for value, name in enumerate(site.states)}
        made = _Site(self._site_names[kind].given[site.name], values, site.default, spelled)
        for value in values if site.numeric else ():
            made.state(value)
        return made

    def add_site(self, kind: int, wish: str, states: Sequence[str]) -> int:
        name = self._site_names[kind].fresh(wish)
        self._sites[kind].append(_Site(name, range(len(states)), 0, dict(enumerate(states))))
        return len(self._sites[kind]) - 1

    def add_token(self, wish: str) -> str:
        """Its key in `tokens`, which no name in a model can equal."""
        name = self._words.fresh(wish)
        self.tokens[f"\n{name}"] = name
        return f"\n{name}"

    def values(self, kind: int, site: int) -> Sequence[int]:
        return self._sites[kind][site].values

    def declarations(self) -> list[str]:
        return [
            f"{name}({', '.join(site.declaration() for site in sites)})"
            for name, sites in zip(self._names, self._sites, strict=True)
        ]

    def pattern(self, pattern: Pattern) -> str:
        return self._agent(Part(pattern))

    def species(self, species: Species) -> str:
        return self._spelled(species.kind, ((site, (value,)) for site, value in enumerate(species.values)))

    def edit(self, rewrite: Rewrite) -> str:
        """Without its tokens."""
        matched = [self._agent(part) + "-" * part.removed for part in rewrite.parts]
        return ", ".join([*matched, *(f"{self.species(each)}+" for each in rewrite.created)])

    def _agent(self, part: Part) -> str:
        sites: dict[int, tuple[int | None, ...]] = {test.site: (test.low,) for test in part.pattern.tests}
        for site, value, _ in () if part.removed else part.changes:
            before = sites.get(site, (None,))
            sites[site] = before if before == (value,) else (*before, value)
        return self._spelled(part.pattern.kind, sorted(sites.items()))

    def _spelled(self, kind: int, values: Iterable[tuple[int, Sequence[int | None]]]) -> str:
        written = []
        for number, steps in values:
            site = self._sites[kind][number]
            if site.states:
                states = "/".join("#" if each is None else site.state(each) for each in steps)
                written.append(f"{site.name}{{{states}}}")
        return f"{self._names[kind]}({', '.join(written)})"
