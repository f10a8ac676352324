"""Early-outbreak theory, which treats a model with few cases as a multi-type branching process.

`continuous` handles models with rates, and `discrete` those with a `%clock`. Each builds the matrices F and V
of `next_generation` in the disease-free state that `start` computes, and returns `Findings`. These words are
used throughout:

- A *case* is an agent that matches `%infected`. A *carrier*, such as a germ in water, is not a case but
  passes infection on.
- A *type* is a type of the branching process. A *slot* is the index of a count in the reaction network.
- A *point* is one set of parameter values. Its *values* are a row of counts and variables.
- A *flow* is the rate of a reaction in the mean field.
- A *vanishing state* is one that a rule with an infinite rate empties at once.
"""
