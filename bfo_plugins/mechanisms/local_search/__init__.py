"""Refinement beside the colony, paid from the same budget."""
