"""Shapefiles, GeoPackages and zips as a GIS leaves them. All values are synthetic."""

import sqlite3
import zipfile
from contextlib import closing

import geopandas
import pandas as pd
import pytest
import shapely

import spatialreg_env as sre
from spatialreg_env.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")

POINTS = geopandas.GeoDataFrame(geometry=shapely.points([5e5, 5.1e5], [2.2e6, 2.3e6]), crs=32614)


@pytest.mark.parametrize("name", ["Cd", "arsenic", "chromium"])
def test_non_detects_survive_a_shapefile(tmp_path, name):
    POINTS.assign(**{name: 0.5, f"{name}_censored": [True, False]}).to_file(tmp_path / "a.shp")
    with pytest.warns(DataWarning, match="cut short"):
        samples = sre.read_samples(tmp_path / "a.shp")
    assert samples[f"{name}_censored"].tolist() == [True, False]


@pytest.mark.parametrize("name", ["manganese", "molybdenum", "naphthalene"])
def test_a_name_cut_too_short_to_tell_is_reported(tmp_path, name):
    POINTS.assign(**{name: 0.5, f"{name}_censored": [True, False]}).to_file(tmp_path / "a.shp")
    with pytest.warns(DataWarning, match="may mark the non-detects"):
        sre.read_samples(tmp_path / "a.shp")


@pytest.mark.parametrize("sheet", ["b", 1, "two.gpkg/b"])
def test_a_layer_inside_a_zip(tmp_path, sheet):
    for layer, value in (("a", 1.5), ("b", 2.5)):
        POINTS.assign(Cd=value).to_file(tmp_path / "two.gpkg", layer=layer)
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.write(tmp_path / "two.gpkg", "data/two.gpkg")
    assert sre.read_samples(tmp_path / "two.zip", sheet=sheet)["Cd"].tolist() == [2.5, 2.5]


@pytest.mark.parametrize("placeholder", [0, -1])
def test_a_geopackage_with_an_undefined_crs_takes_one(tmp_path, placeholder):
    POINTS.assign(Cd=1.5).to_file(tmp_path / "a.gpkg")
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as database, database:
        for table in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(f"update {table} set srs_id = {placeholder}")
    assert sre.read_samples(tmp_path / "a.gpkg", crs=32614).crs == 32614


def test_summer_and_winter_times_in_a_geopackage_keep_their_offsets(tmp_path):
    times = pd.to_datetime(["2020-01-01", "2020-07-01"] * 2).tz_localize("Europe/Madrid")
    series = POINTS.iloc[[0, 0, 1, 1]].assign(station=list("aabb"), time=times, value=1.5)
    series.to_file(tmp_path / "a.gpkg")
    with pytest.warns(DataWarning, match=r"UTC\+1"):
        read = sre.read_series(tmp_path / "a.gpkg")
    assert set(read["time"].astype(str)) == {"2020-01-01 00:00:00", "2020-06-30 23:00:00"}
