import os
import pickle
import shutil
import subprocess
import sys

import optuna
import pytest
from optuna_adapter import worker
from support import FIXTURES

from bfo_optuna import BFOSampler


@pytest.fixture(params=["sqlite", "journal", "postgresql"])
def address(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/study.db"
    if request.param == "journal":
        return f"{tmp_path}/log"
    url = os.environ.get("BFO_TEST_POSTGRESQL")
    if not url:
        pytest.skip("set BFO_TEST_POSTGRESQL to the URL of an empty PostgreSQL database")
    request.addfinalizer(lambda: optuna.delete_study(study_name="shared", storage=url))
    return url


@pytest.mark.slow
def test_processes_with_one_seed_share_a_search_and_survive_a_kill(address):
    study = optuna.create_study(study_name="shared", storage=worker.open_storage(address))
    study.sampler = BFOSampler(seed=1)
    study.optimize(worker.objective, n_trials=10)
    command = [sys.executable, worker.__file__, address]
    with subprocess.Popen([*command, "1", "hang"], stdout=subprocess.PIPE) as victim:
        assert victim.stdout.readline() == b"in mid trial\n"
        victim.kill()
    workers = [subprocess.Popen([*command, "70"]) for _ in range(3)]
    assert [process.wait(timeout=300) for process in workers] == [0, 0, 0]
    trials = study.trials
    assert len({tuple(trial.params.values()) for trial in trials}) == len(trials) == 221
    assert study.best_value < 1e-2
    told = [n for trial in trials for n in trial.system_attrs["bfo_plugins"].get("told", ())]
    assert set(told) >= set(range(150)) - {10}


def cap(trial):
    """A constraint that only some trials have."""
    return [trial.params["n"] - 4] if "n" in trial.params else []


def rugged(trial):
    if trial.suggest_categorical("kind", ["a", "b", "c"]) == "a":
        trial.suggest_int("n", 0, 9)
    if trial.number % 7 == 3:
        raise optuna.TrialPruned
    return worker.objective(trial)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "preset"),
    [(worker.objective, "forager"), (rugged, "forager"), (rugged, "bfols")],
)
def test_a_new_sampler_for_each_few_trials_gives_the_same_study(objective, preset, tmp_path):
    def sampler(seed):
        return BFOSampler(preset, seed=seed, n_trials=32, pop_size=5, constraints_func=cap)

    unbroken = optuna.create_study(sampler=sampler(3))
    unbroken.optimize(objective, n_trials=32)
    options = {"study_name": "s", "storage": f"sqlite:///{tmp_path}/s.db", "load_if_exists": True}
    for n_trials, seed in [(1, 3), (1, 3), (9, None), (1, 8), (1, 3), (19, None)]:
        study = optuna.create_study(sampler=sampler(seed), **options)
        study.optimize(objective, n_trials=n_trials)
    assert [trial.params for trial in study.trials] == [trial.params for trial in unbroken.trials]


@pytest.mark.slow
def test_a_deleted_study_leaves_nothing_behind(tmp_path):
    storage, sampler = optuna.storages.RDBStorage(f"sqlite:///{tmp_path}/s.db"), BFOSampler(seed=1)
    runs = []
    for _ in range(2):
        study = optuna.create_study(study_name="s", storage=storage, sampler=sampler)
        study.optimize(worker.objective, n_trials=12)
        runs.append([trial.params for trial in study.trials])
        optuna.delete_study(study_name="s", storage=storage)
    assert runs[0] == runs[1]


def test_a_stored_study_goes_on(tmp_path):
    storage = worker.open_storage(str(shutil.copy(FIXTURES / "optuna-1.journal", tmp_path)))
    study = optuna.load_study(study_name="shared", storage=storage, sampler=BFOSampler(seed=1))
    assert [trial.system_attrs["bfo_plugins"]["format"] for trial in study.trials] == [1] * 12
    study.optimize(worker.objective, n_trials=100)
    assert study.best_value < 1e-6


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_stored_sampler_keeps_its_settings(version):
    stored = pickle.loads((FIXTURES / f"sampler-{version}.pickle").read_bytes())
    runs = []
    same = BFOSampler("bfols", seed=5, n_trials=20, pop_size=4)
    for sampler in (stored, same):
        study = optuna.create_study(sampler=sampler)
        study.optimize(worker.objective, n_trials=20)
        runs.append([trial.params for trial in study.trials])
    assert runs[0] == runs[1]
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        stored.__setstate__(stored.__getstate__() | {"format": 99})
