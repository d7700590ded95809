"""The standard test functions, from ``ioh``: a run gives the least gap to the optimum."""

from work.box import least_value

from bfo_lab.comparing.statistics import TARGETS

BBOB = [f"f{number}" for number in range(1, 25)]
CEC_2022 = [f"f{number}" for number in range(1, 13)]


def bbob_function(name, dim, seed):
    """The seed picks the instance: one shift and rotation of the function."""
    import ioh

    return ioh.get_problem(int(name[1:]), seed, dim)


def in_5_variables(contender, problem, budget, seed):
    return _least_gap(contender, bbob_function(problem, 5, seed), budget, seed)


def in_10_variables(contender, problem, budget, seed):
    return _least_gap(contender, bbob_function(problem, 10, seed), budget, seed)


def in_batches_of_16(contender, problem, budget, seed):
    return _least_gap(contender, bbob_function(problem, 5, seed), budget, seed, batch_size=16)


def cec_2022(contender, problem, budget, seed):
    import ioh

    function = ioh.get_problem(1000 + int(problem[1:]), 1, 10, ioh.ProblemClass.CEC2022)
    return _least_gap(contender, function, budget, seed)


def _least_gap(contender, function, budget, seed, **options):
    bounds = list(zip(function.bounds.lb, function.bounds.ub, strict=True))
    optimum = function.optimum.y
    solved_at = optimum + TARGETS[-1] / 2
    return least_value(contender, function, bounds, budget, seed, solved_at, **options) - optimum
