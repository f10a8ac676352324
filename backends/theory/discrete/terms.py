"""The chance and the number of tries of each rule, as formulas over the columns of a run."""

from functools import cached_property

from epika.backends.theory.discrete.laws import Check, Inexact, Law, Laws, between, fixed
from epika.backends.theory.discrete.scope import refusal
from epika.compiler.ir.expr import ONE, Expr, apply
from epika.compiler.ir.model import Instance, Rule
from epika.compiler.lower.variables import Variables


class Terms:
    """`chance` is the mean chance of one try, which is exact because each try draws its own."""

    def __init__(self, rule: Rule, instance: Instance, variables: Variables, laws: Laws) -> None:
        written, self.repeats = variables.live(instance.chance), instance.times is not None
        part = "chance"
        try:
            self.chance, *ends = (laws.mean(written, end) for end in (None, 0, 1))
            part = "number of tries"
            self.tries: Law = laws.count(variables.live(instance.times)) if instance.times else fixed(ONE)
        except Inexact as reason:
            raise refusal(f"{rule.title}: its {part} has no exact mean, since {reason}", rule.span) from None
        least = self.tries.least
        self.checks = (
            *(
                Check(between(0, each, 1), each, "has the chance {:g}, which is not between 0 and 1")
                for each in dict.fromkeys([self.chance, *ends])
            ),
            *self.tries.checks,
            Check(between(0, least), least, "can have {:g} tries"),
        )

    @cached_property
    def once(self) -> Expr:
        """The chance that some try succeeds."""
        if not self.repeats:
            return self.chance
        return apply("max", ONE - self.tries.generating(ONE - self.chance), 0)
