"""predict(random=False)."""

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from benchmarks.inference import SETTINGS, rates
from spatialreg_env.errors import OptionError
from tests.support import load, meuse_with_non_detects, quiet, squares, synthetic_survey


def test_a_linear_mixed_model_agrees_with_lme4():
    # lme4 1.1.31: predict(re.form = NA); errors from vcov(), VarCorr() and sigma().
    fit = sre.glmm("Reaction ~ Days + (Days | Subject)", load("sleepstudy"))
    new = pd.DataFrame({"Days": [0, 5]})
    expected = [[251.405105, 6.8245967, 36.243831], [303.741535, 9.5812774, 48.287452]]
    for rows in (new, new.assign(Subject=[308, np.nan])):
        np.testing.assert_allclose(fit.predict(rows, random=False), expected, rtol=1e-4)


def test_the_link_scale_is_that_of_glmer():
    # lme4 1.1.31: predict(glmer(…, binomial), re.form = NA)
    formula = "cbind(incidence, size - incidence) ~ C(period) + (1 | herd)"
    fit = sre.glmm(formula, load("cbpp"), family="binomial")
    found = fit.predict(pd.DataFrame({"period": [1, 2, 3, 4]}), random=False, scale="link")
    np.testing.assert_allclose(found["mean"], [-1.39834, -2.39027, -2.52656, -2.97809], rtol=1e-3)


def test_under_a_log_link_the_mean_is_that_of_all_groups():
    data = synthetic_survey(0, "gamma")
    fit = sre.gamm("z ~ s(a) + offset(b) + (1 | g) + (1 | h)", data, family="gamma")
    new = data[["a", "b"]][:5]
    link, found = fit.predict(new, random=False, scale="link"), fit.predict(new, random=False)
    variance = fit.variance_components[["g", "h"]].sum()
    np.testing.assert_allclose(found["mean"], np.exp(link["mean"] + variance / 2))
    np.testing.assert_allclose(found["se"], found["mean"] * link["se"], rtol=1e-5)
    with quiet():
        np.testing.assert_allclose(found["sd"], fit.predict(new)["sd"])


def test_a_field_leaves_the_trend_and_adds_its_sill(meuse):
    fit = sre.glmm("log(zinc) ~ sqrt(dist) + field()", meuse)
    found = fit.predict(pd.DataFrame({"dist": [0.1, 0.5]}), random=False, scale="link")
    columns = np.column_stack([np.ones(2), np.sqrt([0.1, 0.5])])
    variance = np.diag(columns @ fit.cov_params().to_numpy() @ columns.T)
    total = variance + fit.variance_components.sum()
    np.testing.assert_allclose(found.T, [columns @ fit.params, variance**0.5, total**0.5])


def test_with_non_detects_it_is_the_field_far_from_all_samples():
    soil = meuse_with_non_detects()
    fit = sre.glmm("log(cadmium) ~ dist + (1 | ffreq) + field()", soil)
    far = pd.DataFrame({"dist": [0.1, 0.5], "x": 1e7, "y": 1e7})
    with quiet():
        expected = fit.predict(far)[["mean", "sd"]]
    np.testing.assert_allclose(fit.predict(far, random=False)[["mean", "sd"]], expected, rtol=1e-6)


def test_a_car_term_counts_as_a_unit_outside_the_weights():
    data = synthetic_survey(0, groups=16)
    fit = sre.glmm("z ~ b + car(g)", data, w=sre.spatial_weights(squares(4), "rook"))
    with quiet():
        expected = fit.predict(data[:4].assign(g=99))[["mean", "sd"]]
    np.testing.assert_allclose(fit.predict(data[:4], random=False)[["mean", "sd"]], expected)


def test_a_group_that_is_also_a_covariate_loses_its_effect():
    data = synthetic_survey(0)
    fit = sre.glmm("z ~ g + (1 | g)", data)
    expected = fit.params["Intercept"] + fit.params["g"] * data.g
    np.testing.assert_allclose(fit.predict(random=False)["mean"], expected)


def test_the_mean_of_an_area_keeps_the_variance_of_its_group():
    data = synthetic_survey(0)
    fit = sre.glmm("z ~ 1 + (1 | g)", data, coords=("x", "y"), crs=28992)
    area = fit.predict(squares(1), random=False)
    expected = np.sqrt(fit.bse["Intercept"] ** 2 + fit.variance_components["g"])
    assert area["se"].item() == pytest.approx(expected)


def test_without_random_terms_nothing_changes(meuse):
    fit = sre.lm("zinc ~ elev", meuse)
    pd.testing.assert_frame_equal(fit.predict(meuse[:5], random=False), fit.predict(meuse[:5]))
    with pytest.raises(OptionError, match="True or False"):
        fit.predict(random="no")


def test_intervals_hold_samples_from_new_groups():
    assert 0.85 < rates(SETTINGS["new group: gaussian"], 30)["holds"] < 0.95
