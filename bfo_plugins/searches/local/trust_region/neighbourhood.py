"""The results and the bounds as the centre sees them: as offsets in units of the region."""

import numpy as np

from bfo_plugins import Points, Space
from bfo_plugins.searches.local.sqp.curvature import least_distance
from bfo_plugins.searches.local.trust_region.coordinates import Coordinates
from bfo_plugins.searches.local.trust_region.region import Region
from bfo_plugins.toolkit import Array, lengths

TOO_FAR = 1e4  # for a result to say anything
FENCE_PER_VARIABLE = 4  # results, among which a fence is sought
LEAST_FENCED_OFF = 2  # failures; a single one may be chance
NEAR_A_FAILURE = 0.5


class Neighbourhood:
    """It leaves out the results that differ from the centre in a variable that is not free.

    Attributes:
        position: the centre's, with each discrete variable in the middle of its cell.
        has_integers: the region extends along an integer variable.
        points, offsets, distances: those of the successful results, nearest first.
    """

    def __init__(self, space: Space, region: Region, centre: Points, points: Points) -> None:
        self.space = space
        self.centre_ticket = centre.tickets[0]
        self._coordinates = Coordinates(space, region.free)
        self.has_integers = not space.real[region.free].all()
        self._axes = region.axes
        self._extents = region.extents
        self._inverse_axes = np.linalg.inv(region.axes)
        self.position = space.snap(centre.position)[0]
        self._origin = self._coordinates.of(self.position[None])[0]
        if self.centre_ticket not in points.tickets:
            points = Points.join(centre, points)
        positions = space.snap(points.position)
        is_alike = (positions == self.position)[:, ~region.free].all(axis=1)
        offsets = self.offsets_of(positions)
        distances = lengths(offsets)
        order = np.argsort(distances, kind="stable")
        order = order[(is_alike & (distances < TOO_FAR))[order]]
        has_failed = points.f[order] == np.inf
        self.points = points[order[~has_failed]]
        self.offsets = offsets[order[~has_failed]]
        self.distances = distances[order[~has_failed]]
        self._failures = offsets[order[has_failed]]

    def offsets_of(self, positions: Array) -> Array:
        return (self._coordinates.of(positions) - self._origin) @ self._inverse_axes.T

    def positions_of(self, offsets: Array) -> Array:
        """Within the bounds, and with integers rounded."""
        return self._coordinates.positions(self._origin + offsets @ self._axes.T, self.position)

    def reachable(self, offsets: Array) -> Array:
        """Where these offsets end up within the bounds, and no further than 1 from the centre."""
        reached = self.offsets_of(self.positions_of(offsets))
        return reached / np.maximum(lengths(reached), 1.0)[:, None]

    def is_near_a_failure(self, offset: Array) -> bool:
        return bool((lengths(self._failures - offset) < NEAR_A_FAILURE).any())

    def distance_to_a_result(self, offset: Array) -> float:
        return float(lengths(np.vstack([self.offsets, self._failures]) - offset).min())

    def widths(self) -> Array:
        """Each coordinate's range. That of an open one is taken from its present size."""
        ranges = self._coordinates.upper - self._coordinates.lower
        return np.minimum(ranges, np.maximum(np.abs(self._origin), 1.0))

    def walls(self) -> tuple[Array, Array]:
        """The bounds and any fence that cross the region, as normals @ z <= limits."""
        extents = np.tile(self._extents, 2)
        normals = np.vstack([self._axes, -self._axes]) / extents[:, None]
        room_above = self._coordinates.upper - self._origin
        room_below = self._origin - self._coordinates.lower
        limits = np.append(room_above, room_below) / extents
        fence = self._fence()
        if fence is not None:
            normals = np.vstack([normals, fence[0]])
            limits = np.append(limits, fence[1])
        return normals[limits < 1], limits[limits < 1]

    def _fence(self) -> tuple[Array, float] | None:
        """A plane between the nearest successes and the failures among them, if there is one.

        Failures that come by chance seldom lie on one side of a plane, and so set up no fence.
        """
        n_nearest = FENCE_PER_VARIABLE * (len(self._origin) + 1)
        successes = self.offsets[:n_nearest]
        reach = max(self.distances[:n_nearest].max(), 2.0)
        failures = self._failures[lengths(self._failures) <= reach][:n_nearest]
        if len(failures) < LEAST_FENCED_OFF:
            return None
        # The widest gap: w @ z - b is at most -1 at each success, and at least 1 at each failure.
        signs = np.repeat([1.0, -1.0], [len(successes), len(failures)])
        rows = np.column_stack([np.vstack([successes, failures]), -np.ones(len(signs))])
        plane = least_distance(signs[:, None] * rows, -np.ones(len(rows)), np.zeros(len(rows)))
        if plane is None:
            return None
        w, b = plane.step[:-1], plane.step[-1]
        size = np.linalg.norm(w)
        return w / size, (b - 0.5) / size  # a quarter of the way across the gap
