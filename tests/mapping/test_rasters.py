"""Covariates from rasters, against surfaces whose value is known everywhere."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from rasterio import Affine
from rasterio.env import get_gdal_config
from scipy.interpolate import RegularGridInterpolator

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, OptionError

WEST, NORTH, CRS = 180_000, 331_000, 28992
NORTH_UP = Affine(10, 0, WEST, 0, -10, NORTH)
SOUTH_UP = Affine(10, 0, WEST, 0, 10, NORTH - 400)
ROTATED = Affine(8, -6, WEST + 160, -6, -8, NORTH + 80)
BOX = geopandas.GeoSeries([shapely.box(WEST, NORTH - 400, WEST + 400, NORTH)], crs=CRS)
PATCHES = np.kron([[10, 30], [70, 20]], np.ones((20, 20))).astype("uint8")


def plane(x, y):
    return 3.3 + 0.021 * (x - WEST) - 0.013 * (y - NORTH)


def plane_cells(transform=NORTH_UP):
    column, row = np.meshgrid(np.arange(40) + 0.5, np.arange(40) + 0.5)
    a, b, c, d, e, f = transform[:6]
    return plane(a * column + b * row + c, d * column + e * row + f)


def write(path, values, transform=NORTH_UP, crs=CRS, notes=None, **profile):
    bands = values.reshape(-1, *values.shape[-2:])
    layout = dict(zip(["count", "height", "width"], bands.shape, strict=True)) | profile
    with rasterio.open(
        path, "w", dtype=bands.dtype, transform=transform, crs=crs, **layout
    ) as file:
        file.write(bands)
        for name, value in (notes or {}).items():
            setattr(file, name, value)
    return path


def at(east, south):
    x, y = WEST + np.array(east), NORTH - np.array(south)
    return geopandas.GeoDataFrame(geometry=shapely.points(x, y), crs=CRS)


@pytest.fixture
def points():
    return at(*np.random.default_rng(0).uniform(80, 320, (2, 60)))


def truth(points):
    return plane(points.geometry.x, points.geometry.y)


@pytest.mark.parametrize("transform", [NORTH_UP, SOUTH_UP, ROTATED])
def test_a_plane_is_read_exactly_from_files_and_arrays(tmp_path, points, transform):
    path = write(tmp_path / "a.tif", plane_cells(transform), transform)
    array = rioxarray.open_rasterio(path)
    rasters = {"file": path, "array": array, "cut": array[:, 1:, 2:].transpose("x", "y", "band")}
    sampled = sre.sample_rasters(points.to_crs(4326), rasters)
    for name in rasters:
        np.testing.assert_allclose(sampled[name], truth(points), atol=1e-4)


@pytest.mark.parametrize("tiled", [False, True])
def test_windows_join_as_scipy_interpolates(tmp_path, tiled):
    random = np.random.default_rng(1)
    values, centres = random.random((1100, 1100), dtype="float32"), np.arange(5, 11_000, 10)
    east, south = random.uniform(5, 10_995, (2, 20_000))
    cache = get_gdal_config("GDAL_CACHEMAX")
    sampled = sre.sample_rasters(at(east, south), [write(tmp_path / "a.tif", values, tiled=tiled)])
    expected = RegularGridInterpolator((centres, centres), values.astype(float))((south, east))
    np.testing.assert_allclose(sampled["a"], expected, atol=2e-6)
    assert get_gdal_config("GDAL_CACHEMAX") == cache


def test_longitudes_from_0_to_360():
    longitude = np.arange(0.5, 360)
    layer = xr.DataArray(np.tile(longitude, (2, 1)), {"lat": [0, 1], "lon": longitude})
    table = pd.DataFrame({"e": [-100.25], "n": [0.5]})
    rasters = {"a": layer.rio.write_crs(4326)}
    assert sre.sample_rasters(table, rasters, coords=("e", "n"), crs=4326)["a"][0] == 259.75


def test_no_data_scale_and_offset(tmp_path):
    values = np.array([[100, 200], [-1, 400]], dtype="int16")
    notes = {"scales": [0.1], "offsets": [5], "units": ["m"]}
    path = write(tmp_path / "a.tif", values, nodata=-1, notes=notes)
    opened = [rioxarray.open_rasterio(path, mask_and_scale=flag) for flag in (False, True)]
    for raster in (path, *opened):
        with pytest.warns(DataWarning, match="2 of 4 points: 1 outside the raster, 1 on no-data"):
            sampled = sre.sample_rasters(at([10, 5, 21, 20], [10, 15, 5, 0]), {"a": raster})
        np.testing.assert_allclose(sampled["a"], [5 + 70 / 3, np.nan, np.nan, 25], rtol=1e-6)
        assert sampled.attrs["units"] == {"a": "m"}


def test_a_mask_hides_cells(tmp_path):
    path = write(tmp_path / "a.tif", np.array([[1.5, 80.5]] * 2))
    with rasterio.open(path, "r+") as file:
        file.write_mask(np.array([[True, False]] * 2))
    assert sre.sample_rasters(at([9], [9]), path)["a"][0] == pytest.approx(1.5)


@pytest.mark.parametrize("code", [-9999, -32768, -3.4e38, 9.97e36, -999.9, 65535])
def test_undeclared_codes_are_caught(tmp_path, code):
    path = write(tmp_path / "a.tif", np.array([[1.5, code]] * 2, dtype="float32"))
    with pytest.warns(DataWarning, match="without declaring"):
        assert sre.sample_rasters(at([9], [9]), path)["a"][0] == pytest.approx(1.5)


def test_a_real_value_is_no_code(tmp_path):
    path = write(tmp_path / "a.tif", np.array([[-999, -1002.5]] * 2))
    assert sre.sample_rasters(at([5], [5]), path)["a"][0] == -999


def test_classes_are_never_interpolated(tmp_path):
    edge = at([199, 201, 199], [199, 199, 201])
    path = write(tmp_path / "a.tif", PATCHES, nodata=0)
    floats = write(tmp_path / "b.tif", PATCHES.astype("float32"))
    rasters = {"a": path, "masked": rioxarray.open_rasterio(path, masked=True), "b": floats}
    sampled = sre.sample_rasters(edge, rasters, classes=["b"])
    for name in rasters:
        assert sampled[name].dtype == "category"
        assert sampled[name].tolist() == [10, 30, 70]
    with pytest.warns(DataWarning, match="classes or amounts"):
        assert sre.sample_rasters(edge, floats)["b"].tolist() == [10, 30, 70]
    assert sre.sample_rasters(at([200], [5]), path, classes={"a": False})["a"][0] == 20


def test_many_classes_are_told_by_colours_or_names(tmp_path):
    values = np.arange(100, dtype="uint8").reshape(10, 10)
    paths = [write(tmp_path / f"{name}.tif", values) for name in ("colours", "names", "plain")]
    with rasterio.open(paths[0], "r+") as file:
        file.write_colormap(1, {0: (0, 0, 0, 255), 1: (9, 9, 9, 255)})
    (tmp_path / "names.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><CategoryNames><Category>clay</Category>'
        "</CategoryNames></PAMRasterBand></PAMDataset>"
    )
    row = sre.sample_rasters(at([9], [5]), paths).iloc[0]
    assert [row["colours"], row["names"], row["plain"]] == [0, 0, pytest.approx(0.4)]


def test_bands(tmp_path, points):
    stack = np.stack([plane_cells(), -plane_cells()])
    bare = write(tmp_path / "bare.tif", stack)
    named = write(tmp_path / "named.tif", stack, notes={"descriptions": ["up", "down"]})
    for rasters in ({"down": (bare, 2)}, {"down": (named, "down")}, [named]):
        np.testing.assert_allclose(sre.sample_rasters(points, rasters)["down"], -truth(points))
    with pytest.raises(OptionError, match=r"which of 1 \(up\), 2 \(down\)"):
        sre.sample_rasters(points, {"a": named})
    with pytest.raises(DataError, match="2 bands"):
        sre.sample_rasters(points, bare)


def test_bad_input_is_named(tmp_path, points):
    path = write(tmp_path / "a.tif", plane_cells())
    (tmp_path / "cut.tif").write_bytes(path.read_bytes()[:3000])
    (tmp_path / "a.vrt").write_text("<VRTDataset/>")
    for table, rasters, message in [
        (points.assign(a=1), path, "column 'a' already"),
        (at([-50], [0]), path, "Every point is outside"),
        (points, tmp_path / "b.tif", "does not exist"),
        (points, tmp_path / "cut.tif", "damaged"),
        (points, tmp_path / "a.vrt", "Save a raster as GeoTIFF"),
        (points, {"a": xr.DataArray(PATCHES, dims=("y", "x"))}, "where its cells lie"),
    ]:
        with pytest.raises(DataError, match=message):
            sre.sample_rasters(table, rasters)
    with pytest.raises(OptionError, match="Several rasters are named a"):
        sre.sample_rasters(points, [path, path])
    with pytest.raises(OptionError, match="classes="):
        sre.sample_rasters(points, path, classes=["b"])
    with pytest.raises(DataError, match="is a raster"):
        sre.read_samples(path)
    with pytest.raises(DataError, match="column 'depth' already"):
        sre.grid(BOX, cell=50, depths=[0, 1], rasters={"depth": path})
    with pytest.warns(DataWarning, match="has no CRS"):
        sre.sample_rasters(points, write(tmp_path / "c.tif", plane_cells(), crs=None))


def test_a_grid_in_layers_reads_rasters_at_its_centres(tmp_path):
    rasters = [write(tmp_path / "a.tif", plane_cells()), write(tmp_path / "b.tif", PATCHES)]
    cells = sre.grid(BOX, cell=100, depths=[0, 1, 2], rasters=rasters)
    np.testing.assert_allclose(cells["a"], truth(cells))
    assert cells["b"].dtype == "category"
    assert cells["b"].value_counts().to_dict() == {10: 8, 20: 8, 30: 8, 70: 8}
    assert cells.attrs["cell"] == 100


@pytest.mark.parametrize("form", ["file", "south up", "dataset", "array", "saved"])
def test_a_raster_is_a_grid(tmp_path, points, form):
    stack = np.stack([plane_cells(), PATCHES])
    stack[:, :3] = np.nan
    notes = {"descriptions": ["a", "b"]}
    path = write(tmp_path / "stack.tif", stack, notes=notes)
    samples = sre.sample_rasters(points, path, classes="b")
    samples["z"] = 2 * samples["a"] + 5 * (samples["b"] == 70) + np.resize([1e-6, -1e-6], 60)
    grid = path
    if form == "south up":
        grid = write(tmp_path / "flipped.tif", stack[:, ::-1], SOUTH_UP, notes=notes)
    elif form != "file":
        grid = rioxarray.open_rasterio(path)
    if form in ("dataset", "saved"):
        grid.attrs = {}
        grid = grid.assign_coords(band=["a", "b"]).to_dataset("band")
    if form == "saved":
        grid.to_netcdf(tmp_path / "a.nc")
        grid = xr.load_dataset(tmp_path / "a.nc")
    fit = sre.lm("z ~ a + b", samples)
    with pytest.warns(sre.errors.PredictionWarning):
        risk = sre.predict_map(fit, grid)
    np.testing.assert_allclose(risk["mean"], 2 * stack[0] + 5 * (PATCHES == 70), atol=1e-4)
    assert (risk.rio.transform(), risk.rio.crs.to_epsg()) == (NORTH_UP, CRS)


def test_a_raster_gives_the_area_and_must_not_be_rotated(tmp_path, points):
    fit = sre.krige(
        "z ~ 1",
        points.assign(z=truth(points)),
        model=sre.VariogramModel("exponential", psill=1, range=100, nugget=0.1),
    )
    path = write(
        tmp_path / "a.tif", plane_cells()[:20, :20], Affine(10, 0, WEST + 100, 0, -10, NORTH - 100)
    )
    assert sre.exceedance_area(fit, path, limit=9, draws=20).total == pytest.approx(40_000, 1e-3)
    with pytest.raises(DataError, match="rotated"):
        sre.predict_map(fit, write(tmp_path / "b.tif", plane_cells(), ROTATED))


def test_a_selected_band_keeps_its_own_scale(tmp_path):
    values = np.full((2, 2, 2), 2450, dtype="int16")
    path = write(tmp_path / "a.tif", values, notes={"scales": [0.1, 2], "offsets": [0, 1]})
    array, point = rioxarray.open_rasterio(path), at([10], [10])
    for raster in (array.sel(band=2), array.sel(band=[2]), (array.sel(band=[2, 1]), 1)):
        assert sre.sample_rasters(point, {"a": raster})["a"][0] == pytest.approx(4901)
    with pytest.raises(DataError, match="no longer says which band"):
        sre.sample_rasters(point, {"a": array.sel(band=2, drop=True)})


def test_small_patches_of_codes_stored_as_floats_are_not_interpolated(tmp_path):
    codes = np.random.default_rng(0).choice([1, 2, 9], (40, 40)).astype("float32")
    with pytest.warns(DataWarning, match="classes"):
        sampled = sre.sample_rasters(
            at([12, 108], [18, 57]), {"a": write(tmp_path / "a.tif", codes)}
        )
    assert sampled["a"].isin([1, 2, 9]).all()
