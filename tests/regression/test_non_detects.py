"""Censored fits against direct maximisation, and what is said about non-detects."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import DataError, DataWarning, FitWarning, OptionError
from spatialreg_env.families.family import Family
from spatialreg_env.regression.censoring import log_beyond
from tests.families.laws import scipy_family
from tests.support import draw, meuse_with_non_detects, quiet, synthetic_survey

SOIL = meuse_with_non_detects()
FAMILIES = ["gaussian", "gamma", "inverse_gaussian"]


def row_likelihoods(family, data, mean, dispersion):
    """The rows run along the last axis."""
    z, mean, dispersion = np.broadcast_arrays(data.z.to_numpy(), mean, dispersion)
    censored, values = data.z_censored.to_numpy(), np.empty(z.shape)
    for rows, is_limit in ((censored, True), (~censored, False)):
        law = scipy_family(family, mean[..., rows], dispersion[..., rows])
        values[..., rows] = (law.logcdf if is_limit else law.logpdf)(z[..., rows])
    return values


def survey(family, seed=0, **options):
    data = synthetic_survey(seed, family, **options)
    limit = np.resize(data.z.quantile([0.25, 0.5]), len(data))
    return data.assign(z=np.maximum(data.z, limit), z_censored=data.z < limit)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("link", ["log", "identity", "inverse"])
@pytest.mark.parametrize("side", [1, -1])
def test_the_censored_term_and_its_derivatives(family, link, side):
    chosen, mean = Family.named(family, link), np.array([0.2, 0.9, 1.5, 4.0, 9.0])
    eta, limit, dispersion = chosen.link(mean), np.ones(5), np.array([0.3, 0.02, 0.5, 0.1, 2])
    sides, law = np.full(5, side), scipy_family(family, mean, dispersion)
    terms = log_beyond(chosen, limit, sides, eta, dispersion)
    assert terms[0] == pytest.approx((law.logcdf if side > 0 else law.logsf)(1), abs=1e-10)
    above, below = (
        log_beyond(chosen, limit, sides, eta + gap, dispersion) for gap in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(terms[1:], (above - below)[:3] / 2e-6, rtol=1e-4, atol=1e-7)


def test_a_gamma_limit_far_below_the_mean_does_not_underflow():
    terms = log_beyond(
        Family.named("gamma"), np.ones(2), np.ones(2), np.array([3.0, 9.0]), np.full(2, 0.005)
    )
    law = scipy_family("gamma", np.exp(9), 0.005)
    rest = integrate.quad(lambda y: np.exp(law.logpdf(y) - law.logpdf(1)), 0.5, 1)[0]
    assert terms[0, 1] == pytest.approx(law.logpdf(1) + np.log(rest))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("link", "weights"), [("log", None), ("identity", None), ("log", "w")])
def test_a_glm_matches_direct_maximisation(family, link, weights):
    data = survey(family)
    fit = sre.glm("z ~ a + b", data, family=family, link=link, weights=weights)

    def loss(p):
        eta = (p[0] + p[1] * data.a + p[2] * data.b).to_numpy()
        dispersion = np.exp(p[3]) / (data.w.to_numpy() if weights else 1)
        return -row_likelihoods(
            family, data, np.exp(eta) if link == "log" else eta, dispersion
        ).sum()

    ours = np.append(fit.params, np.log(fit.scale))
    best = optimize.minimize(loss, ours * 1.05, method="BFGS", jac="3-point")
    assert ours == pytest.approx(best.x, abs=1e-4)
    assert fit.llf == pytest.approx(-best.fun, abs=1e-6)
    assert fit.aic == pytest.approx(2 * best.fun + 8)
    errors = np.sqrt(np.linalg.inv(approx_hess(best.x, loss)).diagonal()[:3])
    assert fit.bse.to_numpy() == pytest.approx(errors, rel=0.003)


def wells(family, spread, noise):
    """Synthetic duplicates from 40 wells, most of which are either clean or not."""
    random = np.random.default_rng(0)
    g = np.repeat(np.arange(40), 2)
    b = random.normal(size=40)[g]
    eta = 0.5 * b + random.normal(0, spread, 40)[g]
    z = draw(random, family, eta if family == "gaussian" else np.exp(eta), noise)
    return pd.DataFrame(
        {"g": g, "b": b, "z": np.maximum(z, np.median(z)), "z_censored": z < np.median(z)}
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("spread", "noise"), [(0.5, 0.2), (1.2, 0.03)])
def test_a_glmm_is_close_to_exact_integration(family, spread, noise):
    data, z = wells(family, spread, noise), np.linspace(-6, 6, 801)[:, None]
    fit = sre.glmm("z ~ b + (1 | g)", data, family=family, method="ml")

    def loss(p):
        eta = p[0] + p[1] * data.b.to_numpy() + np.exp(p[2] / 2) * z
        rows = row_likelihoods(
            family, data, eta if family == "gaussian" else np.exp(eta), np.exp(p[3])
        )
        by_well = rows[:, ::2] + rows[:, 1::2] + stats.norm.logpdf(z)
        return -special.logsumexp(by_well, b=0.015, axis=0).sum()

    ours = np.append(fit.params, np.log(fit.variance_components))
    best = optimize.minimize(loss, ours, method="BFGS", options={"gtol": 1e-3})
    errors = np.sqrt(np.linalg.inv(approx_hess(best.x, loss)).diagonal())
    assert (np.abs(ours - best.x) < 0.25 * errors).all(), (ours - best.x) / errors
    assert fit.bse.to_numpy() == pytest.approx(errors[:2], rel=0.1)
    # EP counts the same bound twice where a well's duplicates are both non-detects.
    clean = data.groupby("g").z_censored.all().sum()
    assert -0.1 * clean - 0.1 < fit.llf + best.fun < 0.1


def test_a_bounded_link_warns_where_laplace_fails():
    with pytest.warns(FitWarning, match="Use link='log'"):
        sre.glmm("z ~ 1 + (1 | g)", wells("gamma", 0.8, 0.01), family="gamma", link="inverse")
    assert sre.glmm("z ~ b + (1 | g)", survey("gamma"), family="gamma", link="identity").converged


def test_an_exceedance_is_known_unless_a_limit_is_above_it():
    assert sre.glm("I(cadmium > 0.4) ~ 1", SOIL, family="binomial").fittedvalues[
        0
    ] == pytest.approx((SOIL.cadmium > 0.4).mean())
    with pytest.raises(DataError, match="unknown for 21 non-detects"):
        sre.glm("I(cadmium > 0.3) ~ 1", SOIL, family="binomial")
    with pytest.raises(DataError, match="Use > or"):
        sre.glm("I(cadmium >= 0.4) ~ 1", SOIL, family="binomial")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("terms", ["s(a) + b", "s(a) + b + (1 | g)", "a + (b | g)"])
def test_limits_far_above_a_row_make_it_say_nothing(family, terms):
    data = synthetic_survey(1, family).assign(z_censored=False)
    blind = data[:20].assign(z=1e4, z_censored=True)
    options = {"family": family, "link": "log", "method": "reml"}
    # Mixed models with a non-detect report posterior means, so their reference needs one too.
    plain = sre.gamm(f"z ~ {terms}", pd.concat([data, blind[: int("|" in terms)]]), **options)
    fit = sre.gamm(f"z ~ {terms}", pd.concat([data, blind]), **options)
    assert fit.converged
    assert fit.fittedvalues[:150].to_numpy() == pytest.approx(plain.fittedvalues[:150], rel=2e-3)


def test_a_smooth_is_followed_below_the_limit():
    random = np.random.default_rng(0)
    a = random.uniform(size=600)
    z = np.sin(6 * a) + random.normal(0, 0.5, 600)
    data = pd.DataFrame({"a": a, "z": np.maximum(z, -0.3), "z_censored": z < -0.3})
    fit = sre.gam("z ~ s(a)", data)
    assert np.abs(fit.fittedvalues - np.sin(6 * a)).mean() < 0.06
    assert fit.scale == pytest.approx(0.25, rel=0.15)
    assert fit.check().ok, str(fit.check())


@pytest.mark.parametrize("family", FAMILIES)
def test_residuals_are_expected_values_below_the_limit(family):
    data = survey(family)
    fit = sre.glm("z ~ a + b", data, family=family)
    row = data.z_censored.idxmax()
    mean, limit = fit.fittedvalues[row], data.z[row]
    law = scipy_family(family, mean, fit.scale)
    assert fit.resid[row] == pytest.approx(law.expect(ub=limit, conditional=True) - mean, rel=1e-5)
    draws = [fit.residuals("quantile", seed=seed)[row] for seed in range(200)]
    assert stats.kstest(special.ndtr(draws) / law.cdf(limit), "uniform").pvalue > 0.01
    signed_root = unwrap(fit).spec.family.deviance_residuals
    expected = law.expect(lambda y: signed_root(y, mean, 1), ub=limit, conditional=True)
    assert fit.residuals("deviance")[row] == pytest.approx(expected, abs=0.03 * np.sqrt(fit.scale))


def test_moran_does_not_take_the_limits_for_a_pattern():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.uniform(size=(300, 2)), columns=["x", "y"])
    z, limit = random.normal(size=300), np.where(data.x < 0.5, 1, -2)
    data = data.assign(z=np.maximum(z, limit), z_censored=z < limit)
    w = sre.spatial_weights(data, coords=("x", "y"))
    assert sre.moran(data.z, w).statistic > 0.2
    assert abs(sre.moran(sre.lm("z ~ 1", data), w).statistic) < 0.06


def test_box_cox_allows_for_non_detects():
    z = np.random.default_rng(0).lognormal(size=2000)
    data = pd.DataFrame({"z": np.maximum(z, 0.8), "z_censored": z < 0.8})
    assert unwrap(sre.lm("boxcox(z) ~ 1", data)).sample.response.box_cox == pytest.approx(
        0, abs=0.1
    )


@pytest.mark.parametrize("unit", [1e-6, 1e5])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings("ignore:The mean is negative")
def test_units_and_order_do_not_matter(family, unit):
    data = survey(family)
    other = data.assign(z=data.z * unit).sample(frac=1, random_state=0)
    first, second = (sre.gamm("z ~ s(a) + (1 | g)", d, family=family) for d in (data, other))
    chance = second.predict(data, limit=4 * unit)["p_exceed"]
    assert chance.to_numpy() == pytest.approx(first.predict(limit=4)["p_exceed"], abs=1e-4)


def test_aic_is_of_the_measured_values():
    fits = {
        "log": sre.lm("log(cadmium) ~ dist", SOIL),
        "log10": sre.lm("log10(cadmium) ~ dist", SOIL),
    }
    detected = SOIL.cadmium[~SOIL.cadmium_censored]
    with pytest.warns(DataWarning, match="cannot treat"):
        fits["sar"] = sre.sar("log(cadmium) ~ dist", SOIL, sre.spatial_weights(SOIL))
    aic = sre.compare(fits, folds=3)["aic"]
    assert aic[:2].tolist() == pytest.approx([fits["log"].aic + 2 * np.log(detected).sum()] * 2)
    assert np.isnan(aic["sar"])


def test_the_summary_counts_them():
    fit = sre.lm("log(cadmium) ~ dist", SOIL)
    assert "155 rows, 21 non-detects" in str(fit)
    assert "a limit of 0.4" in str(fit.check())


@pytest.mark.parametrize(
    "write",
    [
        lambda flag: flag.astype(int),
        lambda flag: flag.astype("boolean").mask(~flag),
        lambda flag: flag.map({True: "TRUE", False: " false"}),
        lambda flag: flag.astype(float).astype("category"),
    ],
)
def test_flags_as_people_write_them(write):
    data = SOIL.assign(cadmium_censored=write(SOIL.cadmium_censored))
    assert sre.lm("log(cadmium) ~ 1", data).llf == sre.lm("log(cadmium) ~ 1", SOIL).llf


def test_flags_follow_their_rows():
    with pytest.warns(DataWarning, match="2 of 155 rows"):
        fit = sre.lm("log(cadmium) ~ om", SOIL)
    assert fit.llf == pytest.approx(sre.lm("log(cadmium) ~ om", SOIL.dropna(subset="om")).llf)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cadmium_censored": True}, "Every value of cadmium is a non-detect"),
        ({"cadmium_censored": "<"}, "Write True"),
        ({"cadmium": SOIL.cadmium.mask(SOIL.cadmium_censored)}, "Put their detection limits"),
        ({"cadmium_censored": SOIL.index > 1}, "2 detected values cannot give"),
    ],
)
def test_refusals(change, message):
    with quiet(), pytest.raises(DataError, match=message):
        sre.glm("cadmium ~ dist", SOIL.assign(**change), family="gamma")


def test_over_four_fifths_is_warned_of():
    data = SOIL.assign(cadmium=SOIL.cadmium.clip(lower=8), cadmium_censored=SOIL.cadmium < 8)
    with pytest.warns(DataWarning, match="% of cadmium are non-detects"):
        assert not sre.lm("log(cadmium) ~ dist", data).check().ok


def test_a_level_with_nothing_detected():
    data = SOIL.assign(clean=SOIL.cadmium_censored & (SOIL.dist > 0.3))
    with pytest.warns(FitWarning, match="rests on non-detects alone"):
        sre.lm("log(cadmium) ~ clean", data)
    with pytest.raises(DataError, match="rests on non-detects alone"):
        sre.lm("log(cadmium) ~ clean + field()", data)


@pytest.mark.parametrize(
    ("formula", "limit", "options"),
    [
        ("log(cadmium) ~ dist + field()", 9, {}),
        ("cadmium ~ dist + field()", 0.4, {"link": "log"}),
        ("cadmium ~ dist + field()", 0.4, {"family": "inverse_gaussian"}),
    ],
)
def test_hard_fits_converge(formula, limit, options):
    data = SOIL.assign(cadmium=SOIL.cadmium.clip(lower=limit))
    data["cadmium_censored"] |= SOIL.cadmium < limit
    with quiet():
        fit = sre.glmm(formula, data, **options)
    assert fit.converged
    assert fit.conf_int().loc["dist", "upper"] < 0


@pytest.mark.parametrize(("asked", "used"), [("gcv", "reml"), ("pql", "ml")])
def test_methods_without_a_likelihood_give_way(asked, used):
    with pytest.warns(FitWarning, match=f"{used.upper()} was used"):
        fit = sre.gam("cadmium ~ s(dist)", SOIL, family="gamma", method=asked)
    assert fit.llf == sre.gam("cadmium ~ s(dist)", SOIL, family="gamma", method=used).llf


@pytest.mark.parametrize(
    "call",
    [
        lambda: sre.krige("log(cadmium) ~ 1", SOIL, model="exponential"),
        lambda: sre.idw("cadmium ~ 1", SOIL),
        lambda: sre.variogram("cadmium ~ 1", SOIL),
        lambda: sre.lm("zinc ~ cadmium", SOIL),
        lambda: sre.lm("I(cadmium / zinc) ~ 1", SOIL),
        lambda: sre.krige_residuals(sre.lm("log(cadmium) ~ 1", SOIL), model="exponential"),
    ],
)
def test_methods_that_cannot_censor_say_what_they_did(call):
    with pytest.warns(DataWarning, match="limits as measured values|expected residual"):
        call()


def test_lagrange_tests_are_refused():
    with pytest.raises(OptionError, match="non-detects"):
        sre.lagrange_tests(sre.lm("cadmium ~ 1", SOIL), sre.spatial_weights(SOIL))


def test_figures_mark_non_detects():
    fit = sre.lm("log(cadmium) ~ dist", SOIL)
    risk = sre.predict_map(fit, sre.datasets.meuse_grid().query("dist < 0.88"), limit=0.3)
    marks = {c.get_label(): len(c.get_offsets()) for c in sre.plot.map(risk).axes[0].collections}
    assert (marks["Non-detect"], marks["Sample > 0.3 mg/kg"]) == (21, 134)
    assert len(fit.plot("residuals").axes[2].collections[0].get_offsets()) == 21


def test_a_contaminant_study_censors_too():
    with quiet():
        study = sre.contaminant_study(
            SOIL, "cadmium", group="ffreq", shift=0, link="log", cells=100
        )
    row = study.exploration.loc["cadmium"]
    assert (row["non_detects"], row["mean"]) == (21, sre.describe(SOIL, "cadmium")["mean"].item())
    assert study.models["converged"].all()
    assert all("21 non-detects" in str(fit) for fit in study.fits.values())
