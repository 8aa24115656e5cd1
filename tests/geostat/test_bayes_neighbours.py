"""bayes_krige by Vecchia's approximation, beside the exact fit and a synthetic truth."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats
from scipy.spatial.distance import cdist

import spatialreg_env as sre
from spatialreg_env.geostat.bayes import posterior
from spatialreg_env.geostat.bayes.compiled import _standard_normal_below
from spatialreg_env.geostat.bayes.smoothing import Smoother
from tests.support import censored_survey, quiet, wave_field

XY = {"coords": ("x", "y")}


def test_non_detects_and_repeats_give_what_the_exact_fit_gives():
    seen, new = censored_survey(np.random.default_rng(0), "gaussian", n=120)
    seen.loc[100:, ["x", "y"]] = seen.loc[:19, ["x", "y"]].to_numpy()
    with quiet():
        exact, sparse = (
            sre.bayes_krige("z ~ a + b", seen, neighbors=count, **XY).predict(new, limit=1)
            for count in (None, 20)
        )
    assert (exact["p_exceed"] - sparse["p_exceed"]).abs().mean() < 0.025
    assert (sparse["mean"] / exact["mean"]).median() == pytest.approx(1, abs=0.06)


def test_a_large_survey_is_weighed_on_a_part_and_stays_honest(monkeypatch):
    monkeypatch.setattr(posterior, "WEIGHED_SAMPLES", 1000)
    monkeypatch.setattr(posterior, "_VECCHIA_SCREENING_SAMPLES", 500)
    random = np.random.default_rng(1)
    cells = sre.grid(shapely.box(0, 0, 1, 1), cell=1 / 55)
    xy = np.vstack([random.uniform(size=(2200, 2)), cells[["x", "y"]]])
    level = wave_field(random, xy, 0.7, 0.05)
    values, truth = np.split(np.exp(level + random.normal(0, 0.4, len(xy))), [2200])
    data = pd.DataFrame(xy[:2200], columns=["x", "y"])
    data = data.assign(z=values.clip(0.7), z_censored=values < 0.7)
    with quiet():
        fit = sre.bayes_krige("z ~ 1", data, **XY)
        predicted = fit.predict(cells, interval=0.9)
        area = sre.exceedance_area(fit, cells, limit=2, interval=0.99, draws=200)
        site = geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 1, 1)])
        mean = fit.predict(site, interval=0.99).iloc[0]
    assert "30 neighbours" in " ".join(fit.summary().split())
    assert (truth < predicted["upper"]).mean() == pytest.approx(0.95, abs=0.015)
    assert area.lower < (truth > 2).mean() < area.upper < area.lower + 0.08
    assert mean["lower"] < np.exp(level[2200:] + 0.08).mean() < mean["upper"] < 1.25 * mean["lower"]


@pytest.mark.parametrize("bound", [1.0, -0.2, -6.0])
def test_draws_below_a_limit_are_a_cut_normal(bound):
    random = np.random.default_rng(0)
    draws = [_standard_normal_below(bound, random) for _ in range(2000)]
    assert stats.kstest(draws, stats.truncnorm(-np.inf, bound).cdf).pvalue > 0.01


@pytest.mark.parametrize(("pools", "tolerance"), [(600, 1e-12), (150, 0.02)])
def test_kernel_means_leave_out_each_samples_own_group(pools, tolerance):
    random = np.random.default_rng(0)
    points, groups = random.uniform(size=(600, 2)), np.arange(600) // 3
    values, weights = random.exponential(size=(2, 600, 2))

    def kernel(targets, samples):
        return np.exp(-cdist(targets, samples, "sqeuclidean") / 0.1)

    elsewhere = kernel(points, points) * (groups[:, None] != groups)
    expected = (elsewhere @ (weights * values) + 5) / (elsewhere @ weights + 5)
    found = Smoother.of(points, groups, weights, kernel, pools).smooth(values, 5)[1]
    assert np.abs(found - expected).mean() < tolerance
