"""Noisy objectives of integers and choices: a run gives the regret of its answer."""

import numpy as np

N_RANDOM_DESIGNS = 500
# For each problem: how many reals, integers of 21 values, choices of 4 values and bits it has.
VARIABLES = {
    "bits": (0, 0, 0, 12),
    "choices": (0, 0, 5, 0),
    "integers": (0, 5, 0, 0),
    "mostly-choices": (2, 0, 2, 2),
    "reals-and-integers": (3, 2, 0, 0),
    "reals-and-a-choice": (4, 0, 1, 0),
}
NOISE = {"slight": 0.003, "heavy": 0.1}  # deviations, over the cost of a median random design
PROBLEMS = [f"{name}/{noise}" for name in VARIABLES for noise in NOISE]


def run(contender, problem, budget, seed):
    name, noise = problem.split("/")
    kinds = np.repeat(["real", "integer", "choice", "bit"], VARIABLES[name])
    upper = np.repeat([1, 20, 3, 1], VARIABLES[name])
    is_real = kinds == "real"
    is_ordered = is_real | (kinds == "integer")
    rng = np.random.default_rng([seed, 1])  # apart from the contender's own numbers

    def random_design():
        return np.where(is_real, rng.random(len(kinds)), rng.integers(upper + 1))

    best = random_design()
    weights = rng.uniform(0.2, 1, len(kinds))

    def cost(x):
        """Each variable's distance from its best value also spills over to its neighbour."""
        distances = np.where(is_ordered, 3 * (x - best) / upper, x != best)
        return weights @ (distances + 0.4 * np.roll(distances, 1)) ** 2

    usual = np.median([cost(random_design()) for _ in range(N_RANDOM_DESIGNS)])
    engine = contender.engine(
        [(0, limit) for limit in upper],
        integrality=~is_real,
        categorical=kinds == "choice",
        max_evals=budget,
        seed=seed,
    )
    while engine.n_evals < budget:
        tickets, x = engine.ask()
        engine.tell(tickets, [cost(row) / usual + rng.normal(0, NOISE[noise]) for row in x])
    return float(cost(engine.best.x) / usual)
