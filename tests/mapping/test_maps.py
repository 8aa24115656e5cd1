"""Grids, maps and GeoTIFFs."""

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, TooLargeError
from tests.support import load, quiet


@pytest.fixture
def fit(meuse):
    return sre.krige_residuals(sre.lm("log(zinc) ~ 1", meuse))


def test_the_meuse_outline_gives_the_published_grid():
    for boundary in (sre.datasets.meuse_area(), load("meuse_area")):
        np.testing.assert_allclose(
            sre.grid(boundary, cell=40)[["x", "y"]], load("meuse_grid")[["x", "y"]]
        )


def test_holes_stay_empty_and_parts_are_merged():
    ring = shapely.box(0, 0, 10, 10).difference(shapely.box(2, 2, 8, 8))
    points = sre.grid(geopandas.GeoSeries([ring, shapely.box(9, 0, 12, 1), None]), cell=1)
    assert len(points) == 64 + 2


def test_a_boundary_in_degrees_gets_cells_in_metres(fit):
    points = sre.grid(sre.datasets.meuse_area().to_crs(4326), cell=40)
    assert points.crs.to_epsg() == 32631
    assert len(points) == pytest.approx(3103, rel=0.01)
    assert sre.predict_map(fit, points).rio.resolution() == pytest.approx((40, -40))


def test_bad_boundaries_and_cells(meuse):
    area = sre.datasets.meuse_area()
    with pytest.raises(TooLargeError, match="larger cell"):
        sre.grid(area, cell=0.01)
    with pytest.raises(DataError, match="smaller cell"):
        sre.grid(area, cell=1e5)
    with pytest.raises(DataError, match="no polygon"):
        sre.grid(meuse, cell=40)
    with pytest.warns(DataWarning, match="repaired"):
        assert len(sre.grid(shapely.Polygon([(0, 0), (8, 4), (8, 0), (0, 4)]), cell=1)) == 16


def test_the_geotiff_has_each_prediction_at_its_place(fit, tmp_path):
    cells = sre.datasets.meuse_grid().sample(frac=1, random_state=0)
    sre.predict_map(fit, cells, limit=500)["p_exceed"].rio.to_raster(tmp_path / "p.tif")
    with rasterio.open(tmp_path / "p.tif") as file:
        assert file.crs.to_epsg() == 28992
        assert np.isnan(file.nodata)
        assert np.isfinite(file.read(1)).sum() == 3103
        assert file.descriptions == ("Probability that zinc exceeds 500 mg/kg",)
        stored = np.ravel(list(file.sample(cells[["x", "y"]].to_numpy())))
    np.testing.assert_allclose(stored, fit.predict(cells, limit=500)["p_exceed"])


def test_grids_as_tables_or_reprojected_give_the_same_map(fit):
    cells = sre.datasets.meuse_grid()
    expected = sre.predict_map(fit, cells)
    renamed = load("meuse_grid").rename(columns={"x": "E", "y": "N"})
    for mapped in (
        sre.predict_map(fit, load("meuse_grid")),
        sre.predict_map(fit, renamed, coords=("E", "N")),
        sre.predict_map(fit, cells.to_crs(4326)),
    ):
        assert mapped.rio.crs == expected.rio.crs
        np.testing.assert_allclose(mapped["mean"], expected["mean"], rtol=1e-4)
        np.testing.assert_allclose(mapped["x"], expected["x"])


def test_coordinate_columns_with_other_names_are_filled_from_the_grid():
    fit = sre.gam("Cd ~ s(Xloc, Yloc)", load("jura"), family="gamma", coords=("Xloc", "Yloc"))
    points = sre.grid(shapely.box(2, 2, 3, 3.5), cell=0.25)
    expected = fit.predict(points.rename(columns={"x": "Xloc", "y": "Yloc"}))["mean"]
    np.testing.assert_allclose(sre.predict_map(fit, points)["mean"].to_numpy().ravel(), expected)


def test_scattered_points_are_no_raster(fit, meuse):
    with pytest.raises(DataError, match="not a regular grid"):
        sre.predict_map(fit, meuse)


def test_a_map_survives_netcdf_and_can_still_be_drawn(meuse, tmp_path):
    with quiet():
        risk = sre.predict_map(
            sre.lm("zinc ~ dist", meuse), sre.datasets.meuse_grid(), limit=500, interval=0.9
        )
    risk.to_netcdf(tmp_path / "risk.nc", engine="scipy")
    again = xr.load_dataset(tmp_path / "risk.nc", engine="scipy", decode_coords="all")
    np.testing.assert_array_equal(again["upper"], risk["upper"])
    assert "EPSG:28992" in sre.plot.map(again, "upper").axes[0].get_xlabel()
