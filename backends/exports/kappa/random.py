"""Draws a uniform random number in KaSim, whose expressions have none.

An effect does choose its agent at random. So each binary digit has two agents, a 0 and a 1,
of which an effect chooses one.
"""

from epika.backends.exports.kappa.model import KappaModel, Tally
from epika.compiler.ir.expr import total

_DIGITS = 30


class Uniform:
    """`value` lies between 0 and 1, and the effects in `draw` give it a new value."""

    def __init__(self, kappa: KappaModel) -> None:
        places = [f"n{number}" for number in range(1, _DIGITS + 1)]
        digit = kappa.agents.add_agent(
            "Digit", f"place{{{' '.join(places)}}}, value{{zero one}}, drawn{{no yes}}"
        )
        for value in ("zero", "one"):
            agents = (f"{digit}(place{{{each}}}, value{{{value}}})" for each in places)
            kappa.inits.append(f"%init: 1.0 {', '.join(agents)}")
        ones = (Tally(f"{digit}(place{{{each}}}, value{{one}}, drawn{{yes}})") for each in places)
        # The half of a last place keeps an amount that is whole but for rounding from being rounded down.
        fraction = total(one * 0.5**number for number, one in enumerate(ones, 1)) + 0.5 ** (_DIGITS + 1)
        self.value = kappa.add_variable("uniform", fraction)
        self.draw = [
            f"$APPLY {_DIGITS}.0 {digit}(drawn{{yes/no}})",
            *(f"$APPLY 1.0 {digit}(place{{{each}}}, drawn{{no/yes}})" for each in places),
        ]
