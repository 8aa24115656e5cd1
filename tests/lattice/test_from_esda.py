"""Calling esda leaves no trace in the user's process."""

import gc
import warnings

import numpy as np
import pytest
from scipy import sparse

import spatialreg_env as sre
from spatialreg_env.lattice import from_esda


def test_garbage_collection_and_warning_filters_stay_as_they_were(meuse):
    w = sre.spatial_weights(meuse)
    filters = list(warnings.filters)
    sre.local_moran(meuse.zinc, w, permutations=0)
    assert warnings.filters == filters
    assert gc.isenabled()


def test_stored_zeros_are_no_links_and_stay_stored():
    random = np.random.default_rng(0)
    z, matrix = random.normal(size=12), sparse.csr_array(random.uniform(size=(12, 12)))
    matrix.data[::13] = 0
    squares = (matrix.toarray() * np.subtract.outer(z, z) ** 2).sum()
    assert from_esda.geary(z, matrix)[0] == pytest.approx(
        squares / (2 * matrix.sum() * z.var(ddof=1))
    )
    assert matrix.nnz == 144
