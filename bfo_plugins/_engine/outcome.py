"""Whether a run has succeeded, and the sentences that say so."""

import numpy as np

from bfo_plugins._engine.results import Best
from bfo_plugins._state.run import Run
from bfo_plugins._state.space import Array, Space

ON_A_BOUND = 1e-7  # a share of the variable's axis
RUN_OFF = 0.005  # the same: on an open side, that is about 1e11 times the guess
MOST_NAMED = 5


def outcome_of(run: Run, best: Best | None, error: float) -> tuple[bool, str]:
    if not len(run.best):
        return False, "No evaluation gave a finite value."
    if best.violation if best else run.best.violation[0]:
        return False, "No feasible point was found."
    space, sentences = run.space, ["Found a feasible point."]
    if best is None:
        noise = " The objectives are noisy, and the front is made of single draws."
        return True, sentences[0] + noise * run.noisy
    if not space.is_order:
        x = best.x
        low, high = _at_ends(space, x, RUN_OFF)
        gone = (low & space.open_below) | (high & space.open_above)
        if gone.any():
            return False, f"There seems to be no minimum: {_named(gone)} ran off without bound."
        if best.f == -np.inf and (space.open_below | space.open_above).any():
            return False, "There is no minimum: the objective falls to minus infinity."
        free = (space.upper - space.lower > 2 * space.discrete) & ~space.categorical
        for side, flags in zip(("lower", "upper"), _at_ends(space, x, ON_A_BOUND), strict=True):
            if (flags & free).any():
                sentences.append(f"At the {side} bound: {_named(flags & free)}.")
    if run.noisy and np.isnan(error):
        sentences.append("The objective is noisy, and the value is the luckiest single draw.")
    elif run.noisy:
        sentences.append(f"The objective is noisy: the value is a mean, with error {error:.2g}.")
    return True, " ".join(sentences)


def _at_ends(space: Space, x: Array, margin: float) -> tuple[Array, Array]:
    """Flags the variables within ``margin`` of the lower end of their axis, and of the upper."""
    low, high = space.decode(np.repeat([[margin], [1 - margin]], space.dim, axis=1))
    return x <= low, x >= high


def _named(flags: Array) -> str:
    names = [f"x[{i}]" for i in np.flatnonzero(flags)]
    more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
    return ", ".join(names[:MOST_NAMED]) + more
