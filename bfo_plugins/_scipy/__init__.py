"""The engine behind the conventions of ``scipy.optimize``."""
