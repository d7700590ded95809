"""
A plugin in ten lines
=====================

A new direction rule in ten lines: tumble along one variable at a time.

To compare it with statistics::

    bfo compare mbfoa-as mbfoa-as,direction=examples/ten_lines.py:OneAxis --runs 5
"""

import numpy as np
from matplotlib.figure import Figure

import bfo_plugins


class OneAxis:
    @bfo_plugins.hookimpl
    def bfo_direction(self, run):
        n, dim = run.colony.position.shape
        headings = np.zeros((n, dim))
        headings[np.arange(n), run.rng.integers(dim, size=n)] = run.rng.choice([-1, 1], n)
        return headings


if __name__ == "__main__":

    def ellipsoid(x):
        return (x - 1) ** 2 @ np.geomspace(1, 1e4, 10)

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, direction in [("random", "random"), ("one axis", OneAxis())]:
        result = bfo_plugins.minimize(
            ellipsoid,
            [(-5, 5)] * 10,
            max_evals=20_000,
            seed=1,
            vectorized=True,
            preset="mbfoa-as",
            pop_size=10,
            direction=direction,
        )
        print(f"{name}: {result.fun:.3g}")
        axes.semilogy(np.minimum.accumulate(result.history["f"]), label=name)
    axes.set(xlabel="evaluations", ylabel="best value")
    axes.legend()
    figure.savefig("ten_lines.png", dpi=100)
