"""Makes the text of a model in Kappa's notation from a seed, with or without bonds.

Only a family's own rules make bonds, so the complexes are finitely many. No instant rule undoes another.
"""

import random
import re
from fractions import Fraction
from typing import NamedTuple

from differential.generator import MEDIUM, SMALL

_STATES = "abc"


class Family(NamedTuple):
    """In a pattern, `*` stands where an agent's state may be tested or changed."""

    sites: dict[str, str]  # those that can be bound, for each agent type
    complexes: tuple[str, ...]  # between them, they have every kind of bond
    joining: tuple[str, ...]  # rules that join two complexes
    closing: tuple[str, ...] = ()  # rules for one complex. With `@`, the pattern leaves that to a unary rate.
    parts: tuple[str, ...] = ()  # more connected patterns


FAMILIES = {
    "no bonds": Family({"A": "", "B": ""}, (), ()),
    "couples": Family({"A": "p"}, ("A(p[1]*), A(p[1]*)",), ("A(p[./1]*), A(p[./1]*)",)),
    "two kinds of partner": Family(
        {"A": "p", "B": "p"},
        ("A(p[1]*), A(p[1]*)", "A(p[1]*), B(p[1]*)"),
        ("A(p[./1]*), A(p[./1]*)", "A(p[./1]*), B(p[./1]*)"),
    ),
    "households": Family(
        {"A": "p", "B": "mn"},
        ("A(p[1]*), B(m[1], n[2]*), A(p[2]*)",),
        ("A(p[./1]*), B(m[./1]*)", "A(p[./1]*), B(n[./1]*)", "A(p[./1]), B(m[./1], n[./2]), A(p[./2]*)"),
        parts=("A(p[1]*), B(m[1]*)", "A(p[1]*), B(n[1]*)"),
    ),
    "couples with children": Family(
        {"A": "pq", "B": "p"},
        ("B(p[2]*), A(p[1], q[2]*), A(p[1], q[3]*), B(p[3]*)",),
        ("A(p[./1]*), A(p[./1]*)", "A(q[./1]*), B(p[./1]*)"),
        parts=("A(p[1]*), A(p[1]*)", "A(q[1]*), B(p[1]*)", "A(p[1]*), A(p[1], q[2]*), B(p[2]*)"),
    ),
    "rings": Family(
        {"A": "lr"},
        ("A(l[3], r[1]*), A(l[1], r[2]*), A(l[2], r[3]*)", "A(l[2], r[1]*), A(l[1], r[2]*)"),
        ("A(l[.], r[./1]*), A(l[./1], r[.]*)", "A(l[.], r[1]), A(l[1], r[./2]*), A(l[./2], r[.]*)"),
        (
            "A(l[./2], r[1]*), A(l[1], r[./2]*)",
            "A(l[./3], r[1]*), A(l[1], r[2]), A(l[2], r[./3]*)",
            "A(r[./1]*), A(l[./1]*) @",
        ),
        ("A(r[1]*), A(l[1]*)", "A(r[1]*), A(l[1], r[2]*), A(l[2]*)"),
    ),
    "bonds within one agent": Family(
        {"A": "lr"},
        ("A(l[1], r[1]*)", "A(l[2], r[1]*), A(l[1], r[2]*)"),
        ("A(l[.], r[./1]*), A(l[./1], r[.]*)",),
        ("A(l[./1], r[./1]*)", "A(r[./1]*), A(l[./1]*) @"),
        ("A(r[1]*), A(l[1]*)",),
    ),
    "double bonds": Family(
        {"A": "pq"},
        ("A(p[1], q[2]*), A(p[1], q[2]*)",),
        ("A(p[./1], q[.]*), A(p[./1], q[.]*)", "A(p[./1], q[./2]*), A(p[./1], q[./2]*)"),
        ("A(p[1], q[./2]*), A(p[1], q[./2]*)", "A(q[./1]*), A(q[./1]*) @"),
        ("A(p[1]*), A(p[1]*)", "A(q[1]*), A(q[1]*)"),
    ),
}


class TextModel(NamedTuple):
    """It has what the checks need of a `Model`."""

    name: str
    text: str
    observables: tuple[str, ...]
    size: int
    until: Fraction = Fraction(2)
    step: Fraction = Fraction(1)

    @property
    def rows(self):
        return [row * self.step for row in range(self.until // self.step + 1)]

    def files(self):
        return {self.name: self.text}


def random_text(seed, suffix, size=None):
    """The families take turns. A `.ka` model has no pattern that KaSim is known to miscount."""
    return _Generator(seed, suffix, size).model()


def _tidy(text):
    return text.replace("*", "").replace("(, ", "(")


def _agents(pattern):
    return re.findall(r"[AB]\([^)]*\)", pattern)


class _Generator(random.Random):
    def __init__(self, seed, suffix, size):
        super().__init__(f"{seed}{suffix}")
        self.suffix, self.is_kappa = suffix, suffix == ".ka"
        self.family = list(FAMILIES.values())[seed % len(FAMILIES)]
        self.connected = self.family.complexes + self.family.parts
        # No multiple of these falls on a row. Only the first two ever meet, and in an .epi file alone.
        self.times = [0.375, 0.6875 if self.is_kappa else 0.75, 0.875]
        usual = self.choice([SMALL, MEDIUM])
        self.size = size or usual

    def chance(self, probability):
        return self.random() < probability

    def number(self, low, high):
        return round(self.uniform(low, high), 2)

    def amount(self, low, high):
        return round(self.uniform(low, high) * self.size, 2)

    def model(self):
        family = self.family
        agents = [
            f"%agent: {kind}({', '.join([*sites, 'x{a b c}'])})" for kind, sites in family.sites.items()
        ]
        rules = [self.joining(each) for each in family.joining if self.chance(0.7)]
        rules += [self.closing(each) for each in family.closing if self.chance(0.6)]
        makers = [self.change, self.change, self.contact, self.contact, self.death, self.birth]
        makers += [self.cut, self.cut] if self.connected else []
        rules += [self.choice(makers)() for _ in range(self.randint(3, 5))]
        rules += [self.instant() for _ in range(self.choice([0, 0, 0, 1, 2]))]
        created = [*family.complexes, *(f"{kind}(*)" for kind in 2 * [*family.sites])]
        counts = [self.tested(self.pattern(), 0.6) for _ in range(4)] + [f"A(x{{{x}}})" for x in _STATES]
        observables = {f"o{number}": f"|{each}|" for number, each in enumerate(counts)} | {
            "K": "k",
            "U": "|t|",
        }
        lines = [
            *agents,
            "%token: t",
            f"%var: k {self.number(0.4, 1.5)}",
            *rules,
            *(f"%init: {self.amount(0.1, 0.6)} {self.tested(each, 1)}" for each in created),
            *(f"%obs: {name} {value}" for name, value in observables.items()),
            *(self.entry() for _ in range(self.choice([0, 1, 2, 3]))),
        ]
        return TextModel(f"model{self.suffix}", "\n".join(lines) + "\n", tuple(observables), self.size)

    # Patterns

    def single(self, wildcards=True):
        kind = self.choice(list(self.family.sites))
        tests = []
        for site in (each for each in self.family.sites[kind] if self.chance(0.5)):
            states = ["_", "#", *self.partners(kind, site)] if wildcards else []
            tests.append(f"{site}[{self.choice(['.', *states])}]")
            wildcards = wildcards and not self.is_kappa
        return f"{kind}({', '.join(tests)}*)"

    def partners(self, kind, site):
        """Each `site.Agent` that a site can be bound to."""
        found = set()
        for pattern in self.family.complexes:
            ends = [(bond, a[0], s) for a in _agents(pattern) for s, bond in re.findall(r"(\w)\[(\d)]", a)]
            for (bond, *one), (other_bond, *other) in zip(sorted(ends)[::2], sorted(ends)[1::2], strict=True):
                assert bond == other_bond
                found |= {f"{b[1]}.{b[0]}" for a, b in ((one, other), (other, one)) if a == [kind, site]}
        return sorted(found)

    def pattern(self):
        return self.choice(self.connected) if self.connected and self.chance(0.5) else self.single()

    def tested(self, pattern, probability=0.4):
        def test(_):
            return f", x{{{self.choice('aabbc')}}}" if self.chance(probability) else ""

        return _tidy(re.sub(r"\*", test, pattern))

    def edited(self, pattern, edit=None):
        """Changes the state of one agent."""
        old, new = self.sample(_STATES, 2)
        place = self.choice([each.start() for each in re.finditer(r"\*", pattern)])
        edit = edit or f"{self.choice([old, old, old, '#'])}/{new}"
        return self.tested(f"{pattern[:place]}, x{{{edit}}}{pattern[place + 1 :]}", 0.3)

    def removed(self, pattern):
        """Removes one agent, and frees its partners."""
        agents = _agents(pattern)
        gone = agents.pop(self.randrange(len(agents)))
        rest = ", ".join(agents)
        for bond in re.findall(r"\[(\d)]", gone):
            rest = rest.replace(f"[{bond}]", f"[{bond}/.]")
        return self.tested(", ".join(filter(None, [f"{gone}-", rest])))

    def freed(self):
        """Breaks one bond, by its number or from one end."""
        if self.chance(0.6):
            return self.choice(self.connected).replace("[1]", "[1/.]")
        kind = self.choice(list(self.family.sites))
        site = self.choice(self.family.sites[kind])
        return f"{kind}({site}[{self.choice(['_', '#', *self.partners(kind, site)])}/.]*)"

    # Rules

    def rate(self, components=1):
        rate = self.choice(["k", str(self.number(0.2, 1.5))])
        if self.chance(0.25):
            rate += f" * {self.size} / ({self.size} + 3 * |{self.tested(self.pattern())}|)"
        return f"{rate} / {self.size ** (components - 1)}" if components > 1 else rate

    def unary(self):
        return f"{{{self.number(0.5, 3)}{self.choice(['', '', ':1', ':2'])}}}"

    def maybe_edited(self, pattern):
        return self.edited(pattern) if self.chance(0.25) else self.tested(pattern, 0.2)

    def joining(self, pattern):
        components = len(_agents(pattern)) - len(set(re.findall(r"\[(\d)]", pattern)))
        return f"{self.maybe_edited(pattern)} @ {self.rate(components)}"

    def closing(self, pattern):
        rate = f"0 {self.unary()}" if pattern.endswith("@") else self.rate()
        return f"{self.maybe_edited(pattern.removesuffix(' @'))} @ {rate}"

    def change(self):
        return f"{self.edited(self.pattern())}{' | 0.5 t' * self.chance(0.2)} @ {self.rate()}"

    def contact(self):
        if self.is_kappa:
            first, second = self.single(wildcards=False), self.single(wildcards=False)
        else:
            first, second = self.pattern(), re.sub(r"\[(\d)]", r"[1\1]", self.pattern())
        unary = self.unary() if self.connected and "_" not in first + second and self.chance(0.4) else ""
        return f"{self.edited(first)}, {self.maybe_edited(second)} @ {self.rate(2)} {unary}".strip()

    def death(self):
        return f"{self.removed(self.pattern())} @ {self.rate()} / 2"

    def birth(self):
        made = self.tested(self.choice([*self.family.complexes, "A(*)"]), 1)
        return f"{made.replace(')', ')+')} @ {self.rate()} * {self.size / 4}"

    def cut(self):
        return f"{self.maybe_edited(self.freed())} @ {self.rate()}"

    def instant(self):
        edit = f"c/{self.choice('ab')}"
        if self.chance(0.3):
            return f"{self.edited(self.single(wildcards=False), edit)}, A(x{{b/a}}) @ INF"
        return f"{self.edited(self.pattern(), edit)} @ INF"

    # The timeline

    def effect(self):
        """Returns an effect as Kappa writes it, and as a timeline does."""
        amount = self.choice([self.amount(0.05, 0.4), self.size // 2, f"|{self.tested(self.single())}| / 2"])
        kind = self.choice(["set", "add", "remove", "remove", "move", "move", "free"])
        if kind == "set":
            value = self.choice([self.number(0, 2), "k / 2", "2 - k / 2"])
            return f"$UPDATE k {value}", f"k = {value}"
        if kind == "add":
            made = self.tested(self.choice([*self.family.complexes, "A(*)"]), 1)
            return f"$ADD {self.amount(0.05, 0.3)} {made}", f"add {self.amount(0.05, 0.3)} {made}"
        if kind == "remove":
            pattern = self.tested(self.pattern())
            return f"$DEL {amount} {pattern}", f"remove {amount} {pattern}"
        pattern = self.freed() if kind == "free" and self.connected else self.pattern()
        edit = self.edited(pattern, "/".join(self.sample(_STATES, 2)))
        return f"$APPLY {amount} {edit}", f"move {amount} {edit}" if len(_agents(edit)) == 1 else None

    def entry(self):
        effects, actions = zip(*(self.effect() for _ in range(self.choice([1, 1, 2]))), strict=True)
        time = self.times.pop() if self.is_kappa else self.choice(self.times)
        test = f"|{self.tested(self.pattern(), 0.8)}| {self.choice('<>')} {self.amount(0.1, 0.5) + 0.003:.3f}"
        if not self.is_kappa and all(actions):
            trigger = self.choice([f"at {time}", f"every {time}", f"when {test}"])
            return f"%timeline: {{ {trigger}: {'; '.join(actions)} }}"
        triggers = [(f"alarm {time}", ""), (f"alarm {time} {test}", " repeat [true]"), (test, "")]
        if all(each.startswith("$UPDATE") for each in effects):
            triggers += [(test, " repeat [true]")] * 2
        trigger, repeat = self.choice(triggers)
        return f"%mod: {trigger} do {'; '.join(effects)};{repeat}"
