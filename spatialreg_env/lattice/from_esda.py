"""The statistics that esda computes, on our weights and scaled as spdep scales them.

Importing this module takes about a second, so it is imported only where a statistic is needed.
esda is never asked for permutations: its local ones take some 20 s to compile in every process.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse import csr_array, csr_matrix, diags_array

from spatialreg_env._common import Array
from spatialreg_env._importing import without_garbage_collection

with without_garbage_collection():
    import esda
    from libpysal.weights import W


class _FinishedWeights(W):
    """A copy of a sparse matrix, as the libpysal weights that esda asks for.

    libpysal's own constructors go through the links in Python, which takes seconds for 100,000
    places. Here the three properties of `W` below are plain attributes, so that esda's setting of
    `transform` does not scale the weights again.
    """

    n: int = 0
    sparse: Any = None
    transform: str = "O"

    def __init__(self, matrix: csr_array) -> None:
        super().__init__({}, silence_warnings=True)
        self.n = matrix.shape[0]
        self.sparse = csr_matrix(matrix, copy=True)
        # esda's Geary pairs the stored weights with the positions of those that are not zero.
        self.sparse.eliminate_zeros()


@contextmanager
def _quietly() -> Iterator[None]:
    """esda divides by variances of zero, which our callers look for, and adds warning filters."""
    with np.errstate(divide="ignore", invalid="ignore"), warnings.catch_warnings():
        yield


def moran(z: Array, matrix: csr_array) -> tuple[float, float, float]:
    """Moran's I, and its mean and variance under randomisation. There must be no island."""
    with _quietly():
        test = esda.Moran(z, _FinishedWeights(matrix), permutations=0)
    return float(test.I), float(test.EI), float(test.VI_rand)


def geary(z: Array, matrix: csr_array) -> tuple[float, float, float]:
    """Geary's C, and its mean and variance under randomisation. There must be no island."""
    with _quietly():
        test = esda.Geary(z, _FinishedWeights(matrix), permutations=0)
    return float(test.C), float(test.EC), float(test.VC_rand)


def local_moran(z: Array, matrix: csr_array) -> tuple[Array, Array, Array]:
    """Local Moran, and its mean and variance when the other values are rearranged."""
    with _quietly():
        test = esda.Moran_Local(z, _FinishedWeights(matrix), permutations=0)
    # esda's statistic divides the sum of squares by n − 1. Its moments, and spdep, divide by n.
    n = len(z)
    return test.Is * n / (n - 1), test.EIc, np.maximum(test.VIc, 0)


def getis_ord(z: Array, matrix: csr_array) -> Array:
    """Gi* as a z-score. The diagonal of `matrix` has each place's own weight, which is positive.

    esda's variance is that of links of 0 and 1, for which a row's sum is also its sum of squares,
    and it divides by the mean value. The z-score changes neither with a row's scale nor with the
    values' origin, so both are chosen to suit.
    """
    row_scales = matrix.sum(axis=1) / matrix.power(2).sum(axis=1)
    weights = _FinishedWeights(diags_array(row_scales) @ matrix)
    with _quietly():
        return esda.G_Local(z - z.min(), weights, transform="B", star=True, permutations=0).Zs
