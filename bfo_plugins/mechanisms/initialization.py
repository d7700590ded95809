"""Where a colony starts."""

import numpy as np

from bfo_plugins import Run, hookimpl
from bfo_plugins.toolkit import Array

LLOYD_ITERATIONS = 20
SAMPLES_PER_CELL = 100
MAX_LLOYD_WORK = 10**8  # samples times centres times coordinates, in one iteration

# scipy.stats takes half a second to import, so only the runs that need it do so.


class Uniform:
    """Independent uniform points."""

    @hookimpl
    def bfo_initialize(self, run: Run, size: int) -> Array:
        return run.rng.random((size, run.space.dim))


class NearTheGuess:
    """As "uniform", but the first colony stays near a guess that sets the scale, if that works."""

    @hookimpl
    def bfo_initialize(self, run: Run, size: int) -> Array:
        anywhere = run.rng.random((size, run.space.dim))
        if run.n_colonies or not len(run.best):
            return anywhere
        return run.space.near_the_guess(anywhere)


class Hammersley:
    """The Hammersley set: i/n, then radical inverses in the prime bases (Muñoz). Not random."""

    @hookimpl
    def bfo_initialize(self, run: Run, size: int) -> Array:
        from scipy.stats import qmc

        halton = qmc.Halton(max(run.space.dim - 1, 1), scramble=False).random(size)
        return np.column_stack([np.arange(size) / size, halton])[:, : run.space.dim]


class Halton:
    """The first points of the Halton sequence (Muñoz). Not random."""

    @hookimpl
    def bfo_initialize(self, run: Run, size: int) -> Array:
        from scipy.stats import qmc

        return qmc.Halton(run.space.dim, scramble=False).random(size + 1)[1:]  # not the origin


class Voronoi:
    """The centres of a centroidal Voronoi tessellation, by Lloyd's method on samples (Muñoz)."""

    @hookimpl
    def bfo_initialize(self, run: Run, size: int) -> Array:
        from scipy.cluster.vq import vq

        affordable = MAX_LLOYD_WORK // (size * run.space.dim)
        n_samples = max(size, min(SAMPLES_PER_CELL * size, affordable))
        samples = run.rng.random((n_samples, run.space.dim))
        centres = samples[:size].copy()
        for _ in range(LLOYD_ITERATIONS):
            cells, _ = vq(samples, centres)
            sums = np.zeros_like(centres)
            np.add.at(sums, cells, samples)
            counts = np.bincount(cells, minlength=size)[:, None]
            centres = np.where(counts, sums / np.maximum(counts, 1), centres)
        return centres


class Sobol:
    """The first points of a scrambled Sobol sequence."""

    @hookimpl
    def bfo_initialize(self, run: Run, size: int) -> Array:
        from scipy.stats import qmc

        sobol = qmc.Sobol(run.space.dim, rng=_seed(run))
        exponent = (size - 1).bit_length()  # scipy warns unless it draws a power of 2
        return sobol.random_base2(exponent)[:size]


class LatinHypercube:
    """One point in each of n equal slices of every variable."""

    @hookimpl
    def bfo_initialize(self, run: Run, size: int) -> Array:
        from scipy.stats import qmc

        return qmc.LatinHypercube(run.space.dim, rng=_seed(run)).random(size)


def _seed(run: Run) -> int:
    return int(run.rng.integers(2**63))


MECHANISMS = {
    "uniform": Uniform,
    "near-guess": NearTheGuess,
    "hammersley": Hammersley,
    "halton": Halton,
    "voronoi": Voronoi,
    "sobol": Sobol,
    "latin-hypercube": LatinHypercube,
}
