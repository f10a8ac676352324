"""The results, warnings and errors that the continuous-time and discrete-time theories share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.model import Rule
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, Span, diagnostic, error

THEORY = "early-outbreak theory"
USE_AGENTS = "run the model with --method agents"
PERTURBATION = 1e-5
"""The relative change of a variable in the finite difference that gives its elasticity."""
NO_CASE = diagnostic(
    Code.THEORY,
    "there is no whole case at time 0, so the chance of extinction is 1",
    hint="give the first cases in an %init",
)


@dataclass(frozen=True)
class Findings:
    """The results at one point, which `epika.Analysis` describes. A number that is not defined is NaN."""

    R0: float
    growth_rate: float
    extinction_probability: float
    firings: Mapping[str, float]
    elasticity: Mapping[str, float]
    warnings: tuple[Diagnostic, ...]
    firings_by_agent: Mapping[str, Mapping[str, float]]
    R0_at_equilibrium: float
    starts_at_equilibrium: bool
    note: str
    """A sentence on the disease-free equilibrium, if it is missing or not unique."""

    def growth_factor(self, step: float) -> float:
        return math.inf if self.growth_rate * step > 700 else math.exp(self.growth_rate * step)

    @property
    def doubling_time(self) -> float:
        return math.log(2) / self.growth_rate if self.growth_rate > 0 else math.inf


def elasticities(up: Floats, down: Floats) -> Floats:
    """Takes central differences of the relative changes in R0, or one-sided ones where a side is NaN."""
    found = np.where(np.isnan(up), -down, np.where(np.isnan(down), up, (up - down) / 2)) / PERTURBATION
    return np.round(found, 9) + 0.0


def refusal(what: str, span: Span, hint: str = USE_AGENTS) -> EpikaError:
    return error(Code.UNSUPPORTED, f"{THEORY} cannot honour {what}", span, hint)


def rule_warning(rule: Rule, message: str, hint: str) -> Diagnostic:
    return diagnostic(Code.THEORY, message, rule.span, hint)


def importation_warning(rule: Rule) -> Diagnostic:
    message = f"{rule.title} brings in infection that no case causes, which is left out"
    return rule_warning(rule, message, "the numbers are for the first cases and those they infect")


def infinite_r0_warning(who: str) -> Diagnostic:
    message = f"R0 is infinite, since {who} passes on infection for ever"
    return diagnostic(Code.THEORY, message, hint="no rule ends that state")
