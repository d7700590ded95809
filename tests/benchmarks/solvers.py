"""Every box-bounded solver behind one signature: ``solve(f, lower, upper, budget, seed)``.

``f`` takes rows of points, and raises when the run is over. Peers keep their defaults, with
restarts for the CMA-ES and for any peer that stops early. None starts at the centre of the box.
"""

import json
from functools import partial

import numpy as np
from scores import FinishedError


def bfo(f, lower, upper, budget, seed, *, preset, **options):
    import bfo_plugins

    bounds = np.column_stack([lower, upper])
    bfo_plugins.minimize(
        f, bounds, max_evals=budget, seed=seed, preset=preset, vectorized=True, **options
    )


def cma_bipop(f, lower, upper, budget, seed):
    import cma

    rng = np.random.default_rng(seed)
    options = {"bounds": [list(lower), list(upper)], "seed": seed, "verbose": -9}
    cma.fmin2(
        lambda point: float(f(point)[0]),
        lambda: rng.uniform(lower, upper),
        0.2 * float(np.mean(upper - lower)),
        options,
        restarts=9,
        bipop=True,
    )


def pymoo_algorithm(name):
    from bfo_lab.comparing.contenders import algorithm_of

    return algorithm_of(name.replace("pymoo-", "pymoo:"))


def pymoo_peer(f, lower, upper, budget, seed, *, name):
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Wrapped(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = f(x)

    problem = Wrapped(n_var=len(lower), xl=lower, xu=upper)
    minimize(problem, pymoo_algorithm(name), ("n_eval", budget), seed=seed)


def dual_annealing(f, lower, upper, budget, seed):
    from scipy.optimize import dual_annealing

    dual_annealing(lambda x: f(x)[0], np.column_stack([lower, upper]), maxfun=budget, seed=seed)


def minion(f, lower, upper, budget, seed, *, name):
    import minionpy

    bounds = list(zip(lower, upper, strict=True))
    minimizer = minionpy.Minimizer(
        lambda points: list(f(points)), bounds, algo=name, maxevals=budget, seed=seed
    )
    try:
        minimizer.optimize()
    except RuntimeError as error:  # its C++ core rewraps whatever the objective raises
        if FinishedError.__name__ in str(error):
            raise FinishedError from error
        raise


def niapy_bfo(f, lower, upper, budget, seed, **settings):
    from niapy.algorithms.basic import BacterialForagingOptimization
    from niapy.problems import Problem
    from niapy.task import Task

    class Wrapped(Problem):
        def _evaluate(self, x):
            return f(x)[0]

    task = Task(problem=Wrapped(len(lower), lower, upper), max_evals=budget)
    algorithm = BacterialForagingOptimization(seed=seed, **settings)
    algorithm.run(task)
    if algorithm.exception:  # in a worker process, NiaPy keeps what the objective raised
        raise algorithm.exception


PYMOO_PEERS = ["pymoo-cmaes", "pymoo-de", "pymoo-pso", "pymoo-isres"]
PEERS = {
    "cma-bipop": cma_bipop,
    **{name: partial(pymoo_peer, name=name) for name in PYMOO_PEERS},
    "dual-annealing": dual_annealing,
    "arrde": partial(minion, name="ARRDE"),
    "lshade": partial(minion, name="LSHADE"),
    "niapy-bfo": niapy_bfo,
}


def preset_and_options(name):
    """Split ``forager`` or ``forager{"local_search": "none"}`` into a preset and its keywords."""
    preset, brace, options = name.partition("{")
    return preset, json.loads(brace + options) if brace else {}


def solver(name):
    if name in PEERS:
        return PEERS[name]
    preset, options = preset_and_options(name)
    return partial(bfo, preset=preset, **options)
