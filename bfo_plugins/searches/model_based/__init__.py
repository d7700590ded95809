"""Searches that fit a model to the results so far, and evaluate where it is promising."""
