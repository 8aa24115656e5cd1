"""A place counts once however often it was visited: results are those of the places' means."""

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env.errors import DataError, FitWarning
from tests.support import error_covariance, quiet, squares

XY = {"coords": ("x", "y")}
RULES = [
    {"kind": "delaunay"},
    {"kind": "knn", "k": 3},
    {"kind": "distance_band", "style": "B"},
    {"kind": "inverse_distance", "style": "S"},
]


@pytest.fixture(scope="module")
def visits():
    random = np.random.default_rng(0)
    well = random.permutation(np.repeat(np.arange(25), [60, *random.integers(1, 7, 24)]))
    x, y, a, level = random.uniform(0, 1000, (4, 25))[:, well]
    z = 5 + level / 300 + x / 500 + random.normal(0, 0.3, len(well))
    return pd.DataFrame({"well": well, "x": x, "y": y, "a": a, "z": z})


def means_of(visits):
    # The first coordinate is exact, where a mean of equal numbers is not.
    how = {"x": "first", "y": "first", "a": "first", "z": "mean"}
    return visits.dropna().groupby("well", sort=False).agg(how)


@pytest.mark.parametrize("rule", RULES)
def test_tests_are_those_of_the_means(visits, rule):
    results = []
    for data in (visits, means_of(visits)):
        w, fit = sre.spatial_weights(data, **rule, **XY), sre.lm("z ~ a", data, **XY)
        assert w.n == len(data)
        tests = [sre.moran(data.z, w), sre.geary(data.z, w), sre.moran(fit, w)]
        results.append(
            [
                *(number for test in tests for number in (test.n, test.statistic, test.pvalue)),
                *sre.correlogram(data.z, w, lags=2, width=300).table.to_numpy().ravel(),
                *sre.lagrange_tests(fit, w).table["statistic"],
            ]
        )
    np.testing.assert_allclose(*results, rtol=1e-8)


def test_each_visit_gets_the_local_test_of_its_place(visits):
    means = means_of(visits)
    by_row, by_place = (
        sre.local_moran(data.z, sre.spatial_weights(data, **XY), permutations=0)
        for data in (visits, means)
    )
    pd.testing.assert_frame_equal(
        by_row.table, by_place.table.loc[visits.well].set_axis(visits.index)
    )
    assert f"{len(visits)} rows count as 25 places" in str(by_row)


def test_unrelated_wells_are_rejected_at_the_nominal_rate(visits):
    random, w = np.random.default_rng(1), sre.spatial_weights(visits, **XY)
    draws = random.normal(size=(300, 25))[:, visits.well] + random.normal(size=(300, len(visits)))
    assert 0.02 < np.mean([sre.moran(z, w).pvalue < 0.05 for z in draws]) < 0.08


def test_a_factor_for_the_well_leaves_nothing_to_test(visits):
    with pytest.raises(DataError, match="Every place's mean is the same"):
        sre.moran(sre.lm("z ~ C(well)", visits), sre.spatial_weights(visits, **XY))


def test_the_visits_that_have_values_take_over_their_place(visits):
    gappy = visits.assign(z=visits.z.mask(visits.well.duplicated() & (visits.index % 3 > 0)))
    means, w = means_of(gappy), sre.spatial_weights(gappy, **XY)
    with quiet():
        test = sre.moran(gappy.z, w)
    assert test.z == pytest.approx(sre.moran(means.z, sre.spatial_weights(means, **XY)).z)


def test_a_polygon_that_is_listed_again_is_one_unit():
    board = squares(4).assign(z=np.random.default_rng(0).normal(size=16))
    again = board.iloc[[*range(16), 5, 5, 0]].reset_index(drop=True)
    once, repeated = (sre.moran(data.z, sre.spatial_weights(data)).z for data in (board, again))
    assert repeated == pytest.approx(once)


@pytest.mark.parametrize("model", [sre.sar, sre.car])
def test_lattice_models_take_repeats(visits, model):
    w = sre.spatial_weights(visits, **XY)
    with pytest.warns(FitWarning, match="25 places"):
        model("z ~ a", visits, w)
    gappy = visits.assign(z=visits.z.mask(visits.well.duplicated() & (visits.index % 3 > 0)))
    with quiet():
        fit = model("z ~ a", gappy, w)
    used = gappy.dropna()
    np.testing.assert_allclose(fit.predict(used)["mean"], fit.fittedvalues[used.index])
    assert np.isfinite(fit.predict(used.assign(x=0.99 * used.x + 5))["mean"]).all()


@pytest.mark.parametrize("options", [{}, {"neighbors": 4}, {"radius": 400}])
def test_idw_weighs_a_station_once(visits, options):
    new = pd.concat([visits[:3], visits.assign(x=0.9 * visits.x + 50)[:20]])
    with quiet():
        fit, of_means = (
            sre.idw("z ~ 1", data, **options, **XY) for data in (visits, means_of(visits))
        )
    predicted = fit.predict(new)
    np.testing.assert_allclose(predicted["mean"], of_means.predict(new)["mean"])
    assert np.diag(error_covariance(fit, new)).min() >= 0
    assert "averaged at 25 places" in str(fit)
