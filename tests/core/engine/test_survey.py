"""The guess sets the first scale, and the outputs correct it."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint
from support import Diary, Spy, bowl, drive, two_bowls

from bfo_plugins import Engine, Space, least_squares, minimize

OPEN = [(None, None)] * 2


def off_scale(x):
    """Least at (1e-13, 1.7e9 + 10), for a guess of ``OFF_SCALE_GUESS``."""
    return bowl((np.asarray(x) - [0, 1.7e9]) / [1e-13, 10])


OFF_SCALE_GUESS = [0, 1.7e9 + 40]


@given(
    st.integers(-14, 9),
    st.sampled_from([0, 0, 1e5, 1.7e8]),
    st.sampled_from([0, 1e-17, 3]),
    st.sampled_from([math.inf, 1e20]),
)
@settings(max_examples=30)
def test_units_offsets_and_tiny_guesses_do_not_matter(power, offset, guess, limit):
    units = np.array([10.0**power, 1])
    result = minimize(
        lambda x: bowl(x / units - [offset, 0]),
        [(-limit, limit)] * 2,
        x0=units * [offset + guess, -2],
        max_evals=150,
        seed=1,
    )
    assert result.success
    assert result.fun < 1e-4


def test_a_peak_that_every_first_step_leaves_behind_is_found():
    result = minimize(
        lambda x: -np.exp(-bowl((x - 1.7e9) / 30)), OPEN, x0=[1.7e9] * 2, max_evals=120, seed=1
    )
    assert result.x - 1.7e9 == pytest.approx([30, 30], abs=1)


@pytest.mark.parametrize(
    "function",
    [
        bowl,
        lambda x: 1e12 + bowl(x),
        lambda x: bowl(x[:, :1]),
        lambda x: bowl(x - [2, 1]),
        lambda x: x.sum(axis=1) - 5,
        lambda x: np.exp(5 * x[:, 0]) + bowl(x[:, 1:]),
    ],
    ids=["plain", "offset", "idle variable", "at the minimum", "0 at the guess", "one dominates"],
)
def test_a_guess_of_the_right_size_keeps_its_axes(function):
    engine = Engine(OPEN, x0=[3, 2], seed=1)
    span = engine.run.space.span
    drive(engine, function, 25)
    assert len(engine.run.colony)
    assert engine.run.space.span.tolist() == span.tolist()


@pytest.mark.parametrize("size", [None, 8])
@pytest.mark.parametrize("bounds", [(None, None), (0, None), (-1e7, 1e7), (1e-9, 1e20)])
@pytest.mark.parametrize("digits", [16, 2])
def test_the_first_points_stay_near_the_guess(bounds, size, digits):
    engine = Engine([bounds] * 5, x0=[3] * 5, seed=1)
    points = drive(engine, lambda x: bowl(x).round(digits), 24, size)
    assert points[0].tolist() == [3] * 5
    assert np.abs(points).max() < 100


def test_from_a_guess_that_fails_it_looks_further_afield():
    def fails_nearby(x):
        return math.nan if abs(x[0]) < 1000 else abs(np.log10(abs(x[0])) - 4)

    assert minimize(fails_nearby, None, x0=[1], max_evals=200, seed=1).fun < 0.01


@pytest.mark.parametrize("guess", [1, -1e-3])
@pytest.mark.parametrize("preset", ["forager", "bfoa"])
def test_an_open_side_reaches_as_far_across_zero_as_away_from_it(guess, preset):
    space = Engine([(None, None)], preset, x0=[guess]).run.space
    assert [-space.lower[0], space.upper[0]] == pytest.approx([1e13 * abs(guess)] * 2, rel=0.1)


def test_a_minimum_far_across_zero_is_no_runaway():
    def far_off(x):
        return abs(np.arcsinh(x[0]) - np.arcsinh(-1e10))

    result = minimize(far_off, None, x0=[1], max_evals=300, seed=1)
    assert (result.success, result.x[0]) == (True, pytest.approx(-1e10, rel=1e-3))


def test_a_space_from_before_format_4_keeps_its_axes():
    space = Space.__new__(Space)
    space.__setstate__({"bounds": [(None, None), (-1e7, 1e7)], "guess": np.ones(2)})
    assert space.lower == pytest.approx([-2.67e8, -1e7], rel=0.01)
    assert space.decode(np.full((1, 2), 0.5))[0] == pytest.approx([1, 0])


@pytest.mark.parametrize("options", [{"preset": "bfoa"}, {"log": False}])
def test_a_papers_preset_or_the_flag_keeps_wide_bounds_linear(options):
    result = minimize(bowl, [(-1e7, 1e7)] * 2, x0=[3, 2], max_evals=6, seed=1, **options)
    assert np.abs(result.history["x0"][1:]).min() > 1e3


def test_a_guess_near_0_in_snug_bounds_gets_its_linear_axis_back():
    engine = Engine([(-5, 5)] * 2, x0=[1e-17, 2], seed=1)
    drive(engine, bowl, 30)
    assert not engine.run.space.guessed.any()


def test_an_integer_with_a_tiny_guess_has_room():
    result = minimize(bowl, OPEN, x0=[1e-17, 3], integrality=True, max_evals=40, seed=1)
    assert result.x.tolist() == [1, 1]


def test_with_several_objectives():
    engine = Engine(OPEN, x0=[0, 1e-17], n_obj=2, seed=1, surrogate_evals=0)
    drive(engine, lambda x: two_bowls(x + 4), 300)
    assert np.median(np.sqrt(engine.front.f).sum(axis=1)) == pytest.approx(2 * 2**0.5, abs=0.05)


def test_plugins_see_each_result_once_and_on_the_final_axes():
    diary = Diary()
    engine = Engine(OPEN, x0=OFF_SCALE_GUESS, seed=1, plugins=[diary])
    points = drive(engine, off_scale, 60, size=3)
    assert len(diary.kinds) == len(points)
    for known in (engine.run.best, engine.run.colony):
        assert off_scale(engine.run.space.decode(known.position)) == pytest.approx(
            known.f, rel=1e-5, abs=1e-6
        )


@pytest.mark.parametrize("size", [None, 3])
def test_a_copy_at_any_point_of_the_survey_gives_the_same_run(size):
    engine = Engine(OPEN, x0=OFF_SCALE_GUESS, seed=1)
    copies = []
    while not len(engine.run.colony):
        batch = engine.ask(size)
        copies.append(pickle.dumps((engine, batch)))
        engine.tell(batch.tickets, off_scale(batch.x))
    n_evals = engine.n_evals + 15
    drive(engine, off_scale, n_evals, size)
    assert len(copies) > 5
    for twin, batch in map(pickle.loads, copies):
        twin.tell(batch.tickets, off_scale(batch.x))
        drive(twin, off_scale, n_evals, size)
        assert twin.best.x.tolist() == engine.best.x.tolist()


@pytest.mark.parametrize("n_first", [1, 4, 9, 60])
def test_a_journal_and_a_result_go_on_from_within_it(n_first, tmp_path):
    options = {"x0": OFF_SCALE_GUESS, "seed": 1}
    whole = minimize(off_scale, None, max_evals=90, **options)
    first = minimize(off_scale, None, max_evals=n_first, **options)
    minimize(off_scale, None, max_evals=n_first, journal=tmp_path / "run", **options)
    resumed = minimize(off_scale, OPEN, max_evals=90, resume=first)
    reopened = minimize(off_scale, None, max_evals=90, journal=tmp_path / "run", **options)
    assert whole.fun < 1e-6
    assert resumed.history["f"].tolist() == whole.history["f"].tolist()
    assert reopened.history["f"].tolist() == whole.history["f"].tolist()


def test_a_result_that_never_comes_stalls_nothing():
    engine = Engine(OPEN, x0=[1e-17, 3], seed=1)
    tickets, x = engine.ask()
    engine.tell(tickets[:-1], bowl(x[:-1]))
    drive(engine, bowl, 120)
    engine.tell(tickets[-1:], bowl(x[-1:]))
    assert engine.best.f < 1e-8


def test_a_known_guess_is_checked_once_and_still_surveyed():
    spy = Spy(off_scale)
    options = {"x0": OFF_SCALE_GUESS, "f0": off_scale(OFF_SCALE_GUESS), "max_evals": 90}
    assert minimize(spy, None, seed=1, **options).fun < 1e-6
    assert spy.points.tolist().count(OFF_SCALE_GUESS) == 1


def test_a_fit_on_a_far_time_axis():
    times = np.linspace(0, 600, 60)

    def pulse(b, shift):
        return b[0] * np.exp(-(((times + shift - b[1]) / b[2]) ** 2) / 2)

    measured = pulse([3, 320, 25], 0)
    guess = [2, 1.7e9 + 300, 30]
    fit = least_squares(lambda b: pulse(b, 1.7e9) - measured, guess, max_evals=600, seed=1)
    assert fit.x - [0, 1.7e9, 0] == pytest.approx([3, 320, 25], abs=0.01)


def test_an_overflow_within_bounds_that_mean_no_limit_is_a_failed_evaluation():
    result = minimize(lambda x: math.cosh(x[0] - 1), [(-1e20, 1e20)], x0=[3], max_evals=300, seed=1)
    assert (result.fun, result.nfail > 0) == (pytest.approx(1), True)


@pytest.mark.parametrize("n_asked", [0, 1])
def test_a_history_ends_it_and_the_users_starts_are_still_evaluated(n_asked):
    starts = [[1, 2], [3, 3], [4, 5]]
    engine = Engine(OPEN, x0=starts, seed=1)
    asked = drive(engine, bowl, n_asked, size=1).tolist()
    engine.adopt([[5, 5]], [32])
    assert asked + engine.ask(3 - n_asked).x.tolist() == starts


def test_a_callback_can_stop_it():
    result = minimize(bowl, None, x0=[1e-17] * 10, seed=1, callback=lambda x: True)
    assert result.nfev < 15


@pytest.mark.parametrize(("deviation", "is_noisy"), [(1e-25, False), (1e-3, True)])
def test_it_tells_noise_from_rounding_at_a_value_of_0(deviation, is_noisy):
    rng = np.random.default_rng(1)
    result = minimize(lambda x: bowl(x) + deviation * rng.random(), None, x0=[1, 1], max_evals=5)
    assert ("noisy" in result.message) == is_noisy


def test_tiny_guesses_of_variables_that_count_only_together():
    result = minimize(lambda x: (x.prod() - 2) ** 2, None, x0=[1e-17] * 2, max_evals=150, seed=1)
    assert result.fun < 1e-8


def test_a_tiny_guess_leaves_room_for_other_starts_adopted_points_and_kept_constraints():
    options = {"max_evals": 150, "seed": 1}
    assert minimize(bowl, None, x0=[[1e-17, 2], [0.5, 2]], **options).fun < 1e-8
    kept = LinearConstraint([[1, 0]], 0.5, keep_feasible=True)
    assert minimize(bowl, None, x0=[1e-17, 2], constraints=kept, **options).fun < 1e-8
    engine = Engine(OPEN, x0=[1e-17, 0], seed=1)
    engine.adopt([3, 1], 4)
    assert engine.best.f == 4
    drive(engine, bowl, 60)
    assert engine.best.f < 1e-8


@pytest.mark.parametrize("x0", [[1e-17, 0], OFF_SCALE_GUESS])
def test_idle_workers_take_the_steps_of_later_rounds(x0):
    engine = Engine(OPEN, x0=x0, seed=1)
    drive(engine, off_scale if x0 is OFF_SCALE_GUESS else bowl, 6 * 50, size=50)
    assert len(engine.run.colony)


@pytest.mark.parametrize("kind", ["rounded", "noisy"])
@pytest.mark.parametrize(
    ("bounds", "guess", "least_at"),
    [((0, None), 1e-8, 3), ((0, 10), 1e-8, 3), ((None, 0), -1e-8, -3), ((None, None), 1, -2000)],
)
def test_inexact_values_widen_a_step_too_although_a_bound_is_near(kind, bounds, guess, least_at):
    def true_value(x):
        return 9 * (x[0] / least_at - 1) ** 2 + (x[1] - 5) ** 2

    def function(x):
        value = true_value(x)
        return value + rng.normal(0, 0.5) if kind == "noisy" else float(f"{value:.4g}")

    rng = np.random.default_rng(1)
    result = minimize(function, [bounds, (0, None)], x0=[guess, 1], max_evals=150, seed=1)
    assert true_value(result.x) < 0.5


@pytest.mark.filterwarnings("ignore:.* cannot be used")
def test_it_goes_on_after_an_adoption_that_is_refused_or_of_no_use():
    engine = Engine([(0, None)] * 2, x0=[1e-17, 3], seed=1)
    with pytest.raises(ValueError, match="one value for each"):
        engine.adopt([[1e-17, 2]], [1, 2])
    engine.adopt([[-1e12, 2]], [1])
    drive(engine, bowl, 100)
    assert engine.best.f < 1e-6
