"""The water network of Hanoi (Fujiwara and Khang 1990): 34 pipes, each of one of six sizes."""

import numpy as np
from scipy.linalg import null_space

from bfo_lab.problems.designs.design import Design, Outputs
from bfo_plugins.toolkit import Array

# fmt: off
PIPES = np.array([  # from which node, to which, and the length in metres; node 1 is the reservoir
    (1, 2, 100), (2, 3, 1350), (3, 4, 900), (4, 5, 1150), (5, 6, 1450), (6, 7, 450), (7, 8, 850),
    (8, 9, 850), (9, 10, 800), (10, 11, 950), (11, 12, 1200), (12, 13, 3500), (10, 14, 800),
    (14, 15, 500), (15, 16, 550), (17, 16, 2730), (18, 17, 1750), (19, 18, 800), (3, 19, 400),
    (3, 20, 2200), (20, 21, 1500), (21, 22, 500), (20, 23, 2650), (23, 24, 1230), (24, 25, 1300),
    (25, 26, 850), (26, 27, 300), (16, 27, 750), (23, 28, 1500), (28, 29, 2000), (29, 30, 1600),
    (30, 31, 150), (32, 31, 860), (25, 32, 950),
])
DEMANDS = np.array([  # of nodes 2 to 32, in cubic metres an hour
    890, 850, 130, 725, 1005, 1350, 550, 525, 525, 500, 560, 940, 615, 280, 310, 865, 1345, 60,
    1275, 930, 485, 1045, 820, 170, 900, 370, 290, 360, 360, 105, 805,
])
# fmt: on
SIZES = [12.0, 16.0, 20.0, 24.0, 30.0, 40.0]  # inches
LENGTHS = PIPES[:, 2]
SPARE_HEAD = 70  # metres: the reservoir has 100, and each node needs 30
EXPONENT = 1.852  # of the flow, in the formula of Hazen and Williams
ROUGHNESS = 130

# By node and pipe, 1 where it flows in and -1 where it flows out.
INCIDENCE = (np.eye(33)[PIPES[:, 1]] - np.eye(33)[PIPES[:, 0]]).T[2:]
INVERSE = np.linalg.pinv(INCIDENCE)
LOOPS = null_space(INCIDENCE)


def hanoi(inches: Array) -> Outputs:
    """The cost in millions of dollars, and by how many metres each node lacks pressure."""
    resistances = 10.667 * LENGTHS / (ROUGHNESS**EXPONENT * (0.0254 * inches) ** 4.871)
    flows = INVERSE @ DEMANDS / 3600
    correction = np.ones(1)
    while np.abs(correction).max() > 1e-10:  # Newton's method, until no loop gains or loses head
        loss_per_flow = resistances * np.abs(flows) ** (EXPONENT - 1)
        jacobian = EXPONENT * (LOOPS.T * loss_per_flow) @ LOOPS
        correction = LOOPS @ np.linalg.solve(jacobian, LOOPS.T @ (loss_per_flow * flows))
        flows = flows - correction
    head_lost = INVERSE.T @ (loss_per_flow * flows)
    return 1.1e-6 * float(LENGTHS @ inches**1.5), head_lost - SPARE_HEAD


HANOI = Design(hanoi, [SIZES] * len(PIPES), 6.081)
