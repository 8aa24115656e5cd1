"""What a fit reports, and what check() makes of it."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import spatialreg_env as sre
from tests.support import load, synthetic_survey


def problems(fit):
    return {finding.topic: finding.text for finding in fit.check().findings if not finding.ok}


def test_a_linear_model_reads_like_statsmodels():
    data = load("jura")
    ours, expected = sre.lm("Cd ~ Rock + Ni", data), smf.ols("Cd ~ Rock + Ni", data).fit()
    for name in ("params", "bse", "tvalues", "pvalues", "resid", "fittedvalues"):
        pd.testing.assert_series_equal(
            getattr(ours, name), getattr(expected, name), check_names=False
        )
    np.testing.assert_allclose(ours.conf_int(0.1), expected.conf_int(0.1))
    assert (ours.llf, ours.aic, ours.scale) == pytest.approx(
        (expected.llf, expected.aic + 2, expected.scale)
    )


def test_summary_shows_lme4s_variances_and_correlation():
    # lme4 1.1.31: lmer(Reaction ~ Days + (Days | Subject), sleepstudy)
    fit = sre.glmm("Reaction ~ Days + (Days | Subject)", load("sleepstudy"))
    expected = {"Subject": 612.10, "Days | Subject": 35.07, "residual": 654.94}
    assert fit.variance_components.to_dict() == pytest.approx(expected, rel=1e-3)
    assert fit.summary().random.loc["Days | Subject", "correlation"] == pytest.approx(
        (0.066,), abs=1e-3
    )
    np.testing.assert_allclose(
        fit.random_effects["Subject"].loc["308"], [2.2586, 9.1990], rtol=1e-3
    )
    assert "Restricted log-likelihood -871.81" in str(fit)


def test_pql_has_no_likelihood(meuse):
    fit = sre.glmm("zinc ~ dist + (1 | ffreq)", meuse, family="gamma", method="pql")
    assert np.isnan([fit.llf, fit.aic, fit.bic]).all()
    assert "PQL maximises no likelihood" in str(fit)


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_a_variance_of_zero_is_a_valid_fit(family):
    data = pd.DataFrame({"g": np.arange(60) // 10, "z": np.tile(np.arange(1.0, 11), 6)})
    fit = sre.glmm("z ~ (1 | g)", data, family=family)
    assert fit.converged
    assert fit.variance_components["g"] < 1e-6 * fit.scale
    assert "estimated at zero" in str(fit)
    assert np.isfinite(fit.bse).all()


def test_results_are_immutable_and_picklable(meuse):
    fit = sre.gamm("zinc ~ s(x, y) + poly(dist, 2) + soil + (1 | ffreq)", meuse, family="gamma")
    before, text = fit.predict(limit=500), str(fit)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.scale = 1
    for part in (fit.params, fit.fittedvalues, fit.smooths):
        part.iloc[0] = 0
    meuse["dist"] = 0.0
    for same in (fit, pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(same.predict(limit=500), before)
        assert str(same) == text


def test_column_names_stay_text_in_a_notebook(meuse):
    html = sre.lm("zinc ~ `<b>d</b>`", meuse.rename(columns={"dist": "<b>d</b>"}))._repr_html_()
    assert "&lt;b&gt;d" in html
    assert "<b>" not in html


def test_refit_estimates_everything_again(meuse):
    weights, rows = meuse.elev.to_numpy(), meuse.x > 179_500
    fit = sre.gam("boxcox(zinc) ~ s(dist)", meuse, weights=weights)
    direct = sre.gam("boxcox(zinc) ~ s(dist)", meuse[rows], weights=weights[rows])
    pd.testing.assert_series_equal(fit.refit(rows).fittedvalues, direct.fittedvalues)


def test_box_cox_power_is_the_maximum_likelihood_one(meuse):
    power = round(stats.boxcox(meuse.zinc.to_numpy(dtype=float))[1], 2)
    assert sre.lm("boxcox(zinc) ~ 1", meuse).aic == sre.lm(f"boxcox(zinc, {power}) ~ 1", meuse).aic


def test_a_line_that_two_terms_share_is_fitted_once(meuse):
    both, alone = sre.gam("zinc ~ dist + s(dist)", meuse), sre.gam("zinc ~ s(dist)", meuse)
    np.testing.assert_allclose(both.fittedvalues, alone.fittedvalues, rtol=1e-5)
    assert "leaves out a linear part" in str(both)


@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian", "poisson", "binomial"])
def test_check_passes_the_true_model(family):
    fit = sre.gamm(
        "z ~ s(a) + b + (b | g) + (1 | h)", synthetic_survey(1, family, 500), family=family
    )
    assert problems(fit) == {}
    assert stats.kstest(fit.residuals("quantile"), "norm").pvalue > 0.01
    assert "no reason to distrust" in str(fit.check())


def test_check_finds_a_small_basis():
    data = synthetic_survey(2, n=400).assign(z=lambda d: np.sin(20 * d.a) + 0.3 * d.b)
    assert "ouble k" in problems(sre.gam("z ~ s(a, k=4)", data))["Basis size"]
    assert "Basis size" not in problems(sre.gam("z ~ s(a, k=30)", data))


def test_check_finds_the_wrong_family(meuse):
    faults = problems(sre.lm("zinc ~ dist", meuse))
    assert "skewed to the right" in faults["Residual shape"]
    assert "family='gamma'" in faults["Residual shape"]
    assert (
        "overdispersion"
        in problems(sre.glm("copper ~ dist", meuse, family="poisson"))["Dispersion"]
    )


def test_check_finds_growing_spread_and_an_outlier():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"a": random.uniform(1, 9, 300)})
    data["z"] = random.normal(5 * data.a, data.a)
    data.loc[17, "z"] = 200
    faults = problems(sre.lm("z ~ a", data))
    assert "grows" in faults["Residual spread"]
    assert "row 17" in faults["Outliers"]


def test_refit_matches_a_mask_by_index(meuse):
    fit, mask = sre.lm("zinc ~ dist", meuse), meuse.zinc > 500
    np.testing.assert_allclose(
        fit.refit(mask.sort_values()).params, sre.lm("zinc ~ dist", meuse[mask]).params
    )
    with pytest.raises(sre.errors.OptionError, match="astype"):
        fit.refit(mask.astype(int))


def test_changing_the_table_of_a_summary_leaves_the_fit_alone(meuse):
    fit = sre.gam("log(zinc) ~ s(dist)", meuse)
    table = fit.summary().smooths
    table["edf"] = 0.0
    assert fit.smooths["edf"].item() == pytest.approx(fit.edf - 1)
