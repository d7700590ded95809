"""Laboratory campaigns: a few dozen noisy experiments, made six at a time.

A run gives the regret of the experiment that looked best. Each seed draws its own landscape of the
problem's kind, so other seeds are other problems. Yields are maximised, and lie from 0 to about 1.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import optuna
import scipy.optimize
from scipy.special import expit
from work.studies import PEERS

BATCH_SIZE = 6
N_RANDOM_DESIGNS = 20_000
N_POLISHED = 5
SAMPLERS = PEERS | {"GPSampler": optuna.samplers.GPSampler}


def reaction(n, rng):
    """A turns into B, which decays. Each setting speeds up both steps, or slows them down."""
    first, second = rng.normal(0, 3.5 / np.sqrt(n), (2, n))
    second += 0.7 * first
    best_mixing = rng.uniform(0.2, 0.8, n)

    def made(x):
        k1 = np.exp(0.5 + (x - 0.5) @ first)
        k2 = np.exp(-0.5 + (x - 0.5) @ second)
        mixing = 1 / (1 + 6 * ((x - best_mixing) ** 2).mean(axis=-1))
        return mixing * k1 / (k2 - k1) * (np.exp(-k1) - np.exp(-k2))

    return made


def network(n, rng):
    """A small neural network, as emulators of real campaigns are. It saturates at both ends."""
    inner = rng.normal(0, 4 / np.sqrt(n), (n, 16)) * rng.uniform(0.3, 1.3, (n, 1))
    biases = rng.normal(0, 0.7, 16)
    outer = rng.normal(0, 0.5, 16)

    def output(x):
        return np.tanh((x - 0.5) @ inner + biases) @ outer

    sample = output(rng.random((500, n)))
    return lambda x: expit((output(x) - sample.mean()) / sample.std() - 1.5)


def waves(n, rng):
    """A smooth random field with several hills, in which some variables matter little."""
    frequencies = rng.normal(0, 1, (n, 60)) * rng.uniform(0.8, 7 / np.sqrt(n) + 0.8, (n, 1))
    phases = rng.uniform(0, 2 * np.pi, 60)
    return lambda x: 0.5 + 0.03 * np.cos(x @ frequencies + phases).sum(axis=-1)


def peaks(n, rng):
    """Three peaks of different heights on a plain."""
    centres = rng.uniform(0.1, 0.9, (3, n))
    widths = rng.uniform(0.12, 0.35, (3, n)) * np.sqrt(n)

    def height(x):
        distances = (((x[..., None, :] - centres) / widths) ** 2).sum(axis=-1)
        return np.exp(-2 * distances) @ [0.8, 0.55, 0.4]

    return height


def ridge(n, rng):
    """A tilted quadratic, as in textbooks on response surfaces. Its top may be out of range."""
    top = rng.uniform(-0.1, 1.1, n)
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0] * np.geomspace(0.25, 1, n)
    return lambda x: 1 - (((x - top) @ axes) ** 2).sum(axis=-1)


# The kind, the number of variables, and the noise's deviation over the gap of a median design.
CAMPAIGNS = {
    "reaction-3": (reaction, 3, 0.05),
    "reaction-6": (reaction, 6, 0.1),
    "network-4": (network, 4, 0.03),
    "network-7": (network, 7, 0.05),
    "waves-3": (waves, 3, 0.1),
    "waves-5": (waves, 5, 0.03),
    "peaks-4": (peaks, 4, 0.05),
    "peaks-6": (peaks, 6, 0.02),
    "ridge-4": (ridge, 4, 0.2),
    "ridge-8": (ridge, 8, 0.05),
}
# The number of labels of each choice, and the size of the pairs' effects beside the single ones'.
SCREENS = {
    "ligands": ((12, 4, 4, 3, 3), 0.4),
    "couplings": ((11, 7, 4, 4), 0.6),
    "additives": ((22, 4, 3), 0.4),
    "switches": ((2,) * 6 + (3, 3), 0.3),
    "solvents": ((8, 8, 6), 0.8),
}
SCREEN_NOISE = 0.02


class Campaign(NamedTuple):
    """``levels`` has the number of labels of each choice, or 0 for a real variable from 0 to 1."""

    levels: tuple[int, ...]
    true_yield: Callable
    best: float
    median: float
    noise: float

    def regret(self, x):
        return max(float(self.best - self.true_yield(np.array(x))), 0.0) / (self.best - self.median)

    def measure(self, x, rng):
        noise = rng.normal(0, self.noise * (self.best - self.median))
        return float(self.true_yield(np.array(x)) + noise)


def campaign_of(problem, seed):
    rng = np.random.default_rng([seed, 3])  # apart from the contender's own numbers
    if problem in SCREENS:
        return _screen(*SCREENS[problem], rng)
    kind, n, noise = CAMPAIGNS[problem]
    true_yield = kind(n, rng)
    designs = rng.random((N_RANDOM_DESIGNS, n))
    yields = true_yield(designs)
    tops = [
        -scipy.optimize.minimize(lambda x: -true_yield(x), start, bounds=[(0, 1)] * n).fun
        for start in designs[np.argsort(-yields)[:N_POLISHED]]
    ]
    return Campaign((0,) * n, true_yield, max(tops), np.median(yields), noise)


def _screen(levels, interplay, rng):
    """Each label has an effect, and so has each pair of labels. Most designs yield little."""
    indices = np.indices(levels)
    table = sum(rng.normal(0, rng.uniform(0.4, 1), n)[indices[i]] for i, n in enumerate(levels))
    for i, j in itertools.combinations(range(len(levels)), 2):
        deviation = interplay / np.sqrt(len(levels) - 1)
        table += rng.normal(0, deviation, (levels[i], levels[j]))[indices[i], indices[j]]
    table = expit((table - table.mean()) / table.std() - 1.5)
    return Campaign(levels, lambda x: table[tuple(x)], table.max(), np.median(table), SCREEN_NOISE)


def through_optuna(contender, problem, budget, seed):
    """No sampler is told of the noise."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    campaign = campaign_of(problem, seed)
    rng = np.random.default_rng([seed, 1])
    make_sampler = SAMPLERS.get(contender) or contender.sampler
    study = optuna.create_study(sampler=make_sampler(seed=seed), direction="maximize")

    def design_of(trial):
        return [
            trial.suggest_categorical(f"x{i}", range(n))
            if n
            else trial.suggest_float(f"x{i}", 0, 1)
            for i, n in enumerate(campaign.levels)
        ]

    for n_done in range(0, budget, BATCH_SIZE):
        batch = []
        for _ in range(min(BATCH_SIZE, budget - n_done)):
            trial = study.ask()
            batch.append((trial, design_of(trial)))
        for trial, x in batch:
            study.tell(trial, campaign.measure(x, rng))
    return campaign.regret([study.best_params[f"x{i}"] for i in range(len(campaign.levels))])


def through_suggest(contender, problem, budget, seed):
    """The peers, and a release that has no ``suggest``, go through Optuna."""
    if isinstance(contender, str) or not hasattr(contender.package("bfo_plugins"), "suggest"):
        return through_optuna(contender, problem, budget, seed)
    campaign = campaign_of(problem, seed)
    rng = np.random.default_rng([seed, 1])
    choice = contender.package("bfo_plugins").Choice
    variables = {f"x{i}": choice(range(n)) if n else (0, 1) for i, n in enumerate(campaign.levels)}
    table = []
    for n_done in range(0, budget, BATCH_SIZE):
        n = min(BATCH_SIZE, budget - n_done)
        for design in contender.suggest(variables, table, n=n, maximize="yield", seed=seed):
            table.append(design | {"yield": campaign.measure(list(design.values()), rng)})
    best = max(table, key=lambda row: row["yield"])
    return campaign.regret([best[name] for name in variables])
