"""A worker process: ``worker.py STORAGE N_TRIALS [hang]``."""

import sys
import time

import optuna
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

from bfo_optuna import BFOSampler


def open_storage(address):
    return address if "://" in address else JournalStorage(JournalFileBackend(address))


def objective(trial):
    x = [trial.suggest_float(f"x{i}", -5, 5) for i in range(3)]
    if "hang" in sys.argv:
        print("in mid trial", flush=True)
        time.sleep(600)
    return sum((i + 1) * (value - i) ** 2 for i, value in enumerate(x)) + (x[0] * x[1]) ** 2


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    storage, sampler = open_storage(sys.argv[1]), BFOSampler(seed=1)
    optuna.load_study(study_name="shared", storage=storage, sampler=sampler).optimize(
        objective, n_trials=int(sys.argv[2])
    )
