"""A model as plain data, and its text.

An expression is a number, a Fraction (a time), the name of a variable, an Agent (its count), or a tuple of a
key of SPELLINGS and its operands. Every model has one type of agent, `P(x{s i r}, a: g)`, and one token.
"""

from fractions import Fraction
from typing import NamedTuple

STATES = "sir"
SPELLINGS = {
    **{sign: f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "/", "<", ">", ">=", "&&", "||")},
    "not": "([not] {})",
    "if": "if({}, {}, {})",
    "max": "max({}, {})",
    "sin": "sin({})",
    "time": "[T]",
    "since": "([T] >= {})",
    "token": "|stock|",
    "series": "m",
    "table": "w[{}]",
}


class Agent(NamedTuple):
    x: str | None = None  # one letter for each state, or "!" and the states left out
    a: int | str | None = None  # a stratum, or a bound name
    new_x: str | None = None
    ages: bool = False  # moves up one stratum
    fate: str = ""  # "+" if it is created, and "-" if it is removed

    weights: tuple = ()  # with these, `new_x` has a letter for each outcome

    def allows(self, x):
        return self.x is None or (x in self.x) != self.x.startswith("!")

    def __str__(self):
        outcomes = ", ".join(f"{x}: {spell(w)}" for x, w in zip(self.new_x or "", self.weights, strict=False))
        x = "/".join(filter(None, [" ".join(self.x or "") or (self.new_x and "#"), outcomes or self.new_x]))
        a = " / ".join(filter(None, [self.a and f"={self.a}", self.ages and "+=1"]))
        sites = [f"{name}{{{value}}}" for name, value in (("x", x), ("a", a)) if value]
        return f"P({', '.join(sites)}){self.fate}"


class Rule(NamedTuple):
    agents: tuple[Agent, ...]
    timing: str  # "@", "total", "inf" or "erlang"
    rate: object = 1  # or the mean of a delay
    stages: int = 1
    tokens: float = 0

    def __str__(self):
        timings = {"inf": "@ inf", "erlang": f"after erlang(mean={self.rate}, stages={self.stages})"}
        tokens = f" | {self.tokens} stock" if self.tokens else ""
        timing = timings.get(self.timing) or f"{self.timing} {spell(self.rate)}"
        return f"{', '.join(map(str, self.agents))}{tokens} {timing}"


class Action(NamedTuple):
    verb: str  # "=", "*=", "->", "add", "remove", "move" or "stop"
    target: str | Agent | None = None
    value: object = 0

    def __str__(self):
        if isinstance(self.target, Agent):
            return f"{self.verb} {spell(self.value)} {self.target}"
        return f"{self.target} {self.verb} {spell(self.value)}" if self.target else self.verb


class Entry(NamedTuple):
    trigger: str  # "at", "every", "from", "when" or "whenever"
    actions: tuple[Action, ...]
    start: Fraction | None = None
    end: Fraction | None = None
    period: Fraction | None = None
    condition: object = None
    delay: Fraction | None = None

    def __str__(self):
        parts = [
            ("every", self.period),
            ("at" if self.trigger == "at" else "from", self.start),
            ("to", self.end),
            (self.trigger, self.condition),
            ("after", self.delay),
        ]
        trigger = " ".join(f"{word} {spell(value)}" for word, value in parts if value is not None)
        return f"{trigger}: {'; '.join(map(str, self.actions))}"


class Model(NamedTuple):
    size: int  # roughly the number of agents
    table: tuple[float, ...]  # an entry for each stratum
    series: tuple[tuple[Fraction, float], ...]
    linear: bool  # how the series goes between its points
    variables: dict[str, object]
    initial: tuple[tuple[float, Agent], ...]
    rules: tuple[Rule, ...]
    timeline: tuple[Entry, ...]
    observables: dict[str, object]
    until: Fraction
    step: Fraction

    @property
    def rows(self):
        return [row * self.step for row in range(self.until // self.step + 1)]

    def files(self):
        """The text of each file, by its name."""
        lines = [
            f"%set: g 1..{len(self.table)}",
            f"%agent: P(x{{{' '.join(STATES)}}}, a: g)",
            "%token: stock",
            f"%table: w[g] {{{' '.join(map(str, self.table))}}}",
            *(['%series: m "m.csv"' + " linear" * self.linear] if self.series else []),
            *(f"%var: {name} {spell(value)}" for name, value in self.variables.items()),
            *map(str, self.rules),
            *(f"%init: {count} {agent}" for count, agent in self.initial),
            *(f"%obs: {name} {spell(value)}" for name, value in self.observables.items()),
            "%timeline: {",
            *(f"  {entry}" for entry in self.timeline),
            "}",
            f"%until: {float(self.until)}",
        ]
        files = {"model.epi": "\n".join(lines) + "\n"}
        if self.series:
            files["m.csv"] = "time,m\n" + "".join(f"{float(time)},{value}\n" for time, value in self.series)
        return files


def spell(expression):
    match expression:
        case Agent():
            return f"|{expression}|"
        case Fraction(numerator=numerator, denominator=denominator) if denominator > 1:
            return f"({numerator} * (1/{denominator}))"  # rounds otherwise than the quotient does
        case (operation, *operands):
            return SPELLINGS[operation].format(*map(spell, operands))
    return str(expression)


def operands(value, operation):
    """The operands of each use of an operation, anywhere in a part of a model."""
    if not isinstance(value, tuple):
        return []
    inner = [found for part in value for found in operands(part, operation)]
    return [value[1:], *inner] if value[:1] == (operation,) else inner
