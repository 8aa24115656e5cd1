"""A regression with its kriged residuals."""

import pickle

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import DataError, FitWarning, PredictionWarning, TooLargeError
from tests.support import draw, load, quiet, synthetic_field, synthetic_survey

XY = {"coords": ("x", "y")}


def test_a_vanishing_field_leaves_the_mixed_model(meuse):
    fit = sre.gamm("log(zinc) ~ s(dist) + (dist | ffreq)", meuse)
    nothing = sre.VariogramModel("exponential", psill=1e-12, range=100, nugget=fit.scale)
    kriged = sre.krige_residuals(fit, model=nothing)
    np.testing.assert_allclose(kriged.predict(scale="link"), fit.predict(scale="link"), rtol=1e-5)


@pytest.mark.parametrize(
    ("door", "formula", "family"),
    [
        ("lm", "log(z) ~ a", "lognormal"),
        ("glm", "z ~ a", "gamma"),
        ("gam", "z ~ s(a)", "inverse_gaussian"),
    ],
)
def test_intervals_cover_on_synthetic_fields(door, formula, family):
    random, results = np.random.default_rng(1), []
    for _ in range(20):
        data = pd.DataFrame(random.uniform(size=(300, 3)), columns=["x", "y", "a"])
        mean = np.exp(1 + data.a + synthetic_field(random, data[["x", "y"]], 0.25, 0.12))
        if family == "lognormal":
            data["z"], options = mean * np.exp(random.normal(0, 0.3, 300)), {}
        else:
            data["z"], options = (
                draw(random, family, mean, 0.1 if family == "gamma" else 0.015),
                {"family": family},
            )
        with quiet():
            fit = getattr(sre, door)(formula, data[:200], **options, **XY)
            table = sre.krige_residuals(fit).predict(data[200:], limit=6, interval=0.9)
            results.append(table.assign(z=data.z, trend=fit.predict(data[200:])["mean"]))
    table = pd.concat(results)
    assert 0.86 < table.z.between(table.lower, table.upper).mean() < 0.94
    assert table.p_exceed.mean() == pytest.approx((table.z > 6).mean(), abs=0.02)
    assert (table.z - table["mean"]).abs().mean() < 0.85 * (table.z - table.trend).abs().mean()


@pytest.mark.parametrize(
    ("family", "link"),
    [("poisson", "log"), ("binomial", "logit"), ("gamma", "inverse"), ("gamma", "identity")],
)
def test_other_families_recover_the_field(family, link):
    random = np.random.default_rng(2)
    data = pd.DataFrame(random.uniform(size=(500, 2)), columns=["x", "y"])
    field = synthetic_field(random, data, 0.4, 0.2)
    mean = 1 / (1 + np.exp(-3 * field)) if family == "binomial" else 8 * np.exp(field)
    data["z"] = draw(random, family, mean, 0.1)
    with quiet():
        kriged = sre.krige_residuals(sre.glm("z ~ 1", data[:400], family=family, link=link, **XY))
        predicted = kriged.predict(data[400:], scale="link")["mean"]
    assert np.corrcoef(predicted, unwrap(kriged.trend).spec.family.link(mean[400:]))[0, 1] > 0.65


def test_at_a_sampled_place_without_nugget(meuse):
    model = sre.VariogramModel("exponential", psill=0.6, range=400)
    table = sre.krige_residuals(sre.lm("log(zinc) ~ 1", meuse), model=model).predict(
        limit=500.5, interval=0.9
    )
    np.testing.assert_allclose(table["mean"], meuse.zinc, rtol=1e-6)
    assert (table["sd"] >= 0).all()
    assert (table["p_exceed"] == (meuse.zinc > 500.5)).all()


def test_replicates_need_a_nugget(meuse):
    fit = sre.lm("log(zinc) ~ 1", pd.concat([meuse, meuse[3:4].assign(zinc=90)], ignore_index=True))
    with pytest.raises(DataError, match=r"share a place \(rows 3, 155\)"):
        sre.krige_residuals(fit, model=sre.VariogramModel("exponential", psill=0.6, range=400))
    assert sre.krige_residuals(fit, model="exponential").model.nugget > 0


def test_an_ill_conditioned_covariance_is_reported(meuse):
    model = sre.VariogramModel("gaussian", psill=0.6, range=1500)
    with pytest.warns(FitWarning, match="ill-conditioned, so 6e-07 was added"):
        sre.krige_residuals(sre.lm("log(zinc) ~ 1", meuse), model=model)


def test_without_structure_the_regression_stands():
    fit = sre.gamm("z ~ s(a) + b + (1 | g)", synthetic_survey(0, "gamma"), family="gamma", **XY)
    with pytest.warns(FitWarning, match="Kriging adds nothing"):
        kriged = sre.krige_residuals(fit)
    pd.testing.assert_frame_equal(kriged.predict(limit=4), fit.predict(limit=4))


def test_targets_in_another_crs_or_other_units(meuse):
    kriged = pickle.loads(
        pickle.dumps(sre.krige_residuals(sre.glm("zinc ~ dist", meuse, family="gamma")))
    )
    np.testing.assert_allclose(kriged.predict(meuse.to_crs(4326)), kriged.predict(), rtol=1e-4)
    with pytest.warns(PredictionWarning, match="Far from all samples: 155 targets"):
        kriged.predict(load("meuse").assign(x=meuse.x / 1000, y=meuse.y / 1000))


def test_same_map_in_any_order_and_units():
    data = load("meuse")
    other = data.assign(x=data.x / 1000 + 40, y=data.y / 1000, zinc=data.zinc * 1e-6)[::-1]
    first, second = (
        sre.krige_residuals(sre.gam("zinc ~ s(dist)", d, family="gamma", **XY))
        for d in (data, other)
    )
    np.testing.assert_allclose(first.predict(), second.predict()[::-1] * 1e6, rtol=1e-4)


def test_what_cannot_be_kriged_is_refused():
    with pytest.raises(DataError, match="coords="):
        sre.krige_residuals(sre.lm("zinc ~ dist", load("meuse")))
    with pytest.raises(TooLargeError, match="neighbors="):
        sre.krige_residuals(sre.lm("z ~ a", synthetic_survey(0, n=50_000), **XY))


def test_true_zeros_keep_their_chance():
    """A variogram of many zeros understates the noise, and with it the chance of a zero."""
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.uniform(size=(350, 2)), columns=["x", "y"])
    mean = np.exp(np.sin(5 * data.x) * np.cos(4 * data.y))
    data["z"] = random.gamma(random.poisson(np.sqrt(mean)), np.sqrt(mean))
    fit = sre.glm("z ~ 1", data[:200], family="tweedie", coords=("x", "y"))
    found = sre.krige_residuals(fit).predict(data[200:], limit=0)["p_exceed"]
    # The trend's scale holds some of the field too, so the error is towards more zeros.
    assert 0 < (data.z > 0).mean() - found.mean() < 0.07
