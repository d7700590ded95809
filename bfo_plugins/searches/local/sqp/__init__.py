"""Quasi-Newton descents on finite differences: SQP where there are constraints."""
