"""The stochastic problems, as Epika's models and as plain reactions for the peers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

GROUP_SIZE = 20_000


@dataclass(frozen=True)
class Reaction:
    """Mass action. No species is twice among the reactants."""

    rate: float
    reactants: tuple[str, ...]
    products: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Scheme:
    """Simulators are compared by the number of susceptibles, who are the species that start with S."""

    initial: Mapping[str, int]
    reactions: Sequence[Reaction]
    days: int

    @property
    def susceptible(self) -> list[str]:
        return [name for name in self.initial if name.startswith("S")]


@dataclass(frozen=True)
class Graph:
    """SIR on a random regular graph."""

    size: int = 100_000
    degree: int = 10
    per_edge: float = 0.03
    recovery: float = 0.1
    cases: int = 100
    days: int = 250

    @property
    def text(self) -> str:
        return f"""%agent: P(x{{s i r}})
        %links: knows = random_graph(P(), degree={self.degree})
        P(x{{i}}) -knows- P(x{{s/i}}) @ {self.per_edge}
        P(x{{i/r}}) @ {self.recovery}
        %init: {self.size - self.cases} P(x{{s}})
        %init: {self.cases} P(x{{i}})
        %obs: S |P(x{{s}})|"""


@dataclass(frozen=True)
class Couples:
    """SIS within couples that form and part. Epika and KaSim read the same text."""

    size: int = 100_000
    cases: int = 5000
    days: int = 100

    @property
    def text(self) -> str:
        return f"""%agent: P(x{{s i}}, partner)
        'meet' P(partner[./1]), P(partner[./1]) @ {0.2 / self.size!r}
        'part' P(partner[1/.]), P(partner[1/.]) @ 0.04
        'infect' P(x{{i}}, partner[1]), P(x{{s/i}}, partner[1]) @ 0.25
        'recover' P(x{{i/s}}) @ 0.01
        %init: {self.size - self.cases} P(x{{s}})
        %init: {self.cases} P(x{{i}})
        %obs: S |P(x{{s}})|
        """


Problem = Scheme | Graph | Couples


def sir(size: int, cases: int, days: int = 250) -> Scheme:
    reactions = [Reaction(0.3 / size, ("S", "I"), ("I", "I")), Reaction(0.1, ("I",), ("R",))]
    return Scheme({"S": size - cases, "I": cases, "R": 0}, reactions, days)


def components(size: int, cases: int, largest: int) -> Scheme:
    half_beta, gamma, delta = 0.75 / 2 / size, 0.25, 0.125
    reactions = []
    for j in range(1, largest + 1):
        now = f"C{j}"
        reactions += [
            Reaction(half_beta * j, ("S", now), (f"C{j + 1}",) if j < largest else ()),
            Reaction(half_beta * j, ("S", now), (now, "C1")),
            Reaction(gamma * j, (now,), (f"C{j - 1}",) if j > 1 else ()),
            Reaction(delta * j, (now,), ()),
        ]
    initial = {"S": size - cases, "C1": cases} | {f"C{j}": 0 for j in range(2, largest + 1)}
    return Scheme(initial, reactions, 100)


def _contact(i: int, j: int) -> float:
    return 0.1 / (1 + abs(i - j))


def ages(groups: int) -> Scheme:
    initial: dict[str, int] = {}
    reactions = [
        Reaction(_contact(i, j) / GROUP_SIZE, (f"S{i}", f"I{j}"), (f"E{i}", f"I{j}"))
        for i, j in product(range(groups), repeat=2)
    ]
    for i in range(groups):
        initial |= {f"S{i}": GROUP_SIZE - 10, f"E{i}": 0, f"I{i}": 10, f"R{i}": 0}
        reactions += [Reaction(0.2, (f"E{i}",), (f"I{i}",)), Reaction(1 / 7, (f"I{i}",), (f"R{i}",))]
    return Scheme(initial, reactions, 250)


def _members(groups: int) -> str:
    return " ".join(f"g{i}" for i in range(groups))


def age_declarations(groups: int) -> str:
    contacts = " ".join(repr(_contact(i, j)) for i, j in product(range(groups), repeat=2))
    return f"%set: age {{{_members(groups)}}}\n%table: contacts[age, age] {{{contacts}}}\n"


SEIR_COURSE = """
P(x{e/i}) @ 0.2
P(x{i/r}) @ 1/7
%obs: S |P(x{s})|
%obs: I |P(x{i})|
%obs: R |P(x{r})|
"""


def ages_with_sets(groups: int, size: int = GROUP_SIZE) -> str:
    return f"""{age_declarations(groups)}
%agent: P(x{{s e i r}}, a: age)
P(x{{s/e}}, a{{=u}}), P(x{{i}}, a{{=v}}) @ contacts[u, v] / {size}
%init: {size - 10} P(x{{s}}, a{{=u}})
%init: 10 P(x{{i}}, a{{=u}})
{SEIR_COURSE}"""


def ages_in_plain_kappa(groups: int) -> str:
    lines = [f"%agent: P(x{{s e i r}}, a{{{_members(groups)}}})"]
    for i, j in product(range(groups), repeat=2):
        lines.append(f"P(x{{s/e}}, a{{g{i}}}), P(x{{i}}, a{{g{j}}}) @ {_contact(i, j) / GROUP_SIZE!r}")
    for i in range(groups):
        lines += [f"%init: {GROUP_SIZE - 10} P(x{{s}}, a{{g{i}}})", f"%init: 10 P(x{{i}}, a{{g{i}}})"]
    return "\n".join(lines) + SEIR_COURSE
