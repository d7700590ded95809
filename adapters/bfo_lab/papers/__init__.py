"""The papers' experiments, beside their printed figures."""
