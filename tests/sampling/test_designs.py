"""Sampling designs."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats
from scipy.spatial import KDTree

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, OptionError

SQUARE = shapely.box(0, 0, 100, 100)
BOUNDARIES = {
    "square": geopandas.GeoSeries([SQUARE]),
    "ring": geopandas.GeoSeries([SQUARE.difference(shapely.box(5, 5, 95, 95))]),
    "far apart": geopandas.GeoSeries([SQUARE, shapely.box(1e5, 1e5, 1e5 + 30, 1e5 + 200)]),
    "river": geopandas.GeoSeries([shapely.LineString([(0, 0), (500, 400), (900, 300)]).buffer(2)]),
    "degrees": sre.datasets.meuse_area().to_crs(4326).geometry,
}


def xy(points):
    return points.get_coordinates().to_numpy()


@pytest.mark.parametrize("n", [1, 7, 50])
@pytest.mark.parametrize("kind", ["random", "systematic", "coverage"])
@pytest.mark.parametrize("name", BOUNDARIES)
def test_exactly_n_distinct_points_inside(name, kind, n):
    boundary = BOUNDARIES[name]
    points = sre.sampling_design(boundary, n, kind=kind, seed=1)
    assert len(np.unique(xy(points), axis=0)) == len(points) == n
    assert points.crs == boundary.crs
    assert points.within(boundary.union_all()).all()


@pytest.mark.parametrize("kind", ["random", "systematic", "coverage"])
@pytest.mark.parametrize("name", BOUNDARIES)
def test_a_seed_repeats_the_design(name, kind):
    first, second = (sre.sampling_design(BOUNDARIES[name], 2, kind=kind, seed=1) for _ in range(2))
    assert first.equals(second)


def test_random_points_are_uniform_and_systematic_ones_a_square_grid():
    points = sre.sampling_design(BOUNDARIES["far apart"], 4000, kind="random", seed=0)
    assert (points.x < 200).mean() == pytest.approx(10 / 16, abs=0.03)
    assert stats.kstest(points.y[points.x < 200] / 100, "uniform").pvalue > 0.01
    regular = xy(sre.sampling_design(sre.datasets.meuse_area(), 60, kind="systematic", seed=0))
    steps = (regular - regular[0]) / KDTree(regular).query(regular, 2)[0][:, 1].min()
    np.testing.assert_allclose(steps, np.rint(steps), atol=1e-6)


def test_coverage_is_near_the_optimum_and_respects_existing_samples():
    places = np.random.default_rng(0).uniform(0, 100, (20_000, 2))
    spread = xy(sre.sampling_design(SQUARE, 16, seed=0))
    # Sixteen square cells give 25² / 6.
    assert (KDTree(spread).query(places)[0] ** 2).mean() < 1.04 * 25**2 / 6
    west = pd.DataFrame(places[places[:, 0] < 50][:80], columns=["x", "y"])
    assert (sre.sampling_design(SQUARE, 8, existing=west, seed=0).x > 50).all()
    with pytest.warns(DataWarning, match="same units"):
        sre.sampling_design(SQUARE, 3, existing=west + 1e5)


def test_infill_goes_where_exceedance_is_in_doubt(meuse):
    area = sre.datasets.meuse_area()
    risk = sre.predict_map(
        sre.krige_residuals(sre.lm("log(zinc) ~ 1", meuse)), sre.grid(area, cell=40), limit=500
    )
    points = sre.sampling_design(area, 20, kind="infill", risk=risk)
    assert points.p_exceed.between(0.2, 0.8).all()
    assert points.within(area.geometry[0]).all()
    assert KDTree(xy(meuse)).query(xy(points))[0].min() > 80
    assert KDTree(xy(points)).query(xy(points), 2)[0][:, 1].min() > 80
    in_degrees = sre.sampling_design(
        area.to_crs(4326), 20, kind="infill", risk=risk, existing=meuse
    )
    np.testing.assert_allclose(xy(in_degrees.to_crs(area.crs))[:3], xy(points)[:3], atol=0.01)
    with pytest.raises(DataError, match="finer grid"):
        sre.sampling_design(area, 4000, kind="infill", risk=risk)


def test_saving(tmp_path):
    area = sre.datasets.meuse_area()
    for name in ("sites.csv", "sites.gpkg"):
        points = sre.sampling_design(area, 9, seed=0, path=tmp_path / name)
    table, layer = pd.read_csv(tmp_path / "sites.csv"), geopandas.read_file(tmp_path / "sites.gpkg")
    np.testing.assert_allclose(table[["x", "y"]], xy(points))
    np.testing.assert_allclose(table[["longitude", "latitude"]], xy(layer.to_crs(4326)))
    with pytest.raises(OptionError, match="overwrite=True"):
        sre.sampling_design(area, 3, path=tmp_path / "sites.csv")
    assert len(pd.read_csv(tmp_path / "sites.csv")) == 9
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sites.csv", "sites.gpkg"]


@pytest.mark.parametrize(
    "options",
    [
        {"n": 0},
        {"n": 2.5},
        {"kind": "infill"},
        {"kind": "grid"},
        {"path": "a.shp"},
        {"kind": "random", "existing": pd.DataFrame()},
    ],
)
def test_arguments_are_checked(options):
    with pytest.raises(OptionError):
        sre.sampling_design(SQUARE, **{"n": 5} | options)
