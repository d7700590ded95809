"""Problems of several objectives."""

import zlib

import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem
from work.optuna_tasks import loss

# "-5" stands for five objectives, and "biobj" for a pair of BBOB's functions.
CLASSIC = [
    *("zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "kursawe", "biobj2", "biobj20", "biobj46"),
    *("dtlz1", "dtlz2", "dtlz7", "wfg1", "wfg4", "wfg9", "dtlz2-5"),
]
CONSTRAINED = [
    *("bnh", "osy", "tnk", "ctp2", "ctp6", "mw1", "mw3", "mw7", "c2dtlz2"),
    *("welded_beam", "truss2d", "carside"),
]
FOR_OPTUNA = ["osy", "tnk", "c2dtlz2", "welded_beam", "truss2d", "tree_size", "svc_size"]


class Bent(Problem):
    """Variables shuffled and bent by a power, so that no optimum lies at the centre.

    Attributes:
        objectives_seen: those of each batch, with NaN for the points that were not feasible.
    """

    def __init__(self, name):
        self.original = _original(name)
        n_var = self.original.n_var
        super().__init__(n_var, self.original.n_obj, self.original.n_ieq_constr, xl=0.0, xu=1.0)
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        self.order = rng.permutation(n_var)
        self.powers = 2 ** rng.uniform(-0.7, 0.7, n_var)
        self.objectives_seen = []

    def _evaluate(self, u, out, *args, **kwargs):
        shares = np.clip(u, 0, 1)[:, self.order] ** self.powers
        x = self.original.xl + shares * (self.original.xu - self.original.xl)
        out.update(self.original.evaluate(x, return_as_dictionary=True))
        feasible = (out["G"] <= 0).all(axis=1) if self.n_ieq_constr else np.ones(len(x), bool)
        self.objectives_seen.append(np.where(feasible[:, None], out["F"], np.nan))


class PairOfBbob(Problem):
    def __init__(self, number):
        import cocoex

        super().__init__(n_var=10, n_obj=2, xl=-5, xu=5)
        options = f"dimensions:10 function_indices:{number} instance_indices:1"
        self.suite = cocoex.Suite("bbob-biobj", "", options)  # its problems die with it
        self.function = self.suite[0]

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = np.array([self.function(row) for row in x])


def _original(name):
    if name.startswith("biobj"):
        return PairOfBbob(name.removeprefix("biobj"))
    if name.startswith("wfg"):
        return get_problem(name, n_var=10, n_obj=2)
    if name.endswith("-5"):
        return get_problem(name.removesuffix("-5"), n_var=14, n_obj=5)
    return get_problem(name)


def tree_size(trial):
    from sklearn.tree import DecisionTreeClassifier

    model = DecisionTreeClassifier(
        criterion=trial.suggest_categorical("criterion", ["gini", "entropy"]),
        max_depth=trial.suggest_int("max_depth", 1, 20),
        min_samples_leaf=trial.suggest_int("min_samples_leaf", 1, 60, log=True),
        max_features=trial.suggest_float("max_features", 0.05, 1),
        ccp_alpha=trial.suggest_float("ccp_alpha", 1e-4, 0.1, log=True),
        random_state=0,
    )
    return loss(model, "digits")[0], model.tree_.node_count


def svc_size(trial):
    from sklearn.svm import SVC

    kernel = trial.suggest_categorical("kernel", ["rbf", "poly"])
    model = SVC(
        kernel=kernel,
        C=trial.suggest_float("C", 1e-2, 1e4, log=True),
        gamma=trial.suggest_float("gamma", 1e-5, 1, log=True),
        degree=trial.suggest_int("degree", 1, 4) if kernel == "poly" else 3,
        max_iter=2000,
    )
    return loss(model, "breast_cancer")[0], int(model.n_support_.sum())


MODELS = {"tree_size": tree_size, "svc_size": svc_size}
