"""On synthetic data, probabilities mean what they say. benchmarks/calibration.py runs longer."""

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from tests.families.laws import scipy_family
from tests.support import CALIBRATION_FORMULAS, CALIBRATION_SCALES, calibration_survey, draw, quiet


@pytest.mark.parametrize("door", CALIBRATION_FORMULAS)
@pytest.mark.parametrize(
    ("family", "link"),
    [
        ("gaussian", "identity"),
        ("gamma", "log"),
        ("gamma", "identity"),
        ("inverse_gaussian", "log"),
        ("inverse_gaussian", "identity"),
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
    for _ in range(60):
        data = pd.DataFrame({"g": np.append(np.arange(200) % 40, np.arange(100) + 40)})
        means = np.exp(random.normal(2, 0.55 if family == "gamma" else 0.05, 140))
        data["z"] = draw(random, family, means[data.g], 0.05)
        with quiet():
            table = sre.glmm("z ~ (1 | g)", data[:200], family=family).predict(
                data[200:], interval=0.9
            )
        covered.append(data.z[200:].between(table.lower, table.upper).mean())
    assert 0.87 < np.mean(covered) < 0.93


@pytest.mark.parametrize(
    ("term", "family"),
    [
        ("s(a)", "gaussian"),
        ("s(a)", "gamma"),
        ("s(a, bs='cc')", "gaussian"),
        ("s(a, b)", "poisson"),
    ],
)
def test_a_smooth_of_noise_is_rarely_significant(term, family):
    random, pvalues = np.random.default_rng(13), []
    for _ in range(400):
        data = pd.DataFrame(random.uniform(size=(100, 2)), columns=["a", "b"])
        data["z"] = draw(random, family, np.full(100, 4.0), 0.3)
        pvalues.append(sre.gam(f"z ~ {term}", data, family=family).smooths["pvalue"].iloc[0])
    assert 0.01 < np.mean(np.array(pvalues) < 0.05) <= 0.09
