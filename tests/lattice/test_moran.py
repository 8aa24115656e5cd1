"""Moran's I."""

import itertools

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning
from tests.support import quiet


def test_moments_are_those_of_all_permutations(meuse):
    data = meuse[:7]
    w = sre.spatial_weights(data, "knn", k=2)
    z = np.array(list(itertools.permutations(data.zinc - data.zinc.mean())))
    every = np.einsum("pi,ij,pj->p", z, w.sparse.toarray(), z) / (z[0] @ z[0])
    test = sre.moran(data.zinc, w)
    assert (test.statistic, test.expected, test.variance) == pytest.approx(
        (every[0], every.mean(), every.var())
    )


@pytest.mark.parametrize(
    ("door", "formula", "options", "expected"),
    [
        # spdep 1.2.7, with w <- nb2listw(tri2nb(meuse[c("x", "y")])) and two-sided tests:
        # lm.morantest(lm(log(zinc) ~ dist + x, meuse, weights = elev), w)
        (
            "lm",
            "log(zinc) ~ dist + x",
            {"weights": "elev"},
            [0.320769294, -0.0178563773, 0.00208593212],
        ),
        # moran.test(residuals(glm(zinc ~ dist, Gamma("log"), meuse)), w)
        ("glm", "zinc ~ dist", {"family": "gamma"}, [0.28074584, -0.00649350649, 0.00215768543]),
    ],
)
def test_residuals_agree_with_spdep(meuse, door, formula, options, expected):
    test = sre.moran(getattr(sre, door)(formula, meuse, **options), sre.spatial_weights(meuse))
    assert [test.statistic, test.expected, test.variance] == pytest.approx(expected, rel=1e-5)


def test_missing_values_are_taken_out_of_the_weights(meuse):
    w = sre.spatial_weights(meuse)
    with pytest.warns(DataWarning, match="Left out 2"):
        test = sre.moran(meuse.om, w)
    known = meuse.om.notna().to_numpy()
    links = (w.sparse.toarray() > 0)[known][:, known]
    z = (meuse.om[known] - meuse.om.mean()).to_numpy()
    assert test.n == 153
    assert test.statistic == pytest.approx(
        z @ (links / links.sum(axis=1, keepdims=True)) @ z / (z @ z)
    )
    with quiet():
        assert sre.moran(sre.lm("om ~ 1", meuse), w).statistic == pytest.approx(test.statistic)


def test_rows_are_matched_by_index_or_refused(meuse):
    w, shuffled = sre.spatial_weights(meuse), meuse.sample(frac=1, random_state=0)
    assert sre.moran(shuffled.zinc, w).z == pytest.approx(sre.moran(meuse.zinc, w).z)
    first, second = (sre.moran(sre.lm("zinc ~ dist", d), w) for d in (meuse, shuffled))
    assert first.z == pytest.approx(second.z)
    for values in (meuse.zinc[:100].to_numpy(), sre.lm("zinc ~ 1", meuse[5:].reset_index())):
        with pytest.raises(DataError, match="155 rows|not at the places"):
            sre.moran(values, w)


def test_a_constant_is_refused(meuse):
    with pytest.raises(DataError, match="constant"):
        sre.moran(pd.Series(0.1, meuse.index), sre.spatial_weights(meuse))


def test_weights_are_never_changed(meuse):
    w = sre.spatial_weights(meuse, style="B")
    w.sparse.data[:] = 5
    with quiet():
        sre.moran(meuse.om, w, permutations=9)
    assert (w.sparse.data == 1).all()
    assert w.sparse.sum() == 900


def test_permutation_p_values_follow_the_alternative(meuse):
    w = sre.spatial_weights(meuse)
    tests = [
        sre.moran(meuse.zinc, w, alternative=a, permutations=199, seed=1)
        for a in ("greater", "less", "two-sided")
    ]
    assert [test.pvalue for test in tests] == [1 / 200, 1, 2 / 200]
    noise = np.random.default_rng(0).normal(size=155)
    by_chance = sre.moran(noise, w, alternative="less", permutations=4999, seed=1)
    assert by_chance == sre.moran(noise, w, alternative="less", permutations=4999, seed=1)
    assert by_chance.pvalue == pytest.approx(
        sre.moran(noise, w, alternative="less").pvalue, abs=0.03
    )
