"""More variograms and kriging beside gstat. tests/reference/geostat.R makes the numbers."""

import json

import numpy as np
import pytest

import spatialreg_env as sre
from spatialreg_env import VariogramModel
from tests.support import ROOT, load, quiet

EXPECTED = json.loads((ROOT / "tests/reference/geostat.json").read_text(encoding="utf-8"))
CELLS = load("meuse_grid")[::400]
SPHERICAL = VariogramModel("spherical", psill=0.59, range=897, nugget=0.05)
BINS = {"cutoff": 1000.5, "width": 200.1}
KRIGING = {
    "wave": ("1", VariogramModel("wave", psill=0.5, range=200, nugget=0.1), {}),
    "linear": ("sqrt(dist)", VariogramModel("linear", psill=0.0003, nugget=0.1), {}),
    "matern": ("1", VariogramModel("Matérn", psill=0.6, range=250, nugget=0.05, shape=0.8), {}),
    "local_universal": ("x + y + sqrt(dist)", SPHERICAL, {"neighbors": 25}),
    "local_simple": ("1", SPHERICAL, {"mean": 5.9, "neighbors": 10}),
    "local_radius": ("1", SPHERICAL, {"radius": 450}),
    "local_power": (
        "1",
        VariogramModel("power", psill=2e-5, shape=1.5, nugget=0.05),
        {"neighbors": 15, "radius": 500},
    ),
    "local_anisotropic": (
        "1",
        VariogramModel("exponential", psill=0.6, range=600, nugget=0.05, angle=30, ratio=0.4),
        {"radius": 600},
    ),
}


def mean_and_variance(fit):
    with quiet():
        table = fit.predict(CELLS, scale="link")
    return [*table["mean"], *table["sd"] ** 2]


@pytest.mark.parametrize("name", KRIGING)
def test_kriging(meuse, name):
    trend, model, options = KRIGING[name]
    fit = sre.krige(f"log(zinc) ~ {trend}", meuse, model=model, **options)
    np.testing.assert_allclose(mean_and_variance(fit), EXPECTED[name], rtol=1e-5)


def test_local_cokriging(meuse):
    model = sre.Coregionalization(
        "spherical", range=897, psill=[[0.59, 0.5], [0.5, 0.5]], nugget=[[0.05, 0.04], [0.04, 0.06]]
    )
    data = meuse.assign(lead=meuse.lead[:100])
    fit = sre.cokrige(["log(zinc) ~ 1", "log(lead) ~ 1"], data, model=model, neighbors=12)
    np.testing.assert_allclose(mean_and_variance(fit), EXPECTED["local_cokriging"], rtol=1e-6)


def test_idw_and_local_leave_one_out(meuse):
    np.testing.assert_allclose(
        sre.idw("zinc ~ 1", meuse, power=1.5, neighbors=7).predict(CELLS)["mean"], EXPECTED["idw"]
    )
    fit = sre.krige("log(zinc) ~ 1", meuse, model=SPHERICAL, neighbors=20)
    table = sre.cross_validate(fit, folds="loo", refit=False, scale="link").table[:8]
    np.testing.assert_allclose(
        [*table["mean"], *table["sd"] ** 2], EXPECTED["local_loo"], rtol=1e-6
    )


def test_directional_and_cross_variograms(meuse):
    table = sre.variogram("log(zinc) ~ 1", meuse, direction=[0, 45, 90, 135], **BINS).table
    np.testing.assert_allclose(
        table[["pairs", "distance", "gamma"]].T.to_numpy().ravel(), EXPECTED["directional"]
    )
    table = sre.variogram(["log(zinc) ~ 1", "log(lead) ~ sqrt(dist)"], meuse, **BINS).table
    cross = table[table["first"] != table["second"]]
    np.testing.assert_allclose([*cross["distance"], *cross["gamma"]], EXPECTED["cross"])


@pytest.mark.parametrize(
    ("case", "name", "held"),
    [
        ("held_nugget", "spherical", {"nugget": 0.1}),
        ("held_range", "exponential", {"range": 400}),
        ("held_shape", "matern", {"shape": 1.2}),
    ],
)
def test_fits_with_a_parameter_held(meuse, case, name, held):
    model = sre.variogram("log(zinc) ~ 1", meuse).fit(name, **held)
    np.testing.assert_allclose(
        [model.nugget, model.psill, model.range], EXPECTED[case], rtol=0.01, atol=1e-4
    )
