"""Whether a run has succeeded, and the sentences that say so."""

import numpy as np

from bfo_plugins._engine.results import Best
from bfo_plugins._state.run import Run
from bfo_plugins._state.space import Array, Space

ON_A_BOUND = 1e-7  # a share of the variable's axis
RUN_OFF = 0.005  # the same: on an open side, that is about 1e11 times the guess
MOST_NAMED = 5


def outcome_of(run: Run, best: Best | None, error: float) -> tuple[bool, str]:
    """Success and a message. ``best`` is None for a front; ``error`` is that of a noisy mean."""
    if not len(run.best):
        return False, "No evaluation gave a finite value."
    violation = run.best.violation[0] if best is None else best.violation
    if violation:
        return False, "No feasible point was found."
    sentences = ["Found a feasible point."]
    if best is not None and not run.space.is_order:
        unbounded = _why_unbounded(run.space, best)
        if unbounded:
            return False, unbounded
        sentences += _about_bounds(run.space, best.x)
    if run.noisy:
        sentences.append(_about_noise(best, error))
    return True, " ".join(sentences)


def _why_unbounded(space: Space, best: Best) -> str:
    """The sign that the problem has no minimum, or nothing."""
    low, high = _at_ends(space, best.x, RUN_OFF)
    gone = (low & space.open_below) | (high & space.open_above)
    if gone.any():
        return f"There seems to be no minimum: {_named(gone)} ran off without bound."
    if best.f == -np.inf and (space.open_below | space.open_above).any():
        return "There is no minimum: the objective falls to minus infinity."
    return ""


def _about_bounds(space: Space, x: Array) -> list[str]:
    # An integer with three values or fewer is at a bound too often for that to be news.
    least_width = np.where(space.discrete, 2, 0)
    wide = (space.upper - space.lower > least_width) & ~space.categorical
    low, high = _at_ends(space, x, ON_A_BOUND)
    sentences = []
    if (low & wide).any():
        sentences.append(f"At the lower bound: {_named(low & wide)}.")
    if (high & wide).any():
        sentences.append(f"At the upper bound: {_named(high & wide)}.")
    return sentences


def _about_noise(best: Best | None, error: float) -> str:
    if best is None:
        return "The objectives are noisy, and the front is made of single draws."
    if np.isnan(error):
        return "The objective is noisy, and the value is the luckiest single draw."
    return f"The objective is noisy: the value is a mean, with error {error:.2g}."


def _at_ends(space: Space, x: Array, margin: float) -> tuple[Array, Array]:
    """Flags the variables within ``margin`` of the lower end of their axis, and of the upper."""
    low, high = space.decode(np.repeat([[margin], [1 - margin]], space.dim, axis=1))
    return x <= low, x >= high


def _named(flags: Array) -> str:
    names = [f"x[{i}]" for i in np.flatnonzero(flags)]
    text = ", ".join(names[:MOST_NAMED])
    if len(names) > MOST_NAMED:
        text += f" and {len(names) - MOST_NAMED} more"
    return text
