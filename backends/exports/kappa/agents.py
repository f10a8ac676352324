"""Kappa's agent signatures and bonds. This is the one place where patterns become text.

Every site holds an internal state, even one with whole numbers: KaSim miscounts in models with a counter.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from epika.backends.exports.kappa.syntax import identifier, state_name
from epika.backends.exports.names import Namespace
from epika.compiler.analysis.dependence import transfers
from epika.compiler.compiled import Compiled
from epika.compiler.ir.links import BondEnd, Link
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.network import Network
from epika.compiler.ir.patterns import AgentType, Edge, Part, Pattern, Rewrite, Site, Species, Test
from epika.compiler.ir.timeline import Action, Entry, Transfer

Partner = tuple[int, bool, BondEnd]
"""A link's number, whether the agent in question is its first end, and the other end."""
_WIDE = 200
"""A site whose range has more numbers than this gets states only for those that agents can reach."""


@dataclass(frozen=True)
class _Site:
    name: str
    values: Sequence[int]
    default: int
    states: dict[int, str] = field(default_factory=dict)

    def state(self, value: int) -> str:
        return self.states.setdefault(value, f"n{value}" if value >= 0 else f"minus{-value}")

    def declaration(self) -> str:
        """Lists the states with the default first, since KaSim gives a new agent the first."""
        order = sorted(self.states, key=lambda value: (value != self.default, value))
        return " ".join(self.states[value] for value in order)


class Agents:
    """Declares the agents and tokens, and prints ground patterns: those that test and set single values.

    The compiler keeps a site's bond in a second, hidden site. Here the two are printed as one.
    """

    def __init__(self, model: RuleModel, network: Callable[[], Network]) -> None:
        self._links, self._network, kinds = model.links, network, model.agent_types
        self._identifiers = Namespace(identifier, [kind.name for kind in kinds])
        self._names = [self._identifiers.given[kind.name] for kind in kinds]
        self.renamed = self._identifiers.changes("agent")
        self._site_names = [
            Namespace(identifier, [site.name for site in kind.sites if not site.bond]) for kind in kinds
        ]
        self._sites: list[list[_Site]] = []
        for number, kind in enumerate(kinds):
            self.renamed += self._site_names[number].changes(f"in {kind.name}, site")
            self._sites.append([self._site(number, place, site) for place, site in enumerate(kind.sites)])
        self.partners: dict[tuple[int, int], dict[int, Partner]] = {}
        """For each agent type and site that can be bound, the partner that each of its values stands for."""
        for number, pair in ((number, link.ends) for number, link in enumerate(model.links) if link.ends):
            for own, other in (pair, pair[::-1]):
                self.partners.setdefault(own[:2], {})[own.value] = number, own == pair[0], other
        self._added: list[str] = []
        self.tokens: dict[str, str] = {}
        for name in sorted(model.tokens, key=lambda name: identifier(name) != name):
            self.tokens[name] = self._identifiers.fresh(name)
        self.renamed += [f"token {name} is called {new}" for name, new in self.tokens.items() if new != name]

    def _site(self, kind: int, place: int, site: Site) -> _Site:
        values: Sequence[int] = range(site.low, site.high + 1)
        if site.bond:
            return _Site(self._site_names[kind].given[site.name], values, 0)
        if site.numeric and len(values) > _WIDE:
            species = self._network().agents()
            values = sorted(
                {site.default, *(each.values[place] for each in species if each.agent_type == kind)}
            )
        states = Namespace(state_name, site.states)
        self.renamed += states.changes(f"at site {site.name}, state")
        spelled = {value: states.given[name] for value, name in enumerate(site.states)}
        made = _Site(self._site_names[kind].given[site.name], values, site.default, spelled)
        for value in values if site.numeric else ():
            made.state(value)
        return made

    def add_site(self, kind: int, name: str, states: Sequence[str]) -> int:
        """Adds a site to an agent type, and returns its index. The first state is the default."""
        name = self._site_names[kind].fresh(name)
        self._sites[kind].append(_Site(name, range(len(states)), 0, dict(enumerate(states))))
        return len(self._sites[kind]) - 1

    def add_agent(self, name: str, sites: str) -> str:
        """Adds an agent type that is no part of the model, and returns the name that it gets."""
        name = self._identifiers.fresh(name)
        self._added.append(f"%agent: {name}({sites})")
        return name

    def add_token(self, name: str) -> str:
        """Adds a token, and returns its key in `tokens`, which no name in a model can equal."""
        name = self._identifiers.fresh(name)
        self.tokens[f"\n{name}"] = name
        return f"\n{name}"

    def values(self, kind: int, site: int) -> Sequence[int]:
        return self._sites[kind][site].values

    def declarations(self) -> list[str]:
        """Returns the `%agent` and `%token` lines."""
        lines = []
        for kind, sites in enumerate(self._sites):
            states = {number: site.declaration() for number, site in enumerate(sites)}
            own = {site: each.values() for (owner, site), each in self.partners.items() if owner == kind}
            bonds = {site: " ".join(map(self._partner, each)) for site, each in own.items()}
            lines.append(f"%agent: {self._spelled(kind, states, bonds)}")
        return lines + self._added + [f"%token: {each}" for each in self.tokens.values()]

    def _partner(self, partner: Partner) -> str:
        kind, site, _ = partner[-1]
        return f"{self._sites[kind][site].name}.{self._names[kind]}"

    def mixture(self, rewrite: Rewrite) -> str:
        """Prints the agents of a rewrite that only tests, only removes or only creates."""
        return ", ".join(self._agents(rewrite))

    def edit(self, rewrite: Rewrite) -> str:
        """Prints the agents of a rewrite in edit notation."""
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
        """Returns, for each agent of a rewrite, the link state to print at each of its sites."""
        before = {
            (place, test.site): self._bond_test(part.pattern.agent_type, test)
            for place, part in enumerate(rewrite.parts)
            for test in part.pattern.tests
            if (part.pattern.agent_type, test.site) in self.partners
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
        partners = self.partners[kind, test.site]
        if test.low not in partners:
            return "."
        return "_" if (test.low, test.high) == (1, len(partners)) else self._partner(partners[test.low])

    def _agent(self, part: Part, bonds: Mapping[int, str]) -> str:
        steps: dict[int, tuple[int | None, ...]] = {test.site: (test.low,) for test in part.pattern.tests}
        for site, value, *_ in () if part.removed else part.changes:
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


def ends(links: Sequence[Link], edge: Edge) -> Iterator[tuple[int, BondEnd]]:
    """Returns both ends of a bond: the agent's position in the rewrite, and the site that holds the bond."""
    return zip((edge.first, edge.second), links[edge.links[0]].ends or (), strict=True)


def tested(edges: Iterable[Edge]) -> tuple[Edge, ...]:
    """Returns the bonds that a match must have, which are all but those that the rewrite makes."""
    return tuple(edge._replace(action="test") for edge in edges if edge.action != "make")


def bond_tests(kinds: Sequence[AgentType], pattern: Pattern) -> list[Test]:
    bonds = {number for number, site in enumerate(kinds[pattern.agent_type].sites) if site.bond}
    return [test for test in pattern.tests if test.site in bonds]


def made_bonds(model: RuleModel, entries: Sequence[Entry]) -> Iterator[Edge]:
    """Yields the bonds that rules, `%init` lines and the given entries make."""
    rewrites = [each.rewrite for rule in model.rules for each in rule.instances]
    rewrites += (each.rewrite for each in transfers(entries))
    makers = [each.edges for each in rewrites] + [init.edges for init in model.inits]
    return (edge for edges in makers for edge in edges if edge.action == "make")


def unmade_bonds(model: RuleModel) -> Iterator[Rewrite]:
    """Yields a bonded pair of new agents for each kind of bond that no rule or `%init` makes."""
    made = {edge.links[0] for edge in made_bonds(model, ())}
    for number in (number for number in range(len(model.links)) if number not in made):
        kinds = [end.agent_type for end in model.links[number].ends or ()]
        pair = tuple(
            Species(kind, tuple(site.default for site in model.agent_types[kind].sites)) for kind in kinds
        )
        yield Rewrite(created=pair, edges=(Edge(0, 1, (number,), "make"),))


def network_without_bonds(compiled: Compiled) -> Network:
    """Returns the reaction network as if every test of a bond held.

    It has every combination of internal states that the model can reach, and possibly more.
    """
    model = compiled.model
    if not model.links:
        return compiled.network

    def action(each: Action) -> Action:
        return replace(each, rewrite=_unbonded(model, each.rewrite)) if isinstance(each, Transfer) else each

    rules = tuple(
        replace(
            rule, instances=tuple(replace(i, rewrite=_unbonded(model, i.rewrite)) for i in rule.instances)
        )
        for rule in model.rules
    )
    entries = tuple(replace(each, actions=tuple(map(action, each.actions))) for each in model.entries)
    return Compiled(replace(model, rules=rules, entries=entries, individual=())).network


def _unbonded(model: RuleModel, rewrite: Rewrite) -> Rewrite:
    def pattern(each: Pattern) -> Pattern:
        bonds = bond_tests(model.agent_types, each)
        return each._replace(tests=tuple(test for test in each.tests if test not in bonds))

    parts = tuple(part._replace(pattern=pattern(part.pattern)) for part in rewrite.parts)
    return Rewrite(parts, rewrite.created, rewrite.tokens)
