"""Quantiles and probabilities, by sampling a surrogate."""
