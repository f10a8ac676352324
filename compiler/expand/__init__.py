"""Expands a rule model into a reaction network, and derives the network's mean field.

`build` runs the stages: `markov` rewrites delays as exponential stages, `species` finds the reachable
species, and `reactions` applies the rules to them. A slot is the index of a species, token or counter in the
state. Each reaction has a rate, for whole agents, and a flow, which is its rate in the mean field.
"""

from epika.compiler.expand.build import build_network
from epika.compiler.expand.delays import check_delays
from epika.compiler.expand.mean_field import MeanField, check_entries, check_loops, mean_field_of

__all__ = [
    "MeanField",
    "build_network",
    "check_delays",
    "check_entries",
    "check_loops",
    "mean_field_of",
]
