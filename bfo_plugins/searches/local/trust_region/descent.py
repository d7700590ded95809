"""One descent by the derivative-free trust-region method.

See Conn, Scheinberg and Vicente, "Introduction to Derivative-Free Optimization", chapters 10, 11.
The *trust region* is an ellipsoid around the *centre*, the best point so far. Points are compared
by their *merit*: the objective, plus penalties for broken constraints. One iteration is:

``next_batch``
    1. Fit quadratic models of the objective and the constraints to the results near the centre.
    2. If the last step was poor, and some direction lacks results, take *geometry steps* along it.
    3. Otherwise take the *trust-region step*, to the models' best point within the region.
    4. Reshape the region, so that the models vary alike in all its directions.
``take``
    5. Update the radius, by the ratio of the actual reduction to the predicted one.
    6. Move the centre, if the step or another new result is better.

The values may be inexact, and the fit estimates their error. So the region never shrinks below the
*resolution*, at which that error would hide the models' shape. There, a step comes with further
points, whose errors the next fit averages.
"""

from dataclasses import dataclass, field

import numpy as np

from bfo_plugins import Points, Space
from bfo_plugins.models.local_quadratics import Quadratics
from bfo_plugins.searches.local.trust_region import geometry, settings
from bfo_plugins.searches.local.trust_region.margins import constraint_errors
from bfo_plugins.searches.local.trust_region.merit import Merit
from bfo_plugins.searches.local.trust_region.models import fit_models, n_hessians
from bfo_plugins.searches.local.trust_region.neighbourhood import Neighbourhood
from bfo_plugins.searches.local.trust_region.region import Region
from bfo_plugins.searches.local.trust_region.step import Step, Variations, variations_of
from bfo_plugins.searches.local.trust_region.subproblem import Solution, Subproblem
from bfo_plugins.toolkit import Array, unit


@dataclass
class Descent:
    """Call ``next_batch`` and ``take`` in turn, for as long as the first gives any points.

    Attributes:
        centre: where it stands; None until it has begun.
        trail: the centre after each of its latest evaluations.
        estimate: the position of the minimum, by its latest steps.
        margin: how far inside each constraint it aims, in that constraint's errors.
        n_evals: how many it has had.
        n_stalled: how many more of its steps have promised nothing than something.
        doubts_the_geometry: it has no step yet, or the last was poor or was no new point.
        has_ended: the region has shrunk to nothing, or the values have overflowed.
    """

    centre: Points | None = None
    region: Region = field(default_factory=Region)
    merit: Merit = field(default_factory=Merit)
    step: Step = field(default_factory=Step)
    trail: list[Points] = field(default_factory=list)
    estimate: Array | None = None
    margin: float = settings.MARGIN
    is_noisy: bool = False
    n_evals: int = 0
    n_stalled: int = 0
    doubts_the_geometry: bool = True
    has_ended: bool = False

    @staticmethod
    def starting_at(start: Points, free: Array) -> "Descent":
        """``free`` flags the coordinates that it may move."""
        n_constraints = start.constraints.shape[1]
        n_curved = n_hessians(int(free.sum()), n_constraints)
        region = Region.ball(free, settings.FIRST_RADIUS, n_curved)
        return Descent(start[:], region, Merit.neutral(n_constraints))

    # Choosing points.

    def next_batch(
        self, space: Space, slack: Array, points: Points, rng: np.random.Generator
    ) -> Array | None:
        """Return positions to evaluate, or None once it has ended. ``points`` are the results."""
        self.step.is_in_the_batch = False
        while not self.has_ended:
            self._hold_confined_integers(space)
            self.has_ended = bool(self.region.extents.max(initial=0.0) < settings.NARROWEST)
            if self.has_ended:
                break
            try:
                batch = self._iterate(self._neighbourhood(space, points), slack, points, rng)
            except np.linalg.LinAlgError:  # the values differ by more than floating point holds
                self.has_ended = True
                break
            if len(batch):
                return batch
            self.region.scale(settings.SHRINKING**2)  # its step has been evaluated before
        return None

    def _iterate(
        self, near: Neighbourhood, slack: Array, points: Points, rng: np.random.Generator
    ) -> Array:
        """Do steps 1 to 4, and return the positions to evaluate."""
        models, span = fit_models(
            near,
            self.region.hessians,
            averaging=self.step.is_at_the_resolution,
            trusting=self.has_converged,
        )
        self.region.hessians = models.hessians

        poorly_sampled = geometry.poorly_sampled_directions(span)
        if self.doubts_the_geometry and len(poorly_sampled):
            self.doubts_the_geometry = False
            return self._geometry_steps(near, models, poorly_sampled)

        errors = constraint_errors(near.space, points, models.errors[1:], self.is_noisy)
        solution = self._solve_the_subproblem(near, models, slack, errors)
        variations = variations_of(models, solution)
        step = self.step = self._trust_region_step(solution, near, models, variations)
        step.is_well_poised = not len(poorly_sampled)
        self.n_stalled = max(self.n_stalled - 1, 0) if step.is_promising else self.n_stalled + 1
        self.doubts_the_geometry = not (step.is_in_the_batch or step.is_within_the_error)
        self._update_estimate(near.space)

        assert step.position is not None
        batch = step.position if step.is_in_the_batch else step.position[:0]
        if step.is_within_the_error:
            batch = np.vstack([batch, near.positions_of(geometry.averaging_offsets(near, rng))])
        self._reshape(near, variations, solution.is_feasible)
        return batch

    def _geometry_steps(self, near: Neighbourhood, models: Quadratics, directions: Array) -> Array:
        """Return a point along each direction for the first models, and later along the worst."""
        dim = self.region.dim
        if self.step.position is not None:
            directions = directions[: 1 + dim // settings.VARIABLES_PER_GEOMETRY_STEP]
        elif len(directions) > dim / 2:
            directions = np.eye(dim)  # these stay apart where bounds cut them short

        def predicted_merit(offset: Array) -> Array:
            return self.merit.of_values(models.values(offset))

        return near.positions_of(geometry.geometry_offsets(near, directions, predicted_merit))

    def _solve_the_subproblem(
        self, near: Neighbourhood, models: Quadratics, slack: Array, errors: Array
    ) -> Solution:
        """Return the models' best point in the region, and let its multipliers set the penalties.

        Each constraint is tightened by its margin. The solver gets the models scaled so that each
        varies by 1, and its multipliers are scaled back to the outputs' own units.
        """
        units = models.variations()
        units[0] = units[0] or abs(models.constants[0]) or 1.0  # or the penalties would underflow
        units = np.where(units > 0, units, np.abs(models.constants) + 1e-300)
        self.merit.set_margins(self.margin * errors, units[1:], slack)
        constants = np.append(0.0, models.constants[1:] + self.merit.margins)
        scaled = models._replace(constants=constants).in_units_of(units)
        if not np.isfinite(scaled.constants).all():
            raise np.linalg.LinAlgError("A constraint has overflowed")
        solution = Subproblem(scaled, *near.walls()).solve()
        multipliers = np.minimum(solution.multipliers, settings.LARGEST_MULTIPLIER)
        multipliers = multipliers * units[0] / units[1:]
        self.merit.follow(multipliers, solution.is_feasible, units)
        return solution._replace(multipliers=multipliers, forces=solution.forces * units[0])

    def _trust_region_step(
        self, solution: Solution, near: Neighbourhood, models: Quadratics, variations: Variations
    ) -> Step:
        """Return the step to the subproblem's ``solution``, with any integers rounded."""
        position = near.positions_of(solution.step[None])
        offset = near.offsets_of(position)[0]
        predicted = models.values(offset)
        self.merit.favour(predicted, models.constants)
        merit = float(self.merit.of_values(models.constants))
        reduction = merit - float(self.merit.of_values(predicted))
        error = float(np.hypot.reduce(np.append(1.0, solution.multipliers) * models.errors))
        # Toward feasibility, even the shortest step may be what is missing.
        least_distance = 0.0 if (models.constants[1:] > 0).any() else settings.SAME_POINT
        # While no step is feasible, the fall in the penalty counts too, so the region may shrink.
        typical = variations.typical
        return Step(
            position=position,
            is_in_the_batch=near.distance_to_a_result(offset) > least_distance,
            length=float(np.linalg.norm(offset)),
            model_merit=merit,
            merit_to_beat=merit,
            predicted_reduction=reduction,
            error=error,
            variation=typical if solution.is_feasible else max(typical, reduction),
            resolution=self._resolution_in_errors(near.has_integers) * error,
        )

    def _resolution_in_errors(self, has_integers: bool) -> float:
        errors = settings.RESOLUTION_WHEN_CONVERGED if self.has_converged else settings.RESOLUTION
        return settings.COARSER_WITH_INTEGERS * errors if has_integers else errors

    def _update_estimate(self, space: Space) -> None:
        """Steps that are within the error scatter about the minimum, so their mean is nearer."""
        position = self.step.position
        assert position is not None
        if self.estimate is not None and self.step.is_within_the_error and self.has_converged:
            mean = self.estimate + settings.ESTIMATE_RATE * (position - self.estimate)
            position = np.where(space.real, mean, position)
        self.estimate = position

    def _reshape(self, near: Neighbourhood, variations: Variations, is_feasible: bool) -> None:
        """Lengthen the region where the models are flat, and widen it if errors swamp them."""
        if is_feasible:
            sizes = variations.sizes + settings.CLEAR * self.step.error
            self.region.even_out(variations.directions, sizes)
        is_narrow = np.median(self.region.extents / near.widths()) < settings.WIDEST
        if is_narrow and self.step.is_far_below_the_resolution:
            self.region.scale(settings.GROWTH_BELOW_THE_RESOLUTION)

    def _hold_confined_integers(self, space: Space) -> None:
        """Take out of the region each integer whose next value it no longer reaches."""
        is_confined = ~space.real[self.region.free]
        if not is_confined.any():
            return
        near = self._neighbourhood(space)
        furthest = unit(self.region.axes)  # the offset that moves each coordinate most
        for offsets in (furthest, -furthest):
            is_unmoved = near.positions_of(offsets) == near.position
            is_confined = is_confined & is_unmoved[:, self.region.free].diagonal()
        if is_confined.any():
            self.region.hold(is_confined)

    def spare_position(self, space: Space, number: int, rng: np.random.Generator) -> Array:
        """For an idle worker: the step at other lengths, and then points for the next fit."""
        near = self._neighbourhood(space)
        step = np.zeros((1, self.region.dim))
        if self.step.is_in_the_batch and self.step.position is not None:
            step = near.offsets_of(self.step.position)
        is_long = self.step.length > settings.LONG_STEP and step.any()
        if is_long and number < len(settings.OTHER_LENGTHS):
            return near.positions_of(settings.OTHER_LENGTHS[number] * step)
        return near.positions_of(step + geometry.random_offsets(1, self.region.dim, rng))

    def _neighbourhood(self, space: Space, points: Points | None = None) -> Neighbourhood:
        assert self.centre is not None
        return Neighbourhood(space, self.region, self.centre, points or self.centre)

    # Judging their results.

    def take(self, space: Space, results: Points, new: Points) -> None:
        """Do steps 5 and 6, with the ``results`` of its batch and anybody's ``new`` ones."""
        self.n_evals += len(results)
        step = self.step
        if step.position is None:  # these were the points for its first models
            return
        is_only_the_step = step.is_in_the_batch and len(new) == 1
        candidates = new[:0] if is_only_the_step else self._near_the_centre(space, new)
        # Among many results one is lucky, so each must win clearly. The step has the models behind
        # it, and gets the benefit of the doubt.
        merits = self.merit.of(candidates) + settings.CLEAR * step.error
        if step.is_in_the_batch:
            merit = self.merit.of(results)[0]
            self._update_radius(step.reduction_ratio(merit))
            candidates = Points.join(results[0], candidates)
            merits = np.append(merit - step.error, merits)
        if merits.min(initial=np.inf) < step.merit_to_beat:
            self.move_to(candidates[merits.argmin()])
        assert self.centre is not None
        self.trail = (self.trail + [self.centre] * len(results))[-self._trail_length :]

    def _near_the_centre(self, space: Space, points: Points) -> Points:
        near = self._neighbourhood(space, points)
        is_apart = (near.points.tickets != near.centre_ticket) & (near.distances > 0)
        return near.points[is_apart & (near.distances < settings.NEAR)]

    def _update_radius(self, ratio: float) -> None:
        step = self.step
        self.doubts_the_geometry = ratio < settings.POOR_BELOW
        if step.is_within_the_error:  # the ratio is luck
            return
        if ratio > settings.GOOD_ABOVE:
            factor = max(settings.GROWTH * step.length, settings.SHRINKING)
        elif ratio > settings.POOR_BELOW:
            factor = max(step.length, settings.SHRINKING)
        else:  # shrink, unless too few points explain the poor step
            factor = settings.SHRINKING if step.is_well_poised else 1.0
        self.region.scale(max(factor, 1.0) if step.is_at_the_resolution else factor)

    def move_to(self, point: Points) -> None:
        """Move the centre. The models' merit is of the old one, so lower the merit to beat."""
        self.centre = point[:]
        own_merit = self.merit.of(point)[0] + self.step.error
        self.step.merit_to_beat = min(self.step.merit_to_beat, own_merit)

    # How it stands, for whoever compares descents.

    @property
    def has_converged(self) -> bool:
        """Whether it has ended, or its steps promise nothing and it can only average errors."""
        return self.has_ended or self.n_stalled > settings.PATIENCE + self.region.dim

    @property
    def latest_change(self) -> float:
        """How far the merit has moved along the trail; infinity until that is long enough."""
        if len(self.trail) < self._trail_length:
            return np.inf
        return float(np.ptp(self.merit.of(Points.join(*self.trail))))

    @property
    def smoothed_error(self) -> float:
        """Roughly the error of ``step.model_merit``, which many results share."""
        return self.step.error / np.sqrt(max(self.n_evals / (self.region.dim + 1), 1.0))

    @property
    def _trail_length(self) -> int:
        return 2 * self.region.dim + settings.PATIENCE
