"""Short bases of a lattice, by Lenstra, Lenstra and Lovász (1982)."""

import numpy as np

from bfo_plugins.models import Array

LOVASZ = 0.9  # δ; nearer to 1 gives shorter vectors, and takes longer
MOST_SWAPS = 20_000  # since rounding could make it go round in circles


def reducing_matrix(basis: Array) -> Array:
    """Return a unimodular U for which ``basis @ U`` has short, nearly orthogonal columns."""
    n = basis.shape[1]
    unimodular = np.eye(n)
    _, r = np.linalg.qr(basis)
    k = 1
    for _ in range(MOST_SWAPS):
        while k < n:
            for j in reversed(range(k)):  # size reduction
                if multiple := round(r[j, k] / r[j, j]):
                    r[:, k] -= multiple * r[:, j]
                    unimodular[:, k] -= multiple * unimodular[:, j]
            if r[k, k] ** 2 + r[k - 1, k] ** 2 < LOVASZ * r[k - 1, k - 1] ** 2:
                break
            k += 1
        else:
            break
        unimodular[:, [k - 1, k]] = unimodular[:, [k, k - 1]]
        _, r = np.linalg.qr(basis @ unimodular)  # afresh, so that no errors build up
        k = max(k - 1, 1)
    return unimodular
