"""Makes a valid model from a seed.

No rate can be negative, and nothing can fire without end at one moment.
"""

import random
from fractions import Fraction

from differential.model import STATES, Action, Agent, Entry, Model, Rule, operands

SMALL, MEDIUM, LARGE = 4, 60, 4000
_TIMES = [Fraction(text) for text in ("0", "3/10", "1/2", "2/3", "7/10", "1", "6/5", "5/3", "7/4", "2")]
_PERIODS = [Fraction(text) for text in ("1/3", "3/10", "1/2", "7/10", "1")]


def random_model(seed):
    return _Generator(seed).model()


class _Generator(random.Random):
    def __init__(self, seed):
        super().__init__(seed)
        self.size = self.choice([SMALL, SMALL, SMALL, MEDIUM, LARGE])
        self.strata = self.choice([1, 2] if self.size == SMALL else [1, 2, 3])

    def chance(self, probability):
        return self.random() < probability

    def number(self, low, high):
        return round(self.uniform(low, high), 2)

    def one_of(self, *makers):
        return self.choice(makers)()

    def model(self):
        rules = [self.rule() for _ in range(self.randint(2, 3))]
        for probability, make in ((0.2, self.total_rule), (0.25, self.delay_rule), (0.15, self.instant_rule)):
            if self.chance(probability):
                rules.append(make())
        # Two entries that move agents the moment a condition turns could undo each other without end.
        may_move = rules[-1].timing != "inf"
        timeline = [self.entry(may_move and not place) for place in range(self.randint(0, 3))]
        self.shuffle(timeline)
        observables = {x.upper(): Agent(x) for x in STATES} | {"Top": Agent(a=self.strata), "U": ("token",)}
        if not operands(tuple(timeline), "stop"):
            observables["B"] = "b"
        shares = {"s": self.uniform(0.4, 0.8), "i": self.choice([0, 0.25, 0.25, 0.4])}
        times = sorted(self.sample(range(20), 3)) if operands(tuple(rules), "series") else []
        model = Model(
            size=self.size,
            table=tuple(self.number(0.3, 2) for _ in range(self.strata)),
            series=tuple((Fraction(time, 10), self.number(0, 2)) for time in times),
            linear=self.chance(0.5),
            variables={"k": self.number(0.4, 1.5), "b": ("*", "k", self.number(0.4, 1))},
            initial=tuple(
                (round(share * self.size, 2), Agent(x, self.stratum())) for x, share in shares.items()
            ),
            rules=tuple(rules),
            timeline=tuple(timeline),
            observables=observables,
            until=Fraction(2),
            step=self.choice([Fraction(1, 2), Fraction(1, 3), Fraction(2, 5)]),
        )
        return self.varied(model) if self.chance(0.5) else model

    # Several states, and outcomes

    def varied(self, model):
        def action(each):
            if each.verb not in ("move", "remove"):
                return each
            return each._replace(target=self.split(self.widened(each.target), STATES))

        def rule(each):
            if each.timing == "inf":
                return each._replace(agents=tuple(self.split(agent, "si") for agent in each.agents))
            formulas = ("+", "k", 0.1), ("+", ("time",), 0.1), ("/", ("+", Agent("i"), 1), self.size)
            agents = (self.split(self.widened(agent), STATES, *formulas) for agent in each.agents)
            return each._replace(agents=tuple(agents))

        return model._replace(
            rules=tuple(map(rule, model.rules)),
            timeline=tuple(
                each._replace(actions=tuple(map(action, each.actions))) for each in model.timeline
            ),
            observables=model.observables | {"Ends": Agent("!i")},
        )

    def widened(self, agent):
        if agent.x is None or agent.fate == "+" or self.chance(0.5):
            return agent
        other = self.choice(STATES.replace(agent.x, ""))
        return agent._replace(x=self.choice([agent.x + other, "!" + other]))

    def split(self, agent, states, *formulas):
        if agent.new_x is None or self.chance(0.5):
            return agent
        new = self.sample(states, self.randint(2, len(states)))
        weights = tuple(self.choice([self.number(0.1, 2), 1, *formulas]) for _ in new)
        return agent._replace(new_x="".join(new), weights=weights)

    # Patterns and expressions

    def stratum(self):
        return self.randint(1, self.strata)

    def agent(self, name=None):
        return Agent(self.choice(["s", "s", "i", "i", "r"]), self.choice([None, None, name, self.stratum()]))

    def edit(self, name=None):
        agent = self.agent(name)
        if self.strata > 1 and self.chance(0.25):
            return agent._replace(x=self.choice([agent.x, None]), a=self.choice([name, None]), ages=True)
        return agent._replace(new_x=self.choice([x for x in STATES if x != agent.x]))

    def level(self):
        """A count that no whole number, and no sum of the amounts that actions move, is equal to."""
        return round(self.number(0.1, 0.7) * self.size + 0.003, 3)

    def comparison(self):
        one, other = map(Agent, self.sample(STATES, 2))
        if self.chance(0.3):
            share = ("/", one, ("+", one, other))  # can be 0/0
            return (self.choice("<>"), share, self.number(0.2, 0.8) + 1 / 512)
        return (self.choice("<>"), one, self.level())

    def condition(self):
        return self.one_of(
            *[self.comparison] * 4,
            lambda: ("not", self.comparison()),
            lambda: (self.choice(["&&", "||"]), self.comparison(), self.comparison()),
            lambda: ("&&", self.comparison(), ("since", self.choice(_TIMES))),
        )

    def room(self, counted, limit):
        """A factor that falls to zero at a limit, and may do so steeply."""
        left = ("max", 0, ("-", 1, ("/", counted, limit)))
        return ("*", self.choice([1, 3] if self.size == SMALL else [1, 5, 30]), left)

    def rate(self, *agents):
        rate = self.choice(["k", "b", "b", self.number(0.2, 1.5)])
        for name in sorted({agent.a for agent in agents if isinstance(agent.a, str)}):
            rate = ("*", rate, ("table", name))
        if self.chance(0.5):
            return rate
        factor = self.one_of(
            lambda: ("+", 1, ("sin", ("*", self.number(1, 8), ("time",)))),
            lambda: ("time",),
            lambda: ("series",),
            lambda: ("if", ("since", self.choice(_TIMES)), *self.sample([0, 0.5, 2], 2)),
            lambda: ("if", self.comparison(), *self.sample([0, 0.5, 2], 2)),
            lambda: self.room(Agent(agents[0].new_x or "i"), self.level()),
            lambda: ("/", self.size, ("+", self.size, ("*", 3, self.agent()))),
            lambda: ("/", self.size, ("+", self.size, ("token",))),
            lambda: ("if", ("since", self.choice(_TIMES)), ("-", ("-", 1, 0.9), 0.1), 1),
        )
        return ("*", rate, factor)

    # Rules

    def rule(self):
        rule = self.one_of(self.change, self.change, self.contact, self.contact, self.death, self.birth)
        return rule._replace(tokens=self.choice([1, 0.5])) if self.chance(0.15) else rule

    def change(self):
        agent = self.edit("u")
        return Rule((agent,), "@", self.rate(agent))

    def contact(self):
        agents = self.edit("u"), self.one_of(self.edit, lambda: self.agent(self.choice("uv")))
        return Rule(agents, "@", ("/", self.rate(*agents), self.size / 2))

    def death(self):
        agent = self.agent("u")._replace(fate="-")
        return Rule((agent,), "@", self.rate(agent))

    def birth(self):
        child = self.agent()._replace(fate="+")
        rate = ("*", self.rate(child), self.room(Agent(), self.size * 1.25))
        return (
            Rule((self.agent(), child), "@", rate)
            if self.chance(0.5)
            else Rule((child,), "@", ("*", rate, self.size))
        )

    def total_rule(self):
        agents = (self.edit("u"), *([self.agent()] if self.chance(0.25) else []))
        return Rule(agents, "total", ("*", self.rate(*agents), self.size / 4))

    def delay_rule(self):
        old, new = self.sample(STATES, 2)
        agent = Agent(old, self.choice([None, self.stratum()]), new)
        return Rule((agent,), "erlang", self.number(0.5, 2), self.randint(2, 3), self.choice([0, 0, 1]))

    def instant_rule(self):
        agent = Agent("r", self.choice([None, self.stratum()]), self.choice("si"))
        return Rule((agent, *([Agent("r", new_x="s")] if self.chance(0.5) else [])), "inf")

    # The timeline

    def assignment(self, *verbs):
        return Action(self.choice(verbs), self.choice("kb"), self.choice([0, 0.3, 0.6, 1.4]))

    def transfer(self, verbs=("add", "remove", "move", "move")):
        verb = self.choice(verbs)
        target = self.edit("u") if verb == "move" else self.agent("u")
        amounts = [self.size // 4, round(self.number(0.05, 0.4) * self.size, 2)]
        if verb != "add":
            amounts += [10 * self.size, ("/", Agent(target.x, target.a), 2)]
        return Action(verb, target, self.choice(amounts))

    def actions(self, *makers):
        actions = [self.one_of(*makers) for _ in range(self.choice([1, 1, 2]))]
        return (*actions, *([Action("stop")] if self.chance(0.06) else []))

    def entry(self, may_move):
        trigger = self.choice(["at", "every", "from", "from", "when", "whenever"])
        start, end = sorted(self.sample(_TIMES, 2))
        if trigger == "from":
            return Entry(trigger, (self.assignment("=", "*=", "->"),), start, end)
        makers = [lambda: self.assignment("=", "*="), self.transfer]
        if trigger in ("when", "whenever"):
            delay = self.choice(_PERIODS) if self.chance(0.35) else None
            if trigger == "whenever":
                makers = [lambda: self.assignment("=")]
                makers += [lambda: self.transfer(("remove", "move"))] if delay or may_move else []
            actions, condition = self.actions(*makers), self.condition()
            if delay and operands(condition, "/"):
                delay += Fraction(1, 97)  # 0/0 gets a value just after a moment, on neither side of a row
            return Entry(trigger, actions, condition=condition, delay=delay)
        actions = self.actions(*makers, self.transfer, lambda: Action("=", "k", ("+", ("/", "b", 2), 0.2)))
        if trigger == "at":
            return Entry(trigger, actions, start)
        return Entry(
            trigger, actions, self.choice([None, start]), self.choice([None, end]), self.choice(_PERIODS)
        )
