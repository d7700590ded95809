"""Each search does its own job, with no other search and no colony to cover for it."""

import numpy as np
import pytest
from stored_objects import egg_box, noisy_bowl, ring, valley
from support import PLAIN, bowl, drive

from bfo_plugins import Engine, Permutation, hookimpl
from bfo_plugins.mechanisms.local_search.sqp.curvature import Limited
from bfo_plugins.mechanisms.local_search.surrogate.view import View

SEEDS = range(1, 6)


class SearchesFirst:
    @hookimpl
    def bfo_share(self, accounts):
        return [*range(1, len(accounts)), 0]


def alone(search, bounds, seed, **options):
    """A run whose colony only supplies the first points: its steps are too short to matter."""
    options = {"pop_size": 6, "step_size": 1e-12, "sharing": SearchesFirst(), **options}
    return Engine(bounds, PLAIN, seed=seed, local_search=search, **options)


def box(dim):
    return [(-5, 5)] * dim


def typical_best(search, function, bounds, budget, size=None, **options):
    values = []
    for seed in SEEDS:
        engine = alone(search, bounds, seed, **options)
        drive(engine, function, budget, size)
        values.append(np.inf if engine.best.violation else engine.best.f)
    return np.median(values)


def kinked(x):
    return np.abs(x - np.linspace(-3, 3, x.shape[1])).sum(axis=1)


def on_each_best(name):
    return name, {"search_every": None}


def test_compass_closes_in_on_a_kink():
    assert typical_best("compass", kinked, box(3), 300) < 1e-5


def test_coordinate_adapts_each_step_and_makes_good_moves_together():
    assert typical_best("coordinate", kinked, box(24), 1200) < 0.05


def test_evolution_follows_a_valley():
    assert typical_best("evolution", valley, box(3), 4000) < 1e-6


def test_hooke_jeeves_follows_a_valley_by_its_pattern_moves():
    options = {"n_chemotactic": 1, "search_step": 0.05}
    assert typical_best("hooke-jeeves", valley, box(2), 600, **options) < 1e-4


def test_neighbours_go_up_and_down_and_make_good_changes_together():
    def gap(x):
        return np.abs(x - np.tile([-3, 3], 5)).sum(axis=1)

    assert typical_best(on_each_best("neighbours"), gap, box(10), 180, integrality=True) == 0


def test_genetic_finds_values_that_no_parent_has():
    wanted = np.random.default_rng(0).integers(20, size=8)

    def mismatches(x):
        return (x != wanted).sum(axis=1)

    assert typical_best("genetic", mismatches, [(0, 19)] * 8, 1500, categorical=True) == 0


def test_scan_solves_a_rugged_sum():
    assert typical_best(on_each_best("scan"), egg_box, box(5), 300) < 1e-3


@pytest.mark.parametrize("method", ["Nelder-Mead", "Powell"])
def test_scipys_methods_without_constraints_are_kept_in_by_a_penalty(method):
    def fenced_bowl(x):
        return bowl(x), 2 - x[:, :1]

    best = typical_best("scipy", fenced_bowl, box(2), 400, scipy_method=method)
    assert best == pytest.approx(1, abs=1e-3)


def test_quadratic_jumps_to_the_bottom_of_a_bowl_and_takes_the_colony_there():
    engine = alone("quadratic", box(3), 1, step_size=0.1, sharing="turns")
    drive(engine, bowl, 60)
    assert engine.best.f < 1e-6
    askers = []
    while askers != ["quadratic"] and engine.n_evals < 200:
        tickets, x = engine.ask()
        askers = engine.askers(tickets)
        engine.tell(tickets, bowl(x))
    assert askers == ["quadratic"]
    assert engine.run.colony.f.min() == bowl(x)[0]


def test_sqp_follows_a_valley():
    assert typical_best(on_each_best("sqp"), valley, box(3), 300) < 1e-10


def test_sqp_learns_curvature_with_limited_memory():
    weights = np.geomspace(1, 100, 160)

    def ellipsoid(x):
        return (x - 1) ** 2 @ weights

    assert typical_best(on_each_best("sqp"), ellipsoid, box(160), 161 * 30) < 0.05


def test_the_limited_memory_meets_the_secant_equation():
    rng, model = np.random.default_rng(1), Limited(5, scale=1.0)
    for _ in range(3):
        step = rng.normal(size=5)
        change = np.arange(1, 6) * step
        model.update(step, change)
    found, _ = model.step(np.full(5, 0.5), -change, np.empty(0), np.empty((0, 5)))
    assert found == pytest.approx(step)


def test_sqp_corrects_a_step_that_a_curved_constraint_spoils():
    def on_a_circle(x):  # the textbook case of the Maratos effect
        excess = (x**2).sum(axis=1) - 1
        return 10 * excess - x[:, 0], None, excess[:, None]

    options = {"x0": [np.cos(1), np.sin(1)], "pop_size": 1}
    assert typical_best(on_each_best("sqp"), on_a_circle, box(2), 30, **options) < -np.cos(0.95)
    assert typical_best(on_each_best("sqp"), on_a_circle, box(2), 100, **options) < -1


def test_sqp_takes_its_differences_on_the_side_that_does_not_fail():
    def fails_above(x):
        return np.where((x > 3).any(axis=1), np.nan, bowl(x))

    engine = alone(on_each_best("sqp"), box(3), 1, x0=[3, 3, 3], pop_size=1)
    engine.run.traits.difference_width = 1e-8
    drive(engine, fails_above, 15)
    assert engine.best.f < 1e-10


def test_a_descent_goes_on_from_a_spare_point_without_waiting_for_its_own():
    engine = alone(on_each_best("sqp"), box(2), 1, x0=[3, 3], pop_size=1)
    engine.run.traits.difference_width = 1e-8
    drive(engine, bowl, 1)
    tickets, x = engine.ask(4)  # two differences, and a spare point beside each
    engine.tell(tickets[2:], bowl(x[2:]))
    assert bowl(engine.ask(1).x[0]) < bowl([2.5, 2.5])


def test_polish_finishes_what_the_colony_has_closed_in_on_and_lets_it_restart():
    x0 = 2 + 1e-4 * np.random.default_rng(1).random((6, 3))
    engine = alone("polish", box(3), 1, x0=x0)
    drive(engine, bowl, 120)
    assert engine.best.f < 1e-10
    assert engine.run.colony.converged.all()


def test_multistart_leaves_a_false_minimum():
    def two_basins(x):
        return np.minimum(bowl(x + 4) + 1, bowl(x - 2))

    options = {"x0": [-3, -3, -3], "pop_size": 1}
    assert typical_best(["probe", "multistart"], two_basins, box(3), 200, **options) < 1e-10


def fit(engine, residuals_of, budget):
    while engine.n_evals < budget:
        tickets, x = engine.ask()
        residuals = np.array([residuals_of(row) for row in x])
        engine.tell(tickets, (residuals**2).sum(axis=1) / 2, residuals=residuals)
    return engine.best.f


def test_gauss_newton_solves_a_fit_in_a_few_steps():
    def rosenbrock(b):
        return np.array([10 * (b[1] - b[0] ** 2), 1 - b[0]])

    assert fit(alone("gauss-newton", box(2), 1, x0=[-1.2, 1], pop_size=1), rosenbrock, 80) < 1e-15


def test_gauss_newton_moves_a_misplaced_peak():
    grid = np.linspace(-5, 5, 200)[:, None]

    def peaks(b):
        return np.exp(-(((grid - b) / 0.15) ** 2)).sum(axis=1)

    def residuals(b):
        return peaks(b) - peaks(np.array([-3, -1.5, 0, 1.5, 3]))

    start = {"x0": [-3, -1.5, 0, 1.5, 4.5], "pop_size": 1}
    costs = [fit(alone("gauss-newton", box(5), seed, **start), residuals, 700) for seed in SEEDS]
    assert np.median(costs) < 1e-10


def test_the_surrogate_finds_a_good_choice_and_value_in_few_evaluations():
    def mixed(x):
        return bowl(x[:, :2]) + 3 * (x[:, 2] != 2)

    bounds = [*box(2), (0, 3)]
    assert typical_best("surrogate", mixed, bounds, 35, categorical=[0, 0, 1]) < 0.05


def test_the_surrogate_spreads_a_batch_and_does_not_pile_it_on_one_guess():
    spreads = []
    for seed in SEEDS:
        engine = alone("surrogate", [*box(2), (0, 1)], seed, integrality=[0, 0, 1])
        drive(engine, bowl, 9)
        x = engine.ask(6).x[:, :2]
        spreads.append(np.median(np.linalg.norm(x[1:] - x[:-1], axis=1)))
    assert np.median(spreads) > 2


def test_the_surrogate_learns_where_evaluations_fail():
    def fails_in_half_the_box(x):
        return np.where(x[:, 0] > 0, np.nan, bowl(x + np.array([3, 0, 0])))

    shares = []
    for seed in SEEDS:
        engine = alone("surrogate", box(3), seed, integrality=[0, 0, 1])
        shares.append(np.mean(drive(engine, fails_in_half_the_box, 40)[15:, 0] > 0))
    assert np.median(shares) < 0.4


def test_a_model_learns_which_branch_leaves_a_variable_unused():
    run = alone("surrogate", box(3), 1).run
    seen, new = np.random.default_rng(1).random((2, 40, 3))
    unused = np.zeros((40, 3), dtype=bool)
    unused[:, 2] = seen[:, 0] < 0.3
    new = new[np.abs(new[:, 0] - 0.3) > 0.05]
    guessed = View(run, seen, unused).unused(new)
    assert guessed.tolist() == [[False, False, first < 0.3] for first in new[:, 0]]


def test_the_additive_model_gains_fast_on_many_variables():
    assert typical_best("additive", bowl, box(30), 120) < 15


def test_the_response_surface_samples_around_the_least_mean_and_nominates_it():
    for seed in SEEDS[:2]:
        engine = alone("response", box(2), seed, noisy=True, pop_size=12)
        x = drive(engine, noisy_bowl(seed), 400)
        assert np.median(bowl(x[-100:])) < 5
        assert bowl(engine.run.space.decode(engine.run.nominees))[0] < 0.1


def test_the_response_surface_nominates_designs_inside_a_noisy_constraint():
    objective, rng = noisy_bowl(1), np.random.default_rng(2)

    def fenced(x):
        return objective(x), 2 - x[:, :1] + 0.3 * rng.standard_normal((len(x), 1))

    engine = alone("response", box(2), 1, noisy=True, pop_size=12)
    drive(engine, fenced, 200)
    firsts = engine.run.space.decode(engine.run.nominees)[:, 0]
    assert 2 < firsts.min() < 2.4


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


def test_annealing_learns_which_items_belong_side_by_side():
    shortest = ring(np.arange(40))
    assert typical_best("annealing", ring, Permutation(40), 1200) < 1.5 * shortest


def test_annealing_takes_worse_orders_too():
    engine = alone("annealing", Permutation(40), 1)
    costs = np.random.default_rng(0).random((40, 40))

    def assignment(orders):
        return costs[np.arange(40), orders].sum(axis=1)

    drive(engine, assignment, 1200)
    (annealing,) = (part.plugin for part in engine._parts if part.name == "annealing")
    above_the_best = []
    for n_evals in range(1200, 1600, 10):
        drive(engine, assignment, n_evals)
        above_the_best.append(annealing.value[1] > engine.best.f)
    assert np.mean(above_the_best) > 0.3
