"""Tuning tasks: scikit-learn on its bundled data, and mixed, conditional and noisy spaces.

Each task is ``task(trial, rng)`` and returns the observed value and the true one.
"""

import functools
import math

import numpy as np
import optuna


def exact(value):
    """Without noise, the observed value is the true one."""
    return float(value), float(value)


@functools.cache
def dataset(name):
    from sklearn import datasets

    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    x = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-9)
    rows = np.random.default_rng(0).permutation(len(y))[:450]
    return x[rows], y[rows]


def loss(model, name, regression=False):
    """Three-fold error rate, or squared error as a share of the variance."""
    x, y = dataset(name)
    errors = []
    for fold in range(3):
        held = np.arange(len(y)) % 3 == fold
        guess = model.fit(x[~held], y[~held]).predict(x[held])
        errors.append(np.mean((guess - y[held]) ** 2 / y.var() if regression else guess != y[held]))
    return exact(np.mean(errors))


def svc_digits(trial, rng):
    from sklearn.svm import SVC

    kernel = trial.suggest_categorical("kernel", ["rbf", "poly", "sigmoid"])
    options = {
        "C": trial.suggest_float("C", 1e-3, 1e4, log=True),
        "gamma": trial.suggest_float("gamma", 1e-6, 10, log=True),
    }
    if kernel != "rbf":
        options["coef0"] = trial.suggest_float("coef0", -2, 2)
    if kernel == "poly":
        options["degree"] = trial.suggest_int("degree", 2, 5)
    return loss(SVC(kernel=kernel, max_iter=2000, **options), "digits")


def svr_diabetes(trial, rng):
    from sklearn.svm import SVR

    model = SVR(
        C=trial.suggest_float("C", 1e-2, 1e4, log=True),
        gamma=trial.suggest_float("gamma", 1e-5, 10, log=True),
        epsilon=trial.suggest_float("epsilon", 0.1, 100, log=True),
        max_iter=2000,
    )
    return loss(model, "diabetes", regression=True)


def tree_diabetes(trial, rng):
    from sklearn.tree import DecisionTreeRegressor

    model = DecisionTreeRegressor(
        max_depth=trial.suggest_int("max_depth", 1, 20),
        min_samples_leaf=trial.suggest_int("min_samples_leaf", 1, 100, log=True),
        max_features=trial.suggest_float("max_features", 0.1, 1),
        ccp_alpha=trial.suggest_float("ccp_alpha", 1e-2, 1e3, log=True),
        splitter=trial.suggest_categorical("splitter", ["best", "random"]),
        random_state=0,
    )
    return loss(model, "diabetes", regression=True)


def sgd_cancer(trial, rng):
    from sklearn.linear_model import SGDClassifier

    schedule = trial.suggest_categorical("learning_rate", ["constant", "invscaling", "optimal"])
    model = SGDClassifier(
        trial.suggest_categorical("loss", ["hinge", "log_loss", "modified_huber", "perceptron"]),
        penalty="elasticnet",
        alpha=trial.suggest_float("alpha", 1e-7, 10, log=True),
        l1_ratio=trial.suggest_float("l1_ratio", 0, 1),
        learning_rate=schedule,
        eta0=1.0 if schedule == "optimal" else trial.suggest_float("eta0", 1e-6, 10, log=True),
        max_iter=10,
        tol=None,
        random_state=0,
    )
    return loss(model, "breast_cancer")


def model_choice(trial, rng):
    from sklearn.kernel_ridge import KernelRidge
    from sklearn.linear_model import ElasticNet
    from sklearn.neighbors import KNeighborsRegressor

    family = trial.suggest_categorical("family", ["net", "kernel", "neighbours"])
    if family == "net":
        alpha = trial.suggest_float("net_alpha", 1e-3, 1e3, log=True)
        model = ElasticNet(alpha, l1_ratio=trial.suggest_float("l1_ratio", 0.01, 1), max_iter=200)
    elif family == "kernel":
        alpha = trial.suggest_float("kernel_alpha", 1e-6, 1e2, log=True)
        gamma = trial.suggest_float("gamma", 1e-5, 10, log=True)
        model = KernelRidge(alpha, kernel="rbf", gamma=gamma)
    else:
        weights = trial.suggest_categorical("weights", ["uniform", "distance"])
        model = KNeighborsRegressor(trial.suggest_int("k", 1, 100), weights=weights)
    return loss(model, "diabetes", regression=True)


def mixed(trial, rng):
    reals = np.array([trial.suggest_float(f"x{i}", -5, 5) for i in range(3)])
    whole = np.array([trial.suggest_int(f"n{i}", 0, 30) for i in range(2)])
    rate = trial.suggest_float("rate", 1e-6, 1, log=True)
    costs = {"a": 3, "b": 0, "c": 5, "d": 1.5, "e": 4}
    first, second = (costs[trial.suggest_categorical(f"c{i}", list(costs))] for i in range(2))
    value = ((reals - [3.1, -1.7, 0.6 + first]) ** 2).sum() + ((whole - [23, 4]) ** 2).sum() / 10
    return exact(value + (math.log10(rate) + 4.4) ** 2 + first + abs(second - 4))


def layers(trial, rng):
    depth = trial.suggest_int("depth", 1, 4)
    widths = [trial.suggest_int(f"width{i}", 4, 512, log=True) for i in range(depth)]
    value = (
        0.4 * abs(depth - 3) + sum((math.log2(w) - 7 + i) ** 2 for i, w in enumerate(widths)) / 8
    )
    if trial.suggest_categorical("optimiser", ["sgd", "adam"]) == "adam":
        value += (
            0.3 + (math.log10(trial.suggest_float("adam_rate", 1e-6, 1, log=True)) + 3.5) ** 2 / 4
        )
    else:
        value += (math.log10(trial.suggest_float("sgd_rate", 1e-6, 1, log=True)) + 1.3) ** 2 / 4
        value += (trial.suggest_float("momentum", 0, 1) - 0.85) ** 2
    return exact(value)


def categorical(trial, rng):
    table = np.random.default_rng(5).random((6, 5))
    picks = [trial.suggest_categorical(f"c{i}", list(range(5))) for i in range(6)]
    value = table[range(6), picks].sum() - table.min(axis=1).sum() + 0.5 * (picks[0] == picks[1])
    return exact(value)


def noisy_bowl(trial, rng):
    x = np.array([trial.suggest_float(f"x{i}", -5, 5) for i in range(6)])
    value = float((x - [2.2, -3.1, 0.9, 3.8, -1.4, -2.6]) ** 2 @ np.geomspace(0.2, 2, 6))
    return value + rng.normal(0, 1), value


def noisy_mixed(trial, rng):
    value, _ = mixed(trial, rng)
    return value * rng.lognormal(0, 0.1) + rng.normal(0, 0.3), value


def deep_network(trial, rng):
    """Up to 33 layers, each with a width, a dropout and an activation, scored by their mean."""
    costs = {"relu": 0.0, "tanh": 0.3, "gelu": 0.15}
    scores = [
        (math.log2(trial.suggest_int(f"width{i}", 4, 512, log=True)) - 6.5) ** 2 / 8
        + 4 * (trial.suggest_float(f"dropout{i}", 0, 0.7) - 0.2) ** 2
        + costs[trial.suggest_categorical(f"activation{i}", list(costs))]
        for i in range(trial.suggest_int("n", 1, 33))
    ]
    return exact(np.mean(scores) + 0.04 * abs(len(scores) - 20))


def attention(trial, rng):
    """Pruned unless the heads divide the size. Each seed places the optimum elsewhere."""
    place = np.random.default_rng(rng.bit_generator.seed_seq.entropy)
    best_heads = place.integers(2, 17)
    best_size = place.choice([size for size in range(32, 513, 8) if size % best_heads == 0])
    size, heads = trial.suggest_int("size", 32, 512, step=8), trial.suggest_int("heads", 1, 16)
    rate = trial.suggest_float("rate", 1e-5, 1e-1, log=True)
    if size % heads:
        raise optuna.TrialPruned
    value = math.log2(size / best_size) ** 2 + math.log2(heads / best_heads) ** 2
    return exact(value + (math.log10(rate) - place.uniform(-4.5, -1.5)) ** 2)


MODELS = {
    task.__name__: task
    for task in (svc_digits, svr_diabetes, tree_diabetes, sgd_cancer, model_choice)
}
MIXED = {
    task.__name__: task
    for task in (mixed, layers, categorical, noisy_bowl, noisy_mixed, deep_network, attention)
}
TASKS = MODELS | MIXED
