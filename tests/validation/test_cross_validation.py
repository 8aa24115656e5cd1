"""Cross-validation and its scores."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import DataError, OptionError, PredictionWarning
from spatialreg_env.families.family import Family
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.transform import Transform
from spatialreg_env.validation.crps import crps
from tests.support import load, quiet

BUILDERS = {
    "weighted lm": lambda d: sre.lm("zinc ~ dist", d, weights=d.elev.to_numpy()),
    "poisson": lambda d: sre.glmm("copper ~ dist + (1 | soil)", d, family="poisson"),
    "gamm": lambda d: sre.gamm("zinc ~ s(dist) + (1 | ffreq)", d, family="gamma"),
    "car": lambda d: sre.car(
        "log(zinc) ~ dist", d, sre.spatial_weights(d, "knn", k=4).symmetrized()
    ),
    "sar": lambda d: sre.sar(
        "log(zinc) ~ dist", d, sre.spatial_weights(d, style="U"), kind="error"
    ),
    "kriging": lambda d: sre.krige("log(zinc) ~ dist", d),
    "residuals": lambda d: sre.krige_residuals(
        sre.glm("zinc ~ dist", d, family="gamma"), model="spherical"
    ),
    "cokriging": lambda d: sre.cokrige(["log(zinc) ~ 1", "elev ~ 1"], d, model="spherical"),
    "idw": lambda d: sre.idw("zinc ~ 1", d, neighbors=8),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_every_predictor_is_estimated_again_in_each_fold(meuse, name):
    with quiet():
        fit = BUILDERS[name](meuse)
        result, kept = (
            sre.cross_validate(fit, folds=4, limit=45, refit=refit) for refit in (True, False)
        )
        held = result.table["fold"] == 2
        by_hand = BUILDERS[name](meuse[~held]).predict(meuse[held], limit=45, interval=0.9)
    columns = ["mean"] if name == "weighted lm" else ["mean", "sd", "lower", "upper", "p_exceed"]
    np.testing.assert_allclose(
        result.table.loc[held, columns],
        by_hand[columns],
        rtol=1e-6,
    )
    assert result.failed == kept.failed == 0
    assert kept.crps == pytest.approx(result.crps, rel=0.15)
    assert (kept.crps == result.crps) == (name == "weighted lm")


def test_leave_one_out_of_an_lm_is_the_press_statistic(meuse):
    weights = meuse.elev.to_numpy()
    fit, x = (
        sre.lm("zinc ~ dist", meuse, weights=weights),
        np.column_stack([np.ones(155), meuse.dist]),
    )
    leverage = weights * np.diag(x @ np.linalg.inv(x.T @ (weights[:, None] * x)) @ x.T)
    result = sre.cross_validate(fit, folds="loo", limit=500)
    errors, table = fit.resid / (1 - leverage), result.table
    assert (result.me, result.mse) == pytest.approx((errors.mean(), (errors**2).mean()))
    scales = (fit.deviance - weights * fit.resid * errors) / 152
    assert result.smse == pytest.approx((weights * fit.resid * errors / scales).mean())
    assert result.brier == pytest.approx(((table["p_exceed"] - (meuse.zinc > 500)) ** 2).mean())
    assert result.coverage == table["pit"].between(0.05, 0.95).mean()


@pytest.mark.parametrize("folds", ["loo", 5, "spatial"])
def test_the_closed_form_is_the_loop(meuse, folds, monkeypatch):
    data = pd.concat([meuse[::2], meuse[:3].assign(zinc=700)], ignore_index=True)
    fit = sre.krige_residuals(sre.gam("log(zinc) ~ s(dist)", data), model="exponential")
    quick = sre.cross_validate(fit, folds=folds, refit=False).table
    monkeypatch.setattr(type(unwrap(fit)), "left_out", lambda self, folds: None)
    pd.testing.assert_frame_equal(
        quick, sre.cross_validate(fit, folds=folds, refit=False).table, rtol=1e-6
    )


@pytest.mark.parametrize(
    "options",
    [{"folds": "loo"}, {"folds": 7}, {"folds": "spatial"}, {"folds": 3, "block_size": 500}],
)
def test_samples_at_one_place_share_a_fold_whatever_the_order(meuse, options):
    data = pd.concat([meuse[:60], meuse[:60]], ignore_index=True)
    first, second = (
        sre.cross_validate(sre.lm("zinc ~ dist", d), **options).table["fold"]
        for d in (data, data[::-1])
    )
    assert first[:60].tolist() == first[60:].tolist()
    assert first.tolist() == second[::-1].tolist()


def test_groups_and_blocks(meuse):
    fit = sre.lm("zinc ~ dist", meuse)
    for folds in ("ffreq", meuse.ffreq[::-1], list(meuse.ffreq)):
        assert (
            sre.cross_validate(fit, folds=folds).table["fold"] + 1
        ).tolist() == meuse.ffreq.tolist()
    blocks = meuse.groupby(sre.cross_validate(fit, folds="spatial", block_size=800).table["fold"])
    assert (blocks[["x", "y"]].agg(np.ptp) < 800).all(axis=None)
    assert set(sre.cross_validate(fit, folds="spatial").table["fold"].value_counts()) == {15, 16}


def test_rows_that_cannot_be_predicted_are_counted(meuse):
    with quiet():
        fit = sre.lm("log(zinc) ~ landuse", meuse)
    alone = meuse.index[meuse.landuse.map(meuse.landuse.value_counts()).astype(float) == 1]
    with pytest.warns(PredictionWarning, match=f"No prediction for {len(alone)} rows.*never saw"):
        result = sre.cross_validate(fit, folds="loo")
    assert result.failed == len(alone)
    assert result.table["mean"].notna().sum() == 154 - len(alone)
    assert np.isfinite(result.crps)


@pytest.mark.parametrize(
    ("family", "scale", "steps", "truth"),
    [
        ("gaussian", 0.49, (), stats.norm(3, 0.7)),
        ("gaussian", 0.49, (("log", 0),), stats.lognorm(0.7, scale=np.exp(3))),
        ("gamma", 0.5, (), stats.gamma(2, scale=1.5)),
        ("inverse_gaussian", 0.2, (), stats.invgauss(0.6, scale=5)),
        ("poisson", 1.0, (), stats.poisson(3)),
    ],
)
def test_crps_is_the_integral_that_defines_it(family, scale, steps, truth):
    known, zero = Family.named(family, "identity"), np.zeros(3)
    ours = Predictive(
        zero + 3, zero, zero, zero + scale, known.distribution, known.link, Transform(steps)
    )
    observed, grid = (
        truth.ppf([0.1, 0.6, 0.99]),
        np.linspace(truth.ppf(1e-9) - 1, truth.ppf(1 - 1e-7), 400_001),
    )
    expected = [integrate.trapezoid((truth.cdf(grid) - (grid >= y)) ** 2, grid) for y in observed]
    np.testing.assert_allclose(crps(ours, observed, link_scale=False), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("door", "formula", "options"),
    [
        ("lm", "log(zinc) ~ sqrt(dist)", {}),
        ("gamm", "zinc ~ s(dist) + (1 | ffreq)", {"family": "gamma"}),
    ],
)
def test_on_meuse_kriged_residuals_lower_the_crps(meuse, door, formula, options):
    fit = getattr(sre, door)(formula, meuse, **options)
    assert sre.cross_validate(sre.krige_residuals(fit)).crps < 0.95 * sre.cross_validate(fit).crps


def test_the_figure_and_the_printout(meuse):
    result = sre.cross_validate(sre.lm("log(zinc) ~ dist", meuse), limit=500)
    scatter, quantiles, exceedance = result.plot().axes
    np.testing.assert_allclose(
        scatter.collections[0].get_offsets(), result.table[["mean", "observed"]]
    )
    assert scatter.get_xlabel() == "Predicted zinc (mg/kg)"
    assert np.abs(np.subtract(*quantiles.lines[0].get_data())).max() < 0.12
    assert sum(int(text.get_text()) for text in exceedance.texts) == 155
    assert "Brier score at 500" in str(result)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"folds": 1}, OptionError),
        ({"folds": 500}, OptionError),
        ({"folds": "ffrq"}, OptionError),
        ({"folds": "spatial"}, DataError),
        ({"folds": "landuse"}, DataError),
        ({"interval": 90}, OptionError),
    ],
)
def test_arguments_are_checked(options, error):
    with pytest.raises(error):
        sre.cross_validate(sre.lm("zinc ~ dist", load("meuse")), **options)


@pytest.mark.parametrize("door", ["lm", "krige"])
def test_a_rare_level_costs_its_own_rows_only_with_parameters_kept(meuse, door):
    with quiet():
        fit = getattr(sre, door)("log(zinc) ~ landuse", meuse)
        assert sre.cross_validate(fit, refit=False).failed == sre.cross_validate(fit).failed < 10


def test_rows_without_a_mean_still_count_for_coverage(meuse):
    with pytest.warns(PredictionWarning, match="too heavy"):
        result = sre.cross_validate(sre.lm("boxcox(zinc, -0.5) ~ dist", meuse))
    assert result.failed == 0
    assert np.isnan(result.mse)
    assert 0.85 < result.coverage < 0.95


def test_the_pit_of_binary_outcomes_is_uniform():
    data = pd.DataFrame({"z": np.random.default_rng(0).integers(2, size=1000)})
    assert (
        stats.kstest(
            sre.cross_validate(sre.glm("z ~ 1", data, family="binomial")).table["pit"], "uniform"
        ).pvalue
        > 0.01
    )
