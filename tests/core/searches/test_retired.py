"""A released name of a search that has gone still does that search's job."""

import numpy as np
import pytest
from core.searches.alone import alone, box
from stored_objects import noisy_bowl
from support import bowl, drive, two_bowls

from bfo_plugins import Engine


def test_front_evolution_is_front_moves():
    old, new = (alone(name, box(3), 1, n_obj=2) for name in ("front-evolution", "front-moves"))
    assert np.array_equal(drive(old, two_bowls, 200), drive(new, two_bowls, 200))


def test_it_is_heard_beside_the_portfolio():
    engine = Engine(box(3), seed=1, n_obj=2, plugins=["front-evolution"], surrogate_evals=0)
    drive(engine, two_bowls, 1500)
    assert engine.accounts[-1].registered == "front-evolution"
    assert engine.accounts[-1].n_evals > 0


def test_the_portfolio_may_still_be_asked_to_go_without_it():
    options = {"seed": 1, "n_obj": 2, "surrogate_evals": 0}
    usual, without = (
        Engine(box(3), **options, without=names) for names in ([], ["front-evolution"])
    )
    assert np.array_equal(drive(usual, two_bowls, 200), drive(without, two_bowls, 200))


@pytest.mark.parametrize("name", ["quadratic", "response"])
def test_quadratic_and_response_are_the_trust_region(name):
    old, new = (alone(one, box(3), 1, noisy=True) for one in (name, "trust-region"))
    assert np.array_equal(drive(old, noisy_bowl(1), 100), drive(new, noisy_bowl(1), 100))


def test_response_still_works_only_under_noise():
    engine = alone("response", box(3), 1)
    drive(engine, bowl, 50)
    assert engine.accounts[1].n_evals == 0
