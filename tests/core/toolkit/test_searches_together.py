"""Any number of searches work together, and each is easy to write."""

import copy
import gc
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize_scalar
from stored_objects import Jitter, valley
from support import PLAIN, PRESETS, Box, bowl, drive, one_valley, ripples

from bfo_plugins import Engine, PluginError, Recipe, hookimpl, minimize
from bfo_plugins.toolkit import LocalSearch, yield_points

BOUNDS = [(-5, 5)] * 5
METHODS = ["Nelder-Mead", "Powell", "COBYQA", "SLSQP"]


def spent(engine, name):
    return sum(account.n_evals for account in engine.accounts if account.name == name)


class OnePoint:
    @hookimpl
    def bfo_local_search(self, run, results):
        return run.rng.random((1, run.space.dim)) if results is None else None


class Endless:
    @hookimpl
    def bfo_local_search(self, run):
        return run.rng.random((10, run.space.dim))


class Aimless(LocalSearch):
    def search(self, start, space, rng):
        while True:
            yield rng.random((5, space.dim))


@pytest.mark.parametrize("preset", PRESETS)
def test_each_search_gets_its_own_results_in_every_preset(preset):
    searches = [OnePoint(), Jitter(), Jitter()]
    engine = Engine(BOUNDS, preset, seed=1, max_evals=1500, pop_size=8, plugins=searches)
    drive(engine, ripples, 700)
    drive(engine, ripples, 1500, size=7)
    added = [one for one in engine.accounts if one.name in ("OnePoint", "Jitter")]
    assert [account.n_evals > 0 for account in added] == [True] * 3
    assert sum(account.n_evals - account.n_free for account in engine.accounts) == 1500


def test_a_list_of_searches_works_through_pymoo_and_optuna():
    import optuna
    from pymoo.optimize import minimize

    from bfo_optuna import BFOSampler
    from bfo_pymoo import BFO

    searches = {"local_search": ["portfolio", Jitter(), "compass"]}
    engine = minimize(Box(), BFO(**searches), ("n_eval", 1000), seed=1).algorithm.engine
    assert min(spent(engine, name) for name in ("Sqp", "Jitter", "Compass")) > 0
    study = optuna.create_study(sampler=BFOSampler(seed=1, **searches))
    study.optimize(lambda t: bowl([t.suggest_float(name, -5, 5) for name in "ab"]), n_trials=80)
    assert study.best_value < 1e-9


@pytest.mark.parametrize(
    "search",
    [OnePoint(), Endless(), Aimless(), "compass"],
    ids=["one point", "endless", "aimless", "compass"],
)
def test_a_useless_search_costs_the_portfolio_little(search):
    options = {"max_evals": 3000, "vectorized": True, "local_search": ["portfolio", search]}
    assert minimize(one_valley, BOUNDS, seed=1, **options).fun < 1e-9


class SlowStarter:
    n_calls = 0

    @hookimpl
    def bfo_local_search(self, run, results):
        self.n_calls += results is None
        if results is None:
            return [[0.123] * 5] if self.n_calls > 12 else run.rng.random((3, 5))
        return None


def test_a_search_that_pays_only_after_a_dozen_calls_is_still_heard():
    def needle(x):
        return np.where(np.abs(x + 3.77).max(axis=1) < 1e-6, -1, valley(x))

    options = {"max_evals": 3000, "vectorized": True, "seed": 1}
    assert minimize(needle, BOUNDS, plugins=[SlowStarter()], **options).fun == -1


def test_several_searches_have_points_out_at_once():
    engine = Engine(BOUNDS, seed=1, local_search=["compass", Aimless()])
    drive(engine, ripples, 100)
    engine.ask(200)
    assert [account.n_asked > account.n_evals for account in engine.accounts[:3]] == [True] * 3


def test_a_descent_does_not_wait_for_the_colonys_long_batch_to_be_handed_out():
    options = {"pop_size": 40, "surrogate_evals": 0, "without": "scan"}
    engine = Engine(BOUNDS, seed=1, **options)
    drive(engine, one_valley, 900, size=4)
    assert engine.best.f < 1e-6


def test_the_rule_that_shares_evaluations_can_be_replaced():
    class ColonyOnly:
        @hookimpl
        def bfo_share(self):
            return [0]

    engine = Engine(BOUNDS, seed=1, sharing=ColonyOnly())
    drive(engine, ripples, 300)
    assert spent(engine, "colony") == engine.n_evals


def test_a_search_goes_between_the_step_and_reproduction():
    calls = []

    class Witness(OnePoint):
        @hookimpl
        def bfo_evaluated(self, kind):
            calls.append(kind)

        @hookimpl
        def bfo_reproduce(self):
            calls.append("reproduce")

    drive(Engine(BOUNDS, PLAIN, seed=1, pop_size=4, plugins=[Witness()]), bowl, 20)
    assert calls[:8] == ["start", "local", *["tumble", "local", "reproduce"] * 2]


def test_a_wrapper_sees_each_search():
    class Halved:
        @hookimpl(wrapper=True)
        def bfo_local_search(self):
            positions = yield
            return None if positions is None else np.full_like(positions, 0.5)

    engine = Engine(
        BOUNDS, "mbfoa", seed=1, local_search=[OnePoint(), Endless()], plugins=[Halved()]
    )
    x = drive(engine, ripples, 300)
    assert (x == 0).all(axis=1).sum() == engine.n_evals - spent(engine, "colony") > 10


SEARCHES = ["compass", *(("scipy", {"scipy_method": method}) for method in METHODS)]


@pytest.mark.parametrize("search", SEARCHES, ids=["compass", *METHODS])
def test_a_search_in_mid_flight_is_pickled_and_resumes_exactly(search):
    engine = Engine(BOUNDS[:3], "mbfoa", seed=1, pop_size=6, local_search=search)
    drive(engine, valley, 25)
    assert engine.accounts[1].searching
    twins = [pickle.loads(pickle.dumps(engine)), copy.deepcopy(engine)]
    expected = drive(engine, valley, 90)
    assert all(np.array_equal(drive(twin, valley, 90), expected) for twin in twins)


@pytest.mark.parametrize("method", METHODS)
def test_scipys_methods_polish_and_leave_no_thread(method):
    before = threading.active_count()
    options = {"preset": "mbfoa", "pop_size": 6, "local_search": "scipy", "scipy_method": method}
    assert minimize(bowl, BOUNDS[:2], max_evals=200, seed=1, **options).fun < 1e-10
    minimize(bowl, BOUNDS, max_evals=15, seed=1, **options)  # left in mid search
    gc.collect()
    assert threading.active_count() == before


@pytest.mark.parametrize("method", ["COBYQA", "SLSQP"])
def test_two_of_them_use_the_constraints(method):
    options = {"preset": "mbfoa", "pop_size": 6, "local_search": "scipy", "scipy_method": method}
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 2)
    result = minimize(np.sum, BOUNDS[:2], constraints=disc, max_evals=150, seed=1, **options)
    assert (result.constr_violation, result.fun) == (0, pytest.approx(-2, abs=1e-6))


class Brent(LocalSearch):
    def search(self, start, space, rng):
        yield from yield_points(
            lambda evaluate: minimize_scalar(lambda u: evaluate([u]).f[0], bounds=(0, 1))
        )


def test_any_optimiser_that_owns_its_loop_is_a_search_even_across_threads():
    engine = Engine([(-5, 5)], "mbfoa", seed=1, pop_size=4, local_search=Brent())
    for n_evals in range(5, 20):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(drive, engine, bowl, n_evals).result()
    assert engine.best.f < 1e-12


class Fickle(LocalSearch):
    def search(self, start, space, rng):
        while True:
            yield np.random.default_rng().random(space.dim)


def test_a_search_that_replays_differently_is_ended():
    engine = Engine(BOUNDS, "mbfoa", seed=1, pop_size=6, local_search=Fickle())
    drive(engine, bowl, 20)
    twin = copy.deepcopy(engine)
    drive(twin, bowl, 24)
    assert spent(twin, "colony") > spent(engine, "colony")


def test_a_search_whose_new_code_cannot_replay_the_old_is_ended(monkeypatch):
    def edited(self, start, space, rng):
        yield self.consult(lambda run: run.best).position

    engine = Engine(BOUNDS, "mbfoa", seed=1, pop_size=6, local_search=Fickle())
    drive(engine, bowl, 20)
    twin = copy.deepcopy(engine)
    monkeypatch.setattr(Fickle, "search", edited)
    drive(twin, bowl, 24)
    assert spent(twin, "colony") > spent(engine, "colony")


class Reporter(LocalSearch):
    def __init__(self, **findings):
        self.findings = findings

    def search(self, start, space, rng):
        self.report(**self.findings)
        while True:
            yield rng.random(space.dim)


def test_a_search_reports_what_it_has_learned_once_though_it_is_replayed():
    engine = Engine(BOUNDS, PLAIN, seed=1, local_search=Reporter(separable=True, minimum=2.0))
    drive(engine, bowl, 20)
    twin = copy.deepcopy(engine)
    drive(twin, bowl, 30)
    assert (twin.run.traits.separable, twin.run.minima) == (True, [2.0])
    with pytest.raises(PluginError, match="Did you mean 'separable'"):
        drive(Engine(BOUNDS, PLAIN, local_search=Reporter(seperable=True)), bowl, 20)


@pytest.mark.parametrize(
    "findings",
    [{"difference_width": -1}, {"noise": None}, {"separable": "no"}, {"minimum": "a"}],
)
def test_a_report_that_makes_no_sense_names_the_search_that_made_it(findings):
    (name,) = findings
    with pytest.raises(PluginError, match=f"Reporter.*{name} must be"):
        drive(Engine(BOUNDS, PLAIN, local_search=Reporter(**findings)), bowl, 20)


class Twice(LocalSearch):
    def search(self, start, space, rng):
        yield start.position


@pytest.mark.parametrize("on_purpose", [False, True])
def test_a_known_point_answers_a_repeat_unless_the_search_means_it(on_purpose):
    search = Twice()
    search.repeats_points = on_purpose
    options = {"preset": PLAIN, "max_evals": 60, "seed": 1, "noisy": False}
    result = minimize(bowl, BOUNDS, local_search=search, **options)
    assert ("Twice" in result.history["search"]) == on_purpose


class Brittle(LocalSearch):
    def search(self, start, space, rng):
        yield rng.random((3, space.dim))
        raise ZeroDivisionError("my mistake")


@pytest.mark.parametrize("preset", ["forager", "mbfoa"])
def test_an_error_in_a_search_names_it_and_loses_no_result(preset):
    values = []

    def counted(x):
        values.append(ripples(x))
        return values[-1]

    with pytest.raises(PluginError, match=r"Brittle.*my mistake") as caught:
        minimize(counted, BOUNDS, seed=1, preset=preset, plugins=[Brittle()])
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert (caught.value.bfo_result.nfev, caught.value.bfo_result.fun) == (len(values), min(values))


def test_a_slot_takes_a_list_only_where_that_has_a_meaning():
    both = Recipe("bfoa", swarming=["cell-to-cell", ["pso-drift", {"drift_inertia": 0.5}]])
    name, parameters = both.mechanisms["swarming"]
    assert (name, parameters["drift_inertia"]) == ("cell-to-cell+pso-drift", 0.5)
    assert Recipe(step=["fixed", {"step_size": 0.2}]).mechanisms["step"][1]["step_size"] == 0.2
    with pytest.raises(ValueError, match="no meaning for step: Fixed always answers"):
        Recipe(step=["fixed", "falling"])
