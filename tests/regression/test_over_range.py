"""Values over the method's range: against R, and as the mirror image of non-detects."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import DataError, DataWarning, PredictionWarning
from spatialreg_env.families.family import Family
from spatialreg_env.mapping.maps import trusted_map
from spatialreg_env.prediction.points import Request
from spatialreg_env.regression.censoring import log_beyond
from spatialreg_env.regression.tilted import tilted_moments
from tests.families.laws import scipy_family
from tests.support import synthetic_survey

TRUE = sre.datasets.meuse()
SOIL = TRUE.assign(zinc=TRUE.zinc.clip(upper=700), zinc_over_range=TRUE.zinc > 700)


def test_both_sides_are_as_in_survreg():
    # survival 3.5.3: survreg(Surv(low, high, type = "interval2") ~ sqrt(dist), dist = "gaussian")
    flags = {"zinc_censored": TRUE.zinc < 150, "zinc_over_range": TRUE.zinc > 1000}
    fit = sre.lm("log(zinc) ~ sqrt(dist)", TRUE.assign(zinc=TRUE.zinc.clip(150, 1000), **flags))
    assert fit.params.tolist() == pytest.approx([7.0883513799, -2.79812260607], rel=1e-5)
    below, above = (flag.sum() for flag in flags.values())
    assert f"{below} non-detects and {above} over-range values" in str(fit)


@pytest.mark.parametrize("terms", ["a", "s(a, k=5)", "a + (1 | g)", "a + field()"])
def test_the_fit_mirrors_that_of_non_detects(terms):
    data = synthetic_survey(0, "gaussian", n=50, groups=5)
    top = data.z.quantile(0.7)
    high = data.assign(z=data.z.clip(upper=top), z_over_range=data.z > top)
    low = data.assign(z=-high.z, z_censored=high.z_over_range)
    above, below = (sre.gamm(f"z ~ {terms}", rows, coords=("x", "y")) for rows in (high, low))
    assert above.llf == pytest.approx(below.llf, abs=1e-5)
    np.testing.assert_allclose(above.bse, below.bse, rtol=1e-3)
    for kind in ("response", "deviance", "quantile"):
        np.testing.assert_allclose(above.residuals(kind), -below.residuals(kind), atol=1e-4)


@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian"])
def test_a_skewed_glm_matches_direct_maximisation(family):
    fit = sre.glm("zinc ~ dist", SOIL, family=family)

    def loss(p):
        law = scipy_family(family, np.exp(p[0] + p[1] * SOIL.dist), np.exp(p[2]))
        return -np.where(SOIL.zinc_over_range, law.logsf(SOIL.zinc), law.logpdf(SOIL.zinc)).sum()

    ours = np.append(fit.params, np.log(fit.scale))
    best = optimize.minimize(loss, ours * 1.01, method="BFGS", jac="3-point")
    assert ours == pytest.approx(best.x, abs=1e-4)
    assert fit.llf == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian"])
def test_tilted_moments_above_a_limit(family):
    tilted = tilted_moments(Family.named(family), *np.array([[3.0], [-1], [0.3], [0.2], [0.8]]))
    eta = np.linspace(-8, 8, 2001)
    density = stats.norm.pdf(eta, 0.2, 0.8**0.5) * scipy_family(family, np.exp(eta), 0.3).sf(3)
    assert tilted.log_mass[0] == pytest.approx(np.log(integrate.trapezoid(density, eta)), abs=1e-5)
    assert tilted.mean[0] == pytest.approx(np.average(eta, weights=density), abs=1e-5)


def test_a_gamma_limit_far_above_the_mean_does_not_underflow():
    terms = log_beyond(Family.named("gamma"), *np.array([[9.0], [-1], [0], [0.005]]))
    law = scipy_family("gamma", 1, 0.005)
    rest = integrate.quad(lambda y: np.exp(law.logpdf(y) - law.logpdf(9)), 9, 10)[0]
    assert terms[0, 0] == pytest.approx(law.logpdf(9) + np.log(rest))


@pytest.mark.filterwarnings("ignore:The mean is far above", "ignore:Extrapolating")
@pytest.mark.parametrize("neighbors", [None, 10])
def test_bayesian_kriging_reaches_above_the_range(neighbors):
    fit = sre.bayes_krige("zinc ~ sqrt(dist)", SOIL[::2], neighbors=neighbors)
    unseen = TRUE[1::2]
    chance = fit.predict(unseen, limit=900)["p_exceed"]
    standard_error = np.sqrt((chance * (1 - chance)).sum())
    assert abs(chance.sum() - (unseen.zinc > 900).sum()) < 2 * standard_error
    assert "are over-range values" in str(fit)


def test_cross_validation_mirrors_that_of_non_detects():
    mirrored = TRUE.assign(zinc=-SOIL.zinc, zinc_censored=SOIL.zinc_over_range)
    above, below = (
        sre.cross_validate(sre.lm("zinc ~ dist", rows), folds=2, limit=limit)
        for rows, limit in ((SOIL, 500.5), (mirrored, -500.5))
    )
    for score in ("mse", "smse", "crps", "coverage", "brier"):
        assert getattr(above, score) == pytest.approx(getattr(below, score), rel=1e-5)
    np.testing.assert_allclose(above.table["pit"], 1 - below.table["pit"], atol=1e-6)
    assert "lowered to the top of the range, 700" in str(above)


def test_only_limits_within_the_range_have_a_brier_score():
    fit = sre.lm("log(zinc) ~ dist", SOIL)
    at_top, beyond = (sre.cross_validate(fit, folds=2, limit=limit) for limit in (700, 800))
    assert at_top.table["exceeds"].sum() == SOIL.zinc_over_range.sum()
    assert np.isnan(beyond.brier)


def test_methods_that_cannot_censor_warn():
    with pytest.warns(DataWarning, match="zinc_over_range marks .* understates high"):
        sre.idw("zinc ~ 1", SOIL)
    with pytest.warns(DataWarning, match="Only a response can be"):
        sre.lm("lead ~ zinc", SOIL)


@pytest.mark.parametrize(
    ("formula", "columns", "message"),
    [
        ("zinc", {"zinc_censored": SOIL.index < 2}, "both true in rows 0"),
        ("zinc", {"zinc_over_range": True}, "only over-range values"),
        ("I(zinc > 800)", {}, "over-range values.*too low"),
        ("I(zinc > 700)", {}, "Use >="),
    ],
)
def test_what_cannot_be_known(formula, columns, message):
    family = "gaussian" if formula == "zinc" else "binomial"
    with pytest.raises(DataError, match=message):
        sre.glm(f"{formula} ~ dist", SOIL.assign(**columns), family=family)


def test_a_file_is_read_as_censored_without_a_warning(tmp_path):
    cells = {"x": [1, 3, 5], "y": [2, 4, 6], "Zn": [">100", "<5", "7"]}
    pd.DataFrame(cells).to_csv(tmp_path / "lab.csv", index=False)
    samples = sre.read_samples(tmp_path / "lab.csv", over_range="censored", crs=28992)
    assert samples["Zn"].tolist() == [100, 5, 7]
    assert samples["Zn_over_range"].tolist() == [True, False, False]


def test_notes_and_descriptions_name_the_side():
    assert "36 over-range values (23 %), with a limit of 700" in str(sre.lm("zinc ~ dist", SOIL))
    with pytest.warns(DataWarning, match="over-range values, taken here at the top"):
        sre.describe(SOIL, "zinc")


def test_box_cox_allows_for_them():
    z = np.random.default_rng(0).lognormal(size=1000)
    data = pd.DataFrame({"z": np.minimum(z, 2), "z_over_range": z > 2})
    power = unwrap(sre.lm("boxcox(z) ~ 1", data)).sample.response.box_cox
    assert power == pytest.approx(0, abs=0.15)


def test_cross_validation_does_not_call_a_right_model_too_sure():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"a": random.uniform(size=300), "g": np.resize(list("abcd"), 300)})
    true = np.exp(data.a + random.normal(0, 1.2, 300))
    top = true.quantile(0.85)
    fit = sre.lm("log(z) ~ a + g", data.assign(z=true.clip(upper=top), z_over_range=true > top))
    assert sre.cross_validate(fit, folds=5).smse == pytest.approx(1, abs=0.15)


def test_ground_far_over_the_range_stays_on_the_map():
    low_range = TRUE.assign(zinc=TRUE.zinc.clip(upper=300), zinc_over_range=TRUE.zinc > 300)
    model, grid = unwrap(sre.lm("log(zinc) ~ sqrt(dist)", low_range)), sre.datasets.meuse_grid()
    grid = grid[grid.dist < 0.5]
    with pytest.warns(PredictionWarning, match="far above the method's range"):
        risk = trusted_map(model, grid, Request(250, None, False), np.zeros(len(grid), dtype=bool))
    assert int(risk["p_exceed"].count()) == len(grid)


@pytest.mark.parametrize(
    ("limit", "label"), [(700, "Sample > 700 mg/kg"), (900, "Above the method's range")]
)
def test_a_map_never_marks_them_as_under_a_limit(limit, label):
    grid = sre.datasets.meuse_grid().query("dist < 0.5")
    risk = sre.predict_map(sre.lm("log(zinc) ~ sqrt(dist)", SOIL), grid, limit=limit)
    marks = {part.get_label(): part for part in sre.plot.map(risk, "p_exceed").axes[0].collections}
    assert len(marks[label].get_offsets()) == SOIL.zinc_over_range.sum()
