"""Limits of background, and the rank test of a site against it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialreg_env as sre
from benchmarks import confidence_limits as benchmark
from spatialreg_env.decisions.tolerance import NormalFit
from spatialreg_env.errors import DataError, DataWarning
from tests.support import load

CLEAN = pd.DataFrame(
    {"Cd": [1, 1, 2, 2, 2, 1.4, 2, 2.6, 3.1, 3.1, 4.5, 7.2], "Cd_censored": np.arange(12) < 4}
)
SITE = pd.DataFrame(
    {"Cd": [1, 2, 5, 2, 3.1, 4.8, 6, 7.2, 9.5, 14], "Cd_censored": np.arange(10) < 3}
)
# survival 3.5-3: survdiff(Surv(100 - Cd, 1 - censored) ~ is_site, rho = 1)$chisq
CHI_SQUARED = 2.4653187436
# So few samples give a high threshold, which has its own test.
few_samples = pytest.mark.filterwarnings("ignore:.*over three times the highest")


def test_limits_agree_with_envstats():
    # EnvStats 3.1.0: tolIntNorm, tolIntLnorm, tolIntGamma(normal.approx.transform = "cube.root"),
    # predIntNorm and predIntLnorm, each one-sided.
    lead = load("jura").iloc[:28]
    row = sre.background(lead, "Pb").iloc[0]
    names = ["utl_normal", "utl_lognormal", "utl_gamma", "upl_normal", "upl_lognormal"]
    expected = [108.5762428, 124.0142837, 115.3308426, 96.35523511, 101.2017878]
    assert list(row[names]) == pytest.approx(expected, rel=1e-4)
    assert row["utl_nonparametric"] == lead["Pb"].max()
    assert row["nonparametric_confidence"] == pytest.approx(1 - 0.95**28)


@pytest.mark.parametrize(("n", "rank"), [(59, 59), (92, 92), (93, 92), (124, 122)])
def test_ranks_are_those_of_wilks(n, rank):
    row = sre.background(pd.DataFrame({"Pb": np.arange(1, n + 1)}), "Pb").iloc[0]
    assert (row["suggested"], row["threshold"]) == ("utl_nonparametric", rank)
    assert row["nonparametric_confidence"] == pytest.approx(stats.beta.sf(0.95, rank, n + 1 - rank))


def test_a_high_detection_limit_does_not_become_the_threshold():
    data = pd.DataFrame({"Pb": [*range(21, 81), 5000], "Pb_censored": np.arange(61) == 60})
    assert sre.background(data, "Pb").loc["Pb", "threshold"] < 120


def test_the_fit_with_non_detects_agrees_with_survreg():
    # survreg(Surv(Cd, 1 - censored, type = "left") ~ 1, dist = "lognormal"), and its vcov.
    fit = NormalFit.of(np.log(CLEAN["Cd"].to_numpy()), CLEAN["Cd_censored"].to_numpy())
    scale, variance_of_log_scale = fit.sd / np.sqrt(1 + 1 / fit.degrees), 0.5 / (fit.degrees + 1)
    assert fit.centre - fit.offset * scale == pytest.approx(0.645514117153)
    assert scale == pytest.approx(0.748760494994)
    assert variance_of_log_scale == pytest.approx(0.0716779252958)
    assert -fit.offset * scale * variance_of_log_scale == pytest.approx(-0.0152613107317)
    variance = scale**2 * (1 / fit.size + fit.offset**2 * variance_of_log_scale)
    assert variance == pytest.approx(0.0550980509602)


@few_samples
def test_the_rank_test_agrees_with_survdiff():
    row = sre.background(CLEAN, "Cd", site=SITE).iloc[0]
    assert row["statistic"] == pytest.approx(np.sqrt(CHI_SQUARED))
    assert row["pvalue"] == pytest.approx(stats.chi2.sf(CHI_SQUARED, 1) / 2)
    assert list(row[["site_n", "site_non_detects"]]) == [10, 3]
    higher = sre.background(CLEAN, "Cd", site=pd.DataFrame({"Cd": [1, 2, 3, 90, 99]}))
    assert higher.loc["Cd", "site_over"] == 2


@few_samples
def test_the_site_is_converted_to_the_unit_of_the_background():
    clean, site = CLEAN.assign(Cd_unit="mg/kg"), SITE.assign(Cd=(SITE["Cd"] * 1000).round())
    with pytest.warns(DataWarning, match="converted from ug/kg"):
        table = sre.background(clean, "Cd", site=site.assign(Cd_unit="ug/kg"))
    assert table.loc["Cd", "statistic"] ** 2 == pytest.approx(CHI_SQUARED)
    with pytest.raises(DataError, match="mg/l at the site"):
        sre.background(clean, "Cd", site=site.assign(Cd_unit="mg/l"))


@few_samples
def test_groups_are_matched_and_refused_one_by_one():
    undetected = CLEAN.assign(soil=2, Cd=1.0, Cd_censored=True)
    clean = pd.concat([CLEAN.assign(soil=1), undetected])
    site = pd.concat([SITE.assign(soil=label) for label in ("1", "2", "3")])
    with pytest.warns(DataWarning, match="No (limit|test)"):
        table = sre.background(clean, "Cd", by="soil", site=site)
    assert list(table["n"]) == [12, 12, 0]
    assert list(table["threshold"].isna()) == list(table["site_over"].isna()) == [False, True, True]
    assert table.loc[1, "statistic"] ** 2 == pytest.approx(CHI_SQUARED)
    assert table.loc[2, "pvalue"] < 0.001
    with pytest.raises(DataError, match=r"In site=.*'soil'"):
        sre.background(clean, "Cd", by="soil", site=SITE)


def test_doubtful_thresholds_are_pointed_out():
    with pytest.warns(DataWarning, match="may pass contamination as background"):
        sre.background(CLEAN, "Cd")
    with pytest.warns(DataWarning, match="far above the rest"):
        sre.background(pd.DataFrame({"Pb": [*range(21, 81), 5000]}), "Pb")


def test_a_signed_quantity_has_only_the_normal_limit():
    with pytest.warns(DataWarning, match="no logs"):
        row = sre.background(pd.DataFrame({"Eh": np.arange(10) - 5}), "Eh").iloc[0]
    # The tabulated factor for ten samples is 2.911.
    assert row["threshold"] == pytest.approx(2.911 * np.arange(10).std(ddof=1) - 0.5, rel=1e-4)
    assert row[["utl_lognormal", "utl_gamma", "upl_lognormal"]].isna().all()


def test_a_zero_among_skewed_values_does_not_bring_the_threshold_down():
    values = np.sort(np.random.default_rng(0).lognormal(size=(300, 30)))
    values[:, 0] = 0
    surveys = pd.DataFrame({"Pb": values.ravel(), "survey": np.repeat(np.arange(300), 30)})
    with pytest.warns(DataWarning):
        table = sre.background(surveys, "Pb", by="survey")
    assert table["note"].str.contains("taken as non-detects").all()
    assert (table["threshold"] > stats.lognorm.ppf(0.95, 1)).mean() >= 0.9


def test_codes_and_shared_places_at_the_site_are_pointed_out():
    site = pd.DataFrame({"Cd": [3, 4, 5, 6, 7, -9999], "x": 1.0, "y": 2.0})
    clean = CLEAN.assign(x=np.arange(12.0) % 4, y=np.arange(12.0) // 4)
    with pytest.warns(DataWarning):
        note = sre.background(clean, "Cd", site=site, coords=("x", "y"))["note"].iloc[0]
    assert "At the site, -9999 was taken" in note and "site's samples share a place" in note


@pytest.mark.parametrize("censoring", ["0", "60, three limits"])
@pytest.mark.parametrize("name", ["normal, CV 0.25", "Gamma, shape 2", "lognormal, log-SD 1"])
def test_the_threshold_holds_in_synthetic_surveys(name, censoring):
    surveys = benchmark.surveys(np.random.default_rng(3), name, 20, censoring, 1000)
    assert (
        np.mean(benchmark.thresholds(*surveys)["threshold"] >= benchmark.quantile(name, 0.95))
        > 0.92
    )
