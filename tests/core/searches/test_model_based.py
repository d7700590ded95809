"""Each model-based search does its own job, with nothing to cover for it."""

import numpy as np
import pytest
from core.searches.alone import SEEDS, alone, box, typical_best
from stored_objects import noisy_bowl
from support import bowl, drive

from bfo_plugins.searches.model_based.encoding import Encoding


def test_the_surrogate_finds_a_good_choice_and_value_in_few_evaluations():
    def mixed(x):
        return bowl(x[:, :2]) + 3 * (x[:, 2] != 2)

    bounds = [*box(2), (0, 3)]
    assert typical_best("surrogate", mixed, bounds, 35, categorical=[0, 0, 1]) < 0.05


def test_the_surrogate_spreads_a_batch_and_does_not_pile_it_on_one_guess():
    spreads = []
    for seed in SEEDS:
        engine = alone("surrogate", [*box(2), (0, 1)], seed, integrality=[0, 0, 1])
        drive(engine, bowl, 9)
        x = engine.ask(6).x[:, :2]
        spreads.append(np.median(np.linalg.norm(x[1:] - x[:-1], axis=1)))
    assert np.median(spreads) > 2


def test_the_surrogate_learns_where_evaluations_fail():
    def fails_in_half_the_box(x):
        return np.where(x[:, 0] > 0, np.nan, bowl(x + np.array([3, 0, 0])))

    shares = []
    for seed in SEEDS:
        engine = alone("surrogate", box(3), seed, integrality=[0, 0, 1])
        shares.append(np.mean(drive(engine, fails_in_half_the_box, 40)[15:, 0] > 0))
    assert np.median(shares) < 0.6  # without a model of the failures it is over 0.8


def test_a_model_learns_which_branch_leaves_a_variable_unused():
    run = alone("surrogate", box(3), 1).run
    seen, new = np.random.default_rng(1).random((2, 40, 3))
    unused = np.zeros((40, 3), dtype=bool)
    unused[:, 2] = seen[:, 0] < 0.3
    new = new[np.abs(new[:, 0] - 0.3) > 0.05]
    guessed = Encoding(run.space, seen, unused).predict_unused(new)
    assert guessed.tolist() == [[False, False, first < 0.3] for first in new[:, 0]]


def test_the_additive_model_gains_fast_on_many_variables():
    assert typical_best("additive", bowl, box(30), 120) < 15


def test_the_response_surface_samples_around_the_least_mean_and_nominates_it():
    for seed in SEEDS[:2]:
        engine = alone("response", box(2), seed, noisy=True, pop_size=12)
        x = drive(engine, noisy_bowl(seed), 400)
        assert np.median(bowl(x[-100:])) < 5
        assert bowl(engine.run.space.decode(engine.run.nominees))[0] < 0.1


def test_the_response_surface_nominates_designs_inside_a_noisy_constraint():
    objective, rng = noisy_bowl(1), np.random.default_rng(2)

    def fenced(x):
        return objective(x), 2 - x[:, :1] + 0.3 * rng.standard_normal((len(x), 1))

    engine = alone("response", box(2), 1, noisy=True, pop_size=12)
    drive(engine, fenced, 200)
    firsts = engine.run.space.decode(engine.run.nominees)[:, 0]
    assert 2 < firsts.min() < 2.4


def test_repeats_race_the_luckiest_point_against_the_next_best():
    engine = alone("repeats", box(1), 1, x0=[[4], [1], [3], [-2]], pop_size=4, noisy=True)
    engine.max_evals = 200
    engine.tell(engine.ask().tickets, [-9, 0, 4, 9])  # the first is a freak
    drive(engine, noisy_bowl(1), 200)
    assert engine.best.x == pytest.approx([1])


@pytest.mark.parametrize(("first", "second"), [(1, 4), (4, 1)])
def test_repeats_keep_the_better_of_two_nominees(first, second):
    engine, function = alone("repeats", box(1), 1, noisy=True), noisy_bowl(1)
    for nominee, n_evals in ((first, 100), (second, 300)):
        engine.run.nominees = engine.run.space.encode(np.array([[nominee]], dtype=float))
        drive(engine, function, n_evals)
    assert engine.best.x == pytest.approx([1])
