"""anova() beside R 4.2.2, with lme4 1.1.31, mgcv 1.8.41, survival 3.5 and nlme."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialreg_env as sre
from benchmarks.inference import SETTINGS, rates, survey
from spatialreg_env.errors import DataError, FitWarning, FormulaError, OptionError
from tests.support import load, meuse_with_non_detects, quiet, synthetic_survey


@pytest.fixture
def soil(meuse):
    return meuse.assign(f=meuse.ffreq.astype(str))


def agrees(table, expected, rtol=1e-5):
    found = table[["df", "statistic", "pvalue"]].dropna()
    np.testing.assert_allclose(found, expected, rtol=rtol)


def test_terms_of_a_linear_model_respect_marginality(soil):
    # drop1(lm(log(zinc) ~ elev + dist * f), test = "F"); anova() with each main effect last.
    table = sre.anova(sre.lm("log(zinc) ~ elev + dist * f", soil))
    assert list(table.index) == ["elev", "dist", "f", "dist:f"]
    expected = [
        [1, 22.7984137, 4.28361328e-06],
        [1, 93.7386950, 1.77452003e-17],
        [2, 4.98493675, 8.03287359e-03],
        [2, 5.21875081, 6.45469933e-03],
    ]
    agrees(table, expected)


def test_terms_of_a_glm_are_those_of_drop1(soil):
    # drop1(glm(zinc ~ dist + f, Gamma("log")), test = "F")
    table = sre.anova(sre.glm("zinc ~ dist + f", soil, family="gamma"))
    agrees(table, [[1, 139.00614, 3.7102593e-23], [2, 16.5335315, 3.21414354e-07]])


def test_terms_with_non_detects_are_those_of_survreg():
    # drop1(survreg(Surv(y, detected, type = "left") ~ dist + f, dist = "gaussian"), test = "Chisq")
    table = sre.anova(sre.lm("log(cadmium) ~ dist + C(ffreq)", meuse_with_non_detects()))
    agrees(table, [[1, 85.9009668, 1.8917627e-20], [2, 102.828986, 4.68780433e-23]])


def test_terms_of_a_mixed_model_are_tested_by_ml():
    # drop1(lmer(log(Cd) ~ Landuse + Ni + (1 | Rock), jura), test = "Chisq")
    table = sre.anova(sre.glmm("log(Cd) ~ Landuse + Ni + (1 | Rock)", load("jura")))
    agrees(table, [[3, 41.0059692, 6.52016798e-09], [1, 128.946456, 6.96727709e-30]])
    assert set(table["test"]) == {"likelihood ratio by ML"}


def test_a_gam_agrees_with_mgcv(soil):
    # anova(large) and anova(small, large, test = "F"), both by REML.
    small = sre.gam("log(zinc) ~ s(dist) + f", soil)
    large = sre.gam("log(zinc) ~ s(dist) + s(elev) + f", soil)
    table = sre.anova(large)
    agrees(table[:1], [[2, 4.89040345, 0.00879161485]])
    np.testing.assert_allclose(table["df"][1:], [5.34718, 1.47806], rtol=1e-3)
    assert table.loc["s(elev)", "pvalue"] == pytest.approx(4.2415e-07, rel=0.1)
    agrees(sre.anova(small, large), [[2.78257, 13.38056, 2.13357e-07]], rtol=0.05)


@pytest.mark.parametrize(
    "terms", ["b * C(h) * x", "C(h) / b", "C(h):C(w) + b", "poly(b, 2) * C(w)"]
)
def test_wald_tests_of_a_straight_smooth_are_those_of_least_squares(terms):
    data = synthetic_survey(0)
    # The response leaves no curve in `a`, so the smooth is a line and the model a linear one.
    curved = sre.lm(f"z ~ {terms} + poly(a, 8)", data)
    data["z"] = curved.resid + data.a + 0.2 * data.b
    wald = sre.anova(sre.gam(f"z ~ {terms} + s(a, k=4)", data)).drop("s(a)")
    exact = sre.anova(sre.lm(f"z ~ {terms} + a", data)).drop("a")
    columns = ["df", "statistic"]
    pd.testing.assert_frame_equal(wald[columns], exact[columns], rtol=1e-3, atol=1e-4)


def test_the_only_term_without_an_intercept(soil):
    fit = sre.lm("log(zinc) ~ 0 + elev", soil)
    assert sre.anova(fit)["pvalue"].item() == pytest.approx(fit.pvalues.item())


def test_models_are_sorted_and_share_the_largest_ones_scale(soil):
    # anova(lm(log(zinc) ~ 1), lm(log(zinc) ~ dist), lm(log(zinc) ~ poly(dist, 3)))
    fits = [sre.lm(f"log(zinc) ~ {terms}", soil) for terms in ("poly(dist, 3)", "1", "dist")]
    table = sre.anova(*fits)
    agrees(table, [[1, 245.106645, 1.95962612e-33], [2, 26.0941386, 1.84676484e-10]])
    assert table.index[0] == "LM: log(zinc) ~ 1"


def test_reml_is_kept_for_the_same_fixed_effects_and_only_variances_halve_p():
    # anova(intercept, uncorrelated, correlated, refit = FALSE)
    terms = "(1 | Subject)", "(Days || Subject)", "(Days | Subject)"
    fits = [sre.glmm(f"Reaction ~ Days + {term}", load("sleepstudy")) for term in terms]
    expected = [[1, 42.7957918, 6.0762731e-11 / 2], [1, 0.04102162, 0.839496193]]
    agrees(sre.anova(*fits), expected, rtol=1e-4)
    both = 42.7957918 + 0.04102162
    mixture = stats.chi2.sf(both, [1, 2]).mean()
    agrees(sre.anova(fits[0], fits[2]), [[2, both, mixture]], rtol=1e-4)


def test_other_fixed_effects_are_refitted_by_ml():
    # anova(lmer(Reaction ~ (Days | Subject)), lmer(Reaction ~ Days + (Days | Subject)))
    data = load("sleepstudy")
    fits = [sre.glmm(f"Reaction ~ {fixed} + (Days | Subject)", data) for fixed in ("1", "Days")]
    with pytest.warns(FitWarning, match="Refitted .* by ML"):
        agrees(sre.anova(*fits), [[1, 23.5365375, 1.22563996e-06]])


@pytest.mark.parametrize(
    ("small", "large", "family", "df", "statistic"),
    [
        # anova() of glmmTMB(…, Gamma("log")) without and with (1 | f).
        ("zinc ~ dist", "zinc ~ dist + (1 | f)", "gamma", 1, 21.6619789),
        # logLik() of gls(…, method = "ML") without and with corExp(nugget = TRUE).
        ("log(zinc) ~ sqrt(dist)", "log(zinc) ~ sqrt(dist) + field()", "gaussian", 2, 30.1671096),
        # The scores of gam(… + s(f, bs = "re"), method = "ML").
        (
            "log(zinc) ~ s(dist) + (1 | f)",
            "log(zinc) ~ s(dist) + elev + (1 | f)",
            "gaussian",
            1,
            35.5859861,
        ),
    ],
)
def test_marginal_likelihood_ratios(soil, small, large, family, df, statistic):
    fits = [sre.gamm(formula, soil, family=family) for formula in (small, large)]
    with quiet():
        last = sre.anova(*fits).iloc[-1]
    assert (last["df"], last["statistic"]) == pytest.approx((df, statistic), rel=1e-5)


def test_a_variance_estimated_at_zero_has_a_p_value_of_one():
    data = pd.DataFrame({"g": np.arange(60) // 10, "z": np.tile(np.arange(1.0, 11), 6)})
    fits = sre.lm("z ~ 1", data), sre.glmm("z ~ (1 | g)", data, method="ml")
    assert sre.anova(*fits)["pvalue"].iloc[-1] == 1


def test_few_groups_get_the_exact_p_value_in_a_warning():
    data = survey(np.random.default_rng(4), groups=5, group_sd=0.5)
    data["z"] += 0.5 * data.u
    means = data.groupby("g").mean()
    exact = stats.linregress(means.u, means.z).pvalue
    with pytest.warns(FitWarning, match=f"only 5 levels of g.*about {exact:.3f}"):
        sre.anova(sre.glmm("z ~ u + (1 | g)", data))


def test_overdispersed_counts_are_warned_of(soil):
    with pytest.warns(FitWarning, match="p-values are too small"):
        sre.anova(sre.glm("copper ~ dist", soil, family="poisson"))


def test_sar_models_are_compared_by_likelihood_ratio(soil):
    w = sre.spatial_weights(soil, "delaunay")
    lag = sre.sar("log(zinc) ~ dist", soil, w, kind="lag")
    larger = sre.sar("log(zinc) ~ dist + f", soil, w, kind="lag")
    table = sre.anova(larger, sre.lm("log(zinc) ~ dist", soil), lag)
    assert table["df"][1:].tolist() == [1, 2]
    expected = [lag.lr_test.statistic, 2 * (larger.llf - lag.llf)]
    np.testing.assert_allclose(table["statistic"][1:], expected)
    with pytest.raises(FormulaError, match="lacks the SAR error process"):
        sre.anova(sre.sar("log(zinc) ~ dist", soil, w, kind="error"), larger)
    with pytest.raises(FormulaError, match="spatial weights"):
        sre.anova(
            sre.sar(lag.formula, soil, sre.spatial_weights(soil, "knn", k=4), kind="lag"), larger
        )
    with pytest.raises(OptionError, match="no table of terms"):
        sre.anova(lag)


@pytest.mark.parametrize(
    ("first", "second", "options", "error", "cause"),
    [
        ("zinc ~ dist", "zinc ~ elev + f", {}, FormulaError, "lacks dist"),
        ("zinc ~ dist", "zinc ~ I(2 * dist)", {}, FormulaError, "same model"),
        ("zinc ~ dist", "zinc ~ dist + om", {}, DataError, "different rows .155 and 153"),
        ("zinc ~ dist", "log(zinc) ~ dist + f", {}, DataError, "different responses"),
        ("zinc ~ dist", "zinc ~ dist + f", {"shift": 1}, DataError, "different responses"),
        ("boxcox(zinc) ~ 1", "boxcox(zinc) ~ dist + f", {}, FormulaError, "a power for each"),
        ("zinc ~ dist", "zinc ~ dist + f", {"weights": "elev"}, DataError, "different weights"),
        ("zinc ~ dist", "zinc ~ dist + f", {"family": "gamma"}, FormulaError, "families"),
        ("zinc ~ offset(elev)", "zinc ~ dist", {}, FormulaError, "its offset"),
        ("zinc ~ s(dist)", "zinc ~ dist + s(x, y)", {}, FormulaError, r"lacks s\(dist\)"),
        ("zinc ~ (1 | f)", "zinc ~ dist + (1 | soil)", {}, FormulaError, r"lacks \(1 \| f\)"),
        ("zinc ~ f", "zinc ~ (1 | f)", {}, FormulaError, "not nested"),
        ("zinc ~ field()", "zinc ~ dist + field('matern')", {}, FormulaError, "same model and"),
    ],
)
def test_refusals_name_their_cause(soil, first, second, options, error, cause):
    with quiet():
        fits = sre.gamm(first, soil), sre.gamm(second, soil, **options)
    with pytest.raises(error, match=cause):
        sre.anova(*fits)


def test_nesting_is_judged_by_values_and_not_by_names(soil):
    small = sre.lm("zinc ~ dist", soil)
    with pytest.raises(FormulaError, match="lacks dist"):
        sre.anova(small, sre.lm("zinc ~ dist + f", soil.assign(dist=soil.elev)))
    with pytest.raises(DataError, match="different orders"):
        sre.anova(small, sre.lm("zinc ~ dist + f", soil[::-1]))
    with pytest.raises(OptionError, match="given a list"):
        sre.anova([small, small])


def test_a_smooth_that_is_a_line_raises_few_false_alarms():
    assert rates(SETTINGS["models: line or smooth"], 30)["alarm"] <= 0.15
