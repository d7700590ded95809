"""Several objectives: the point that is expected to add most hypervolume."""

from collections.abc import Callable

import numpy as np

from bfo_plugins import Points, Run
from bfo_plugins.models.gaussian_process import Kriging
from bfo_plugins.searches.model_based.base import (
    MAX_VARIABLES,
    Modelled,
    Screen,
    groups,
    near,
)
from bfo_plugins.searches.model_based.view import View
from bfo_plugins.searches.multiobjective.models import Formula, Model
from bfo_plugins.searches.multiobjective.selection import (
    contributions,
    is_real,
    proper,
    scaled,
)
from bfo_plugins.toolkit import Array, crossover, unit

N_RAYS, N_DRAWS = 100, 6
N_KEPT, N_GENERATIONS = 60, 15  # of the search for the best point, among constraints
MAX_CONSTRAINTS = 8  # with a model each; the others share one
CORNER = 1.5  # from which hypervolume is measured, where the front spans 0 to 1
SHORT_RUN = 600  # evaluations; the more beyond that, the cheaper they must be beside a model's time


class FrontSurrogate(Modelled):
    """With several objectives: a Gaussian process for each, and one for each constraint.

    It takes the point that is expected to add most hypervolume, which it measures along random
    rays (Zhang and Golovin 2020). It ends sooner in a run whose budget is over 600 evaluations:
    after 72 of 1,000, and 18 of 2,000.

    Args:
        surrogate_evals: it ends after this many results, adopted ones aside; at most 1,000.
    """

    def __init__(self, *, surrogate_evals: int = 200) -> None:
        super().__init__(surrogate_evals=surrogate_evals)
        self.scales: dict[int, tuple[Array, int]] = {}  # of each process, and its data when tuned

    def suits(self, run: Run) -> bool:
        return run.n_obj > 1 and run.space.n_var <= MAX_VARIABLES

    def length(self, run: Run) -> float:
        budget = self.n_seen + run.n_left
        return self.limit * (1 if budget == np.inf else min(SHORT_RUN / max(budget, 1), 1) ** 2)

    def choose(self, run: Run, points: Points, view: View) -> Array:
        x, good = view.of(points.position, self.unused), is_real(run, points)
        pending, rng = view.of(run.pending), run.rng
        screen, points, x = Screen(run, x, ~good, pending), points[good], x[good]
        candidates = rng.random((50, run.space.dim))
        if len(x) < 3:
            return candidates[[screen.weigh(view.of(candidates), np.ones(50)).argmax()]]
        models = [self._fit(run, k, x, f, f.min()) for k, f in enumerate(points.objectives.T)]
        limits = [self._fit(run, -1 - k, x, g, 0.0) for k, g in _worst_constraints(points).items()]
        front = proper(run.front)
        y = scaled(front.objectives)
        low, span = front.objectives.min(axis=0), np.ptp(front.objectives, axis=0)
        usual = np.median(points.objectives, axis=0) - low
        span = np.maximum(span, np.maximum(usual / len(front), 1e-300))
        rays = unit(np.abs(rng.standard_normal((N_RAYS, run.n_obj))))
        draws = rng.standard_normal((run.n_obj, N_DRAWS // 2, 1))
        draws = np.hstack([draws, -draws])

        def volumes(objectives: Array) -> Array:
            """Along each ray from the corner, the volume that these objectives cover."""
            room = np.maximum(CORNER - (objectives.T - low) / span, 0.0).T[..., None]
            reach = room[0] / rays[:, 0]
            for k in range(1, run.n_obj):
                np.minimum(reach, room[k] / rays[:, k], out=reach)
            return np.minimum(reach, 1e3) ** run.n_obj

        covered = volumes(front.objectives.T).max(axis=0) * (not front.violation[0])
        if len(pending):
            hoped = volumes(np.array([model.predict(pending, 0.0) for model in models]))
            covered = np.maximum(covered, hoped.max(axis=0))
        worth = contributions(y) + 1e-300
        parents = front.position[rng.choice(len(y), 100, p=worth / worth.sum())]
        between = parents + rng.uniform(-0.5, 1, (100, 1)) * (rng.permutation(parents) - parents)
        candidates = np.vstack(
            [candidates, np.clip(between[:50], 0, 1), near(run, parents, 150, 0.6)]
        )

        def log_worth(positions: Array) -> Array:
            seen_as = view.of(positions)
            outcomes = np.array([m.predict(seen_as, z) for m, z in zip(models, draws, strict=True)])
            gain = np.maximum(volumes(outcomes) - covered, 0.0).mean(axis=(0, 2)) + 1e-12
            logs = np.log(np.maximum(screen.weigh(seen_as, gain), 0))
            return logs + sum(limit.log_chance_below_zero(seen_as) for limit in limits)

        return (_by_differences if limits else _by_narrowing)(run, log_worth, candidates)

    def _fit(self, run: Run, key: int, x: Array, values: Array, origin: float) -> Model | Formula:
        if formula := Formula.of(x, values):
            return formula
        logs, tuned_at = self.scales.get(key, (None, 0))
        process, due = Kriging(groups(run), logs), len(x) > 1.1 * tuned_at
        model = Model(process, x, values, origin, tune=due)
        self.scales[key] = process.logs, len(x) if due else tuned_at
        return model


def _by_narrowing(run: Run, worth: Callable[[Array], Array], candidates: Array) -> Array:
    for width in (0.4, 0.15):
        best = candidates[np.argsort(-worth(candidates))[:5]]
        candidates = np.vstack([best, near(run, best, 80, width)])
    return candidates[[worth(candidates).argmax()]]


def _by_differences(run: Run, worth: Callable[[Array], Array], candidates: Array) -> Array:
    """Differential evolution, whose steps line up with the constraints and reach their corners."""
    values = worth(candidates)
    for _ in range(N_GENERATIONS):
        kept = np.argsort(-values)[:N_KEPT]
        best, values = candidates[kept], values[kept]
        a, b, c = best[(len(best) * run.rng.random((3, len(best))) ** [[3], [1], [1]]).astype(int)]
        tried = np.clip(crossover(run, best, a + run.rng.uniform(0.4, 1.2) * (b - c), 0.8), 0, 1)
        tried = np.vstack([tried, near(run, best, 20, 0.8, span=100.0)])
        candidates, values = np.vstack([best, tried]), np.append(values, worth(tried))
    return candidates[[values.argmax()]]


def _worst_constraints(points: Points) -> dict[int, Array]:
    """The constraints that are broken most often, by column, and the rest as their largest."""
    g = points.constraints
    counts = (g > 0).sum(axis=0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
    own = {k: g[:, k] for k in order[:MAX_CONSTRAINTS]}
    if rest := order[MAX_CONSTRAINTS:]:
        own[g.shape[1]] = (g[:, rest] / np.abs(g[:, rest]).mean(axis=0)).max(axis=1)
    return own
