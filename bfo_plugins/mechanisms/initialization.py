"""Where a colony starts."""

import numpy as np

from bfo_plugins._run import Run
from bfo_plugins._space import Array
from bfo_plugins.hookspecs import hookimpl

# scipy.stats takes half a second to import, so only the runs that need it do so.


class Uniform:
    """Independent uniform points."""

    @hookimpl
    def bfo_initialize(self, run: Run, size: int) -> Array:
        return run.rng.random((size, run.space.dim))


class Hammersley:
    """The Hammersley set: i/n, then radical inverses in the prime bases (Muñoz). Not random."""

    @hookimpl
    def bfo_initialize(self, run: Run, size: int) -> Array:
        from scipy.stats import qmc

        halton = qmc.Halton(max(run.space.dim - 1, 1), scramble=False).random(size)
        return np.column_stack([np.arange(size) / size, halton])[:, : run.space.dim]


class Sobol:
    """The first points of a scrambled Sobol sequence."""

    @hookimpl
    def bfo_initialize(self, run: Run, size: int) -> Array:
        from scipy.stats import qmc

        sobol = qmc.Sobol(run.space.dim, rng=int(run.rng.integers(2**63)))
        return sobol.random_base2((size - 1).bit_length())[:size]


class LatinHypercube:
    """One point in each of n equal slices of every variable."""

    @hookimpl
    def bfo_initialize(self, run: Run, size: int) -> Array:
        from scipy.stats import qmc

        return qmc.LatinHypercube(run.space.dim, rng=int(run.rng.integers(2**63))).random(size)
