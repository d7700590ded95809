"""How a claim is stated and tried."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from core.searches.alone import IDLE_COLONY


class Claim(NamedTuple):
    holds: Callable
    share: float


class Claims(dict):
    """Claims by their names."""

    @classmethod
    def of(cls, *groups):
        claims = cls()
        for group in groups:
            for name, claim in group.items():
                claims.add(name, claim)
        return claims

    def add(self, name, claim):
        if name in self:
            raise ValueError(f"Two claims are named {name}")
        if not 0 < claim.share < 1:
            raise ValueError(f"The share of {name} must lie between 0 and 1, not {claim.share}")
        self[name] = claim

    def in_at_least(self, share, **cases):
        """A decorator for a function of a side and a seed.

        Each of the ``cases`` makes a claim of its own, and is passed before those two.
        """

        def decorate(function):
            variants = {f"/{name}": partial(function, value) for name, value in cases.items()}
            for suffix, holds in (variants or {"": function}).items():
                self.add(f"{function.__name__}{suffix}".replace("_", "-"), Claim(holds, share))
            return function

        return decorate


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
    if not isinstance(has_held, bool | np.bool_):
        raise TypeError(f"A claim must return True or False, not {has_held!r}")
    return 0.0 if has_held else math.inf


def alone(side, search, bounds, seed, **options):
    """The unit tests' run of one search with no other, made of this side's own classes."""
    package = side.package("bfo_plugins")

    class SearchesFirst:
        @package.hookimpl
        def bfo_share(self, accounts):
            return [*range(1, len(accounts)), 0]

    options = {**IDLE_COLONY, "sharing": SearchesFirst(), **options}
    return side.engine(bounds, package.Preset(), seed=seed, local_search=search, **options)
