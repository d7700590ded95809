"""What ``forager`` does under noise."""

import tempfile
from pathlib import Path

import numpy as np
from core.searches.alone import box
from core.searches.problems import beside_a_huge_penalty, near_the_minimum_only, noisy, once_in_ten
from scipy.optimize import NonlinearConstraint
from support import bowl, drive
from work.claims.kit import Claims

CLAIMS = Claims()
claim = CLAIMS.in_at_least


@claim(0.8)
def keeps_improving_with_no_budget(side, seed):
    engine, function = side.engine(box(3), seed=seed), noisy(seed=seed)
    drive(engine, function, 150)
    early = bowl(engine.best.x)
    drive(engine, function, 2500)
    return bowl(engine.best.x) < min(early / 3, 0.03)


@claim(0.8)
def seeks_the_lowest_mean_and_not_the_widest_noise(side, seed):
    rng = np.random.default_rng([seed, 5])

    def skewed(x):  # the lowest draws, and the lowest median, are far from the lowest mean
        return bowl(x) + 2 * (x[0] + 5) / 6 * (rng.standard_exponential() - 1)

    return bowl(side.minimize(skewed, box(2), max_evals=1200, seed=seed).x) < 0.05


def margin_to_a_noisy_limit(side, seed, deviation):
    """Its luckiest draws would pass points far below 2, which the objective prefers."""
    floor = NonlinearConstraint(noisy(lambda x: x[0], seed + 100, 0.3), 2, np.inf)
    objective = noisy(seed=seed, deviation=deviation)
    result = side.minimize(objective, box(3), constraints=floor, max_evals=900, seed=seed)
    return result.x[0] - 2 if result.success and "noisy" in result.message else np.nan


@claim(0.9, exact_objective=0, noisy_objective=0.3)
def keeps_a_noisy_limit(deviation, side, seed):
    return margin_to_a_noisy_limit(side, seed, deviation) > -0.1  # two errors of a mean


@claim(0.8, exact_objective=(0, 0.65), noisy_objective=(0.3, 0.2))
def stays_near_a_noisy_limit(case, side, seed):
    deviation, most = case
    return 0 < margin_to_a_noisy_limit(side, seed, deviation) < most


@claim(0.85)
def finds_noise_that_comes_once_in_ten(side, seed):
    return side.minimize(once_in_ten(seed), box(3), max_evals=150, seed=seed).fun_error > 0


@claim(
    0.6,
    near_the_minimum=near_the_minimum_only,
    once_in_ten=once_in_ten,
    beside_a_penalty=beside_a_huge_penalty,
)
def estimates_under_hidden_noise(kind, side, seed):
    result = side.minimize(kind(seed), box(3), max_evals=150, seed=seed)
    return abs(result.fun - bowl(result.x)) < 0.4


@claim(0.8)
def random_failures_do_not_spoil_it(side, seed):
    rng, function = np.random.default_rng([seed, 6]), noisy(seed=seed)

    def unreliable(x):
        return np.nan if rng.random() < 0.3 else function(x)

    return bowl(side.minimize(unreliable, box(3), max_evals=150, seed=seed).x) < 0.6


@claim(0.6)
def at_each_step_its_answer_is_about_as_good_as_any_tried_point(side, seed):
    def steep(x):
        return np.expm1(bowl(x) / 2)

    engine, function = side.engine(box(3), seed=seed, max_evals=1000), noisy(steep, seed)
    lowest = np.inf
    while engine.n_evals < 250:
        tickets, x = engine.ask(1)
        engine.tell(tickets, function(x))
        lowest = min(lowest, steep(x)[0])
        if steep(engine.best.x) >= lowest + 12:
            return False
    return True


@claim(0.8, another_colony={"pop_size": 12}, other_searches={"local_search": "sqp"})
def a_journal_that_cannot_be_replayed_gives_the_same_mean(change, side, seed):
    with tempfile.TemporaryDirectory() as folder:
        usual = {"max_evals": 120, "seed": seed, "journal": Path(folder, "run")}
        first = side.minimize(noisy(seed=seed), box(3), **usual)
        again = side.minimize(noisy(seed=seed), box(3), **usual, **change)
    return np.allclose(*([one.fun, one.fun_error, *one.x] for one in (first, again)))


@claim(0.8)
def finds_a_choice_whose_gain_is_less_than_the_noise(side, seed):
    function = noisy(lambda x: bowl(x[:, :2]) + 2.0 * (x[:, 2] != 2), seed, deviation=2.5)
    engine = side.engine([*box(2), (0, 3)], categorical=[0, 0, 1], seed=seed, max_evals=300)
    drive(engine, function, 300)
    return engine.best.x[2] == 2


@claim(0.85)
def goes_on_averaging_over_integers(side, seed):
    """One step of an integer changes the mean by about the noise."""
    best = np.random.default_rng([seed, 6]).integers(21, size=5)
    engine = side.engine([(0, 20)] * 5, integrality=True, seed=seed, max_evals=300)
    drive(engine, noisy(lambda x: ((x - best) ** 2).sum(axis=1), seed), 300)
    return (engine.best.x == best).all()
