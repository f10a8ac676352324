"""Early-outbreak theory: a model with few cases, as a multi-type branching process."""
