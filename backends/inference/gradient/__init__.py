"""The log-likelihood of an ODE model with its gradient, by forward sensitivities."""
