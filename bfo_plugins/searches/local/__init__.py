"""Searches that move from one point: descents, and moves of single variables."""
