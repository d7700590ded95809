"""Searches over choices, yes-or-no variables and orders."""
