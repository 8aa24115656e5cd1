"""Durbin models beside spatialreg (tests/reference/hot_spots_and_durbin.R) and dense algebra."""

import json

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import DataError, FitWarning, FormulaError, OptionError
from tests.lattice.test_spdep import KINDS as RULES
from tests.support import ROOT, quiet, synthetic_process

EXPECTED = json.loads((ROOT / "tests/reference/hot_spots_and_durbin.json").read_text("utf-8"))
KINDS = ["lag", "error", "combined", "sma"]
XY = {"coords": ("x", "y")}


def survey(kind, n, seed=0, **options):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.uniform(size=(n, 3)), columns=["x", "y", "a"])
    w = sre.spatial_weights(data, **options, **XY)
    trend = 20 + 2 * data.a.to_numpy() + 4 * (w.sparse @ data.a)
    return data.assign(z=synthetic_process(random, kind, w, trend)), w


@pytest.mark.parametrize("case", [name for name in EXPECTED if name.startswith("durbin")])
def test_fits_with_a_factor_and_gaps_are_those_of_spatialreg(meuse, case):
    (_, rule, style, kind), expected = case.split(), EXPECTED[case]
    w = sre.spatial_weights(meuse, **RULES[rule], style=style)
    with quiet():
        fit = sre.sar("log(zinc) ~ om + C(ffreq)", meuse, w, kind=kind, durbin=True)
    order = ["Intercept", "om", "C(ffreq)[T.2]", "C(ffreq)[T.3]"]
    names = order + [f"lag({name})" for name in (order[1:] if style == "W" else order)]
    assert sorted(fit.params.index) == sorted(names)
    estimates = [fit.llf, *fit.spatial_params, *fit.params[names], *fit.spatial_bse]
    estimates += [*fit.bse[names], *fit.fittedvalues[:3]]
    np.testing.assert_allclose(estimates, expected["fit"], rtol=2e-4, atol=2e-6)
    if "lr" in expected:
        assert fit.lr_test.statistic == pytest.approx(expected["lr"][0], rel=1e-6)
    if "impacts" in expected:
        impacts = fit.impacts().loc[order[1:]].to_numpy().T.flatten()
        # For these errors alone, spatialreg divides the sum of squares by n − 7 and not by n.
        impacts[9:] *= np.sqrt(153 / 146)
        np.testing.assert_allclose(
            impacts[: 18 if kind == "error" else 9], expected["impacts"], rtol=2e-4
        )


@pytest.mark.parametrize("kind", KINDS)
def test_impacts_and_their_errors_when_rows_do_not_sum_to_one(kind):
    data, w = survey(kind, 80)
    w = w.with_style("S")
    fit, matrix = sre.sar("z ~ a", data, w, kind=kind, durbin=True), w.sparse.toarray()

    def impacts(values):
        _, beta, _, theta, rho = values
        rho *= "lag" in fit.spatial_params
        effect = np.linalg.solve(np.eye(80) - rho * matrix, beta * np.eye(80) + theta * matrix)
        return np.array([np.trace(effect), effect.sum() - np.trace(effect), effect.sum()]) / 80

    at = np.array([*fit.params, fit.spatial_params.iloc[0]])
    slopes = np.array([(impacts(at + h) - impacts(at - h)) / 2e-6 for h in 1e-6 * np.eye(5)])
    errors = np.sqrt(np.diag(slopes.T @ unwrap(fit).covariance[:5, :5] @ slopes))
    np.testing.assert_allclose(fit.impacts(), [[*impacts(at), *errors]], rtol=1e-6)
    for part in ("(Durbin)", "lag(a)", "Impacts", "LM with lagged covariates"):
        assert part in str(fit)


@pytest.mark.parametrize("kind", KINDS)
def test_new_units_are_predicted_as_with_lags_made_by_hand(kind):
    data, _ = survey(kind, 100)
    old, new = data[:90], data[90:]
    w = sre.spatial_weights(old, "knn", k=4, **XY)
    distances = np.hypot(*(np.subtract.outer(new[c].to_numpy(), old[c].to_numpy()) for c in "xy"))
    new_lags = old.a.to_numpy()[np.argsort(distances)[:, :4]].mean(axis=1)
    fit = sre.sar("z ~ a + offset(x)", old, w, kind=kind, durbin=True)
    by_hand = sre.sar("z ~ a + b + offset(x)", old.assign(b=w.sparse @ old.a), w, kind=kind)
    assert (fit.aic, fit.df_resid) == pytest.approx((by_hand.aic, by_hand.df_resid))
    with quiet():
        np.testing.assert_allclose(fit.predict(new), by_hand.predict(new.assign(b=new_lags)))
    np.testing.assert_allclose(fit.predict(old[::-1])["mean"], fit.fittedvalues[::-1])


def test_refits_keep_the_lags_and_cross_validation_is_calibrated():
    data, w = survey("error", 300)
    fit = sre.sar("z ~ a", data, w, kind="error", durbin=True)
    part = data[:200]
    afresh = sre.sar("z ~ a", part, sre.spatial_weights(part, **XY), kind="error", durbin=True)
    pd.testing.assert_series_equal(fit.refit(np.arange(200)).params, afresh.params)
    for refit in (True, False):
        with quiet():
            assert 0.85 < sre.cross_validate(fit, folds=5, refit=refit).coverage < 0.95


def test_the_origin_and_unit_of_a_covariate_do_not_matter():
    data, w = survey("lag", 80)
    first, second = (
        sre.sar("z ~ a", table, w, durbin=True)
        for table in (data, data.assign(a=100 * data.a + 5e6))
    )
    np.testing.assert_allclose(first.impacts(), 100 * second.impacts(), rtol=1e-5)


def test_collinear_lags_are_left_out(meuse):
    w = sre.spatial_weights(meuse, "knn", k=4)
    binary, standardised = (
        sre.sar("log(zinc) ~ dist", meuse, w.with_style(style), durbin=True) for style in "BW"
    )
    assert list(binary.params.index) == ["Intercept", "dist", "lag(dist)"]
    np.testing.assert_allclose(binary.impacts(), standardised.impacts(), rtol=1e-4)
    with pytest.warns(FitWarning, match=r"Left out the lag of C\(ffreq\)\[3\]"):
        means = sre.sar("log(zinc) ~ 0 + C(ffreq)", meuse, w, durbin=True)
    assert means.llf == pytest.approx(sre.sar("log(zinc) ~ C(ffreq)", meuse, w, durbin=True).llf)


def test_what_cannot_be_lagged_is_said(meuse):
    w = sre.spatial_weights(meuse)
    with pytest.raises(FormulaError, match="no covariate"):
        sre.sar("zinc ~ 1", meuse, w, durbin=True)
    with pytest.raises(OptionError, match="durbin must be True"):
        sre.sar("zinc ~ dist + elev", meuse, w, durbin="~ dist")
    with pytest.raises(DataError, match="too few"):
        sre.sar("zinc ~ dist + elev", meuse[:5], sre.spatial_weights(meuse[:5]), durbin=True)


def test_an_error_model_is_nested_in_the_durbin_lag_model():
    data, w = survey("lag", 80)
    error = sre.sar("z ~ a", data, w, kind="error")
    durbin = sre.sar("z ~ a", data, w, kind="lag", durbin=True)
    test = sre.anova(error, durbin).iloc[-1]
    assert [test["df"], test["statistic"]] == pytest.approx([1, 2 * (durbin.llf - error.llf)])
    with pytest.raises(FormulaError, match="not nested"):
        sre.anova(error, sre.sar("z ~ a + x", data, w, kind="lag"))
