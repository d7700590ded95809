"""NIST's certified regressions with no bounds, beside scipy's ``least_squares``.

A fit is solved when its sum of squares is within 0.01% of the certified one. A far start has each
parameter of a published one off by a random factor of up to five.
"""

import contextlib
import itertools
import re
import warnings
from pathlib import Path

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import numpy as np
import scipy.optimize
from numpy import arctan, cos, exp, pi, sin
from scores import FinishedError

import bfo_plugins

BUDGET = 5000


def wave(x, period, a, b):
    return a * cos(2 * pi * x / period) + b * sin(2 * pi * x / period)


def peak(x, height, place, width):
    return height * exp(-((x - place) ** 2) / width**2)


MODELS = {
    "BoxBOD": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "ENSO": lambda b, x: b[0] + wave(x, 12, *b[1:3]) + wave(x, *b[3:6]) + wave(x, *b[6:]),
    "Gauss1": lambda b, x: b[0] * exp(-b[1] * x) + peak(x, *b[2:5]) + peak(x, *b[5:]),
    "Kirby2": lambda b, x: (b[0] + b[1] * x + b[2] * x**2) / (1 + b[3] * x + b[4] * x**2),
    "Lanczos3": lambda b, x: b[::2] @ exp(-b[1::2, None] * x),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
}


def data_set(name):
    """The residuals; two starts, the answer and its errors, a row each; and its sum of squares."""
    text = (Path(__file__).parent / "nist" / f"{name}.dat").read_text()
    table = np.loadtxt(re.findall(r"^ +b\d+ *=(.*)", text, re.M))
    y, x = np.loadtxt(text.splitlines()[60:]).T
    certified = float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
    return lambda b: MODELS[name](b, x) - y, table.T, certified


def run(name, label, start, seed, far):
    """The call that solved it, or None."""
    warnings.simplefilter("ignore")
    (residuals, table, certified), rng = data_set(label), np.random.default_rng([seed, start])
    guess, sums = table[start] * 5 ** (far * rng.uniform(-1, 1, table.shape[1])), []

    def counted(b):
        sums.append(np.sum((r := residuals(b)) ** 2))
        if sums[-1] <= 1.0001 * certified or len(sums) == BUDGET:
            raise FinishedError
        return r

    with contextlib.suppress(FinishedError, ValueError):
        if name == "scipy":
            tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
            scipy.optimize.least_squares(
                counted, guess, x_scale=abs(guess), max_nfev=BUDGET, **tight
            )
        elif name == "minimize":
            bfo_plugins.minimize(lambda b: np.sum(counted(b) ** 2), None, x0=guess, seed=seed)
        else:
            budget = None if name == "until-agreed" else BUDGET
            bfo_plugins.least_squares(counted, guess, max_evals=budget, seed=seed)
    return len(sums) if sums[-1] <= 1.0001 * certified else None


def main():
    parser = argument_parser(__doc__, ["least_squares", "until-agreed", "minimize", "scipy"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=101, help="tuning used 1 to 4")
    options = parser.parse_args()
    seeds, rows = range(options.first_seed, options.first_seed + options.seeds), []
    for name, far in itertools.product(options.solvers, (0, 1)):
        jobs = list(itertools.product([name], MODELS, (0, 1), seeds, [far]))
        calls = run_jobs(run, jobs, options)
        solved = [n for n in calls.values() if n]
        missed = [job[1] for job, n in calls.items() if not n]
        listed = ", ".join(f"{label} {missed.count(label)}" for label in dict.fromkeys(missed))
        share, median = f"{len(solved) / len(jobs):.0%}", f"{np.median(solved):.0f}"
        rows.append([name, "far" if far else "published", share, median, listed])
    print_table([f"{len(jobs)} fits", "starts", "solved", "median calls", "missed"], rows)


if __name__ == "__main__":
    main()
