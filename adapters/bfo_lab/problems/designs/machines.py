"""Classic parts of machines and buildings. Lengths are in inches, unless a problem says so."""

import math

import numpy as np

from bfo_lab.problems.designs.design import Design, Outputs, steps
from bfo_plugins.toolkit import Array

# fmt: off
WIRES = [
    0.009, 0.0095, 0.0104, 0.0118, 0.0128, 0.0132, 0.014, 0.015, 0.0162, 0.0173, 0.018, 0.02, 0.023,
    0.025, 0.028, 0.032, 0.035, 0.041, 0.047, 0.054, 0.063, 0.072, 0.08, 0.092, 0.105, 0.12, 0.135,
    0.148, 0.162, 0.177, 0.192, 0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394,
    0.4375, 0.5,
]
# fmt: on


def pressure_vessel(x: Array) -> Outputs:
    """The cost of a cylinder with round ends, from plates in sixteenths (Sandgren 1990)."""
    shell, head, radius, length = x
    cost = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]


def spring(x: Array) -> Outputs:
    """The volume of a compression spring, of a standard wire in whole coils (Sandgren 1990)."""
    n_coils, diameter, wire = x
    index = diameter / wire
    wahl_factor = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    stiffness = 11.5e6 * wire**4 / (8 * n_coils * diameter**3)
    limits = [
        8 * wahl_factor * 1000 * diameter / (math.pi * wire**3) - 189_000,  # shear stress
        1000 / stiffness + 1.05 * (n_coils + 2) * wire - 14,  # free length
        0.2 - wire,
        diameter + wire - 3,
        3 - index,
        300 / stiffness - 6,  # deflection under the preload
        1.25 - 700 / stiffness,  # and from there to the full load
    ]
    return math.pi**2 * diameter * wire**2 * (n_coils + 2) / 4, limits


def speed_reducer(x: Array) -> Outputs:
    """The weight of a gearbox with a whole number of teeth, in centimetres (Golinski 1970)."""
    width, module, n_teeth, length_1, length_2, shaft_1, shaft_2 = x
    pitch_diameter = module * n_teeth
    weight = (
        0.7854 * width * module**2 * (3.3333 * n_teeth**2 + 14.9334 * n_teeth - 43.0934)
        - 1.508 * width * (shaft_1**2 + shaft_2**2)
        + 7.4777 * (shaft_1**3 + shaft_2**3)
        + 0.7854 * (length_1 * shaft_1**2 + length_2 * shaft_2**2)
    )
    shares = [
        27 / (width * module * pitch_diameter),
        397.5 / (width * pitch_diameter**2),
        1.93 * length_1**3 / (pitch_diameter * shaft_1**4),
        1.93 * length_2**3 / (pitch_diameter * shaft_2**4),
        math.sqrt((745 * length_1 / pitch_diameter) ** 2 + 16.9e6) / (110 * shaft_1**3),
        math.sqrt((745 * length_2 / pitch_diameter) ** 2 + 157.5e6) / (85 * shaft_2**3),
        pitch_diameter / 40,
        5 * module / width,
        width / (12 * module),
        (1.5 * shaft_1 + 1.9) / length_1,
        (1.1 * shaft_2 + 1.9) / length_2,
    ]
    return weight, np.subtract(shares, 1)


def concrete_beam(x: Array) -> Outputs:
    """The cost of a beam with standard reinforcing bars (Amir and Hasegawa 1989)."""
    steel, width, depth = x
    strength = steel * width - 7.375 * steel**2 / depth
    return 29.4 * steel + 0.6 * width * depth, [width / depth - 4, 180 - strength]


def cantilever(x: Array) -> Outputs:
    """The volume of a 500 cm beam in steps, each a width and a height (Thanedar, Vanderplaats)."""
    width, height = x[::2], x[1::2]
    to_the_tip = np.linspace(500, 0, len(width) + 1)
    stress = 6 * 50_000 * to_the_tip[:-1] / (width * height**2)
    deflection = 4 * 50_000 / 2e7 * (-np.diff(to_the_tip**3) / (width * height**3)).sum()
    limits = [*(stress - 14_000), deflection - 2.7, *(height / width - 20)]
    return 500 * float(np.mean(width * height)), limits


PLATES = steps(0.0625, 6.1875, 0.0625)
BARS = [6.0, 6.16, 6.32, 6.6, 7.0, 7.11, 7.2, 7.8, 7.9, 8.0, 8.4]
GEARS = [(2.6, 3.6), (0.7, 0.8), steps(17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5.0, 5.5)]
STANDARD_STEP = [[2.4, 2.6, 2.8, 3.1], steps(45, 60, 5)]
REAL_STEP = [(1.0, 5.0), (30.0, 65.0)]

MACHINES = {
    "pressure-vessel": Design(pressure_vessel, [PLATES, PLATES, (10, 200), (10, 240)], 5850.383),
    "spring": Design(spring, [steps(1, 70), (0.6, 3.0), WIRES], 2.658559),
    "speed-reducer": Design(speed_reducer, GEARS, 2994.471),  # type: ignore[arg-type]
    "concrete-beam": Design(concrete_beam, [BARS, steps(28, 40), (5, 10)], 359.208),
    "cantilever": Design(
        cantilever, [steps(1, 5), steps(30, 65), *STANDARD_STEP * 2, *REAL_STEP * 2], 64578.19
    ),
}
