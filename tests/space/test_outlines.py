"""Outlines, grids and designs in any reference system, and across 180°."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from scipy.spatial import KDTree

import spatialreg_env as sre
from spatialreg_env.data.boundary import read_boundary
from spatialreg_env.space.geometry import geometry_xy
from tests.space.surveys import (
    LATITUDE,
    MERCATOR_IN_FEET,
    OUTLINES_ACROSS_180,
    SITE_GRID,
    box,
    outline_at,
    wrapped,
)

GEOD = pyproj.Geod(ellps="WGS84")
MEUSE = sre.datasets.meuse_area()


def true_area(shape_in_degrees):
    return abs(GEOD.geometry_area_perimeter(shape_in_degrees.segmentize(0.05))[0])


def area_of(boundary, crs=None):
    return read_boundary(boundary, coords=None, crs=crs).shape.area


def degrees(places):
    return places.to_crs(4326).get_coordinates().to_numpy()


@pytest.mark.parametrize(
    ("crs", "metres"),
    [(4326, 1), (4807, 1), (3857, 1), (6933, 1), ("EPSG:3857+5773", 1), (MERCATOR_IN_FEET, 0.3048)],
)
def test_cells_are_true_squares(crs, metres):
    cells = sre.grid(MEUSE.to_crs(crs), cell=40 / metres)
    assert 40**2 * len(cells) == pytest.approx(true_area(MEUSE.to_crs(4326).geometry[0]), rel=0.01)
    xy, centres = cells.get_coordinates().to_numpy(), degrees(cells)
    middle = KDTree(xy).query(xy.mean(axis=0))[1]
    around = KDTree(xy).query(xy[middle], 5)[1][1:]
    sides = [GEOD.inv(*centres[middle], *centres[cell])[2] for cell in around]
    np.testing.assert_allclose(sides, 40, rtol=1e-3)


@pytest.mark.parametrize(
    "shape",
    [
        shapely.box(260.7, 20, 260.9, 20.2),
        shapely.box(-10, 35, 40, 70),
        shapely.box(0.1, -1, 8.9, 1),
        shapely.box(10, 82, 12, 83),
        shapely.box(-180, 80, 180, 90),
        shapely.box(140, -40, 230, 20),
    ],
    ids=["0 to 360", "continent", "wide for a zone", "arctic", "polar cap", "Pacific"],
)
def test_areas_are_true_at_any_size(shape):
    assert area_of(shape, 4326) == pytest.approx(true_area(shape), rel=0.005)


def test_a_belt_round_the_globe():
    octant = true_area(shapely.box(0, 0, 90, 60))
    assert area_of(shapely.box(-180, -60, 180, 60), 4326) == pytest.approx(8 * octant, rel=1e-4)


def test_wide_polygons_that_touch_stay_merged():
    thirds = geopandas.GeoSeries([box(-170, -30), box(-30, 100), box(100, 170)], crs=4326)
    assert read_boundary(thirds, coords=None, crs=None).shape.geom_type == "Polygon"


def test_a_continent_keeps_its_equal_area_projection():
    europe = geopandas.GeoSeries([shapely.box(2.6e6, 1.5e6, 6.5e6, 5.4e6)], crs=3035)
    assert sre.grid(europe, cell=1e5).crs == europe.crs


@pytest.mark.parametrize("name", OUTLINES_ACROSS_180)
def test_an_outline_across_180_is_as_anywhere_else(name):
    outline, elsewhere = OUTLINES_ACROSS_180[name], outline_at(170)
    shape = read_boundary(outline, coords=None, crs=None).shape
    assert shape.geom_type == "Polygon"
    assert shape.area == pytest.approx(true_area(elsewhere[0]), rel=1e-5)
    cells, expected = sre.grid(outline, cell=500), sre.grid(elsewhere, cell=500)
    assert len(cells) == pytest.approx(len(expected), rel=0.01)
    plainest = sre.grid(outline_at(180), cell=500)
    np.testing.assert_allclose(cells[["x", "y"]], plainest[["x", "y"]], atol=0.01)


@pytest.mark.parametrize("name", OUTLINES_ACROSS_180)
def test_a_design_across_180_does_not_depend_on_how_the_outline_is_written(name):
    design, expected = (
        degrees(sre.sampling_design(outline, 20, kind="random", seed=0)) % 360
        for outline in (OUTLINES_ACROSS_180[name], outline_at(180))
    )
    np.testing.assert_allclose(design, expected, atol=1e-6)


def test_a_design_covers_an_outline_across_180_as_anywhere_else():
    def mean_distance_to_a_site(outline):
        cells = sre.grid(outline, cell=1000)
        sites = sre.sampling_design(outline, 4, seed=0).to_crs(cells.crs)
        return KDTree(sites.get_coordinates()).query(cells[["x", "y"]])[0].mean()

    across = mean_distance_to_a_site(OUTLINES_ACROSS_180["with a step"])
    assert across == pytest.approx(mean_distance_to_a_site(outline_at(170)), rel=0.01)


def test_holes_and_corner_tables_across_180():
    hole = shapely.box(-179.95, LATITUDE - 0.1, -179.9, LATITUDE + 0.1)
    holed = shapely.Polygon(box(179.8, -179.8).exterior, [hole.exterior])
    whole = true_area(outline_at(170)[0])
    assert area_of(holed, 4326) == pytest.approx(whole - true_area(hole), rel=1e-5)
    corners = pd.DataFrame(shapely.get_coordinates(box(179.8, -179.8)), columns=["x", "y"])
    assert area_of(corners, 4326) == pytest.approx(whole, rel=1e-5)


@pytest.mark.parametrize("name", ["beyond 180", "with a step", "two parts"])
def test_the_centroid_of_a_polygon_across_180(name):
    ((longitude, latitude),) = geometry_xy(OUTLINES_ACROSS_180[name].to_frame())
    assert [longitude % 360, latitude] == pytest.approx([180, LATITUDE])


@pytest.mark.parametrize(
    "outline", [outline_at(260), outline_at(180), OUTLINES_ACROSS_180["two parts"]]
)
def test_a_design_writes_longitudes_as_its_boundary_does(outline, tmp_path):
    design = sre.sampling_design(outline, 20, kind="random", seed=0, path=tmp_path / "sites.csv")
    assert design.within(outline[0]).all()
    saved = pd.read_csv(tmp_path / "sites.csv")
    np.testing.assert_allclose(saved["longitude"], wrapped(design["x"]))


def test_a_design_on_a_site_grid_is_saved_without_longitudes(tmp_path):
    on_site = MEUSE.set_crs(SITE_GRID, allow_override=True)
    for name in ("sites.csv", "sites.gpkg"):
        sre.sampling_design(on_site, 5, kind="random", seed=0, path=tmp_path / name)
    expected = sre.sampling_design(MEUSE, 5, kind="random", seed=0)[["id", "x", "y"]]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "sites.csv"), expected)
    saved = geopandas.read_file(tmp_path / "sites.gpkg")
    assert len(sre.sampling_design(on_site, 2, existing=saved, seed=0)) == 2
