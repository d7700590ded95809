"""The built-in mechanisms, published through the same hook as anyone else's."""

from typing import Any

from bfo_plugins.hookspecs import hookimpl
from bfo_plugins.mechanisms import (
    alternating,
    constraint_handling,
    covariance,
    differential,
    direction,
    dispersal,
    initialization,
    reproduction,
    restart,
    step,
    swarming,
    swim,
)
from bfo_plugins.mechanisms.local_search import (
    hooke_jeeves,
    neighbours,
    portfolio,
    quadratic,
    scan,
    sqp,
    surrogate,
)


@hookimpl
def bfo_mechanisms() -> dict[str, dict[str, Any]]:
    return {
        "initialization": {
            "uniform": initialization.Uniform,
            "hammersley": initialization.Hammersley,
            "sobol": initialization.Sobol,
            "latin-hypercube": initialization.LatinHypercube,
        },
        "direction": {
            "random": direction.Random,
            "levy": direction.Levy,
            "social": direction.Social,
            "best-guided": direction.BestGuided,
            "pso": direction.ParticleSwarm,
            "covariance": covariance.Covariance,
            "differential": differential.Differential,
            "alternating": alternating.Alternating,
        },
        "step": {
            "fixed": step.Fixed,
            "diagonal": step.Diagonal,
            "cost-scaled": step.CostScaled,
            "gap-scaled": step.GapScaled,
            "falling": step.Falling,
            "success-rate": step.SuccessRate,
            "self-adaptive": step.SelfAdaptive,
            "reach": step.Reach,
        },
        "swim": {
            "limited": swim.Limited,
            "unlimited": swim.Unlimited,
            "differential-retry": swim.DifferentialRetry,
        },
        "swarming": {
            "cell-to-cell": swarming.CellToCell,
            "cost-weighted": swarming.CostWeighted,
            "best-only": swarming.BestOnly,
            "attraction": swarming.Attraction,
            "pso-drift": swarming.ParticleDrift,
        },
        "local_search": {
            "hooke-jeeves": hooke_jeeves.HookeJeeves,
            "sqp": sqp.Descent,
            "scan": scan.Scan,
            "neighbours": neighbours.Neighbours,
            "quadratic": quadratic.Quadratic,
            "surrogate": surrogate.Surrogate,
            "portfolio": portfolio.Portfolio,
        },
        "reproduction": {
            "summed-cost": reproduction.SummedCost,
            "least-cost": reproduction.LeastCost,
            "summed-improvement": reproduction.SummedImprovement,
            "ranked": reproduction.Ranked,
            "doubling": reproduction.Doubling,
            "lifecycle": reproduction.Lifecycle,
        },
        "dispersal": {
            "periodic": dispersal.Periodic,
            "worst": dispersal.Worst,
            "migration": dispersal.Migration,
            "restart": restart.RestartOnStall,
        },
        "constraint_handling": {
            "feasibility": constraint_handling.Feasibility,
            "penalty": constraint_handling.Penalty,
            "epsilon-level": constraint_handling.EpsilonLevel,
            "stochastic-ranking": constraint_handling.StochasticRanking,
        },
    }
