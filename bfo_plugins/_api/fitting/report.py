"""A fit as a text to print."""

import math

import numpy as np

from bfo_plugins._problem.space import Array

STRONG = 0.7  # a correlation
MOST_CORRELATIONS = 10
ERROR_DIGITS = 2
USUAL_DIGITS = 6  # of a value that has no error
MOST_DIGITS = 15


def report_of(
    labels: list[str],
    values: Array,
    errors: Array,
    notes: list[str],
    correlations: Array,
    closing_lines: list[str],
) -> str:
    """A parameter's note, such as "fixed", stands in place of an error of 0 or after any other."""
    width = max(map(len, labels))
    lines = [
        f"{label:<{width}} = {_with_its_error(value, error, note)}"
        for label, value, error, note in zip(labels, values, errors, notes, strict=True)
    ]
    return "\n".join([*lines, *_strong_correlations(labels, correlations), *closing_lines])


def _with_its_error(value: float, error: float, note: str) -> str:
    """The value ends at the same decimal place as the error."""
    if 0 < error < math.inf:
        n_digits = ERROR_DIGITS + _exponent(value or error) - _exponent(error)
        text = f"{_digits(value, n_digits)} ± {_digits(error, ERROR_DIGITS)}"
    elif note and error == 0:
        text = f"{value:.{MOST_DIGITS}g}"
    else:
        text = f"{value:.{USUAL_DIGITS}g} ± {error:g}"
    return f"{text} ({note})" if note else text


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _digits(value: float, n_digits: int) -> str:
    """With its trailing zeros, and with no exponent merely because the last places are dropped."""
    n_digits = min(max(n_digits, 1), MOST_DIGITS)
    rounded = float(f"{value:.{n_digits}g}")
    if 10**n_digits <= abs(rounded) < 10**USUAL_DIGITS:
        return f"{rounded:.0f}"
    return f"{value:#.{n_digits}g}".replace(".e", "e").rstrip(".")


def _strong_correlations(labels: list[str], correlations: Array) -> list[str]:
    rows, columns = np.nonzero(np.triu(np.abs(correlations) >= STRONG, 1))
    pairs = sorted(zip(rows, columns, strict=True), key=lambda pair: -abs(correlations[pair]))
    lines = [
        f"Correlation of {labels[i]} and {labels[j]}: {correlations[i, j]:+.3f}"
        for i, j in pairs[:MOST_CORRELATIONS]
    ]
    if len(pairs) > MOST_CORRELATIONS:
        lines.append(f"{len(pairs) - MOST_CORRELATIONS} more are strong: see corr.")
    return lines
