"""Each population search does its own job, with nothing to cover for it."""

from core.searches.alone import best_alone, box
from stored_objects import valley


def test_evolution_follows_a_valley():
    assert best_alone("evolution", valley, box(3), 4000) < 1e-6
