"""Each paper's experiment: its problems, budgets, runs and algorithms."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.sampling import Sampling

from bfo_lab.comparing.contenders import algorithm_of
from bfo_plugins.toolkit import Array
from bfo_pymoo import BFO


class Experiment(NamedTuple):
    """``algorithms`` maps each printed column to what we run for it.

    Another reading of a column has that column's name, a comma, and a note.
    """

    title: str
    runs: int
    budgets: Callable[[int], int]
    algorithms: dict[str, str]
    cut_off: Callable[[str], float | None] = lambda problem: None  # the value that ends a run
    sweeps: Callable[[str], Iterable[str]] = lambda problem: ()  # run only for the further tables


# Yan's Tables 8 and 9: each parameter's values, with their printed mean ranks.
YANS_SWEEPS = {
    "split_nutrient": {10: 3.375, 20: 3.5, 30: 2.625, 50: 2.875, 100: 2.625},
    "adapt_size": {1: 3.125, 2: 3.0, 5: 2.75, 20: 2.875, 60: 3.25},
}
YANS_BFO = (
    "bfoa,pop_size=50,n_chemotactic=50,n_swim=4,n_reproduction=4,n_dispersal=10,"
    "step_units=range,swarming=none"
)
EXPERIMENTS = {
    "dasgupta": Experiment(
        "Dasgupta et al. 2009, Table IV",
        50,
        lambda dim: {15: 50_000, 45: 500_000, 60: 1_000_000}.get(dim, 100_000),
        {
            "BFOA": "bfoa",
            "BSO": "bso",
            "ABFOA1": "abfoa1",
            "ABFOA2": "abfoa2",
            "HPSO-TVAC": "dasgupta:hpso-tvac",
            "EA": "dasgupta:ea",
        },
        lambda problem: {"f8": 0.998, "f9": -1.0316, "f10": 3.0}.get(problem, 1e-3),
    ),
    "yan": Experiment(
        "Yan et al. 2012, Tables 2 and 3",
        30,
        lambda dim: 20_000 if dim == 2 else 60_000,
        {
            "BFOLS": "bfols",
            "BFO": f"{YANS_BFO},step_size=0.01",
            "BFO, step 0.1": f"{YANS_BFO},step_size=0.1",
            "PSO": "yan:pso",
            "GA": "yan:ga",
        },
        sweeps=lambda problem: [
            f"bfols,{name}={value}"
            for name, values in YANS_SWEEPS.items()
            for value in values
            if problem in ("f2", "f4", "f5", "f6")
        ],
    ),
    "mezura": Experiment(
        "Mezura-Montes and López-Dávila 2012, Table II",
        30,
        lambda dim: 200_000,
        {"MBFOA": "mbfoa", "MBFOA-AS": "mbfoa-as", "MBFOA-AS-LS": "mbfoa-as-ls"},
    ),
    "munoz": Experiment("Muñoz et al. 2010, Table II", 30, lambda dim: 50_000, {"NBFO": "nbfo"}),
    "zhao": Experiment(
        "Zhao, Jiang and Wang, Table 2",
        40,
        lambda dim: 100_000,
        {
            "AIBFO": "aibfo",
            "BFO": "bfoa,pop_size=50,n_swim=4,n_reproduction=4,n_dispersal=none,"
            "step_units=range,swarming=none",
            "PSO": "zhao:pso",
        },
    ),
}


class UpperHalf(Sampling):
    """Yan's f10 starts in [0, 600], the upper half of the box that holds its optimum."""

    def _do(self, problem: Problem, n_samples: int, *args: Any, **kwargs: Any) -> Array:
        rng: np.random.Generator = kwargs["random_state"]
        return rng.uniform(0, problem.xu, (n_samples, problem.n_var))


def set_up(description: str, problem: str) -> Any:
    """The algorithm, with the settings that its paper gives it on this problem."""
    if description.startswith("mbfoa"):
        description += _mezura_settings(description.split(",")[0], int(problem[1:]))
    if problem != "yan/f10":
        return algorithm_of(description)
    algorithm = algorithm_of(description)
    if isinstance(algorithm, BFO):  # its steps are shares of [0, 600], which is half of our box
        step = algorithm.recipe.mechanisms["step"][1]["step_size"]
        algorithm = algorithm_of(f"{description},step_size={step / 2}")
    algorithm.sampling = UpperHalf()
    return algorithm


def _mezura_settings(preset: str, g: int) -> str:
    if preset == "mbfoa":
        attraction = 0.6 if g in (3, 4, 8, 9, 11, 12) else 0.005
        return f",step_size={0.5 if g in (1, 2) else 0.015},attraction={attraction}"
    attraction = 0.9 if g in (2, 3, 9, 11, 12) else 0.001
    return f",step_factor={0.717 if g in (4, 5, 6, 10, 13) else 0.817},attraction={attraction}"
