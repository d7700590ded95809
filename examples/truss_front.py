"""
The front of a truss
====================

Trade a two-bar truss's volume against its stress, and plot the front (Deb's problem).

A load of 100 kN hangs between two supports, 4 m from one and 1 m from the other.
"""

import numpy as np
from matplotlib.figure import Figure
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from bfo_pymoo import BFO


class Truss(Problem):
    """The variables are the two bars' sections in m², and the depth in m."""

    def __init__(self):
        super().__init__(n_var=3, n_obj=2, n_ieq_constr=1, xl=[1e-5, 1e-5, 1], xu=[0.01, 0.01, 3])

    def _evaluate(self, x, out, *args, **kwargs):
        sections, depth = x[:, :2], x[:, 2:]
        lengths = np.hypot([4, 1], depth)
        stress = ([20, 80] * lengths / (depth * sections)).max(axis=1)  # kPa
        out["F"] = np.column_stack([(sections * lengths).sum(axis=1), stress])
        out["G"] = stress - 1e5


if __name__ == "__main__":
    result = minimize(Truss(), BFO(front_size=40), ("n_eval", 3000), seed=1)
    volume, stress = result.F.T
    print(f"designs: {len(volume)}")
    print(f"least volume: {volume.min():.5f} m³, least stress: {stress.min() / 1000:.2f} MPa")
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(volume, stress / 1000, "o", ms=4)
    axes.set(xlabel="volume (m³)", ylabel="stress (MPa)", title="The front of a two-bar truss")
    figure.savefig("truss_front.png", dpi=100)
    print("wrote truss_front.png")
