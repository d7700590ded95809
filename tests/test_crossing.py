"""Features that work alone can fail in pairs, so every pair of the crossing's settings is run.

How often the answer is right is the scorecard's row "crossing".
"""

from itertools import combinations, product

import numpy as np
import pytest
from sides import CHECKOUT, Side
from work.crossing import POSINGS, SETTINGS, Answer, Bowl, Posing, solve

THIS_CHECKOUT = Side(CHECKOUT, "", "", (), None)


def test_each_pair_of_settings_that_can_be_said_is_in_some_posing():
    def pairs_in(posings):
        return {pair for posing in posings for pair in combinations(enumerate(posing), 2)}

    every = [posing for posing in map(Posing._make, product(*SETTINGS)) if posing.can_be_said]
    assert pairs_in(POSINGS.values()) == pairs_in(every)


@pytest.mark.slow
@pytest.mark.parametrize("name", POSINGS)
def test_however_the_bowl_is_posed_the_answer_is_legal_and_its_value_is_true(name):
    posing = POSINGS[name]
    bowl = Bowl(posing, seed=1)
    answer = solve(THIS_CHECKOUT, bowl, 150, seed=1)
    assert np.array_equal(answer.x, np.clip(answer.x, *bowl.bounds.T))
    assert answer.x[2] % 1 == 0 or not posing.has_an_integer
    assert (answer.error > 0) == posing.is_noisy
    if not posing.is_noisy:
        assert answer.value == pytest.approx(bowl.mean(answer.x), rel=2e-3)
        assert bowl.g(answer.x) <= 0 or not posing.is_constrained


@pytest.mark.parametrize("kind", ["snug", "logarithmic", "tiny units", "open offset"])
def test_the_judge_can_tell_a_wrong_answer(kind):
    bowl = Bowl(Posing("minimize", kind, "noisy", True, True, True, False), seed=1)
    good = Answer(bowl.x_of(bowl.centre - [0.51, 0.51, 0]), value=2.0, error=0.1, success=True)
    assert bowl.is_right(good)
    assert not bowl.is_right(good._replace(x=bowl.x_of(bowl.centre)))  # beyond the limit
    assert not bowl.is_right(good._replace(x=bowl.guess))
    assert not bowl.is_right(good._replace(error=0.0))
    assert not bowl.is_right(good._replace(success=False))
