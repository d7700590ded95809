"""Several objectives: the point that is expected to add most hypervolume."""

from functools import partial

import numpy as np

from bfo_plugins import Points, Run
from bfo_plugins.models.acquisition import maximise
from bfo_plugins.models.gaussian_process import GaussianProcess, Matern
from bfo_plugins.models.transform import likeliest, warpings
from bfo_plugins.searches.model_based.base import (
    MAX_VARIABLES,
    Observations,
    SurrogateSearch,
    lengthscale_groups,
    n_own_results,
)
from bfo_plugins.searches.model_based.candidates import near
from bfo_plugins.searches.multiobjective.outputs import OutputModel, ProcessModel, exact_formula
from bfo_plugins.searches.multiobjective.selection import (
    drawn_by_contribution,
    is_useless,
    proper,
    scaled,
)
from bfo_plugins.toolkit import Array, crossover, unit

SHORT_RUN = 600  # evaluations; the more beyond that, the cheaper they must be beside a model's time
LEAST_RESULTS = 3
MAX_CONSTRAINTS = 8  # with a model each; the others share one
REFIT_GROWTH = 1.1  # of the number of results, between two fits of the hyperparameters

# The expected gain in hypervolume.
CORNER = 1.5  # from which it is measured, where the front spans 0 to 1
N_RAYS = 100
LONGEST_RAY = 1e3
N_DRAWS = 6  # from each model, in pairs of opposite sign
LEAST_GAIN = 1e-12  # so that the chance of feasibility still counts where no gain is expected

# The first candidates. Widths are shares of the range.
N_UNIFORM = 50
N_PARENTS = 100
N_BETWEEN = 50  # on the line through two parents
N_NEAR = 150
FIRST_WIDTH = 0.6
# The later rounds, without constraints and with them.
LATER_WIDTHS = (0.4, 0.15)
N_LATER = 80
N_GENERATIONS = 15
N_KEPT = 60
DIFFERENTIAL_WEIGHTS = (0.4, 1.2)
CROSSOVER_RATE = 0.8


class FrontSurrogate(SurrogateSearch):
    """With several objectives: a Gaussian process for each, and one for each constraint.

    It takes the point that is expected to add most hypervolume, which it measures along random
    rays (Zhang and Golovin 2020). It ends sooner in a run whose budget is over 600 evaluations:
    after 72 of 1,000, and 18 of 2,000.

    Args:
        surrogate_evals: it ends after this many results, adopted ones aside; at most 1,000.
    """

    def __init__(self, *, surrogate_evals: int = 200) -> None:
        super().__init__(surrogate_evals=surrogate_evals)
        # Each kernel's parameters, and the results to which they were fitted. The key is k for
        # objective k, and -1 - k for constraint k.
        self.kernels: dict[int, tuple[Array, int]] = {}

    def suits(self, run: Run) -> bool:
        return run.n_obj > 1 and run.space.n_var <= MAX_VARIABLES

    def counts_as_failed(self, run: Run, points: Points) -> Array:
        return is_useless(run, points)

    def duration(self, run: Run) -> float:
        budget = n_own_results(run) + run.n_left
        if budget == np.inf or budget <= SHORT_RUN:
            return self.limit
        return self.limit * (SHORT_RUN / budget) ** 2

    def choose(self, run: Run, observations: Observations) -> Array:
        anywhere = run.rng.random((N_UNIFORM, run.space.dim))
        if len(observations.points) < LEAST_RESULTS:
            return observations.safest(anywhere)
        objectives, constraints = self._fit_the_outputs(run, observations)
        front = proper(run.front)
        gain = HypervolumeGain(front, observations, objectives, run.rng)

        def acquisition(positions: Array) -> Array:
            """The logarithm of the expected gain times the chance of feasibility."""
            x = observations.encoding.inputs(positions)
            discounted = observations.discount(x, gain.expected(x) + LEAST_GAIN)
            log_chance = sum(model.log_chance_below_zero(x) for model in constraints)
            return np.log(np.maximum(discounted, 0)) + log_chance

        candidates = np.vstack([anywhere, _around_the_front(run, front)])
        if constraints:
            return maximise(
                acquisition, candidates, [partial(_evolve, run)] * N_GENERATIONS, N_KEPT
            )
        rounds = [partial(near, run, n=N_LATER, width=width) for width in LATER_WIDTHS]
        return maximise(acquisition, candidates, rounds)

    def _fit_the_outputs(
        self, run: Run, observations: Observations
    ) -> tuple[list[OutputModel], list[OutputModel]]:
        points = observations.points
        x = observations.x
        objectives = [
            exact_formula(x, f) or self._process(run, k, x, f, origin=f.min())
            for k, f in enumerate(points.objectives.T)
        ]
        constraints = [
            exact_formula(x, g) or self._process(run, -1 - k, x, g, origin=0.0)
            for k, g in _broken_constraints(points).items()
        ]
        return objectives, constraints

    def _process(self, run: Run, key: int, x: Array, values: Array, origin: float) -> OutputModel:
        log_parameters, n_fitted = self.kernels.get(key, (None, 0))
        kernel = Matern(lengthscale_groups(run.space), log_parameters)
        warping = likeliest(warpings(values, origin), kernel, x)
        if len(x) > REFIT_GROWTH * n_fitted:
            kernel.fit(x, warping.values)
            self.kernels[key] = kernel.log_parameters, len(x)
        return ProcessModel(GaussianProcess(kernel, x, warping.values), warping)


class HypervolumeGain:
    """How much a point would add to the front's hypervolume, up to a constant factor.

    Along a ray from the corner, a point covers up to some length. The mean over random rays of the
    longest such length, to the power of the number of objectives, gives the hypervolume.
    """

    def __init__(
        self,
        front: Points,
        observations: Observations,
        models: list[OutputModel],
        rng: np.random.Generator,
    ) -> None:
        self._models = models
        self._ideal = front.objectives.min(axis=0)
        # A front of one or two points says little of the objectives' ranges, so all results count.
        medians = np.median(observations.points.objectives, axis=0)
        least_extent = np.maximum((medians - self._ideal) / len(front), 1e-300)
        self._extent = np.maximum(np.ptp(front.objectives, axis=0), least_extent)
        self._rays = unit(np.abs(rng.standard_normal((N_RAYS, len(models)))))
        draws = rng.standard_normal((len(models), N_DRAWS // 2, 1))
        self._draws = np.hstack([draws, -draws])

        self._covered = np.zeros(N_RAYS)
        if not front.violation[0]:
            self._cover(front.objectives.T)
        if len(observations.pending):
            self._cover(np.array([model.predict(observations.pending, 0.0) for model in models]))

    def expected(self, x: Array) -> Array:
        pairs = zip(self._models, self._draws, strict=True)
        outcomes = np.array([model.predict(x, z) for model, z in pairs])
        gains = np.maximum(self._volumes(outcomes) - self._covered, 0.0)  # by draw, point and ray
        return gains.mean(axis=(0, 2))

    def _cover(self, objectives: Array) -> None:
        self._covered = np.maximum(self._covered, self._volumes(objectives).max(axis=0))

    def _volumes(self, objectives: Array) -> Array:
        """The first axis of ``objectives`` is the objective. The result's last is the ray."""
        room = np.maximum(CORNER - (objectives.T - self._ideal) / self._extent, 0.0).T[..., None]
        lengths = room[0] / self._rays[:, 0]
        for k in range(1, len(room)):
            np.minimum(lengths, room[k] / self._rays[:, k], out=lengths)
        return np.minimum(lengths, LONGEST_RAY) ** len(room)


def _around_the_front(run: Run, front: Points) -> Array:
    rng = run.rng
    parents = front.position[drawn_by_contribution(scaled(front.objectives), N_PARENTS, rng)]
    shares = rng.uniform(-0.5, 1, (N_PARENTS, 1))
    between = parents + shares * (rng.permutation(parents) - parents)
    return np.vstack([np.clip(between[:N_BETWEEN], 0, 1), near(run, parents, N_NEAR, FIRST_WIDTH)])


def _evolve(run: Run, ranked: Array) -> Array:
    """Differential evolution, whose steps line up with the constraints and reach their corners."""
    draws = run.rng.random((3, len(ranked)))
    draws[0] **= 3  # mostly one of the first
    leader, one, other = ranked[(len(ranked) * draws).astype(int)]
    mutants = leader + run.rng.uniform(*DIFFERENTIAL_WEIGHTS) * (one - other)
    children = np.clip(crossover(run, ranked, mutants, CROSSOVER_RATE), 0, 1)
    jumps = near(run, ranked, n=20, width=0.8, ratio=100.0)  # in case the differences have died out
    return np.vstack([children, jumps])


def _broken_constraints(points: Points) -> dict[int, Array]:
    """The values of those that are broken most often, by column, and the rest as their largest."""
    g = points.constraints
    counts = (g > 0).sum(axis=0)
    broken = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
    values = {column: g[:, column] for column in broken[:MAX_CONSTRAINTS]}
    if len(broken) > MAX_CONSTRAINTS:
        rest = g[:, broken[MAX_CONSTRAINTS:]]
        values[g.shape[1]] = (rest / np.abs(rest).mean(axis=0)).max(axis=1)
    return values
