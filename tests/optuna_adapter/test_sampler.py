import json
import math
import pickle

import numpy as np
import optuna
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optuna.distributions import FloatDistribution
from optuna.samplers import PartialFixedSampler, RandomSampler
from support import PRESETS, bowl, ripples

from bfo_optuna import BFOSampler


def floats(trial, dim=5):
    return np.array([trial.suggest_float(f"x{i}", -5, 5) for i in range(dim)])


def sphere(trial):
    return float(bowl(floats(trial) - [2, -3, 1, -4, 0]))


def tuned(objective, n_trials, sampler=None, catch=(), **options):
    study = optuna.create_study(sampler=sampler or BFOSampler(seed=1), **options)
    study.optimize(objective, n_trials=n_trials, catch=catch)
    return study


def points(study):
    return [tuple(sorted(trial.params.items())) for trial in study.trials]


def test_it_beats_random_search_on_a_shifted_sphere():
    assert (
        tuned(sphere, 300).best_value < 1e-8 < 1 < tuned(sphere, 300, RandomSampler(1)).best_value
    )


@pytest.mark.parametrize("preset", PRESETS)
def test_one_seed_gives_one_run_with_no_repeats(preset):
    runs = [
        points(tuned(sphere, 60, BFOSampler(preset, seed=s, n_trials=60, pop_size=6)))
        for s in (1, 1, 2)
    ]
    assert runs[0] == runs[1] != runs[2]
    assert len(set(runs[0])) == 60


@pytest.mark.parametrize("sign", [1, -1])
def test_every_kind_of_parameter_is_searched(sign):
    def objective(trial):
        value = (math.log10(trial.suggest_float("rate", 1e-8, 1, log=True)) + 6) ** 2
        value += abs(trial.suggest_float("stepped", 0, 1, step=0.1) - 0.7)
        value += abs(trial.suggest_int("even", -20, 20, step=2) - 14) / 10
        value += abs(math.log(trial.suggest_int("size", 1, 1000, log=True) / 5))
        return sign * (
            value + (trial.suggest_categorical("kind", ["a", None, 2.5, True]) is not None)
        )

    best = tuned(objective, 90, direction="minimize" if sign > 0 else "maximize").best_params
    wanted = {"rate": 1e-6, "stepped": 0.7, "even": 14, "size": 5}
    assert best.pop("kind") is None
    assert best == pytest.approx(wanted, rel=0.4)


def test_conditional_parameters_are_optimised():
    def objective(trial):
        if trial.suggest_categorical("branch", ["a", "b"]) == "a":
            return 0.5 + bowl([trial.suggest_float(f"a{i}", -5, 5) for i in range(2)])
        return bowl([trial.suggest_float(f"b{i}", -5, 5) for i in range(3)])

    study = tuned(objective, 150)
    assert study.best_value < 1e-3
    assert len(set(points(study))) == 150


def test_a_range_that_depends_on_another_parameter():
    def objective(trial):
        x = trial.suggest_float("x", 1, 10)
        return (x - 7) ** 2 + (trial.suggest_float("y", 0, x) - 2) ** 2

    assert tuned(objective, 100).best_value < 1e-6


@pytest.mark.parametrize("new_range", [(-10, 30), (15, 30)])
def test_a_range_that_is_changed_by_hand(new_range):
    def objective(trial):
        low, high = (0, 10) if trial.number < 50 else new_range
        return (trial.suggest_float("x", low, high) - 22) ** 2 + bowl(floats(trial, 2))

    assert tuned(objective, 120).best_value < 1e-6


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_constraints_go_through_the_hook():
    def objective(trial):
        x = floats(trial, 3)
        trial.set_constraint("sum", float(x.sum()))
        if trial.number > 3:
            trial.set_constraint("first", float(x[0] + 1))
        return float(bowl(x))

    assert tuned(objective, 80).best_value == pytest.approx(4.5, abs=1e-5)
    careless = BFOSampler(seed=1, constraint_handling="penalty", penalty=0, local_search="none")
    assert tuned(objective, 250, careless).trials[-1].value < 0.5


@pytest.mark.parametrize("trouble", ["raise", "nan", "inf", "pruned", "pruned late"])
def test_bad_trials_steer_the_search_away(trouble):
    def objective(trial):
        x = floats(trial, 3)
        if x[0] < 0:
            return float(ripples(x + 3.5))
        if trouble == "pruned late":
            trial.report(-100.0, 0)
        if trouble in ("nan", "inf"):
            return float(trouble)
        raise ArithmeticError if trouble == "raise" else optuna.TrialPruned

    study = tuned(objective, 250, catch=ArithmeticError)
    assert np.mean([trial.params["x0"] >= 0 for trial in study.trials[20:]]) < 0.2
    assert study.best_value < 4


def test_hyperband_brackets_share_one_search():
    study = tuned(sphere, 60, pruner=optuna.pruners.HyperbandPruner(max_resource=27))
    assert study.best_value < 1e-8


@pytest.mark.parametrize("way", ["enqueue", "add", "other sampler"])
@pytest.mark.parametrize("after", [0, 150])
def test_trials_from_elsewhere_are_learned_from(way, after):
    def objective(trial):
        x = floats(trial, 3)
        return float(bowl(x) - 9 if bowl(x) < 0.1 else bowl(x + 4))

    study, hint = tuned(objective, after), {f"x{i}": 1.1 for i in range(3)}
    if way == "add":
        distributions = dict.fromkeys(hint, FloatDistribution(-5, 5))
        study.add_trial(optuna.create_trial(params=hint, distributions=distributions, value=-8.97))
    elif way == "enqueue":
        study.enqueue_trial(hint)
    else:
        own, study.sampler = study.sampler, PartialFixedSampler(hint, RandomSampler())
        study.optimize(objective, n_trials=1)
        study.sampler = own
    study.optimize(objective, n_trials=120 if after else 60)  # a scan under way ends first
    assert study.best_value < -8.999


def test_fixed_parameters_count_by_their_real_values():
    sampler = PartialFixedSampler({"x0": -2.0, "x3": 5.0}, BFOSampler(seed=1))
    assert tuned(sphere, 100, sampler).best_value == pytest.approx(25 + 64)


def grid(trial):
    n = trial.suggest_int("n", 0, 3)
    if trial.suggest_categorical("kind", ["a", "b", "c"]) == "a":
        return n + trial.suggest_float("share", 0, 1, step=0.25)
    return n + trial.suggest_int("m", 0, n)


GRID_SIZE = 4 * 5 + 2 * 10


@given(st.sampled_from(["forager", "bfoa", "mbfoa"]), st.integers(0, 99), st.integers(1, 50))
@settings(max_examples=8)
def test_no_configuration_repeats_while_untried_ones_remain(preset, seed, in_flight):
    study = optuna.create_study(sampler=BFOSampler(preset, seed=seed, pop_size=5))
    running, rng = [], np.random.default_rng(seed)
    for _ in range(GRID_SIZE):
        trial = study.ask()
        running.append((trial, grid(trial)))
        if len(running) == in_flight:
            study.tell(*running.pop(rng.integers(in_flight)))
    assert len(set(points(study))) == GRID_SIZE
    study.optimize(grid, n_trials=3)  # and an exhausted space is no error


def stages_of_a_trial(study):
    """Pauses wherever a thread of ``n_jobs`` can be overtaken by another."""
    trial = study.ask()
    yield
    a = trial.suggest_int("a", 0, 4)
    yield
    b = trial.suggest_int("b", 0, 4)
    yield
    study.tell(trial, a + b)


def interleave(trials, rng, n_threads):
    waiting, running = list(trials), []
    while waiting or running:
        if waiting and len(running) < n_threads:
            running.append(waiting.pop())
        trial = running[rng.integers(len(running))]
        if next(trial, "ended") == "ended":
            running.remove(trial)


@pytest.mark.parametrize("preset", ["forager", "mbfoa"])
@given(seed=st.integers(0, 9999), n_threads=st.integers(2, 6))
@settings(max_examples=25)
def test_no_order_of_events_repeats_a_configuration(preset, seed, n_threads):
    study = optuna.create_study(sampler=BFOSampler(preset, seed=seed, pop_size=5))
    trials = [stages_of_a_trial(study) for _ in range(25)]
    interleave(trials, np.random.default_rng(seed), n_threads)
    assert len(set(points(study))) == 25


@pytest.mark.parametrize("n_suggested", [0, 1])
def test_a_trial_that_ends_after_anothers_point_is_chosen_is_not_repeated(n_suggested):
    def objective(trial):
        return trial.suggest_int("a", 0, 7) + trial.suggest_int("b", 0, 7)

    planned = tuned(objective, 11).trials[10].params
    study = tuned(objective, 10)
    overtaken = study.ask()
    if n_suggested:
        assert overtaken.suggest_int("a", 0, 7) == planned["a"]
    distributions = study.trials[0].distributions
    study.add_trial(optuna.create_trial(params=planned, distributions=distributions, value=0))
    objective(overtaken)
    assert overtaken.params != planned


def test_threads_repeat_nothing_either():
    study = optuna.create_study(sampler=BFOSampler(seed=1))
    study.optimize(
        lambda t: t.suggest_int("a", 0, 7) + t.suggest_int("b", 0, 7), n_trials=60, n_jobs=4
    )
    assert len(set(points(study))) == 60


def test_a_noisy_objective_may_repeat():
    assert len(set(points(tuned(grid, GRID_SIZE, BFOSampler(seed=1, noisy=True))))) < GRID_SIZE


@pytest.mark.parametrize("finished", [0, 3, 40])
def test_many_asks_before_any_tell_and_trials_that_never_end(finished):
    study = tuned(sphere, finished)
    trials = [study.ask() for _ in range(60)][::-1]
    values = [sphere(trial) for trial in trials]
    assert len(set(points(study))) == finished + 60
    for trial, value in list(zip(trials, values, strict=True))[::2]:
        study.tell(trial, value)
    study.optimize(sphere, n_trials=250)
    assert study.best_value < 1e-8


def test_a_trial_that_never_stores_its_entry_stalls_nobody():
    study = tuned(sphere, 3)
    own, study.sampler = study.sampler, RandomSampler()
    study.ask()
    study.sampler = own
    study.optimize(sphere, n_trials=100)
    assert study.best_value < 1e-8
    assert len(set(points(study))) == 104


def test_it_stores_small_versioned_json():
    for trial in tuned(sphere, 50).trials:
        (entry,) = trial.system_attrs.values()
        assert entry["format"] == 1
        assert len(json.dumps(entry)) < 120


@pytest.mark.parametrize(
    "junk", ["text", {"format": 9}, {"told": "all"}, {"told": [99, 2]}, {"seed": -1}]
)
def test_an_unreadable_entry_makes_its_trial_a_stranger(junk):
    old, new = tuned(sphere, 10), optuna.create_study(sampler=BFOSampler(seed=1))
    trials = old.trials
    entry = trials[2].system_attrs["bfo_plugins"]
    trials[2].system_attrs["bfo_plugins"] = entry | junk if isinstance(junk, dict) else junk
    new.add_trials(trials)
    new.optimize(sphere, n_trials=150)
    assert new.best_value < 1e-8


def test_a_pickled_sampler_serves_two_studies_without_mixing_them():
    sampler = BFOSampler(seed=1)
    first, second = (
        optuna.create_study(sampler=sampler, direction=d) for d in ("minimize", "maximize")
    )
    for _ in range(4):
        first.optimize(sphere, n_trials=10)
        second.optimize(sphere, n_trials=10)
        first.sampler = second.sampler = pickle.loads(pickle.dumps(first.sampler))
    assert points(first) == points(tuned(sphere, 40))
    assert points(second) == points(tuned(sphere, 40, direction="maximize"))


def test_errors():
    with pytest.raises(ValueError, match="give n_trials"):
        BFOSampler("bfols")
    with pytest.raises(TypeError, match="Did you mean 'n_trials'"):
        BFOSampler(n_trial=3)
    with pytest.raises(ValueError, match="limit is 10 objectives"):
        tuned(lambda trial: [sphere(trial)] * 11, 1, directions=["minimize"] * 11)


@pytest.mark.parametrize("broken", [0, 5])
def test_a_trial_that_fails_between_two_suggestions_does_not_ban_its_choice(broken):
    choices = []

    def objective(trial):
        choices.append(trial.suggest_categorical("kind", ["a", "b", "c"]))
        if trial.number == broken:
            raise RuntimeError
        return trial.suggest_float("x", -1, 1) ** 2 + 10 * (
            choices[-1] != choices[: broken + 1][-1]
        )

    study = optuna.create_study(sampler=BFOSampler(seed=1, surrogate_evals=15))
    study.optimize(objective, n_trials=40, catch=RuntimeError)
    assert choices[broken + 1 :].count(choices[broken]) > 1
