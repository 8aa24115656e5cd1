"""Distances between sites, against geodesics on the ellipsoid."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
from scipy.spatial.distance import pdist

import spatialreg_env as sre
from spatialreg_env.data.places import find_sites, locate, require_sites
from spatialreg_env.errors import DataError, DataWarning
from spatialreg_env.space.crs import longitude_latitude, reproject
from spatialreg_env.space.meridian import without_step
from spatialreg_env.space.metric import ground_areas
from spatialreg_env.space.sites import place_codes
from tests.space.surveys import MERCATOR_IN_FEET, SITE_GRID, points, survey_at

GEOD = pyproj.Geod(ellps="WGS84")
SOIL = sre.datasets.meuse()[["zinc", "geometry"]].iloc[::5]


def sites_of(data, **options):
    return find_sites(data, coords=None, crs=None, **options)


def geodesics(data):
    degrees = data.to_crs(4326).get_coordinates().to_numpy()
    first, second = np.triu_indices(len(data), 1)
    return GEOD.inv(*degrees[first].T, *degrees[second].T)[2]


@pytest.mark.parametrize(
    "crs",
    [
        4326,
        4979,  # Three-dimensional.
        4807,  # Grads from Paris.
        4805,  # Degrees from Ferro.
        3857,
        "EPSG:3857+5773",  # With heights.
        "EPSG:4326+5773",
        6933,  # Keeps areas, but not lengths.
        3413,  # Polar stereographic.
        32636,  # A UTM zone far to the east.
        "ESRI:54008",  # Sinusoidal.
        "+proj=merc +ellps=bessel +towgs84=565,50,465",
        "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +datum=WGS84",
    ],
)
def test_distances_are_true_metres(crs):
    sites = sites_of(SOIL.to_crs(crs))
    np.testing.assert_allclose(pdist(sites.metric), geodesics(SOIL), rtol=2e-4)
    assert sites.distance_unit == "m"
    np.testing.assert_allclose(locate(sites, SOIL).metric, sites.metric, atol=0.02)


def test_a_distorting_crs_in_feet_gives_true_feet():
    sites = sites_of(SOIL.to_crs(MERCATOR_IN_FEET))
    np.testing.assert_allclose(0.3048 * pdist(sites.metric), geodesics(SOIL), rtol=1e-5)
    assert sites.distance_unit == "ft"


@pytest.mark.parametrize(
    "data",
    [
        SOIL,
        SOIL.to_crs(32631),
        SOIL.to_crs(32632),
        SOIL.to_crs(7415),
        SOIL.to_crs(3035),
        SOIL.set_crs(SITE_GRID, allow_override=True),
        sre.datasets.pm10_germany().drop_duplicates("station"),
        points([-74.0, -73.8, -73.5], [40.6, 40.8, 40.7]).to_crs(2263),
    ],
    ids=lambda data: data.crs.name,
)
def test_ordinary_grids_keep_their_own_coordinates(data):
    np.testing.assert_array_equal(sites_of(data).metric, data.get_coordinates())


@pytest.mark.parametrize("crs", [4326, 4807, 3857, "ESRI:54008"])
@pytest.mark.parametrize("longitude", [0, 180, 182.337])
def test_distances_across_the_edge_of_the_map(crs, longitude):
    survey = survey_at(longitude)
    sites = sites_of(survey.to_crs(crs))
    np.testing.assert_allclose(pdist(sites.metric), geodesics(survey), rtol=5e-4)


def test_latitudes_in_grads_run_to_100():
    arctic = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([0, 0], [94, 95]), crs=4807)
    assert pdist(sites_of(arctic).metric)[0] == pytest.approx(geodesics(arctic)[0], rel=1e-3)
    with pytest.raises(DataError, match="beyond ±90"):
        sites_of(arctic.set_crs(4326, allow_override=True))


def test_a_geocentric_crs_is_refused():
    with pytest.raises(DataError, match="geocentric"):
        sites_of(SOIL.set_crs(4978, allow_override=True))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([179, -179, np.nan], [179, 181, np.nan]),
        ([359, 1], [-1, 1]),
        ([260, 261], [260, 261]),
        ([-181, -179], [-181, -179]),
        ([-100, 0, 100], [-100, 0, 100]),
        ([100, 170, -120, -60], [100, 170, 240, 300]),
        ([-170, -100, -20, 50, 120, 175], [-170, -100, -20, 50, 120, 175]),
    ],
)
def test_longitudes_lose_their_step_and_are_otherwise_kept(given, expected):
    np.testing.assert_array_equal(without_step(np.array(given, dtype=float), 360), expected)


@pytest.mark.parametrize(("crs", "side"), [(4326, 0.01), (3857, 1000), (3413, 1000)])
def test_ground_areas_of_cells(crs, side):
    centres = points([5, 20, -60], [35, 51, 80]).to_crs(crs)
    cells = geopandas.GeoSeries(centres.geometry.set_crs(None, allow_override=True))
    cells = cells.buffer(side / 2, cap_style="square").set_crs(crs).to_crs(4326)
    expected = [abs(GEOD.geometry_area_perimeter(cell)[0]) for cell in cells]
    areas = side**2 * ground_areas(centres.get_coordinates().to_numpy(), centres.crs)
    np.testing.assert_allclose(areas, expected, rtol=1e-4)


def test_a_site_grid_has_no_longitude_and_cannot_be_mixed_with_the_globe():
    xy = np.array([[10.0, 20.0]])
    assert longitude_latitude(xy, pyproj.CRS(SITE_GRID)) is None
    in_feet = SITE_GRID.replace('"metre",1', '"foot",0.3048')
    np.testing.assert_allclose(reproject(xy, in_feet, SITE_GRID), 0.3048 * xy)
    with pytest.raises(DataError, match="local site grid"):
        reproject(xy, SITE_GRID, 4326)


def test_depth_is_the_last_coordinate_and_follows_its_rows():
    cores = pd.DataFrame({"x": [0, 0, 3, 9], "y": [0, 0, 0, 9], "mid": [1, 5, 5, np.nan]})
    sites = require_sites(cores, ("x", "y"), None, depth="mid")
    assert sites.missing.tolist() == [False, False, False, True]
    used = sites[~sites.missing]
    np.testing.assert_allclose(pdist(used.metric), [4, 5, 3])
    np.testing.assert_array_equal(used.spread(~sites.missing).depths.middle, cores["mid"])
    assert place_codes(used.horizontal).tolist() == [0, 0, 1]
    assert place_codes(used.metric).tolist() == [0, 1, 2]
    np.testing.assert_array_equal(locate(sites, cores[1:2]).metric, [[0, 0, 5]])
    renamed = cores.rename(columns={"mid": "layer"})
    with pytest.raises(DataError, match="no column mid"):
        locate(sites, renamed)


def test_depth_is_told_from_the_curve_of_the_earth():
    wells = points([0, 0, 20], [50, 50, 50], screen=[10.0, 40.0, 10.0])
    local, continental = sites_of(wells[:2], depth="screen"), sites_of(wells, depth="screen")
    assert (local.is_flat, local.horizontal.shape[1], local.metric.shape[1]) == (True, 2, 3)
    assert not continental.is_flat
    assert [continental.plane.shape[1], continental.metric.shape[1]] == [2, 4]
    assert pdist(continental.metric)[0] == pytest.approx(30)
    assert pdist(continental.metric)[1] == pytest.approx(geodesics(wells)[1], rel=0.003)


def test_a_z_that_is_ignored_is_warned_of_once():
    level = SOIL.set_geometry(SOIL.force_3d(12.0))
    sloping = SOIL.set_geometry(SOIL.force_3d(np.arange(len(SOIL))))
    with pytest.warns(DataWarning, match="points have a Z") as caught:
        locate(require_sites(sloping, None, None), sloping)
    assert len(caught) == 1
    sites = require_sites(level, None, None)
    with pytest.warns(DataWarning, match="targets have a Z"):
        locate(sites, sloping)
    require_sites(sloping.assign(mid=1.0), None, None, depth="mid")
