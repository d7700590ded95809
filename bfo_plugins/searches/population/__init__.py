"""Searches that keep a population of their own beside the colony."""
