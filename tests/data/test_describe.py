"""Summaries that allow for non-detects."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning


def laboratory(n, limits):
    random = np.random.default_rng(0)
    truth, limit = random.lognormal(size=n).round(2) + 0.01, random.choice(limits, n)
    return pd.DataFrame({"z": np.maximum(truth, limit), "z_censored": truth < limit}), truth


@pytest.mark.parametrize("method", ["ros", "km"])
def test_without_non_detects_the_figures_are_the_usual_ones(meuse, method):
    summary, usual = sre.describe(meuse, ["zinc"], method=method).loc["zinc"], meuse.zinc.describe()
    assert (
        summary[["mean", "sd", "50%", "max"]].tolist()
        == usual[["mean", "std", "50%", "max"]].tolist()
    )


def test_ros_recovers_what_was_hidden():
    data, truth = laboratory(5000, [0.4, 1.0, 2.5])
    summary = sre.describe(data, "z", quantiles=[0.1, 0.5]).loc["z"]
    expected = [truth.mean(), truth.std(), *np.quantile(truth, [0.1, 0.5])]
    assert summary[["mean", "sd", "10%", "50%"]].tolist() == pytest.approx(expected, rel=0.04)


def test_ros_with_two_limits_by_hand():
    data = pd.DataFrame({"z": [1, 1, 2, 3, 5, 6, 8], "z_censored": [1, 1, 0, 0, 1, 0, 0]})
    # P(< 5) = 5/7. Of the four known to be under 5 by their values, two are under 1.
    detected = [5 / 14 + 5 / 42, 5 / 14 + 10 / 42, 5 / 7 + 2 / 21, 5 / 7 + 4 / 21]
    line = stats.linregress(special.ndtri(detected), np.log([2, 3, 6, 8]))
    filled = np.exp(line.intercept + line.slope * special.ndtri([5 / 42, 10 / 42, 5 / 14]))
    assert sre.describe(data, "z")["mean"].item() == pytest.approx((19 + filled.sum()) / 7)


def test_kaplan_meier_against_scipy():
    data, _ = laboratory(200, [0.4, 1.0])
    flipped = stats.ecdf(stats.CensoredData.right_censored(-data.z, data.z_censored)).sf
    steps = -np.diff(flipped.probabilities, prepend=1)
    mean = -steps @ flipped.quantiles + flipped.probabilities[-1] * 0.4
    median = -flipped.quantiles[flipped.probabilities < 0.5][0]
    summary = sre.describe(data, "z", method="km", quantiles=[0.05, 0.5]).loc["z"]
    assert summary[["mean", "5%", "50%"]].tolist() == pytest.approx(
        [mean, np.nan, median], nan_ok=True
    )


def test_too_little_detected():
    data = pd.DataFrame({"z": [1.0] * 18 + [2, 3], "z_censored": [True] * 18 + [False] * 2})
    with pytest.warns(DataWarning, match="90 %"), pytest.raises(DataError, match="method='km'"):
        sre.describe(data, "z")
    with pytest.raises(DataError, match="Every value"):
        sre.describe(data[:18], "z", method="km")
