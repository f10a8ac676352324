"""Studies: draws from priors, comparisons of scenarios, sensitivity analysis and optimisation."""
