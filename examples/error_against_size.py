"""
Error against size, in Optuna
=============================

Trade a decision tree's error against its size, in Optuna. Needs scikit-learn.
"""

import optuna
from matplotlib.figure import Figure
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.tree import DecisionTreeClassifier

from bfo_optuna import BFOSampler

train, test, train_labels, test_labels = train_test_split(
    *load_digits(return_X_y=True), random_state=0
)


def error_and_size(trial):
    model = DecisionTreeClassifier(
        criterion=trial.suggest_categorical("criterion", ["gini", "entropy"]),
        max_depth=trial.suggest_int("max_depth", 1, 16),
        ccp_alpha=trial.suggest_float("ccp_alpha", 1e-4, 0.1, log=True),
        random_state=0,
    ).fit(train, train_labels)
    return 1 - model.score(test, test_labels), model.tree_.node_count


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(directions=["minimize", "minimize"], sampler=BFOSampler(seed=1))
    study.optimize(error_and_size, n_trials=50)
    for error, size in sorted({tuple(trial.values) for trial in study.best_trials}):
        print(f"error: {error:.3f} with {size:.0f} nodes")

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for trials, colour in ((study.trials, "lightgrey"), (study.best_trials, "tab:blue")):
        axes.plot(*zip(*(trial.values[::-1] for trial in trials), strict=True), "o", color=colour)
    axes.set(xlabel="nodes", ylabel="error")
    figure.savefig("error_against_size.png", dpi=100)
