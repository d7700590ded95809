"""
Fit a differential equation
===========================

An outbreak in a town of 10,000 follows the SIR model. From 20 noisy counts of the ill and a poor
guess, find its rates of infection and recovery and its first number of cases, with standard errors.
The counts are simulated, with 0.45, 0.12 and 8.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import odeint

import bfo_plugins

TOWN, DAYS = 10_000, np.arange(0, 60, 3.0)


def ill(parameters, days=DAYS):
    infection, recovery, first = parameters

    def change(state, day):
        new_cases = infection * state[0] * state[1] / TOWN
        return -new_cases, new_cases - recovery * state[1]

    return odeint(change, (TOWN - first, first), days, rtol=1e-10)[:, 1]


counts = ill([0.45, 0.12, 8]) + np.random.default_rng(1).normal(0, 120, len(DAYS))

if __name__ == "__main__":
    guess, limits = [2, 1, 1], (1e-3, [20, 20, 1000])
    fit = bfo_plugins.least_squares(lambda p: ill(p) - counts, guess, bounds=limits, seed=1)
    variance = 2 * fit.cost / (len(DAYS) - len(guess))
    errors = np.sqrt(np.diag(variance * np.linalg.inv(fit.jac.T @ fit.jac)))
    print(f"{fit.message} It took {fit.nfev} calls.")
    for name, value, error in zip(["infection", "recovery", "first"], fit.x, errors, strict=True):
        print(f"{name}: {value:.3f} ± {error:.3f}")

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes, days = figure.subplots(), np.linspace(0, 60, 200)
    axes.plot(DAYS, counts, "o", label="counts")
    axes.plot(days, ill(fit.x, days), label="fit")
    axes.plot(days, ill(guess, days), ":", color="grey", label="guess")
    axes.set(xlabel="day", ylabel="people who are ill")
    axes.legend()
    figure.savefig("fit_an_epidemic.png", dpi=100)
