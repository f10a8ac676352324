"""Expands a rule model into a reaction network, and derives the network's mean field.

`build` runs the stages. `markov` rewrites delays as exponential stages. `species` finds the reachable species
and `agent_view` applies the rules to them; in a model with bonds, `complexes` and `complex_view` do that.
`reactions` merges the results. A slot is the index of a species, token or counter in the state.
 Each reaction has a rate, for whole agents, and a flow, which is its rate in the mean field.
"""
