"""Features that work alone can fail in pairs, so every pair of the crossing's settings is run."""

from itertools import combinations, product

import pytest
from sides import CHECKOUT, Side
from work.crossing import SETTINGS, Answer, Bowl, Posing, solve

THIS_CHECKOUT = Side(CHECKOUT, "", "", (), None)
POSINGS = [posing for posing in map(Posing._make, product(*SETTINGS)) if posing.can_be_said]


def pairs_in(posing):
    return set(combinations(enumerate(posing), 2))


def few_with_every_pair():
    pairs = {posing: pairs_in(posing) for posing in POSINGS}
    missing = set().union(*pairs.values())
    chosen = []
    while missing:
        chosen.append(max(POSINGS, key=lambda posing: len(pairs[posing] & missing)))
        missing -= pairs[chosen[-1]]
    return chosen


def name_of(posing):
    flags = [name for name, is_set in zip(posing._fields[3:], posing[3:], strict=True) if is_set]
    return "-".join([*posing[:3], *flags])


@pytest.mark.slow
@pytest.mark.parametrize("posing", few_with_every_pair(), ids=name_of)
def test_the_answer_is_right_however_the_bowl_is_posed(posing):
    def is_right(seed):
        bowl = Bowl(posing, seed)
        return bowl.is_right(solve(THIS_CHECKOUT, bowl, 400, seed))

    # One run in some dozens is wrong by chance, and which one depends on the machine's rounding.
    assert is_right(1) or (is_right(2) and is_right(3))


@pytest.mark.parametrize("kind", ["snug", "logarithmic", "tiny units", "open offset"])
def test_the_judge_can_tell_a_wrong_answer(kind):
    bowl = Bowl(Posing("minimize", kind, "noisy", True, True, True, False), seed=1)
    good = Answer(bowl.x_of(bowl.centre - [0.51, 0.51, 0]), value=2.0, error=0.1, success=True)
    assert bowl.is_right(good)
    assert not bowl.is_right(good._replace(x=bowl.x_of(bowl.centre)))  # beyond the limit
    assert not bowl.is_right(good._replace(x=bowl.guess))
    assert not bowl.is_right(good._replace(error=0.0))
    assert not bowl.is_right(good._replace(success=False))
