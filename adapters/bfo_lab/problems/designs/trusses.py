"""Classic trusses, in inches and kips, whose weight in pounds is to be lowered."""

from collections.abc import Mapping, Sequence

import numpy as np

from bfo_lab.problems.designs.design import Design, Outputs, steps
from bfo_plugins.toolkit import Array

ELASTICITY = 10_000
DENSITY = 0.1

# fmt: off
SECTIONS = [
    1.62, 1.8, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09, 3.13, 3.38, 3.47, 3.55, 3.63, 3.84,
    3.87, 3.88, 4.18, 4.22, 4.49, 4.59, 4.8, 4.97, 5.12, 5.74, 7.22, 7.97, 11.5, 13.5, 13.9, 14.2,
    15.5, 16.0, 16.9, 18.8, 19.9, 22.0, 22.9, 26.5, 30.0, 33.5,
]
# fmt: on

Bar = tuple[int, int]  # its two joints, which count from 1


class Truss:
    """Pin-jointed bars, analysed by the stiffness method. The last ``n_fixed`` joints are held.

    Args:
        groups: the bars that share each cross-section.
        loads: for each case, the force on some of the joints.
        stress, displacement: the limits, for each bar and for each direction at each joint.
    """

    def __init__(
        self,
        joints: Sequence[Sequence[float]],
        n_fixed: int,
        groups: Sequence[Sequence[Bar]],
        loads: Sequence[Mapping[int, Sequence[float]]],
        stress: float,
        displacement: float,
    ) -> None:
        places = np.array(joints, dtype=float)
        first, second = np.concatenate(groups).T - 1
        spans = places[second] - places[first]
        self.lengths = np.linalg.norm(spans, axis=1)
        self.group_sizes = [len(group) for group in groups]
        # Each bar's strain, for a unit of displacement of each free joint in each direction.
        strains = np.zeros((len(spans), *places.shape))
        bars = np.arange(len(spans))
        strains[bars, second] = spans / self.lengths[:, None] ** 2
        strains[bars, first] = -strains[bars, second]
        self.strains = strains[:, :-n_fixed].reshape(len(spans), -1)
        forces = np.zeros((len(loads), *places.shape))
        for case, by_joint in enumerate(loads):
            for joint, force in by_joint.items():
                forces[case, joint - 1] = force
        self.forces = forces[:, :-n_fixed].reshape(len(loads), -1).T
        self.stress = stress
        self.displacement = displacement

    def __call__(self, sections: Array) -> Outputs:
        volumes = np.repeat(sections, self.group_sizes) * self.lengths
        stiffness = ELASTICITY * (self.strains.T * volumes) @ self.strains
        displacements = np.linalg.solve(stiffness, self.forces)
        stresses = ELASTICITY * self.strains @ displacements
        shares = np.vstack([stresses / self.stress, displacements / self.displacement])
        return DENSITY * volumes.sum(), np.abs(shares).max(axis=1) - 1


def ten_bars() -> Truss:
    """A plane cantilever of two bays (Rajeev and Krishnamoorthy 1992)."""
    joints = [(720, 360), (720, 0), (360, 360), (360, 0), (0, 360), (0, 0)]
    bars = [(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)]
    loads = {2: (0, -100), 4: (0, -100)}
    return Truss(joints, 2, [[bar] for bar in bars], [loads], stress=25, displacement=2)


def twenty_five_bars() -> Truss:
    """A transmission tower with eight groups of bars (Rajeev and Krishnamoorthy 1992)."""
    corners = [(-1, 1), (1, 1), (1, -1), (-1, -1)]
    joints = [(-37.5, 0.0, 200), (37.5, 0.0, 200)]
    joints += [(37.5 * x, 37.5 * y, 100) for x, y in corners]
    joints += [(100 * x, 100 * y, 0) for x, y in corners]
    groups = [
        [(1, 2)],
        [(1, 4), (2, 3), (1, 5), (2, 6)],
        [(2, 5), (2, 4), (1, 3), (1, 6)],
        [(3, 6), (4, 5)],
        [(3, 4), (5, 6)],
        [(3, 10), (6, 7), (4, 9), (5, 8)],
        [(3, 8), (4, 7), (6, 9), (5, 10)],
        [(3, 7), (4, 8), (5, 9), (6, 10)],
    ]
    loads = {1: (1, -10, -10), 2: (0, -10, -10), 3: (0.5, 0, 0), 6: (0.6, 0, 0)}
    return Truss(joints, 4, groups, [loads], stress=40, displacement=0.35)


def seventy_two_bars(is_grouped: bool) -> Truss:
    """A tower of four storeys (Fox and Schmit 1966), with 16 groups or with each bar on its own."""
    corners = [(0, 0), (120, 0), (120, 120), (0, 120)]
    joints = [(x, y, z) for z in (240, 180, 120, 60, 0) for x, y in corners]
    groups: list[list[Bar]] = []
    for top in (1, 5, 9, 13):
        edges = [(top + i, top + (i + 1) % 4) for i in range(4)]
        columns = [(a, a + 4) for a, _ in edges]
        braces = [bar for a, b in edges for bar in ((a, b + 4), (b, a + 4))]
        groups += [columns, braces, edges, [(top, top + 2), (top + 1, top + 3)]]
    if not is_grouped:
        groups = [[bar] for group in groups for bar in group]
    loads = [{1: (5, 5, -5)}, dict.fromkeys((1, 2, 3, 4), (0, 0, -5))]
    return Truss(joints, 4, groups, loads, stress=25, displacement=0.25)


TRUSSES = {
    "truss-10": Design(ten_bars(), [SECTIONS] * 10, 5490.738),
    "truss-25": Design(
        twenty_five_bars(), [[*steps(0.1, 2.6, 0.1), 2.8, 3.0, 3.2, 3.4]] * 8, 484.854
    ),
    "truss-72": Design(seventy_two_bars(is_grouped=True), [(0.1, 4.0)] * 16, 379.615),
    "truss-72-free": Design(seventy_two_bars(is_grouped=False), [(0.1, 4.0)] * 72, 304.677),
}
