"""Bayesian optimisation for the first evaluations, where each one counts the most."""
