"""Bad input gets an error that names the cause, or a warning that counts the rows."""

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    FitWarning,
    FormulaError,
    OptionError,
    TooLargeError,
)
from tests.support import load, synthetic_survey


def test_one_mask_covers_response_covariate_group_weight_and_place():
    data = (
        load("meuse")
        .set_axis([f"s{i}" for i in range(155)])
        .astype({"ffreq": float, "x": float, "zinc": float})
    )
    for row, column in enumerate(["zinc", "dist", "ffreq", "x", "elev"]):
        data.loc[f"s{row}", column] = np.nan
    options = {"family": "gamma", "weights": "elev", "coords": ("x", "y")}
    with pytest.warns(DataWarning, match=r"Left out 5 of 155 rows.*coordinates: 1.*s0, s1"):
        fit = sre.gamm("zinc ~ s(dist) + (1 | ffreq)", data, **options)
    clean = sre.gamm("zinc ~ s(dist) + (1 | ffreq)", data[5:], **options)
    assert fit.nobs == 150
    assert "5 left out" in str(fit)
    pd.testing.assert_series_equal(fit.resid, clean.resid.reindex(data.index))


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("zinc", "gamma"),
        ("zinc", "inverse_gaussian"),
        ("log(zinc)", "gaussian"),
        ("boxcox(zinc)", "gaussian"),
    ],
)
def test_zeros_are_counted_and_the_ways_out_named(meuse, formula, family):
    meuse.loc[[3, 8], "zinc"] = [0, -1]
    with pytest.raises(
        DataError, match=r"zinc has 2 values <= 0 \(rows 3, 8\).*non-detects.*shift="
    ):
        sre.glm(f"{formula} ~ dist", meuse, family=family)
    assert sre.glm(f"{formula} ~ dist", meuse, family=family, shift=30).converged


@pytest.mark.parametrize("formula", ["Cd ~ dist", "zinc ~ Cd", "zinc ~ log(Cd)", "zinc ~ s(Cd)"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_among_numbers_is_never_a_factor(meuse, formula, dtype):
    meuse["Cd"] = meuse.cadmium.astype(str).replace("0.2", "<0.4").astype(dtype)
    with pytest.raises(DataError, match=r"Cd holds numbers mixed with text.*'<0.4'.*read_samples"):
        sre.gam(formula, meuse)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("zinc ~ dsit", "no column 'dsit'. Did you mean 'dist'"),
        ("zinc ~ dist + twice", "twice is collinear with Intercept, dist"),
        ("zinc ~ x + km", "km is collinear with Intercept, x"),
        ("zinc ~ dist + one", "one is constant"),
        ("zinc ~ ffreq * lime", "combination of levels that never occurs"),
        ("one ~ dist", "response one is constant"),
        ("zinc ~ C(one)", "in every row used"),
        ("zinc ~ (1 | one)", "one has one level"),
        ("zinc ~ (1 | id)", "155 effects for 155 rows"),
        ("zinc ~ (one | ffreq)", "collinear or constant"),
        ("zinc ~ ffreq + (1 | ffreq)", "collinear with the fixed effects"),
        ("zinc ~ C(id)", "155 complete rows for 155 unpenalised"),
        ("zinc ~ log(dist)", r"log\(dist\) is not a finite number in"),
        ("zinc ~ s(five, k=8)", "5 distinct values, fewer than k=8"),
        ("zinc ~ s(one)", "too few"),
        ("zinc ~ s(landuse)", "holds classes"),
        ("zinc ~ s(x, km)", "lie on a line"),
        ("zinc ~ poly(five, 5)", "needs 6 distinct values"),
        ("zinc ~ endless", "infinite value"),
        ("day ~ zinc", "holds dates, and numbers are needed"),
        ("zinc ~ wait", "neither numbers nor classes"),
        ("zinc ~ comma", "numbers mixed with text"),
        ("zinc ~ empty", "No row is complete"),
        ("zinc ~ I(soil == 'clay')", "never 'clay'"),
    ],
)
def test_causes_are_named(meuse, formula, message):
    data = meuse.assign(
        twice=2 * meuse.dist + 1,
        km=(meuse.x - 180_000) / 1000,
        one=1.0,
        id=range(155),
        five=np.arange(155) % 5,
        endless=[np.inf, *range(154)],
        day=pd.date_range("2020-01-01", periods=155),
        wait=pd.to_timedelta(range(155), "D"),
        comma=meuse.elev.astype(str).str.replace(".", ","),
        empty=np.nan,
        landuse=meuse.landuse.fillna("W"),
    )
    with pytest.raises(DataError, match=message):
        sre.gamm(formula, data)


def test_a_variable_of_the_caller_is_never_used(meuse):
    depth = np.arange(155.0)  # noqa: F841
    with pytest.raises(DataError, match="no column 'depth'"):
        sre.lm("zinc ~ depth", meuse)


def test_a_default_k_is_lowered_with_a_warning(meuse):
    meuse["five"] = (meuse.dist * 5).astype(int)
    with pytest.warns(FitWarning, match="lowered from 10 to 5"):
        fit = sre.gam("zinc ~ s(five)", meuse)
    assert fit.aic == sre.gam("zinc ~ s(five, k=5)", meuse).aic


@pytest.mark.parametrize(
    ("door", "formula", "options", "error", "message"),
    [
        ("lm", "zinc ~ s(dist)", {}, FormulaError, r"Use gam\(\)"),
        ("glm", "zinc ~ (1 | soil)", {}, FormulaError, r"Use glmm\(\)"),
        ("gam", "zinc ~ s(x) + (1 | soil)", {}, FormulaError, r"Use gamm\(\)"),
        ("lm", "zinc ~ x", {"family": "gamma"}, OptionError, r"use glm\(\)"),
        ("glm", "zinc ~ x", {"family": "gama"}, OptionError, "Did you mean 'gamma'"),
        ("glm", "zinc ~ x", {"family": "gamma", "link": "logit"}, OptionError, "does not suit"),
        ("gam", "zinc ~ s(x)", {"method": "aic"}, OptionError, "reml, ml, gcv, pql"),
        ("lm", "zinc ~ x", {"weights": [1, 2]}, DataError, "one value per row"),
        ("lm", "zinc ~ x", {"weights": -np.ones(155)}, DataError, "negative"),
        ("lm", "zinc ~ x", {"shift": "3"}, OptionError, "finite number"),
        ("lm", "zinc ~ x", {"crs": 4326}, OptionError, "to_crs"),
        ("lm", "zinc ~ 0", {}, FormulaError, "nothing to estimate"),
        ("glm", "elev ~ x", {"family": "poisson"}, DataError, "not whole"),
        ("glm", "zinc ~ x", {"family": "poisson", "shift": 1}, OptionError, "Leave out shift"),
        ("glm", "zinc ~ x", {"family": "binomial"}, DataError, "outside 0 to 1"),
        ("glm", "dist ~ x", {"family": "binomial"}, DataError, "needs its trials"),
        ("glm", "soil ~ x", {"family": "binomial"}, DataError, "has 3 classes"),
        ("glm", "cbind(zinc, lead) ~ x", {}, FormulaError, "binomial"),
        ("gam", "zinc ~ s(x, y, k=5000)", {}, TooLargeError, "Lower k"),
    ],
)
def test_options_are_checked(meuse, door, formula, options, error, message):
    with pytest.raises(error, match=message):
        getattr(sre, door)(formula, meuse, **options)


def test_gcv_with_thousands_of_groups_is_refused_at_once():
    with pytest.raises(TooLargeError, match="except with method='gcv'"):
        sre.glmm("z ~ (1 | g)", synthetic_survey(0, n=30_000, groups=8000), method="gcv")


def test_weights_follow_the_index_and_zeros_are_reported(meuse):
    weights = meuse.elev.where(meuse.index > 1, 0)
    with pytest.warns(DataWarning, match="2 rows with a weight of 0"):
        fit = sre.lm("zinc ~ dist", meuse, weights=weights[::-1])
    np.testing.assert_allclose(fit.bse, sre.lm("zinc ~ dist", meuse[2:], weights="elev").bse)


@pytest.mark.parametrize(
    "formula", ["cadmium ~ dist + elev", "cadmium ~ 0 + elev + dist + offset(-elev)"]
)
@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian"])
def test_identity_link_starts_safely_where_least_squares_goes_negative(meuse, formula, family):
    assert sre.lm(formula, meuse).fittedvalues.min() < 0
    fit = sre.glm(formula, meuse, family=family, link="identity")
    mean = fit.fittedvalues
    assert fit.converged
    assert mean.min() > 0
    score = (meuse.cadmium - mean) / mean ** (2 if family == "gamma" else 3)
    np.testing.assert_allclose(score @ meuse[["dist", "elev"]], 0, atol=1e-6)


def test_separation_and_perfect_fits_are_reported(meuse):
    with pytest.warns(FitWarning, match="separates the outcomes"):
        assert not sre.glm("I(dist > 0.3) ~ dist", meuse, family="binomial").check().ok
    with pytest.warns(FitWarning, match="passes through every sample"):
        fit = sre.lm("line ~ dist", meuse.assign(line=2 * meuse.dist + 1))
    np.testing.assert_allclose(fit.params, [1, 2])


def test_an_optimum_outside_the_valid_range_is_not_called_converged():
    data = pd.DataFrame({"x": range(12), "n": [0, 0, 0, 0, 0, 0, 1, 3, 6, 9, 14, 20]})
    with pytest.warns(FitWarning, match="did not converge.*link='log'"):
        fit = sre.glm("n ~ x", data, family="poisson", link="identity")
    assert not fit.converged
    assert "did not converge" in str(fit)
