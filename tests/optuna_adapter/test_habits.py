"""A study survives what happens to studies."""

import inspect
import json
import lzma

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.samplers import NSGAIISampler, PartialFixedSampler, RandomSampler, TPESampler
from optuna_adapter import worker
from optuna_adapter.test_sampler import floats, points, tuned
from stored_objects import egg_box, noisy_bowl
from support import FIXTURES, bowl

from bfo_optuna import BFOSampler
from bfo_plugins import hookimpl
from bfo_plugins.toolkit import keywords


def test_constraints_func_works_as_it_does_for_tpe():
    sampler = BFOSampler(seed=1, constraints_func=lambda trial: [trial.params["x0"] + 1])
    study = tuned(lambda trial: bowl(floats(trial, 3)), 80, sampler)
    assert study.best_trial.value == pytest.approx(4, abs=1e-4)
    assert min(trial.value for trial in study.trials) < study.best_trial.value


@pytest.mark.parametrize("peer", [TPESampler, NSGAIISampler])
def test_each_keyword_of_a_peer_works_or_gets_advice(peer):
    for name in inspect.signature(peer).parameters.keys() - keywords(BFOSampler).keys():
        with pytest.raises(TypeError, match=f"{name} has no meaning here: .+"):
            BFOSampler(**{name: 1})


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_first_descent_starts_from_the_best_of_the_opening_and_not_the_first_trial(seed):
    trials = tuned(lambda trial: bowl(floats(trial, 3)), 12, BFOSampler(seed=seed)).trials
    x = np.array([list(trial.params.values()) for trial in trials])
    probe = next(i for i in range(1, 12) if np.abs(x[:i] - x[i]).max(axis=1).min() < 1e-5)
    assert probe >= 7
    opening = [trial.value for trial in trials[1:probe]]
    assert x[probe] == pytest.approx(x[1 + np.argmin(opening)], abs=1e-5)


@pytest.mark.parametrize("way", ["run", "added"])
def test_a_few_early_trials_with_other_ranges_do_no_harm(way):
    def objective(trial):
        reach = 1 if trial.number < 3 else 10
        x = [trial.suggest_float(f"x{i}", -reach, reach) for i in range(4)]
        return float(((np.array(x) - [3, -1, 2, 4]) ** 2).sum())

    study = optuna.create_study(sampler=BFOSampler(seed=1))
    if way == "added":
        study.add_trials(tuned(objective, 3, RandomSampler(1)).trials)
    study.optimize(objective, n_trials=60)
    assert study.best_value < 1e-9
    assert study.trials[0].distributions["x0"] == FloatDistribution(-1, 1)


def rastrigin(trial):
    return float(egg_box(floats(trial, 6)[None])[0])


class OtherMachine:
    """Stands for arithmetic whose rounding, at one point, sends a search another way."""

    def __init__(self, error):
        self.error = error

    @hookimpl(wrapper=True)
    def bfo_local_search(self, run):
        positions = yield
        if positions is None or not 50 <= run.n_evals < 60:
            return positions
        return np.clip(positions + self.error, 0, 1)


def test_workers_whose_replays_differ_notice_it_and_still_succeed():
    machines = [BFOSampler(seed=1, plugins=[OtherMachine(error)]) for error in (0, 0.01)]
    study = optuna.create_study()
    for turn in range(40):
        study.sampler = machines[turn % 2]
        study.optimize(rastrigin, n_trials=10)
    assert any("anew" in trial.system_attrs["bfo_plugins"] for trial in study.trials)
    assert study.best_value < 0.5


def test_a_study_that_the_first_release_left_halfway_goes_on(tmp_path):
    (tmp_path / "log").write_bytes(
        lzma.decompress((FIXTURES / "optuna-1-halfway.journal.xz").read_bytes())
    )
    storage = worker.open_storage(str(tmp_path / "log"))
    before = optuna.load_study(study_name="halfway", storage=storage).trials
    study = optuna.create_study(sampler=BFOSampler(seed=1))
    study.add_trials(before)
    assert study.best_value == pytest.approx(8.11, abs=0.01)
    study.optimize(rastrigin, n_trials=350)  # a descent from its best, and the rest of its scan
    assert study.best_value < 0.01


def test_a_search_that_starts_from_history_does_not_repeat_its_opening():
    def objective(trial):
        return float(bowl(floats(trial)))

    study = tuned(objective, 150, optuna.samplers.TPESampler(seed=1))
    before, study.sampler = study.best_value, BFOSampler(seed=1)
    study.optimize(objective, n_trials=25)
    assert np.median([trial.value for trial in study.trials[150:]]) < 1.01 * before
    assert study.best_value < 1e-3 * before


def test_a_partly_fixed_study_repeats_nothing():
    def whole(trial):
        return bowl([trial.suggest_int(name, 0, 4) for name in "abcd"])

    def real(trial):
        return bowl([trial.suggest_float(name, 0, 4) for name in "abcd"])

    for objective in (whole, real):
        sampler = PartialFixedSampler({"d": 1}, BFOSampler(seed=1, surrogate_evals=40))
        assert len(set(points(tuned(objective, 100, sampler)))) == 100


def test_an_entry_stays_small_after_a_long_history():
    study, space = optuna.create_study(), {"x0": FloatDistribution(-5, 5)}
    points = np.random.default_rng(1).uniform(2, 5, 3000).tolist()
    study.add_trials(
        [optuna.create_trial(params={"x0": x}, distributions=space, value=x) for x in points]
    )
    for _ in range(2):
        study.sampler = BFOSampler(seed=1)
        study.optimize(lambda trial: trial.suggest_float("x0", -5, 5), n_trials=15)
    assert max(len(json.dumps(trial.system_attrs)) for trial in study.trials) < 300
    assert study.best_value == -5


def test_the_table_of_searches_covers_every_trial():
    study = tuned(lambda trial: bowl(floats(trial, 3)), 40, BFOSampler(seed=1, plugins=["compass"]))
    table, values = BFOSampler.searches(study), [trial.value for trial in study.trials]
    assert {"colony", "sqp", "compass"} <= set(table["name"])
    assert table["n_evals"].sum() == 40
    assert table["n_improved"].sum() == len(set(np.minimum.accumulate(values)))
    assert BFOSampler.best_estimate(study) == (study.best_params, study.best_value, 0)


@pytest.mark.parametrize("name", ["optuna-0.2.0", "optuna-0.3.0"])
def test_a_stored_study_with_every_optional_key_goes_on(name, tmp_path):
    (tmp_path / "log").write_bytes(lzma.decompress((FIXTURES / f"{name}.journal.xz").read_bytes()))
    storage = worker.open_storage(str(tmp_path / "log"))
    study = optuna.create_study(sampler=BFOSampler(seed=1))
    study.add_trials(optuna.load_study(study_name="shared", storage=storage).trials)
    before = study.best_value
    study.optimize(rastrigin, n_trials=250)
    assert study.best_value < 0.7 * before


def test_a_stored_noisy_study_keeps_its_estimate_and_goes_on(tmp_path):
    """It began with 110 random trials, so its first entry has format 2."""
    stored = (FIXTURES / "optuna-0.3.0-noisy.journal.xz").read_bytes()
    (tmp_path / "log").write_bytes(lzma.decompress(stored))
    storage = worker.open_storage(str(tmp_path / "log"))
    sampler = BFOSampler(seed=1, noisy=True)
    study = optuna.load_study(study_name="noisy", storage=storage, sampler=sampler)
    assert study.trials[110].system_attrs["bfo_plugins"]["format"] == 2
    params, mean, error = BFOSampler.best_estimate(study)
    assert [*params.values(), mean, error] == pytest.approx([1.103, 1.193, -0.076, 0.238], abs=1e-3)
    spent = {name: n_evals for name, n_evals, _ in BFOSampler.searches(study)}
    assert spent == {"other": 110, "repeats": 9, "response": 45, "colony": 6}
    function = noisy_bowl(2)
    study.optimize(lambda trial: float(function(floats(trial, 2))), n_trials=150)
    later = BFOSampler.best_estimate(study)
    assert later.mean != mean
    assert bowl(list(later.params.values())) < 0.2
