"""How a claim is stated and tried."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple


class Claim(NamedTuple):
    holds: Callable
    share: float


class Claims(dict):
    """Claims by their names."""

    def in_at_least(self, share, **cases):
        """A decorator for a function of a side and a seed.

        Each of the ``cases`` makes a claim of its own, and is passed before those two.
        """

        def add(function):
            variants = {f"/{name}": partial(function, value) for name, value in cases.items()}
            for suffix, holds in (variants or {"": function}).items():
                self[f"{function.__name__}{suffix}".replace("_", "-")] = Claim(holds, share)
            return function

        return add


def outcome_of(claim, side, seed):
    """A claim is about the code as it comes, so the side's keywords are left out.

    An error of the checkout fails the row. A commit may be too old to have what a claim needs.
    """
    try:
        has_held = claim.holds(dataclasses.replace(side, settings=()), seed)
    except Exception:
        if side.copy is None:
            raise
        has_held = False
    return 0.0 if has_held else math.inf


def alone(side, search, bounds, seed, **options):
    """The unit tests' run of one search with no other, made of this side's own classes."""
    package = side.package("bfo_plugins")

    class SearchesFirst:
        @package.hookimpl
        def bfo_share(self, accounts):
            return [*range(1, len(accounts)), 0]

    options = {"pop_size": 6, "step_size": 1e-12, "sharing": SearchesFirst(), **options}
    return side.engine(bounds, package.Preset(), seed=seed, local_search=search, **options)
