"""Noisy objectives: the regret of the design that is returned, beside the peers.

Regret is how far its true mean is from the best, over how far that of a median random point is.
"""

import itertools
import warnings

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import numpy as np
from scipy.optimize import minimize
from solvers import preset_and_options

import bfo_plugins
from bfo_lab.problems.simulations import SIMULATIONS, Simulation

SUITES = {
    "bbob": [f"f{number}" for number in (1, 2, 6, 7, 8, 13, 14, 17)],
    "small": ["f1", "f8", "f13", "f17"],
    "tuned": ["queue", "inventory"],
    "held-out": ["project", "likelihood"],
}


def noisy_problem(label, seed):
    """One draw and the true mean, of a point in the unit cube; and the dimension."""
    if label in SIMULATIONS:
        problem = Simulation(label, seed)

        def x(u):
            return problem.xl + np.clip(u, 0, 1) * (problem.xu - problem.xl)

        return lambda u: problem.evaluate(x(u))[0], lambda u: problem.mean(x(u)), problem.n_var
    import ioh

    function, rng = (
        ioh.get_problem(int(label[1:]), seed, 5),
        np.random.default_rng([seed, *label.encode()]),
    )

    def gap(u):
        return function(10 * np.clip(u, 0, 1) - 5) - function.optimum.y

    deviation = 0.1 * np.quantile([gap(u) for u in rng.random((500, 5))], 0.1)
    return lambda u: gap(u) + rng.normal(0, deviation), gap, 5


def yardstick(label, seed):
    """The best mean, and that of a median random point."""
    _, mean, dim = noisy_problem(label, seed)
    points = np.random.default_rng(0).random((41 if label in SIMULATIONS else 501, dim))
    means = [mean(u) for u in points]
    if label not in SIMULATIONS:
        return 0.0, float(np.median(means))
    settings = {"bounds": [(0, 1)] * dim, "options": {"radius_init": 0.1, "radius_final": 1e-3}}
    best = minimize(mean, points[np.argmin(means)], method="COBYQA", **settings)
    return float(best.fun), float(np.median(means))


def cma_mean(draw, dim, budget, seed, factor):
    import cma

    size = factor * (4 + int(3 * np.log(dim)))
    options = {"bounds": [0, 1], "seed": seed, "verbose": -9, "popsize": size}
    strategy = cma.CMAEvolutionStrategy(np.random.default_rng(seed).random(dim), 0.25, options)
    for _ in range(budget // size):
        points = strategy.ask()
        strategy.tell(points, [draw(u) for u in points])
    return strategy.result.xfavorite


def tbpsa(draw, dim, budget, seed):
    import nevergrad

    start = np.random.default_rng(seed).uniform(0.2, 0.8, dim)
    space = nevergrad.p.Array(init=start, lower=0, upper=1)
    space.random_state.seed(seed)
    return nevergrad.optimizers.TBPSA(space, budget).minimize(draw).value


def pybads(draw, dim, budget, seed):
    from pybads import BADS

    options = {"uncertainty_handling": True, "max_fun_evals": budget, "display": "off"}
    start, box = np.random.default_rng(seed).uniform(0.1, 0.9, dim), np.ones(dim)
    limits = 0 * box, box, 0.05 * box, 0.95 * box
    return BADS(draw, start, *limits, options=options | {"random_seed": seed}).optimize()["x"]


PEERS = {
    "cma": lambda *arguments: cma_mean(*arguments, 1),
    "cma-x3": lambda *arguments: cma_mean(*arguments, 3),
    "tbpsa": tbpsa,
    "pybads": pybads,
}


def run(name, label, budget, seed):
    """The true mean of the returned design, and whether that is within two of its stated errors."""
    warnings.simplefilter("ignore")
    if name == "yardstick":
        return yardstick(label, seed)
    draw, mean, dim = noisy_problem(label, seed)
    if name in PEERS:
        return float(mean(PEERS[name](draw, dim, budget, seed))), None
    preset, options = preset_and_options(name)
    result = bfo_plugins.minimize(
        draw, [(0, 1)] * dim, max_evals=budget, seed=seed, preset=preset, **options
    )
    truth = float(mean(result.x))
    return truth, bool(abs(truth - result.fun) <= 2 * result.fun_error)


def main():
    parser = argument_parser(__doc__, ["forager"])
    parser.add_argument("suites", nargs="+", choices=SUITES)
    parser.add_argument("--budgets", type=int, nargs="+", default=[1000])
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=["cma", "cma-x3"])
    parser.add_argument("--by-problem", action="store_true")
    parser.add_argument("--seeds", type=int, default=11)
    parser.add_argument("--first-seed", type=int, default=101, help="tuning used 1 to 9")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    names, rows = [*options.solvers, *options.peers], []

    def yardstick_job(label, seed):
        return "yardstick", label, 0, 0 if label in SIMULATIONS else seed

    for suite, budget in itertools.product(options.suites, options.budgets):
        jobs = list(itertools.product(names, SUITES[suite], [budget], seeds))
        results = run_jobs(run, jobs + [yardstick_job(job[1], job[3]) for job in jobs], options)
        regrets = []
        for job in jobs:
            best, usual = results[yardstick_job(job[1], job[3])]
            regrets.append(max((results[job][0] - best) / (usual - best), 1e-9))
        medians = np.median(np.reshape(regrets, (len(names), -1, len(seeds))), axis=2)
        overall = np.exp(np.log(medians).mean(axis=1))
        covered = np.mean([results[job][1] for job in jobs if job[0] == names[0]])
        details = zip(SUITES[suite], medians.T, strict=True) if options.by_problem else ()
        for label, row in [*details, (suite, overall)]:
            ratio = row[0] / row[len(options.solvers) :].min()
            rows.append([label, budget, *(f"{r:.2g}" for r in row), f"{ratio:.2f}"])
            rows[-1].append(f"{covered:.0%}" if label == suite else "")
    print_table(["regret", "evaluations", *names, "to the best peer", "within two errors"], rows)


if __name__ == "__main__":
    main()
