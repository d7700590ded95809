"""Headings, personal bests, and other small pieces that mechanisms of several slots use."""

import numpy as np

from bfo_plugins._state.colony import Moves
from bfo_plugins._state.points import Points
from bfo_plugins._state.run import Run
from bfo_plugins._state.space import Array


def lengths(vectors: Array) -> Array:
    """The length of each row of ``vectors``."""
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def unit(vectors: Array) -> Array:
    """Each row of ``vectors`` scaled to length 1. A row of zeros stays so."""
    return vectors / np.maximum(lengths(vectors), 1e-300)[:, None]


def random_headings(run: Run, n: int | None = None) -> Array:
    """``n`` random unit vectors, by default one for each bacterium (Dasgupta Eq. 1)."""
    return unit(run.rng.random((len(run.colony) if n is None else n, run.space.dim)) - 0.5)


def head_for(run: Run, targets: Array) -> Array:
    """Unit headings toward the ``targets``. The distances go to ``run.colony.reach``."""
    offsets = targets - run.colony.position
    run.colony.reach[:] = reach = lengths(offsets)
    return offsets / np.maximum(reach, 1e-300)[:, None]


def crossover(run: Run, parents: Array, mutants: Array, rate: float | Array) -> Array:
    """The ``parents`` with coordinates of the ``mutants`` at this ``rate``, and at least one."""
    taken = run.rng.random(parents.shape) < rate
    taken[np.arange(len(parents)), run.rng.integers(run.space.dim, size=len(parents))] = True
    return np.where(taken, mutants, parents)


def is_due(run: Run, period: int) -> bool:
    """Whether the colony has just completed a multiple of ``period`` chemotactic steps."""
    return run.n_steps > 0 and run.n_steps % period == 0


def best_of(run: Run, *parts: Points) -> Points:
    """The first of all the points in ``parts``, by the constraint handling."""
    points = Points.join(*parts)
    return points[run.rank(points)[:1]]


def replace_worst(run: Run, points: Points) -> None:
    """Put the ``points`` in the places of the colony's worst bacteria."""
    rows = run.rank(run.colony)[::-1][: len(points)]
    if len(rows):
        run.colony[rows] = points[: len(rows)]


def personal_scores(run: Run) -> tuple[Array, Array]:
    """The objective and the violation at each bacterium's ``personal_best``."""
    attach = run.colony.attach
    f = attach("personal_best_f", np.inf)
    if run.n_obj > 1:  # a score goes stale as the front moves
        f[:] = run.score(attach("personal_best_objectives", np.inf, width=run.n_obj))
    return f, attach("personal_best_violation", np.inf)


def personal_best(run: Run, *, lasting: bool = False) -> Array:
    """The best position of each bacterium since its birth. Needs ``remember`` in ``bfo_moved``.

    If it is first asked for as ``lasting``, a bacterium keeps it when it is dispersed.
    """
    if lasting:
        run.colony.attach("personal_best", per_variable=True, lasting=True)
        for name, width in (("f", None), ("violation", None), ("objectives", run.n_obj)):
            run.colony.attach(f"personal_best_{name}", np.inf, width=width, lasting=True)
    colony, (f, violation) = run.colony, personal_scores(run)
    rows = (run.beats(colony.f, colony.violation, f, violation) | (f == np.inf)).nonzero()[0]
    _note_best(run, rows, colony[rows])
    return colony.attach("personal_best", per_variable=True)


def remember(run: Run, moves: Moves) -> None:
    """Note the places that these ``moves`` have left, if they are their best so far."""
    # `personal_best` sees where each step starts. A better place can be lost only by a bad move.
    if moves.kind == "tumble" or not len(left := (~moves.improved).nonzero()[0]):
        return
    rows, before, (f, violation) = moves.rows[left], moves.before[left], personal_scores(run)
    better = run.beats(before.f, before.violation, f[rows], violation[rows]).nonzero()[0]
    if len(better):
        _note_best(run, rows[better], before[better])


def _note_best(run: Run, rows: Array, points: Points) -> None:
    attach = run.colony.attach
    attach("personal_best", per_variable=True)[rows] = points.position
    attach("personal_best_f", np.inf)[rows] = points.f
    attach("personal_best_violation", np.inf)[rows] = points.violation
    if run.n_obj > 1:
        attach("personal_best_objectives", np.inf, width=run.n_obj)[rows] = points.objectives
