"""Design problems that were made up for the scorecard, beside the lab's classic ones.

Each best known cost is the least of long runs of ``forager``, of differential evolution
and, for real variables, of SLSQP.
"""

import numpy as np

from bfo_lab.problems.designs.design import Design, steps
from bfo_lab.problems.designs.machines import REAL_STEP, cantilever
from bfo_lab.problems.designs.trusses import ten_bars


def heat_sink(x):
    """Its mass in grams, for 60 W."""
    n_fins, thickness, height, base, speed = x
    gap = max(100 - n_fins * thickness, 1) / n_fins
    transfer = 11 * speed**0.6 * np.tanh(gap / 2.5)
    slenderness = np.sqrt(2 * transfer / (0.2 * thickness)) * height / 1000
    area = 2e-4 * n_fins * height * np.tanh(slenderness) / slenderness + 0.005
    rise = 60 * (1 / (transfer * area) + 0.45 / base + 0.004 * base)
    fan_power = 0.05 * speed**3 * height / 40 * (1 + 4 / gap)
    limits = [rise - 32, fan_power - 6, height / gap - 14, n_fins * thickness - 60]
    return 0.27 * (100 * base + n_fins * thickness * height), limits


def pipeline(x):
    """The yearly cost of pumping oil over 200 km."""
    bore, wall, n_stations, temperature, insulation = x
    mean_temperature = 5 + (temperature - 5) * np.exp(-30 / (n_stations * (4 + insulation)))
    speed = 0.25 / (np.pi / 4 * bore**2)
    reynolds = speed * bore / (4e-4 * np.exp(-mean_temperature / 22))
    drop = (64 / reynolds + 0.25 * reynolds**-0.25) * 2e5 / bore * 450 * speed**2 / 1e6
    steel = 9 * bore * wall + 0.35 * bore * insulation
    cost = steel + 1.1 * drop + n_stations * (2 + 0.05 * temperature)
    hoop_stress = (drop / n_stations + 0.5) * 500 * bore / wall
    return cost, [hoop_stress - 160 + 0.4 * temperature, speed - 2.5, 25 - mean_temperature]


def gear_pair(x):
    """Its volume, for a ratio within 2% of 3.7."""
    module, pinion, wheel, width, helix = x
    diameters = module * np.array([pinion, wheel]) / np.cos(np.radians(helix))
    force = 2 * 180e3 / diameters[0]
    bending = force / (width * module * (0.48 - 2.9 / pinion)) / (1 + helix / 60)
    contact = 380 * np.sqrt(
        force / (width * diameters[0]) * (1 + pinion / wheel) / (1 + helix / 90)
    )
    thrust = force * np.tan(np.radians(helix))
    ratio = wheel / pinion / 3.7
    limits = [bending - 190, contact - 720, thrust - 1500, width / diameters[0] - 1]
    return np.pi / 4e3 * width * diameters @ diameters, [*limits, ratio - 1.02, 0.98 - ratio]


def battery(x):
    """The price of a pack of cells."""
    in_series, in_parallel, capacity, spacing, busbar = x
    n_cells = in_series * in_parallel
    current = 9000 / (3.6 * in_series)
    resistance = 0.09 / capacity * in_series / in_parallel + 0.004 * in_series / busbar
    heat = current**2 * resistance
    volume = n_cells * (10 * capacity**0.45 + spacing) ** 2 * 70e-6
    rise = heat / (n_cells * 0.035 * capacity**0.4 * np.sqrt(spacing))
    energy = 3.6 * n_cells * capacity * (1 - heat / 9000)
    price = n_cells * (0.9 + 0.55 * capacity**1.2) + 0.05 * busbar * in_series + 12 * volume
    return price + 4 * in_series, [5200 - energy, rise - 18, volume - 22, current - 120]


def shaft(x):
    """The mass of a hollow shaft with three steps, on bearings from a catalogue."""
    *diameters, bore, span, rating = x
    outer = np.array(diameters)
    inertia = np.pi / 64 * outer**4 * (1 - bore**4)
    moments = 4000 * span * np.array([0.125, 0.25, 0.125])
    stress = np.hypot(moments, 5e5) * outer / (2 * inertia)
    sag = 4000 * span**3 / (48 * 2.1e5) * np.array([0.15, 0.7, 0.15]) @ (1 / inertia)
    mass = 7.85e-6 * np.pi / 4 * (1 - bore**2) * span * np.mean(outer**2)
    load = 2000 + 1.2e6 / span
    limits = [*(stress - 90), sag - 0.06, 900 - (1000 * rating / load) ** 3]
    limits += [rating - 1.3 * min(outer[0], outer[2]), 5 - outer.min() * (1 - bore) / 2]
    return mass + 0.02 * rating, limits


def spare_parts(counts):
    """The price of redundant units in 40 stages, for a reliability of 90% within a weight."""
    failure, price, weight = np.random.default_rng(1).uniform([0.03, 1, 1], [0.3, 10, 8], (40, 3)).T
    reliability = np.prod(1 - failure**counts)
    return price @ (counts + np.exp(counts / 4)), [0.9 - reliability, weight @ counts - 720]


def thrust_profile(thrust):
    """The fuel to arrive at rest against drag, below a speed limit."""
    position = speed = 0.0
    speeds = []
    for push in thrust:
        speed += (push - 0.4 * speed * abs(speed)) * 4 / len(thrust)
        position += speed * 4 / len(thrust)
        speeds.append(speed)
    limits = [2.5 - position, speed - 0.1, *(np.array(speeds[4::5]) - 0.85)]
    return np.mean(thrust**2), limits


def wind_farm(x):
    """The share of power that 16 turbines lose to wakes."""
    offsets = x.reshape(-1, 1, 2) - x.reshape(1, -1, 2)
    is_another = 1 - np.eye(len(offsets))
    kept = 0.0
    for angle, share in zip((0.2, 1.1, 2.9, 4.0), (0.4, 0.25, 0.2, 0.15), strict=True):
        along = offsets @ [np.cos(angle), np.sin(angle)]
        across = offsets @ [-np.sin(angle), np.cos(angle)]
        width = 0.6 + 0.09 * np.abs(along)
        deficits = (
            is_another
            / (1 + np.exp(-along))
            * 0.2
            / width**2
            * np.exp(-((across / width) ** 2) / 2)
        )
        kept += share * np.mean(np.maximum(1 - np.linalg.norm(deficits, axis=1), 0) ** 3)
    return 1 - kept, []


def order_sizes(sizes):
    """The cost of stock for 80 items, of which neighbours share deliveries."""
    demand, holding = np.random.default_rng(2).uniform([20, 0.3], [400, 3], (80, 2)).T
    periods = sizes / np.sqrt(demand)
    return (demand / sizes + holding * sizes / 2).sum() + 3 * np.abs(np.diff(periods)).sum(), []


def hanging_chain(heights):
    """The energy of a chain of springs with uneven weights, on 200 heights."""
    weights = np.random.default_rng(3).uniform(-1, 1, len(heights))
    slopes = np.diff(heights, prepend=0, append=0)
    return (np.sqrt(1 + slopes**2) - 1).sum() + (weights * heights + heights**4 / 4).sum(), []


def filter_taps(taps):
    """The worst error of a low-pass filter with 25 taps."""
    frequencies = np.r_[np.linspace(0, 0.3, 30), np.linspace(0.42, 1, 60)]
    response = np.cos(np.pi * np.outer(frequencies, np.arange(len(taps)))) @ taps
    return np.abs(response - (frequencies < 0.35)).max(), []


SHEETS = [0.5, 0.6, 0.8, 1.0, 1.2, 1.5, 2.0, 2.5, 3.0]
MODULES = [1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0]
BORES = [0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7, 0.8, 0.9]
WALLS = [4.0, 4.8, 5.6, 6.4, 7.9, 9.5, 12.7, 15.9]
RATINGS = [13.0, 19.5, 25.5, 32.5, 37.0, 43.5, 52.5, 62.0, 71.5, 85.0]
CELLS = [2.0, 2.6, 3.0, 3.5, 4.2, 5.0]

OWN = {
    "heat-sink": Design(
        heat_sink, [steps(5, 50), SHEETS, (10, 80), steps(2, 12), (0.5, 6)], 157.0576
    ),
    "pipeline": Design(pipeline, [BORES, WALLS, steps(1, 10), (20, 90), steps(0, 20, 2)], 43.1004),
    "gear-pair": Design(
        gear_pair, [MODULES, steps(14, 50), steps(40, 190), (10, 120), (0, 35)], 1154.871
    ),
    "battery": Design(
        battery, [steps(8, 60), steps(2, 40), CELLS, (0.5, 8), steps(5, 60, 5)], 1673.635
    ),
    "shaft": Design(shaft, [*[steps(25, 100, 5)] * 3, (0, 0.85), (300, 900), RATINGS], 2.904651),
    "spare-parts": Design(spare_parts, [steps(1, 8)] * 40, 1143.606),
    "cantilever-50": Design(cantilever, REAL_STEP * 25, 61890.17),
    "thrust": Design(thrust_profile, [(-2, 2)] * 100, 0.2924578),
    "wind-farm": Design(wind_farm, [(0, 12)] * 32, 0.1744307),
    "order-sizes": Design(order_sizes, [steps(1, 60)] * 80, 2020.574),
    "chain": Design(hanging_chain, [(-2, 2)] * 200, -24.78766),
    "filter": Design(filter_taps, [(-1, 1)] * 25, 0.001875),
    "cantilever-20": Design(cantilever, REAL_STEP * 10, 62062.45),
    "thrust-20": Design(thrust_profile, [(-2, 2)] * 20, 0.2790852),
    "truss-10-real": Design(ten_bars(), [(0.1, 35)] * 10, 5060.854),
}
