"""Descents that use a fit's residuals: scipy's trust-region method, from many starts."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from bfo_plugins import Points, Run, Space, hookimpl
from bfo_plugins.models.finite_differences import FiniteDifferences
from bfo_plugins.searches.local.sqp.multistart import with_a_discrete_change
from bfo_plugins.toolkit import Array, LocalSearch, Steps, lengths, unit, yield_points

FIRST_STEPS, MORE_STEPS = 40, 4  # that a descent may take, and so many more in each turn
N_HOPS = 15  # for each variable
PATIENCE = 6  # steps over which it must close a twentieth of its gap to the best, or give up


class GaussNewton(LocalSearch):
    """In a fit: descents by scipy's trust-region reflective method, in the problem's own units.

    The first is from the guess. Later ones start around it, around the best, or from a better point
    that another search has found. It moves the real variables, and does not follow constraints.
    """

    single_objective = True
    weight = 1.0

    def __init__(self) -> None:
        self.guess: Points | None = None
        self.n_descents = 0
        self.started_from = -1  # the ticket of the last best that it went on from
        self.is_unfinished = self.went_on = False  # its best descent, and its latest
        self.lowest = np.inf  # the cost at which its best descent has ended

    @hookimpl
    def bfo_evaluated(self, points: Points) -> None:
        if points.residuals.size and not self.n_descents:
            known = Points.join(points, self.guess or points)
            self.guess = known[known.tickets.argmin()]

    def suits(self, run: Run) -> bool:
        return bool(run.best.residuals.size and run.space.real.any() and not run.noisy)

    def choose_start(self, run: Run) -> Points:
        return run.best

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        turn, guess, width, to_beat, goes_on = self.consult(self._plan)
        is_independent = not goes_on and (turn == 1 or rng.random() < 0.4)
        if turn == 1 and guess.f[0] < np.inf:
            start = guess
        elif is_independent:
            spread = rng.choice([0.05, 0.1, 0.2, 0.4])
            start = yield guess.position + spread * rng.standard_normal(space.dim)
        elif not goes_on and not space.real.all() and rng.random() < 0.6:
            start = yield with_a_discrete_change(start.position, space, rng)
        elif not goes_on:
            start = yield from _hop(start, guess, space, rng)
        if start.f[0] == np.inf:
            return
        # Neither scaling is the better on all of NIST's fits, so later descents take either.
        by_slopes, n_steps = turn > 1 and rng.random() < 0.5, FIRST_STEPS + MORE_STEPS * turn
        descent = partial(_descend, start, space, width, by_slopes, n_steps, to_beat)
        end, is_unfinished = yield from yield_points(descent)
        if not end.violation[0]:
            self.consult(lambda run: self._note(end, is_unfinished))
            if is_independent:
                self.report(minimum=float(end.f[0]))

    def finish(self, run: Run, found: Points) -> None:
        """The colony is left to look elsewhere."""

    def _plan(self, run: Run) -> tuple[int, Points, float | None, float, bool]:
        """Its turn, the guess, the differences' width, the cost to beat, and whether to go on."""
        self.n_descents += 1
        is_new = run.best.f[0] < 0.999 * self.lowest and run.best.tickets[0] != self.started_from
        # A slow descent may be bound for an asymptote, so it gets only every second turn.
        goes_on = self.n_descents > 1 and (is_new or (self.is_unfinished and not self.went_on))
        self.went_on = goes_on
        if goes_on:
            self.started_from, self.is_unfinished = int(run.best.tickets[0]), False
        guess = (self.guess or run.best)[:]
        return self.n_descents, guess, run.difference_width, self.lowest, goes_on

    def _note(self, end: Points, is_unfinished: bool) -> None:
        if end.f[0] < self.lowest:
            self.lowest, self.is_unfinished = float(end.f[0]), is_unfinished


def _hop(best: Points, guess: Points, space: Space, rng: np.random.Generator) -> Steps:
    """The best with one variable changed, in the way that explains most of the residuals.

    A local minimum often has one peak or period in the wrong place. A change that is worse as it
    stands may still move the residuals in a direction that no slope offers.
    """
    columns = rng.permutation(np.resize(np.flatnonzero(space.real), min(N_HOPS * space.dim, 400)))
    axes = np.eye(space.dim)[space.real]
    hops = np.tile(best.position, (len(columns), 1))
    hops[np.arange(len(columns)), columns] = guess.position[0, columns] + rng.normal(
        0, 0.2, len(columns)
    )
    tried = yield np.vstack([best.position + 1e-6 * axes, hops])
    changes = np.nan_to_num(tried.residuals - best.residuals, nan=0.0, posinf=0.0, neginf=0.0)
    slopes, changes = np.split(unit(changes), [len(axes)])
    basis = np.linalg.qr(slopes.T)[0]
    novel = changes - changes @ basis @ basis.T
    explained = np.abs(novel @ best.residuals[0]) / (lengths(novel) + 1e-3)
    rank = min(rng.geometric(0.5), len(explained)) - 1
    return tried[len(axes) + int(np.argsort(-explained)[rank])]


class _HopelessError(Exception):
    pass


def _descend(
    start: Points,
    space: Space,
    width: float | None,
    by_slopes: bool,
    n_steps: int,
    to_beat: float,
    evaluate: Callable[[Array], Points],
) -> tuple[Points, bool]:
    """Its best point, and whether it ran out of steps."""
    x0, free = space.decode(start.position)[0], ~space.discrete & (space.upper > space.lower)
    lower = np.where(space.open_below, -np.inf, space.lower)[free]
    upper = np.where(space.open_above, np.inf, space.upper)[free]
    reach = np.ptp(
        space.decode(np.clip(start.position + np.array([[-1e-3], [1e-3]]), 0, 1)), axis=0
    )
    units = np.maximum(np.abs(x0), 5 * reach)[free]
    size = np.sqrt(2 * start.f[0]) or 1.0
    step = 1e-3 if width == 0 else 1.5 * (width or 1e-8)
    latest, best, costs = start, start, list[float]()

    def at(rows: Array) -> Points:
        x = np.tile(x0, (len(rows), 1))
        x[:, free] = rows
        return evaluate(np.where(space.real, space.encode(x), start.position))

    def residuals(z: Array) -> Array:
        nonlocal latest, best
        if not np.isfinite(z).all():
            raise _HopelessError
        if costs or not np.allclose(z * units, x0[free], rtol=1e-9, atol=1e-9 * units):
            latest = at(z[None] * units)
        if latest.f[0] == np.inf:
            return np.full(start.residuals.shape[1], np.inf)
        best = latest if latest.f[0] < best.f[0] else best
        return latest.residuals[0] / size

    def jacobian(z: Array) -> Array:
        costs.append(latest.f[0])
        if len(costs) > PATIENCE and costs[-PATIENCE] - costs[-1] < 0.05 * (costs[-1] - to_beat):
            raise _HopelessError
        x = space.decode(latest.position)[0, free]
        h = step * np.maximum(np.abs(x), 0.01 * units)
        box = space.lower[free], space.upper[free]
        differences = FiniteDifferences(
            x, latest.residuals[0], np.arange(len(x)), h, box, n_retries=1
        )
        while not differences.is_done:
            tried = at(differences.next_points())
            values = np.where(tried.f[:, None] < np.inf, tried.residuals, np.nan)
            differences.take(space.decode(tried.position)[:, free], values)
        return np.nan_to_num(differences.jacobian) * units / size

    settings = {"ftol": 1e-12, "xtol": 1e-12, "gtol": None, "max_nfev": n_steps}
    scale, box = "jac" if by_slopes else 1.0, (lower / units, upper / units)
    try:
        found = least_squares(residuals, x0[free] / units, jacobian, box, x_scale=scale, **settings)
    except (_HopelessError, ValueError, np.linalg.LinAlgError):  # the last two after an overflow
        return best, False
    return best, found.status == 0
