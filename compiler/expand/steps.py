"""The names under which the Kappa export reads `markov`."""

from epika.compiler.expand.markov import MarkovRule, markov_model_of
from epika.compiler.ir.model import RuleModel


class Steps:
    def __init__(self, model: RuleModel) -> None:
        markov = markov_model_of(model)
        self.steps, self.clocks = markov.rules, markov.stage_counters


Step = MarkovRule
steps_of = Steps
