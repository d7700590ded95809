"""Claims about chance itself, which only many short runs can try. See ``work/claims/``."""

import numpy as np
from core.searches.alone import box
from core.searches.problems import noisy
from support import bowl

from work.claims.kit import Claims, outcome_of

CLAIMS = Claims()
claim = CLAIMS.in_at_least


def run(contender, problem, budget, seed):
    return outcome_of(CLAIMS[problem], contender, seed)


def miss_in_errors(side, seed):
    """How many standard errors the reported mean lies above the true one."""
    result = side.minimize(noisy(seed=seed), box(2), max_evals=50 + seed % 30, seed=seed)
    is_sound = "noisy" in result.message and result.x[0] in result.history["x0"]
    return (result.fun - bowl(result.x)) / result.fun_error if is_sound else np.nan


@claim(0.9)
def an_error_is_not_too_small(side, seed):
    return abs(miss_in_errors(side, seed)) <= 2


@claim(0.55)
def an_error_is_not_too_large(side, seed):
    return abs(miss_in_errors(side, seed)) > 0.5


@claim(0.47, too_low=1, too_high=-1)
def a_mean_is_not(sign, side, seed):
    return sign * miss_in_errors(side, seed) > 0


@claim(0.88)
def a_target_just_below_the_least_mean_is_not_reached(side, seed):
    options = {"target": -0.05, "max_evals": 100, "noisy": True, "surrogate_evals": 0}
    return not side.minimize(noisy(seed=seed), box(2), seed=seed, **options).success


@claim(0.98)
def while_everything_fails_it_searches_as_well_as_chance(side, seed):
    def slab(x):
        return np.where(x[:, 0] > 0.97, x.sum(axis=1), np.nan)

    options = {"max_evals": 200, "vectorized": True, "target": 100}
    return side.minimize(slab, [(0, 1)] * 10, seed=seed, **options).success
