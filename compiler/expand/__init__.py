"""Expands a rule model into a reaction network, and derives the network's mean field.

`build` runs the stages: `markov` rewrites delays as exponential stages, `species` finds the reachable
species, and `reactions` applies the rules to them. A slot is the index of a species, token or counter in the
state. Each reaction has a rate, for whole agents, and a flow, which is its rate in the mean field.
"""
