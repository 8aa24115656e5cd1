"""Tweedie regressions against R, direct maximisation and their own draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import DataError, FitWarning, FormulaError, OptionError
from spatialreg_env.families.family import Family
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.interface import CURVE_SCORES
from tests.families.laws import TweedieLaw

SOIL = sre.datasets.meuse()
SOIL["cadmium"] = SOIL["cadmium"].mask(SOIL["cadmium"] < 0.4, 0)


def synthetic(size, seed=0, power=1.5, scale=2.0):
    random = np.random.default_rng(seed)
    a = random.normal(0, 0.6, size)
    law = Family.named("tweedie", power=power).distribution
    return pd.DataFrame({"a": a, "z": law.draw(np.exp(a), scale, random)})


@pytest.fixture(scope="module")
def fit():
    return sre.glm("cadmium ~ sqrt(dist) + elev", SOIL, family="tweedie")


def test_a_glm_is_that_of_glmmtmb(fit):
    # glmmTMB 1.1.5: glmmTMB(cadmium ~ sqrt(dist) + elev, soil, family = tweedie)
    assert fit.power == pytest.approx(1.139967, abs=5e-4)
    assert fit.params.tolist() == pytest.approx([4.778485, -3.106064, -0.327534], rel=1e-4)
    assert (fit.llf, fit.aic) == pytest.approx((-268.252756, 546.505511), abs=1e-3)
    assert fit.bse.tolist() == pytest.approx([0.353208, 0.227074, 0.048930], rel=0.02)
    assert "tweedie family, power = 1.14, log link" in str(fit)
    assert sre.lm("cadmium ~ elev", SOIL).power is None


def test_a_glmm_is_that_of_glmmtmb():
    # glmmTMB 1.1.5: glmmTMB(cadmium ~ sqrt(dist) + (1 | ffreq), soil, family = tweedie)
    fit = sre.glmm("cadmium ~ sqrt(dist) + (1 | ffreq)", SOIL, family="tweedie")
    assert (fit.power, fit.aic) == pytest.approx((1.106667, 515.723555), abs=1e-3)
    assert fit.variance_components.tolist() == pytest.approx([0.255193, 0.638868], rel=1e-3)
    assert fit.bse.tolist() == pytest.approx([0.306553, 0.192517], rel=1e-3)


def test_a_gamm_is_that_of_mgcv_and_gcv_gives_way():
    # mgcv 1.8.41: gam(cadmium ~ s(dist) + s(ffreq, bs = "re"), tw(), soil, method = "REML")
    with pytest.warns(FitWarning, match="to estimate the power by, so REML"):
        fit = sre.gamm("cadmium ~ s(dist) + (1 | ffreq)", SOIL, family="tweedie", method="gcv")
    assert (fit.power, fit.scale, fit.edf) == pytest.approx((1.107394, 0.644991, 6.1676), rel=1e-3)
    assert fit.fittedvalues[:3].tolist() == pytest.approx([9.968772, 9.199676, 4.86926], rel=1e-3)


def test_a_field_is_that_of_glmmtmb():
    # glmmTMB 1.1.5: glmmTMB(cadmium ~ sqrt(dist) + exp(pos + 0 | one), soil, family = tweedie)
    fit = sre.glm("cadmium ~ sqrt(dist) + field()", SOIL, family="tweedie")
    assert (fit.power, fit.llf) == pytest.approx((1.127856, -286.454199), abs=5e-3)
    assert fit.params.tolist() == pytest.approx([2.415573, -3.792133], rel=1e-3)
    assert fit.field_range == pytest.approx(157.909, rel=0.02)


def test_censored_rows_on_both_sides_enter_the_likelihood():
    data = synthetic(80)
    below, above = (data.z < 0.3) & (data.index % 2 == 0), data.z > 3
    data = data.assign(
        z=data.z.mask(below, 0.3).clip(upper=3), z_censored=below, z_over_range=above
    )
    fit = sre.glm("z ~ a", data, family="tweedie")

    def likelihood(intercept, slope, scale, power):
        z = data.z.to_numpy()
        law = TweedieLaw(power, np.exp(intercept + slope * data.a.to_numpy()), scale, 40)
        return np.select([below, above], np.log([law.cdf(z), law.sf(z)]), law.logpdf(z)).sum()

    ours = np.array([*fit.params, fit.scale, fit.power])
    assert fit.llf == pytest.approx(likelihood(*ours), abs=1e-6)
    assert all(likelihood(*ours + step) < fit.llf for step in 0.005 * np.r_[np.eye(4), -np.eye(4)])


def test_units_change_nothing_but_the_scale(fit):
    again = sre.glm("I(cadmium * 1000) ~ sqrt(dist) + elev", SOIL, family="tweedie")
    assert again.power == pytest.approx(fit.power, abs=1e-6)
    ask = {"interval": 0.9, "limit": 0}
    pd.testing.assert_frame_equal(again.predict(SOIL[:9], **ask), fit.predict(SOIL[:9], **ask))


def test_intervals_and_chances_agree_with_draws():
    fit = sre.glm("z ~ a", synthetic(200, scale=0.9), family="tweedie")
    new = pd.DataFrame({"a": [1.1, 0, -1]})
    predicted, draws = fit.predict(new, interval=0.9, limit=0), fit.simulate(new, 6000, seed=0)
    assert predicted["lower"].iloc[0] > 0 == predicted["lower"].iloc[2]
    np.testing.assert_allclose((draws > 0).mean(axis=1), predicted["p_exceed"], atol=0.02)
    np.testing.assert_allclose(draws.quantile(0.95, axis=1), predicted["upper"], rtol=0.06)


@pytest.mark.parametrize("power", [1.2, 1.9])
def test_curves_of_quantiles_keep_the_corner_at_zero(power):
    family, eta = Family.named("tweedie", power=power), np.array([-200, -3, 0, 4.0])
    rows = Predictive(eta, 0 * eta, np.full(4, 0.05), np.ones(4), family.distribution, family.link)
    curves = rows.quantile_curves()
    for column in (100, 250, 300, 400, 550):
        exact = rows.quantile(special.ndtr(CURVE_SCORES[column]))
        np.testing.assert_allclose(curves[:, column], exact, rtol=0.02, atol=1e-9)


def test_a_right_model_is_calibrated():
    data = synthetic(1500)
    fit = sre.glm("z ~ a", data, family="tweedie")
    assert fit.power == pytest.approx(1.5, abs=0.03)
    assert stats.kstest(fit.residuals("quantile"), "norm").pvalue > 0.01
    upper = fit.predict(data[:500], interval=0.9)["upper"]
    assert (data.z[:500] > upper).mean() == pytest.approx(0.05, abs=0.025)


def test_cross_validation_spreads_the_zeros_and_estimates_the_power_again():
    fit = sre.glm("z ~ a", synthetic(90), family="tweedie")
    validation = sre.cross_validate(fit, folds=2, limit=0)
    assert stats.kstest(validation.table["pit"], "uniform").pvalue > 0.01
    assert fit.refit(np.arange(60)).power != fit.power
    kept = unwrap(fit).refit(np.arange(60), keep=True)
    assert kept.spec.family.distribution.shape["power"] == fit.power
    with pytest.raises(OptionError, match="true zero"):
        sre.cross_validate(fit, folds=2, scale="link")


def test_counts_are_warned_of():
    data = pd.DataFrame({"z": np.random.default_rng(0).poisson(1.5, 100)})
    with pytest.warns(FitWarning, match="lower end of its range.*poisson"):
        assert sre.glm("z ~ 1", data, family="tweedie").power == 1.01


@pytest.mark.parametrize(
    ("formula", "family"), [("cadmium", "gamma"), ("log(cadmium)", "gaussian")]
)
def test_the_error_for_zeros_names_the_family(formula, family):
    with pytest.raises(DataError, match="true zeros.*family='tweedie'"):
        sre.glm(f"{formula} ~ dist", SOIL, family=family)


@pytest.mark.parametrize(
    ("response", "columns", "shift", "error", "message"),
    [
        ("sqrt(cadmium)", {}, 0, FormulaError, "transforms them"),
        ("cadmium", {}, 1, OptionError, "Leave out shift="),
        ("cadmium", {"cadmium": SOIL.cadmium - 0.1}, 0, DataError, "21 values below 0"),
        ("cadmium", {"cadmium_censored": SOIL.cadmium == 0}, 0, DataError, "censored at 0"),
        ("cadmium", {"cadmium": SOIL.cadmium * (SOIL.index < 2)}, 0, DataError, "2 positive"),
    ],
)
def test_what_the_family_cannot_take(response, columns, shift, error, message):
    with pytest.raises(error, match=message):
        sre.glm(f"{response} ~ dist", SOIL.assign(**columns), family="tweedie", shift=shift)


def test_a_level_with_only_zeros_is_warned_of():
    data = synthetic(60).assign(is_clean=np.arange(60) < 10)
    with pytest.warns(FitWarning, match="separates the outcomes"):
        sre.glm("z ~ is_clean", data.assign(z=data.z * ~data.is_clean), family="tweedie")


def test_its_aic_is_not_set_against_a_density_at_zero(meuse):
    soil = meuse.assign(cadmium=meuse.cadmium.mask(meuse.cadmium < 0.4, 0))[:60]
    soil.loc[:5, "cadmium"] = 0
    tweedie, normal = sre.glm("cadmium ~ 1", soil, family="tweedie"), sre.lm("cadmium ~ 1", soil)
    scores = sre.compare({"tweedie": tweedie, "normal": normal}, folds=2)
    assert scores["aic"].isna().tolist() == [True, False]
