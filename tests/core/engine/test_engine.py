import copy
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import OptimizeWarning
from support import PRESETS, Diary, bowl, drive, ripples

from bfo_plugins import Engine, hookimpl
from bfo_plugins.mechanisms.step import SuccessRate

BOUNDS = [(-5, 5)] * 4


def distinct(x):
    return len(np.unique(x, axis=0)) == len(x)


@pytest.mark.parametrize("preset", PRESETS)
def test_asking_without_telling_gives_distinct_points(preset):
    engine = Engine(BOUNDS, preset, seed=1, max_evals=5000, pop_size=10)
    drive(engine, ripples, 100)
    tickets, x = map(np.concatenate, zip(*(engine.ask(7) for _ in range(40)), strict=True))
    assert len(set(tickets)) == 280
    assert distinct(x[10:])  # the papers' own moves may coincide, as those of twins do


@pytest.mark.parametrize("preset", ["forager", "bfols", "mbfoa"])
def test_results_may_be_late_failed_or_lost(preset):
    engine, rng = (
        Engine(BOUNDS, preset, seed=1, max_evals=3000, pop_size=10),
        np.random.default_rng(1),
    )
    out, told = [], []
    for _ in range(2900):
        out += zip(*engine.ask(1 if out else 8), strict=True)
        ticket, x = out.pop(rng.integers(len(out)))
        luck = rng.random()
        if luck > 0.03:
            engine.tell(ticket, None if luck < 0.06 else bowl(x))
            told.append(np.inf if luck < 0.06 else bowl(x))
    assert engine.best.f == min(told) < min(told[:100])
    assert engine.best.f < 0.1 or preset == "mbfoa"  # whose short, fixed steps may take longer
    assert engine.run.n_generations > 5


def test_the_order_within_a_batch_does_not_matter():
    whole, piecemeal = (
        Engine(BOUNDS, "mbfoa-as-ls", seed=3, n_chemotactic=3, search_cycles=1) for _ in range(2)
    )
    expected, seen = drive(whole, ripples, 900), []
    while piecemeal.n_evals < 900:
        tickets, x = piecemeal.ask()
        seen.append(x)
        for ticket, row in zip(tickets[::-1], x[::-1], strict=True):
            piecemeal.tell(ticket, ripples(row))
    assert np.array_equal(np.concatenate(seen), expected)


def test_every_result_reaches_the_observers_once():
    diary = Diary()
    engine = Engine(BOUNDS, seed=1, plugins=[diary])
    lost = engine.ask(1)
    drive(engine, ripples, 400, size=5)
    engine.tell(lost.tickets, ripples(lost.x))
    engine.adopt([0, 0, 0, 0], 3.0)
    assert len(diary.kinds) == 402
    assert diary.kinds[-2:] == ["late", "adopted"]


@pytest.mark.parametrize("preset", ["forager", "mbfoa-as"])
@pytest.mark.parametrize("when", [0, 300])
def test_an_adopted_point_draws_the_search(preset, when):
    def needle(x):
        return np.where(bowl(x) < 0.5, np.round(bowl(x), 7) - 1, np.round(np.abs(x + 3).sum(-1), 2))

    # In mid run, the colony alone must follow the hint.
    engine = Engine(BOUNDS, preset, seed=1, pop_size=8, local_search="none" if when else None)
    if when:
        drive(engine, needle, when)
    hint = np.full(4, 1.2)
    engine.adopt(hint, needle(hint))
    assert engine.n_evals < when + 40
    drive(engine, needle, when + 12_000 if preset != "forager" else when + 1500)
    assert engine.best.f < needle(hint)


def test_an_adopted_point_outside_the_bounds_is_never_the_result():
    engine = Engine(BOUNDS, seed=1)
    engine.adopt([[9, 0, 0, 0], [1, 1, 1, 2]], [-100, 1])
    assert engine.best.f == 1


def test_it_learns_what_was_really_evaluated():
    engine = Engine(BOUNDS, seed=1)
    tickets, x = engine.ask()
    engine.tell(tickets, bowl(np.rint(x)), x=np.rint(x))
    assert engine.run.space.decode(engine.run.colony.position) == pytest.approx(np.rint(x))
    assert engine.best.f == bowl(engine.best.x)


def test_points_put_back_come_again_and_cost_nothing():
    engine = Engine(BOUNDS, seed=1, max_evals=8)
    first = engine.ask()
    engine.put_back(first.tickets[3:])
    assert np.array_equal(engine.ask().x, first.x[3:])
    assert not len(engine.ask().x)


def test_peeking_changes_nothing():
    engine = Engine(BOUNDS, seed=1)
    drive(engine, ripples, 300)
    twin = copy.deepcopy(engine)
    assert distinct(np.array([engine.peek(seed) for seed in range(5)]))
    assert np.array_equal(drive(engine, ripples, 500), drive(twin, ripples, 500))


def test_a_bad_tell_is_refused_and_loses_nothing():
    engine = Engine(BOUNDS, seed=1, n_ineq=1)
    tickets, x = engine.ask(2)
    for arguments, cause in [
        (([99], [1.0], [0]), "Ticket 99"),
        ((tickets[[0, 0]], [1, 1], [0, 0]), "twice"),
        ((tickets, [1.0], [0, 0]), "one value for each"),
        ((tickets, ["a", "b"], [0, 0]), "real numbers"),
        ((tickets, [1, 2]), "g must have shape"),
    ]:
        with pytest.raises(ValueError, match=cause):
            engine.tell(*arguments)
    engine.tell(tickets, [2, 1], [0, 0])
    assert np.array_equal(engine.best.x, x[1])
    with pytest.raises(ValueError, match="told already"):
        engine.tell(tickets[0], 0, 0)


def test_two_runs_never_share_a_mechanism():
    step = SuccessRate(step_size=0.3)
    runs = [drive(Engine(BOUNDS, "mbfoa", seed=1, step=step), bowl, 600) for _ in range(2)]
    assert np.array_equal(*runs)
    assert step.size == 0.3


class Family:
    """Checks that each bacterium's attached row is still its own."""

    @hookimpl(specname="bfo_moved")
    def mark(self, run):
        run.colony.attach("mark", np.nan)[:] = run.colony.f

    @hookimpl
    def bfo_generation_ended(self, run):
        mark = run.colony.attach("mark", np.nan)
        assert (np.isnan(mark) | (mark == run.colony.f)).all()
        self.n_reborn = getattr(self, "n_reborn", 0) + np.isnan(mark).sum() * bool(run.n_steps)


def test_attached_arrays_follow_splits_deaths_and_dispersal():
    diary = Diary()
    engine = Engine(
        BOUNDS, "bfols", seed=1, max_evals=9000, split_nutrient=3, plugins=[Family(), diary]
    )
    drive(engine, ripples, 9000)
    assert np.diff(diary.sizes).min() < 0 < np.diff(diary.sizes).max()
    assert engine._course.parts[-2].plugin.n_reborn > 0


@given(st.integers(0, 99), st.lists(st.integers(1, 40), min_size=1, max_size=4))
@settings(max_examples=15)
def test_a_discrete_space_is_not_revisited(seed, sizes):
    engine = Engine([(0, n) for n in sizes], "mbfoa", seed=seed, integrality=True, pop_size=5)
    n = int(min(np.prod(np.add(sizes, 1)) // 4, 30))
    x = drive(engine, bowl, max(n, 1))[:n]
    assert len(np.unique(x, axis=0)) >= n - 1


def test_memory_does_not_grow_once_the_record_is_full(monkeypatch):
    monkeypatch.setattr("bfo_plugins._state.evaluations.MAX_ROWS", 1000)
    engine = Engine(BOUNDS, seed=1, restart_growth=1)
    sizes = []
    for n_evals in (4000, 24_000):
        drive(engine, ripples, n_evals)
        sizes.append(len(pickle.dumps(engine)))
    assert sizes[1] < 1.5 * sizes[0]


def test_a_thousand_variables_make_progress_in_little_memory():
    weights = np.geomspace(1, 100, 1000)
    engine = Engine([(-5, 5)] * 1000, seed=1)
    tracemalloc.start()
    while engine.n_evals < 30_000:
        tickets, x = engine.ask()
        engine.tell(tickets, (x - 1) ** 2 @ weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert engine.best.f < 1e-3 * weights.sum() * 9
    assert peak < 150e6  # the record's 5,000 rows, twice while it forgets the oldest


@pytest.mark.slow
def test_the_core_imports_neither_pymoo_nor_optuna():
    code = (
        "import sys, bfo_plugins; bfo_plugins.minimize(sum, [(0, 1)], max_evals=50);"
        "sys.exit('pymoo' in sys.modules or 'optuna' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("row", [[9, 0, 0], [0, 0.5, 0]])
def test_adopt_warns_of_a_row_that_it_cannot_use(row):
    engine = Engine([(-5, 5)] * 3, integrality=[0, 1, 0], seed=1)
    with pytest.warns(OptimizeWarning, match=r"1 of 2 earlier results .* in \[-5, 5\]"):
        engine.adopt([[1, 1, 1], row], [2.0, 1.0])
    assert engine.best.x.tolist() == [1, 1, 1]


def test_a_fraction_is_no_ticket():
    engine = Engine([(0, 1)], seed=1)
    engine.ask()
    with pytest.raises(ValueError, match="whole numbers"):
        engine.tell([0.9], [1.0])
