"""
Tune a PID controller
=====================

Tune a PID controller for a simulated plant with a delay, keeping the overshoot under 5%.
"""

import numpy as np
from matplotlib.figure import Figure
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from bfo_pymoo import BFO

STEP, DURATION, DELAY = 0.05, 20.0, 0.5
LAGS = (2.0, 0.5)  # the plant is e^(-0.5 s) / ((2 s + 1)(0.5 s + 1))
VALVE_LIMIT = 3.0


def step_responses(gains):
    """The plant's output over time, for a (Kp, Ki, Kd) in each row."""
    kp, ki, kd = gains.T
    inner, output, integral, rate = np.zeros((4, len(gains)))
    in_transit, outputs = [np.zeros(len(gains))] * round(DELAY / STEP), []
    for _ in range(round(DURATION / STEP)):
        integral = integral + (1 - output) * STEP
        command = kp * (1 - output) + ki * integral - kd * rate
        in_transit.append(np.clip(command, -VALVE_LIMIT, VALVE_LIMIT))
        inner = inner + (in_transit.pop(0) - inner) * STEP / LAGS[0]
        rate = (inner - output) / LAGS[1]
        output = output + rate * STEP
        outputs.append(output)
    return np.transpose(outputs)


class Tuning(Problem):
    def __init__(self):
        super().__init__(n_var=3, n_ieq_constr=1, xl=0.0, xu=10.0)

    def _evaluate(self, x, out, *args, **kwargs):
        response = step_responses(x)
        times = STEP * np.arange(1, response.shape[1] + 1)
        out["F"] = np.abs(1 - response) @ times * STEP  # the time-weighted absolute error
        out["overshoot"] = response.max(axis=1) - 1
        out["G"] = out["overshoot"] - 0.05


if __name__ == "__main__":
    result = minimize(Tuning(), BFO(), ("n_eval", 1000), seed=1)
    print("Kp = {:.3f}, Ki = {:.3f}, Kd = {:.3f}".format(*result.X))
    print(f"ITAE: {result.F[0]:.3f}, overshoot: {result.opt[0].get('overshoot'):.1%}")

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes, response = figure.subplots(), step_responses(result.X[None])[0]
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.plot(STEP * np.arange(1, len(response) + 1), response)
    axes.set(xlabel="seconds", ylabel="the plant's output")
    figure.savefig("pid_tuning.png", dpi=100)
