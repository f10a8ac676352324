"""Kappa's agent types, and the one place where patterns become text.

Every site holds a state, whole numbers too: KaSim miscounts in models that declare a counter.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from epika.backends.exports.kappa.bonds import ends
from epika.backends.exports.kappa.names import Names, state, word
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.network import Network
from epika.compiler.ir.patterns import AgentType, Part, Pattern, Rewrite, Site, Test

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
        return " ".join(self.states[value] for value in order)


class Agents:
    """Prints patterns whose tests are each for one value, and whose changes are absolute.

    A hidden site that holds a bond has no states here, and the name of the site that it belongs to.
    """

    def __init__(self, model: RuleModel, network: Callable[[], Network]) -> None:
        self._links, self._network, kinds = model.links, network, model.agent_types
        self._words = Names(word, [kind.name for kind in kinds])
        self._names = [self._words.given[kind.name] for kind in kinds]
        self.renamed = self._words.changes("agent")
        self._site_names = [
            Names(word, [site.name for site in kind.sites if not site.bond]) for kind in kinds
        ]
        self._sites = [self._declared(number, kind) for number, kind in enumerate(kinds)]
        self._partners: dict[tuple[int, int], dict[int, str]] = {}
        for pair in (link.ends for link in model.links if link.ends):
            for own, other in (pair, pair[::-1]):
                partner = f"{self._sites[other.agent_type][other.site].name}.{self._names[other.agent_type]}"
                self._partners.setdefault((own.agent_type, own.site), {})[own.value] = partner
        self.tokens: dict[str, str] = {}
        for name in sorted(model.tokens, key=lambda name: word(name) != name):
            self.tokens[name] = self._words.fresh(name)
        self.renamed += [f"token {name} is called {new}" for name, new in self.tokens.items() if new != name]

    def _declared(self, number: int, kind: AgentType) -> list[_Site]:
        self.renamed += self._site_names[number].changes(f"in {kind.name}, site")
        return [self._site(number, place, site) for place, site in enumerate(kind.sites)]

    def _site(self, kind: int, place: int, site: Site) -> _Site:
        values: Sequence[int] = range(site.low, site.high + 1)
        if site.bond:
            return _Site(self._site_names[kind].given[site.name], values, 0)
        if site.numeric and len(values) > _WIDE:
            species = self._network().species
            values = sorted(
                {site.default, *(each.values[place] for each in species if each.agent_type == kind)}
            )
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
            self._spelled(
                kind,
                {number: site.declaration() for number, site in enumerate(sites)},
                {
                    site: " ".join(each.values())
                    for (own, site), each in self._partners.items()
                    if own == kind
                },
            )
            for kind, sites in enumerate(self._sites)
        ]

    def mixture(self, rewrite: Rewrite) -> str:
        """The agents of a rewrite that only tests, only removes or only creates."""
        return ", ".join(self._agents(rewrite))

    def edit(self, rewrite: Rewrite) -> str:
        """Without its tokens."""
        signs = ["-" * part.removed for part in rewrite.parts] + ["+"] * len(rewrite.created)
        return ", ".join(agent + sign for agent, sign in zip(self._agents(rewrite), signs, strict=True))

    def _agents(self, rewrite: Rewrite) -> list[str]:
        bonds = self._bonds(rewrite)
        written = [self._agent(part, bonds[place]) for place, part in enumerate(rewrite.parts)]
        for place, (kind, values) in enumerate(rewrite.created, len(written)):
            tests = tuple(Test(site, value, value) for site, value in enumerate(values))
            written.append(self._agent(Part(Pattern(kind, tests)), bonds[place]))
        return written

    def _bonds(self, rewrite: Rewrite) -> list[dict[int, str]]:
        """For each place, what stands between the brackets at its hidden sites."""
        before = {
            (place, test.site): self._bond_test(part.pattern.agent_type, test)
            for place, part in enumerate(rewrite.parts)
            for test in part.pattern.tests
            if (part.pattern.agent_type, test.site) in self._partners
        }
        after = dict.fromkeys(rewrite.frees, ".")
        for label, edge in enumerate(rewrite.edges, 1):
            for key in ((place, end.site) for place, end in ends(self._links, edge)):
                (after if edge.action == "make" else before)[key] = str(label)
                if edge.action == "cut":
                    after.setdefault(key, ".")
        bonds: list[dict[int, str]] = [{} for _ in (*rewrite.parts, *rewrite.created)]
        for place, site in before | after:
            old, new = before.get((place, site), "#"), after.get((place, site))
            if new and place >= len(rewrite.parts):
                bonds[place][site] = new
            else:
                bonds[place][site] = f"{old}/{new}" if new and not rewrite.parts[place].removed else old
        return bonds

    def _bond_test(self, kind: int, test: Test) -> str:
        partners = self._partners[kind, test.site]
        return "_" if (test.low, test.high) == (1, len(partners)) else partners.get(test.low, ".")

    def _agent(self, part: Part, bonds: Mapping[int, str]) -> str:
        steps: dict[int, tuple[int | None, ...]] = {test.site: (test.low,) for test in part.pattern.tests}
        for site, value, _ in () if part.removed else part.changes:
            before = steps.get(site, (None,))
            steps[site] = before if before == (value,) else (*before, value)
        sites = self._sites[part.pattern.agent_type]
        states = {
            site: "/".join("#" if each is None else sites[site].state(each) for each in values)
            for site, values in steps.items()
            if sites[site].states
        }
        return self._spelled(part.pattern.agent_type, states, bonds)

    def _spelled(self, kind: int, states: Mapping[int, str], bonds: Mapping[int, str]) -> str:
        written: dict[str, str] = {}
        for number in sorted({*states, *bonds}):
            name = self._sites[kind][number].name
            inside = f"{{{states[number]}}}" if states.get(number) else ""
            written[name] = written.get(name, name) + (f"[{bonds[number]}]" if number in bonds else inside)
        return f"{self._names[kind]}({', '.join(written.values())})"
