"""A search that the user adds is heard, and the record says who spent what."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from stored_objects import Jitter, egg_box, terraces, valley
from support import PRESETS, bowl, drive, two_bowls

from bfo_plugins import Engine, Preset, minimize
from bfo_plugins.toolkit import LocalSearch


class Nearby(LocalSearch):
    def search(self, start, space, rng):
        yield start.position + 0.01 * rng.standard_normal((4, space.dim))


class Useless(LocalSearch):
    def __init__(self, size=4, **options):
        super().__init__(**options)
        self.size = size

    def search(self, start, space, rng):
        while True:
            yield np.ones((self.size, space.dim)) - 0.1 * rng.random((self.size, space.dim))


class Oracle(LocalSearch):
    """It closes a twentieth of the way to the minimum with each evaluation."""

    def search(self, start, space, rng):
        yield 0.6 + 0.95 * (start.position - 0.6)


def shares(search, function, dim, budget, size=None, **options):
    """The added search's share after each evaluation."""
    engine = Engine([(-5, 5)] * dim, max_evals=budget, plugins=[search], **options)
    askers = []
    while engine.n_evals < budget:
        tickets, x = engine.ask(size)
        askers += engine.askers(tickets)
        engine.tell(tickets, function(x))
    return np.cumsum(np.array(askers) == type(search).__name__) / np.arange(1, budget + 1)


@given(
    st.sampled_from([valley, egg_box, terraces, bowl, two_bowls]),
    st.sampled_from([2, 5, 10, 30, 120]),
    st.sampled_from([100, 300, 2000]),
    st.sampled_from([None, None, 8]),
    st.integers(0, 10),
    st.booleans(),
)
@settings(max_examples=25, phases=[Phase.generate])
def test_an_added_search_has_a_fair_share(function, dim, budget, size, batch, whole):
    options = {"seed": batch, "n_obj": 1 + (function is two_bowls), "surrogate_evals": 20}
    search = Useless(batch) if batch else Nearby()
    share = shares(search, function, dim, budget, size, integrality=whole and dim > 5, **options)
    assert share[-1] >= 0.05
    assert share[99:].min() >= 0.04  # just before its turn
    assert not batch or share[99:].max() <= 0.2


def test_so_has_one_that_goes_only_after_the_colonys_steps():
    share = shares(Jitter(), valley, 10, 2000, seed=1)[99:]
    assert 0.05 <= share.min() <= share.max() <= 0.3


def test_it_is_still_heard_late_in_a_run():
    assert shares(Useless(), egg_box, 10, 20_000, seed=1)[2000:].min() >= 0.02


def test_one_that_outdoes_the_others_soon_leads():
    share = shares(
        Oracle(), lambda x: np.abs(x - 1).max(axis=1), 20, 300, seed=1, surrogate_evals=20
    )
    assert share[-1] > 0.33  # it asks for 0.09


def test_a_larger_weight_gives_a_larger_share():
    last = [shares(Useless(weight=w), valley, 10, 600, seed=1)[-1] for w in (0.1, 0.5, 2)]
    assert last == pytest.approx([1 / 11, 1 / 3, 2 / 3], abs=0.04)
    with pytest.raises(ValueError, match="weight must be a number"):
        Useless(weight=-1)


def spent(**options):
    result = minimize(valley, [(-5, 5)] * 4, max_evals=300, seed=1, vectorized=True, **options)
    return {name: n_evals for name, n_evals, _ in result.searches}


def test_a_preset_or_a_name_adds_to_forager():
    mine = Preset(base="forager", plugins=[Nearby()])
    assert spent(preset=mine) == spent(plugins=[Nearby()])
    assert spent(plugins=["compass"]) == spent(local_search=["portfolio", "compass"])
    assert {"sqp", "compass"} <= spent(plugins=["compass"]).keys()
    with pytest.raises(ValueError, match="write direction='levy'"):
        spent(plugins=["levy"])


@pytest.mark.parametrize("preset", [PRESETS[0], "bfols"])
@pytest.mark.parametrize("size", [None, 5])
def test_the_table_of_searches_agrees_with_the_history(preset, size):
    options = {"max_evals": 400, "seed": 1, "preset": preset, "batch_size": size}
    result = minimize(egg_box, [(-5, 5)] * 4, vectorized=True, **options)
    f, askers = result.history["f"], result.history["search"]
    improved = f < np.minimum.accumulate([np.inf, *f[:-1]])
    assert result.searches["n_evals"].sum() == 400
    for name, n_evals, n_improved in result.searches:
        assert (n_evals, n_improved) == ((askers == name).sum(), improved[askers == name].sum())


def test_several_workers_are_a_live_count():
    engine = Engine([(-5, 5)] * 4, seed=1)
    drive(engine, valley, 24, size=8)
    assert (engine.run.staggered, engine.run.traits.in_flight) == (True, 8)
    drive(engine, valley, 60)
    assert not engine.run.staggered
