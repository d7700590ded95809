"""
Tune a classifier, in Optuna
============================

Tune a support vector machine on scikit-learn's breast cancer data. Needs scikit-learn.
"""

import optuna
from matplotlib.figure import Figure
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from bfo_optuna import BFOSampler

features, labels = load_breast_cancer(return_X_y=True)


def accuracy(trial):
    model = SVC(
        kernel=trial.suggest_categorical("kernel", ["rbf", "poly"]),
        C=trial.suggest_float("C", 1e-3, 1e3, log=True),
        gamma=trial.suggest_float("gamma", 1e-5, 1, log=True),
    )
    if model.kernel == "poly":
        model.degree = trial.suggest_int("degree", 1, 4)
    return cross_val_score(make_pipeline(StandardScaler(), model), features, labels, cv=3).mean()


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(direction="maximize", sampler=BFOSampler(seed=1))
    study.optimize(accuracy, n_trials=40)
    print(f"accuracy: {study.best_value:.4f} with {study.best_params}")

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot([trial.value for trial in study.trials], "o")
    axes.set(xlabel="trial", ylabel="accuracy")
    figure.savefig("sklearn_tuning.png", dpi=100)
