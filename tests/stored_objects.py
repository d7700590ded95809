"""A user's own classes, which the stored checkpoints name. Never rename them."""

import numpy as np
from pymoo.core.problem import Problem

import bfo_plugins


def valley(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (x[:, :-1] - 1) ** 2).sum(axis=1)


def egg_box(x):
    return ((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1))).sum(axis=1)


def terraces(x):
    return ((np.round(x, 2) - 1) ** 2).sum(axis=1)


class Valley(Problem):
    def __init__(self):
        super().__init__(n_var=4, xl=-5.0, xu=5.0)
        self.owner = "mine"

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["double"] = valley(x), 2 * x


class Counter:
    """An observer that keeps the run and some points."""

    def __init__(self):
        self.n_results = 0

    @bfo_plugins.hookimpl
    def bfo_evaluated(self, run, points):
        self.n_results += len(points)
        self.run, self.latest = run, points


class Jitter:
    """A search of three batches, which checks that the results are its own."""

    n_batches = 0

    @bfo_plugins.hookimpl
    def bfo_local_search(self, run, results):
        if results is not None:
            assert np.array_equal(results.position, self.asked)
            self.n_batches += 1
            if self.n_batches % 3 == 0:
                return None
        noise = 0.01 * run.rng.standard_normal((4, run.space.dim))
        self.asked = np.clip(run.best.position + noise, 0, 1)
        return self.asked


class Hops(bfo_plugins.toolkit.LocalSearch):
    """A generator with a weight of its own, which consults the run."""

    weight = 5.0

    def search(self, start, space, rng):
        for _ in range(30):
            centre = self.consult(lambda run: run.best.position.copy())
            yield centre + 0.01 * rng.standard_normal((3, space.dim))


class LeastSpent:
    """A rule of sharing that reads every field of the accounts."""

    @bfo_plugins.hookimpl
    def bfo_share(self, run, accounts):
        assert run.staggered in (True, False) and (run.difference_width or 0) >= 0
        for one in accounts:
            assert one.n_asked >= one.n_evals >= sum(s.n_evals for s in one.history)
            assert one.name and one.batch_size > 0
            assert {one.any_time, one.due, one.searching} <= {True, False}
        ready = [i for i, one in enumerate(accounts) if one.weight]
        return sorted(ready, key=lambda i: accounts[i].n_asked)


def ring(orders):
    """The length of each tour of points on a circle."""
    places = np.exp(2j * np.pi * orders / orders.shape[-1])
    return np.abs(places - np.roll(places, 1, axis=-1)).sum(axis=-1)


def noisy_bowl(seed):
    """A function of one point or of rows, whose mean is least at 1 in every variable."""
    rng = np.random.default_rng(seed)
    return lambda x: ((x - 1.0) ** 2).sum(axis=-1) + rng.standard_normal(np.shape(x)[:-1])


def decay(b):
    """Residuals of a fit whose answer is near (3, 1.3, 0.5)."""
    times = np.linspace(0, 5, 20)
    data = 3 * np.exp(-1.3 * times) + 0.5 + 0.01 * np.cos(40 * times)
    return b[0] * np.exp(-b[1] * times) + b[2] - data


NAMED_GUESS = {"height": 20, "rate": 9, "floor": 0.5}


def named_decay(p):
    return decay([p["height"], p["rate"], p["floor"]])


def rounded_valley(x):
    return float(f"{valley(x[None])[0] + 1:.4g}")


def blend(design):
    """Best with 55 of java and 30 of kenya, dark, where the price allows that."""
    taste = 9 - (design["java"] - 55) ** 2 / 99 - (design["kenya"] - 30) ** 2 / 50
    return {"taste": taste - (design["roast"] == "light"), "price": design["java"] / 10}


def blend_problem():
    """The keywords of ``optimize`` for it."""
    shares = {name: bfo_plugins.Real(0, 100, step=5) for name in ("java", "kenya", "brazil")}
    return {
        "variables": shares | {"roast": bfo_plugins.Choice(["light", "dark"]), "cups": 2},
        "maximize": "taste",
        "limits": {"price": (None, 6)},
        "rules": [bfo_plugins.LinearRule(dict.fromkeys(shares, 1), 100, 100)],
    }


def shelf(design):
    """Lightest in oak, 19 thick and with 3 ribs. Only its mass and sag are asked for."""
    stiffness, density = {"pine": (9, 5), "oak": (16, 6)}[design["wood"]]
    if design["thickness"] < 12:
        return None  # it breaks
    return {
        "mass": density * design["thickness"] + 4 * design["ribs"],
        "sag": 1e6 / (stiffness * design["thickness"] ** 3 * (1 + design["ribs"])),
        "price": 2.5 * density + design["ribs"],
        "label": f"{design['wood']} board",
        "profile": np.array([0, 0.7, 1]) * design["thickness"],
    }


def shelf_problem():
    """The keywords of ``optimize`` for it, without the objectives."""
    variables = {
        "wood": bfo_plugins.Choice(["pine", "oak"]),
        "thickness": bfo_plugins.Real(10, 30, step=1),
        "ribs": bfo_plugins.Integer(0, 3),
    }
    return {"variables": variables, "limits": {"sag": (0.1, 2.5)}}
