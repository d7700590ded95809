"""Noisy, stepped, integer and partly NaN objectives: a run gives the true error of its answer."""

import numpy as np
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy.stats import ortho_group
from work.algorithms import algorithm_for
from work.evolution_strategy import POPULATIONS, mean_of_cma

from bfo_lab.problems.functions import rastrigin, rosenbrock, sphere

DIM = 10
AXES = np.geomspace(1, 30, DIM)


def ellipsoid(z):
    return sphere(z * AXES)


# For each problem: the true error of the shifted point z (rotated by R), and what is observed.
PROBLEMS = {
    "additive-noise": (lambda z, R: sphere(z), lambda f, z, rng: f + rng.normal(0, 1, len(f))),
    "relative-noise": (
        lambda z, R: ellipsoid(z @ R),
        lambda f, z, rng: f * rng.lognormal(0, 0.3, len(f)),
    ),
    "noisy-valley": (
        lambda z, R: rosenbrock(z / 2 + 1),
        lambda f, z, rng: f + rng.normal(0, 0.01, len(f)),
    ),
    "stepped-inputs": (lambda z, R: ellipsoid(np.rint(4 * z @ R) / 4), None),
    "rounded-output": (lambda z, R: ellipsoid(z @ R), lambda f, z, rng: np.round(f, 2)),
    "integer-ellipsoid": (lambda z, R: ellipsoid(z @ R), None),
    "integer-rastrigin": (lambda z, R: rastrigin(z), None),
    "nan-beside-the-optimum": (
        lambda z, R: ellipsoid(z @ R),
        lambda f, z, rng: np.where(z[:, :3].max(axis=1) > 0.01, np.nan, f),
    ),
    "nan-at-random": (
        lambda z, R: rosenbrock(z / 2 + 1),
        lambda f, z, rng: np.where(rng.random(len(f)) < 0.2, np.nan, f),
    ),
}


class Rough(Problem):
    """For a peer, which knows neither, NaN becomes a large number and integers are rounded here."""

    def __init__(self, name, seed, is_peer):
        self.integer, self.is_peer = name.startswith("integer"), is_peer
        vtype = int if self.integer and not is_peer else float
        super().__init__(n_var=DIM, xl=-50, xu=50, vtype=vtype)
        self.truth, self.observe = PROBLEMS[name]
        self.rng = np.random.default_rng([seed, 7])
        self.shift = np.rint(self.rng.uniform(-40, 40, DIM))
        self.rotation = ortho_group.rvs(DIM, random_state=self.rng)

    def error(self, x):
        z = ((np.rint(x) if self.integer else x) - self.shift) / 10
        return self.truth(z, self.rotation), z

    def _evaluate(self, x, out, *args, **kwargs):
        f, z = self.error(x)
        f = self.observe(f, z, self.rng) if self.observe else f
        out["F"] = np.nan_to_num(f, nan=1e12) if self.is_peer else f


def run(contender, problem, budget, seed):
    rough = Rough(problem, seed, is_peer=isinstance(contender, str))

    def in_its_box(u):
        return rough.xl + u * (rough.xu - rough.xl)

    def draw(u):
        return rough.evaluate(in_its_box(u))[0]

    if contender in POPULATIONS:
        answer = in_its_box(mean_of_cma(contender, draw, DIM, budget, seed))
    else:
        answer = minimize(rough, algorithm_for(contender), ("n_eval", budget), seed=seed).X
    errors, _ = rough.error(answer[None])
    return float(errors[0])
