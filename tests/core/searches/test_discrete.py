"""Each discrete search does its own job, with nothing to cover for it."""

from itertools import pairwise

import numpy as np
from core.searches.alone import alone, best_alone
from core.searches.problems import assignment, mismatches
from stored_objects import ring
from support import drive

from bfo_plugins import Permutation


def test_genetic_finds_values_that_no_parent_has():
    assert best_alone("genetic", mismatches, [(0, 19)] * 8, 1500, categorical=True) <= 2


def test_annealing_shortens_a_tour():
    shortest = ring(np.arange(40))  # a random tour is eight times as long
    assert best_alone("annealing", ring, Permutation(40), 1200) < 3.5 * shortest


def test_annealing_takes_worse_orders_too():
    engine = alone("annealing", Permutation(40), 1)
    (annealing,) = (part.plugin for part in engine._course.parts if part.name == "annealing")
    above_the_best = []
    for n_evals in range(200, 1600, 10):
        drive(engine, assignment, n_evals)
        above_the_best.append(annealing.value[1] > engine.best.f)
    assert any(above_the_best)


def test_with_several_objectives_annealing_moves_from_each_member_of_the_front():
    members = np.array([np.random.default_rng(seed).permutation(40) for seed in (1, 2)])
    engine = alone("annealing", Permutation(40), n_obj=2, x0=members, pop_size=2)
    engine.tell(engine.ask().tickets, [[0, 1], [1, 0]])
    orders = drive(engine, lambda x: np.full((len(x), 2), 9.0), 100)

    def neighbours(order):
        return set(map(frozenset, pairwise(order)))

    for member in members:  # a move parts at most four pairs of neighbours
        assert sum(len(neighbours(member) - neighbours(order)) <= 4 for order in orders) > 20
