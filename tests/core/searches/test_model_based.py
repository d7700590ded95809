"""Each model-based search does its own job, with nothing to cover for it."""

import numpy as np
import pytest
from core.searches.alone import alone, best_alone, box
from stored_objects import noisy_bowl
from support import bowl, drive

from bfo_plugins.toolkit import Encoding


def test_the_surrogate_finds_a_good_choice_and_value_in_few_evaluations():
    def mixed(x):
        return bowl(x[:, :2]) + 3 * (x[:, 2] != 2)

    bounds = [*box(2), (0, 3)]
    assert best_alone("surrogate", mixed, bounds, 35, categorical=[0, 0, 1]) < 0.05


def test_a_model_learns_which_branch_leaves_a_variable_unused():
    run = alone("surrogate", box(3), 1).run
    seen, new = np.random.default_rng(1).random((2, 40, 3))
    unused = np.zeros((40, 3), dtype=bool)
    unused[:, 2] = seen[:, 0] < 0.3
    new = new[np.abs(new[:, 0] - 0.3) > 0.05]
    guessed = Encoding(run.space, seen, unused).predict_unused(new)
    assert guessed.tolist() == [[False, False, first < 0.3] for first in new[:, 0]]


def test_under_noise_the_trust_region_samples_around_the_least_mean_and_nominates_it():
    engine = alone("trust-region", box(2), noisy=True, pop_size=12)
    x = drive(engine, noisy_bowl(1), 400)
    assert np.median(bowl(x[-100:])) < 5
    assert bowl(engine.run.space.decode(engine.run.nominees))[0] < 0.1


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


def test_each_batch_of_repeats_doubles_them_until_they_are_a_fiftieth_of_the_run():
    engine = alone("repeats", box(1), noisy=True)
    x = np.linspace(3, 5, 1000)[:, None]
    engine.adopt(x, bowl(x))
    engine.run.nominees = engine.run.space.encode(np.ones((1, 1)))
    sizes = []
    for _ in range(6):
        tickets, x = engine.ask()
        if engine.askers(tickets)[0] == "repeats":
            sizes.append(len(x))
        engine.tell(tickets, bowl(x) + 0.1 * (-1.0) ** tickets)
    assert sizes == [3, 3, 6, 8]
