"""Kriging from a formula, in neighbourhoods, the choice of model, and IDW."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.covariance.correlation import KERNELS
from spatialreg_env.covariance.spatial import SpatialCovariance
from spatialreg_env.errors import (
    DataError,
    FitWarning,
    FormulaError,
    OptionError,
    PredictionWarning,
    TooLargeError,
)
from tests.support import load, quiet, synthetic_field, synthetic_survey

XY = {"coords": ("x", "y")}
SPHERICAL = sre.VariogramModel("spherical", psill=0.59, range=897, nugget=0.05)
CELLS = load("meuse_grid")[::97]


def test_kriged_residuals_of_an_lm_are_universal_kriging(meuse):
    formula = "log(zinc) ~ sqrt(dist) + ffreq"
    kriged = sre.krige_residuals(sre.lm(formula, meuse))
    for other in (sre.krige(formula, meuse), sre.krige(formula, meuse, model=kriged.model)):
        pd.testing.assert_frame_equal(
            other.predict(limit=500, interval=0.9), kriged.predict(limit=500, interval=0.9)
        )


def test_the_choice_of_model_is_shown(meuse):
    fit = sre.krige("log(zinc) ~ 1", meuse)
    table = fit.candidates
    assert set(table.index) == {*KERNELS, "no structure"}
    assert table["log_loss"].idxmin() == fit.model.name
    assert all(name in str(fit) for name in table.index)
    named = sre.krige("log(zinc) ~ 1", meuse, model="gaussian")
    assert sre.cross_validate(named, folds="loo", refit=False, scale="link").mse == pytest.approx(
        table.loc["gaussian", "mse"]
    )


def test_the_best_fitting_variogram_is_not_always_the_best_predictor():
    """Sánchez (2017), chapter 4: synthetic bell-shaped surfaces, seen at a few fixed stations."""
    random, agreements = np.random.default_rng(0), []
    stations = pd.DataFrame(random.uniform(size=(25, 2)), columns=["x", "y"])
    cells = pd.DataFrame(random.uniform(size=(300, 2)), columns=["x", "y"])
    for _ in range(15):
        bell = stats.multivariate_normal(
            random.uniform(size=2), np.diag(random.uniform(0.03, 0.2, 2))
        )
        data, misfit, error = stations.assign(z=bell.pdf(stations)), {}, {}
        sample = sre.variogram("z ~ 1", data, cutoff=0.8, width=0.1, **XY)
        bins = sample.table
        for name in set(KERNELS) - {"matern"}:
            with quiet():
                model = sample.fit(name)
                predicted = sre.krige("z ~ 1", data, model=model, **XY).predict(cells)["mean"]
            misfit[name] = (
                bins.pairs / bins.distance**2 * (bins.gamma - model(bins.distance)) ** 2
            ).sum()
            error[name] = ((predicted - bell.pdf(cells)) ** 2).mean()
        agreements.append(error[min(misfit, key=misfit.get)] / min(error.values()))
    # The best fit often predicts over a tenth worse than another model does.
    assert np.mean(np.array(agreements) > 1.1) > 0.3


def test_anisotropy_is_recovered():
    random, estimates = np.random.default_rng(1), []
    truth = sre.VariogramModel("exponential", psill=1, range=0.15, angle=60, ratio=0.3)
    for _ in range(6):
        data = pd.DataFrame(random.uniform(size=(700, 2)), columns=["x", "y"])
        data["z"] = synthetic_field(
            random, SpatialCovariance(truth).isotropic(data.to_numpy()), 1, 1
        )
        model = sre.krige(
            "z ~ 1", data, model="exponential", anisotropy=True, cutoff=0.3, **XY
        ).model
        estimates.append([model.angle, model.ratio])
    assert np.median(estimates, axis=0) == pytest.approx([60, 0.3], rel=0.25)


@pytest.mark.parametrize("family", ["gaussian", "gamma", "poisson"])
def test_a_wide_neighbourhood_is_close_to_all_samples_for_any_fit(meuse, family):
    response = "log(copper)" if family == "gaussian" else "copper"
    whole = sre.krige_residuals(
        sre.gamm(f"{response} ~ s(dist, k=4) + (1 | soil)", meuse, family=family),
        model="exponential",
    )
    local = sre.krige_residuals(whole.trend, model=whole.model, neighbors=60)
    with quiet():
        ours, theirs = local.predict(CELLS), whole.predict(CELLS)
    assert np.median(np.abs(ours["mean"] / theirs["mean"] - 1)) < 0.03
    np.testing.assert_allclose(np.median(ours["sd"] / theirs["sd"]), 1, atol=0.05)


@pytest.mark.parametrize(
    "build",
    [
        lambda d, **o: sre.krige("log(zinc) ~ 1", d, model=SPHERICAL, **o),
        lambda d, **o: sre.idw("zinc ~ 1", d, **o),
    ],
)
@pytest.mark.parametrize("options", [{"radius": 120}, {"radius": 120, "neighbors": 3}])
def test_no_sample_within_the_radius_is_nan_and_counted(meuse, build, options):
    nearest = np.hypot(
        CELLS.x.to_numpy()[:, None] - meuse.x.to_numpy(),
        CELLS.y.to_numpy()[:, None] - meuse.y.to_numpy(),
    ).min(axis=1)
    with pytest.warns(PredictionWarning, match=f"No prediction for {(nearest > 120).sum()} rows"):
        table = pickle.loads(pickle.dumps(build(meuse, **options))).predict(CELLS, limit=500)
    assert (
        table.isna().all(axis=1).tolist()
        == table.isna().any(axis=1).tolist()
        == (nearest > 120).tolist()
    )


def test_a_level_that_a_neighbourhood_lacks(meuse):
    fit = sre.krige("log(zinc) ~ soil", meuse, model=SPHERICAL, neighbors=5)
    with pytest.warns(PredictionWarning, match="too few to estimate the trend"):
        table = fit.predict(meuse[:1].iloc[[0, 0]].assign(soil=[1, 3]))
    assert table["mean"].notna().tolist() == [True, False]


@pytest.mark.parametrize("options", [{}, {"neighbors": 10}])
def test_sampled_places_replicates_and_ill_conditioning(meuse, options):
    exact = sre.VariogramModel("exponential", psill=0.6, range=400)
    table = sre.krige("log(zinc) ~ 1", meuse, model=exact, **options).predict(interval=0.9)
    np.testing.assert_allclose(table[["mean", "lower", "upper"]].T, [meuse.zinc] * 3, rtol=1e-5)
    twice = pd.concat([meuse, meuse[3:4].assign(zinc=90)], ignore_index=True)
    with pytest.raises(DataError, match="rows 3, 155"):
        sre.krige("log(zinc) ~ 1", twice, model=exact, **options)
    with pytest.warns(FitWarning, match="ill-conditioned"):
        sre.krige(
            "log(zinc) ~ 1",
            meuse,
            model=sre.VariogramModel("gaussian", psill=0.6, range=1500),
            **options,
        )


def test_idw_returns_the_sample_and_has_honest_errors(meuse):
    np.testing.assert_allclose(sre.idw("log(zinc) ~ 1", meuse).predict()["mean"], meuse.zinc)
    result = sre.cross_validate(sre.idw("log(zinc) ~ 1", meuse, neighbors=12), scale="link")
    assert 0.8 < result.smse < 1.3
    with pytest.raises(FormulaError, match="no trend"):
        sre.idw("zinc ~ dist", meuse)


def test_too_few_samples_fall_back_on_the_mean(meuse):
    with pytest.warns(FitWarning, match="too few pairs"):
        table = sre.krige("zinc ~ 1", meuse[:6]).predict(meuse[6:9])
    np.testing.assert_allclose(table["mean"], meuse.zinc[:6].mean())


def test_many_samples_need_a_neighbourhood_and_then_work():
    data = synthetic_survey(0, n=100_000)
    data["z"] = np.sin(40 * data.x) * np.cos(30 * data.y) + 0.5 * data.a
    for method in (sre.krige, sre.idw):
        with pytest.raises(TooLargeError, match="neighbors="):
            method("z ~ 1", data, **XY)
    with quiet():
        table = sre.krige("z ~ 1", data[2000:], neighbors=24, **XY).predict(data[:2000])
    # What cannot be known is 0.5·a, with variance 0.25 / 12.
    assert ((data.z[:2000] - table["mean"]) ** 2).mean() == pytest.approx(0.25 / 12, rel=0.25)
    assert (table["sd"] ** 2).mean() == pytest.approx(0.25 / 12, rel=0.25)


def test_longitude_and_latitude(meuse):
    first, second = (
        sre.krige("log(zinc) ~ 1", d, model=SPHERICAL) for d in (meuse, meuse.to_crs(4326))
    )
    cells = sre.datasets.meuse_grid()[::97]
    np.testing.assert_allclose(first.predict(cells), second.predict(cells), rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("log(zinc) ~ 1", {"mean": 470}, "on that scale"),
        ("zinc ~ dist", {"mean": 470}, "~ 1"),
        ("zinc ~ 1", {"mean": 470, "model": "linear"}, "no sill"),
        ("zinc ~ 1", {"model": "cubic"}, "Choose from"),
        ("zinc ~ 1", {"neighbors": 0}, "whole number"),
        ("zinc ~ 1", {"model": SPHERICAL, "anisotropy": True}, "angle and ratio"),
    ],
)
def test_arguments_are_checked(meuse, formula, options, message):
    with pytest.raises(OptionError, match=message):
        sre.krige(formula, meuse, **options)


def test_a_binary_fit_finds_its_structure(meuse):
    fit = sre.glm("I(zinc > 500) ~ elev", meuse, family="binomial")
    kriged = sre.krige_residuals(fit)
    assert kriged.model.psill > 0
    assert sre.cross_validate(kriged, folds=5).mse < sre.cross_validate(fit, folds=5).mse


def test_a_link_that_the_field_would_leave_is_reported():
    fit = sre.glm(
        "Cu ~ Rock",
        load("jura"),
        family="inverse_gaussian",
        link="inverse_squared",
        coords=("Xloc", "Yloc"),
    )
    with pytest.warns(FitWarning, match="link='log'"):
        sre.krige_residuals(fit)


@pytest.mark.parametrize("model", [None, "spherical"])
def test_noise_is_nearly_always_called_unstructured(meuse, model):
    said = []
    for seed in range(30):
        with quiet():
            data = meuse.assign(z=np.random.default_rng(seed).normal(size=155))
            notes = (
                sre.krige("z ~ 1", data, model=model).notes,
                sre.variogram("z ~ 1", data).fit("spherical").notes,
            )
        said.append(["no spatial structure" in " ".join(fit_notes).lower() for fit_notes in notes])
    assert (np.mean(said, axis=0) >= 0.9).all()


def test_residuals_are_uncorrelated_under_the_true_variogram_only():
    random, scores = np.random.default_rng(3), []
    models = [sre.VariogramModel("exponential", psill=1, range=r, nugget=0.2) for r in (0.2, 0.01)]
    for _ in range(20):
        data = pd.DataFrame(random.uniform(size=(200, 2)), columns=["x", "y"])
        data["z"] = synthetic_field(random, data, 1, 0.2) + random.normal(0, np.sqrt(0.2), 200)
        w = sre.spatial_weights(data, **XY)
        scores.append(
            [sre.moran(sre.krige("z ~ 1", data, model=model, **XY), w).z for model in models]
        )
    right, wrong = np.mean(scores, axis=0)
    assert abs(right) < 0.5 < 5 < wrong


@pytest.mark.parametrize(
    ("formula", "model", "options", "message"),
    [
        ("log(zinc) ~ 1", sre.VariogramModel("gaussian", psill=0.6, range=400), {}, "may be wild"),
        (
            "log(zinc) ~ 1",
            sre.VariogramModel("gaussian", psill=0.6, range=400),
            {"neighbors": 20},
            "may be wild",
        ),
        ("zinc ~ 1", SPHERICAL, {}, "response as written"),
        (
            "log(zinc) ~ 1",
            sre.VariogramModel("spherical", psill=0.6, range=0.9),
            {},
            "unit of distance",
        ),
    ],
)
def test_a_model_that_does_not_suit_the_samples_is_reported(
    meuse, formula, model, options, message
):
    with pytest.warns(FitWarning, match=message):
        sre.krige(formula, meuse, model=model, **options)


def test_a_neighbourhood_cuts_through_replicates_whatever_their_order(meuse):
    data = pd.concat(
        [meuse.assign(zinc=meuse.zinc * factor) for factor in (1, 1.5, 0.7)], ignore_index=True
    )
    for build in (sre.idw, lambda *a, **o: sre.krige(*a, model=SPHERICAL, **o)):
        first, second = (
            build("log(zinc) ~ 1", d, neighbors=4).predict(CELLS, scale="link")["mean"]
            for d in (data, data[::-1])
        )
        np.testing.assert_allclose(first, second)
    assert (sre.idw("zinc ~ 1", data).predict(meuse)["sd"] > 0).all()


def test_a_neighbourhood_does_not_change_the_residuals(meuse):
    first, second = (
        unwrap(sre.krige("log(zinc) ~ 1", meuse, model=SPHERICAL, neighbors=k))
        .spatial_residuals()
        .values
        for k in (None, 30)
    )
    np.testing.assert_allclose(first, second)
