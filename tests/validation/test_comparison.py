"""compare()."""

import numpy as np
import pytest
from scipy import stats

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, OptionError, PredictionWarning
from tests.support import load, quiet


def test_one_table_in_measured_units(meuse):
    fits = {
        "log": sre.lm("log(zinc) ~ dist", meuse),
        "log10": sre.lm("log10(zinc / 1000) ~ dist", meuse),
        "gamma": sre.glm("zinc ~ dist", meuse, family="gamma", weights="elev"),
        "reml": sre.glmm("log(zinc) ~ dist + (1 | ffreq)", meuse),
        "pql": sre.glmm("zinc ~ dist + (1 | ffreq)", meuse, family="gamma", method="pql"),
        "kriging": sre.krige("log(zinc) ~ dist", meuse, model="spherical"),
    }
    table = sre.compare(fits, folds=5, limit=500, seed=3)
    np.testing.assert_allclose(table.loc["log"], table.loc["log10"])
    density = stats.lognorm(
        np.sqrt(fits["log"].deviance / 155), scale=np.exp(fits["log"].fittedvalues)
    )
    assert table.loc["log", "aic"] == pytest.approx(6 - 2 * density.logpdf(meuse.zinc).sum())
    gamma = [
        stats.gamma(meuse.elev / s, scale=fits["gamma"].fittedvalues * s / meuse.elev)
        for s in np.linspace(1, 3, 400)
    ]
    assert table.loc["gamma", "aic"] == pytest.approx(
        6 - 2 * max(g.logpdf(meuse.zinc).sum() for g in gamma), abs=0.01
    )
    by_ml = sre.glmm("log(zinc) ~ dist + (1 | ffreq)", meuse, method="ml")
    assert table.loc["reml", "aic"] == pytest.approx(by_ml.aic + 2 * np.log(meuse.zinc).sum())
    assert table["aic"].isna().tolist() == [False] * 4 + [True] * 2
    assert table.drop(columns="aic").notna().all(axis=None)
    for name, fit in fits.items():
        alone, test = (
            sre.cross_validate(fit, folds=5, limit=500, seed=3),
            sre.moran(fit, sre.spatial_weights(meuse)),
        )
        row = table.loc[name, ["cv_crps", "cv_brier", "moran", "moran_p", "mse"]]
        assert row.tolist() == pytest.approx(
            [
                alone.crps,
                alone.brier,
                test.statistic,
                test.pvalue,
                ((meuse.zinc - fit.predict()["mean"]) ** 2).mean(),
            ]
        )
    assert table["cv_crps"].idxmin() == "kriging"


def test_models_with_different_rows_are_compared_on_the_shared_ones(meuse):
    with quiet():
        fits = {"dist": sre.lm("zinc ~ dist", meuse), "om": sre.lm("zinc ~ om", meuse)}
    with pytest.warns(DataWarning, match="dist had to be fitted again to the 153 rows"):
        table = sre.compare(fits, folds=np.arange(155) % 5, w=sre.spatial_weights(meuse))
    assert table.loc["dist", "aic"] == pytest.approx(
        sre.lm("zinc ~ dist", meuse.dropna(subset="om")).aic
    )


def test_rows_that_one_model_cannot_predict_count_for_none(meuse):
    fits = {"mean": sre.lm("zinc ~ 1", meuse), "near": sre.idw("zinc ~ 1", meuse, radius=150)}
    with pytest.warns(PredictionWarning, match="near: No prediction.*scored on the same"):
        table = sre.compare(fits)
    with quiet():
        plain, near = (sre.cross_validate(fit).table for fit in fits.values())
    assert table.loc["mean", "cv_crps"] == pytest.approx(plain["crps"][near["mean"].notna()].mean())


def test_without_places_moran_is_empty():
    table = sre.compare({"lm": sre.lm("zinc ~ dist", load("meuse"))})
    assert table.isna().iloc[0].tolist() == [False, False, True, True] + [False] * 5


def test_what_cannot_be_compared_is_refused(meuse):
    fit = sre.lm("zinc ~ dist", meuse)
    for other in (sre.lm("lead ~ dist", meuse), sre.lm("zinc ~ dist", meuse[:100])):
        with pytest.raises(DataError, match="b (and|predicts)"):
            sre.compare({"a": fit, "b": other})
    with pytest.raises(OptionError, match="dictionary"):
        sre.compare([fit])
