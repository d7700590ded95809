"""Small pieces that mechanisms of several slots use."""

import numpy as np

from bfo_plugins._colony import Moves
from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array


def lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def unit(vectors: Array) -> Array:
    """Each row scaled to length 1. A row of zeros stays so."""
    return vectors / np.maximum(lengths(vectors), 1e-300)[:, None]


def random_headings(run: Run, n: int | None = None) -> Array:
    """Dasgupta Eq. 1: a vector drawn from [-1, 1] in each variable, scaled to length 1."""
    return unit(run.rng.random((len(run.colony) if n is None else n, run.space.dim)) - 0.5)


def head_for(run: Run, targets: Array) -> Array:
    """Unit headings toward the targets. The distances go to the colony's "reach"."""
    offsets = targets - run.colony.position
    reach = lengths(offsets)
    run.colony.attach("reach", np.nan)[:] = reach
    return offsets / np.maximum(reach, 1e-300)[:, None]


def is_due(run: Run, period: int) -> bool:
    """Whether the colony has just completed a multiple of ``period`` chemotactic steps."""
    return run.n_steps > 0 and run.n_steps % period == 0


def best_of(run: Run, *parts: Points) -> Points:
    points = Points.join(*parts)
    return points[run.rank(points)[:1]]


def is_a_leap(run: Run, points: Points) -> bool:
    """Whether the best ever seen is among these points, and far from all of the colony."""
    if not len(run.colony) or not np.isin(run.best.tickets, points.tickets).any():
        return False
    centre = run.colony.position.mean(axis=0)
    return bool(
        lengths(run.best.position - centre)[0] > 2 * lengths(run.colony.position - centre).max()
    )


def replace_worst(run: Run, points: Points) -> None:
    """Put the points in the places of the colony's worst bacteria."""
    rows = run.rank(run.colony)[::-1][: len(points)]
    run.colony[rows] = points[: len(rows)]


def personal_scores(run: Run) -> tuple[Array, Array]:
    """The objective and the violation at each bacterium's ``personal_best``."""
    attach = run.colony.attach
    return attach("personal_best_f", np.inf), attach("personal_best_violation", np.inf)


def personal_best(run: Run) -> Array:
    """The best position of each bacterium since its birth. Needs ``remember`` in ``bfo_moved``."""
    colony = run.colony
    position = colony.attach("personal_best", per_variable=True)
    f, violation = personal_scores(run)
    better = run._beats(colony.f, colony.violation, f, violation) | (f == np.inf)
    position[better] = colony.position[better]
    f[better], violation[better] = colony.f[better], colony.violation[better]
    return position


def remember(run: Run, moves: Moves) -> None:
    """Note the places that bacteria have just left, if they are their best so far."""
    # `personal_best` sees where each step starts. A better place can be lost only by a bad move.
    if moves.kind == "tumble" or moves.improved.all():
        return
    colony, left = run.colony, ~moves.improved
    rows, before = moves.rows[left], moves.before[left]
    f, violation = personal_scores(run)
    better = run._beats(before.f, before.violation, f[rows], violation[rows])
    rows, before = rows[better], before[better]
    colony.attach("personal_best", per_variable=True)[rows] = before.position
    f[rows], violation[rows] = before.f, before.violation
