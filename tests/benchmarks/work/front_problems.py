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
    """Variables shuffled and bent by a power, so that no optimum lies at the centre."""

    def __init__(self, name):
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        if name.startswith("biobj"):
            import cocoex

            options = f"dimensions:10 function_indices:{name[5:]} instance_indices:1"
            self.suite = cocoex.Suite("bbob-biobj", "", options)
            self.coco, self.original = self.suite[0], Problem(n_var=10, n_obj=2, xl=-5, xu=5)
        else:
            self.coco, self.original = None, _from_pymoo(name)
        n_var, n_obj = self.original.n_var, self.original.n_obj
        super().__init__(n_var, n_obj, self.original.n_ieq_constr, xl=0.0, xu=1.0)
        self.order, self.powers = rng.permutation(n_var), 2 ** rng.uniform(-0.7, 0.7, n_var)
        self.feasible = []

    def _evaluate(self, u, out, *args, **kwargs):
        original = self.original
        x = original.xl + np.clip(u, 0, 1)[:, self.order] ** self.powers * (
            original.xu - original.xl
        )
        if self.coco:
            out["F"] = np.array([self.coco(row) for row in x])
        else:
            out.update(original.evaluate(x, return_as_dictionary=True))
        allowed = (out["G"] <= 0).all(axis=1) if self.n_ieq_constr else np.ones(len(x), bool)
        self.feasible.append(np.where(allowed[:, None], out["F"], np.nan))


def _from_pymoo(name):
    name, _, n_obj = name.partition("-")
    if name.startswith("wfg"):
        return get_problem(name, n_var=14 if n_obj else 10, n_obj=int(n_obj or 2))
    return get_problem(name, n_var=14, n_obj=int(n_obj)) if n_obj else get_problem(name)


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
