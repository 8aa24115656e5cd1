"""Intervals for areas allow for doubt about the variance and the correlation, or say that they
cannot. benchmarks/intervals.py runs longer.
"""

import numpy as np
import pytest

import spatialreg_env as sre
from benchmarks.intervals import SQUARE, synthetic_site
from spatialreg_env._common import unwrap
from spatialreg_env.errors import PredictionWarning
from tests.support import quiet

SITE = synthetic_site("20 samples", np.random.default_rng(3), cell=100)
SAMPLES = SITE.samples.assign(other=SITE.samples["z"] * np.random.default_rng(0).lognormal(size=20))


def width(fit):
    with quiet():
        row = fit.predict(SQUARE, grid=SITE.cells, interval=0.9).iloc[0]
    return row["upper"] / row["lower"]


def test_a_lognormal_mean_has_the_limits_of_its_exact_posterior():
    logs, random = np.log(SAMPLES["z"]), np.random.default_rng(0)
    variances = logs.var() * 19 / random.chisquare(19, 200_000)
    means = np.exp(random.normal(logs.mean(), np.sqrt(variances / 20)) + variances / 2)
    with quiet():
        row = sre.lm("log(z) ~ 1", SAMPLES).predict(SQUARE, interval=0.9, limit=2).iloc[0]
    assert [row["lower"], row["upper"]] == pytest.approx(np.quantile(means, [0.05, 0.95]), rel=0.04)
    assert row["upper"] - row["mean"] > 1.5 * (row["mean"] - row["lower"])
    assert row["p_exceed"] == pytest.approx((means > 2).mean(), abs=0.03)


def test_an_estimated_variogram_gives_wider_intervals_than_the_same_one_given():
    with quiet():
        estimated = sre.krige("log(z) ~ 1", SAMPLES, model="exponential")
        given = sre.krige("log(z) ~ 1", SAMPLES, model=estimated.model)
    assert not unwrap(given).rivals
    assert width(estimated) > width(given)


def test_a_field_and_kriging_weigh_the_same_rivals():
    with quiet():
        field = sre.glmm("log(z) ~ field()", SAMPLES)
        kriged = sre.krige("log(z) ~ 1", SAMPLES, model="exponential")
    assert width(field) == pytest.approx(width(kriged), rel=1e-3)


@pytest.mark.parametrize(
    "build",
    [
        lambda: sre.idw("log(z) ~ 1", SAMPLES),
        lambda: sre.cokrige(["log(z) ~ 1", "log(other) ~ 1"], SAMPLES, model="exponential"),
        lambda: sre.glmm("z ~ field()", SAMPLES, family="gamma"),
        lambda: sre.krige("log(z) ~ 1", SAMPLES, neighbors=12),
    ],
)
def test_other_predictors_have_rivals_and_about_the_same_doubt(build):
    with quiet():
        fit, field = build(), sre.glmm("log(z) ~ field()", SAMPLES)
    assert len(unwrap(fit).rivals) == 8
    assert np.log(width(fit)) == pytest.approx(np.log(width(field)), rel=0.4)


@pytest.mark.parametrize(
    ("kind", "build", "cause"),
    [
        ("clustered", lambda d: sre.gam("log(z) ~ s(x, y, k=15)", d), "between clusters"),
        (
            "clustered",
            lambda d: sre.krige_residuals(sre.gam("log(z) ~ s(x, y, k=15)", d)),
            "between clusters",
        ),
        ("clustered", lambda d: sre.lm("log(z) ~ 1", d), "nearby residuals are alike"),
        ("lognormal", lambda d: sre.krige("z ~ 1", d), "highest samples"),
        ("40 % non-detects", lambda d: sre.krige("log(z) ~ 1", d), "non-detects"),
    ],
)
def test_a_model_that_cannot_be_honest_names_one_that_can(kind, build, cause):
    site = synthetic_site(kind, np.random.default_rng(1), cell=200)
    with quiet():
        fit = build(site.samples)
    with pytest.warns(PredictionWarning) as caught:
        sre.exceedance_area(fit, site.cells, limit=3, draws=40)
    assert any(cause in str(w.message) and "bayes_krige" in str(w.message) for w in caught)


def test_the_right_model_seldom_warns():
    doubts = []
    for seed in range(15):
        samples = synthetic_site("lognormal", np.random.default_rng(seed), cell=500).samples
        with quiet():
            doubts += unwrap(sre.glmm("log(z) ~ field()", samples)).area_doubts()
    assert len(doubts) <= 1


def test_kriging_that_found_no_structure_has_intervals_for_areas():
    noise = SAMPLES.assign(z=np.random.default_rng(0).lognormal(size=20))
    with quiet():
        kriged, plain = sre.krige("log(z) ~ 1", noise), sre.lm("log(z) ~ 1", noise)
        assert unwrap(kriged).is_trend_alone
        assert sre.exceedance_area(kriged, SITE.cells, limit=2, draws=40).upper > 0
    assert width(kriged) == pytest.approx(width(plain), rel=0.2)
