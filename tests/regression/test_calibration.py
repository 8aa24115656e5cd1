"""On synthetic data, probabilities mean what they say. benchmarks/calibration.py runs longer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialreg_env as sre
from benchmarks.calibration import SMOOTHS_OF_NOISE, pvalues_of_noise
from tests.families.laws import scipy_family
from tests.support import CALIBRATION_FORMULAS, CALIBRATION_SCALES, calibration_survey, draw, quiet


# Every kind of model and every pair of family and link occurs. The benchmark crosses them all.
@pytest.mark.parametrize(
    ("door", "family", "link"),
    [
        ("glm", "gaussian", "identity"),
        ("gamm", "gaussian", "identity"),
        ("glm", "gamma", "log"),
        ("glmm", "gamma", "log"),
        ("gam", "gamma", "identity"),
        ("gamm", "inverse_gaussian", "log"),
        ("glm", "inverse_gaussian", "identity"),
    ],
)
def test_intervals_cover_and_probabilities_match(door, family, link, monkeypatch):
    """New samples are not drawn: their true distribution gives each probability exactly."""
    monkeypatch.setattr("tests.support.draw", lambda random, family, mean, scale: mean)
    random, scale = np.random.default_rng(11), CALIBRATION_SCALES[family]
    intervals, chances = [], []
    for _ in range(40):
        means = calibration_survey(random, door, family, link, 102)
        data = means[:72].assign(z=draw(random, family, means.z[:72], scale))
        new = means[72:]
        truth = scipy_family(family, new.z, scale)
        # Limits across the range: with a single one, sorting by estimated probability would
        # mostly sort the estimation errors, and the ends would regress to the mean.
        limits = np.exp(random.uniform(np.log(1.5), np.log(10), 3))
        with quiet():
            fit = getattr(sre, door)(CALIBRATION_FORMULAS[door], data, family=family, link=link)
            table = fit.predict(new, interval=0.9)
            chances += [
                fit.predict(new, limit=limit).assign(over=truth.sf(limit)) for limit in limits
            ]
        intervals.append(table.assign(below=truth.cdf(table.lower), above=truth.sf(table.upper)))
    table = pd.concat(intervals).dropna()
    assert len(table) > 0.995 * 40 * 30
    assert 0.87 < 1 - table.below.mean() - table.above.mean() < 0.93
    assert table.above.mean() == pytest.approx(0.05, abs=0.02)
    table = pd.concat(chances).dropna()
    fifths = table.groupby(pd.qcut(table.p_exceed, 5).to_numpy())
    np.testing.assert_allclose(fifths["over"].mean(), fifths["p_exceed"].mean(), atol=0.03)


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_intervals_cover_in_groups_never_seen(family):
    random, covered = np.random.default_rng(12), []
    for _ in range(30):
        data = pd.DataFrame({"g": np.append(np.arange(200) % 40, np.arange(100) + 40)})
        means = np.exp(random.normal(2, 0.55 if family == "gamma" else 0.05, 140))
        data["z"] = draw(random, family, means[data.g], 0.05)
        with quiet():
            table = sre.glmm("z ~ (1 | g)", data[:200], family=family).predict(
                data[200:], interval=0.9
            )
        covered.append(data.z[200:].between(table.lower, table.upper).mean())
    assert 0.87 < np.mean(covered) < 0.93


@pytest.mark.parametrize(("term", "family"), SMOOTHS_OF_NOISE)
def test_a_smooth_of_noise_has_uniform_p_values(term, family):
    pvalues = pvalues_of_noise(term, family, surveys=100)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    assert (pvalues < 0.05).sum() <= stats.binom.ppf(0.99, len(pvalues), 0.05)
