"""
A pressure vessel, in pymoo
===========================

Design the cheapest cylindrical pressure vessel that holds 750 cubic feet at 3,000 psi.

The problem is Sandgren's (1990). Plate comes in sixteenths of an inch, so two variables are whole.
"""

from math import pi

from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Integer, Real
from pymoo.optimize import minimize

import bfo_lab
from bfo_pymoo import BFO


class PressureVessel(ElementwiseProblem):
    def __init__(self):
        variables = {
            "shell": Integer(bounds=(1, 99)),
            "head": Integer(bounds=(1, 99)),
            "radius": Real(bounds=(10, 200)),
            "length": Real(bounds=(10, 200)),
        }
        super().__init__(vars=variables, n_ieq_constr=3)

    def _evaluate(self, x, out, *args, **kwargs):
        shell, head, radius, length = x["shell"] / 16, x["head"] / 16, x["radius"], x["length"]
        material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        welding = 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
        volume = pi * radius**2 * length + 4 / 3 * pi * radius**3
        out["F"] = material + welding
        out["G"] = [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000]


if __name__ == "__main__":
    recorder = bfo_lab.Recorder()
    result = minimize(PressureVessel(), BFO(plugins=[recorder]), ("n_eval", 10_000), seed=1)
    print(f"cost: ${result.F[0]:.2f}")
    print("shell {shell}/16 in, head {head}/16 in".format(**result.X))
    print("radius {radius:.3f} in, length {length:.3f} in".format(**result.X))
    bfo_lab.plot_history(recorder, "pressure_vessel.png")
