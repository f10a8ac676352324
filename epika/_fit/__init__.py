"""Fits a model to its data: likelihoods, optima, posterior draws, their checks, and forecasts."""
