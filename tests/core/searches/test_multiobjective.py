"""Each search for several objectives does its own job, with nothing to cover for it."""

import moocore
import numpy as np
import pytest
from core.searches.alone import SEEDS, alone, box
from stored_objects import egg_box
from support import drive, two_bowls

from bfo_plugins import Points
from bfo_plugins.searches.multiobjective.selection import survivors

DIM = 4


def typical_front(search, function, budget, judge, bounds=DIM * ((-5, 5),)):
    figures = []
    for seed in SEEDS:
        engine = alone(search, bounds, seed, n_obj=2, front_ranking="distance")
        drive(engine, function, budget)
        figures.append(judge(engine.front))
    return np.median(figures)


def volume_missed(front):
    """Of ``two_bowls``, whose true front has 5/6 of the box from 0 to 16 behind it."""
    return 1 - moocore.hypervolume(np.minimum(front.f / 16, 1), ref=[1, 1]) / (5 / 6)


@pytest.mark.parametrize(
    ("search", "budget", "most"),
    [
        ("front-descents", 300, 0.3),
        ("front-moves", 600, 0.03),
        ("front-surrogate", 40, 0.1),
    ],
)
def test_it_covers_the_front_of_two_bowls(search, budget, most):
    off_centre = [(-3, 7)] * DIM
    assert typical_front(search, two_bowls, budget, volume_missed, off_centre) < most


def test_descents_reach_the_concave_part_of_a_front():
    def concave(x):
        along, off = (x[:, 0] + 5) / 10, ((x[:, 1:] - 1) ** 2).sum(axis=1)
        return np.column_stack([along + off, 1 - along**2 + off])

    def n_inside(front):
        first, second = front.f.T
        return np.sum((first > 0.1) & (first < 0.9) & (second < 1 - first**2 + 1e-6))

    assert typical_front("front-descents", concave, 600, n_inside) >= 6


def test_the_scan_finds_the_true_front_behind_many_false_ones():
    def rugged(x):
        along, off = (x[:, 0] + 5) / 10, egg_box(x[:, 1:])
        return np.column_stack([along + off, 1 - along + off])

    def distance(front):
        return front.f.sum(axis=1).min() - 1

    assert typical_front("front-scan", rugged, 200, distance) < 0.01


@pytest.mark.parametrize("bend", [lambda g: g, np.sinh], ids=["a formula", "a process"])
def test_the_surrogate_keeps_to_the_constraints(bend):
    def fenced(x):
        return two_bowls(x), bend(x[:, :1] - x[:, 1:2] + 2)

    shares = []
    for seed in SEEDS:
        engine = alone("front-surrogate", box(2), seed, n_obj=2)
        x = drive(engine, fenced, 30)[12:]
        shares.append(np.mean(fenced(x)[1] <= 0))
    assert np.median(shares) > 0.6


def test_the_survivors_are_unbeaten_and_the_least_crowded():
    objectives = np.array([[0, 1], [0.5, 0.5], [0.51, 0.49], [0.52, 0.48], [1, 0], [0.9, 0.9]])
    points = Points.of(np.zeros((6, 1)), objectives, np.empty((6, 0)), np.arange(6))
    run = alone("front-moves", box(1), 1, n_obj=2).run
    assert survivors(run, points, 6).tickets.tolist()[-2:] == [2, 5]
