"""Geometry steps: points that are evaluated for the models' sake, and promise no gain."""

from collections.abc import Callable

import numpy as np

from bfo_plugins.searches.local.trust_region.models import WITHIN_REACH
from bfo_plugins.searches.local.trust_region.neighbourhood import Neighbourhood
from bfo_plugins.toolkit import Array, unit

WELL_POISED = 0.2  # a direction needs another point if the results reach less far along it
CRAMPED = 0.7  # a side is passed over if the bounds leave it less than this of the other's room
AVERAGING_SHARE = 0.1  # of the results within reach, which are added to them before the next fit


def poorly_sampled_directions(span: Array) -> Array:
    """Return them as rows, the worst first. ``span`` is as ``fit_quadratics`` gives it."""
    _, sizes, directions = np.linalg.svd(span)
    return directions[sizes < WELL_POISED][::-1]


def geometry_offsets(
    near: Neighbourhood, directions: Array, predicted_merit: Callable[[Array], Array]
) -> Array:
    """Return one along each direction, on a side that has room, no failure, and looks better."""
    offsets = []
    for direction in directions:
        sides = near.reachable(np.array([direction, -direction]))
        room = np.abs(sides @ direction)
        is_cramped = room < CRAMPED * room.max()
        may_fail = [near.is_near_a_failure(side) for side in sides]
        merits = [predicted_merit(side) for side in sides]
        offsets.append(sides[np.lexsort(np.array([merits, may_fail, is_cramped]))[0]])
    return np.array(offsets)


def averaging_offsets(near: Neighbourhood, rng: np.random.Generator) -> Array:
    """Return opposite pairs, so that an error in the curvature does not bias the slope."""
    n_pairs = 1 + int(AVERAGING_SHARE * (near.distances < WITHIN_REACH).sum() / 2)
    offsets = random_offsets(n_pairs, near.offsets.shape[1], rng)
    return np.vstack([offsets, -offsets])


def random_offsets(n: int, dim: int, rng: np.random.Generator) -> Array:
    """Return points near the region's edge, which say most about slopes and curvatures."""
    return rng.uniform(0.9, 1.1, (n, 1)) * unit(rng.standard_normal((n, dim)))
