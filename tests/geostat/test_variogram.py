"""Sample variograms and their fits."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import spatialreg_env as sre
from spatialreg_env.covariance.correlation import KERNELS
from spatialreg_env.errors import DataError, FitWarning, OptionError
from spatialreg_env.geostat.bins import Bins
from spatialreg_env.geostat.variogram_fit import fit_variogram

XY = {"coords": ("x", "y")}


def test_blocks_give_all_pairs_in_bins_closed_on_the_right():
    data = pd.DataFrame([(x, y) for x in range(40) for y in range(30)], columns=["x", "y"])
    data["z"] = np.random.default_rng(0).normal(size=1200)
    table = sre.variogram(
        "z ~ 1", data.assign(x=data.x / 10, y=data.y / 10), cutoff=1.5, width=0.5, **XY
    ).table
    every = pd.DataFrame({"h": pdist(data[["x", "y"]]), "g": pdist(data[["z"]], "sqeuclidean") / 2})
    bins = every.groupby(pd.cut(every.h, [0, 5, 10, 15]), observed=True)
    np.testing.assert_allclose(
        table, np.column_stack([bins.size(), bins.h.mean() / 10, bins.g.mean()])
    )


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_fit_recovers_an_exact_model_in_any_units(name, unit):
    shape = None if KERNELS[name].shapes is None else 1.3
    truth = sre.VariogramModel(name, psill=2 / unit, range=3 * unit, nugget=0.5 / unit, shape=shape)
    distance = np.arange(1, 16) * unit
    model = fit_variogram(name, Bins(np.full(15, 100), distance, truth(distance), np.zeros(15)))
    beyond = np.array([0.01, 2.5, 40]) * unit
    np.testing.assert_allclose(model(beyond), truth(beyond), rtol=1e-4)


def test_memory_does_not_grow_with_the_pairs():
    data = pd.DataFrame(np.random.default_rng(0).uniform(size=(6000, 3)), columns=["x", "y", "z"])
    tracemalloc.start()
    pairs = sre.variogram("z ~ 1", data, cutoff=2, **XY).table["pairs"].sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert pairs == 6000 * 5999 // 2
    assert peak < 2 * pairs


def test_doubtful_fits_say_so(meuse):
    with pytest.warns(FitWarning, match="does not level off"):
        sre.variogram("y ~ 1", meuse).fit("exponential")
    with pytest.warns(FitWarning, match="too few pairs"):
        assert sre.variogram("zinc ~ 1", meuse[:9]).fit("spherical").psill == 0
    flat = fit_variogram(
        "spherical", Bins(np.full(9, 50), np.arange(1.0, 10), np.linspace(1.1, 0.9, 9), np.zeros(9))
    )
    assert (flat.psill, flat.nugget) == pytest.approx((0, 1))
    assert "no spatial structure" in str(flat)


def test_longitude_and_latitude_give_metres(meuse):
    ours, projected = (
        sre.variogram("log(zinc) ~ 1", d, cutoff=1500).fit("spherical")
        for d in (meuse.to_crs(4326), meuse)
    )
    assert ours.range == pytest.approx(projected.range, rel=0.01)


def test_arguments_are_checked(meuse):
    with pytest.raises(DataError, match="larger cutoff"):
        sre.variogram("zinc ~ 1", meuse, cutoff=1.5)
    with pytest.raises(OptionError, match="variances"):
        sre.VariogramModel("spherical", psill=-1, range=1)
