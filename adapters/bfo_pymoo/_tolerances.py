"""What pymoo counts as feasible, which ``Individual.default_config`` decides."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.problem import Problem

from bfo_plugins.toolkit import Array


def tolerances_of(problem: Problem) -> tuple[Array, Array]:
    """Return how far above 0 each inequality may be, and how far from 0 each equality.

    pymoo may also tolerate a total violation, ``cv_eps``. Each constraint gets an equal share.
    """
    config = Individual.default_config()
    n_constraints = max(problem.n_ieq_constr + problem.n_eq_constr, 1)
    share = config.get("cv_eps", 0.0) / n_constraints

    def tolerances(options: dict[str, Any], n: int) -> Array:
        # The inverse of pymoo's (excess / scale) ** pow.
        scale = 1.0 if options.get("scale") is None else options["scale"]
        excess = scale * share ** (1 / (options.get("pow") or 1))
        return np.zeros(n) + options.get("eps", 0.0) + excess

    inequalities = tolerances(config["cv_ieq"], problem.n_ieq_constr)
    return inequalities, tolerances(config["cv_eq"], problem.n_eq_constr)
