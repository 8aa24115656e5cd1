"""Predictions of regression fits at new rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialreg_env as sre
from spatialreg_env.errors import DataError, FormulaError, OptionError, PredictionWarning
from tests.support import load, quiet, synthetic_survey


@pytest.mark.parametrize("family", ["gaussian", "gamma", "poisson", "binomial"])
def test_training_rows_give_the_fitted_values(family):
    data = synthetic_survey(1, family)
    formula = "z ~ poly(x, 2) + scale(y) + s(a, by=C(w), k=4) + offset(b / 3) + (b | g) + (1 | g:h)"
    fit = sre.gamm(formula, data, family=family)
    some = data.drop(columns="z").iloc[[9, 3, 3, 120]]
    pd.testing.assert_series_equal(
        fit.predict(some)["mean"], fit.fittedvalues[some.index], check_names=False
    )


def test_log_response_gives_the_mean_and_not_the_median(meuse):
    fit = sre.lm("log(zinc) ~ sqrt(dist)", meuse)
    link, measured = fit.predict(scale="link"), fit.predict()
    lognormal = stats.lognorm(np.sqrt(fit.scale), scale=np.exp(link["mean"]))
    np.testing.assert_allclose(measured["mean"], lognormal.mean())
    np.testing.assert_allclose(measured["se"], lognormal.mean() * link["se"], rtol=1e-6)
    np.testing.assert_allclose(measured["sd"] ** 2, lognormal.var() + measured["se"] ** 2)


@pytest.mark.parametrize(
    ("first", "shift", "second"),
    [
        ("log(zinc)", 0, "log10(zinc)"),
        ("log(zinc)", 0, "boxcox(zinc, 0)"),
        ("log(zinc)", 0, "np.log2(zinc / 1000)"),
        ("log(zinc)", 1, "log1p(zinc)"),
        ("log(zinc)", 3, "log(3 + zinc)"),
        ("sqrt(zinc)", 0, "boxcox(zinc, 0.5)"),
        ("sqrt(zinc)", 0, "I(zinc^(1/2))"),
        ("zinc", 3, "I(2 * zinc - 7)"),
    ],
)
@pytest.mark.filterwarnings("ignore:Once the shift")
@pytest.mark.filterwarnings("ignore:The mean is negative")
def test_equivalent_transforms_predict_alike(meuse, first, shift, second):
    one = sre.lm(f"{first} ~ dist", meuse, shift=shift).predict(limit=500, interval=0.8)
    other = sre.lm(f"{second} ~ dist", meuse).predict(limit=500, interval=0.8)
    np.testing.assert_allclose(one, other, rtol=1e-6, atol=1e-12)


@pytest.mark.filterwarnings("ignore:Once the shift")
def test_shift_is_in_the_fit_and_out_of_the_predictions(meuse):
    fit = sre.glm("cadmium ~ dist", meuse, family="gamma", shift=3)
    moved = sre.glm("more ~ dist", meuse.assign(more=meuse.cadmium + 3), family="gamma")
    np.testing.assert_allclose(fit.fittedvalues, moved.fittedvalues)
    expected = moved.predict(limit=5, interval=0.9) - [3, 0, 0, 3, 3, 0]
    np.testing.assert_allclose(fit.predict(limit=2, interval=0.9), expected)


def test_a_transform_that_cannot_be_undone_is_not_passed_off_as_measured(meuse):
    fit = sre.lm("I(1 / zinc) ~ dist", meuse)
    with pytest.raises(FormulaError, match="cannot be taken back"):
        fit.predict(limit=500)
    np.testing.assert_allclose(fit.predict(scale="link")["mean"], fit.fittedvalues)


def test_a_mean_that_does_not_exist_is_not_invented(meuse):
    with pytest.warns(PredictionWarning, match="too heavy"):
        table = sre.lm("boxcox(zinc, -1.5) ~ dist", meuse).predict(limit=500)
    assert table["mean"].isna().any()
    assert table["p_exceed"].between(0, 1).all()


def test_unseen_levels():
    data = load("sleepstudy")
    new = pd.DataFrame({"Days": [4], "Subject": [999]})
    with pytest.raises(DataError, match="never saw: '999'"):
        sre.lm("Reaction ~ Days + C(Subject)", data).predict(new)
    fit = sre.glmm("Reaction ~ Days + (Days || Subject)", data)
    for rows in (new, new[["Days"]]):
        with pytest.warns(PredictionWarning, match="new level of Subject"):
            row = fit.predict(rows).iloc[0]
    x, variances = np.array([1, 4]), fit.variance_components
    assert row["mean"] == pytest.approx(x @ fit.params)
    assert row["se"] ** 2 == pytest.approx(x @ fit.cov_params() @ x + x**2 @ variances[:2])
    assert row["sd"] ** 2 == pytest.approx(row["se"] ** 2 + fit.scale)


def test_doubtful_rows_are_counted_and_none_is_dropped(meuse):
    fit = sre.glm("zinc ~ log(elev)", meuse, family="gamma", link="identity")
    new = pd.DataFrame({"elev": [8, np.nan, -1, 5.1, 30]}, index=list("abcde"))
    with pytest.warns(PredictionWarning) as caught:
        table = fit.predict(new, limit=500, interval=0.9)
    text = "\n".join(str(warning.message) for warning in caught)
    for part in (
        "missing values (elev: 1; row b)",
        "not finite",
        "range in 2 of 3 rows",
        "(row e)",
    ):
        assert part in text
    assert table.notna().all(axis=1).tolist() == [True, False, False, True, False]
    assert table.isna().all(axis=1).sum() == 3
    with quiet():
        assert fit.predict(new[1:2], limit=1, interval=0.5).isna().all(axis=None)


def test_targets_in_another_crs_are_reprojected(meuse):
    fit = sre.gam("log(zinc) ~ s(x, y)", meuse.drop(columns=["x", "y"]))
    targets = meuse[["geometry"]].iloc[20:40].to_crs(4326)
    targets = targets.assign(x=targets.geometry.x, y=targets.geometry.y)
    np.testing.assert_allclose(fit.predict(targets), fit.predict()[20:40], rtol=1e-4)
    with pytest.warns(PredictionWarning, match="disagree with their geometry"):
        fit.predict(meuse.assign(x=0.0))


@pytest.mark.filterwarnings("ignore:The mean is negative")
def test_a_new_sample_has_its_own_weight(meuse):
    fit = sre.lm("zinc ~ dist", meuse, weights="elev")
    table = fit.predict(meuse)
    np.testing.assert_allclose(table["sd"] ** 2 - table["se"] ** 2, fit.scale / meuse.elev)
    with pytest.warns(PredictionWarning, match="weight 1"):
        fit.predict(meuse[["dist"]], limit=500)


def test_binomial_trials_come_from_the_new_rows():
    data = pd.DataFrame({"k": np.tile([3, 5], 5000), "n": 10})
    fit = sre.glm("cbind(k, n - k) ~ 1", data, family="binomial")
    row = fit.predict(pd.DataFrame({"n": [20]}), limit=0.5, interval=0.9).iloc[0]
    assert row["p_exceed"] == pytest.approx(stats.binom.sf(10, 20, 0.4), abs=1e-3)
    assert [row["lower"], row["upper"]] == pytest.approx(
        stats.binom.ppf([0.05, 0.95], 20, 0.4) / 20
    )


@pytest.mark.parametrize(
    "options", [{"interval": 90}, {"limit": np.nan}, {"limit": "500"}, {"scale": "log"}]
)
def test_arguments_are_checked(meuse, options):
    with pytest.raises(OptionError, match=next(iter(options))):
        sre.lm("zinc ~ dist", meuse).predict(**options)


def test_a_binomial_limit_is_a_proportion(meuse):
    with pytest.raises(OptionError, match="column `mean`"):
        sre.glm("I(zinc > 500) ~ dist", meuse, family="binomial").predict(limit=500)


@pytest.mark.filterwarnings("ignore:The mean is negative")
def test_coordinate_columns_left_behind_by_to_crs_are_caught(meuse):
    fit = sre.lm("zinc ~ x + y", meuse.to_crs(32631))
    with pytest.raises(DataError, match="to_crs"):
        fit.predict(sre.grid(sre.datasets.meuse_area().to_crs(32631), cell=200))
    np.testing.assert_allclose(fit.predict(meuse)["mean"], fit.fittedvalues)


@pytest.mark.filterwarnings("ignore:The mean is negative")
def test_the_training_table_keeps_weights_given_as_an_array(meuse):
    fit = sre.lm("zinc ~ dist", meuse, weights=meuse.elev)
    pd.testing.assert_frame_equal(fit.predict(meuse), fit.predict())


def test_negative_means_after_a_shift_and_overdispersed_counts_are_reported(meuse):
    with pytest.warns(PredictionWarning, match="mean is negative"):
        sre.glm("cadmium ~ dist", meuse, family="gamma", shift=3).predict()
    with pytest.warns(PredictionWarning, match="too sure"):
        sre.glmm("copper ~ dist + (1 | ffreq)", meuse, family="poisson", method="pql").predict(
            limit=50
        )
