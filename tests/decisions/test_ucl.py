"""Confidence limits of a mean. benchmarks/confidence_limits.py runs longer."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import spatialreg_env as sre
from benchmarks import confidence_limits as benchmark
from spatialreg_env.data.describe import in_ascending_order
from spatialreg_env.decisions.mean_limits import land_offset, mean_and_error
from spatialreg_env.decisions.ucl import ucl_with_remarks
from spatialreg_env.errors import DataError, DataWarning, OptionError
from tests.support import load

PARAMETRIC = ["t", "land", "gamma_approximate", "gamma_adjusted"]
LIMITS = [*PARAMETRIC, "chebyshev", "chebyshev_strict", "bootstrap_t", "bootstrap_bca", "ucl"]


@pytest.fixture
def soil():
    return pd.DataFrame({"Pb": np.random.default_rng(0).lognormal(4, 0.6, 30)})


def row_of(data, value="Pb", **options):
    return ucl_with_remarks(data, value, **options).table.iloc[0]


def test_limits_agree_with_envstats():
    # EnvStats 3.1.0: enorm, elnormAlt(ci.method = "land"), and egamma(method = "bcmle") with
    # ci.method = "chisq.approx" and "chisq.adj", each with ci.type = "upper".
    expected = [
        [220.4455161, 226.4355698, 221.1073875, 221.5378439],
        [114.8051905, 114.10829, 114.3037609, 114.8000359],
        [124.711023, 132.3836808, 127.378218, 129.3643244],
    ]
    table = sre.ucl(load("meuse"), "lead", by="ffreq")
    np.testing.assert_allclose(table[PARAMETRIC], expected, rtol=3e-4)
    assert list(table["ucl"]) == [row[row["suggested"]] for _, row in table.iterrows()]


def test_non_detects_agree_with_survival():
    # survival 3.5-3: summary(survfit(Surv(100 - Cd, 1 - censored) ~ 1), rmean = 99)$table has
    # rmean 97.48611111 and se 0.50657393868. Ten values count as detected, with the lowest limit.
    values = [1, 1, 2, 2, 2, 1.4, 2, 2.6, 3.1, 3.1, 4.5, 7.2]
    row = row_of(pd.DataFrame({"Cd": values, "Cd_censored": np.arange(12) < 4}), "Cd")
    mean, se = 100 - 97.48611111, 0.50657393868 * np.sqrt(10 / 9)
    expected = mean + se * np.array([0, stats.t.ppf(0.95, 11), np.sqrt(19), np.sqrt(39)])
    assert list(row[["mean", "t", "chebyshev", "chebyshev_strict"]]) == pytest.approx(expected)
    assert row["non_detects"] == 4


@pytest.mark.parametrize(("n", "sd"), [(8, 0.05), (8, 3.0), (40, 1.0)])
def test_lands_limit_solves_its_equation(n, sd):
    offset = float(land_offset(np.array(sd), n, 0.9))
    z = np.sqrt(n) / 2 * np.sqrt((n - 1) * sd**2 + n * offset**2)

    def mass_up_to(end):
        def density(u):
            return np.cos(u) ** (n - 2) * np.exp(-z * np.sin(u))

        return integrate.quad(density, -np.pi / 2, end, epsabs=0)[0]

    angle = np.arctan(-np.sqrt(n / (n - 1)) * offset / sd)
    assert mass_up_to(angle) / mass_up_to(np.pi / 2) == pytest.approx(0.1, rel=1e-6)


def test_lands_limit_nears_coxs_in_a_large_survey():
    n = 100_000
    cox = 0.5 + stats.norm.ppf(0.95) * np.sqrt(1.5 / n)
    assert land_offset(np.array(1.0), n, 0.95) == pytest.approx(cox, abs=5e-5)


def test_bootstraps_agree_with_plain_ones_and_are_seeded(soil):
    values, random, row = soil["Pb"].to_numpy(), np.random.default_rng(1), row_of(soil)
    bca = stats.bootstrap([values], np.mean, alternative="less", random_state=random)
    resamples = random.choice(values, (20_000, 30))
    pivots = (resamples.mean(axis=1) - values.mean()) / stats.sem(resamples, axis=1)
    studentised = values.mean() - np.quantile(pivots, 0.05) * stats.sem(values)
    assert row["bootstrap_bca"] == pytest.approx(bca.confidence_interval.high, rel=0.01)
    assert row["bootstrap_t"] == pytest.approx(studentised, rel=0.015)
    assert row_of(soil.iloc[::-1]).equals(row)
    other = row_of(soil, seed=1)
    assert other["bootstrap_t"] != row["bootstrap_t"]
    assert other["ucl"] == row["ucl"]


def test_bca_with_non_detects_agrees_with_scipy(soil):
    limits = np.tile([35.0, 70.0], 15)
    values, censored = np.maximum(soil["Pb"], limits), soil["Pb"] < limits

    def mean(values, flags, axis):
        return mean_and_error(*in_ascending_order(values, flags.astype(bool)))[0]

    bca = stats.bootstrap((values, censored), mean, paired=True, alternative="less", random_state=1)
    row = row_of(pd.DataFrame({"Pb": values, "Pb_censored": censored}))
    assert row["bootstrap_bca"] == pytest.approx(bca.confidence_interval.high, rel=0.01)


def test_limits_follow_the_unit_and_ignore_an_uninformative_non_detect(soil):
    soil = soil.assign(Pb_censored=soil["Pb"] < 40, Pb=soil["Pb"].clip(lower=40))
    row, scaled = row_of(soil), row_of(soil.assign(Pb=soil["Pb"] * 1e-9))
    assert list(scaled[LIMITS] * 1e9) == pytest.approx(list(row[LIMITS]))
    diluted = pd.concat([soil, pd.DataFrame({"Pb": [5000.0], "Pb_censored": [True]})])
    assert row_of(diluted)["mean"] == pytest.approx(row["mean"])


@pytest.mark.parametrize("censoring", ["0", "30", "60, three limits"])
@pytest.mark.parametrize(
    ("name", "highest"),
    [
        ("normal, CV 0.1", 1.1),
        ("Gamma, shape 2", 2.2),
        ("lognormal, log-SD 1.5", 4),
        ("mixed, 20 % at 10 times", 3.5),
    ],
)
def test_the_suggested_limit_holds_in_synthetic_surveys(name, highest, censoring):
    values, censored = benchmark.surveys(np.random.default_rng(3), name, 15, censoring, 4000)
    limits = benchmark.limits_of_mean(values, censored)["ucl"]
    truth = benchmark.POPULATIONS[name].mean()
    assert np.mean(limits >= truth) >= 0.92
    assert np.median(limits) < highest * truth
    first = pd.DataFrame({"Pb": values[0], "Pb_censored": censored[0]})
    assert row_of(first)["ucl"] == pytest.approx(limits[0], rel=2e-3)


def test_verdicts_and_a_limit_with_a_unit(soil):
    verdicts = [row_of(soil, limit=limit)["verdict"] for limit in (30, soil["Pb"].mean(), 200)]
    assert verdicts == ["over", "uncertain", "under"]
    with pytest.warns(DataWarning, match="converted to 200 mg/kg"):
        table = sre.ucl(soil.assign(Pb_unit="mg/kg"), "Pb", limit="0.2 g/kg")
    assert list(table.loc["Pb", ["limit", "verdict", "unit"]]) == [200, "under", "mg/kg"]
    # High detection limits are no evidence of a high mean.
    coarse = pd.DataFrame({"Pb": [50] * 17 + [51, 52, 53], "Pb_censored": np.arange(20) < 17})
    assert row_of(coarse, limit=30)["verdict"] == "uncertain"


def test_a_poor_group_is_refused_alone(soil):
    groups = {
        "good": soil,
        "few": soil.iloc[:4],
        "flat": soil.assign(Pb=5.0),
        "hidden": soil.assign(Pb_censored=np.arange(30) > 1),
        "empty": soil.assign(Pb=np.nan),
        None: soil.iloc[:2],
    }
    data = pd.concat([part.assign(zone=zone, layer=1) for zone, part in groups.items()])
    with pytest.warns(DataWarning) as caught:
        table = sre.ucl(data, "Pb", by=["layer", "zone"], limit=200).loc[1]
    said = " ".join(str(warning.message) for warning in caught)
    assert "30 rows without Pb" in said
    assert "2 rows without zone" in said
    assert table.loc["empty", "missing"] == 30
    assert list(table.loc["good", LIMITS]) == list(row_of(soil)[LIMITS])
    reasons = {"few": "4 samples", "flat": "equal", "hidden": "2 detected", "empty": "0 samples"}
    for zone, reason in reasons.items():
        assert reason in table.loc[zone, "note"]
        assert f"1/{zone}. No limit" in said
        assert table.loc[zone, LIMITS].isna().all()
        assert table.loc[zone, "verdict"] == "uncertain"


@pytest.mark.parametrize("low", [0, -3])
def test_values_without_logs_leave_the_other_limits(soil, low):
    soil.loc[0, "Pb"] = low
    row = row_of(soil)
    assert row[["land", "gamma_approximate", "gamma_adjusted"]].isna().all()
    assert "no logs" in row["note"]
    assert row["ucl"] == pytest.approx(soil["Pb"].mean() + np.sqrt(19) * soil["Pb"].sem())


@pytest.mark.parametrize("bound", [200, np.nan])
def test_a_value_over_range_never_clears_a_site(soil, bound):
    soil = soil.assign(Pb_over_range=soil.index == 0)
    soil.loc[0, "Pb"] = bound
    row = row_of(soil, limit=1000)
    assert row[LIMITS].isna().all()
    assert row["verdict"] == "uncertain"
    assert "above the method's range" in row["note"]
    assert row_of(soil, limit=10)["verdict"] == "over"


def test_clustered_and_repeated_places_are_pointed_out(soil):
    even = soil.assign(x=np.arange(30) % 6 * 100.0, y=np.arange(30) // 6 * 100.0)
    assert sre.ucl(even, "Pb", coords=("x", "y")).loc["Pb", "note"] == ""
    clustered = even.assign(x=even.x // 300 * 5000 + even.x / 10)
    for data, sign in ((clustered, "clustered"), (even.assign(y=0.0), "share a place")):
        with pytest.warns(DataWarning, match=rf"{sign}.*predict\(polygon, interval=0.9\)"):
            sre.ucl(data, "Pb", coords=("x", "y"))


def test_another_confidence_has_no_adjusted_gamma_limit(soil):
    row = row_of(soil, confidence=0.9)
    assert row["t"] == pytest.approx(soil["Pb"].mean() + stats.t.ppf(0.9, 29) * soil["Pb"].sem())
    assert np.isnan(row["gamma_adjusted"])


def test_bad_input_is_named(soil):
    with pytest.raises(OptionError, match="no upper limit"):
        sre.ucl(soil, "Pb", confidence=0.05)
    with pytest.raises(OptionError, match="one column"):
        sre.ucl(soil, ["Pb"])
    with pytest.raises(DataError, match="no column 'pb'"):
        sre.ucl(soil, "pb", limit="5 mg/kg")
    with pytest.raises(DataError, match="several units"):
        sre.ucl(soil.assign(Pb_unit=["mg/kg", "ug/kg"] * 15), "Pb")
    with pytest.raises(DataError, match="detection limits"):
        sre.ucl(soil.assign(Pb=0.0, Pb_censored=True), "Pb")


def test_non_detects_far_above_the_limit_do_not_show_a_mean_under_it():
    soil = pd.DataFrame({"Cd": [*np.linspace(1, 1.5, 8), *[100] * 12]})
    with pytest.warns(DataWarning, match="12 non-detects lie above every detected value"):
        table = sre.ucl(soil.assign(Cd_censored=soil["Cd"] == 100), "Cd", limit=2)
    assert table["verdict"].iloc[0] == "uncertain"


def test_a_stand_in_for_zero_leaves_the_limit_its_confidence():
    values = np.sort(np.random.default_rng(0).lognormal(0, 1.5, (3000, 15)))
    values[:, 0] = 1e-4
    limits = benchmark.limits_of_mean(values, np.zeros(values.shape, dtype=bool))
    assert (limits["ucl"] >= np.exp(1.5**2 / 2)).mean() >= 0.92


def test_one_cluster_on_a_hot_spot_is_warned_of_in_a_survey_that_is_otherwise_even():
    random = np.random.default_rng(0)
    on_grid = np.mgrid[0:9, 0:6].reshape(2, -1).T * 33.0
    x, y = np.vstack([on_grid, random.normal([150, 80], 10, (14, 2))]).T
    level = 60 + 900 * np.exp(-((x - 150) ** 2 + (y - 80) ** 2) / 1000)
    soil = pd.DataFrame({"x": x, "y": y, "Pb": level * random.lognormal(0, 0.25, 68)})
    with pytest.warns(DataWarning, match="clustered on high or low values"):
        sre.ucl(soil, "Pb", coords=("x", "y"))
    assert sre.ucl(soil[:54], "Pb", coords=("x", "y"))["note"].iloc[0] == ""
