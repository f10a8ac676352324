"""The studies that run a model many times over: sensitivity analysis and optimisation."""
