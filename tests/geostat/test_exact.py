"""exact=True. tests/reference/nested_and_exact.R makes gstat's numbers."""

import json

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env import VariogramModel
from spatialreg_env._common import unwrap
from spatialreg_env.errors import DataError, OptionError
from tests.support import ROOT, cored_site, load, quiet

GSTAT = json.loads((ROOT / "tests/reference/nested_and_exact.json").read_text(encoding="utf-8"))
SOIL, CELLS, XY = load("meuse"), load("meuse_grid")[::400], {"coords": ("x", "y")}
OTHER_COVARIATES = SOIL.iloc[[39, 79, 119]].assign(dist=lambda rows: rows["dist"] + 0.1)
MIXED = pd.concat([SOIL[:3], OTHER_COVARIATES, CELLS[:3]], ignore_index=True)[["x", "y", "dist"]]
MODEL = VariogramModel("spherical", psill=0.15, range=200, nugget=0.03) + VariogramModel(
    "exponential", psill=0.5, range=500
)


def assert_as_gstat(fit, name):
    table = fit.predict(MIXED, scale="link")
    np.testing.assert_allclose([*table["mean"], *table["sd"] ** 2], GSTAT[name], 1e-6, 1e-12)


@pytest.mark.parametrize(
    ("name", "trend", "options"),
    [
        ("ordinary", "1", {}),
        ("simple", "1", {"mean": 5.9}),
        ("universal", "sqrt(dist)", {}),
        ("local", "sqrt(dist)", {"neighbors": 15}),
        ("without_sill", "sqrt(dist)", {"model": VariogramModel("linear", psill=3e-4, nugget=0.1)}),
    ],
)
def test_as_gstat(name, trend, options):
    fit = sre.krige(f"log(zinc) ~ {trend}", SOIL, exact=True, **XY, **{"model": MODEL} | options)
    assert_as_gstat(fit, f"exact_{name}")


def test_cokriging_as_gstat():
    psill, nugget = [[0.59, 0.5], [0.5, 0.5]], [[0.05, 0.04], [0.04, 0.06]]
    model = sre.Coregionalization("spherical", psill=psill, nugget=nugget, range=897)
    formulas = ["log(zinc) ~ sqrt(dist)", "log(lead) ~ 1"]
    assert_as_gstat(sre.cokrige(formulas, SOIL, model=model, exact=True, **XY), "exact_cokriging")


@pytest.mark.parametrize("response", ["zinc", "log(zinc)", "log10(zinc)", "sqrt(zinc)"])
def test_a_sampled_place_is_its_sample_in_measured_units(response):
    with quiet():
        fit = sre.krige(f"{response} ~ 1", SOIL, model="spherical", exact=True, **XY)
        draws = fit.simulate(SOIL, 2)
    table = fit.predict(interval=0.9)
    for values in (table["mean"], table["lower"], table["upper"], draws[0], draws[1]):
        np.testing.assert_allclose(values, SOIL["zinc"], rtol=1e-12)
    np.testing.assert_allclose(table[["se", "sd"]], 0, atol=1e-9)
    for limit in SOIL["zinc"][:8]:
        np.testing.assert_array_equal(fit.predict(limit=limit)["p_exceed"], SOIL["zinc"] > limit)


def test_all_else_is_as_without_it():
    exact, filtered = (
        sre.krige("log(zinc) ~ 1", SOIL, model=MODEL, exact=flag, **XY) for flag in (True, False)
    )
    beside = SOIL[:5].assign(x=SOIL["x"] + 0.01)
    for result in (
        lambda fit: fit.predict(beside, limit=500, interval=0.9),
        lambda fit: fit.simulate(beside, 5),
        lambda fit: sre.cross_validate(fit, folds="loo", refit=False).table,
        lambda fit: sre.cross_validate(fit, folds=3).table,
    ):
        pd.testing.assert_frame_equal(result(exact), result(filtered))
    assert (exact.refit(np.arange(80)).predict(SOIL[:80])["sd"] == 0).all()


@pytest.mark.parametrize("neighbors", [None, 15])
def test_joint_errors_where_the_covariates_differ(neighbors):
    fit = sre.krige("log(zinc) ~ dist", SOIL, model=MODEL, exact=True, neighbors=neighbors, **XY)
    # Steps in one covariate at one place all err through its coefficient alone.
    new = SOIL.iloc[[39] * 2].assign(dist=SOIL["dist"][39] + np.array([0.1, 0.02]))
    draws = np.log(fit.simulate(new, 50) / SOIL["zinc"][39]).to_numpy()
    np.testing.assert_allclose(draws[0], 5 * draws[1], atol=1e-4)
    model = unwrap(fit)
    errors = model.error_sampler(model.read_targets(new, for_samples=False))
    first, second = errors(2000, np.random.default_rng(0))
    np.testing.assert_allclose(first, 5 * second, atol=1e-6)
    assert first.std() == pytest.approx(fit.predict(new, scale="link")["sd"].iloc[0], rel=0.06)


@pytest.mark.parametrize("neighbors", [None, 15])
def test_residuals_of_a_mixed_smooth(neighbors):
    with quiet():
        trend = sre.gamm("log(zinc) ~ s(dist) + (1 | ffreq)", SOIL, **XY)
        fit = sre.krige_residuals(trend, model="exponential", neighbors=neighbors, exact=True)
    table = fit.predict(SOIL[::-1].copy())
    np.testing.assert_allclose(table["mean"], SOIL["zinc"][::-1])
    assert (table["sd"] == 0).all()


def test_without_structure_the_samples_are_still_returned():
    noise = SOIL.assign(z=np.random.default_rng(0).normal(size=len(SOIL)))
    with quiet():
        exact, filtered = (sre.krige("z ~ 1", noise, exact=flag, **XY) for flag in (True, False))
    assert exact.model.psill == 0
    np.testing.assert_allclose(exact.simulate(noise, 1)[0], noise["z"])
    pd.testing.assert_frame_equal(*(fit.predict(CELLS, interval=0.9) for fit in (exact, filtered)))


def test_a_reprojected_sample_is_still_that_sample(meuse):
    fit = sre.krige("log(zinc) ~ 1", meuse, model=MODEL, exact=True)
    with quiet():
        np.testing.assert_allclose(fit.predict(meuse.to_crs(4326))["mean"], meuse["zinc"])


def test_with_depth_the_interval_must_be_the_sample():
    cores, _ = cored_site(np.random.default_rng(1), cores=15, cell=25)
    model = VariogramModel("exponential", psill=0.8, range=25, vertical_range=0.7, nugget=0.09)
    fit = sre.krige("log(lead) ~ depth", cores, model=model, depth=("top", "bottom"), exact=True)
    np.testing.assert_allclose(fit.predict(cores.copy())["mean"], cores["lead"])
    thinner = cores.assign(top=cores["top"] + 0.05, bottom=cores["bottom"] - 0.05)
    assert (fit.predict(thinner, scale="link")["sd"] > 0.3).all()


@pytest.mark.parametrize("flag", ["zinc_censored", "zinc_over_range"])
def test_a_bound_is_not_returned_as_a_measurement(flag):
    flagged = SOIL.assign(**{flag: SOIL.index == 1})
    with quiet():
        fit = sre.krige("log(zinc) ~ 1", flagged, model=MODEL, exact=True, **XY)
    assert (fit.predict(SOIL[:3])["sd"] > 0).tolist() == [False, True, False]


def test_refusals():
    twice = pd.concat([SOIL, SOIL[:1].assign(zinc=900)], ignore_index=True)
    with pytest.raises(DataError, match=r"share a place .*155.*Average them"):
        sre.krige("log(zinc) ~ 1", twice, model=MODEL, exact=True, **XY)
    with pytest.raises(OptionError, match="Give True or False"):
        sre.krige("log(zinc) ~ 1", SOIL, model=MODEL, exact="no", **XY)
    with pytest.raises(OptionError, match="needs a normal response"):
        sre.krige_residuals(sre.glm("zinc ~ dist", SOIL, family="gamma", **XY), exact=True)
